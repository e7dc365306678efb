"""A congested network's amounts and prices, and each connection's cost and share of the gap."""

from typing import NamedTuple

import numpy as np

from ppmstream.kernels import kernel
from ppmstream.solver.compute import EPSILON, NO_FLOATS, Flags, Floats, Int32s, Int64s, Ints, dot
from ppmstream.solver.nonlinear.proof import level_of, measure_one
from ppmstream.solver.nonlinear.quadratic import Quadratic, Switching
from ppmstream.solver.nonlinear.region import Region, Standing
from ppmstream.solver.problem import (
    Data,
    Reach,
    add_up,
    link_between,
    links_of,
    reach_size,
    reached,
)
from ppmstream.solver.result import (
    Certificate,
    Flow,
    Plan,
    ProviderStates,
    Task,
    amounts_of,
    blank_flow,
    entry,
    fallen,
    has_fallen,
    span,
    with_amounts,
)

_NOISE_SHARE = 0.125  # of the rounding that a load may have, so that it still fits
_LOG_SHARE = 6  # entries for each connection, beside the flow's own: room for a few wide events


class _Accounts(NamedTuple):
    """By connection."""

    cost: Floats
    loss: Floats  # what it could save at the present prices
    is_due: Flags  # to be measured again
    is_written: Flags  # since the last flow


@kernel
def _empty(data: Data, flow: Flow, now: Standing, heads: Int64s, is_freed: Flags) -> None:
    """Take some connections' `flow` off the network. Sets `is_freed` for their providers."""
    for j in heads:
        slot, begin, end = span(flow, j)
        for place in range(begin, end):
            i, amount = entry(flow, slot, place)
            if i >= 0 and amount > 0:
                now.load[i] = max(now.load[i] - amount, 0.0)
                is_freed[i] = True
        first, count, stride = links_of(data, j)
        for rank in range(count):
            now.amounts[first + rank * stride] = 0.0


@kernel
def _keep(data: Data, before: Flow, switching: Switching, heads: Int64s, ranks: Int32s) -> None:
    """Make some connections' switching costs count from `before`. `ranks` (m,) is scratch."""
    for j in heads:
        first, count, stride = links_of(data, j)
        for rank in range(count):
            switching.kept[first + rank * stride] = 0.0
        slot, begin, end = span(before, j)
        for place in range(begin, end):
            i, amount = entry(before, slot, place)
            link = link_between(data, i, j, ranks) if i >= 0 else -1
            if link >= 0:
                switching.kept[link] += amount
        switching.shift[j] = switching.price if has_fallen(before, j, data.demand[j]) else 0.0


@kernel
def _drop_noise(problem: Quadratic, old: Floats, new: Floats, has_moved: Flags) -> None:
    """Give back its `old` amounts to each connection whose `new` ones differ by rounding alone."""
    data = problem.data
    for j in range(data.demand.size):
        first, count, _ = links_of(data, j)
        change = 0.0
        for link in range(first, first + count):
            change += abs(new[link] - old[link])
        has_moved[j] = change > _NOISE_SHARE * problem.rounding.share * data.demand[j]
        for link in range(first, first if has_moved[j] else first + count):
            new[link] = old[link]


@kernel
def _recount(data: Data, reach: Reach, now: Standing, tails: Int64s, ranks: Int32s) -> None:
    """Add up some providers' loads afresh. `ranks` (m,) is scratch."""
    for i in tails:
        now.load[i] = 0.0
        for rank in range(reach_size(data, reach, i)):
            link = link_between(data, i, reached(data, reach, i, rank), ranks)
            now.load[i] += now.amounts[link] if link >= 0 else 0.0


@kernel
def _measure(
    problem: Quadratic, reach: Reach, now: Standing, accounts: _Accounts, tails: Int64s
) -> None:
    """The connections that are due, and those that are linked to the providers in `tails`."""
    data = problem.data
    for i in tails[: 1 if data.dense else tails.size]:
        for rank in range(reach_size(data, reach, i)):
            accounts.is_due[np.uint64(reached(data, reach, i, rank))] = True
    for j in range(data.demand.size):
        if accounts.is_due[j]:
            accounts.is_due[j] = False
            level = level_of(problem, now.amounts, now.prices, j)
            figures = measure_one(problem, now.amounts, now.prices, level, j)
            accounts.cost[j] = figures[0]
            accounts.loss[j] = figures[1] + level * (figures[2] - data.demand[j])


