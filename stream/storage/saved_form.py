"""The stored form of a network, and the way from it to the classes and back.

Every key is spelt out here, so that a class can change and leave the format alone. A problem is
stored as its message has it. What version 1 lacks is read with a default.
"""

from copy import copy
from typing import Any

from ppmstream.solver.live import Snapshot
from ppmstream.solver.problem import MOST_LINKS, InputError, Options, Problem, definition_of
from ppmstream.stream.network import Network, Packet, Rules, Source
from ppmstream.stream.protocol import Fields, codec, inbound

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
}
_FLEET = {"measured": "measured", "digests": "digests", "left": "left"}
_FILTER = {"weight": "precision", "reading": "reading"}
# A packet is a list, with these attributes in this order. Version 1 ends after `is_part`.
_PACKET = ("kind", "payload", "retained", "is_part", "member", "receipt", "time")


def packet_items(packet: Packet) -> list[Any]:
    return [getattr(packet, attribute) for attribute in _PACKET]


def read_packet(items: list[Any]) -> Packet:
    return Packet(**dict(zip(_PACKET, items, strict=False)))


def capture(network: Network) -> Fields:
    """All but the members. Later messages leave the result alone."""
    inbox, sources = network.inbox, network.sources
    return {
        "earlier": list(network.earlier),
        "sources": [[name, _source_fields(source)] for name, source in sources.by_name.items()],
        "unattributed": list(sources.unattributed),
        "waiting": [packet_items(message.packet) for message in (*network.early, *inbox.messages)],
        "parts": {kind: assembler.held() for kind, assembler in inbox.assemblers.items()},
        "receipts": list(inbox.receipts),
        "has_history": network.has_history,
        "loss": network.loss,
        "time": network.data_time,
    }


def capture_members(network: Network) -> Fields:
    """The rest. It takes time in proportion to the links, so it is called off the event loop."""
    fleet, attendance = network.fleet, network.attendance
    fields: Fields = {key: dict(getattr(fleet, attribute)) for key, attribute in _FLEET.items()}
    fields["reports"] = {kind: dict(by_name) for kind, by_name in fleet.reports.items()}
    fields |= {"awaited": attendance.awaited, "returned": list(attendance.returned)}
    return {"fleet": fields} | _capture_problem(network)


def _source_fields(source: Source) -> Fields:
    return {key: copy(getattr(source, attribute)) for key, attribute in _SOURCE.items()}


def _capture_problem(network: Network) -> Fields:
    if network.live is None:
        return {}
    definition, memory, variance = network.live.snapshot()
    fields: Fields = {"id": network.problem_id, "options": network.own_options}
    # Apart, since a pin may name a provider that has left, which no new problem may.
    fields |= {"problem": inbound.problem_fields(Problem(definition._replace(pins={})))}
    fields |= {"pins": definition.pins}
    if memory:
        arrays = {key: definition.layout.as_given(memory[name]) for key, name in _FILTER.items()}
        fields["filter"] = arrays | {"variance": variance}
    return fields | {"source": network.last_source, "k": network.last_k}


def restore(fields: Fields, rules: Rules, now: float) -> Network:
    network = Network(rules)
    network.earlier.extend((problem_id, digest) for problem_id, digest in fields["earlier"])
    network.sources.by_name = {name: _read_source(source) for name, source in fields["sources"]}
    network.sources.unattributed = fields["unattributed"]
    if "problem" in fields:
        _restore_problem(network, fields)
    if "fleet" in fields:
        _restore_fleet(network, fields["fleet"], now)
    network.has_history = fields.get("has_history", True)
    network.loss = fields.get("loss")
    network.data_time = fields.get("time", network.data_time)
    for kind, held in fields["parts"].items():
        for part in held:
            network.inbox.assemblers[kind].add(part, now)
    for items in fields["waiting"]:
        network.inbox.receive(read_packet(items), now)
    network.inbox.receipts.extend(fields.get("receipts", ()))
    return network


def _read_source(fields: Fields) -> Source:
    fields = {"changed": list(fields["sends"]) if fields["k"] >= 0 else []} | fields
    return Source(**{attribute: fields[key] for key, attribute in _SOURCE.items() if key in fields})


def _restore_fleet(network: Network, fields: Fields, now: float) -> None:
    for key, attribute in _FLEET.items():
        setattr(network.fleet, attribute, fields[key])
    network.fleet.reports = fields["reports"]
    network.attendance.restart(network.fleet.digests, now)
    network.attendance.awaited = fields["awaited"]
    network.attendance.returned = set(fields["returned"])


def _restore_problem(network: Network, fields: Fields) -> None:
    definition = definition_of(inbound.read_problem_fields(fields["problem"], MOST_LINKS))
    definition = definition._replace(pins=fields.get("pins", {}))
    problem, rules = Snapshot(definition), network.rules
    if "filter" in fields and fields["options"].get("filter", rules.options.filter):
        arrays = codec.pick(fields["filter"], tuple(_FILTER))
        layout = definition.layout
        memory = {name: layout.as_stored(arrays[key].flatten()) for key, name in _FILTER.items()}
        problem = Snapshot(definition, memory, fields["filter"]["variance"])
    try:
        network.install(fields["id"], problem, fields["options"])
    except InputError:  # the daemon's defaults have changed to some that this problem cannot use
        network.rules = rules._replace(options=Options())
        network.install(fields["id"], problem, fields["options"])
        network.rules = rules
    network.last_source, network.last_k = fields["source"], fields["k"]
