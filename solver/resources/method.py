"""The default method for a problem with resources."""

import math
from collections.abc import Generator, Iterator

import numpy as np

from ppmstream.kernels import clock
from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.live import ANY, Table
from ppmstream.solver.problem import Options
from ppmstream.solver.resources import tuning
from ppmstream.solver.resources.instance import Instance, Uses
from ppmstream.solver.resources.split import Point, Split, on_stairs, point_of
from ppmstream.solver.resources.sweeps import fitted
from ppmstream.solver.resources.whole import Annealer, core_of, flow_of, homes_of
from ppmstream.solver.result import (
    NO_FLOW,
    UNMET,
    Certificate,
    Flow,
    Plan,
    Prices,
    ProviderStates,
    ResourceStates,
    Result,
    Task,
    fallen,
    recorded_since,
)
from ppmstream.solver.rules import Usable

_ALIKE = 1e-11  # of a total: an earlier flow that costs no more than this beyond the best stays


class Resourced:
    _task: Task
    _instance: Instance

    def __init__(self, table: Table, options: Options, prices: Prices | None) -> None:
        self._table, self._options = table, options
        self._usable = Usable(table, is_whole=False)
        self._uses = Uses(table)
        self._split = Split(prices and self._by_row(prices), options.tolerance)
        self._settled_loss = prices.settled_loss if prices else 0.0  # of a start
        self._annealer: Annealer | None = None  # while it runs
        self._result: Result | None = None  # once all is done
        self._last_split = NO_FLOW
        self._last_heads = np.empty(0, np.int64)
        self._other_sweeps = 0

    @property
    def sweeps(self) -> int:
        return self._split.sweeps + self._other_sweeps

    def steps(self, task: Task) -> Iterator[None]:
        began, last = clock(), self._result
        self._result = self._annealer = None
        if self._uses.names != tuple(self._table.resources):
            self._other_sweeps += self._split.sweeps
            self._uses, self._split = Uses(self._table), Split(None, self._options.tolerance)
            task = task._replace(changes=None)
        self._task = task = self._usable.follow(task)
        self._instance = instance = self._uses.instance(task, self._options.single_source)
        heads = self._changed(last)
        yield from self._split.steps(instance, task, heads)
        point = self._split.point or self._fitted(self._split.flow)
        if self._options.single_source:
            limit = self._options.time_limit
            end = -math.inf if limit is None else began + tuning.SEARCH_SHARE * limit
            point = yield from self._place(point, heads, end)
        elif task.may_be_unchanged and task.before.flow.slots and self._options.warm_start:
            point = self._better(self._fitted(task.before.flow), point)
        self._result = self._result_of(point, is_settled=True)

    def best(self) -> Result:
        if self._result is not None:
            return self._result
        flow = flow_of(self._task, self._annealer.homes) if self._annealer else self._split.flow
        point = self._fitted(flow)
        if self._task.before.flow.slots:
            point = self._better(self._fitted(self._task.before.flow), point)
        return self._result_of(point, is_settled=False)

    def _by_row(self, prices: Prices) -> Floats:
        rows = [
            prices.by_provider,
            *(prices.by_resource.get(name, ()) for name in self._uses.names),
        ]
        room = self._table.room[0]
        return np.concatenate([np.pad(own[:room], (0, max(room - len(own), 0))) for own in rows])

    def _changed(self, last: Result | None) -> Ints | None:
        """The connections whose pieces may differ from the last solve's; None for all."""
        task, earlier = self._task, self._last_heads
        if task.changes is None or last is None:
            self._last_heads = np.flatnonzero(fallen(task.before.flow, task.data.demand))
            return None
        providers, connections = task.changes
        self._last_heads = connections[connections != ANY]
        heads = [self._last_heads]
        if task.switching_cost:  # what moved, or had a fall in its demand, is now kept
            heads += [earlier, last.plan.moved_connections]
            if not last.plan.before.flow.slots:
                return None
        if self._options.single_source:  # who fits a provider at all depends on its limits
            heads += [
                self._table.connections_of(i)[0]
                for i in set(providers[connections == ANY].tolist())
            ]
        return np.unique(np.concatenate(heads))

    def _fitted(self, flow: Flow) -> Point:
        instance, split = self._instance, self._split
        prices = split.point.prices if split.point else split.prices
        prices = on_stairs(self._task.stairs, split.goal.charges[0], instance.limit, prices)
        flow = fitted(instance, split.goal, prices, flow)
        self._other_sweeps += 3
        return point_of(instance, self._task, split.goal, prices, flow)

    def _better(self, first: Point, second: Point) -> Point:
        """The one that serves more, by priority, or as much for less. The first wins a tie."""
        beyond = (first.found.unmet - second.found.unmet)[::-1]
        for amount in beyond[np.abs(beyond) > tuning.LOAD_ROUNDING * self._task.rounding.total]:
            return first if amount < 0 else second
        totals = [self._plan_of(own).total(self._task) for own in (first, second)]
        return first if totals[0] <= totals[1] + _ALIKE * abs(totals[1]) else second

    def _place(
        self, relaxed: Point, heads: Ints | None, end: float
    ) -> Generator[None, None, Point]:
        """From the last assignment after an event, and else from the relaxation."""
        task, n = self._task, self._task.data.demand.size
        has_start = task.before.flow.slots > 0 and self._options.warm_start
        stayed = self._fitted(task.before.flow) if has_start else None
        recorded = None if heads is None else recorded_since(self._last_split, relaxed.flow)
        self._last_split = relaxed.flow
        known, self._settled_loss = self._settled_loss, 0.0
        has_news = task.changes is None or task.changes.providers.size > 0
        if stayed and (
            not has_news or (known and math.isclose(stayed.slack, known, rel_tol=_SAME_LOSS))
        ):
            return stayed
        homes, among = homes_of(relaxed.flow, n), None
        if stayed and heads is not None and recorded is not None:
            wanted, homes = homes, homes_of(stayed.flow, n)
            left_out = np.flatnonzero((homes == UNMET) & (wanted != UNMET))
            touched = np.concatenate([heads, recorded, left_out])
            homes[touched] = wanted[touched]
            among = self._near(touched)
        core = core_of(self._instance, relaxed, homes, among)
        self._annealer = Annealer(self._instance, relaxed, homes, core, self._split.usual_use)
        yield from self._annealer.steps(among is not None, end)
        found = self._fitted(flow_of(task, self._annealer.homes))
        return self._better(stayed, found) if stayed else found

    def _near(self, heads: Ints) -> Ints:
        """Those that share a provider with any of them."""
        data, reach = self._task.data, self._task.reach
        if data.dense:
            return np.arange(data.demand.size)
        spans = reach.spans[np.unique(self._table.links_of(heads)[0]), :2].tolist()
        linked = [reach.connection[first : first + count] for first, count in spans]
        return np.unique(np.concatenate([heads, *linked]))

    def _plan_of(self, point: Point) -> Plan:
        task, unmet = self._task, point.found.unmet
        plan = Plan(point.flow, point.found.cost, float(unmet @ np.arange(unmet.size)), task.before)
        return plan.with_load_costs(task, point.found.load[: task.data.capacity.size])

    def _result_of(self, point: Point, is_settled: bool) -> Result:
        """Its own flow is the certificate's, so the bound is for whatever serves as much."""
        split, plan, m = self._split, self._plan_of(point), self._task.data.capacity.size
        prices, loads = (
            own.reshape(-1, self._instance.room)[:, :m] for own in (point.prices, point.found.load)
        )
        is_scarce = cut = None
        if split.is_scarce is not None and split.point and plan.shortfall:
            error = tuning.LOAD_ROUNDING * self._task.rounding.total
            serves_most = (point.found.unmet <= split.point.found.unmet + error).all()
            if serves_most or (self._options.single_source and split.point.found.unmet[1:].any()):
                is_scarce = split.is_scarce.reshape(-1, self._instance.room)[:, :m]
                cut = np.asarray(is_scarce.any(axis=0), np.int64)
        charges = point.goal.charges[1:]
        states = ResourceStates(self._uses.names, prices[1:], loads[1:], is_scarce, charges)
        providers = ProviderStates(prices[0], loads[0])
        certificate = Certificate(plan, point.slack, providers, float(charges[0]), cut, states)
        loss = point.slack if is_settled and self._options.single_source else 0.0
        return Result(plan, certificate, settled_loss=loss)


_SAME_LOSS = 1e-6  # a loss that differs by no greater share comes from unchanged data
