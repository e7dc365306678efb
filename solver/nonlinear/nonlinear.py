"""The default method for nonlinear costs."""

from collections.abc import Iterator

from ppmstream.solver.live import Table
from ppmstream.solver.nonlinear.descent import Descent
from ppmstream.solver.nonlinear.subproblems import Solved, Subproblems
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


class Nonlinear:
    """Congestion alone is one quadratic problem. Anything else is a descent."""

    _task: Task

    def __init__(self, _: Table, options: Options, prices: Prices | None) -> None:
        self._options = options
        self._solver = Subproblems(options, prices)
        self._descent: Descent | None = None
        self._solved: Solved | None = None

    @property
    def sweeps(self) -> int:
        return self._solver.sweeps

    def steps(self, task: Task) -> Iterator[None]:
        definition, has_solved = task.definition, self._solved is not None
        assert definition is not None
        self._task = task
        self._solved = self._descent = None
        discount, congestion = map(definition.arrays.get, ("discount", "congestion"))
        is_quadratic = definition.function is None and (discount is None or not discount.any())
        congestion = congestion if congestion is not None and congestion.any() else None
        # A quadratic problem that follows another starts from that one's own amounts.
        needs_start = not (is_quadratic and has_solved and congestion is not None)
        is_warm = self._options.warm_start and task.before.flow.slots > 0
        start = amounts_of(task.data, task.before.flow) if is_warm and needs_start else None
        if is_quadratic:
            self._solved = yield from self._solver.solve(task, task.data.cost, congestion, start)
        else:
            objective = Objective(definition, Sums(task.data))
            self._descent = Descent(task, objective, self._solver, self._options)
            yield from self._descent.steps(start)

    def best(self) -> Result:
        task, descent = self._task, self._descent
        if descent is None:
            return (self._solved or self._solver.best()).result
        amounts, (_, certificate, *_), *_ = descent.point or self._solver.best()
        flow, unmet = from_amounts(task.data, amounts, task.rounding)
        plan = Plan(flow, descent.objective.value(amounts), unmet, task.before)
        prices = certificate.providers.prices(task.data.capacity.size)
        providers = ProviderStates(prices, Sums(task.data).load(amounts))
        slack = max(plan.cost - descent.bound, 0.0)
        return Result(plan, certificate._replace(reference=plan, slack=slack, providers=providers))
