"""Turning any flow into one within capacity, for a solve that ran out of time."""

import numpy as np

from ppmstream.solver.compute import Floats
from ppmstream.solver.problem import Data, add_up, beyond_rounding, rounding
from ppmstream.solver.result import Flow, MethodResult, flows, top_up, trim


def repaired(data: Data, flow: Flow, prices: Floats, lower_bound: float) -> MethodResult:
    """Drop what breaks a limit or a capacity, and greedily serve what that leaves unmet."""
    m, n = data.capacity.size, data.demand.size
    link, provider, connection, amount = flows.entries_of(data, flow)
    amount = np.where(data.cost[link] < np.inf, np.minimum(amount, data.limit[link]), 0.0)
    load = add_up(provider, amount, m)
    unmet = beyond_rounding(data, data.demand - add_up(connection, amount, n))
    spare = data.capacity - load
    spare[np.abs(spare) <= rounding(data) * load] = 0.0
    if unmet is not None or (spare < 0).any():
        amounts = np.zeros(data.cost.size)
        amounts[link] = amount
        trim(data, amounts, spare)
        top_up(data, data.cost, amounts, spare)
        link, provider, connection, amount = flows.entries_of(
            data, flows.from_amounts(data, amounts)
        )
        load = add_up(provider, amount, m)
        unmet = beyond_rounding(data, data.demand - add_up(connection, amount, n))
    link, amount = link[amount > 0], amount[amount > 0]
    objective = float((data.cost[link] * amount).sum())
    return MethodResult(
        flows.from_links(data, link, amount), objective, lower_bound, prices, load, unmet
    )


def merit(solution: MethodResult) -> tuple[float, float]:
    """Lower is better: serve the most first, then at least cost."""
    return 0.0 if solution.unmet is None else float(solution.unmet.sum()), solution.objective
