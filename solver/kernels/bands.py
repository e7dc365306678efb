"""The band around each price within which a sweep stays valid."""

from solver.kernels.arrays import Data, Floats, State
from solver.kernels.jit import steady


@steady
def open_bands(data: Data, state: State) -> None:
    """Centre each band on its price and empty the shortlist, ready for a sweep."""
    for node in state.nodes[: data.capacity.size]:
        node.price = max(node.price, node.floor)
        node.low, node.high = max(node.price - node.radius, 0.0), node.price + node.radius
        node.settled_load, node.pinned = 0.0, 0
    totals = state.totals[0]
    totals.rows = totals.arcs = totals.linked_rows = totals.below_floor = 0
    totals.settled_cost = 0.0


@steady
def fit_radii(state: State, prices: Floats, radii: Floats, may_shrink: bool) -> None:
    """Size the bands for the next update by how far this one moved from `prices`.

    A band that is too narrow costs a second sweep, and one too wide a longer shortlist, so
    radii grow at once and shrink slowly, unless most of every band went unused.
    """
    used, total = 0.0, 0.0
    for i in range(prices.size):
        used = max(used, abs(state.nodes[i].price - prices[i]) / radii[i])
    decay = 1.0 if not may_shrink else 0.5 if used < 0.15 else 0.94
    for i in range(prices.size):
        node = state.nodes[i]
        # Growth is capped, so that one shock does not slow down the updates after it.
        node.radius = max(decay * radii[i], min(1.8 * abs(node.price - prices[i]), 4 * radii[i]))
        total += 1 / node.radius
    typical = prices.size / total  # the harmonic mean ignores a few restless providers
    for node in state.nodes[: prices.size]:
        node.radius = max(node.radius, 0.95 * typical)
