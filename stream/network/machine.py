"""The table of what each event does to a network, and the loop that goes by it."""

import contextlib
from collections.abc import Callable, Sequence
from enum import Enum, auto

from ppmstream.solver.problem import InputError
from ppmstream.stream.network import advice, losses, problems, reporting, updates
from ppmstream.stream.network.ages import Age, age_of
from ppmstream.stream.network.events import Arrival, Effects, Kind, Message, Packet
from ppmstream.stream.network.receipts import receipt_digest
from ppmstream.stream.network.state import Network
from ppmstream.stream.protocol import Limits, codec, parts, reports

_BATCH = 1000  # reports that are applied as one update

# Each returns whether a new allocation is due. To reject, it raises and changes nothing.
Step = Callable[[Network, Message], bool]


class _State(Enum):
    WAITING = auto()  # for a problem
    SERVING = auto()


_TABLE: dict[str, dict[_State, Step]] = {
    kind: {_State.WAITING: waiting, _State.SERVING: serving}
    for kind, waiting, serving in (
        (Kind.PROBLEM, problems.replace, problems.replace),
        (Kind.UPDATE, updates.hold, updates.apply),
        (Kind.PROVIDER, reporting.hold, reporting.apply),
        (Kind.CONNECTION, reporting.hold, reporting.apply),
        (Kind.LOST, losses.note, losses.note),
        (Kind.PUBLISHED, losses.hold_stamp, losses.compare),
        (Kind.RESUMED, losses.resume, losses.resume),
        (Kind.ASKING, losses.ask, losses.ask),
        (Kind.TICK, losses.drop_overdue, losses.tick),
    )
}


def take(network: Network, packets: Sequence[Packet], *, is_one_by_one: bool = False) -> Effects:
    """Apply the events in order; or only up to the first that calls for a new allocation."""
    taken, changed_at = 0, None
    while not (is_one_by_one and changed_at is not None):
        if network.released:
            messages = [updates.next_released(network)]
        elif taken < len(packets):
            run = _next_run(packets, taken, 1 if is_one_by_one else _BATCH)
            taken += len(run)
            messages = [message for packet in run if (message := _opened(network, packet))]
        else:
            break
        if messages and _step(network, messages) and changed_at is None:
            changed_at = messages[0].packet.time
    notices = network.notices
    network.notices = []
    return Effects(taken, changed_at, notices)


def _next_run(packets: Sequence[Packet], begin: int, most: int) -> Sequence[Packet]:
    """One event, or reports of one kind from different members."""
    kind, end, names = packets[begin].kind, begin, set[str]()
    while kind in reports.KINDS and end < min(len(packets), begin + most):
        if packets[end].kind != kind or packets[end].member in names:
            break
        names.add(packets[end].member)
        end += 1
    return packets[begin : max(end, begin + 1)]


def _step(network: Network, messages: list[Message]) -> bool:
    """Reports go much faster together. If that fails, one of them is to blame."""
    if len(messages) > 1 and network.live is not None:
        with contextlib.suppress(Exception):  # it is told below
            return reporting.apply(network, *messages)
    return True in [_guarded(network, message) for message in messages]


def _guarded(network: Network, message: Message) -> bool:
    """A stored message that raised would stop every restart."""
    state = _State.WAITING if network.live is None else _State.SERVING
    try:
        return _TABLE[message.packet.kind][state](network, message)
    except Exception as error:
        network.reject(message.packet, message.fields, error)
        return False


def _opened(network: Network, packet: Packet) -> Message | None:
    """None if it has come before, is malformed, or lacks parts."""
    is_repeat = packet.arrival == Arrival.AGAIN and age_of(network, packet) is Age.OLD
    digest = receipt_digest(packet.payload, packet.member)
    network.receipts.note(packet, digest)
    if is_repeat:
        return None
    if packet.arrival != Arrival.COPY and (packet.member or packet.kind in network.assemblers):
        network.last_taken.append(digest)
    if packet.arrival == Arrival.UNQUEUED and packet.kind != Kind.PROBLEM:
        losses.note_unqueued(network)
    if packet.arrival == Arrival.AGAIN:
        packet = packet._replace(arrival=Arrival.LIVE)
    try:
        if packet.kind in reports.KINDS:
            return reporting.read(network, packet)
        return _whole(network, packet)
    except Exception as error:
        network.reject(packet, {}, error)
        return None


def _whole(network: Network, packet: Packet) -> Message | None:
    bounds, assembler = network.rules.limits, network.assemblers.get(packet.kind)
    if assembler is None:  # the daemon's own
        return Message(packet, codec.decode(packet.payload, Limits()))
    repeated: list[object] = []
    if packet.payload or packet.kind != Kind.PROBLEM:
        fields = codec.decode(packet.payload, bounds, repeated)
    elif packet.is_part:  # a leftover part being cleared
        return None
    else:
        fields = {}
    if parts.is_part(fields):
        if (whole := assembler.add(fields, packet.time)) is None:
            return None
        packet = packet._replace(payload=whole, is_part=False)
        fields = codec.decode(whole, bounds, repeated)
    elif packet.is_part:
        raise InputError("a numbered subtopic takes only parts of a message")
    else:
        assembler.supersede()
    if repeated:
        advice.of_repeats(network, packet, repeated)
    return Message(packet, fields)
