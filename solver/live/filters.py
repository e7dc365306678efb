"""Estimating true costs from noisy readings, as a running weighted mean for each link."""

from typing import NamedTuple

import numpy as np

from ppmstream.solver.compute import Floats
from ppmstream.solver.problem import Options

_FORBIDDEN = 1e6  # a reading this many times an ordinary cost is a marker, not a measurement
_MEMORY = 8  # how many readings the last noise estimate counts for, to steady small updates


class Estimates(NamedTuple):
    """What a filter knows of some links."""

    cost: Floats
    precision: Floats  # one over its variance; zero until a link has a reading to trust
    reading: Floats  # the last one
    variance: float  # of the noise, when no sigma is given


def filtered(
    options: Options, known: Estimates, reading: Floats, sigma: Floats | None, scale: float
) -> Estimates:
    """After one more reading of each link. A link that goes down or returns starts over."""
    usable, variance = np.abs(reading) < _FORBIDDEN * scale, known.variance
    continues = usable & (np.abs(known.reading) < _FORBIDDEN * scale)
    past = np.where(continues, known.precision, 0.0)
    with np.errstate(invalid="ignore"):  # infinities, which `where` then drops
        if options.filter == "exponential":
            total, share = np.ones(reading.size), np.where(continues, options.smoothing, 1.0)
        else:
            if sigma is None:
                noise: Floats | float = _variance((reading - known.reading)[continues], variance)
                variance = float(noise) or variance
            else:
                noise = sigma**2
            precision = 1 / np.maximum(noise, (1e-16 * scale) ** 2)
            # Without a noise level yet, or with an exact reading, the past has no say.
            total = np.where((noise == 0) & (sigma is None), 0.0, past + precision)
            share = np.where(noise == 0, 1.0, precision / (past + precision))
        cost = np.where(share < 1, known.cost + share * (reading - known.cost), reading)
    return Estimates(cost, np.where(usable, total, 0.0), reading, variance)


def _variance(jumps: Floats, before: float) -> float:
    """Half the mean square jump between readings; zero if nothing jumped.

    It lags a decaying noise by a nearly constant factor, which cancels between readings.
    """
    jumps = jumps[jumps != 0]  # a value that was only sent again says nothing of the noise
    memory = _MEMORY if before else 0
    squares = float(jumps @ jumps) / 2 + memory * before
    return squares / (jumps.size + memory) if jumps.size else 0.0
