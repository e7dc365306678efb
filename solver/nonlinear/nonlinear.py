"""The default method for nonlinear costs."""

import math
from collections.abc import Iterator

from ppmstream.solver.nonlinear.descent import Descent
from ppmstream.solver.nonlinear.subproblems import Solved, Subproblems
from ppmstream.solver.problem import Objective, Options, Sums
from ppmstream.solver.result import (
    MethodResult,
    Prices,
    ProviderStates,
    Task,
    amounts_of,
    from_amounts,
)


class Nonlinear:
    """Congestion alone is one quadratic problem. Anything else is a descent."""

    _task: Task

    def __init__(self, options: Options, prices: Prices | None) -> None:
        self._options, self._solver = options, Subproblems(options, prices)
        self._descent: Descent | None = None
        self._objective: Objective | None = None
        self._solved: Solved | None = None
        self._is_first = True

    @property
    def sweeps(self) -> int:
        return self._solver.sweeps

    def steps(self, task: Task) -> Iterator[None]:
        definition, self._task = task.definition, task
        assert definition is not None
        self._solver.take(task)
        self._solved = self._descent = self._objective = None
        is_warm = self._options.warm_start and task.previous.slots > 0
        discount, congestion = (definition.arrays.get(name) for name in ("discount", "congestion"))
        if definition.function is None and (discount is None or not discount.any()):
            congestion = congestion if congestion is not None and congestion.any() else None
            is_needed = is_warm and (self._is_first or congestion is None)
            near, self._is_first = (
                amounts_of(task.data, task.previous) if is_needed else None,
                False,
            )
            self._solved = yield from self._solver.solve(task.data.cost, congestion, near)
            return
        self._objective = Objective(definition, Sums(task.data))
        self._descent = Descent(self._objective, self._solver, self._options)
        yield from self._descent.steps(amounts_of(task.data, task.previous) if is_warm else None)

    def best(self) -> MethodResult:
        task, descent = self._task, self._descent
        solved = (descent.point if descent else self._solved) or self._solver.best()
        cost, bound = solved.cost, solved.bound
        if descent and self._objective:
            cost, bound = self._objective.value(solved.amounts), descent.bound
        bound = (
            min(bound - self._solver.switching_paid(solved.amounts), cost)
            if bound > -math.inf
            else bound
        )
        flow, has_unmet = from_amounts(task.data, solved.amounts, task.rounding)
        providers = ProviderStates(solved.prices, Sums(task.data).load(solved.amounts))
        return MethodResult(
            flow, cost, bound, providers, has_unmet, None, solved.shortage_price * has_unmet
        )
