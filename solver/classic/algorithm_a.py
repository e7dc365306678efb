"""Algorithm A on one amount per link."""

import numpy as np

from ppmstream.kernels import inline, kernel
from ppmstream.solver.compute import DUST, Floats
from ppmstream.solver.problem import Data, links_of


@inline
def _top_up(data: Data, gradient: Floats, flow: Floats, j: int) -> None:
    """Meet a connection's demand from its cheapest links."""
    first, count, stride = links_of(data, j)
    need = data.demand[j]
    for slot in range(count):
        need -= flow[first + slot * stride]
    while need > DUST * data.demand[j]:  # each round fills a link, or meets the demand
        best, best_key = -1, np.inf
        for slot in range(count):
            link = first + slot * stride
            key = gradient[link] if flow[link] < data.limit[link] else np.inf
            best = slot if key < best_key else best
            best_key = min(key, best_key)
        if best < 0:
            return
        link = first + best * stride
        room = data.limit[link] - flow[link]
        amount = min(need, room)
        flow[link] = data.limit[link] if amount == room else flow[link] + amount
        need -= amount


@kernel
def top_up(data: Data, gradient: Floats, flow: Floats) -> None:
    """Add to `flow` until each demand is met, cheapest `gradient` first."""
    for j in range(data.demand.size):
        _top_up(data, gradient, flow, j)
