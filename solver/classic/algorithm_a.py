"""Algorithm A on one amount per link."""

import numpy as np

from ppmstream.kernels import kernel
from ppmstream.solver.compute import DUST, Floats
from ppmstream.solver.problem import Data, links_of


@kernel
def top_up(data: Data, gradient: Floats, flow: Floats) -> None:
    """Add to `flow` until each demand is met, cheapest `gradient` first. Both are by link."""
    for j in range(data.demand.size):
        first, count, stride = links_of(data, j)
        need = data.demand[j]
        for rank in range(count):
            need -= flow[first + rank * stride]
        while need > DUST * data.demand[j]:  # each round fills a link, or meets the demand
            best, best_key = -1, np.inf
            for rank in range(count):
                link = first + rank * stride
                key = gradient[link] if flow[link] < data.limit[link] else np.inf
                best = link if key < best_key else best
                best_key = min(key, best_key)
            if best < 0:
                break
            room = data.limit[best] - flow[best]
            flow[best] = data.limit[best] if room <= need else flow[best] + need
            need -= room
