"""A network's state as plain fields, for the state folder."""

from dataclasses import asdict

from ppmstream.solver.live import Snapshot
from ppmstream.solver.problem import MOST_LINKS, InputError, Options, Problem, definition_of
from ppmstream.stream.network import Network, Packet, Rules, Source
from ppmstream.stream.protocol import Fields, codec, inbound

_FLEET = ("measured", "digests", "left")


def capture(network: Network) -> Fields:
    """All but the members. Later messages leave the result alone."""
    inbox = network.inbox
    return {
        "earlier": list(network.earlier),
        "sources": [[name, asdict(source)] for name, source in network.sources.by_name.items()],
        "unattributed": list(network.sources.unattributed),
        "waiting": [list(message.packet) for message in (*network.early, *inbox.messages)],
        "parts": {kind: assembler.held() for kind, assembler in inbox.assemblers.items()},
        "receipts": list(inbox.receipts),
        "has_history": network.has_history,
        "loss": network.loss,
        "time": network.data_time,
    }


def capture_members(network: Network) -> Fields:
    """The rest. It takes time in proportion to the links, so it is called off the event loop."""
    fleet, attendance = network.fleet, network.attendance
    fields: Fields = {name: dict(getattr(fleet, name)) for name in _FLEET}
    fields["reports"] = {kind: dict(by_name) for kind, by_name in fleet.reports.items()}
    fields |= {"awaited": attendance.awaited, "returned": list(attendance.returned)}
    return {"fleet": fields} | _capture_problem(network)


def _capture_problem(network: Network) -> Fields:
    if network.live is None:
        return {}
    definition, filter_arrays, variance = network.live.snapshot()
    fields: Fields = {"id": network.problem_id, "options": network.own_options}
    # Apart, since a pin may name a provider that has left, which no new problem may.
    fields |= {"problem": inbound.problem_fields(Problem(definition._replace(pins={})))}
    fields |= {"pins": definition.pins}
    if filter_arrays:
        arrays = {
            name: definition.layout.as_given(values) for name, values in filter_arrays.items()
        }
        fields["filter"] = arrays | {"variance": variance}
    return fields | {"source": network.last_source, "k": network.last_k}


def restore(fields: Fields, rules: Rules, now: float) -> Network:
    network = Network(rules)
    network.earlier.extend((problem_id, digest) for problem_id, digest in fields["earlier"])
    network.sources.by_name = {name: _source(source) for name, source in fields["sources"]}
    network.sources.unattributed = fields["unattributed"]
    if "problem" in fields:
        _restore_problem(network, fields)
    if "fleet" in fields:  # from version 2 on, as are the keys below
        for name in *_FLEET, "reports":
            setattr(network.fleet, name, fields["fleet"][name])
        attendance = network.attendance
        attendance.restart(network.fleet.digests, now)
        attendance.awaited, attendance.returned = (
            fields["fleet"]["awaited"],
            set(fields["fleet"]["returned"]),
        )
    network.has_history, network.loss = fields.get("has_history", True), fields.get("loss")
    network.data_time = fields.get("time", network.data_time)
    for kind, held in fields["parts"].items():
        for part in held:
            network.inbox.assemblers[kind].add(part, now)
    for packet in fields["waiting"]:
        network.inbox.receive(Packet(*packet), now)
    network.inbox.receipts.extend(fields.get("receipts", ()))
    return network


def _source(fields: Fields) -> Source:
    """Version 1 has no `changed`."""
    return Source(**{"changed": fields["sends"] * (fields["k"] >= 0)} | fields)


def _restore_problem(network: Network, fields: Fields) -> None:
    definition = definition_of(inbound.read_problem_fields(fields["problem"], MOST_LINKS))
    definition = definition._replace(pins=fields.get("pins", {}))
    problem, rules = Snapshot(definition), network.rules
    if "filter" in fields and fields["options"].get("filter", rules.options.filter):
        arrays = codec.pick(fields["filter"], ("weight", "reading"))
        stored = {
            name: definition.layout.as_stored(values.flatten()) for name, values in arrays.items()
        }
        problem = Snapshot(definition, stored, fields["filter"]["variance"])
    try:
        network.install(fields["id"], problem, fields["options"])
    except InputError:  # the daemon's defaults have changed to some that this problem cannot use
        network.rules = rules._replace(options=Options())
        network.install(fields["id"], problem, fields["options"])
        network.rules = rules
    network.last_source, network.last_k = fields["source"], fields["k"]
