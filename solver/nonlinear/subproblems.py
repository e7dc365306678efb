"""Linear and quadratic problems on one network, with one amount per link for an answer."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from ppmstream.solver.compute import Floats, dot
from ppmstream.solver.nonlinear import proof
from ppmstream.solver.nonlinear.congestion import Congestion
from ppmstream.solver.nonlinear.quadratic import Quadratic, Switching
from ppmstream.solver.ppm import LinearSolver
from ppmstream.solver.problem import Options, Sums
from ppmstream.solver.result import (
    NO_FLOW,
    Prices,
    Task,
    amounts_of,
    demands_of,
    from_amounts,
    repaired,
)


class Solved(NamedTuple):
    """Amounts within every capacity."""

    amounts: Floats
    cost: float  # without the switching cost
    bound: float  # with it
    prices: Floats
    shortage_price: float  # above zero for a proven shortage
    levels: Floats | None = None  # of a quadratic problem that was solved to its end


class Subproblems:
    """Each method starts from its own last prices."""

    _task: Task
    _switching: Switching

    def __init__(self, options: Options, prices: Prices | None) -> None:
        self._options, self._prices = options, prices
        self._linear: LinearSolver | None = None
        self._congestion: Congestion | None = None
        self._running: Quadratic | None = None  # or else a linear problem

    @property
    def sweeps(self) -> int:
        linear, congestion = self._linear, self._congestion
        return (linear.sweeps if linear else 0) + (congestion.newton.sweeps if congestion else 0)

    def take(self, task: Task) -> None:
        self._task, self._switching = task, Switching()
        if (price := self._options.switching_cost) and task.previous.slots:
            has_fallen = (task.data.demand < demands_of(task.previous)).astype(np.float64)
            self._switching = Switching(
                price, amounts_of(task.data, task.previous), price * has_fallen
            )
            self._arrivals_pay = Sums(task.data).of_connection(has_fallen)
            none = from_amounts(task.data, self._switching.kept, task.rounding)[0]
            self._displaced = task.switching_paid(none, price)  # off links that no longer exist

    def switching_paid(self, amounts: Floats) -> float:
        price, kept, _ = self._switching
        if not price:
            return 0.0
        moved = np.where(self._arrivals_pay, amounts - kept, kept - amounts).clip(0)
        return price * float(moved.sum()) + self._displaced

    def solve(
        self, slopes: Floats, curvature: Floats | None, near: Floats | None
    ) -> Generator[None, None, Solved]:
        """Links that are down stay so. Ties go toward `near`."""
        task = self._task
        cost = (
            slopes
            if slopes is task.data.cost
            else np.where(task.data.cost < np.inf, slopes, np.inf)
        )
        data = task.data._replace(cost=cost)
        if curvature is not None:
            self._running = problem = Quadratic(data, curvature, self._switching, task.rounding)
            self._congestion = self._congestion or Congestion(problem, self._prices)
            yield from self._congestion.steps(problem, near, self._options.tolerance)
            if self._congestion.is_solved:
                return self.best()
            # Newton's method stalled. The tangent's vertex is feasible, and proves any shortage.
            stalled, near = self.best(), self._congestion.amounts
            vertex = yield from self.solve(cost + 2 * curvature * near, None, near)
            cost = np.where(cost < np.inf, cost, 0.0)
            vertex = vertex._replace(cost=dot(cost + curvature * vertex.amounts, vertex.amounts))
            sums = Sums(data)
            if (
                stalled.cost < vertex.cost
                and (
                    sums.served(stalled.amounts)
                    >= sums.served(vertex.amounts).clip(max=data.demand)
                ).all()
            ):
                vertex = vertex._replace(amounts=stalled.amounts, cost=stalled.cost)
            return vertex._replace(
                bound=max(stalled.bound, vertex.bound - dot(curvature * near, near))
            )
        self._running, price = None, self._switching.price
        room = data.capacity.size + 1, data.demand.size
        self._linear = self._linear or LinearSolver(
            room, self._options.switching_cost, self._prices
        )
        if not price:
            task = task._replace(
                previous=NO_FLOW
                if near is None or self._options.switching_cost
                else from_amounts(data, near, task.rounding)[0]
            )
        yield from self._linear.steps(task._replace(data=data, changes=None))
        return self.best()

    def best(self) -> Solved:
        """Of the last problem, or while paused the best so far."""
        if self._running is None:
            assert self._linear is not None
            result, data = self._linear.best(), self._task.data
            amounts, prices = (
                amounts_of(data, result.flow),
                result.providers.prices(data.capacity.size),
            )
            bound = result.lower_bound + self.switching_paid(amounts)
            return Solved(amounts, result.objective, bound, prices, result.shortage_price)
        problem, solver = self._running, self._congestion
        assert solver is not None
        newton, amounts = solver.newton, solver.amounts
        if solver.is_solved:
            bound = solver.cost - max(solver.slack, 0.0) + self.switching_paid(amounts)
            price = newton.shortage_price * solver.is_short
            return Solved(
                amounts.copy(),
                solver.cost,
                bound,
                solver.lowest_prices(),
                price,
                newton.point.levels,
            )
        solver.measure(problem)
        bound = solver.cost - solver.slack + self.switching_paid(amounts)
        data, flow = problem.data, from_amounts(problem.data, amounts, problem.rounding)[0]
        found = repaired(data, problem.rounding, flow, newton.prices)
        # No allocation that serves as much as this one costs less than the bound.
        bound += newton.shortage_price * (float(newton.point.unmet.sum()) - found.unmet)
        amounts = amounts_of(data, found.flow)
        return Solved(
            amounts,
            found.objective + dot(problem.curvature * amounts, amounts),
            bound,
            newton.prices,
            0.0,
        )

    def tangent_gap(
        self, solved: Solved, gradient: Floats, curvature: Floats | None, flow: Floats
    ) -> float:
        """The most that can be saved from `flow` on a cost with this gradient and curvature there.

        `solved` is the last answer, to a problem with the same gradient and at least that
        curvature.
        """
        paid = self.switching_paid(flow)
        if solved.levels is None or self._running is None or self._congestion is None:
            pull = 0.0 if self._running is None and curvature is None else np.inf
            return dot(gradient, flow) + paid - solved.bound + pull
        newton, data = self._congestion.newton, self._task.data
        curvature = np.zeros(flow.size) if curvature is None else curvature
        cost = np.where(data.cost < np.inf, gradient - 2 * curvature * flow, np.inf)
        problem = self._running._replace(data=data._replace(cost=cost), curvature=curvature)
        value, loss = proof.measure(problem, newton.point, newton.prices, solved.levels)
        least = (
            value - loss + dot(newton.prices, newton.excess) + self.switching_paid(solved.amounts)
        )
        return dot(gradient - curvature * flow, flow) + paid - least
