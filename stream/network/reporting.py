"""A member's report: reading it, checking it against the network, and applying it."""

import math
from collections.abc import Iterable, Mapping

from ppmstream.solver.live import LiveProblem
from ppmstream.solver.problem import (
    CONNECTION,
    NEWCOMERS,
    PROVIDER,
    RESOURCES,
    USE,
    InputError,
    Update,
    brief,
    check_known,
)
from ppmstream.stream.network import advice, drains
from ppmstream.stream.network.ages import Age, age_of
from ppmstream.stream.network.events import Arrival, Message, Packet, rejection
from ppmstream.stream.network.fleet import Batch
from ppmstream.stream.network.state import Network
from ppmstream.stream.protocol import (
    Cause,
    Fields,
    Report,
    codec,
    dialects,
    inbound,
    limits,
    parts,
    reports,
)

# Links that are down are removed when all have grown by this factor, and this many more. So it
# takes a constant time for each new link.
_GROWTH, _LEAST_GROWTH = 1.5, 1000
_MOST_REFS = 100  # of one connection, that wait for one solve


def read(network: Network, packet: Packet) -> Message | None:
    """None if it is rejected."""
    reports.check_member_name(packet.member)
    payload = packet.payload
    if dialects.is_farewell(payload):
        return Message(packet, {})
    if len(payload) > limits.REPORT_BYTES:
        most = limits.REPORT_BYTES
        raise InputError(f"the report has {len(payload):,} bytes; the limit is {most:,}")
    repeated: list[object] = []
    fields = codec.decode(payload, network.rules.limits, repeated)
    if parts.is_part(fields):
        raise InputError("a report cannot come in parts")
    ref = inbound.identifier(fields, "ref") if "ref" in fields else None
    about = {} if ref is None else {"ref": ref}
    try:
        report = reports.read_report(packet.kind, fields, codec.is_json(payload))
    except InputError as error:
        network.reject(packet, about, error)
        return None
    if repeated:
        advice.of_repeats(network, packet, repeated)
    advice.of_keys(network, packet, fields)
    return Message(packet, about, report)


def hold(network: Network, message: Message) -> bool:
    """Until the problem comes."""
    fleet, age = network.fleet, age_of(network, message.packet)
    is_newcomer = message.report is not None and message.packet.topic not in fleet.digests
    if is_newcomer and len(fleet) >= limits.EARLY_REPORTS:
        raise InputError(f"{limits.EARLY_REPORTS:,} reports already wait for their problem")
    if is_newcomer and len(fleet) >= network.rules.limits.links:
        raise InputError(f"{len(fleet):,} reports already wait for their problem")
    _note(network, message, age)
    if "ref" in message.fields:
        reason = "the network has no problem, so the report waits for one"
        notice = rejection(message.packet, reason, message.fields) | {"no_problem": True}
        network.notices.append(("warning", notice))
    return False


def apply(network: Network, *messages: Message) -> bool:
    """Of one kind, from different members: all of them, or none."""
    kind, unheard = messages[0].packet.kind, network.attendance.unheard
    ages = [age_of(network, message.packet) for message in messages]
    batch = {
        message.packet.member: message.report
        for message, age in zip(messages, ages, strict=True)
        if age is Age.NEW or age is Age.PERHAPS_NEW
    }
    if kind == CONNECTION and network.max_demand is not None:
        for report in filter(None, batch.values()):
            _check_demand(network, report)
    if batch:
        advice.of_reports(network, kind, batch)
        _change(network, kind, batch)
        network.data_time = messages[-1].packet.time
    if kind == CONNECTION:
        network.noticed.update(batch)
    for message, age in zip(messages, ages, strict=True):
        _note(network, message, age)
    _free_links(network, _GROWTH * network.links_when_freed + _LEAST_GROWTH)
    return bool(batch) or network.attendance.unheard != unheard


def apply_held(network: Network) -> None:
    """On a new problem. A member that it does not allow leaves, and keeps no other out."""
    live, fleet, refused = _live(network), network.fleet, {}
    for kind in reports.KINDS if fleet else ():
        batch = fleet.all_of(kind)
        for name, report in list(batch.items()):
            try:
                _check_allowed(network, kind, name, report)
            except InputError as error:
                refused[kind, name] = error
                del batch[name]
        advice.of_reports(network, kind, batch)
        update = fleet.update_for(kind, batch, live.table.frame)
        live.apply(live.read(_with_new_resources(network, _bounded(network, update))))
    for (kind, name), refusal in refused.items():
        forget(network, kind, name)
        if kind == CONNECTION:
            network.noticed.add(name)
        network.reject(Packet(kind, b"", member=name), {}, refusal)


def remove_greedy(network: Network) -> None:
    """After `max_demand` has changed."""
    refused = {}
    for name, report in (
        network.fleet.all_of(CONNECTION).items() if network.max_demand is not None else ()
    ):
        try:
            _check_demand(network, report)
        except InputError as error:
            refused[name] = error
    remove(network, [f"{CONNECTION}/{name}" for name in refused])
    for name, refusal in refused.items():
        network.reject(Packet(CONNECTION, b"", member=name), {}, refusal)


def remove(network: Network, topics: Iterable[str]) -> None:
    members = [topic.split("/") for topic in topics]
    for kind in reversed(reports.KINDS):
        names = [name for own, name in members if own == kind]
        if names:
            _change(network, kind, dict.fromkeys(names))
        for name in names:
            forget(network, kind, name)
        if kind == CONNECTION:
            network.noticed.update(names)


