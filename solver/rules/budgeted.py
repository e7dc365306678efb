"""`max_moved`: a limit on what one solve moves by choice.

A solve with a prohibitive switching cost shows what the update forces. Between that and the free
optimum, the best flow within the budget is found by putting a price on moving. At the right price
two flows are equally good, one within the budget and one beyond, and a mix of them spends it all.
The certificate stays the free optimum's, so the gap shows what is given up.
"""

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from ppmstream.solver.compute import DUST
from ppmstream.solver.live import Table
from ppmstream.solver.problem import FORBIDDEN, Options, cost_scale, largest_cost
from ppmstream.solver.result import (
    Plan,
    Prices,
    Result,
    Task,
    amounts_of,
    from_amounts,
    plan_of,
    saving,
)
from ppmstream.solver.rules.ruled import Ruled, Whole

# A unit that moves can save at most two of the largest costs at each provider on its path. Paths
# through more providers than this are passed over, since a higher price would cost digits.
_LONGEST_PATH = 1000
_MOST_PRICES = 60  # each at least quarters what is in doubt, so this many exhaust a float
_CLOSE = 1e-11  # of what the moves are worth: a flow that gains less is no better
_DEAR = 1e3  # in high costs


class Budgeted:
    _task: Task

    def __init__(self, table: Table, options: Options, prices: Prices | None) -> None:
        assert options.max_moved is not None
        self._table = table
        self._options = options
        self._budget = options.max_moved
        self._kind = Whole if options.single_source else Ruled
        self._free = self._kind(table, options, prices)
        self._result: Result | None = None  # once all is done
        self._optimum: Result | None = None  # once the free method is done
        self._within: Plan | None = None  # the best that is known to be within the budget
        self._other_sweeps = 0

    @property
    def sweeps(self) -> int:
        return self._free.sweeps + self._other_sweeps

    def steps(self, task: Task) -> Iterator[None]:
        # After a solve that was held back, the free method's own flow is not the previous one.
        self._task = task if self._result is self._optimum else task._replace(changes=None)
        self._result = self._optimum = self._within = None
        free = self._free
        yield from free.steps(self._task)
        self._optimum = optimum = free.best()
        # Asked again with nothing new, a whole assignment looks for moves that its search missed.
        is_asked_again = task.changes is not None and not task.changes.providers.size
        if is_asked_again and isinstance(free, Whole) and not optimum.plan.moved:
            self._result = free.within(task.before.flow, self._budget)
        elif optimum.plan.moved <= self._budget:
            self._result = optimum
        elif isinstance(free, Whole) and free.forces_nothing():
            self._result = free.within(task.before.flow, self._budget)
        else:
            forced = yield from self._forced()
            most = forced.moved + self._budget
            if optimum.plan.moved <= most * (1 + DUST):
                self._result = optimum
            elif isinstance(free, Whole):
                self._result = free.within(forced.flow, self._budget)
            else:
                plan = yield from self._search(optimum.plan, most)
                self._result = Result(plan, optimum.certificate)

    def best(self) -> Result:
        """What is forced is found first, whatever the time, if the best so far moves too much."""
        if self._result is not None:
            return self._result
        optimum = self._optimum or self._free.best()
        if optimum.plan.moved <= self._budget:
            return optimum
        if self._within is None:
            list(self._forced())  # every solve ends
        assert self._within is not None
        return Result(self._within, optimum.certificate)

    def _forced(self) -> Generator[None, None, Plan]:
        data = self._task.data
        path = min(data.capacity.size, data.demand.size, _LONGEST_PATH)
        method = yield from self._priced(2 * (path + 1) * (largest_cost(data) or 1.0))
        self._within = (method.least_moved() if isinstance(method, Whole) else method.best()).plan
        return self._within

    def _priced(self, price: float) -> Generator[None, None, Ruled]:
        """Solve as if each unit moved cost this much more."""
        switching_cost = self._options.switching_cost + price
        options = replace(self._options, switching_cost=switching_cost, time_limit=None)
        method = self._kind(self._table, options, None)
        yield from method.steps(self._task._replace(changes=None, switching_cost=switching_cost))
        self._other_sweeps += method.sweeps
        return method

    def _search(self, beyond: Plan, most: float) -> Generator[None, None, Plan]:
        within, data = self._within, self._task.data
        assert within is not None
        # With dear links, the prohibitive price was too high for the ordinary costs to show.
        if within.moved >= most and largest_cost(data) < _DEAR * cost_scale(data).high:
            return within
        for _ in range(_MOST_PRICES):
            # All plans have as little as can be on forbidden links.
            saved = saving(self._task, within, beyond, FORBIDDEN)
            if saved <= 0:
                return within
            price = saved / (beyond.moved - within.moved)
            plan = (yield from self._priced(price)).best().plan
            gain = saving(self._task, within, plan, FORBIDDEN) + price * (within.moved - plan.moved)
            if gain <= _CLOSE * price * beyond.moved:
                break
            if plan.moved <= most * (1 + DUST):
                self._within = within = plan
            else:
                beyond = plan
        share = (most - within.moved) / (beyond.moved - within.moved)
        return self._mixed(within, beyond, share) if share > DUST else within

    def _mixed(self, within: Plan, beyond: Plan, share: float) -> Plan:
        task, data = self._task, self._task.data
        low, high = amounts_of(data, within.flow), amounts_of(data, beyond.flow)
        differs = np.flatnonzero(low != high)
        mix = low[differs] + share * (high[differs] - low[differs])
        low[differs] = np.minimum(mix, data.limit[differs])
        return plan_of(task, from_amounts(data, low, task.rounding._replace(grain=np.inf))[0])
