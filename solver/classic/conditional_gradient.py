"""The paper's two methods, on one conditional-gradient loop.

`ppm-classic` penalises the capacities and keeps the demands in the auxiliary problem, which
Algorithm A solves. `fpm` penalises both, and its auxiliary problem is a box.
"""

import math
from collections.abc import Iterator

import numpy as np

from ppmstream.solver.classic.algorithm_a import top_up
from ppmstream.solver.classic.line_search import exact_step, golden_section, penalty_at
from ppmstream.solver.classic.schedule import SCHEDULES, Schedule
from ppmstream.solver.compute import Floats, dot
from ppmstream.solver.problem import Objective, Options, Sums, cost_scale
from ppmstream.solver.result import (
    NO_FLOW,
    Certificate,
    Plan,
    ProviderStates,
    Result,
    Task,
    amounts_of,
    from_amounts,
    repaired,
)

_HIGHEST_GROWTH = 2.0**30  # tau cannot grow for ever on an endless stream


class Classic:
    _dual: float  # the best Lagrangian bound of this solve
    _multipliers: Floats  # and what gave it
    _level: float  # and the most that it charges for a unit of demand

    def __init__(self, options: Options, schedule: Schedule | None = None) -> None:
        self._options = options
        self._schedule = schedule or SCHEDULES[options.method]
        self._is_full = options.method == "fpm"
        self._growth = 1.0  # of tau, and the sweeps since it last grew
        self._waited = 0
        self._before: tuple[Floats, Floats] | None = None  # the last solve's slopes and bounds
        self.sweeps = 0

    def steps(self, task: Task) -> Iterator[None]:
        """Yields after each sweep, with `flow`, `value` and `excess` at the current point."""
        options = self._options
        self._task = task
        self._load(task)
        self._move_to(self._start(task))
        self._step_back()
        for _ in range(int(options.max_sweeps)):
            multipliers = 2 * self.tau * np.maximum(self.excess, 0.0)
            gradient = self._priced(self._objective.gradient(self.flow), multipliers)
            direction = self._vertex(gradient) - self.flow
            inner_gap = -dot(gradient, direction)
            # For a convex cost this is the Lagrangian bound at the penalty's multipliers.
            dual = self.value - inner_gap + dot(multipliers, np.maximum(self.excess, 0.0))
            if dual > self._dual:
                self._dual = dual
                self._multipliers = multipliers
                self._level = self._top_level(gradient, self.flow + direction)
            if self._is_done(self._dual if self._objective.is_convex else dual):
                return
            if inner_gap > 0:
                self._move_to(self.flow + self._step(direction) * direction)
            self._advance(inner_gap)
            yield

    @property
    def tau(self) -> float:
        return self._first_tau * self._growth

    def best(self) -> Result:
        task, load = self._task, self._sums.load(self.flow)
        flow, unmet = from_amounts(task.data, self.flow, task.rounding)
        plan = Plan(flow, self.value, unmet, task.before)
        plan.overload = task.rounding.overload(load, task.data.capacity)
        providers = ProviderStates(self._multipliers[: load.size].copy(), load)
        slack = self.value - self._bound()
        if unmet or plan.overload is not None:
            # The demand may be more than can be met. Then the bound must hold for serving less.
            slack += self._level * repaired(task, flow, providers.first_prices)[0].shortfall
        return Result(plan, Certificate(plan, slack, providers, self._level))

    def _advance(self, inner_gap: float) -> None:
        """Follow the schedule."""
        options, schedule = self._options, self._schedule
        accuracy = (options.inner_accuracy or schedule.inner_accuracy) / self._growth
        self._waited += 1
        is_solved = inner_gap <= accuracy * max(abs(self.value), self._size)
        if is_solved or self._waited >= schedule.patience:
            self._growth = min(self._growth * options.tau_growth, _HIGHEST_GROWTH)
            self._waited = 0

    def _load(self, task: Task) -> None:
        problem = task.definition
        assert problem is not None
        self._sums = Sums(problem.data)
        self._objective = Objective(problem, self._sums)
        self._data = data = problem.data._replace(limit=self._objective.box)
        scale = cost_scale(data).ordinary
        self._demand = float(data.demand.sum()) or 1.0
        self._size = scale * self._demand
        self._bounds = np.append(data.capacity, -data.demand) if self._is_full else data.capacity
        even_share = self._demand / max(self._bounds.size, 1)
        self._first_tau = self._options.tau or self._schedule.first_price * scale / (2 * even_share)
        self._dual = -math.inf
        self._multipliers = np.zeros(self._bounds.size)
        self._level = 0.0

    def _start(self, task: Task) -> Floats:
        """Any point will do: it is first brought into the auxiliary problem's set."""
        start = task.before.flow if self._options.warm_start else NO_FLOW
        flow = np.minimum(amounts_of(self._data, start), self._data.limit)
        return self._meet_demand(self._objective.gradient(flow), flow)

    def _step_back(self) -> None:
        """Lower tau as far as the update demands: a stiff penalty follows a large change slowly."""
        slopes, bounds = self._objective.gradient(self.flow), self._bounds.copy()
        if self._before is not None:
            old_slopes, old_bounds = self._before
            moved = bounds != old_bounds
            change = dot(np.abs(slopes - old_slopes), self.flow) / self._size
            change += np.abs(bounds[moved] - old_bounds[moved]).sum() / self._demand
            if change * self._growth > 1:
                self._growth = max(1 / change, 1.0)
        self._before = slopes, bounds

    def _move_to(self, flow: Floats) -> None:
        self.flow = np.clip(flow, 0.0, self._data.limit, out=flow)
        self.value = self._objective.value(flow)
        self.excess = self._rows(flow) - self._bounds

    def _rows(self, flow: Floats) -> Floats:
        """The left-hand sides of the penalised constraints, each as `row <= bound`."""
        load = self._sums.load(flow)
        return np.append(load, -self._sums.served(flow)) if self._is_full else load

    def _priced(self, slopes: Floats, multipliers: Floats) -> Floats:
        m = self._data.capacity.size
        priced = slopes + self._sums.of_provider(multipliers[:m])
        return priced - self._sums.of_connection(multipliers[m:]) if self._is_full else priced

    def _vertex(self, gradient: Floats) -> Floats:
        """Solve the auxiliary problem. Links with a negative gradient fill whatever the demand."""
        self.sweeps += 1
        return self._meet_demand(gradient, np.where(gradient < 0, self._data.limit, 0.0))

    def _meet_demand(self, gradient: Floats, flow: Floats) -> Floats:
        if not self._is_full:
            top_up(self._data, gradient, flow)
        return flow

    def _top_level(self, priced: Floats, vertex: Floats) -> float:
        m = self._data.capacity.size
        levels = self._multipliers[m:] if self._is_full else priced[vertex > 0]
        return float(levels.max(initial=0.0))

    def _step(self, direction: Floats) -> float:
        objective, tau, excess = self._objective, self.tau, self.excess
        change = self._rows(direction)

        def penalty(t: float) -> float:
            return penalty_at(t, tau, excess, change)

        if not objective.is_quadratic:
            return golden_section(lambda t: objective.value(self.flow + t * direction) + penalty(t))
        slope = dot(objective.gradient(self.flow), direction)
        congestion = objective.congestion
        curvature = 0.0 if congestion is None else dot(congestion, direction * direction)
        if self._options.line_search == "exact":
            return exact_step(slope, curvature, tau, excess, change)
        return golden_section(lambda t: (slope + curvature * t) * t + penalty(t))

    def _is_done(self, dual: float) -> bool:
        tolerance = self._options.tolerance
        if abs(self.value - dual) > tolerance * max(min(1.0, self._size), abs(self.value)):
            return False
        allowed = max(tolerance, self._task.rounding.share) * (np.abs(self._bounds) + 1e-300)
        return bool((self.excess <= allowed).all())

    def _bound(self) -> float:
        if self._objective.is_convex:
            return self._dual
        plane = self._objective.underestimate(self.flow)
        if plane is None:
            return -math.inf
        priced, active = self._priced(plane[1], self._multipliers), self._multipliers > 0
        self._level = self._top_level(priced, vertex := self._vertex(priced))
        return plane[0] + dot(priced, vertex) - dot(self._multipliers[active], self._bounds[active])