class Ledger:
    """For each task: `take` it, `enter` solved regions, and `write_down`."""

    problem: Quadratic
    _task: Task

    def __init__(self, room: tuple[int, int], flow: Flow, states: ProviderStates) -> None:
        """From a flow that serves all."""
        m, n = room
        self._flow = flow
        self.now = Standing(NO_FLOATS, states.prices(m), states.loads(m))
        self._accounts = _Accounts(np.zeros(n), np.zeros(n), np.ones(n, bool), np.zeros(n, bool))
        self._churn = self.now.load.copy()  # by provider: the sum of the terms in its load
        self._switching = Switching()
        self._layout = -1, 0  # the stride and the size of the arrays by link
        self._moved = np.empty(0, np.int64)  # by the last flow

    def take(self, task: Task, curvature: Floats, heads: Ints) -> tuple[float, Ints]:
        """Take the flow off `heads`. Returns the slack before that, and their providers."""
        data, before, price = task.data, task.before.flow, task.switching_cost
        self._task = task
        if self._layout != (data.stride, data.cost.size):
            self._layout = data.stride, data.cost.size
            self.now = self.now._replace(amounts=amounts_of(data, self._flow))
            if price:
                shift = np.zeros(self._accounts.cost.size)
                shift[: data.demand.size] = price * fallen(before, data.demand)
                self._switching = Switching(price, amounts_of(data, before), shift)
        if price:
            renewed = np.append(heads, self._moved)
            _keep(data, before, self._switching, renewed, np.empty(data.capacity.size, np.int32))
            self._accounts.is_due[renewed] = True
        self.problem = Quadratic(data, curvature, self._switching, task.rounding)
        _empty(data, self._flow, self.now, heads, is_freed := np.zeros(data.capacity.size, bool))
        self._note_churn(freed := np.flatnonzero(is_freed))
        self._accounts.is_written[heads] = True
        self._accounts.is_due[heads] = False
        self._accounts.loss[heads] = 0.0
        _measure(self.problem, task.reach, self.now, self._accounts, heads[:0])
        self._accounts.is_due[heads] = True
        return float(self._accounts.loss.sum()), freed

    def enter(self, region: Region, amounts: Floats, prices: Floats) -> None:
        """The answer to a region's problem."""
        now, accounts, data = self.now, self._accounts, region.problem.data
        _drop_noise(
            region.problem, region.amounts, amounts, has_moved := np.empty(data.demand.size, bool)
        )
        load = add_up(data.provider, amounts, prices.size)
        is_new = (prices != now.prices[region.providers]) & (data.capacity > 0)
        now.amounts[region.links] = amounts
        now.prices[region.providers[is_new]] = prices[is_new]
        now.load[region.providers] = np.maximum(now.load[region.providers] - region.load, 0) + load
        self._note_churn(region.providers)
        moved = region.connections[has_moved]
        accounts.is_due[moved] = accounts.is_written[moved] = True
        _measure(self.problem, self._task.reach, now, accounts, region.providers[is_new])

    def fits(self) -> bool:
        capacity = self._task.data.capacity
        return self._task.rounding.overload(self.now.load[: capacity.size], capacity) is None

    def figures(self) -> tuple[float, float]:
        """The cost, and the most that any flow within capacity could save on it."""
        accounts, capacity = self._accounts, self._task.data.capacity
        _measure(self.problem, self._task.reach, self.now, accounts, self._moved[:0])
        prices, load = self.now.prices[: capacity.size], self.now.load[: capacity.size]
        unused = dot(prices, np.where(prices > 0, capacity - load, 0.0))
        return float(accounts.cost.sum()), float(accounts.loss.sum()) + unused

    def certificate(self, is_final: bool) -> Certificate:
        """Unless it `is_final`, its flow may lack the event's connections."""
        task, flow, (cost, slack) = self._task, self._flow, self.figures()
        data, m, n = task.data, task.data.capacity.size, task.data.demand.size
        heads = written = np.flatnonzero(self._accounts.is_written)
        most = heads.size + min(heads.size * (data.widest + 1), data.links + n)
        if not is_final or flow.length + most >= flow.log.size or flow.head.size < n:
            flow = blank_flow(self._accounts.cost.size, data.links + _LOG_SHARE * n)
            heads = np.arange(n)
        flow, _ = with_amounts(flow._replace(slots=n), data, self.now.amounts, heads, task.rounding)
        if is_final:
            self._flow = flow
            self._moved = written
            self._accounts.is_written[written] = False
        providers = ProviderStates(self.now.prices[:m].copy(), self.now.load[:m].copy())
        return Certificate(Plan(flow, cost, 0.0, task.before), slack, providers, 0.0)

    def _note_churn(self, tails: Ints) -> None:
        """After their loads have changed. Any that may have lost its digits is added up afresh."""
        task, load, churn = self._task, self.now.load, self._churn
        churn[tails] += load[tails]
        tails = tails[EPSILON * churn[tails] > task.rounding.share * load[tails]]
        if tails.size:
            _recount(task.data, task.reach, self.now, tails, np.empty(load.size, np.int32))
            churn[tails] = load[tails]
