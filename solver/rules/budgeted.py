"""`max_moved`: a limit on what one solve moves by choice.

A solve with a prohibitive switching cost shows what the update forces. Between that and the free
optimum, the best flow within the budget is found by putting a price on moving. At the right price
two flows are equally good, one within the budget and one beyond, and a mix of them spends it all.
The certificate stays the free optimum's, so the gap shows what is given up.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from ppmstream.solver.compute import DUST, Ints
from ppmstream.solver.live import Changes, Table
from ppmstream.solver.ppm import Repricer, has_dear_links, prohibitive_cost
from ppmstream.solver.problem import FORBIDDEN, Options
from ppmstream.solver.result import (
    Plan,
    Prices,
    Result,
    Savings,
    Task,
    compare,
    mixed,
    recorded_since,
)
from ppmstream.solver.rules.ruled import Ruled, Whole

_MOST_PRICES = 60  # each at least quarters what is in doubt, so this many exhaust a float
_CLOSE = 1e-11  # of what the moves are worth: a flow that gains less is no better
_NO_HEADS = np.empty(0, np.int64)

Free = TypeVar("Free", bound=Ruled)


class _Budgeted(ABC, Generic[Free]):
    """Around a free method, which knows of no budget."""

    _kind: type[Free]
    _task: Task

    def __init__(self, table: Table, options: Options, prices: Prices | None) -> None:
        assert options.max_moved is not None
        self._table = table
        self._options = options
        self._budget = options.max_moved
        self._free = self._kind(table, options, prices)
        self._result: Result | None = None  # once all is done
        self._optimum: Result | None = None  # once the free method is done
        self._within: Plan | None = None  # the best that is known to be within the budget
        self._other_sweeps = 0

    @property
    def sweeps(self) -> int:
        return self._free.sweeps + self._other_sweeps

    def best(self) -> Result:
        """What is forced is found first, whatever the time, if the best so far moves too much."""
        if self._result is not None:
            return self._result
        optimum = self._optimum or self._free.best()
        if optimum.plan.moved <= self._budget:
            return optimum
        if self._within is None:
            list(self._find_forced())  # every solve ends
        assert self._within is not None
        return Result(self._within, optimum.certificate)

    @abstractmethod
    def _find_forced(self) -> Generator[None, None, Plan]:
        """It becomes `_within`."""

    def _solve_anew(self, price: float) -> Generator[None, None, Free]:
        """As if each unit moved cost this much more."""
        switching_cost = self._options.switching_cost + price
        options = replace(self._options, switching_cost=switching_cost, time_limit=None)
        method = self._kind(self._table, options, None)
        yield from method.steps(self._task._replace(changes=None, switching_cost=switching_cost))
        self._other_sweeps += method.sweeps
        return method


class Budgeted(_Budgeted[Ruled]):
    """With split flows. The free method keeps its own optimum, and the result trails it."""

    _kind = Ruled

    def __init__(self, table: Table, options: Options, prices: Prices | None) -> None:
        super().__init__(table, options, prices)
        self._repricer = Repricer(table.room)
        self._is_repricing = False  # in this solve
        self._apart: Ints | None = None  # where the last result may differ from its optimum

    def steps(self, task: Task) -> Iterator[None]:
        last, last_optimum, apart = self._result, self._optimum, self._apart
        self._result = self._optimum = self._within = self._apart = None
        self._is_repricing = False
        self._task = task = self._after(last, task) if apart is not None else _anew(task)
        self._repricer.note(task.changes and task.changes.connections)
        yield from self._free.steps(task)
        self._optimum = optimum = self._free.best()
        if task.changes is not None and last_optimum and apart is not None:
            _compare_locally(optimum.plan, last_optimum.plan, apart)
        most = self._budget
        if optimum.plan.moved > most:
            self._is_repricing = task.changes is not None and self._repricer.begin(
                self._free.task, optimum
            )
            most += (yield from self._find_forced()).moved
        if optimum.plan.moved <= most * (1 + DUST):
            self._apart = _NO_HEADS
            self._result = optimum
        else:
            self._result = Result(
                (yield from self._search(optimum.plan, most)), optimum.certificate
            )
        self._repricer.note_moves(self._result.plan)

    def _after(self, last: Result | None, task: Task) -> Task:
        """What the last result moved has new switching costs, though the free method left it."""
        if not (task.changes and last and task.switching_cost):
            return task
        moved = Changes.of_connections(last.plan.moved_connections)
        return task._replace(changes=task.changes.joined(moved))

    def _find_forced(self) -> Generator[None, None, Plan]:
        largest = self._repricer.largest_cost if self._is_repricing else None
        self._within = yield from self._priced(prohibitive_cost(self._task, largest))
        return self._within

    def _priced(self, price: float) -> Generator[None, None, Plan]:
        if self._is_repricing:
            yield
            sweeps = self._repricer.sweeps
            plan = self._repricer.solve(self._options.switching_cost + price)
            self._other_sweeps += self._repricer.sweeps - sweeps
            if plan is not None:
                return plan
            self._is_repricing = False
        return (yield from self._solve_anew(price)).best().plan

    def _search(self, optimum: Plan, most: float) -> Generator[None, None, Plan]:
        task, within, beyond = self._task, self._within, optimum
        assert within is not None
        # With dear links, the prohibitive price was too high for the ordinary costs to show.
        is_best = within.moved >= most and (self._is_repricing or not has_dear_links(task))
        savings = Savings(task, FORBIDDEN)  # all plans have as little as can be on such links
        for _ in range(0 if is_best else _MOST_PRICES):
            saved = savings.between(within, beyond)
            if saved <= 0:
                beyond = within
                break
            price = saved / (beyond.moved - within.moved)
            plan = yield from self._priced(price)
            gain = savings.between(within, plan) + price * (within.moved - plan.moved)
            if gain <= _CLOSE * price * beyond.moved:
                break
            if plan.moved <= most * (1 + DUST):
                self._within = within = plan
            else:
                beyond = plan
        share = 0.0 if beyond is within else (most - within.moved) / (beyond.moved - within.moved)
        plan, apart = mixed(task, optimum, within, beyond, share if share > DUST else 0.0)
        # If it is as good as the optimum, a sweep must bring the free method's ties over to it.
        self._apart = apart if savings.between(plan, optimum) > 0 else None
        return plan


def _anew(task: Task) -> Task:
    return task._replace(changes=None)


def _compare_locally(optimum: Plan, last: Plan, apart: Ints) -> None:
    """The previous flow differs from the `last` optimum only at the connections in `apart`."""
    if apart.size and (recorded := recorded_since(last.flow, optimum.flow)) is not None:
        optimum.comparison = compare(optimum.before, optimum.flow, np.union1d(apart, recorded))


class BudgetedWhole(_Budgeted[Whole]):
    """The search goes from the least forced move toward the free assignment."""

    _kind = Whole

    def steps(self, task: Task) -> Iterator[None]:
        is_asked_again = task.changes is not None and not task.changes.providers.size
        was_held_back = self._result is not self._optimum
        self._task = _anew(task) if is_asked_again and was_held_back else task
        self._result = self._optimum = self._within = None
        free = self._free
        yield from free.steps(self._task)
        self._optimum = optimum = free.best()
        # Where nothing may be new, a whole assignment looks for moves that its search missed.
        if task.may_be_unchanged and task.before.flow.slots and not optimum.plan.moved:
            self._result = free.within(task.before.flow, self._budget)
        elif optimum.plan.moved <= self._budget:
            self._result = optimum
        elif nearby := free.within_nearby(self._budget):
            self._result = nearby
        elif free.forces_nothing():
            self._result = free.within(task.before.flow, self._budget)
        else:
            forced = yield from self._find_forced()
            is_within = optimum.plan.moved <= (forced.moved + self._budget) * (1 + DUST)
            start = optimum.plan if is_within else forced
            self._result = free.within(start.flow, 0.0 if is_within else self._budget)

    def _find_forced(self) -> Generator[None, None, Plan]:
        method = yield from self._solve_anew(prohibitive_cost(self._task))
        self._within = method.least_moved().plan
        return self._within
