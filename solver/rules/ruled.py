"""The linear method under the rules that hold for each solve on its own."""

import math
from collections.abc import Iterator

import numpy as np

from ppmstream.kernels import clock
from ppmstream.solver.compute import Ints
from ppmstream.solver.live import ANY, Changes, Table
from ppmstream.solver.ppm import LinearSolver
from ppmstream.solver.problem import FORBIDDEN, Options, find_links
from ppmstream.solver.result import (
    NO_FLOW,
    Before,
    Certificate,
    Costing,
    Flow,
    Prices,
    Result,
    Task,
    amounts_of,
    compare,
    demands_of,
    recorded_since,
)
from ppmstream.solver.rules.usable import Usable
from ppmstream.solver.whole import Placement, Wear, tuning

_SEARCH_SHARE = 0.9  # of a time limit, for the search; the rest is for writing the answer down
_ENDS = "provider", "connection"
_SAME_LOSS = 1e-6  # a loss that differs by no greater share comes from unchanged data


class Ruled:
    """With split flows."""

    task: Task  # as the linear method got it

    def __init__(self, table: Table, options: Options, prices: Prices | None) -> None:
        self._usable = Usable(table, options.single_source)
        self._linear = LinearSolver(table.room, options.switching_cost, prices, options.warm_start)

    @property
    def sweeps(self) -> int:
        return self._linear.sweeps

    def steps(self, task: Task) -> Iterator[None]:
        self.task = self._usable.follow(task)
        return self._linear.steps(self.task)

    def best(self) -> Result:
        return self._linear.best()


