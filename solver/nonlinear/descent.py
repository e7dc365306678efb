"""The tuned method for nonlinear costs: a sequence of exact linear solves.

Every step ends at a feasible point. Where the cost curves upward, a step minimises a
piecewise-linear model whose pieces close in on the solution. Elsewhere it follows the tangent.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from ppmstream.solver.compute import Floats, dot
from ppmstream.solver.nonlinear.segments import Segments
from ppmstream.solver.ppm import LinearSolver
from ppmstream.solver.problem import Definition, Objective, Options, Sums
from ppmstream.solver.result import MethodResult, Task, flows

_OFFSETS = np.array([-np.inf, -16, -4, -1, 0, 1, 4, 16, np.inf])  # of the pieces, in `_spacing`s
_PATIENCE = 40  # steps that lower neither the cost nor the gap before giving up

Steps = Generator[None, None, tuple[MethodResult, Floats]]


class Nonlinear:
    def __init__(self, problem: Definition, options: Options, prices: Floats | None) -> None:
        self._options, self._sums = options, Sums(problem.data)
        self._tangent, self._chord = (
            LinearSolver(problem.data, prices),
            LinearSolver(problem.data, prices),
        )
        self._pieces: Segments | None = None
        self._prices = prices
        self._point: MethodResult | None = None
        self._curvature = 0.0  # of a cost function along the last step

    @property
    def sweeps(self) -> int:
        return (
            self._tangent.sweeps + self._chord.sweeps + (self._pieces.sweeps if self._pieces else 0)
        )

    def steps(self, task: Task) -> Iterator[None]:
        self._objective = objective = Objective(task.problem, self._sums)
        data = task.problem.data
        # Twice the box is never reached, so prices and bottlenecks are those of the real limits.
        self._data = data._replace(limit=np.minimum(2 * objective.box, data.limit))
        self._has_function = task.problem.function is not None
        self._bound, self._point = -math.inf, None
        flow = np.minimum(flows.amounts_of(data, task.previous), objective.box)
        yield from self._find_start(flow, warm=task.previous.row_of.size > 0)
        yield from self._descend()
        if not objective.is_convex and objective.congestion is not None:
            yield from self._raise_bound(self._flow)

    def best(self) -> MethodResult:
        if self._point is None:  # paused within the first linear solve
            solution = self._running.best()
            value = self._objective.value(flows.amounts_of(self._data, solution.flow))
            return replace(solution, objective=value, lower_bound=self._bound)
        flow, load = flows.from_amounts(self._data, self._flow), self._sums.load(self._flow)
        bound = min(self._bound, self._value)
        return replace(self._point, flow=flow, objective=self._value, lower_bound=bound, load=load)

    def _linear(self, tuned: LinearSolver, slopes: Floats, near: Floats) -> Steps:
        data = self._data._replace(cost=np.where(self._objective.up, slopes, np.inf))
        self._running = tuned
        yield from tuned.steps(data, flows.from_amounts(data, near))
        solution = tuned.best()
        return solution, flows.amounts_of(data, solution.flow)

    def _raise_bound(self, flow: Floats) -> Generator[None, None, None]:
        """Minimise the plane below the cost. Its minimiser is a candidate as well."""
        plane = self._objective.underestimate(flow)
        if plane is not None:
            solution, vertex = yield from self._linear(self._chord, plane[1], flow)
            self._bound = max(self._bound, plane[0] + solution.lower_bound)
            if self._point is None:
                self._accept(solution, vertex)

    def _find_start(self, flow: Floats, warm: bool) -> Iterator[None]:
        """The better of the plane's minimiser and a full step from the previous flow."""
        yield from self._raise_bound(flow)
        self._spacing = (
            float(self._objective.box.sum())
            / max(int(np.count_nonzero(self._objective.box)), 1)
            / 16
        )
        if warm or self._point is None:
            curved = self._objective.congestion is not None or self._curvature > 0
            gradient = self._objective.gradient(flow)
            step = (
                self._model_step(flow, gradient)
                if curved
                else self._linear(self._tangent, gradient, flow)
            )
            solution, target = yield from step
            if self._point is None or self._objective.value(target) <= self._value:
                self._accept(solution, target)

    def _accept(self, solution: MethodResult, flow: Floats) -> None:
        self._point, self._flow, self._value = solution, flow, self._objective.value(flow)

    def _descend(self) -> Iterator[None]:
        objective, first_sweep = self._objective, self.sweeps
        stalled, least_gap, least_value = 0, math.inf, math.inf
        while stalled < _PATIENCE and self.sweeps - first_sweep < self._options.max_sweeps:
            flow, gradient = self._flow, objective.gradient(self._flow)
            solution, target = yield from self._linear(self._tangent, gradient, flow)
            self._point = replace(self._point, prices=solution.prices) if self._point else solution
            gap = dot(gradient, flow) - solution.lower_bound
            if objective.is_convex:
                self._bound = max(self._bound, self._value - gap)
                gap = self._value - self._bound
            size = max(abs(self._value), min(1.0, dot(np.abs(gradient), flow)))
            if gap <= self._options.tolerance * size:
                return
            progress = gap < 0.9 * least_gap or self._value < least_value - 1e-12 * size
            stalled = 0 if progress else stalled + 1
            least_gap, least_value = min(gap, least_gap), min(self._value, least_value)
            if objective.congestion is not None or self._curvature > 0:
                solution, target = yield from self._model_step(flow, gradient)
            self._accept(
                solution, self._damped(flow, gradient, target) if self._has_function else target
            )
            yield

    def _model_step(self, flow: Floats, gradient: Floats) -> Steps:
        """Minimise the quadratic model around `flow`, interpolated between the offsets."""
        objective, data = self._objective, self._data
        curvature = np.full(flow.size, self._curvature)
        if objective.congestion is not None:
            curvature += objective.congestion
        points = np.clip(
            flow[:, None] + max(self._spacing, 1e-300) * _OFFSETS, 0.0, data.limit[:, None]
        )
        slopes = gradient[:, None] + curvature[:, None] * (
            points[:, 1:] + points[:, :-1] - 2 * flow[:, None]
        )
        self._pieces = self._pieces or Segments(data, _OFFSETS.size - 1, self._prices)
        yield from self._pieces.steps(data, slopes, points, flow)
        solution, target = self._pieces.best()
        stride = float(np.abs(target - flow).max(initial=0.0))
        self._spacing = max(stride, self._spacing) / 8
        return solution, target

    def _damped(self, flow: Floats, gradient: Floats, target: Floats) -> Floats:
        """Learn a cost function's curvature from the step, and shorten it if it overshoots."""
        objective, direction = self._objective, target - flow
        length = dot(direction, direction)
        if length == 0:
            return flow
        rise = dot(objective.gradient(target) - gradient, direction) / 2
        known = (
            0.0
            if objective.congestion is None
            else dot(objective.congestion, direction * direction)
        )
        self._curvature = max((rise - known) / length, self._curvature / 10)
        t, allowance = 1.0, 1e-13 * abs(self._value)
        while t > 1e-12 and objective.value(flow + t * direction) > self._value + allowance:
            t /= 3
        return np.clip(flow + t * direction, 0.0, self._data.limit)
