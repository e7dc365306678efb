"""Peers that place each connection whole. Each gets a start, and returns the cost that it reaches.

Each import is local, since the peers' libraries clash in one process.
"""

import math
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from benchmarks.workloads import Instance
from ppmstream.kernels import CORES
from ppmstream.solver.compute import Ints

Peer = Callable[[Instance, float], float]

_COST_UNITS = 1e4  # CP-SAT takes whole numbers
_HIGHS = 2  # among Rebalancer's solvers. Its name is refused


def greedy(instance: Instance) -> Ints | None:
    """Each connection's link: the largest demand first, to its cheapest provider with room."""
    room, chosen = instance.capacity.copy(), np.empty(instance.demand.size, np.int64)
    order = np.lexsort((instance.cost, instance.connection))
    links = np.split(order, np.cumsum(np.bincount(instance.connection))[:-1])
    for j in np.argsort(-instance.demand, kind="stable").tolist():
        own = links[j]
        fits = own[
            (room[instance.provider[own]] >= instance.demand[j]) & (instance.cost[own] < np.inf)
        ]
        if not fits.size:
            return None
        chosen[j] = fits[0]
        room[instance.provider[fits[0]]] -= instance.demand[j]
    return chosen


def cost_of(instance: Instance, links: Ints | None) -> float:
    """Infinite unless the links give each connection one provider, within the capacities."""
    if links is None or not np.array_equal(
        np.sort(instance.connection[links]), np.arange(instance.demand.size)
    ):
        return math.inf
    demand = instance.demand[instance.connection[links]]
    load = np.bincount(instance.provider[links], demand, instance.capacity.size)
    return float(instance.cost[links] @ demand) if (load <= instance.capacity).all() else math.inf


def highs(instance: Instance, seconds: float) -> float:
    import highspy

    up, model = np.flatnonzero(instance.cost < np.inf), highspy.Highs()
    m, n, size = instance.capacity.size, instance.demand.size, up.size
    demand, columns = instance.demand[instance.connection[up]], np.arange(size, dtype=np.int32)
    model.silent()
    lower, upper = np.append(np.zeros(m), np.ones(n)), np.append(instance.capacity, np.ones(n))
    model.addRows(m + n, lower, upper, 0, [], [], [])
    rows = np.column_stack([instance.provider[up], m + instance.connection[up]]).ravel()
    entries = np.column_stack([demand, np.ones(size)]).ravel()
    bounds = np.zeros(size), np.ones(size)
    model.addCols(size, instance.cost[up] * demand, *bounds, rows.size, 2 * columns, rows, entries)
    model.changeColsIntegrality(
        size, columns, np.full(size, highspy.HighsVarType.kInteger.value, np.uint8)
    )
    if (start := greedy(instance)) is not None:
        model.setSolution(size, columns, np.isin(up, start).astype(np.float64))
    model.setOptionValue("time_limit", seconds)
    model.setOptionValue("mip_rel_gap", 0.0)
    model.run()
    return cost_of(instance, up[np.array(model.getSolution().col_value) > 0.5])


def cp_sat(instance: Instance, seconds: float) -> float:
    from ortools.sat.python import cp_model

    model, (m, n) = cp_model.CpModel(), instance.shape
    chosen = [[model.new_bool_var("") for _ in range(n)] for _ in range(m)]
    for column in zip(*chosen, strict=True):
        model.add_exactly_one(column)
    for row, capacity in zip(chosen, instance.capacity.astype(int).tolist(), strict=True):
        model.add(cp_model.LinearExpr.weighted_sum(row, instance.demand.astype(int)) <= capacity)
    flat, value = [x for row in chosen for x in row], instance.cost * np.tile(instance.demand, m)
    model.minimize(
        cp_model.LinearExpr.weighted_sum(flat, (value * _COST_UNITS).round().astype(int))
    )
    if (start := greedy(instance)) is not None:
        for x, is_used in zip(flat, np.isin(np.arange(m * n), start).tolist(), strict=True):
            model.add_hint(x, is_used)
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = seconds, CORES
    if solver.solve(model) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return math.inf
    return cost_of(instance, np.flatnonzero([solver.value(x) for x in flat]))


def rebalancer(instance: Instance, seconds: float, uses_highs: bool) -> float:
    """By its local search, or else through HiGHS."""
    from rebalancer import ProblemSolver

    (m, n), start = instance.shape, greedy(instance)
    assert start is not None
    value = instance.cost.reshape(m, n) * instance.demand
    solver = ProblemSolver(service_name="benchmark", service_scope="single-source")
    solver.disable_scuba_logging().set_log_level("ERR")
    solver.set_object_name("connection").set_container_name("provider")
    homes = instance.provider[start]
    solver.set_assignment(
        {f"p{i}": [f"c{j}" for j in np.flatnonzero(homes == i)] for i in range(m)}
    )
    solver.add_object_dimension(
        "load", {f"c{j}": d for j, d in enumerate(instance.demand.tolist())}
    )
    solver.add_container_dimension(
        "load", {f"p{i}": c for i, c in enumerate(instance.capacity.tolist())}
    )
    solver.add_constraint(
        {"capacitySpec": {"name": "capacity", "scope": "provider", "dimension": "load"}}
    )
    affinities = [
        {"objectName": f"c{j}", "scopeItemName": f"p{i}", "affinity": float(gain)}
        for (i, j), gain in np.ndenumerate(value.max(axis=0) - value)
    ]
    goal = {"name": "cost", "scope": "provider", "affinities": affinities}
    solver.add_goal({"assignmentAffinitiesSpec": goal})
    moves: list[dict[str, Any]] = [{"singleFastMoveTypeSpec": {}}, {"swapMoveTypeSpec": {}}]
    local = {"solveTime": int(seconds), "moveTypeList": moves}
    exact = {"solveTime": int(seconds), "solverPackage": _HIGHS, "suppressLogs": True}
    solver.add_solver(
        {"optimalSolverSpec": exact} if uses_highs else {"localSearchSolverSpec": local}
    )
    placed = solver.solve()["assignment"]
    return cost_of(instance, np.array([int(placed[f"c{j}"][1:]) * n + j for j in range(n)]))


PEERS: dict[str, Peer] = {"HiGHS": highs, "CP-SAT": cp_sat}
if find_spec("rebalancer"):  # it needs Python 3.12
    PEERS["Rebalancer's search"] = partial(rebalancer, uses_highs=False)
    PEERS["Rebalancer with HiGHS"] = partial(rebalancer, uses_highs=True)
