"""The default method for congestion: a region after an event, and else the whole network."""

from collections.abc import Generator, Iterator
from enum import Enum, auto
from functools import partial

import numpy as np

from ppmstream.solver.compute import Floats
from ppmstream.solver.live import Moment, Table
from ppmstream.solver.nonlinear import proof, tuning
from ppmstream.solver.nonlinear.quadratic import Quadratic, switching_of
from ppmstream.solver.nonlinear.spreading import Spreading
from ppmstream.solver.nonlinear.subproblems import Subproblems, curved
from ppmstream.solver.problem import Data, Options, cost_scale, reach_of
from ppmstream.solver.result import Flow, Prices, Result, Task, amounts_of, repaired


class _Scope(Enum):
    """Of the solve that runs, or ran last."""

    REGION = auto()
    NETWORK = auto()


class Congested:
    _task: Task

    def __init__(self, table: Table, options: Options, prices: Prices | None) -> None:
        self._table = table
        self._options = options
        self._solver = Subproblems(options, prices)
        self._solved_for: tuple[int, int, int] | None = None  # the shape that the solver has had
        self._scope = _Scope.NETWORK
        self._result: Result | None = None  # once all is done
        self._is_settled = False  # whether events can start from that result
        self._spreading: Spreading | None = None
        self._other_sweeps = 0

    @property
    def sweeps(self) -> int:
        return self._solver.sweeps + self._other_sweeps

    def steps(self, task: Task) -> Iterator[None]:
        last = self._result if self._is_settled and task.changes is not None else None
        last = None if task.stairs.steps.size else last  # a region knows only capacities
        self._task = task
        self._result = None
        self._is_settled = False
        if last is not None:
            self._result = yield from self._solve_region(last)
        if self._result is None:
            self._result = yield from self._solve_network()

    def best(self) -> Result:
        if self._result is not None:
            return self._result
        if self._scope is _Scope.NETWORK:
            return self._solver.best().result
        assert self._spreading is not None
        ledger, task = self._spreading.ledger, self._task
        certificate = ledger.certificate(is_final=False)
        prices = certificate.providers.prices(task.data.capacity.size)
        flow = repaired(task, certificate.reference.flow, prices)[0].flow
        # With no shortage price, its bound holds only for flows that serve all.
        plan = curved(ledger.problem, task, flow)
        return Result(plan, certificate._replace(slack=np.inf) if plan.shortfall else certificate)

    def _solve_region(self, last: Result) -> Generator[None, None, Result | None]:
        table, task = self._table, self._task
        if self._spreading is None:
            self._spreading = Spreading(table.room, task, last, self._solver.pull)
        self._scope = _Scope.REGION
        curvature = table.arrays["congestion"]
        if not (yield from self._spreading.steps(task, curvature, self._options.tolerance)):
            return None
        self._is_settled = True
        certificate = self._spreading.ledger.certificate(is_final=True)
        plan, states = certificate.reference, certificate.providers
        known = table.moment(), task._replace(changes=None), plan.flow, states.first_prices
        states = states._replace(find_lowest=partial(_lowest_prices, *known))
        return Result(plan, certificate._replace(providers=states))

    def _solve_network(self) -> Generator[None, None, Result]:
        data, curvature = self._table.without_gaps("congestion")
        task = self._task
        if data is not task.data:
            task = task._replace(data=data, reach=reach_of(data))
        follows_own = self._renew_solver(data)
        self._scope = _Scope.NETWORK
        is_curved = bool(((curvature > 0) & (data.cost < np.inf)).any())
        has_start = self._options.warm_start and task.before.flow.slots > 0
        needs_start = has_start and not (follows_own and is_curved)
        start = amounts_of(data, task.before.flow) if needs_start else None
        solved = yield from self._solver.solve(
            task, data.cost, curvature if is_curved else None, start
        )
        self._is_settled = solved.levels is not None and not solved.result.plan.shortfall
        return solved.result

    def _renew_solver(self, data: Data) -> bool:
        """Returns whether it could stay, with its amounts from the last solve."""
        shape = data.capacity.size, data.demand.size, data.links
        known, spreading = self._solved_for, self._spreading
        self._solved_for = shape
        self._spreading = None
        if known is None or (known == shape and self._table.is_packed and spreading is None):
            return known is not None
        prices = self._solver.prices(shape[0])
        if spreading:
            prices = prices._replace(by_provider=spreading.ledger.now.prices[: shape[0]])
        self._other_sweeps += self._solver.sweeps
        self._solver = Subproblems(self._options, prices)
        return False


def _lowest_prices(moment: Moment, task: Task, flow: Flow, prices: Floats) -> Floats:
    """For the problem as it was at that moment."""
    task = task._replace(data=(data := moment.whole_data()))
    problem = Quadratic(data, moment.whole("congestion"), switching_of(task), task.rounding)
    amounts, levels = amounts_of(data, flow), np.empty(data.demand.size)
    proof.find_levels(problem, amounts, prices, levels)
    _, _, top = proof.survey_links(problem, tuning.DEAR * cost_scale(data).high)
    keenest = levels.max(initial=0.0) + top + task.switching_cost
    prices = np.where(data.capacity == 0, keenest, prices)  # sweeps pass these providers by
    return proof.lowest_prices(problem, amounts, prices, levels, levels.copy())
