"""How far amounts may be off through rounding alone."""

import math
from typing import NamedTuple

import numpy as np

from ppmstream.kernels import inline, kernel
from ppmstream.solver.compute import DUST, EPSILON, Floats
from ppmstream.solver.problem.data import Data

MOST_EXACT = 2.0**53  # whole numbers add up exactly while their sum is at most this
_WHOLE_GRAIN = 0.25  # among whole numbers, a real difference is at least 1
_LOOSEST = 1e-10  # a tenth of the default tolerance
_UNMET_SHARE = 1e-9  # of a demand: more than this is never put down to rounding


class Rounding(NamedTuple):
    share: float  # the relative error that adding up a provider's load can make
    grain: float  # no error is larger than this
    total: float  # of all demand, or more

    @staticmethod
    def of(data: Data, total: float, is_whole: bool) -> "Rounding":
        """Where amounts are whole and their sums exact, no whole unit is put down to rounding."""
        share = min(EPSILON * (16 + data.demand.size + data.capacity.size), _LOOSEST)
        grain = _WHOLE_GRAIN if is_whole and total <= MOST_EXACT else math.inf
        return Rounding(share, grain, total)

    def overload(self, load: Floats, capacity: Floats) -> Floats | None:
        """What rounding does not explain, or None."""
        real = load - capacity > np.minimum(self.share * load, self.grain)
        return np.where(real, load - capacity, 0.0) if real.any() else None


@inline
def load_error(rounding: Rounding, load: float) -> float:
    return min(rounding.share * load, rounding.grain)


@inline
def dust_of(rounding: Rounding, amount: float) -> float:
    """What can be left of an amount after subtracting all of it."""
    return min(DUST * amount, rounding.grain)


@inline
def unmet_error(rounding: Rounding, demand: float) -> float:
    """A small connection can be left with the rounding of large ones, up to a point."""
    error = min(_UNMET_SHARE * demand, rounding.share * max(rounding.total, demand))
    return min(error, rounding.grain)


@kernel
def are_whole(values: Floats) -> bool:
    """Infinity counts as whole."""
    fractions = 0
    for k in range(values.size):
        fractions |= np.floor(values[k]) != values[k]
    return fractions == 0
