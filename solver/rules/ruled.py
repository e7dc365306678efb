"""The linear method under the rules that hold for each solve on its own."""

import math
from collections.abc import Iterator

import numpy as np

from ppmstream.kernels import clock
from ppmstream.solver.compute import Ints
from ppmstream.solver.live import ANY, Table
from ppmstream.solver.ppm import LinearSolver
from ppmstream.solver.problem import Options
from ppmstream.solver.result import (
    NO_FLOW,
    Flow,
    MethodResult,
    Prices,
    Task,
    compare,
    demands_of,
    recorded_since,
)
from ppmstream.solver.rules.bill import Bill, Totals
from ppmstream.solver.rules.usable import Usable
from ppmstream.solver.whole import Placement

_SEARCH_SHARE = 0.9  # of a time limit, for the search; the rest is for writing the answer down
_SAME_LOSS = 1 + 1e-6  # a loss that has grown by no more comes from unchanged data


class Ruled:
    """Solves the problem with split flows. If connections must be whole, it then places them."""

    _task: Task  # with the real costs
    _plain: Task

    def __init__(self, table: Table, options: Options, prices: Prices | None) -> None:
        self._room, self._options, self._usable = table.room, options, Usable(table, options)
        self._linear = LinearSolver(table.room, options.switching_cost, prices, options.warm_start)
        counts_moves = options.single_source and options.switching_cost > 0
        self._bills = Bill(table.room, counts_moves), Bill(table.room, counts_moves)
        self._placement = Placement(table.room, options) if options.single_source else None
        self._settled_loss = prices.settled_loss if prices else 0.0
        self._relaxed: tuple[MethodResult, Totals | None] | None = None
        self._last_relaxed = NO_FLOW
        self._service = [[math.nan] * 3] * 2  # in the last two relaxations
        self._baseline = NO_FLOW  # of the last task
        self._result: MethodResult | None = None

    @property
    def sweeps(self) -> int:
        return self._linear.sweeps

    def steps(self, task: Task) -> Iterator[None]:
        began, placement = clock(), self._placement
        has_news = task.changes is None or task.changes[0].size > 0
        if placement and self._options.switching_cost:
            task = self._with_moved(task)
        self._plain = plain = self._usable.follow(task)
        self._task = task._replace(weights=plain.weights)
        self._relaxed = self._result = None
        yield from self._linear.steps(plain)
        relaxed = self._linear.best()
        heads = self._touched(relaxed.flow)
        self._relaxed = self._at_real_costs(relaxed, heads)
        if placement is None:
            self._result = self._relaxed[0]
            return
        if totals := self._relaxed[1]:
            self._service = [self._service[1], [totals.served, totals.unmet, totals.weighted]]
        placement.begin(plain, self._linear.prices, relaxed.flow, heads)
        if has_news and not self._is_settled():
            limit = self._options.time_limit
            end = began + _SEARCH_SHARE * limit if limit is not None else -math.inf
            size = abs(self._relaxed[0].objective)
            yield from placement.steps(self._usable.units.are_equal, size, end)
        self._result = self._whole(placement, *self._relaxed, is_settled=True)

    def best(self) -> MethodResult:
        if self._result is not None:
            return self._result
        placement = self._placement
        relaxed, totals = self._relaxed or self._at_real_costs(self._linear.best(), None)
        if self._relaxed is None:
            self._last_relaxed = NO_FLOW  # the bill has been written over
        if placement is None:
            return relaxed
        if self._relaxed is None:
            placement = Placement(self._room, self._options)
            placement.begin(self._plain, self._linear.prices, relaxed.flow, None)
        placement.hurry()
        return self._whole(placement, relaxed, totals, is_settled=False)

    def forces_nothing(self) -> bool:
        """After a solve of whole connections: whether the update left what can be served alone.

        A search may find a way to serve a little more at any time, but that is its own choice.
        """
        placement = self._placement
        before, now = self._service
        is_same = np.allclose(before, now, rtol=self._task.rounding.share, atol=0)
        return bool(placement and placement.is_valid and not placement.is_proven and is_same)

    def within(self, start: Flow, budget: float) -> MethodResult:
        """After such a solve: go from `start` toward its result, moving `budget` more at most."""
        assert self._placement is not None
        assert self._relaxed is not None
        assert self._result is not None
        self._placement.approach(start, self._result.flow, budget)
        return self._whole(self._placement, *self._relaxed, is_settled=False)

    def _with_moved(self, task: Task) -> Task:
        """A connection that the last result moved has new switching costs."""
        last, self._baseline = self._baseline, task.previous
        if task.changes is None or not last.slots:
            return task._replace(changes=None)
        moved = recorded_since(last, task.previous)
        if moved is None:
            pairs = compare(last, task.previous, task.data.capacity.size, ()).pairs
            fallen = np.flatnonzero(demands_of(last) != demands_of(task.previous)[: last.slots])
            moved = np.append(pairs["connection"], fallen)
        tails, heads = task.changes
        anywhere = np.full(moved.size, ANY)
        changes = np.append(tails, anywhere), np.append(heads, moved)
        return task._replace(changes=changes, is_own=False)

    def _touched(self, flow: Flow) -> Ints | None:
        """The connections whose data or split flows have changed. None if any may have."""
        changes, last, self._last_relaxed = self._plain.changes, self._last_relaxed, flow
        if changes is None or (recorded := recorded_since(last, flow)) is None:
            return None
        return np.concatenate((changes[1], recorded))

    def _at_real_costs(
        self, result: MethodResult, heads: Ints | None
    ) -> tuple[MethodResult, Totals | None]:
        usable = self._usable
        result = result._replace(shift=usable.shift, classes=usable.classes)
        if not (self._options.exact_demand or self._options.single_source):
            return result, None
        totals = self._bills[0].totals(self._task, result.flow, heads)
        slack = result.objective - result.lower_bound + 2 * usable.blur * totals.served
        return result._replace(objective=totals.cost, lower_bound=totals.cost - slack), totals

    def _is_settled(self) -> bool:
        """Whether a start, as after a restart, is as good as when the search last ended on it."""
        known, self._settled_loss = self._settled_loss, 0.0
        if not (known and self._placement and self._relaxed and self._placement.may_stay):
            return False
        whole = self._whole(self._placement, *self._relaxed, is_settled=True)
        return whole.settled_loss <= _SAME_LOSS * known

    def _whole(
        self, placement: Placement, relaxed: MethodResult, split: Totals | None, is_settled: bool
    ) -> MethodResult:
        assert split is not None
        flow, heads = placement.write_down()
        own = self._bills[1].totals(self._task, flow, heads)
        price, switching = placement.shortage_price, self._options.switching_cost
        # What the relaxation proves of any allocation that serves as much as this one.
        more_unmet = own.weighted - split.weighted
        more_unmet *= abs(more_unmet) > self._task.rounding.share * self._task.rounding.total
        charge = price * more_unmet - relaxed.shift * (own.unmet - split.unmet) * bool(more_unmet)
        bound = relaxed.lower_bound + switching * (split.moved - own.moved) - charge
        loss = max(own.cost - bound, 0.0)
        if more_unmet and self._plain.weights.size:
            bound = -math.inf  # serving more of a high priority may serve less in all
        is_short = own.unmet > 0 and bool(relaxed.shortage_price or placement.is_proven)
        return relaxed._replace(
            flow=flow,
            objective=own.cost,
            lower_bound=min(bound, own.cost),
            has_unmet=own.unmet > 0,
            shortage_price=price * is_short,
            relaxed=relaxed,
            settled_loss=loss * is_settled,
        )
