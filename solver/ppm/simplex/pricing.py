"""A pass over all links, for those that could lower the cost most."""

from typing import Any

import numpy as np

from ppmstream.kernels import inline, kernel
from ppmstream.solver.compute import TIE, Flags, Floats, Int64s
from ppmstream.solver.ppm.simplex.tree import Network, height_of, potential_of
from ppmstream.solver.problem import Data, links_of


@inline
def _bits(gain: float, mask: int, is_listed: Any) -> Any:
    """Positive floats order as their bits do, which leaves the last bits free to carry an index."""
    return np.int64(0) if is_listed else np.float64(gain).view(np.int64) & ~mask


@kernel
def read_potentials(net: Network, m: int, margin: float, values: Floats) -> None:
    """Into `values`, by node. With a `margin` of 1, no link looks better for rounding."""
    for v in range(values.size):
        noise = margin * TIE / 4 * height_of(net, v)
        values[v] = potential_of(net, v) + (noise if v < m else -noise)


@kernel
def best_links(data: Data, is_listed: Flags, prices: Floats, levels: Floats, best: Int64s) -> None:
    """For each provider and then each connection, the other end of its best unlisted link, or -1.

    A link gains its connection's level less its priced cost.
    """
    m, n = prices.size, levels.size
    mask = 1
    while mask < max(m, n):
        mask = 2 * mask + 1
    best[:] = 0
    by_connection = best[m:]
    if data.dense:
        for i in range(m):
            row, most, price = i * data.stride, np.int64(0), prices[i]
            for j in range(n):
                link = np.uint64(row + j)
                gain = levels[np.uint64(j)] - price - data.cost[link]
                bits = _bits(gain, mask, is_listed[link])
                most = max(most, bits | j)
                by_connection[np.uint64(j)] = max(by_connection[np.uint64(j)], bits | i)
            best[i] = most
    else:
        for j in range(n):
            first, count, _ = links_of(data, j)
            most = np.int64(0)
            for rank in range(count):
                link = np.uint64(first + rank)
                provider = np.uint32(data.provider[link])
                gain = levels[j] - prices[provider] - data.cost[link]
                if gain > 0:
                    bits = _bits(gain, mask, is_listed[link])
                    most = max(most, bits | provider)
                    best[provider] = max(best[provider], bits | j)
            by_connection[j] = most
    for v in range(m + n):
        best[v] = best[v] & mask if best[v] > mask else -1
