"""Gaussian noise on costs, with a deviation that decays."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.typing import ArrayLike

from ppmstream.solver.compute import Floats
from ppmstream.solver.problem import LARGEST, InputError, checks

_DEFAULT_RATES = {"power": 1.0, "exponential": 0.05, "constant": 0.0}


@dataclass(frozen=True, eq=False)
class Noise:
    """At step k the deviation is `sigma / k**rate`, `sigma * exp(-rate * (k - 1))` or `sigma`.

    `sigma` is one value, or one per link. Step 0 has the deviation of step 1.
    """

    schedule: str = "power"
    rate: float | None = None
    sigma: ArrayLike = 1.0

    def __post_init__(self) -> None:
        if self.schedule not in _DEFAULT_RATES:
            raise InputError(
                f"the noise schedule is {self.schedule!r}; choose from {', '.join(_DEFAULT_RATES)}"
            )
        if (
            self.rate is not None
            and checks.number("the noise's rate", self.rate, 0, 100)
            and self.schedule == "constant"
        ):
            raise InputError("constant noise has no rate")
        # Defaults are made on import, and the kernel that checks arrays would import numba.
        if not (isinstance(self.sigma, float) and 0 <= self.sigma <= LARGEST):
            checks.checked("sigma", checks.numbers("sigma", self.sigma))

    @staticmethod
    def parse(text: str, sigma: ArrayLike = 1.0) -> "Noise":
        """From `power`, `power:0.5`, `exponential:0.05` or `constant`."""
        schedule, _, rate = text.partition(":")
        try:
            value = float(rate) if rate else None
        except ValueError:
            raise InputError(
                f"the noise {text!r} must look like power:0.5, exponential:0.05 or constant"
            ) from None
        return Noise(schedule, value, sigma)

    def __str__(self) -> str:
        return self.schedule if self.schedule == "constant" else f"{self.schedule}:{self._rate:g}"

    @property
    def _rate(self) -> float:
        return _DEFAULT_RATES[self.schedule] if self.rate is None else self.rate

    def decay(self, k: int) -> float:
        """The deviation at step k, as a share of `sigma`."""
        k = max(k, 1)
        return math.exp(-self._rate * (k - 1 if self.schedule == "exponential" else math.log(k)))

    def costs(self, cost: Floats, seed: int) -> Iterator[Floats]:
        """The disturbed costs at k = 0, 1, 2 and so on."""
        sigma = checks.shaped("sigma", self.sigma, cost.shape, scalar=True)
        rng = np.random.default_rng(seed)
        return (cost + self.decay(k) * sigma * rng.standard_normal(cost.shape) for k in count())
