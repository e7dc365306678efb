"""The default method for linear costs: sweep, penalty steps, finish, proof."""

import logging
import math
from collections.abc import Generator, Iterator

import numpy as np

from ppmstream.solver.ppm import guessing, penalty, tuning
from ppmstream.solver.ppm.incumbent import Incumbent
from ppmstream.solver.ppm.simplex.planting import Terms
from ppmstream.solver.ppm.simplex.solving import NO_LINKS, Simplex
from ppmstream.solver.ppm.squeezing import best_of, squeezed
from ppmstream.solver.ppm.sweep.bands import fit_radii, renew_bands
from ppmstream.solver.ppm.workspace import Workspace
from ppmstream.solver.problem import CostScale, Rounding, cost_scale
from ppmstream.solver.result import NO_FLOW, Flow, MethodResult, Prices, Task, entries_of, repaired

log = logging.getLogger("ppmstream.solver")


class LinearSolver:
    """Solves a sequence of linear problems, each from what the last one left."""

    _task: Task

    def __init__(
        self,
        room: tuple[int, int],
        switching_cost: float = 0.0,
        prices: Prices | None = None,
        is_warm: bool = True,
    ) -> None:
        """`room` is the most providers and connections that there will be.

        Unless it `is_warm`, the previous flow counts only for the switching cost.
        """
        self._work, self._room, self._switching_cost = (
            Workspace(room, switching_cost),
            room,
            switching_cost,
        )
        self._first_prices, self._uses_previous = prices, is_warm
        self._scale: CostScale | None = None
        self._is_warm = False  # whether the prices are from an earlier solve
        self._is_listed = False  # whether the rows are good for events after the last result
        self._drift = guessing.Drift()
        self._result: MethodResult | None = None
        self._incumbent: Incumbent | None = None
        self._simplex: Simplex | None = None  # while it runs
        self._tree = NO_LINKS  # that it last ended with
        self._other_sweeps = 0

    @property
    def sweeps(self) -> int:
        return (
            self._work.sweeps + self._other_sweeps + (self._simplex.passes if self._simplex else 0)
        )

    @property
    def prices(self) -> Prices:
        """The present ones, with the shortage price whether or not anything is short."""
        return Prices(self._work.prices.copy(), float(self._work.totals["shortage_price"]))

    def steps(self, task: Task, may_squeeze: bool = True) -> Iterator[None]:
        """Solve, yielding wherever the caller may pause and ask for `best`."""
        work, self._task = self._work, task
        work.take(task)
        is_event = self._is_listed and task.changes is not None and work.revisit(task.changes)
        self._other_sweeps = self.sweeps - work.sweeps
        self._result = self._incumbent = self._simplex = None
        self._is_listed = False
        if is_event:
            yield from self._finish()
        else:
            yield from self._solve_whole()
        while (leak := work.leak()) < math.inf:
            yield from self._raise_shortage_price(leak)
        if work.totals["short"] and _is_rounding(float(work.totals["weighted"]), task.rounding):
            self._is_listed = False
            yield from self._pivot(work.snapshot())
        result = self._conclude()
        if self._is_swamped() and may_squeeze:
            result, self._is_listed = (yield from self._unswamp(result)), False
        self._result, self._is_warm = result, True

    def best(self) -> MethodResult:
        """The answer, or while paused the best allocation within capacity so far."""
        if self._result is not None:
            return self._result
        work, task = self._work, self._task
        flows = []
        if self._incumbent is None:
            self._incumbent = Incumbent(task, self._switching_cost)
            flows += [task.previous] * (self._uses_previous and task.previous.slots > 0)
        if self._simplex:
            flows.append(self._simplex.flow()[0])
            work.prices[:] = self._simplex.prices()
            work.sweep(NO_FLOW, is_exact=True)
        else:
            work.tally()
            flows.append(work.snapshot())
        self._incumbent.consider(work, flows)
        return self._incumbent.result()

    def _solve_whole(self) -> Iterator[None]:
        work, task = self._work, self._task
        previous = task.previous if self._uses_previous else NO_FLOW
        work.totals["work"] = 0.0
        self._rescale()
        renew_bands(work.providers, task.data.capacity, self._least_radius())
        if self._suits_simplex():
            yield from self._pivot(previous)
            return
        self._guess_prices(previous)
        work.sweep(previous)
        self._note("sweep")
        if work.imbalance > 0:
            yield
            if penalty.is_large(work, self._is_warm):
                for _ in penalty.penalty_steps(work, previous, self._ordinary_cost()):
                    self._note("penalty")
                    yield
        prices, radii = work.prices.copy(), work.radii.copy()
        if work.imbalance > 0 or prices.any():
            yield from self._finish()
        else:
            self._is_listed = True
        if task.changes is None:
            m, n = prices.size, task.data.demand.size
            cheap = (
                tuning.CHEAP_MOVES
                + tuning.CHEAP_MOVES_PER_PROVIDER * m
                + tuning.CHEAP_MOVES_PER_CONNECTION * n
            )
            fit_radii(work.state, prices, radii, bool(work.totals["moves"] > cheap), self._is_warm)

    def _finish(self) -> Iterator[None]:
        """By paths, widening the bands as they need. By the simplex, if that takes too long."""
        work, retries, has_swept = self._work, tuning.PRECISION_RETRIES, False
        most_work = (
            work.totals["work"] + tuning.PATH_WORK_PER_LINK * work.data.links + tuning.PATH_WORK
        )
        while True:
            is_balanced = yield from work.balance(most_work)
            self._note("paths")
            if is_balanced and not (
                retries and work.slack > tuning.LOST_DIGITS * abs(work.objective)
            ):
                self._is_listed = True
                return
            if work.totals["work"] > most_work:
                yield from self._pivot(work.snapshot())
                return
            retries -= is_balanced  # prices that fell from a great height lost digits on the way
            if is_balanced or not work.widen(self._least_radius()):
                if has_swept and self._task.changes is None:
                    work.radii[:] *= tuning.COMMON_WIDENING
                has_swept = True
                work.sweep(work.snapshot())
                yield

    def _pivot(self, flow: Flow) -> Iterator[None]:
        """Run the simplex, then prove its answer with a sweep."""
        work, task = self._work, self._task
        data, rounding = task.data, task.rounding
        terms = Terms(
            float(work.totals["shortage_price"]),
            self._switching_cost,
            task.previous,
            np.zeros(data.demand.size),
            task.weights,
        )
        for is_stretched in False, True:
            is_whole = rounding.grain < math.inf
            if flow.slots:
                start = repaired(data, rounding, flow, work.prices, is_whole)
            else:
                order = guessing.first_order(data, ranking := guessing.first_ranking(data))
                start = repaired(data, rounding, flow, ranking, is_whole, order)
            self._simplex = simplex = Simplex(data, rounding, terms, start, self._tree)
            yield from simplex.steps()
            (flow, is_short), self._tree = simplex.flow(), simplex.tree_links()
            self._other_sweeps, self._simplex = self._other_sweeps + simplex.passes, None
            if is_stretched or not (is_short and _is_rounding(_unmet(flow), rounding)):
                break
            # Sums that should agree differ in their last digits. The providers must bear that.
            data = data._replace(capacity=data.capacity * (1 + rounding.share / 2))
        work.prices[:], work.providers["widenings"] = simplex.prices(), 0
        work.sweep(flow, is_exact=True)
        self._note("simplex")
        if work.imbalance > 0:
            yield from self._mend(flow)

    def _mend(self, flow: Flow) -> Iterator[None]:
        """Rounding in the prices split a tie otherwise than the simplex did."""
        work = self._work
        work.sweep(flow)
        while not (yield from work.balance(math.inf)):
            if not work.widen():
                work.sweep(work.snapshot())
                yield

    def _raise_shortage_price(self, leak: float) -> Iterator[None]:
        """Demand is unmet that a link of cost `leak` might serve.

        The scarce prices rise with it.
        """
        work, flow = self._work, self._work.snapshot()
        before = float(work.totals["shortage_price"])
        work.totals["shortage_price"] = price = tuning.SHORTAGE_GROWTH * max(before, leak)
        scarcity = np.minimum(np.floor(work.prices / before + 0.5), work.totals["top_weight"])
        work.prices[:] += scarcity * (price - before)
        self._is_listed = False
        if self._suits_simplex():
            yield from self._pivot(flow)
        else:
            work.sweep(flow)
            yield from self._finish()

    def _conclude(self) -> MethodResult:
        work = self._work
        objective, is_short = work.objective, bool(work.totals["short"])
        flow, providers = work.write_down()
        if self._switching_cost and not self._task.previous.slots:
            self._is_listed = False  # every link in use now gets a bonus
        price = float(work.totals["shortage_price"]) if is_short else 0.0
        return MethodResult(
            flow, objective, objective - max(work.slack, 0.0), providers, is_short, None, price
        )

    def _unswamp(self, result: MethodResult) -> Generator[None, None, MethodResult]:
        """Forbidden links were in doubt: choose again with their costs squeezed down."""
        assert self._scale is not None
        task = self._task._replace(data=squeezed(self._task.data, self._scale), changes=None)
        inner = LinearSolver(self._room, self._switching_cost, None, self._uses_previous)
        yield from inner.steps(task, may_squeeze=False)
        self._other_sweeps += inner.sweeps
        return best_of(self._task, self._switching_cost, result, inner.best())

    def _is_swamped(self) -> bool:
        assert self._scale is not None
        return bool(
            self._work.totals["shortage_price"]
            > tuning.SWAMPING * (self._scale.high + self._switching_cost)
        )

    def _suits_simplex(self) -> bool:
        data = self._work.data
        m, n = data.capacity.size, data.demand.size
        is_wide = data.links > tuning.WIDE_SHARE * m * n
        return m > tuning.MOST_PATH_PROVIDERS and is_wide and n < tuning.FEWEST_FOR_WIDE_PATHS * m

    def _least_radius(self) -> float:
        return 0.0 if self._task.changes is None else tuning.SWITCHING_RADIUS * self._switching_cost

    def _ordinary_cost(self) -> float:
        assert self._scale is not None
        return self._scale.ordinary

    def _rescale(self) -> None:
        """Drop what the new data has outdated."""
        work, scale, known = self._work, cost_scale(self._work.data), self._scale
        factor = tuning.RESCALE_FACTOR
        if not known or not 1 / factor < scale.high / known.high < factor or self._is_swamped():
            self._scale, self._is_warm = scale, False
            work.providers["price"], work.providers["radius"] = (
                0.0,
                tuning.FIRST_RADIUS * scale.ordinary,
            )
            work.totals["shortage_price"] = tuning.FIRST_SHORTAGE_PRICE * (
                scale.high + self._switching_cost
            )
        start, self._first_prices = self._first_prices, None
        if start and start.by_provider.max(initial=0.0) < tuning.SWAMPING * scale.high:
            work.prices[:], self._is_warm = start.by_provider, True
            work.totals["shortage_price"] = max(work.totals["shortage_price"], start.shortage_price)

    def _guess_prices(self, previous: Flow) -> None:
        """Start from better prices than the last, where the data shows which way they went."""
        work = self._work
        if previous.slots and not self._is_warm:
            self._is_warm = guessing.fit_to_flow(work, previous)
        self._drift.follow(work)
        guessing.follow_supply(work)

    def _note(self, phase: str) -> None:
        if log.isEnabledFor(logging.DEBUG):
            work = self._work
            work.tally()
            log.debug(
                "%s: sweeps %d, imbalance %.6g, bound %.12g",
                phase,
                self.sweeps,
                work.imbalance,
                work.dual_value,
            )


def _unmet(flow: Flow) -> float:
    entries_of(flow, unmet := np.zeros(flow.slots))
    return float(unmet.sum())


def _is_rounding(unmet: float, rounding: Rounding) -> bool:
    """Whether so little unmet demand could come from the last digits of the amounts."""
    return rounding.grain == math.inf and unmet <= rounding.share * rounding.total
