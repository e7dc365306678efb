"""The default method for discounts and cost functions."""

from collections.abc import Iterator

from ppmstream.solver.live import Table
from ppmstream.solver.nonlinear.descent import Descent
from ppmstream.solver.nonlinear.subproblems import Subproblems
from ppmstream.solver.problem import Objective, Options, Sums
from ppmstream.solver.result import (
    Plan,
    Prices,
    ProviderStates,
    Result,
    Task,
    amounts_of,
    from_amounts,
)


class Descending:
    _task: Task
    _descent: Descent

    def __init__(self, _: Table, options: Options, prices: Prices | None) -> None:
        self._options = options
        self._solver = Subproblems(options, prices)

    @property
    def sweeps(self) -> int:
        return self._solver.sweeps

    def steps(self, task: Task) -> Iterator[None]:
        assert task.definition is not None
        self._task = task
        is_warm = self._options.warm_start and task.before.flow.slots > 0
        objective = Objective(task.definition, Sums(task.data))
        self._descent = Descent(task, objective, self._solver, self._options)
        return self._descent.steps(amounts_of(task.data, task.before.flow) if is_warm else None)

    def best(self) -> Result:
        task, descent = self._task, self._descent
        amounts, (_, certificate, *_), *_ = descent.point or self._solver.best()
        flow, unmet = from_amounts(task.data, amounts, task.rounding)
        plan = Plan(flow, descent.objective.value(amounts), unmet, task.before)
        prices = certificate.providers.prices(task.data.capacity.size)
        providers = ProviderStates(prices, Sums(task.data).load(amounts))
        slack = max(plan.cost - descent.bound, 0.0)
        return Result(plan, certificate._replace(reference=plan, slack=slack, providers=providers))
