"""Loads, cost and the duality gap of the current flow, added up afresh."""

import numpy as np

from ppmstream.solver.compute import Records, inline, steady
from ppmstream.solver.ppm.state import State
from ppmstream.solver.problem import Data
from ppmstream.solver.result import UNMET, Flow


@inline
def _slack(data: Data, nodes: Records, arcs: Records, shortage_price: float) -> float:
    """At most how much one connection could save at these prices. Zero at an optimum."""
    threshold, slack = shortage_price, 0.0
    for arc in arcs:
        priced = arc.cost + nodes[arc.node].price
        threshold = min(threshold, priced if arc.flow < arc.limit else np.inf)
        if priced < 0:
            slack -= priced * max(min(arc.limit, data.capacity[arc.node]) - arc.flow, 0.0)
    threshold = max(threshold, 0.0)
    for arc in arcs:
        slack += max(arc.cost + nodes[arc.node].price - threshold, 0.0) * arc.flow
    return slack


@steady
def tally(
    data: Data, state: State, flow: Flow, is_fresh: bool
) -> tuple[float, float, float, float]:
    """Refresh the loads. Returns the cost, the slack, the unmet demand and the imbalance.

    Cost minus slack is the Lagrangian bound at the current prices. Connections outside the
    shortlist add no slack, since every price lies within its band; nor do any while the flow
    `is_fresh`: Algorithm A has just chosen it, and the prices have not moved since.
    """
    totals, nodes, m = state.totals[0], state.nodes, data.capacity.size
    for node in nodes[:m]:
        node.load = node.settled_load
    cost, slack, unmet, imbalance = 0.0, 0.0, 0.0, 0.0
    for row in flow.rows[: totals.rows]:
        arcs = flow.arcs[row.begin : row.end]
        if not is_fresh:
            slack += _slack(data, nodes, arcs, totals.shortage_price)
        for arc in arcs:
            if arc.link >= 0:
                nodes[arc.node].load += arc.flow
                cost += arc.cost * arc.flow
            elif arc.link == UNMET:
                unmet += arc.flow
    for i in range(m):
        node = nodes[i]
        node.capacity, node.stuck = data.capacity[i], 0
        node.tolerance = totals.rounding * node.load
        excess = node.load - node.capacity
        if node.price > 0:
            slack -= node.price * excess
        if excess > node.tolerance or (node.price > 0 and -excess > node.tolerance):
            imbalance += abs(excess)
    return totals.settled_cost + cost, slack, unmet, imbalance
