"""Discounts and cost functions, as a sequence of linear or quadratic problems.

A discount is replaced by its tangent, which lies above it, so each step lowers the cost. A function
is replaced by its tangent plus the curvature that the last step showed.
"""

import math
from collections.abc import Generator, Iterator

import numpy as np

from ppmstream.solver.compute import Floats, dot
from ppmstream.solver.nonlinear import tuning
from ppmstream.solver.nonlinear.subproblems import Solved, Subproblems
from ppmstream.solver.problem import Objective, Options
from ppmstream.solver.result import Task


class Descent:
    """One solve. Every point that it holds is feasible."""

    def __init__(
        self, task: Task, objective: Objective, solver: Subproblems, options: Options
    ) -> None:
        self.objective = objective
        self._solver = solver
        self._options = options
        self._task = task
        self.point: Solved | None = None
        self.value = math.inf
        self.bound = -math.inf
        self._curvature: Floats | None = None  # of a cost function, by link

    def steps(self, previous: Floats | None) -> Iterator[None]:
        objective = self.objective
        near = np.minimum(0.0 if previous is None else previous, objective.box)
        yield from self._raise_bound(near)
        if previous is not None or self.point is None:
            self._consider((yield from self._step_from(near)))
        yield from self._descend()
        if objective.discount is not None and not self._is_within(self.value - self.bound):
            yield from self._rescale()
            yield from self._descend()
            if objective.function is not None and self.point:
                yield from self._raise_bound(self.point.amounts)

    def _consider(self, solved: Solved) -> None:
        if (value := self.objective.value(solved.amounts)) <= self.value:
            self.point = solved
            self.value = value

    def _is_within(self, gap: float) -> bool:
        assert self.point is not None
        size = dot(np.abs(self.objective.gradient(self.point.amounts)), self.point.amounts)
        return gap <= self._options.tolerance * max(abs(self.value), min(1.0, size))

    def _raise_bound(self, near: Floats) -> Iterator[None]:
        """Minimise a cost that lies below the real one. Its minimiser is a candidate as well."""
        objective = self.objective
        if (plane := objective.underestimate(near, with_congestion=False)) is not None:
            solved = yield from self._solver.solve(self._task, plane[1], objective.congestion, near)
            self.bound = max(self.bound, plane[0] + solved.bound)
            self._consider(solved)

    def _step_from(self, flow: Floats) -> Generator[None, None, Solved]:
        objective, curvature = self.objective, self._curvature
        if objective.congestion is not None:
            curvature = objective.congestion + (0.0 if curvature is None else curvature)
        slopes = objective.gradient(flow) - (0.0 if curvature is None else 2 * curvature * flow)
        return self._solver.solve(self._task, slopes, curvature, flow)

    def _descend(self) -> Iterator[None]:
        """Until the tangent gains nothing, or the sweeps run out."""
        objective = self.objective
        last_sweep = self._solver.sweeps + self._options.max_sweeps
        stalled, least_gap = 0, math.inf
        while stalled < tuning.DESCENT_PATIENCE and self._solver.sweeps < last_sweep:
            assert self.point is not None
            flow, before = self.point.amounts, self.value
            solved = yield from self._step_from(flow)
            gradient = objective.gradient(flow)
            gap = self._solver.tangent_gap(solved, gradient, objective.congestion, flow)
            if objective.is_convex:
                self.bound = max(self.bound, self.value - gap)
                gap = self.value - self.bound
            if self._is_within(gap / 2 if objective.function is None else 2 * gap):
                self.point = solved._replace(amounts=flow)
                return
            target = self._damped(flow, solved.amounts) if objective.function else solved.amounts
            self.point = solved._replace(amounts=target)
            self.value = self.objective.value(target)
            has_gained = self.value < before - tuning.VALUE_NOISE * abs(before)
            stalled = 0 if has_gained or gap < tuning.PROGRESS * least_gap else stalled + 1
            least_gap = min(gap, least_gap)
            yield

    def _rescale(self) -> Iterator[None]:
        """Look for a better start: price each link at its average cost when it was last in use."""
        objective = self.objective
        assert objective.discount is not None
        assert self.point is not None
        sizes, flow = objective.box.copy(), self.point.amounts
        for _ in range(tuning.MOST_RESCALINGS):
            sizes[flow > 0] = flow[flow > 0]
            slopes = objective.gradient(flow, discounted_at=sizes)
            if objective.congestion is not None:
                slopes -= 2 * objective.congestion * flow
            solved = yield from self._solver.solve(self._task, slopes, objective.congestion, flow)
            self._consider(solved)
            if np.allclose(solved.amounts, flow):
                return
            flow = solved.amounts

    def _damped(self, flow: Floats, target: Floats) -> Floats:
        """Learn a cost function's curvature from a step, and shorten the step if it overshoots."""
        objective, direction = self.objective, target - flow
        if not direction.any():
            return flow
        gradient = objective.gradient(flow)
        self._learn(direction, objective.gradient(target) - gradient)
        # Near an optimum, values differ by less than their rounding, but slopes still tell.
        allowance, share = tuning.VALUE_NOISE * abs(self.value), 1.0
        for _ in range(tuning.MOST_STEP_TRIALS):
            if self.objective.value(flow + share * direction) <= self.value + allowance:
                break
            share /= 2
        return np.clip(flow + share * direction, 0.0, np.maximum(flow, target))

    def _learn(self, direction: Floats, rise: Floats) -> None:
        """Each link's own secant if all make sense, as for a sum over links; else their mean."""
        if self.objective.congestion is not None:
            rise = rise - 2 * self.objective.congestion * direction
        mean = max(dot(rise, direction) / (2 * dot(direction, direction)), 0.0)
        known = np.full(direction.size, mean) if self._curvature is None else self._curvature
        has_moved = np.abs(direction) > tuning.FINE_STEP * np.abs(direction).max()
        secants = rise[has_moved] / (2 * direction[has_moved])
        elsewhere = np.abs(rise[~has_moved]).max(initial=0.0)
        is_separable = (secants >= 0).all() and elsewhere <= tuning.SEPARABLE * np.abs(rise).max()
        learnt = known.copy() if is_separable else np.full(direction.size, mean)
        if is_separable:
            learnt[has_moved] = secants
        curvature = np.maximum(learnt, tuning.CURVATURE_MEMORY * known)
        self._curvature = curvature if curvature.any() else None
