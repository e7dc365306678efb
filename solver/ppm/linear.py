"""The tuned partial penalty method for linear costs: sweep, penalty steps, exact finish."""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.ppm import penalty, shortage, tuning
from ppmstream.solver.ppm.bands import fit_radii
from ppmstream.solver.ppm.repair import merit, repaired
from ppmstream.solver.ppm.workspace import Workspace
from ppmstream.solver.problem import Data, cost_scale
from ppmstream.solver.result import Cut, Flow, MethodResult, Task, flows


class LinearSolver:
    """Solves a sequence of linear problems on the same links, each from the last one's prices."""

    def __init__(
        self,
        data: Data,
        prices: Floats | None = None,
        shortage_price: float = 0.0,
        is_squeezed: bool = False,
    ) -> None:
        self._work = Workspace(data)
        self._sample = np.empty(16)
        self._scale = cost_scale(data, self._sample)
        self._reset()
        self._warm = prices is not None
        if prices is not None:
            self._work.prices[:] = prices
            self._work.totals["shortage_price"] = max(
                self._work.totals["shortage_price"], shortage_price
            )
        self._previous = flows.NO_FLOW
        self._capacity: Floats | None = None
        self._is_squeezed = is_squeezed
        self._solution: MethodResult | None = None
        self._fallback: MethodResult | None = None
        self._bound, self._bound_prices = -math.inf, self._work.prices

    @property
    def sweeps(self) -> int:
        return self._work.sweeps

    def steps(self, data: Data, previous: Flow, changed: Ints | None = None) -> Iterator[None]:
        """Solve, yielding wherever the caller may pause and ask for `best`.

        `changed` lists the only connections that differ from the last solve.
        """
        work, was_solved = self._work, self._solution is not None
        work.data, self._previous = data, previous
        self._solution = self._fallback = None
        self._bound = -math.inf
        reset = self._rescale()
        swept = changed is None or reset or not was_solved or not work.revisit(changed, previous)
        if swept:
            work.sweep(previous)
        if work.imbalance > 0:
            yield from self._approach()
        prices, radii = work.prices.copy(), work.radii.copy()
        solution = None
        while solution is None:
            yield from self._balance()
            solution = self._conclude()
        is_long = work.totals["moves"] > (
            tuning.CHEAP_MOVES
            + tuning.CHEAP_MOVES_PER_PROVIDER * prices.size
            + tuning.CHEAP_MOVES_PER_CONNECTION * data.demand.size
        )
        fit_radii(work.state, prices, radii, bool(swept and is_long), self._warm)
        if work.totals["shortage_price"] > tuning.SWAMPING * self._scale and not self._is_squeezed:
            solution = yield from self._unswamp(solution)
        self._solution, self._warm = solution, True

    def best(self) -> MethodResult:
        """The answer, or while paused the best allocation within capacity so far."""
        if self._solution is not None:
            return self._solution
        work = self._work
        work.tally()
        if work.dual_value > self._bound:
            self._bound, self._bound_prices = work.dual_value, work.prices.copy()
        candidates = [work.snapshot()]
        if self._fallback is None and self._previous.row_of.size:
            candidates.insert(0, self._previous)
        found = [repaired(work.data, flow, self._bound_prices, self._bound) for flow in candidates]
        self._fallback = min([self._fallback, *found] if self._fallback else found, key=merit)
        return replace(self._fallback, prices=self._bound_prices, lower_bound=self._bound)

    def _reset(self) -> None:
        self._work.prices[:] = 0.0
        self._work.radii[:] = tuning.FIRST_RADIUS * self._scale
        self._work.totals["shortage_price"] = tuning.FIRST_SHORTAGE_PRICE * self._scale
        self._warm = False

    def _rescale(self) -> bool:
        """Drop what the new data has outdated. Returns whether the last sweep went with it."""
        work, scale = self._work, cost_scale(self._work.data, self._sample)
        work.floors.fill(0.0)
        if (
            not (1 / tuning.RESCALE_FACTOR < scale / self._scale < tuning.RESCALE_FACTOR)
            or work.totals["shortage_price"] > tuning.SWAMPING * scale
        ):
            self._scale = scale
            self._reset()
            return True
        if work.data.capacity is self._capacity:
            return False
        self._capacity = work.data.capacity
        mispriced = (self._capacity == np.inf) & (work.prices > 0)
        work.prices[mispriced] = 0.0
        return bool(mispriced.any())

    def _approach(self) -> Iterator[None]:
        yield
        if penalty.is_large(self._work, self._warm):
            yield from penalty.penalty_steps(self._work, self._previous, self._scale)

    def _balance(self) -> Iterator[None]:
        """Finish, widening the bands until they hold the optimal prices."""
        work, widenings, retries = self._work, 0, tuning.PRECISION_RETRIES
        while True:
            imbalance = work.imbalance
            yield from work.balance()
            if work.pinned:
                is_slow = work.imbalance >= tuning.SLOW_ROUND * imbalance
                widenings += is_slow or not widenings
                boost = 2.0 ** max(widenings - tuning.STEADY_WIDENINGS, 0)
                widening = (
                    np.multiply(tuning.SLOW_WIDENING, boost)
                    if is_slow and widenings > 1
                    else tuning.WIDENING
                )
                work.radii *= np.where(work.providers["pinned"], *widening)
                np.maximum(work.radii, tuning.LEAST_RADIUS * work.prices, out=work.radii)
            elif retries and work.slack > tuning.LOST_DIGITS * abs(work.objective):
                retries -= 1  # prices that fell from a great height lost digits on the way
            else:
                return
            work.sweep(work.snapshot())
            yield

    def _conclude(self) -> MethodResult | None:
        """The solution; or None, after raising a shortage price that left demand unserved."""
        work, flow = self._work, self._work.snapshot()
        price = float(work.totals["shortage_price"])
        unmet = shortage.unmet_demand(work.data, flow) if work.unmet > 0 else None
        cut = None if unmet is None else shortage.find_cut(work.data, flow, unmet, price)
        if cut is not None and not isinstance(cut, Cut):
            work.totals["shortage_price"] = cut
            work.sweep(flow)
            return None
        bound = work.objective - max(work.slack, 0.0)
        prices, load = work.prices.copy(), work.load.copy()
        return MethodResult(
            flow, work.objective, bound, prices, load, unmet, None, cut, price if cut else 0.0
        )

    def _unswamp(self, solution: MethodResult) -> Generator[None, None, MethodResult]:
        """Forbidden links had to be used: choose again with their costs squeezed down."""
        data, knee = self._work.data, tuning.SQUEEZE_KNEE * self._scale
        squeezed = np.minimum(data.cost, knee) + knee * np.log(np.maximum(data.cost / knee, 1.0))
        inner = LinearSolver(squeezed_data := data._replace(cost=squeezed), is_squeezed=True)
        yield from inner.steps(squeezed_data, self._previous)
        self._work.sweeps += inner.sweeps
        other = inner.best()
        entries = flows.entries_of(data, other.flow)
        objective = float((data.cost[entries.link] * entries.amount).sum())
        if objective > solution.objective + 1e-12 * abs(solution.objective):
            return solution
        bound = min(solution.lower_bound, objective)
        return replace(
            other,
            objective=objective,
            lower_bound=bound,
            prices=solution.prices,
            shortage_price=solution.shortage_price,
        )


class Linear:
    """The tuned method as a `Method`."""

    def __init__(self, tuned: LinearSolver) -> None:
        self._tuned, self.best = tuned, tuned.best

    @property
    def sweeps(self) -> int:
        return self._tuned.sweeps

    def steps(self, task: Task) -> Iterator[None]:
        return self._tuned.steps(task.problem.data, task.previous, task.changed)
