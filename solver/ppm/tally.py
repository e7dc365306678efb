"""Cost, loads and the duality gap, brought up to date for what was touched."""

import numpy as np

from ppmstream.kernels import Records, inline, kernel
from ppmstream.solver.compute import EPSILON, TIE, wide
from ppmstream.solver.ppm.state import (
    HUB,
    LINK,
    SHORT,
    SURPLUS,
    State,
    add_load,
    charge_of,
    current,
    current_span,
    least_level,
    pay,
    place_on_stairs,
    rounding_of,
    touch_node,
)
from ppmstream.solver.problem import (
    Data,
    Reach,
    lack_of,
    load_error,
    reach_size,
    reached,
    rise_of,
    unmet_error,
)
from ppmstream.solver.result import weight_of


@inline
def _slack(data: Data, nodes: Records, arcs: Records, least: float, charge: float) -> float:
    """At most how much one connection could save at these prices. Zero at an optimum."""
    level = charge
    level_price = slack = 0.0
    for arc in arcs:
        price = nodes[arc.node].price
        if arc.flow < arc.limit and arc.cost + price < level:
            level, level_price = arc.cost + price, abs(price)
    level = max(level, least)
    for arc in arcs:
        priced = arc.cost + nodes[arc.node].price
        tie = TIE * (abs(level) + max(level_price, abs(nodes[arc.node].price)))
        if priced < least - tie:
            slack -= priced * max(min(arc.limit, data.capacity[arc.node]) - arc.flow, 0.0)
        if priced > level + tie:
            slack += (priced - level) * arc.flow
    return slack


@inline
def _make_up(state: State, arcs: Records, missing: float) -> None:
    """A tiny demand loses its digits when a larger surplus comes and goes. Put them back."""
    best, least = -1, np.inf
    for k in range(arcs.size):
        arc, node = arcs[k], state.nodes[arcs[k].node]
        fits = 0 <= arc.flow + missing <= arc.limit and arc.kind >= LINK and node.touched
        if fits and (arc.cost + node.price) * np.sign(missing) < least:
            best, least = k, (arc.cost + node.price) * np.sign(missing)
    if best >= 0:
        arcs[best].flow += missing
        state.load[arcs[best].node] += missing


@inline
def _drop_crumbs(state: State, arcs: Records, error: float) -> float:
    """Flow or room that is only rounding would hold prices up, and open cuts. Returns its sum."""
    dropped = 0.0
    for arc in arcs:
        if not 0 < arc.flow < arc.limit or arc.kind == HUB:
            continue
        bound = 0.0 if 2 * arc.flow < arc.limit else arc.limit
        crumb = abs(arc.flow - bound)
        if crumb >= error:
            continue
        if arc.kind >= LINK:
            if 2 * crumb > load_error(rounding_of(state.totals[0]), state.load[arc.node]):
                continue  # its provider would notice
            add_load(state, arc.node, bound - arc.flow)
        dropped += crumb
        arc.flow = bound
    for k in range(arcs.size if dropped else 0):
        touch_node(state, arcs[k].node)
    return dropped


@inline
def _tally_row(data: Data, state: State, row: Records, is_fresh: bool) -> float:
    """Returns the crumbs that it has dropped."""
    totals, arcs = state.totals[0], state.arcs[row.begin : row.end]
    demand = data.demand[row.connection]
    error = unmet_error(rounding_of(totals), demand)
    may_have_crumbs = totals.grain == np.inf or totals.switching_cost > 0  # from earlier fractions
    crumbs = _drop_crumbs(state, arcs, error) if may_have_crumbs else 0.0
    cost = unmet = given = surplus = 0.0
    for arc in arcs:
        given += arc.flow if arc.kind != HUB else 0.0
        surplus -= arc.flow if arc.kind == SURPLUS else 0.0
    if abs(demand - given) > error and surplus < demand:
        _make_up(state, arcs, demand - given)
    for arc in arcs:
        cost += arc.paid * arc.flow if arc.kind >= LINK else 0.0
        unmet += arc.flow if arc.kind == SHORT and arc.flow > error else 0.0
    levels = least_level(totals), charge_of(state, row.connection)
    slack = 0.0 if is_fresh else _slack(data, state.nodes, arcs, *levels)
    pay(state, row.connection, cost)
    totals.short += int(unmet > 0) - int(row.unmet > 0)
    shortfall = unmet * weight_of(state.weights, row.connection)
    totals.slack += slack - row.slack
    totals.shortfall += shortfall - row.shortfall
    row.slack, row.unmet, row.shortfall = slack, unmet, shortfall
    return crumbs


@inline
def _recount(data: Data, reach: Reach, state: State, i: int) -> None:
    """Add a load up afresh, when the running sum may have drifted or lost its digits."""
    load = 0.0
    for rank in range(reach_size(data, reach, i)):
        j = reached(data, reach, i, rank)
        begin, end = current_span(state, j)
        for place in range(begin, end):
            provider, amount = current(state, j, place)
            load += amount if provider == i else 0.0
    state.load[i] = load
    state.nodes[i].churn = 0.0


@kernel
def tally(data: Data, reach: Reach, state: State, is_fresh: bool) -> tuple[float, float, int]:
    """Returns the imbalance, the slack, and the entries that the touched rows take to write down.

    Cost minus slack is the Lagrangian bound at the current prices. Connections outside the
    shortlist add no slack, since every price lies within its band; nor do any while the flow
    `is_fresh`: Algorithm A has just chosen it, and the prices have not moved since.
    """
    totals = state.totals[0]
    entries = 0
    imbalance = 0.0  # with the crumbs, so that the prices are looked at again
    for index in state.touched_rows[: totals.touched_rows]:
        row = state.rows[index]
        if row.connection >= 0:
            imbalance += _tally_row(data, state, row, is_fresh)
            entries += row.end - row.begin + 1
    slack = max(totals.slack, 0.0)
    for i in state.touched_nodes[: totals.touched_nodes]:
        node = state.nodes[i]
        if i >= data.capacity.size:
            continue
        if EPSILON * node.churn > load_error(rounding_of(totals), state.load[i]):
            _recount(data, reach, state, i)
        load, charge = state.load[i], totals.shortage_price
        _, least, most, _ = place_on_stairs(state, wide(i), data.capacity[i])
        excess = load - most if load > most else min(load - least, 0.0)
        if abs(excess) > load_error(rounding_of(totals), load):
            imbalance += abs(excess)
            slack -= rise_of(state.steps, wide(i), load, -excess, charge, node.price)
        if state.steps.size:
            state.charges[i, 0] = rise_of(state.steps, wide(i), 0.0, load, 0.0, 0.0)
            state.charges[i, 1] = lack_of(state.steps, wide(i), load, rounding_of(totals))
        node.stuck = 0
    totals.load_cost = totals.underload = 0.0
    for i in range(data.capacity.size if state.steps.size else 0):
        totals.load_cost += state.charges[i, 0]
        totals.underload += state.charges[i, 1]
    return imbalance, slack, entries
