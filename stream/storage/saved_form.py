"""The stored form of a network, and the way from it to the classes and back.

Every key is spelt out here, so that a class can change and leave the format alone. A problem is
stored as its message has it. What an earlier version lacks is read with a default.
"""

from copy import copy
from operator import attrgetter
from typing import Any

import msgpack
import numpy as np

from ppmstream.solver.problem import InputError, Options
from ppmstream.stream.network import (
    Arrival,
    Doubt,
    Kind,
    Message,
    Network,
    Packet,
    Rules,
    Source,
    own_event,
)
from ppmstream.stream.protocol import Cause, Fields, Limits, codec
from ppmstream.stream.protocol.live_form import live_fields, read_live

# Each maps a stored key to the attribute or field that holds it.
_SOURCE = {
    "k": "k",
    "seen": "seen",
    "restarts": "restarts",
    "sends": "sends",
    "before_gap": "before_gap",
    "after_gap": "after_gap",
    "missing": "missing",
    "is_unsure": "is_unsure",
    "changed": "changed",
    "digest": "digest",
    "began": "began",
    "has_ended": "has_ended",
    "names_problem": "names_problem",
}
_NETWORK = {
    "has_history": "has_history",
    "is_late": "is_late",
    "released": "released",
    "hears_unqueued": "hears_unqueued",
    "published": "published",
    "time": "data_time",
    "own_links": "own_links",
    "has_own_resources": "has_own_resources",
    "links_when_freed": "links_when_freed",
}
_DOUBT = {
    "since": "since",
    "expected": "expected",
    "is_answered": "is_answered",
    "asked_at": "asked_at",
    "newcomer_at": "newcomer_at",
}
_FLEET = {"measured": "measured", "digests": "digests", "left": "left"}
# An event is a list of these attributes.
_EVENT = (
    *("kind", "payload", "arrival", "is_part", "member", "packet_id", "time", "delivered"),
    "confirmed",
)
_items_of = attrgetter(*_EVENT)


def pack_events(packets: list[Packet]) -> bytes:
    packed: bytes = msgpack.packb(list(map(_items_of, packets)))
    return packed


def unpack_events(data: bytes) -> list[Packet]:
    return [Packet(**dict(zip(_EVENT, items, strict=True))) for items in msgpack.unpackb(data)]


def read_earlier_packet(items: list[Any]) -> list[Packet]:
    """Of version 2, or of version 1, which ends after `is_part`."""
    padding: list[Any] = ["", 0, 0.0]
    kind, payload, retained, is_part, member, receipt, time = (items + padding)[:7]
    if kind == "loss":
        return _events_for_loss(msgpack.unpackb(payload), time)
    arrival = Arrival.COPY if retained else Arrival.LIVE
    # Being the first keeps the receipt until the broker has confirmed a first delivery.
    return [Packet(kind, payload, arrival, bool(is_part), member, receipt >> 32, time, delivered=1)]


def _events_for_loss(fields: Fields, time: float) -> list[Packet]:
    """Version 2 had one kind of event for three things."""
    if fields.get("is_over"):
        return [own_event(Kind.TICK, time, max_age=None, ends_doubt=True)]
    events = [own_event(Kind.LOST, time, cause=Cause.SESSION.value)]
    if "problem" in fields:
        events.append(own_event(Kind.PUBLISHED, time, **_earlier_stamp(fields)))
    return events


def _earlier_stamp(fields: Fields) -> Fields:
    return fields | {"updated": [[*source, 0] for source in fields["updated"]]}


def capture(network: Network) -> Fields:
    """Later events leave the result alone. It takes time in proportion to the links."""
    sources = network.sources
    fields = {key: getattr(network, attribute) for key, attribute in _NETWORK.items()}
    fields |= {
        "earlier": list(network.earlier),
        "sources": [[name, _source_fields(source)] for name, source in sources.by_name.items()],
        "unattributed": list(sources.unattributed),
        "cause": sources.cause and sources.cause.value,
        "early": pack_events([message.packet for message in network.early]),
        "parts": {kind: assembler.held() for kind, assembler in network.assemblers.items()},
        "open": [[packet_id, *own] for packet_id, own in network.receipts.open.items()],
        "drained_away": sorted(network.drained_away),
        "fleet": _capture_fleet(network),
    }
    return fields | _capture_problem(network)


