"""How far the classic methods go along a direction."""

from collections.abc import Callable

from ppmstream.kernels import kernel
from ppmstream.solver.compute import Floats

_RATIO = (5**0.5 - 1) / 2


@kernel
def penalty_at(t: float, tau: float, excess: Floats, change: Floats) -> float:
    """`tau * sum(max(excess + t * change, 0)**2)`, over the penalised constraints."""
    total = 0.0
    for k in range(excess.size):
        total += max(excess[k] + t * change[k], 0.0) ** 2
    return tau * total


@kernel
def exact_step(slope: float, curvature: float, tau: float, excess: Floats, change: Floats) -> float:
    """Minimise `slope*t + curvature*t**2 + tau * sum(max(excess + t*change, 0)**2)` on 0..1.

    The derivative is piecewise linear, so Newton's step is exact once it starts on the right
    piece. A bracket keeps it from cycling between pieces.
    """
    low, high, t = 0.0, 1.0, 1.0
    for _ in range(100):
        first, second = slope + 2 * curvature * t, 2 * curvature
        for k in range(excess.size):
            violation = excess[k] + t * change[k]
            factor = 2 * tau * change[k] if violation > 0 else 0.0
            first += factor * violation
            second += factor * change[k]
        if first <= 0:
            low = t
        else:
            high = t
        newton = t - first / second if second > 0 else -1.0
        if abs(newton - t) <= 1e-14 * t or high - low <= 1e-15:
            break
        t = newton if low < newton < high else (low + high) / 2
    return t


def golden_section(function: Callable[[float], float], precision: float = 1e-8) -> float:
    """A minimiser on 0..1. The ends are tried too, since a concave cost has its minimum there."""
    low, high = 0.0, 1.0
    left, right = 1 - _RATIO, _RATIO
    at_left, at_right = function(left), function(right)
    while high - low > precision:
        if at_left <= at_right:
            high, right, at_right = right, left, at_left
            left = high - _RATIO * (high - low)
            at_left = function(left)
        else:
            low, left, at_left = left, right, at_right
            right = low + _RATIO * (high - low)
            at_right = function(right)
    found = (function(1.0), 1.0), (at_left, left), (function(0.0), 0.0)
    return min(found, key=lambda pair: pair[0])[1]
