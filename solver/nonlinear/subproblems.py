"""Linear and quadratic problems on one network, with one amount per link for an answer."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from ppmstream.solver.compute import NO_FLOATS, Floats, dot
from ppmstream.solver.nonlinear import proof, tuning
from ppmstream.solver.nonlinear.congestion import Congestion
from ppmstream.solver.nonlinear.quadratic import Quadratic, switching_of
from ppmstream.solver.ppm import LinearSolver
from ppmstream.solver.problem import Options
from ppmstream.solver.result import (
    NO_FLOW,
    Flow,
    Plan,
    Prices,
    Result,
    Task,
    amounts_of,
    best_of,
    from_amounts,
    lower_bound,
    plan_of,
    repaired,
)

_FLAT = 1e-200  # in place of no curvature


class Solved(NamedTuple):
    """Amounts within every capacity."""

    amounts: Floats
    result: Result
    bound: float
    levels: Floats | None = None  # of a quadratic problem that was solved to its end


class Subproblems:
    """Each method starts from its own last prices."""

    _task: Task  # with the costs of the present subproblem

    def __init__(self, options: Options, prices: Prices | None) -> None:
        self._options = options
        self._prices = prices
        self._linear: LinearSolver | None = None
        self._congestion: Congestion | None = None
        self._quadratic: Quadratic | None = None  # the present subproblem, unless that is linear
        self._stalled: Solved | None = None  # what Newton's method has left to the tangent

    @property
    def sweeps(self) -> int:
        linear, congestion = self._linear, self._congestion
        return (linear.sweeps if linear else 0) + (congestion.newton.sweeps if congestion else 0)

    @property
    def pull(self) -> float:
        """Of the last quadratic problem."""
        return self._congestion.pull if self._congestion else 0.0

    def prices(self, slots: int) -> Prices:
        """The last ones, for a network with so many providers."""
        known = self._prices or Prices(NO_FLOATS)
        if self._quadratic and self._congestion:
            known = Prices(self._congestion.newton.prices, self._congestion.newton.shortage_price)
        elif self._linear:
            known = self._linear.prices
        padded = np.pad(known.by_provider, (0, slots - known.by_provider.size))
        return known._replace(by_provider=padded)

    def solve(
        self, task: Task, slopes: Floats, curvature: Floats | None, near: Floats | None
    ) -> Generator[None, None, Solved]:
        """Links that are down stay so. Ties go toward `near`."""
        if slopes is not task.data.cost:
            cost = np.where(task.data.cost < np.inf, slopes, np.inf)
            task = task._replace(data=task.data._replace(cost=cost))
        self._task = task
        self._quadratic = self._stalled = None
        if curvature is None:
            yield from self._linear_steps(task, near)
            return self.best()
        terms = switching_of(task), task.rounding, -np.inf if task.is_exact else 0.0
        self._quadratic = Quadratic(task.data, curvature, *terms)
        congestion = self._congestion or Congestion(self._quadratic, self._prices)
        self._congestion = congestion
        for _ in range(tuning.MOST_TANGENTS):
            yield from congestion.steps(task, self._quadratic, near, self._options.tolerance)
            solved = self._of_newton()
            if congestion.solved and self._is_closed(solved):
                self._stalled = None
                return solved
            self._keep(solved.result)
            vertex = yield from self._on_tangent(solved.amounts)
            kept = self._keep(vertex)
            is_proven = not kept.result.plan.shortfall or kept.result.certificate.cut is not None
            if is_proven and self._is_closed(kept):
                break
            near = amounts_of(task.data, vertex.plan.flow)
        return kept

    def _keep(self, result: Result) -> Solved:
        known = self._stalled
        self._stalled = self._solved(best_of(known.result, result, self._task) if known else result)
        return self._stalled

    def _is_closed(self, solved: Solved) -> bool:
        cost = solved.result.plan.cost
        return cost - solved.bound <= self._options.tolerance * max(abs(cost), 1.0)

    def _on_tangent(self, near: Floats) -> Generator[None, None, Result]:
        """The tangent's optimum is feasible, proves any shortage, and bounds even forbidden costs.

        It also takes flat links all the way, where a pull would let them go only so far.
        """
        assert self._quadratic is not None
        task, curvature = self._task, self._quadratic.curvature
        tangent = task.data._replace(cost=task.data.cost + 2 * curvature * near)
        pays_until = (task.switching_cost - task.data.cost) / np.maximum(2 * curvature, _FLAT)
        most = np.where(tangent.cost < 0, pays_until + task.data.demand.max(initial=0), np.inf)
        tangent = tangent._replace(limit=np.minimum(tangent.limit, most))  # or it has no optimum
        vertex, certificate, *_ = yield from self._linear_steps(task._replace(data=tangent), near)
        certificate = certificate._replace(slack=certificate.slack + dot(curvature * near, near))
        return Result(curved(self._quadratic, task, vertex.flow), certificate)

    def best(self) -> Solved:
        """Of the last problem, or while paused the best so far."""
        if self._stalled:
            return self._stalled
        if self._quadratic is None:
            assert self._linear is not None
            return self._solved(self._linear.best())
        return self._of_newton()

    def _of_newton(self) -> Solved:
        task, congestion = self._task, self._congestion
        assert congestion is not None
        assert self._quadratic is not None
        if certificate := congestion.solved:
            newton, plan = congestion.newton, certificate.reference
            is_squeezed = newton.problem.data is not task.data or newton.stairs is not task.stairs
            if is_squeezed:
                plan = curved(self._quadratic, task, plan.flow)
            result, bound = Result(plan, certificate), lower_bound(plan, certificate, task)
            return Solved(congestion.amounts.copy(), result, bound, newton.point.levels)
        certificate = congestion.unsolved()
        flow = repaired(task, certificate.reference.flow, congestion.newton.prices)[0].flow
        return self._solved(Result(curved(self._quadratic, task, flow), certificate))

    def tangent_gap(
        self, solved: Solved, gradient: Floats, curvature: Floats | None, flow: Floats
    ) -> float:
        """The most that can be saved from `flow` on a cost with this gradient and curvature there.

        `solved` is the last answer, to a problem with that gradient and at least that curvature.
        """
        if solved.levels is None or self._quadratic is None or self._congestion is None:
            is_linear = self._quadratic is None and curvature is None
            return dot(gradient, flow) - solved.bound if is_linear else np.inf
        newton, data = self._congestion.newton, self._task.data
        curvature = np.zeros(flow.size) if curvature is None else curvature
        cost = np.where(data.cost < np.inf, gradient - 2 * curvature * flow, np.inf)
        problem = self._quadratic._replace(data=data._replace(cost=cost), curvature=curvature)
        value, loss = proof.measure(problem, newton.point.amounts, newton.prices, solved.levels)
        bound = value - loss + dot(newton.prices, newton.excess)
        return dot(gradient - curvature * flow, flow) - bound

    def _linear_steps(self, task: Task, near: Floats | None) -> Generator[None, None, Result]:
        room = task.data.capacity.size + 1, task.data.demand.size
        self._linear = self._linear or LinearSolver(room, task.switching_cost, self._prices, True)
        if not task.switching_cost:
            start = NO_FLOW if near is None else from_amounts(task.data, near, task.rounding)[0]
            task = task._replace(before=task.before._replace(flow=start))
        yield from self._linear.steps(task._replace(changes=None))
        return self._linear.best()

    def _solved(self, result: Result) -> Solved:
        bound = lower_bound(result.plan, result.certificate, self._task)
        return Solved(amounts_of(self._task.data, result.plan.flow), result, bound)


def curved(problem: Quadratic, task: Task, flow: Flow) -> Plan:
    """What a flow comes to, with its congestion."""
    plan, amounts = plan_of(task, flow), amounts_of(task.data, flow)
    used = np.flatnonzero(amounts)
    plan.cost += dot(problem.curvature[used] * amounts[used], amounts[used])
    return plan
