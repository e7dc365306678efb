"""The band around each price within which a sweep stays valid."""

from typing import Annotated

import numpy as np

from ppmstream.kernels import Records, inline, kernel
from ppmstream.solver.compute import Floats
from ppmstream.solver.ppm import tuning
from ppmstream.solver.ppm.state import NODE, UNLINKED, State, touch_node
from ppmstream.solver.problem import Data, Steps, last_cost, lowest_price


@inline
def open_band(node: Records, capacity: float, lowest: float, totals: Records) -> None:
    """Centre a band on its price. Each widening within a solve grows it by more than the last."""
    boost = tuning.WIDENING ** min(node.widenings * (node.widenings + 1) / 2, tuning.MOST_DOUBLINGS)
    radius = max(node.radius, tuning.LEAST_RADIUS * abs(node.price)) * boost
    radius = min(max(radius, totals.least_radius), tuning.MOST_RADIUS)
    node.low, node.high = max(node.price - radius, lowest), node.price + radius
    if capacity == 0:
        # Its price must rise until its keenest user leaves, which may be far. Only users mind that.
        node.high = max(node.high, totals.shortage_price)
    node.stuck = 0


@kernel
def renew_bands(nodes: Annotated[Records, NODE], capacity: Floats, steps: Steps) -> None:
    """Before a whole solve: the floors and widenings of the last one no longer hold."""
    for i in range(nodes.size):
        node = nodes[i]
        node.floor = 0.0
        node.widenings = 0
        if i < capacity.size and capacity[i] == np.inf:
            node.price = min(node.price, last_cost(steps, i, np.inf))


@kernel
def open_bands(data: Data, state: State, is_narrow: bool) -> None:
    """Empty the shortlist, ready for a sweep. If it `is_narrow`, the bands have the least width."""
    totals = state.totals[0]
    for v in state.touched_nodes[: totals.touched_nodes]:
        state.nodes[v].touched = 0
    totals.rows = totals.arcs = totals.touched_rows = totals.touched_nodes = 0
    totals.below_floor = totals.short = 0
    totals.objective = totals.churn = totals.slack = totals.shortfall = totals.widened = 0.0
    totals.linked_rows = UNLINKED
    state.load[:] = 0.0
    for i in range(totals.spare):
        node = state.nodes[i]
        lowest = lowest_price(state.steps, i, totals.shortage_price)
        node.price = max(node.price, lowest, lowest if totals.is_exact else node.floor)
        node.churn, node.pinned = 0.0, 0
        capacity = data.capacity[i] if i < data.capacity.size else np.inf
        open_band(node, capacity, lowest, totals)
        if is_narrow:
            node.low = max(node.price - tuning.LEAST_RADIUS * abs(node.price), lowest)
            node.high = node.price + tuning.LEAST_RADIUS * abs(node.price)
    for i in range(data.capacity.size):
        touch_node(state, i)


@kernel
def fit_radii(state: State, prices: Floats, radii: Floats, may_shrink: bool, warm: bool) -> None:
    """Size the bands for the next update by how far this one moved from `prices`.

    A band that is too narrow costs a second sweep, and one too wide a longer shortlist. So radii
    grow at once and shrink slowly, but ever faster while most of them goes unused.
    """
    if not prices.size:
        return
    totals, used, total = state.totals[0], 0.0, 0.0
    for i in range(prices.size):
        used += abs(state.nodes[i].price - prices[i]) / radii[i] / prices.size
    calm = min(totals.calm_updates + 1, tuning.MOST_CALM) if used < tuning.CALM_SHARE else 0
    # The moves of a cold solve say nothing about those of the updates after it.
    totals.calm_updates = calm if warm else tuning.CALM_AFTER_COLD
    decay = tuning.RADIUS_DECAY * tuning.CALM_DECAY ** max(totals.calm_updates - 1, 0)
    for i in range(prices.size):
        node = state.nodes[i]
        wanted = tuning.RADIUS_PER_MOVE * abs(node.price - prices[i])
        least = decay * radii[i] if may_shrink else radii[i]
        node.radius = max(least, min(wanted, tuning.MOST_RADIUS_GROWTH * radii[i]))
        node.widenings = 0
        total += 1 / node.radius
    typical = prices.size / total  # the harmonic mean ignores a few restless providers
    for node in state.nodes[: prices.size]:
        node.radius = max(node.radius, tuning.RADIUS_DECAY * typical)
