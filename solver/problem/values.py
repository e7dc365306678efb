"""Single passes over a field's values."""

import numpy as np

from ppmstream.solver.compute import Floats, steady
from ppmstream.solver.problem.data import Data, links_of

LARGEST = 1e100  # keeps products and sums of costs, prices and amounts finite
_MARKER = 1e20  # from here up a cost says "forbidden", and nothing of the scale


@steady
def copy_checked(source: Floats, target: Floats, lowest: float, highest: float) -> bool:
    """Copy, and tell whether all values lie in lowest..LARGEST or equal `highest`."""
    bad = 0
    for k in range(source.size):
        value = source[k]
        target[k] = value
        bad |= not ((value >= lowest) & ((value <= LARGEST) | (value == highest)))
    return bad == 0


@steady
def same(a: Floats, b: Floats) -> bool:
    """Equality that stops at the first difference."""
    for k in range(a.size):  # noqa: SIM110
        if a[k] != b[k]:
            return False
    return True


@steady
def cost_scale(data: Data, sample: Floats) -> float:
    """The size of an ordinary cost, or 1 if there is none; `sample` is scratch.

    It is the lower quartile, over a sample of connections, of the smallest non-zero cost. Any
    share of forbidden links leaves it alone.
    """
    n, size = data.demand.size, 0
    for j in range(0, n, n // sample.size + 1):
        first, count, stride = links_of(data, j)
        smallest = np.inf
        for slot in range(count):
            cost = abs(data.cost[first + slot * stride])
            smallest = min(smallest, cost if 0 < cost < _MARKER else np.inf)
        if smallest < np.inf:
            at = size
            while at > 0 and sample[at - 1] > smallest:
                sample[at] = sample[at - 1]
                at -= 1
            sample[at] = smallest
            size += 1
    return max(float(sample[size // 4]), 1 / LARGEST) if size else 1.0
