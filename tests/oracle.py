"""HiGHS as an independent solver, and checks of an allocation that trust nothing in it."""

import clarabel
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

FORBIDDEN = 1e20


def incidence(problem):
    links = np.arange(problem.cost.size)
    ones = np.ones(links.size)
    m, n = problem.capacity.size, problem.demand.size
    return (
        sparse.csr_array((ones, (problem.provider.ravel(), links)), (m, links.size)),
        sparse.csr_array((ones, (problem.connection.ravel(), links)), (n, links.size)),
    )


def amount_unit(problem):
    finite = problem.capacity[np.isfinite(problem.capacity)]
    return problem.demand.max(initial=0) or finite.max(initial=0) or 1.0


def optimum(problem):
    """(unmet, cost): the most served, then the least on forbidden links, then the least cost.

    The data is scaled to about one first, since HiGHS has absolute tolerances.
    """
    cost, n = problem.cost.ravel(), problem.demand.size
    up = cost < np.inf
    forbidden = up & (cost > FORBIDDEN)
    ordinary = np.where(up & ~forbidden, cost, 0.0)
    cost_unit, unit = np.abs(ordinary).max(initial=0) or 1.0, amount_unit(problem)
    by_provider, by_connection = incidence(problem)
    capped = np.isfinite(problem.capacity)
    rows = [
        sparse.hstack([by_provider[capped], sparse.csr_array((capped.sum(), n))]),
        sparse.hstack([-by_connection, -sparse.eye_array(n)]),
    ]
    sides = [problem.capacity[capped] / unit, -problem.demand / unit]
    upper = np.append(np.where(up, problem.limit.ravel() / unit, 0), np.full(n, np.inf))
    goals = [np.append(np.zeros(cost.size), np.ones(n)), np.append(forbidden, np.zeros(n))]
    values = []
    for goal in [*goals, np.append(ordinary / cost_unit, np.zeros(n))]:
        if not goal.any():
            values.append(0.0)
            continue
        result = linprog(
            goal,
            A_ub=sparse.vstack(rows),
            b_ub=np.concatenate(sides),
            bounds=np.column_stack([np.zeros(upper.size), upper]),
            options={"dual_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-9},
        )
        assert result.status == 0, result.message
        values.append(result.fun)
        rows.append(sparse.csr_array(goal[None].astype(float)))
        sides.append([result.fun + 1e-12])
    unmet, on_forbidden = (value * unit if value > 1e-9 else 0.0 for value in values[:2])
    return unmet, on_forbidden, values[2] * unit * cost_unit


def assert_within_bounds(problem, allocation):
    flow, unit = allocation.flow.ravel(), amount_unit(problem)
    by_provider, by_connection = incidence(problem)
    close = {"rel": 1e-9, "abs": 1e-9 * unit}
    assert allocation.flow.shape == problem.cost.shape
    assert (flow >= 0).all()
    assert (flow <= problem.limit.ravel()).all()
    assert not flow[problem.cost.ravel() == np.inf].any()
    assert allocation.load == pytest.approx(by_provider @ flow, **close)
    assert allocation.overload == pytest.approx(
        np.maximum(by_provider @ flow - problem.capacity, 0), **close
    )
    assert allocation.unmet == pytest.approx(
        np.maximum(problem.demand - by_connection @ flow, 0), **close
    )


def bound_from_prices(problem, allocation):
    """The Lagrangian bound at the allocation's prices, by a plain Algorithm A."""
    provider, connection = problem.provider.ravel(), problem.connection.ravel()
    priced = problem.cost.ravel() + allocation.prices[provider]
    priced[np.abs(priced) < 1e-12 * allocation.prices[provider]] = 0
    charge = allocation.shortage_price or np.inf
    total = -allocation.prices @ np.where(allocation.prices > 0, problem.capacity, 0)
    for j, demand in enumerate(problem.demand):
        need = demand
        for link in sorted(
            np.flatnonzero((connection == j) & (priced < charge)), key=priced.__getitem__
        ):
            limit = problem.limit.ravel()[link]
            amount = limit if priced[link] < 0 else min(limit, need if need > 1e-12 * demand else 0)
            total, need = total + priced[link] * amount, need - amount
        total += allocation.shortage_price * max(need, 0)
    return total - allocation.shortage_price * allocation.unmet.sum()


def assert_optimal(problem, allocation):
    unmet, on_forbidden, ordinary_cost = optimum(problem)
    assert_within_bounds(problem, allocation)
    flow, cost, unit = allocation.flow.ravel(), problem.cost.ravel(), amount_unit(problem)
    ordinary = cost < FORBIDDEN
    slop = 1e-7 * unit * np.abs(cost[ordinary]).max(initial=0)
    assert allocation.status == ("short" if unmet else "optimal")
    assert not allocation.overload.any()
    assert allocation.unmet.sum() == pytest.approx(unmet, rel=1e-7, abs=1e-8 * unit)
    assert flow[~ordinary].sum() == pytest.approx(on_forbidden, rel=1e-7, abs=0)
    assert cost[ordinary] @ flow[ordinary] == pytest.approx(ordinary_cost, rel=1e-7, abs=slop)
    assert allocation.objective == pytest.approx(
        cost[flow > 0] @ flow[flow > 0], rel=1e-9, abs=slop / 100
    )
    assert allocation.lower_bound <= allocation.objective
    slop += 1e-11 * unit * allocation.shortage_price
    assert allocation.lower_bound == pytest.approx(allocation.objective, rel=1e-9, abs=slop / 100)
    assert (allocation.prices >= 0).all()
    if not on_forbidden:
        assert bound_from_prices(problem, allocation) == pytest.approx(
            ordinary_cost, rel=1e-7, abs=slop
        )


def _programme(problem, unmet, flows, demands, price):
    """Rows, their upper sides, upper bounds, costs and a constant.

    The variables are the flows, the amounts moved, and the unmet demands.
    """
    by_provider, by_connection = incidence(problem)
    size, n = problem.cost.size, problem.demand.size
    ends = problem.provider.ravel(), problem.connection.ravel()
    pairs = [(problem.providers[i], problem.connections[j]) for i, j in zip(*ends, strict=True)]
    present = zip(problem.connections, problem.demand.tolist(), strict=True)
    has_fallen = {name: demand < demands.get(name, 0) for name, demand in present}
    lost = [pair for pair in flows.keys() - set(pairs) if has_fallen.get(pair[1]) is False]
    sign = np.array([1.0 if has_fallen[j] else -1.0 for _, j in pairs])
    rows = sparse.block_array(
        [
            [by_provider, None, None],
            [-by_connection, None, -sparse.eye_array(n)],
            [sparse.diags_array(sign), -sparse.eye_array(size), None],
            [None, None, sparse.csr_array(np.ones((1, n)))],
        ]
    )
    previous, up = np.array([flows.get(pair, 0) for pair in pairs]), problem.cost.ravel() < np.inf
    sides = np.concatenate([problem.capacity, -problem.demand, sign * previous, [unmet + 1e-10]])
    upper = np.append(np.where(up, problem.limit.ravel(), 0), np.full(size + n, np.inf))
    cost = np.concatenate(
        [np.where(up, problem.cost.ravel(), 0), np.full(size, price), np.zeros(n)]
    )
    return rows, sides, upper, cost, price * sum(flows[pair] for pair in lost)


def switching_optimum(problem, flows, demands, price):
    """The least cost with switching among the allocations that serve most."""
    rows, sides, upper, cost, constant = _programme(
        problem, optimum(problem)[0], flows, demands, price
    )
    bounds = np.column_stack([0 * cost, upper])
    return constant + (linprog(cost, rows, sides, bounds=bounds).fun if cost.size else 0)


def convex_optimum(problem, congestion, unmet=0.0, switching=({}, {}, 0.0)):
    """The same with congestion, by Clarabel."""
    rows, sides, upper, cost, constant = _programme(problem, unmet, *switching)
    if not problem.cost.size:
        return constant
    rows = sparse.vstack([rows, -sparse.eye_array(cost.size), sparse.eye_array(cost.size)], "csc")
    sides = np.concatenate([sides, 0 * cost, np.minimum(upper, 1e3)])
    curvature = np.zeros(cost.size)
    curvature[: problem.cost.size] = 2 * np.broadcast_to(congestion, problem.cost.shape).ravel()
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cones, hessian = [clarabel.NonnegativeConeT(sides.size)], sparse.diags(curvature, format="csc")
    return (
        constant
        + clarabel.DefaultSolver(hessian, cost, rows, sides, cones, settings).solve().obj_val
    )
