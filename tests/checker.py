"""Checks every claim that an allocation makes. It shares no code with the solver.

conftest.py runs it on every solve in the tests.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog, minimize_scalar
from scipy.sparse.csgraph import breadth_first_order

CLOSE = 1e-9
_known_unmet = {}  # of the last network, since a stream of costs leaves it alone


class Links:
    """A problem and a flow as flat arrays, without the links that are down or barred by a pin."""

    def __init__(self, problem, flow):
        pins = np.full(problem.demand.size, -1)
        for connection, provider in problem.pin.items():
            names = (*problem.providers, provider)
            pins[problem.connections.index(connection)] = names.index(provider)
        pins = pins[problem.connection]
        self.up = ((problem.cost < np.inf) & ((pins < 0) | (pins == problem.provider))).ravel()
        self.capacity = np.where(problem.drained, 0, problem.capacity)
        self.demand = problem.demand
        self.i, self.j = self.flat(problem.provider), self.flat(problem.connection)
        self.cost, self.limit, self.flow = map(self.flat, (problem.cost, problem.limit, flow))
        self.congestion, self.discount = map(self.flat, (problem.congestion, problem.discount))
        self.load = np.bincount(self.i, self.flow, self.capacity.size)
        self.served = np.bincount(self.j, self.flow, self.demand.size)
        self.kept, self.bonus = np.zeros(self.flow.size), 0.0

    def flat(self, values):
        return np.zeros(self.up.sum()) if values is None else values.ravel()[self.up]

    def by_connection(self, amounts):
        return np.bincount(self.j, amounts, self.demand.size)


def by_name(allocation):
    providers, connections = allocation.providers, allocation.connections
    flows = zip(*(column.tolist() for column in allocation.nonzero()), strict=True)
    return {(providers[i], connections[j]): amount for i, j, amount in flows}


def check_claims(problem, allocation, tolerance=1e-9, switching_cost=0.0, before=None, **options):
    """`before` is the previous flow by name and the previous demand by name, if they are known."""
    if options.get("balance") or problem.tiers or problem.resources or problem.min_load.any():
        return  # tests/solver/checker has the claims for these
    links, is_whole = Links(problem, allocation.flow), options.get("single_source", False)
    is_exact = is_whole or options.get("exact_demand", False)
    _check_flow(problem, allocation, links)
    _check_sums(problem, allocation, links)
    if is_exact:
        assert (links.served - links.demand <= _slop(links)[1]).all()
    if is_whole:
        assert ((links.flow == 0) | (links.flow == links.demand[links.j])).all()
        assert not allocation.overload.any()
    _check_status(allocation, links, tolerance, is_whole)
    if before is not None:
        _check_moves(problem, allocation, links, switching_cost, *before)
    # The tests of the rules hold the other bounds against a MIP.
    is_plain = not is_exact and not (problem.priority.any() and allocation.unmet.any())
    is_convex = problem.function is None and not links.discount.any()
    if is_plain and is_convex and (before or not switching_cost):
        _check_bound(allocation, links)


def _check_flow(problem, allocation, links):
    flow = allocation.flow
    assert flow.shape == problem.cost.shape
    assert (allocation.providers, allocation.connections) == (
        problem.providers,
        problem.connections,
    )
    assert ((flow >= 0) & (flow <= problem.limit)).all()
    assert not flow.ravel()[~links.up].any()
    provider, connection, amount = allocation.nonzero()
    assert (np.diff(connection) >= 0).all()
    used = np.flatnonzero(links.flow)
    ours, theirs = np.lexsort((links.i[used], links.j[used])), np.lexsort((provider, connection))
    for own, listed in zip(
        (links.i, links.j, links.flow), (provider, connection, amount), strict=True
    ):
        np.testing.assert_array_equal(own[used][ours], listed[theirs])


def _slop(links):
    """Per provider and per connection.

    Whole numbers that float64 adds exactly get under one unit.
    """
    amounts = np.concatenate([links.capacity, links.demand, links.limit])
    most = 0.5 if (amounts == np.floor(amounts)).all() and links.demand.sum() <= 2**53 else np.inf
    served = np.maximum(links.demand, links.served)
    return np.minimum(CLOSE * links.load, most), np.minimum(1.01 * CLOSE * served, most)


def _check_sums(problem, allocation, links):
    load_slop, demand_slop = _slop(links)
    assert (np.abs(allocation.load - links.load) <= load_slop).all()
    assert (np.abs(allocation.overload - (links.load - links.capacity).clip(0)) <= load_slop).all()
    assert (np.abs(allocation.unmet - (links.demand - links.served).clip(0)) <= demand_slop).all()
    flow = links.flow
    terms = flow * (links.cost + links.congestion * flow + links.discount / np.sqrt(1 + flow))
    custom = problem.function.value(allocation.flow) if problem.function else 0.0
    size = np.abs(links.cost * flow).sum() + np.abs(terms).sum() + abs(custom)
    assert abs(allocation.objective - terms.sum() - custom) <= 1e-11 * size


def _check_status(allocation, links, tolerance, is_whole):
    total = allocation.objective + allocation.switching_cost
    gap = (total - allocation.lower_bound) / max(1, abs(allocation.objective))
    assert gap == allocation.gap or abs(gap - allocation.gap) <= 1e-14 * max(
        1, abs(gap), allocation.switching_cost
    )
    assert (allocation.prices >= 0).all()
    is_feasible = not allocation.unmet.any() and not allocation.overload.any()
    assert is_feasible == (allocation.status in ("optimal", "feasible"))
    if is_feasible:
        assert allocation.gap >= -CLOSE
        assert (allocation.status == "optimal") == (allocation.gap <= tolerance)
    if allocation.status == "short" and not is_whole:
        assert abs(allocation.gap) <= max(tolerance, CLOSE)
        assert not allocation.overload.any()
        assert not _can_serve_more(links, allocation.unmet)
    assert (
        (allocation.status == "short")
        == bool(allocation.bottleneck)
        == bool(allocation.shortage_price)
    )


def _can_serve_more(links, unmet):
    """Whether a path with room leads from an unserved connection to spare capacity or a surplus."""
    m, n = links.capacity.size, links.demand.size
    load_slop, demand_slop = _slop(links)
    has_room = links.limit - links.flow > 1e-12 * links.flow
    is_used, unserved = links.flow > demand_slop[links.j] / 1000, np.flatnonzero(unmet)
    tails = np.concatenate([m + links.j[has_room], links.i[is_used], np.full(unserved.size, m + n)])
    heads = np.concatenate([links.i[has_room], m + links.j[is_used], m + unserved])
    graph = sparse.csr_array((np.ones(tails.size), (tails, heads)), (m + n + 1, m + n + 1))
    reached = breadth_first_order(graph, m + n, return_predecessors=False)[1:]
    spare = np.append(
        links.capacity - links.load - load_slop, links.served - links.demand - demand_slop
    )
    return (spare[reached] > 0).any()


def _check_moves(problem, allocation, links, price, flows, demands):
    now, present = by_name(allocation), dict(zip(problem.connections, problem.demand, strict=True))
    has_fallen = {name: demand < demands.get(name, 0) for name, demand in present.items()}
    moved, changed = 0.0, set()
    for pair in now.keys() | flows.keys():
        if pair[1] in present and (fall := flows.get(pair, 0) - now.get(pair, 0)):
            moved += max(-fall if has_fallen[pair[1]] else fall, 0)
            changed.add(pair[1])
    assert abs(allocation.moved - moved) <= 1e-12 * moved
    assert allocation.switching_cost == price * allocation.moved
    assignments = {name: {} for name in changed}
    for (provider, connection), amount in now.items():
        assignments.get(connection, {})[provider] = amount
    assert allocation.changes() == assignments
    for name in sorted(changed)[:3]:
        assert allocation.assignment(name) == assignments[name]
    if price:
        pairs = [
            (problem.providers[i], problem.connections[j])
            for i, j in zip(links.i, links.j, strict=True)
        ]
        links.kept = np.minimum([flows.get(pair, 0.0) for pair in pairs], links.limit)
        links.cost = links.cost + price * np.array([has_fallen[pair[1]] for pair in pairs], float)
        links.bonus = price


def _least_unmet(links):
    key = b"".join(
        part.tobytes() for part in (links.i, links.j, links.limit, links.capacity, links.demand)
    )
    if key not in _known_unmet:
        m, n, size = links.capacity.size, links.demand.size, links.i.size
        ends = np.append(links.i, m + links.j), np.tile(np.arange(size), 2)
        rows = sparse.csr_array((np.ones(2 * size), ends), (m + n, size))
        sides = np.append(links.capacity.clip(max=links.demand.sum()), links.demand)
        bounds = np.column_stack([np.zeros(size), links.limit])
        served = -linprog(-np.ones(size), rows, sides, bounds=bounds).fun if size else 0
        _known_unmet.clear()
        _known_unmet[key] = max(links.demand.sum() * (1 - CLOSE) - served, 0)
    return _known_unmet[key]


def _best_response(links, slopes):
    """Each link's own best amount and least cost, at a slope on top of its cost."""
    # No optimum needs more of a link than this.
    most = np.minimum(links.limit, links.capacity[links.i])
    most = np.where(
        links.cost < 0, most, np.minimum(most, np.maximum(links.demand[links.j], links.kept))
    )
    kept, amount, value = np.minimum(links.kept, most), 0.0, 0.0
    for slope, size in (
        (slopes - links.bonus, kept),
        (slopes + 2 * links.congestion * kept, most - kept),
    ):
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            part = np.where(
                slope < 0, np.minimum(np.abs(slope) / (2 * links.congestion), size), 0.0
            )
        amount, value = amount + part, value + part * (slope + links.congestion * part)
    return amount, value


