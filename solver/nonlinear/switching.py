"""A cost per unit moved away from the previous allocation, solved exactly."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ppmstream.solver.compute import Floats, dot
from ppmstream.solver.nonlinear.segments import Segments
from ppmstream.solver.problem import Definition, Sums
from ppmstream.solver.result import MethodResult, Task, flows


class Switching:
    """Each link has two pieces: up to its previous flow, and dearer above it."""

    def __init__(self, problem: Definition, price: float, prices: Floats | None) -> None:
        self._price, self._data = price, problem.data
        self._segments = Segments(self._data, 2, prices)
        self._sums = Sums(self._data)

    @property
    def sweeps(self) -> int:
        return self._segments.sweeps

    def steps(self, task: Task) -> Iterator[None]:
        self._data = data = task.problem.data
        previous = np.minimum(flows.amounts_of(data, task.previous), data.limit)
        slopes = np.stack([data.cost - self._price, data.cost], axis=1)
        if task.demand_fell is not None:
            # A bonus for staying would keep flow that is no longer wanted; charge arrivals instead.
            slopes += self._price * self._sums.of_connection(task.demand_fell)[:, None]
        points = np.stack([np.zeros(previous.size), previous, data.limit], axis=1)
        return self._segments.steps(data, slopes, points, previous)

    def best(self) -> MethodResult:
        solution, amounts = self._segments.best()
        objective = dot(np.where(amounts > 0, self._data.cost, 0.0), amounts)
        slack = solution.objective - solution.lower_bound
        return replace(solution, objective=objective, lower_bound=objective - slack)
