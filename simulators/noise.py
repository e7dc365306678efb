"""Errors on costs: Gaussian ones whose deviation decays, or a user's own."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import count

import numpy as np
from numpy.typing import ArrayLike

from ppmstream.solver.compute import Floats, Ints, read_only
from ppmstream.solver.problem import LARGEST, InputError, Problem, brief, checks

Draw = Callable[[int, Floats, np.random.Generator], ArrayLike]
_PLAIN_AT_0 = ("bias", "correlation", "memory")
KEYWORDS = ("schedule", "rate", "sigma", *_PLAIN_AT_0)
_DEFAULT_RATES = {"power": 1.0, "exponential": 0.05, "constant": 0.0}


@dataclass(frozen=True, eq=False)
class Noise:
    """At step k the deviation is `sigma / k**rate`, `sigma * exp(-rate * (k - 1))` or `sigma`.

    Step 0 has the deviation of step 1. `bias` is added at every step. Both it and `sigma` are one
    value, or one per link. `correlation` is that of the errors on two links of one provider, and
    `memory` that of one link's errors at successive steps.
    """

    schedule: str = "power"
    rate: float | None = None
    sigma: ArrayLike = 1.0
    bias: ArrayLike = 0.0
    correlation: float = 0.0
    memory: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.schedule, str) or self.schedule not in _DEFAULT_RATES:
            raise InputError(
                f"the noise schedule is {self.schedule!r}; choose from {', '.join(_DEFAULT_RATES)}"
            )
        has_rate = self.rate is not None and checks.number("the noise's rate", self.rate, 0, 100)
        if has_rate and self.schedule == "constant":
            raise InputError("constant noise has no rate")
        for name in "correlation", "memory":
            checks.number(name, getattr(self, name), 0, 1)
        for name in "sigma", "bias":
            value = getattr(self, name)
            # Defaults are made on import, and the kernel that checks arrays would import numba.
            if not (isinstance(value, float) and 0 <= value <= LARGEST):
                checks.checked(name, checks.numbers(name, value))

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

    @staticmethod
    def custom(name: str, draw: Draw) -> "Noise":
        """`draw(k, cost, rng)` gets the true costs, read-only, and returns those of step k."""
        if not (isinstance(name, str) and name):
            raise InputError(f"a noise's name is {brief(name)}; expected text")
        if not callable(draw):
            raise InputError(f"draw is {brief(draw)}; expected a function of k, cost and rng")
        return CustomNoise(name=name, draw=draw)

    def __str__(self) -> str:
        return self.schedule if self.schedule == "constant" else f"{self.schedule}:{self._rate:g}"

    def __repr__(self) -> str:
        named = [
            name for name in KEYWORDS if name not in _PLAIN_AT_0 or np.any(getattr(self, name))
        ]
        return f"Noise({', '.join(f'{name}={getattr(self, name)!r}' for name in named)})"

    @property
    def _rate(self) -> float:
        return _DEFAULT_RATES[self.schedule] if self.rate is None else self.rate

    def decay(self, k: int) -> float:
        """The deviation at step k, as a share of `sigma`."""
        k = max(k, 1)
        return math.exp(-self._rate * (k - 1 if self.schedule == "exponential" else math.log(k)))

    def costs(self, cost: ArrayLike | Problem, seed: int) -> Iterator[Floats]:
        """The disturbed costs at k = 0, 1, 2 and so on.

        `cost` is a problem, or its costs. Only the problem tells the providers of a list of links.
        """
        true = _true_costs(cost)
        sigma = checks.shaped("sigma", self.sigma, true.shape, scalar=True)
        centre = true + checks.shaped("bias", self.bias, true.shape, scalar=True)
        providers = _providers_of(cost, true) if self.correlation else None
        errors = enumerate(self._errors(true.shape, providers, seed))
        if np.ndim(self.sigma) == 0:  # one number is much faster than its broadcast
            sigma = np.asarray(self.sigma)
        return (centre + self.decay(k) * sigma * error for k, error in errors)

    def _errors(
        self, shape: tuple[int, ...], providers: Ints | None, seed: int
    ) -> Iterator[Floats]:
        """Of deviation 1. The links' own draws are the same whatever the correlation and memory."""
        rng = np.random.default_rng(seed)
        [shared_rng] = rng.spawn(1)
        count_of_providers = 0 if providers is None else int(providers.max(initial=-1)) + 1
        last = None
        while True:
            error = rng.standard_normal(shape)
            if providers is not None:
                shared = shared_rng.standard_normal(count_of_providers)
                error *= math.sqrt(1 - self.correlation)
                error += (math.sqrt(self.correlation) * shared)[providers]
            if self.memory and last is not None:
                error *= math.sqrt(1 - self.memory**2)
                error += self.memory * last
            yield (last := error)


@dataclass(frozen=True, eq=False, kw_only=True)
class CustomNoise(Noise):
    name: str
    draw: Draw = field(repr=False)

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"Noise.custom({self.name!r}, ...)"

    def costs(self, cost: ArrayLike | Problem, seed: int) -> Iterator[Floats]:
        true, rng = read_only(_true_costs(cost)), np.random.default_rng(seed)
        for k in count():
            drawn = self.draw(k, true, rng)
            try:
                costs = checks.checked("cost", checks.shaped("cost", drawn, true.shape))
            except InputError as error:
                raise InputError(f"the noise {brief(self.name)} at step {k}: {error}") from None
            yield costs.reshape(true.shape)


def _true_costs(cost: ArrayLike | Problem) -> Floats:
    if isinstance(cost, Problem):
        return cost.cost
    return np.array(checks.numbers("cost", cost), np.float64)


def _providers_of(cost: ArrayLike | Problem, true: Floats) -> Ints:
    """In a shape that broadcasts to that of the costs."""
    if true.ndim == 2:
        return np.arange(true.shape[0])[:, None]
    if not isinstance(cost, Problem):
        raise InputError("correlation needs each link's provider; give the problem, not its costs")
    return cost.provider
