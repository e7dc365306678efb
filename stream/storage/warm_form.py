"""The stored form of a network's last allocation: whole, or as the moves since."""

from collections.abc import Mapping

import numpy as np

from ppmstream.solver.problem import Names
from ppmstream.solver.result import Allocation, WarmStart, answer_of
from ppmstream.stream.protocol import Fields, codec

_ARRAYS = ("prices", "demand", "provider", "connection", "amount")


def warm_fields(allocation: Allocation) -> Fields:
    warm = WarmStart.of(answer_of(allocation))
    names = {
        f"{side.kind}s": side.all for side in (warm.providers, warm.connections) if side.is_given
    }
    return names | {
        "prices": warm.prices,
        "demand": warm.demand,
        "provider": warm.provider,
        "connection": warm.connection,
        "amount": warm.amount,
        "shortage_price": warm.shortage_price,
        "settled_loss": warm.settled_loss,
    }


def moves_fields(allocation: Allocation) -> Fields:
    return {
        "flows": allocation.changes(),
        "settled_loss": answer_of(allocation).result.settled_loss,
    }


def read_warm(fields: Fields, moves: list[Fields]) -> WarmStart:
    arrays = {name: np.array(values) for name, values in codec.pick(fields, _ARRAYS).items()}
    warm = WarmStart(
        providers=Names("provider", arrays["prices"].size, fields.get("providers")),
        connections=Names("connection", arrays["demand"].size, fields.get("connections")),
        shortage_price=fields["shortage_price"],
        settled_loss=[fields, *moves][-1].get("settled_loss", 0.0),
        prices=arrays["prices"],
        demand=arrays["demand"],
        provider=arrays["provider"],
        connection=arrays["connection"],
        amount=arrays["amount"],
    )
    flows = {name: flow for later in moves for name, flow in later["flows"].items()}
    return _moved(warm, flows) if flows else warm


def _moved(warm: WarmStart, flows: Mapping[str, Mapping[str, float]]) -> WarmStart:
    """Members that have left are still in it, and are passed over when it is used."""
    assert warm.prices is not None
    providers, connections = dict(warm.providers.index), dict(warm.connections.index)
    heads = [connections.setdefault(name, len(connections)) for name in flows]
    entries = [
        (providers.setdefault(name, len(providers)), j, amount)
        for j, flow in zip(heads, flows.values(), strict=True)
        for name, amount in flow.items()
    ]
    demand = np.pad(warm.demand, (0, len(connections) - warm.demand.size))
    demand[heads] = [sum(flow.values()) for flow in flows.values()]
    stays, added = ~np.isin(warm.connection, heads), np.reshape(entries, (-1, 3)).T
    return warm._replace(
        providers=Names.trusted("provider", tuple(providers)),
        connections=Names.trusted("connection", tuple(connections)),
        prices=np.pad(warm.prices, (0, len(providers) - warm.prices.size)),
        demand=demand,
        provider=np.append(warm.provider[stays], added[0].astype(np.int32)),
        connection=np.append(warm.connection[stays], added[1].astype(np.int32)),
        amount=np.append(warm.amount[stays], added[2]),
    )
