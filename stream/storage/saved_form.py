"""A network's state and warm start as plain fields, for the state folder."""

from dataclasses import asdict

import numpy as np

from ppmstream.solver.live import CostFilter
from ppmstream.solver.problem import MOST_LINKS, InputError, Names, Options, Problem, definition_of
from ppmstream.solver.result import WarmStart
from ppmstream.stream.network import Message, Network, Packet, Rules, Source
from ppmstream.stream.protocol import Fields, codec, inbound

_WARM_ARRAYS = ("prices", "demand", "provider", "connection", "amount")


def capture(network: Network) -> Fields:
    """Later updates leave the result alone, so another thread may encode it."""
    fields: Fields = {
        "earlier": list(network.earlier),
        "sources": [[name, asdict(source)] for name, source in network.sources.by_name.items()],
        "unattributed": list(network.sources.unattributed),
        "waiting": [list(message.packet) for message in (*network.early, *network.inbox)],
        "parts": {kind: assembler.held() for kind, assembler in network.assemblers.items()},
    }
    if live := network.live:
        problem = live.snapshot()
        fields |= {
            "id": network.problem_id,
            "options": network.own_options,
            "problem": inbound.problem_fields(Problem(problem)),
        }
        fields |= {"source": network.last_source, "k": network.last_k}
        if cost_filter := live.filter:
            as_given = problem.layout.as_given
            weight = as_given(cost_filter.weight.copy())
            reading = as_given(cost_filter.reading.copy())
            fields["filter"] = {
                "weight": weight,
                "reading": reading,
                "variance": cost_filter.variance,
            }
    return fields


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
    problem, rules = inbound.read_problem_fields(fields["problem"], MOST_LINKS), network.rules
    try:
        network.install(fields["id"], problem, fields["options"])
    except InputError:  # the daemon's defaults have changed to some that this problem cannot use
        network.rules = rules._replace(options=Options())
        network.install(fields["id"], problem, fields["options"])
        network.rules = rules
    network.last_source, network.last_k = fields["source"], fields["k"]
    if "filter" in fields and network.live and network.live.options.filter:
        arrays = codec.pick(fields["filter"], ("weight", "reading"))
        stored = {
            name: definition_of(problem).layout.as_stored(values.flatten())
            for name, values in arrays.items()
        }
        network.live.filter = CostFilter(**stored, variance=fields["filter"]["variance"])


def warm_fields(warm: WarmStart) -> Fields:
    names = {
        f"{side.kind}s": side.all for side in (warm.providers, warm.connections) if side.is_given
    }
    return {name: getattr(warm, name) for name in (*_WARM_ARRAYS, "shortage_price")} | names


def read_warm(fields: Fields) -> WarmStart:
    arrays = {name: np.array(values) for name, values in codec.pick(fields, _WARM_ARRAYS).items()}
    return WarmStart(
        providers=Names("provider", arrays["prices"].size, fields.get("providers")),
        connections=Names("connection", arrays["demand"].size, fields.get("connections")),
        shortage_price=fields["shortage_price"],
        **arrays,
    )
