"""`max_moved`: a limit on what one solve moves by choice.

A solve with a prohibitive switching cost shows what the update forces. Between that and the free
optimum, the best flow within the budget is found by putting a price on moving. At the right price
two flows are equally good, one within the budget and one beyond, and a mix of them spends it all.
"""

from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ppmstream.solver.compute import DUST
from ppmstream.solver.live import Table
from ppmstream.solver.problem import Options, largest_cost
from ppmstream.solver.result import (
    MethodResult,
    Prices,
    ProviderStates,
    Task,
    amounts_of,
    compare,
    from_amounts,
    loads_of,
)
from ppmstream.solver.rules.ruled import Ruled

# A unit that moves can save at most two of the largest costs at each provider on its path. Paths
# through more providers than this are passed over, since a higher price would cost digits.
_LONGEST_PATH = 1000
_MOST_PRICES = 60  # each at least quarters what is in doubt, so this many exhaust a float
_CLOSE = 1e-12  # of the cost: a flow that gains less is no better


class _Plan(NamedTuple):
    result: MethodResult
    moved: float
    total: float  # its cost, with the real switching cost


class Budgeted:
    _task: Task

    def __init__(self, table: Table, options: Options, prices: Prices | None) -> None:
        assert options.max_moved is not None
        self._table, self._options, self._budget = table, options, options.max_moved
        self._free = Ruled(table, options, prices)
        self._is_held_back = False  # then the free method's own flow is not the previous one
        self._result: MethodResult | None = None
        self._optimum: _Plan | None = None
        self._within: _Plan | None = None  # the best that is known to be within the budget
        self._other_sweeps = 0

    @property
    def sweeps(self) -> int:
        return self._free.sweeps + self._other_sweeps

    def steps(self, task: Task) -> Iterator[None]:
        self._task = task = task._replace(changes=None) if self._is_held_back else task
        self._result = self._optimum = self._within = None
        self._is_held_back = True
        yield from self._free.steps(task)
        self._optimum = optimum = self._plan(self._free.best())
        most = self._budget
        if optimum.moved > most and self._free.forces_nothing():
            self._result = self._free.within(task.previous, most)
            return
        if optimum.moved > most:
            self._within = yield from self._priced(self._prohibitive())
            most += self._within.moved
        if self._within is None or optimum.moved <= most * (1 + DUST):
            self._result, self._is_held_back = optimum.result, False
        elif self._options.single_source:
            self._result = self._free.within(self._within.result.flow, self._budget)
        else:
            self._result = self._beside(optimum, (yield from self._search(optimum, most)))

    def best(self) -> MethodResult:
        """What is forced is found first, whatever the time, if the best so far moves too much."""
        if self._result is not None:
            return self._result
        optimum = self._optimum or self._plan(self._free.best())
        if optimum.moved <= self._budget:
            return optimum.result
        if self._within is None:
            method = self._method(self._prohibitive())
            for _ in method.steps(self._task._replace(changes=None)):
                pass
            self._within = self._plan(method.best())
        return self._beside(optimum, self._within)

    def _plan(self, result: MethodResult) -> _Plan:
        task = self._task
        moved = compare(task.previous, result.flow, task.data.capacity.size, task.gone).moved
        return _Plan(result, moved, result.objective + self._options.switching_cost * moved)

    def _prohibitive(self) -> float:
        data = self._task.data
        path = min(data.capacity.size, data.demand.size, _LONGEST_PATH)
        return 2 * (path + 1) * (largest_cost(data) or 1.0)

    def _method(self, price: float) -> Ruled:
        switching_cost = self._options.switching_cost + price
        options = replace(self._options, switching_cost=switching_cost, time_limit=None)
        return Ruled(self._table, options, None)

    def _priced(self, price: float) -> Generator[None, None, _Plan]:
        """The optimum if each unit moved cost this much more."""
        method = self._method(price)
        yield from method.steps(self._task._replace(changes=None))
        self._other_sweeps += method.sweeps
        return self._plan(method.best())

    def _search(self, beyond: _Plan, most: float) -> Generator[None, None, _Plan]:
        assert self._within is not None
        for _ in range(_MOST_PRICES):
            within = self._within
            if within.moved >= most or within.total <= beyond.total:
                return within
            price = (within.total - beyond.total) / (beyond.moved - within.moved)
            plan = yield from self._priced(price)
            gain = within.total - plan.total + price * (within.moved - plan.moved)
            if gain <= _CLOSE * (abs(within.total) + price * beyond.moved):
                break
            if plan.moved <= most:
                self._within = plan
            else:
                beyond = plan
        return self._mixed(self._within, beyond, most)

    def _mixed(self, within: _Plan, beyond: _Plan, most: float) -> _Plan:
        data, share = self._task.data, (most - within.moved) / (beyond.moved - within.moved)
        low, high = (amounts_of(data, plan.result.flow) for plan in (within, beyond))
        differs = np.flatnonzero(low != high)
        mix = low[differs] + share * (high[differs] - low[differs])
        objective = within.result.objective + float(data.cost[differs] @ (mix - low[differs]))
        low[differs] = np.minimum(mix, data.limit[differs])
        flow, has_unmet = from_amounts(data, low, self._task.rounding._replace(grain=np.inf))
        return self._plan(
            within.result._replace(flow=flow, objective=objective, has_unmet=has_unmet)
        )

    def _beside(self, optimum: _Plan, plan: _Plan) -> MethodResult:
        """A plan's flow with the free optimum's proof, so that the gap shows what is given up."""
        best, own, m = optimum.result, plan.result, self._task.data.capacity.size
        bound = best.lower_bound + self._options.switching_cost * (optimum.moved - plan.moved)
        return best._replace(
            flow=own.flow,
            objective=own.objective,
            lower_bound=min(bound, own.objective),
            providers=ProviderStates(best.providers.prices(m), loads_of(own.flow, m)),
            has_unmet=own.has_unmet,
            shortage_price=best.shortage_price * own.has_unmet,
            settled_loss=0.0,
        )