class Whole(Ruled):
    """Solves the relaxation, in which flows may split, and then places each connection whole."""

    def __init__(self, table: Table, options: Options, prices: Prices | None) -> None:
        super().__init__(table, options, prices)
        self._room = table.room
        self._options = options
        self._placement = Placement(table.room, options)
        self._own_costing = Costing(table.room, options.switching_cost > 0)
        self._split_costing = Costing(table.room, True) if options.switching_cost else None
        self._settled_loss = prices.settled_loss if prices else 0.0  # of a start
        self._wear = Wear(may_renew=options.max_moved is None)
        self._baseline = NO_FLOW  # of the last task
        self._last_split = NO_FLOW
        self._held_back = np.empty(0, np.int64)  # connections that a budget has kept from moving
        self._service = [(math.nan, math.nan)] * 2  # the last two relaxations' demand and shortfall
        self._certificate: Certificate | None = None  # once the relaxation is solved
        self._result: Result | None = None  # once all is done

    def steps(self, task: Task) -> Iterator[None]:
        began, limit = clock(), self._options.time_limit
        has_news = task.changes is None or task.changes.providers.size > 0
        task = self._with_moved(task) if task.switching_cost else task
        self.task = task = self._usable.follow(task)
        self._certificate = self._result = None
        yield from self._linear.steps(task)
        split, certificate, *_ = self._linear.best()
        heads = self._touched(split.flow)
        if self._split_costing and certificate.reference.flow is split.flow:
            certificate.reference.moved = self._split_costing.plan(task, split.flow, heads).moved
        else:
            self._last_split = NO_FLOW if self._split_costing else split.flow
        self._certificate = certificate
        if self._options.max_moved is not None:
            self._service = [self._service[1], (float(task.data.demand.sum()), split.shortfall)]
        if heads is None:
            self._held_back = self._held_back[:0]
        elif has_news and self._held_back.size:
            heads = np.append(heads, self._held_back[: tuning.RETRIED_MOVES])
            self._held_back = self._held_back[tuning.RETRIED_MOVES :]
        self._placement.begin(task, self._linear.prices, split.flow, heads)
        if task.changes is None:
            self._wear.forget()
        if has_news and self._is_settled():
            self._placement.stay()
        elif has_news:
            assert self._usable.units is not None
            end = -math.inf if limit is None else began + _SEARCH_SHARE * limit
            self._placement.prepare(self._wear.cure())
            yield from self._placement.steps(self._usable.units.are_equal, split, end)
        self._result = self._placed(self._placement, certificate, is_settled=True)
        self._wear.note(self._result.settled_loss / (abs(split.cost) or 1.0))

    def best(self) -> Result:
        if self._result is not None:
            return self._result
        placement, certificate = self._placement, self._certificate
        if certificate is None:
            split, certificate, *_ = self._linear.best()
            placement = Placement(self._room, self._options)
            placement.begin(self.task, self._linear.prices, split.flow, None)
        placement.hurry()
        return self._placed(placement, certificate, is_settled=False)

    def forces_nothing(self) -> bool:
        """After a solve: whether the update left what can be served alone.

        A search may find a way to serve a little more at any time, but that is its own choice.
        """
        placement, task, units = self._placement, self.task, self._usable.units
        if placement.is_exhausted or (units and units.are_equal) or not placement.was_valid:
            return False
        if task.stairs.has_minimums:  # meeting one is forced, and may have become possible
            return False
        used = amounts_of(task.data, task.before.flow) > 0
        is_same = np.allclose(self._service[0], self._service[1], rtol=task.rounding.share, atol=0)
        return is_same and not (task.data.cost[used] >= FORBIDDEN).any()

    def within(self, start: Flow, budget: float) -> Result:
        """After a solve: go from `start` toward its result, moving `budget` more at most."""
        assert self._result is not None
        self._held_back = self._placement.approach(start, self._result.plan.flow, budget)
        return self._placed(self._placement, self._result.certificate, is_settled=False)

    def within_nearby(self, budget: float) -> Result | None:
        """The same after an event, with the moves that it forces. None if they are hard to tell."""
        assert self._result is not None
        task, (plan, certificate, *_) = self.task, self._result
        if task.changes is None or certificate.reference.shortfall or self._placement.is_small:
            return None
        pairs = plan.comparison.pairs
        left = pairs[(pairs["before"] > 0) & (pairs["provider"] >= 0)]
        links, _ = find_links(task.data, *(left[end].astype(np.int64) for end in _ENDS))
        cost = task.data.cost[links[links >= 0]]
        if ((cost >= FORBIDDEN) & (cost < np.inf)).any():
            return None
        heads = np.union1d(plan.moved_connections, task.changes.connections)
        held_back = self._placement.approach_nearby(heads[heads != ANY], budget)
        self._held_back = np.append(self._held_back, np.setdiff1d(held_back, self._held_back))
        result = self._placed(self._placement, certificate, is_settled=False)
        return result if result.plan.shortfall_beyond(plan, task) <= 0 else None

    def least_moved(self) -> Result:
        """After a solve: of the assignments that serve as much, the one found to move least."""
        assert self._result is not None
        self._placement.move_least()
        return self._placed(self._placement, self._result.certificate, is_settled=False)

    def _with_moved(self, task: Task) -> Task:
        """A connection that the last result moved has new switching costs."""
        last = self._baseline
        self._baseline = task.before.flow
        if task.changes is None or not last.slots:
            return task._replace(changes=None)
        moved = recorded_since(last, self._baseline)
        if moved is None:
            pairs = compare(Before(last, task.before.providers), self._baseline).pairs
            resized = np.flatnonzero(demands_of(last) != demands_of(self._baseline)[: last.slots])
            moved = np.append(pairs["connection"], resized)
        changes = task.changes.joined(Changes.of_connections(moved))
        return task._replace(changes=changes, is_own=False)

    def _touched(self, split: Flow) -> Ints | None:
        """The connections whose data or split flows have changed. None if any may have."""
        changes = self.task.changes
        last = self._last_split
        self._last_split = split
        if changes is None or (recorded := recorded_since(last, split)) is None:
            return None
        return np.concatenate((changes.connections, recorded))

    def _is_settled(self) -> bool:
        """Whether a start, as after a restart, is as good as when the search last ended on it."""
        known = self._settled_loss
        self._settled_loss = 0.0
        if not (known and self._certificate and self._placement.was_valid):
            return False
        loss = self._placed(self._placement, self._certificate, True).settled_loss
        return math.isclose(loss, known, rel_tol=_SAME_LOSS)

    def _placed(self, placement: Placement, certificate: Certificate, is_settled: bool) -> Result:
        task, split = self.task, certificate.reference
        plan = self._own_costing.plan(task, *placement.write_down())
        plan = plan.with_load_costs(task, placement.load)
        loss = plan.total(task) - split.total(task)
        loss += certificate.shortage_price * plan.shortfall_beyond(split, task)
        settled_loss = max(loss, 0.0) if is_settled else 0.0
        return Result(plan, certificate, placement.is_exhausted, settled_loss)
