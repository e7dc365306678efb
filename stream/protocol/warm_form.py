"""A network's last allocation, in a state file or a snapshot: whole, or as the moves since."""

import numpy as np

from ppmstream.solver.problem import InputError, Names, checks, number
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
        "resource_prices": dict(warm.resource_prices),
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
        resource_prices=codec.arrays_by_name(fields.get("resource_prices", {})),
    )
    flows = {name: flow for later in moves for name, flow in later["flows"].items()}
    return warm.with_flows(flows) if flows else warm


def checked(warm: WarmStart) -> WarmStart:
    """Of a sender's own, which kernels must not read unchecked."""
    ends = (
        checks.indices(names.kind, own, names.count)
        for names, own in ((warm.providers, warm.provider), (warm.connections, warm.connection))
    )
    provider, connection = ends
    amount = checks.vector("demand", checks.shaped("amount", warm.amount, provider.shape))
    pairs = (
        checks.shaped("connection", connection, provider.shape) * warm.providers.count + provider
    )
    if checks.first_repeat(pairs):
        raise InputError("a link has two amounts")
    return WarmStart(
        warm.providers,
        warm.connections,
        checks.vector("start", warm.prices),
        number("shortage_price", warm.shortage_price, 0),
        checks.vector("demand", warm.demand),
        provider,
        connection,
        amount,
        number("settled_loss", warm.settled_loss, 0),
        {
            name: checks.vector("start", own[: warm.providers.count])
            for name, own in warm.resource_prices.items()
        },
    )
