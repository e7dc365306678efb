"""The daemon's own events: how a network comes to be stale, what it asks for, and how time acts."""

from collections import deque

from ppmstream.solver.problem import brief
from ppmstream.stream.network import reporting
from ppmstream.stream.network.events import Kind, Message, origin, rejection
from ppmstream.stream.network.state import Network
from ppmstream.stream.protocol import Cause, Fields, limits

# These say only that the daemon was not listening. The others say that something was sent.
_MAYBE_HARMLESS = Cause.UNQUEUED, Cause.SESSION, Cause.CUT_SHORT
_NAMED = 10  # members in one line of the log


def note(network: Network, message: Message) -> bool:
    cause = Cause(message.fields["cause"])
    if cause is Cause.DAMAGE:
        network.sources.miss_unattributed()
    return _lose(network, cause, message.packet.time)


def note_unqueued(network: Network) -> None:
    network.hears_unqueued = True
    reason = (
        "a sender uses QoS 0, which a broker does not keep while the daemon is away, so the "
        "network will be stale after each reconnection; publish at QoS 1"
    )
    network.warn(Kind.UPDATE, "QoS", reason)


def resume(network: Network, message: Message) -> bool:
    """Time in which the daemon was not listening counts against no one."""
    now, early = message.packet.time, network.early
    network.attendance.restart(now)
    network.early = deque(own._replace(packet=own.packet._replace(time=now)) for own in early)
    for assembler in network.assemblers.values():
        assembler.restart(now)
    if network.hears_unqueued and message.fields.get("was_away"):
        return _lose(network, Cause.UNQUEUED, now)
    return False


def hold_stamp(network: Network, message: Message) -> bool:
    network.published = message.fields
    return False


def compare(network: Network, message: Message) -> bool:
    """With what an earlier daemon had. A network that has missed nothing has no need to."""
    if not (network.is_late or network.is_stale):
        return False
    before = network.stamp()
    _compare(network, message.fields, message.packet.time)
    return network.stamp() != before


def after_new_problem(network: Network, had_problem: bool, now: float) -> None:
    """One that comes live is full data, and its sender vouches for the members too."""
    sources, doubt, stamp = network.sources, network.attendance.doubt, network.published
    network.published = None
    if network.is_late:
        sources.restart(keeps_missing=True)
        if stamp:
            _compare(network, stamp, now)
        return
    sources.restart(keeps_missing=False)
    if had_problem or not (doubt and network.fleet):
        end_doubt(network)


def end_doubt(network: Network) -> None:
    if network.attendance.doubt:
        network.attendance.doubt = None
        network.noticed.add(None)  # those who were spared and never came have left


def ask(network: Network, message: Message) -> bool:
    network.is_late = False  # from now on, the stamps on the broker are its own
    network.published = None
    for name in network.sources.stale_names():
        network.ask(name)
    if doubt := network.attendance.doubt:
        doubt.asked_at = message.packet.time
        network.notices.append(("resend", {"problem": network.problem_id, "reports": True}))
    return False


def tick(network: Network, message: Message) -> bool:
    """Only those of an earlier version's journal say `ends_doubt`."""
    now, max_age, attendance = message.packet.time, message.fields["max_age"], network.attendance
    drop_overdue(network, message)
    silent = attendance.silent(max_age, now) if max_age else []
    if silent:
        names = ", ".join(silent[:_NAMED]) + (
            f" and {len(silent) - _NAMED:,} more" if silent[_NAMED:] else ""
        )
        network.tell(f"silent for its max_age of {max_age:g} s, and so removed: {names}")
        reporting.remove(network, silent)
        network.data_time = now
    has_ended = "ends_doubt" in message.fields or now >= attendance.doubt_ends_at(max_age)
    if has_ended:
        end_doubt(network)
    return has_ended or bool(silent)


def drop_overdue(network: Network, tick: Message) -> bool:
    """Give up on updates whose problem has not come, and on messages whose parts have stopped."""
    now, early = tick.packet.time, network.early
    while early and early[0].packet.time + limits.EARLY_SECONDS <= now:
        packet, fields, _ = early.popleft()
        network.rules.budget.give(len(packet.payload))
        if fields.get("probe") is True:
            request = origin(fields)
            request |= {"k": 0, "seen": request.get("k", 0), "no_problem": True}
            network.notices.append(("resend", request))
            continue
        wanted = "" if fields.get("problem") is None else f" {brief(fields['problem'])}"
        reason = f"no problem{wanted} arrived within {limits.EARLY_SECONDS:g} s of this update"
        notice = rejection(packet, reason, fields) | {"behind": True, "no_problem": True}
        network.notices.append(("rejected", notice))
    reason = f"a message in parts was still unfinished after {limits.PART_SECONDS:g} s"
    for kind, assembler in network.assemblers.items():
        network.notices += [("rejected", {"topic": kind, "reason": reason})] * assembler.expire(now)
    return False


def _lose(network: Network, cause: Cause, now: float) -> bool:
    if cause is not Cause.CUT_SHORT:
        network.sources.note_loss(cause)
    if cause not in _MAYBE_HARMLESS or _expects_reports(network):
        network.attendance.doubt_all(cause, now)
    return network.live is not None and network.is_stale


def _expects_reports(network: Network) -> bool:
    has_no_connections = network.live is not None and not network.live.table.frame.connections.count
    return bool(network.fleet or network.fleet.left or network.is_late or has_no_connections)


def _compare(network: Network, stamp: Fields, now: float) -> None:
    sources, attendance = network.sources, network.attendance
    doubt = attendance.doubt
    if stamp["problem"] != network.problem_id:
        is_unknown = all(stamp["problem"] != known for known, _ in network.earlier)
        if is_unknown and not network.is_late:  # a problem that was not retained has been missed
            sources.miss_unattributed()
        return
    if doubt and doubt.cause is Cause.DAMAGE:  # now it is known whose data is missing
        sources.unattributed = []
    sources.compare(stamp["updated"], network.is_late)
    if stamp["stale"] and network.is_late:
        sources.miss_unattributed()
    if stamp.get("in_doubt") and network.is_late:
        doubt = attendance.doubt_all(Cause.PREDECESSOR, now)
    # The stamp may be older than some departures.
    if stamp["reporting"] > attendance.members + len(network.fleet.left):
        if doubt is None:
            doubt = attendance.doubt_all(Cause.PREDECESSOR, now)
            doubt.returned = set(attendance.heard)
        doubt.expected = stamp["reporting"]
        doubt.left = set()
