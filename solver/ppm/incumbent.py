"""The best that a paused solve has to show."""

import math

import numpy as np

from ppmstream.solver.compute import Floats
from ppmstream.solver.ppm.workspace import Workspace
from ppmstream.solver.result import Flow, MethodResult, ProviderStates, Repaired, Task, repaired


class Incumbent:
    """The best flow within capacity, and the best bound, over all pauses of one solve."""

    def __init__(self, task: Task, switching_cost: float) -> None:
        self._task, self._switching_cost = task, switching_cost
        self._best: tuple[Repaired, float] | None = None  # with what it pays for switching
        # Each is a dual value, the shortage price that it holds for, and its prices.
        self._duals: dict[float, tuple[float, Floats]] = {}

    def consider(self, work: Workspace, flows: list[Flow]) -> None:
        """The workspace's own flow comes last."""
        task, prices = self._task, work.prices.copy()
        own = work.snapshot() if self._switching_cost else flows[-1]
        dual, shortage_price = (
            work.dual_value + task.switching_paid(own, self._switching_cost),
            float(work.totals["shortage_price"]),
        )
        if dual > self._duals.get(shortage_price, (-math.inf,))[0]:
            self._duals[shortage_price] = dual, prices
        for flow in flows:
            found = repaired(task.data, task.rounding, flow, prices)
            candidate = found, task.switching_paid(found.flow, self._switching_cost)
            self._best = min(self._best or candidate, candidate, key=_merit)

    def result(self) -> MethodResult:
        """No allocation that serves as much as this one costs less than the bound."""
        assert self._best is not None
        found, switching = self._best
        most_unmet = found.unmet * self._task.weights.max(initial=1.0)
        bound, prices = max(
            ((dual - price * most_unmet, prices) for price, (dual, prices) in self._duals.items()),
            key=lambda pair: pair[0],
            default=(-math.inf, np.zeros(found.load.size)),
        )
        bound = min(bound - switching, found.objective)
        return MethodResult(
            found.flow, found.objective, bound, ProviderStates(prices, found.load), found.unmet > 0
        )


def _merit(candidate: tuple[Repaired, float]) -> tuple[float, float]:
    """Lower is better: serve the most first, then at least cost."""
    return candidate[0].unmet, candidate[0].objective + candidate[1]