def forget(network: Network, kind: str, name: str) -> None:
    """A member that never reported is none of those that are waited for."""
    topic, fleet = f"{kind}/{name}", network.fleet
    if topic in fleet.digests or topic in fleet.left:
        network.attendance.forget(topic)
    fleet.forget(kind, name)


def link_newcomers(network: Network, change: Update) -> None:
    """Give members that an operator has just added the links that were reported for them."""
    live = _live(network)
    if links := network.fleet.links_of_newcomers(change, live.table.frame):
        try:
            live.apply(live.read(_bounded(network, links)))
        except InputError as error:
            network.sources.miss_unattributed()
            network.warn("update", str(error), f"reported links are left out: {error}")


def _live(network: Network) -> LiveProblem:
    assert network.live is not None
    return network.live


def _check_allowed(network: Network, kind: str, name: str, report: Report) -> None:
    """By a new problem."""
    live = _live(network)
    if kind == CONNECTION:
        _check_demand(network, report)
    for key in (USE, RESOURCES) if network.has_own_resources else (USE,):
        check_known((f"{key}.{own}" for own in report.lasting.get(key, ())), live.table.resources)
    if kind == PROVIDER and (report.lasting or "min_load" in live.table.arrays):
        update = network.fleet.update_for(
            kind, {name: report._replace(cost=None)}, live.table.frame
        )
        live.try_out(live.read(_with_new_resources(network, update)))


def _with_new_resources(network: Network, update: Fields) -> Fields:
    """Where the problem names no resources, the providers' reports say which there are."""
    if RESOURCES in update and not network.has_own_resources:
        for name in update[RESOURCES].keys() - set(_live(network).table.resources):
            update.setdefault(USE, {})[name] = {NEWCOMERS: 0.0}
    return update


def _check_demand(network: Network, report: Report) -> None:
    most, options = network.max_demand, _live(network).options
    if most is None:
        return
    if report.amount > most:
        raise InputError(f"demand is {report.amount:g}, above the network's max_demand of {most:g}")
    if not options.exact_demand and report.cost and min(report.cost.values()) < 0:
        raise InputError("a negative cost would take more than the network's max_demand")


def _change(network: Network, kind: str, batch: Batch) -> None:
    live = _live(network)
    update = network.fleet.update_for(kind, batch, live.table.frame)
    drained = drains.among(network, batch) if kind == PROVIDER else set()
    if kind == PROVIDER:
        update = _with_new_resources(network, _bounded(network, update))
        if returning := drained.intersection(update.get("add_providers", ())):
            update["drained"] = dict.fromkeys(returning, True)
    new_links = sum(map(len, update.get("cost", {}).values()))
    if live.table.links + new_links > network.rules.limits.links:
        _free_links(network, network.links_when_freed)
    live.apply(live.read(update))
    if drained:
        network.drained_away -= drained
        network.drained_away |= {name for name in drained if batch[name] is None}


def _free_links(network: Network, allowed: float) -> None:
    """Those that reports have dropped, if all links are more than allowed."""
    live = _live(network)
    if live.table.links > allowed:
        live.free_links(network.fleet.reports[CONNECTION], network.own_links)
        network.links_when_freed = live.table.links


def _bounded(network: Network, update: Fields) -> Fields:
    """Without each link on which one connection would take an endless amount."""
    table = _live(network).table
    capacities: Mapping[str, float] = update.get("add_providers", {}) | update.get("capacity", {})
    for provider, row in update.get("cost", {}).items():
        slot = table.frame.providers.slot_of(provider)
        capacity = (
            capacities[provider] if provider in capacities else table.arrays["capacity"][slot]
        )
        limit = update.get("limit", {}).get(provider, {})
        for name, cost in row.items() if capacity == math.inf else ():
            is_own = (report := network.fleet.get(CONNECTION, name)) and report.cost is not None
            if is_own and cost < 0 and limit.get(name, math.inf) == math.inf:
                row[name] = math.inf
                reason = f"its link to {brief(provider)} is left out: it has a negative cost"
                network.warn(
                    f"{CONNECTION}/{name}", provider, f"{reason}, no limit and no capacity"
                )
    return update


def _note(network: Network, message: Message, age: Age) -> None:
    packet, attendance = message.packet, network.attendance
    topic = packet.topic
    is_first_copy = packet.arrival == Arrival.COPY and not (network.fleet or network.fleet.left)
    if is_first_copy and network.live and not (network.is_late or attendance.doubt):
        attendance.doubt_all(Cause.SESSION, packet.time)  # members have begun to report unheard
    if age is Age.NEW or age is Age.PERHAPS_NEW:
        network.applied += 1
        if message.report is None:
            network.fleet.forget(packet.kind, packet.member)
            attendance.forget(topic)
        else:
            network.fleet.note(packet, message.report)
            attendance.hear(topic, packet.time)
        if "ref" in message.fields and packet.kind == CONNECTION:
            earlier = network.refs.get(packet.member, [])[1 - _MOST_REFS :]
            network.refs[packet.member] = [*earlier, message.fields["ref"]]
    if attendance.doubt is None:
        return
    if age is Age.NEW or age is Age.HELD:
        attendance.confirm(topic)
    elif age is not Age.OLD and topic not in attendance.heard:
        attendance.doubt.former.add(topic)
    elif age is not Age.OLD:
        attendance.doubt.former.discard(topic)