def _check_bound(allocation, links):
    """The bound must follow from the prices, for the allocations that serve the most."""
    prices, flow, unmet = allocation.prices, links.flow, allocation.unmet.sum()
    if allocation.status == "approximate":
        unmet = _least_unmet(links)
    priced = links.cost + prices[links.i]
    rent = prices @ np.where(prices > 0, links.capacity, 0)
    # `links.cost` and the bonus give the cost with switching up to a constant, found at this flow.
    own = (
        flow @ (links.cost + links.congestion * flow)
        - links.bonus * np.minimum(flow, links.kept).sum()
    )
    claim = allocation.lower_bound - (allocation.objective + allocation.switching_cost - own)
    size = np.abs(links.cost * flow).sum() + abs(own) + links.bonus * flow.sum()

    def shortfall(levels, charge=None):
        levels = levels if charge is None else np.minimum(levels, charge)
        bound = (
            levels @ links.demand + _best_response(links, priced - levels[links.j])[1].sum() - rent
        )
        bound -= (levels.max(initial=0) if charge is None else charge) * unmet
        return claim - bound - CLOSE * size - 1e-12 * (rent + levels @ links.demand)

    levels = np.where(allocation.unmet > 0, allocation.shortage_price, 0.0)
    marginal = priced + 2 * links.congestion * flow - links.bonus * (flow <= links.kept)
    is_used = flow > 1e-12 * links.demand[links.j]
    np.maximum.at(levels, links.j[is_used], marginal[is_used])
    if claim == -np.inf or shortfall(levels) <= 0:
        return
    levels = _best_levels(links, priced)
    if shortfall(levels) > 0:
        top = np.log(levels.max(initial=0) + 1e-300)
        charges = np.linspace(top - 90, top, 61)
        best = charges[np.argmin([shortfall(levels, np.exp(x)) for x in charges])]
        found = minimize_scalar(
            lambda x: shortfall(levels, np.exp(x)),
            bounds=(best - 1.5, best + 1.5),
            options={"xatol": 1e-12},
        )
        assert min(found.fun - 1e-7 * size, shortfall(levels, allocation.shortage_price)) <= 0


def _best_levels(links, priced):
    """By bisection on the bits of a float, which order as positive floats do."""
    top = priced + 2 * links.congestion * links.demand[links.j] * 2
    low = np.zeros(links.demand.size, np.int64)
    high = np.full(low.size, 2 * np.abs(top).max(initial=0) + 1e-300).view(np.int64)
    for _ in range(63):
        middle = low + (high - low) // 2
        amount, _ = _best_response(links, priced - middle.view(np.float64)[links.j])
        is_low = links.by_connection(amount) < links.demand
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return low.view(np.float64)
