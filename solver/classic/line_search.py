"""Golden-section search."""

from collections.abc import Callable

_RATIO = (5**0.5 - 1) / 2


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
    return min(
        (function(1.0), 1.0), (at_left, left), (function(0.0), 0.0), key=lambda pair: pair[0]
    )[1]
