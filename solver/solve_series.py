"""A run of solves, each starting from the one before."""

import time
from collections.abc import Iterator

import numpy as np

from ppmstream.solver.classic import Classic
from ppmstream.solver.compute import Floats
from ppmstream.solver.live import Loan
from ppmstream.solver.nonlinear import Nonlinear, Switching
from ppmstream.solver.ppm import Linear, LinearSolver
from ppmstream.solver.problem import Definition, Options
from ppmstream.solver.result import (
    Allocation,
    Answer,
    Baseline,
    Deadline,
    Method,
    Status,
    Task,
    WarmStart,
    answer_of,
    flows,
)


def make_method(
    problem: Definition, options: Options, prices: Floats | None = None, shortage_price: float = 0.0
) -> Method:
    if options.method != "ppm":
        return Classic(problem, options)
    if not problem.is_linear:
        return Nonlinear(problem, options, prices)
    if options.switching_cost:
        return Switching(problem, options.switching_cost, prices)
    return Linear(LinearSolver(problem.data, prices, shortage_price))


class SolveSeries:
    """Picks the method, carries the warm start, and resumes a solve that ran out of time."""

    def __init__(self, options: Options, start: WarmStart | None = None) -> None:
        self.options, self._start = options, start
        self._method: Method | None = None
        self._is_linear = True
        self._last: Allocation | None = None
        self._paused: Iterator[None] | None = None

    @property
    def is_paused(self) -> bool:
        """Whether another solve of the same problem would go on improving the last answer."""
        return self._paused is not None

    def solve(self, loan: Loan, deadline: Deadline) -> Allocation:
        began, problem, last, options = time.perf_counter(), loan.problem, self._last, self.options
        warm = options.warm_start and (last is not None or self._start is not None)
        # Taken out first: after an exception, the next solve must not trust either.
        method, steps, self._method, self._paused = self._method, self._paused, None, None
        sweeps = method.sweeps if method else 0
        if method and last and not loan.is_changed and (steps or self._is_final(last)):
            baseline = answer_of(last).baseline if steps else Baseline(answer_of(last).result.flow)
        else:
            fresh, baseline = self._prepare(problem, method)
            if fresh is not method:
                method, sweeps = fresh, 0
            previous = baseline.flow if warm or options.switching_cost else flows.NO_FLOW
            steps = method.steps(Task(problem, previous, loan.connections, baseline.demand_fell))
        assert method is not None
        finished = steps is None or deadline.run(steps)
        solution = answer_of(last).result if last and steps is None else method.best()
        self._method, self._paused, self._start = method, None if finished else steps, None
        self._last = Allocation(
            method.sweeps - sweeps,
            time.perf_counter() - began,
            warm,
            loan.filtered,
            Answer(solution, problem.layout, baseline, problem.arrays["demand"], options),
        )
        return self._last

    def _is_final(self, last: Allocation) -> bool:
        return self.options.method == "ppm" or last.status is Status.OPTIMAL

    def _prepare(self, problem: Definition, method: Method | None) -> tuple[Method, Baseline]:
        last, options = self._last, self.options
        if last and answer_of(last).layout is problem.layout:
            demand = problem.arrays["demand"]
            fell = (
                None
                if demand is answer_of(last).demand
                else (demand < answer_of(last).demand).astype(np.float64)
            )
            baseline = Baseline(answer_of(last).result.flow, fell)
            if method and options.warm_start and self._is_linear == problem.is_linear:
                return method, baseline
            prices, shortage_price = answer_of(last).result.prices, last.shortage_price
        elif start := WarmStart.of(last) if last else self._start:
            (prices, baseline), shortage_price = start.onto(problem), start.shortage_price
        else:
            prices, baseline, shortage_price = None, Baseline(flows.NO_FLOW), 0.0
        self._is_linear = problem.is_linear
        return make_method(
            problem, options, prices if options.warm_start else None, shortage_price
        ), baseline
