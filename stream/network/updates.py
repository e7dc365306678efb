"""An `update` message: its place in its source's order, and what it changes."""

import zlib
from collections.abc import Iterable

import numpy as np

from ppmstream.solver.live import LiveProblem
from ppmstream.solver.problem import CONNECTION, Form, InputError, Update, brief
from ppmstream.stream.network import drains, losses, reporting
from ppmstream.stream.network.ages import Age, age_of
from ppmstream.stream.network.events import Arrival, Kind, Message
from ppmstream.stream.network.state import Network
from ppmstream.stream.protocol import Fields, UpdateMessage, inbound, limits


def hold(network: Network, message: Message) -> bool:
    update = inbound.read_update(message.fields, network.rules.limits.links)
    if message.packet.arrival != Arrival.COPY or age_of(network, message.packet, update) is Age.NEW:
        _hold_early(network, message, update)
    return False


def next_released(network: Network) -> Message:
    message = network.early.popleft()
    network.released -= 1
    network.rules.budget.give(len(message.packet.payload))
    return message


def apply(network: Network, message: Message) -> bool:
    packet, sources = message.packet, network.sources
    update = inbound.read_update(message.fields, network.rules.limits.links)
    is_old = age_of(network, packet, update) is Age.OLD
    if is_old and packet.arrival == Arrival.COPY:
        return False
    if update.problem not in (None, network.problem_id):
        _hold_early(network, message, update)
        return False
    doubt = network.attendance.doubt
    if update.probe:
        was_stale = sources.is_stale
        sources.note(update, 0, doubt is not None)
        network.ask(update.source)
        network.attendance.confirm(Kind.UPDATE)
        return sources.is_stale != was_stale
    digest = zlib.crc32(packet.payload[: limits.DIGESTED_BYTES])
    if is_old:
        _tell_of_repeat(network, message, update, digest)
        return False
    has_gap = sources.follows_gap(update, doubt is not None)
    try:
        _change(network, update)
    except InputError as error:
        # After a gap the cause may be a lost update, so the sender should keep this one.
        behind = has_gap or sources.request(update.source) is not None
        sources.note_rejected(update)
        network.reject(packet, message.fields, error, behind and not update.resent)
        return False
    sources.note(update, digest, doubt is not None)
    for name in inbound.misplaced_options(message.fields):
        reason = f'{name} is ignored: an option goes in "options", and not beside the fields'
        network.warn(Kind.UPDATE, name, reason)
    network.attendance.confirm(Kind.UPDATE)
    if has_gap and not update.resent:
        network.ask(update.source)
    if update.full_from is not None and not update.resent:
        losses.end_doubt(network)
    network.last_source = update.source
    network.last_k = network.last_k if update.k is None else update.k
    network.data_time = packet.time
    network.applied += 1
    network.has_history = True
    return True


def _change(network: Network, update: UpdateMessage) -> None:
    live = network.live
    assert live is not None
    values, away = drains.split_off(network, update.values)
    change, lifted = live.read(values), _lifted(live, values)
    own_options, options = network.own_options, None
    if change.options:
        own_options = inbound.changed_options(own_options, change.options)
        options = network.solver_options(own_options, live.table.is_linear)
    is_assigned = network.rules.assigns_all or bool(network.fleet)
    leavers = live.leavers(change) if is_assigned else []
    live.apply(change, is_resent=update.resent, options=options)
    network.own_options = own_options
    drains.after_update(network, change, away)
    if change.options:
        network.tell(f"options are set: {', '.join(f'{k}={v}' for k, v in change.options.items())}")
        reporting.remove_greedy(network)
    for kind, name in leavers:
        if kind == CONNECTION and (network.rules.assigns_all or network.fleet.get(kind, name)):
            network.noticed.add(name)
        reporting.forget(network, kind, name)
    if is_assigned:
        _notice_demands(network, change)
    if network.fleet and change.newcomers:
        reporting.link_newcomers(network, change)
    if lifted:
        names = ", ".join(map(brief, lifted[:3]))
        reason = f"null lifts the capacity of {names} from a finite number to no limit"
        network.warn(Kind.UPDATE, names, f"{reason}; JavaScript sends NaN as null")


def _notice_demands(network: Network, change: Update) -> None:
    if demand := change.values.get("demand"):
        keys = demand.keys[0] if demand.form is Form.KEYED else [None]
        network.noticed.update(key if isinstance(key, str) else None for key in keys)
    if network.rules.assigns_all:
        network.noticed.update(change.joining(CONNECTION))


def _tell_of_repeat(network: Network, message: Message, update: UpdateMessage, digest: int) -> None:
    """The same message twice in a row is a retry, and needs no word."""
    source = network.sources.by_name[update.source]
    if (update.k, digest) != (source.k, source.digest):
        network.repeats += 1
        reason = (
            f"k is {update.k}, but source {brief(update.source)} has sent {source.k} already, "
            f"so it is dropped; after a restart, go on from {source.k + 1} or use a new source"
        )
        network.reject(message.packet, message.fields, InputError(reason), behind=True)


def _hold_early(network: Network, message: Message, update: UpdateMessage) -> None:
    if any(update.problem == known for known, _ in network.earlier):
        if update.probe:
            return
        raise InputError(
            f"it is meant for problem {brief(update.problem)}, "
            f"which {brief(network.problem_id)} replaced"
        )
    if len(network.early) >= limits.EARLY_UPDATES:
        raise InputError(f"{limits.EARLY_UPDATES:,} updates already wait for their problem")
    network.rules.budget.check(len(message.packet.payload))
    network.rules.budget.take(len(message.packet.payload))
    network.early.append(message)


def _lifted(live: LiveProblem, values: Fields) -> list[str]:
    """The providers whose finite capacity an update gives as null."""
    given, table = values.get("capacity"), live.table
    pairs: Iterable[tuple[object, object]] = ()
    if isinstance(given, dict | list):
        pairs = given.items() if isinstance(given, dict) else enumerate(given)
    names = []
    for key in (key for key, value in pairs if value is None):
        try:
            slot = table.providers.members.find("capacity", key)
        except InputError:  # it joins in this update, or the update is rejected
            continue
        if table.arrays["capacity"][slot] < np.inf:
            names.append(table.providers.members.name(slot))
    return names
