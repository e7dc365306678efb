"""A network's last allocation, in a state file or a snapshot: whole, or as the moves since."""

import numpy as np

from ppmstream.solver.problem import Names
from ppmstream.solver.result import Allocation, WarmStart, answer_of
from ppmstream.stream.protocol import codec
from ppmstream.stream.protocol.codec import Fields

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
    return warm.with_flows(flows) if flows else warm
