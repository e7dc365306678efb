"""Estimating true costs from noisy readings."""

from dataclasses import dataclass, replace

import numpy as np

from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.live.membership import Change
from ppmstream.solver.problem import Options

_FORBIDDEN = 1e6  # a reading this many times an ordinary cost is a marker, not a measurement
_MEMORY = 8  # how many readings the last noise estimate counts for, to steady small updates


@dataclass
class CostFilter:
    """A running weighted mean for each link. The estimate itself is the problem's cost."""

    weight: Floats  # zero until a link has a reading to trust
    reading: Floats  # the last one
    variance: float = 0.0  # of the noise, when no sigma is given

    @staticmethod
    def starting_at(cost: Floats) -> "CostFilter":
        return CostFilter(np.zeros(cost.size), cost.copy())

    def carried(self, change: Change) -> "CostFilter":
        return replace(
            self,
            weight=change.per_link(self.weight, 0.0),
            reading=change.per_link(self.reading, np.inf),
        )

    def copy(self) -> "CostFilter":
        return replace(self, weight=self.weight.copy(), reading=self.reading.copy())

    def take(
        self,
        options: Options,
        at: Ints | slice,
        estimate: Floats,
        reading: Floats,
        sigma: Floats | None,
        scale: float,
    ) -> Floats:
        """The new estimates for the links `at`. A link that goes down or returns starts over."""
        usable = np.abs(reading) < _FORBIDDEN * scale
        continues = usable & (np.abs(self.reading[at]) < _FORBIDDEN * scale)
        past = np.where(continues, self.weight[at], 0.0)
        with np.errstate(invalid="ignore"):  # infinities, which `where` then drops
            if options.filter == "exponential":
                total, share = np.ones(reading.size), np.where(continues, options.smoothing, 1.0)
            else:
                noise = (
                    self._estimate_variance((reading - self.reading[at])[continues])
                    if sigma is None
                    else sigma**2
                )
                weight = 1 / np.maximum(noise, (1e-16 * scale) ** 2)
                # Without a noise level yet, or with an exact reading, the past has no say.
                total = np.where((noise == 0) & (sigma is None), 0.0, past + weight)
                share = np.where(noise == 0, 1.0, weight / (past + weight))
            result = np.where(share < 1, estimate + share * (reading - estimate), reading)
        self.weight[at], self.reading[at] = total * usable, reading
        return result

    def _estimate_variance(self, jumps: Floats) -> float:
        """Half the mean square jump between readings.

        It lags a decaying noise by a nearly constant factor, which cancels in the weights.
        """
        jumps = jumps[jumps != 0]  # a value that was only sent again says nothing of the noise
        memory = _MEMORY if self.variance else 0
        if not jumps.size:
            return 0.0
        self.variance = float((jumps @ jumps / 2 + memory * self.variance) / (jumps.size + memory))
        return self.variance
