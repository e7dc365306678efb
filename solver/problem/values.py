"""Single passes over a field's values."""

from typing import NamedTuple

import numpy as np

from ppmstream.kernels import kernel
from ppmstream.solver.compute import Floats, Int32s, Int64s
from ppmstream.solver.problem.data import Data, links_of
from ppmstream.solver.problem.fields import LARGEST

FORBIDDEN = 1e20  # from here up a cost says "last resort", and nothing of the scale
_SAMPLED_CONNECTIONS, _SAMPLED_LINKS = 16, 256  # a scale need only be right within a factor
_LOWEST_EXPONENT, _EXPONENTS = 680, 416  # as stored; they cover 1 / LARGEST..FORBIDDEN
_LARGEST_LEAP = 6  # costs beyond so many empty binary orders are set apart on purpose


@kernel
def copy_checked(source: Floats, target: Floats, lowest: float, highest: float) -> bool:
    """Copy, and tell whether all values lie in lowest..LARGEST or equal `highest`."""
    bad = 0
    for k in range(source.size):
        value = source[k]
        target[k] = value
        bad |= not ((value >= lowest) & ((value <= LARGEST) | (value == highest)))
    return bad == 0


@kernel
def same(a: Floats, b: Floats) -> bool:
    """Equality that stops at the first difference."""
    for k in range(a.size):  # noqa: SIM110
        if a[k] != b[k]:
            return False
    return True


class CostScale(NamedTuple):
    """From a sample of the links. Any share of forbidden links leaves both alone."""

    ordinary: float  # the lower quartile of the connections' smallest non-zero costs
    high: float  # few costs are larger, unless they are meant to forbid their link


_NO_SCALE = CostScale(1.0, 1.0)  # if there is no cost to go by


@kernel
def _sample_costs(data: Data, smallest: Floats, by_exponent: Int32s) -> tuple[int, float]:
    """Returns how many connections' `smallest` it filled in, and `high`. `by_exponent` is zeros."""
    n, size, seen = data.demand.size, 0, 0
    for j in range(0, n, n // smallest.size + 1):
        first, count, stride = links_of(data, j)
        least = np.inf
        for rank in range(0, count, count // _SAMPLED_LINKS + 1):
            cost = abs(data.cost[first + rank * stride])
            if 1 / LARGEST < cost < FORBIDDEN:
                least = min(least, cost)
                seen += 1
                by_exponent[(np.float64(cost).view(np.int64) >> 52) - _LOWEST_EXPONENT] += 1
        if least < np.inf:
            smallest[size] = least
            size += 1
    top, below = 0, 0
    for exponent in range(by_exponent.size):
        if by_exponent[exponent] and (4 * below < seen or exponent <= top + _LARGEST_LEAP):
            top = exponent
            below += by_exponent[exponent]
    high = np.int64((top + _LOWEST_EXPONENT + 1) << 52).view(np.float64)
    return size, float(high)


def cost_scale(data: Data) -> CostScale:
    smallest = np.empty(_SAMPLED_CONNECTIONS)
    size, high = _sample_costs(data, smallest, np.zeros(_EXPONENTS, np.int32))
    return CostScale(sorted(smallest.tolist()[:size])[size // 4], high) if size else _NO_SCALE


@kernel
def largest_cost(data: Data, heads: Int64s) -> float:
    """In size, of some connections' links that are not meant to be forbidden."""
    largest = 0.0
    for j in heads:
        first, count, stride = links_of(data, j)
        for rank in range(count):
            cost = abs(data.cost[first + rank * stride])
            largest = max(largest, cost if cost < FORBIDDEN else 0.0)
    return largest
