"""The band around each price within which a sweep stays valid."""

from ppmstream.solver.compute import Floats, steady
from ppmstream.solver.ppm import tuning
from ppmstream.solver.ppm.state import State
from ppmstream.solver.problem import Data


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
def fit_radii(state: State, prices: Floats, radii: Floats, may_shrink: bool, warm: bool) -> None:
    """Size the bands for the next update by how far this one moved from `prices`.

    A band that is too narrow costs a second sweep, and one too wide a longer shortlist. So radii
    grow at once and shrink slowly, but ever faster while most of them goes unused.
    """
    totals, used, total = state.totals[0], 0.0, 0.0
    for i in range(prices.size):
        used += abs(state.nodes[i].price - prices[i]) / radii[i] / prices.size
    calm = min(totals.calm_updates + 1, tuning.MOST_CALM) if used < tuning.CALM_SHARE else 0
    # The moves of a cold solve say nothing about those of the updates after it.
    totals.calm_updates = calm if warm else tuning.CALM_AFTER_COLD
    decay = (
        tuning.RADIUS_DECAY * tuning.CALM_DECAY ** max(totals.calm_updates - 1, 0)
        if may_shrink
        else 1.0
    )
    for i in range(prices.size):
        node = state.nodes[i]
        node.radius = max(
            decay * radii[i],
            min(
                tuning.RADIUS_PER_MOVE * abs(node.price - prices[i]),
                tuning.MOST_RADIUS_GROWTH * radii[i],
            ),
        )
        total += 1 / node.radius
    typical = prices.size / total  # the harmonic mean ignores a few restless providers
    for node in state.nodes[: prices.size]:
        node.radius = max(node.radius, tuning.RADIUS_DECAY * typical)
