"""How fast the regret falls, where the runs can tell."""

from typing import NamedTuple

import numpy as np

from ppmstream.simulators.regret import EXACT
from ppmstream.solver.compute import Floats

_TRANSIENT = 0.1  # of the steps, which are left out at the start
# A step's error is not independent of the last one's, but the means of long blocks nearly are.
_BLOCKS, _FEWEST_STEPS = 8, 16
_FEWEST_SEEDS = 5  # whose rates tell how much one run differs from another
_T_OF_BLOCKS, _T_OF_SEEDS = 2.45, 2.78  # Student's, for 95% of so many blocks or the fewest seeds
# A rate says nothing if its margin is above both this share of it, and this power of k.
_WIDEST_SHARE, _WIDEST_POWER = 0.25, 0.1
_DECIMALS = 9  # beyond them, the slope of a flat curve is rounding


class Rate(NamedTuple):
    value: float
    low: float
    high: float


def fitted_rate(errors: Floats, is_exponential: bool) -> Rate | None:
    """The r in `k**-r`, or in `exp(-r * k)`, from `errors` (seeds, steps), with a 95% interval.

    The fit ends where the first run reaches the limit: from there on, zeros hide the rate.
    A curve that bends away from the line widens the interval.
    """
    at_limit = np.flatnonzero((np.abs(errors[:, 1:]) <= EXACT).any(axis=0))
    end = at_limit[0] + 1 if at_limit.size else errors.shape[1]
    k = np.arange(int(_TRANSIENT * end) + 1, end)
    if k.size < _FEWEST_STEPS or not np.isfinite(errors).all():
        return None
    places, logs = k * 1.0 if is_exponential else np.log(k), np.log(np.abs(errors[:, k]))
    x = np.array([own.mean() for own in np.array_split(places, _BLOCKS)])
    y = np.array([own.mean(axis=1) for own in np.array_split(logs, _BLOCKS, axis=1)])
    (slope, _), covariance = np.polyfit(x, y.mean(axis=1), 1, cov=True)
    margin = _T_OF_BLOCKS * np.sqrt(covariance[0, 0])
    if (seeds := y.shape[1]) >= _FEWEST_SEEDS:
        margin = max(margin, _T_OF_SEEDS * np.polyfit(x, y, 1)[0].std(ddof=1) / np.sqrt(seeds))
    else:
        margin = max(margin, _margin_with_memory(places, logs.mean(axis=0)))
    widest = _WIDEST_POWER * (np.log(k[-1] / k[0]) / k.size if is_exponential else 1.0)
    if margin > max(_WIDEST_SHARE * abs(slope), widest):
        return None
    ends = np.round(np.array([0, -margin, margin]) - slope, _DECIMALS) + 0.0  # and never -0
    return Rate(*ends.tolist())


def _margin_with_memory(x: Floats, y: Floats) -> float:
    """For errors that outlast a block: the fewer steps count, the more each resembles the last."""
    line, covariance = np.polyfit(x, y, 1, cov=True)
    rest = y - np.polyval(line, x)
    likeness = rest[1:] @ rest[:-1] / (rest @ rest or 1.0)
    return float(_T_OF_BLOCKS * np.sqrt(covariance[0, 0] * (1 + likeness) / (1 - likeness)))
