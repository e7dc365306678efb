"""What stands behind a `Problem`: its layout, and its values in stored order."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ppmstream.solver.compute import Floats
from ppmstream.solver.problem.checks import InputError
from ppmstream.solver.problem.data import Data, Sums
from ppmstream.solver.problem.fields import resources_in
from ppmstream.solver.problem.layout import Layout


@dataclass(frozen=True)
class CostFunction:
    """A differentiable function of the whole flow, added to the cost.

    Both callables get the flow in the shape in which `cost` was given. Only a function declared
    `convex` has a lower bound, and so can be solved to `optimal`.
    """

    value: Callable[[Floats], float]
    gradient: Callable[[Floats], ArrayLike]
    convex: bool = False


def usable_capacity(arrays: Mapping[str, Floats]) -> Floats:
    """What the methods go by. A drained provider has none."""
    if "drained" not in arrays:
        return arrays["capacity"]
    return np.where(arrays["drained"] > 0, 0.0, arrays["capacity"])


class Definition(NamedTuple):
    layout: Layout
    arrays: Mapping[str, Floats]  # by field; one that is not basic only where it was given
    function: CostFunction | None = None
    pins: Mapping[str, str] = {}  # providers by connection. A provider may have left since
    defaults: Mapping[str, float] = {}  # what newcomers get of a resource's fields

    @property
    def resources(self) -> list[str]:
        return resources_in(self.arrays)

    @property
    def data(self) -> Data:
        arrays = self.arrays
        return self.layout.data(
            arrays["cost"], arrays["limit"], usable_capacity(arrays), arrays["demand"]
        )

    def with_arrays(self, **arrays: Floats) -> "Definition":
        return self._replace(arrays={**self.arrays, **arrays})


def check_minimums(minimum: Floats, capacity: Floats, name_of: Callable[[int], str]) -> None:
    for i in np.flatnonzero(minimum > capacity)[:1].tolist():
        amounts = f"{minimum[i]:g}, above its capacity of {capacity[i]:g}"
        raise InputError(f"the min_load of provider {name_of(i)} is {amounts}")


def check_bounded(problem: Definition) -> None:
    if problem.resources:  # then no connection gets more than its demand
        return
    data = problem.data
    unlimited = problem.arrays["capacity"] == np.inf  # a drain may be lifted
    if not unlimited.any():
        return
    endless = Sums(data).of_provider(unlimited) & (data.limit == np.inf)
    if problem.function is not None:
        endless &= data.cost < np.inf
        reason = "a cost function needs a finite limit or capacity on every link"
        reason += ", but {} has neither"
    else:
        endless &= (data.cost < 0) & (problem.arrays.get("congestion", 0.0) == 0)
        reason = "the problem is unbounded: {} has a negative cost, no limit and no capacity"
        reason += "; give it a limit"
    if endless.any():
        raise InputError(reason.format(problem.layout.describe(int(np.argmax(endless)))))
