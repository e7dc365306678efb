"""The rules as one mixed-integer programme, solved goal by goal with HiGHS."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from tests.oracle import incidence


class Best(NamedTuple):
    unmet: list  # by priority, the highest first
    total: float  # with the switching cost
    forced: float  # the least that can be moved


def unmet_by_priority(problem, unmet):
    return [unmet[problem.priority == level].sum() for level in np.unique(problem.priority)[::-1]]


def best(problem, before=({}, {}), switching_cost=0, max_moved=None, **options):
    """`before` is the previous flow and the previous demands, by name."""
    flows, demands = before
    is_whole, size, n = options.get("single_source"), problem.cost.size, problem.demand.size
    ends = problem.provider.ravel(), problem.connection.ravel()
    pairs = [(problem.providers[i], problem.connections[j]) for i, j in zip(*ends, strict=True)]
    pins, demand = problem.pin, problem.demand[ends[1]]
    is_up = (problem.cost.ravel() < np.inf) & np.array(
        [pins.get(j, i) == i for i, j in pairs], bool
    )
    unit = np.where(demand > 0, demand, 1.0) if is_whole else np.ones(size)
    most = np.where(is_up, problem.limit.ravel(), 0) / unit
    present = zip(problem.connections, problem.demand, strict=True)
    has_fallen = {name: bool(amount < demands.get(name, 0)) for name, amount in present}
    sign = np.array([1.0 if has_fallen[j] else -1.0 for _, j in pairs])
    lost = sum(
        flows[pair] for pair in flows.keys() - set(pairs) if has_fallen.get(pair[1]) is False
    )
    by_provider, by_connection = (rows @ sparse.diags_array(unit) for rows in incidence(problem))
    is_exact = is_whole or options.get("exact_demand")
    # The variables: flows in units, amounts moved, and unmet demands.
    rows = sparse.block_array(
        [
            [by_provider, None, None],
            [by_connection, None, sparse.eye_array(n)],
            [sparse.diags_array(sign * unit), -sparse.eye_array(size), None],
        ]
    )
    previous = np.array([flows.get(pair, 0) for pair in pairs])
    lower = np.concatenate([0 * problem.capacity, problem.demand, np.full(size, -np.inf)])
    served = problem.demand if is_exact else np.full(n, np.inf)
    upper = np.concatenate([problem.capacity, served, sign * previous])
    constraints = [optimize.LinearConstraint(rows, lower, upper)]
    bounds = 0, np.append(np.floor(most) if is_whole else most, np.full(size + n, np.inf))
    integrality = np.append(np.full(size, int(bool(is_whole))), np.zeros(size + n))

    def least(goal, slack=0.0):
        if not goal.size:
            return 0.0
        settings = {"mip_rel_gap": 0, "presolve": False}
        found = optimize.milp(
            goal, constraints=constraints, integrality=integrality, bounds=bounds, options=settings
        )
        assert found.status == 0, found.message
        margin = 1e-5 if is_whole else 1e-9
        constraints.append(optimize.LinearConstraint(goal, -np.inf, found.fun + slack + margin))
        return found.fun

    nothing = np.zeros(size)
    levels = np.unique(problem.priority)[::-1]
    unmet = [least(np.concatenate([nothing, nothing, problem.priority == k])) for k in levels]
    moves = np.concatenate([nothing, nothing + 1, np.zeros(n)])
    forced = 0.0 if max_moved is None else least(moves, max_moved) + lost
    cost = np.concatenate([np.where(is_up, problem.cost.ravel(), 0) * unit, nothing, np.zeros(n)])
    return Best(unmet, least(cost + switching_cost * moves) + switching_cost * lost, forced)
