"""A network's state and warm start as plain fields, for the state folder."""

from dataclasses import asdict

import numpy as np

from ppmstream.solver.live import Snapshot
from ppmstream.solver.problem import MOST_LINKS, InputError, Names, Options, Problem, definition_of
from ppmstream.solver.result import WarmStart
from ppmstream.stream.network import Message, Network, Packet, Rules, Source
from ppmstream.stream.protocol import Fields, codec, inbound

_WARM_ARRAYS = ("prices", "demand", "provider", "connection", "amount")


def capture(network: Network) -> Fields:
    """All but the problem. Later messages leave the result alone."""
    return {
        "earlier": list(network.earlier),
        "sources": [[name, asdict(source)] for name, source in network.sources.by_name.items()],
        "unattributed": list(network.sources.unattributed),
        "waiting": [list(message.packet) for message in (*network.early, *network.inbox)],
        "parts": {kind: assembler.held() for kind, assembler in network.assemblers.items()},
    }


def capture_problem(network: Network) -> Fields:
    """The rest. It takes time in proportion to the links, so it is called off the event loop."""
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
    network.sources.by_name = {name: Source(**source) for name, source in fields["sources"]}
    network.sources.unattributed = fields["unattributed"]
    if "problem" in fields:
        _restore_problem(network, fields)
    for kind, held in fields["parts"].items():
        for part in held:
            network.assemblers[kind].add(part, now)
    for packet in map(Packet._make, fields["waiting"]):
        rules.budget.take(len(packet.payload))
        network.inbox.append(
            Message(
                packet, codec.decode(packet.payload, rules.limits) if packet.payload else {}, now
            )
        )
    return network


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


def warm_fields(warm: WarmStart) -> Fields:
    names = {
        f"{side.kind}s": side.all for side in (warm.providers, warm.connections) if side.is_given
    }
    kept = *_WARM_ARRAYS, "shortage_price", "settled_loss"
    return {name: getattr(warm, name) for name in kept} | names


def read_warm(fields: Fields) -> WarmStart:
    arrays = {name: np.array(values) for name, values in codec.pick(fields, _WARM_ARRAYS).items()}
    return WarmStart(
        providers=Names("provider", arrays["prices"].size, fields.get("providers")),
        connections=Names("connection", arrays["demand"].size, fields.get("connections")),
        shortage_price=fields["shortage_price"],
        settled_loss=fields.get("settled_loss", 0.0),
        **arrays,
    )