def _capture_fleet(network: Network) -> Fields:
    fleet, heard = network.fleet, network.attendance.heard
    fields: Fields = {key: dict(getattr(fleet, attribute)) for key, attribute in _FLEET.items()}
    fields["reports"] = {kind: dict(by_name) for kind, by_name in fleet.reports.items()}
    fields["heard"] = np.fromiter(map(heard.__getitem__, fleet.digests), np.float64)
    if doubt := network.attendance.doubt:
        fields["doubt"] = {key: getattr(doubt, attribute) for key, attribute in _DOUBT.items()} | {
            "cause": doubt.cause.value,
            "returned": list(doubt.returned),
            "former": list(doubt.former),
            "left": list(doubt.left),
        }
    return fields


def _source_fields(source: Source) -> Fields:
    return {key: copy(getattr(source, attribute)) for key, attribute in _SOURCE.items()}


def _capture_problem(network: Network) -> Fields:
    if network.live is None:
        return {}
    fields: Fields = {"id": network.problem_id, "options": network.own_options}
    fields |= live_fields(network.live.snapshot())
    return fields | {"source": network.last_source, "k": network.last_k}


def restore(fields: Fields, rules: Rules) -> tuple[Network, list[Packet]]:
    """Also the events that an earlier version had not applied yet."""
    network = Network(rules)
    network.earlier = [(problem_id, digest) for problem_id, digest in fields["earlier"]]
    network.sources.by_name = {name: _read_source(source) for name, source in fields["sources"]}
    network.sources.unattributed = fields["unattributed"]
    network.sources.cause = fields.get("cause") and Cause(fields["cause"])
    network.drained_away = set(fields.get("drained_away", ()))
    network.has_history = True
    if "problem" in fields:
        _restore_problem(network, fields)
    if "fleet" in fields:
        _restore_fleet(network, fields["fleet"])
    for key in _NETWORK.keys() & fields.keys():
        setattr(network, _NETWORK[key], fields[key])
    for kind, held in fields["parts"].items():
        for part in held:
            network.assemblers[kind].add(part, network.data_time)
    if "waiting" in fields:
        return network, _restore_earlier(network, fields)
    for packet in unpack_events(fields["early"]):
        rules.budget.take(len(packet.payload))
        network.early.append(Message(packet, codec.decode(packet.payload, Limits())))
    network.receipts.open.update((key, (count, digest)) for key, count, digest in fields["open"])
    return network, []


def _restore_earlier(network: Network, fields: Fields) -> list[Packet]:
    """Versions 1 and 2 do not say which links a problem came with."""
    if live := network.live:
        are_all_reported = (
            len(network.fleet.reports["connection"]) == live.table.frame.connections.count
        )
        network.own_links = 0 if are_all_reported else live.table.links
    network.published = fields.get("loss") and _earlier_stamp(fields["loss"])
    for receipt in fields.get("receipts", ()):
        network.receipts.open[receipt >> 32] = 1, receipt & 0xFFFF_FFFF
    return [packet for items in fields["waiting"] for packet in read_earlier_packet(items)]


def _read_source(fields: Fields) -> Source:
    fields = {"changed": list(fields["sends"]) if fields["k"] >= 0 else []} | fields
    return Source(**{attribute: fields[key] for key, attribute in _SOURCE.items() if key in fields})


def _restore_fleet(network: Network, fields: Fields) -> None:
    fleet, attendance = network.fleet, network.attendance
    for key, attribute in _FLEET.items():
        setattr(fleet, attribute, fields[key])
    fleet.reports = fields["reports"]
    topics = list(fleet.digests)
    times = codec.pick(fields, ("heard",)).get("heard", np.zeros(len(topics)))
    attendance.heard.update(
        (topics[k], times.item(k)) for k in np.argsort(times, kind="stable").tolist()
    )
    if given := fields.get("doubt"):
        plain = {attribute: given[key] for key, attribute in _DOUBT.items()}
        plain |= {key: set(given[key]) for key in ("returned", "former", "left")}
        attendance.doubt = Doubt(Cause(given["cause"]), **plain)
    elif fields.get("awaited"):  # version 2 counted those who had left among the returned
        returned = set(fields["returned"]) & fleet.digests.keys()
        expected = fields["awaited"] - len(fields["returned"]) + len(returned)
        attendance.doubt = Doubt(Cause.SESSION, 0.0, returned, expected=expected)


def _restore_problem(network: Network, fields: Fields) -> None:
    rules = network.rules
    problem = read_live(fields, bool(fields["options"].get("filter", rules.options.filter)))
    try:
        network.install(fields["id"], problem, fields["options"])
    except InputError:  # the daemon's defaults have changed to some that this problem cannot use
        network.rules = rules._replace(options=Options())
        network.install(fields["id"], problem, fields["options"])
        network.rules = rules
    network.last_source, network.last_k = fields["source"], fields["k"]
