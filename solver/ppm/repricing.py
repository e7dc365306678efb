"""Solving one linear problem at several switching costs, each time as if it were an event.

A connection whose previous flow is also its optimal one keeps that flow at the optimum's prices,
whatever the switching cost. So each solve starts from those prices, and lists only the other
connections anew. Prices then go far, so every link is listed, once, in bands without end.
"""

import numpy as np

from ppmstream.kernels import kernel
from ppmstream.solver.compute import Floats, Int64s, Ints
from ppmstream.solver.live import ANY, Changes
from ppmstream.solver.ppm import tuning
from ppmstream.solver.ppm.paths.moves import refresh, renew_costs, toll_of
from ppmstream.solver.ppm.state import (
    PICKED,
    UNLINKED,
    Graph,
    State,
    least_level,
    place_on_stairs,
    takeable,
    touch_node,
)
from ppmstream.solver.ppm.workspace import Workspace
from ppmstream.solver.problem import Data, cost_scale, largest_cost
from ppmstream.solver.result import Plan, Result, Task, compare

_NO_HEADS = np.empty(0, np.int64)


def _largest(task: Task) -> float:
    """Of the costs that a unit can have at one provider."""
    return largest_cost(task.data, np.arange(task.data.demand.size)) + task.stairs.highest


def has_dear_links(task: Task) -> bool:
    return _largest(task) >= tuning.DEAR * cost_scale(task.data).high


def prohibitive_cost(task: Task, largest: float | None = None) -> float:
    """Of switching, beside costs up to `largest`. Only what must move then does."""
    path = min(task.data.capacity.size, task.data.demand.size, tuning.LONGEST_PATH)
    return 2 * (path + 1) * ((_largest(task) if largest is None else largest) or 1.0)


@kernel
def _reprice(data: Data, state: State, graph: Graph, prices: Floats, switching_cost: float) -> None:
    """Go back to `prices` (m,), and give every edge from a provider its new toll."""
    totals = state.totals[0]
    totals.switching_cost = totals.toll = switching_cost
    for i in range(prices.size):
        state.nodes[i].price = prices[i]
        _, least, most, _ = place_on_stairs(state, i, data.capacity[i])
        if not least <= state.load[i] <= most:
            touch_node(state, i)
    if totals.linked_rows == UNLINKED:
        return
    for hub in state.nodes[totals.spare + 1 : totals.nodes]:
        hub.price = least_level(totals)
    for edge in graph.edges[: totals.edges]:
        if edge.top >= 0:
            edge.key = graph.moves[edge.top].key + toll_of(totals, edge.tail)
        if edge.head > totals.spare:
            refresh(graph, state, edge)
            hub = state.nodes[edge.head]
            hub.price = max(hub.price, state.nodes[edge.tail].price - edge.key)


@kernel
def _keep_unsettled(state: State, heads: Int64s) -> int:
    """Move to the front those of `heads` whose flow is not optimal. Returns how many they are."""
    totals, count = state.totals[0], 0
    for j in heads:
        dearest, cheapest = least_level(totals), np.inf
        if state.row_of[j] != PICKED:
            row = state.rows[state.row_of[j]]
            renew_costs(state, row)
            for arc in state.arcs[row.begin : row.end]:
                priced = arc.cost + state.nodes[arc.node].price
                dearest = max(dearest, priced if takeable(arc) > 0 else -np.inf)
                cheapest = min(cheapest, priced if arc.flow < arc.limit else np.inf)
        if dearest > cheapest or state.row_of[j] == PICKED:
            heads[count] = j
            count += 1
    return count


class Repricer:
    """For each task: `note` its changes, `begin` and `solve` if needed, and `note_moves`."""

    _task: Task
    _prices: Floats

    def __init__(self, room: tuple[int, int]) -> None:
        self._room = room
        self._work: Workspace | None = None  # if it holds the previous flow, but for `_stale`
        self._stale: set[int] = set()
        self._apart = _NO_HEADS  # the connections that the optimum moves
        self._dear = 0.0
        self.largest_cost = 0.0  # or more
        self.sweeps = 0

    def note(self, heads: Ints | None) -> None:
        """The connections whose data has changed; None for all."""
        if heads is None:
            self._work = None
        elif self._work:
            self._stale.update(heads[heads != ANY].tolist())

    def note_moves(self, plan: Plan) -> None:
        """Of a solve, which the next must take back, or of the result, which it starts from."""
        if self._work:
            self.note(plan.moved_connections)

    def begin(self, task: Task, optimum: Result) -> bool:
        """Returns False in a shortage, and where high costs would leave too few digits."""
        data, (plan, certificate, *_) = task.data, optimum
        self._task = task
        self._prices = certificate.providers.prices(data.capacity.size)
        self._apart = np.unique(plan.moved_connections)
        if self._work is None:
            self._dear = tuning.DEAR * cost_scale(data).high
            self.largest_cost = _largest(task)
        newest = largest_cost(data, self._stale_heads()) + task.stairs.highest
        self.largest_cost = max(self.largest_cost, newest)
        highest = max(self.largest_cost, np.abs(self._prices).max(initial=0.0))
        if plan.shortfall or plan is not certificate.reference or highest >= self._dear:
            self._work = None
            return False
        return True

    def solve(self, switching_cost: float) -> Plan | None:
        """None if paths do not suit the problem. Their work has a bound."""
        task, work = self._task, self._work
        stale = self._stale_heads()
        self._stale.clear()
        self._work = None
        if work is None or not self._relist(work, stale, switching_cost):
            work = self._swept()
            if not self._relist(work, _NO_HEADS, switching_cost):
                return None
        list(work.balance(work.path_work, lowers=False))
        work.tally()
        if work.imbalance or work.totals.short or work.totals.underload:
            return None
        plan = work.write_down().reference
        shifted = work.state.shifted[: work.totals.shifted]
        plan.comparison = compare(task.before, plan.flow, np.union1d(shifted, self._apart))
        self._work = work
        self.note_moves(plan)
        return plan

    def _stale_heads(self) -> Ints:
        return np.fromiter(self._stale, np.int64)

    def _relist(self, work: Workspace, stale: Ints, switching_cost: float) -> bool:
        """Those, and the ones that want to move at this cost."""
        work.take(self._task)
        _reprice(work.data, work.state, work.graph, self._prices, switching_cost)
        apart = self._apart.copy()
        heads = np.append(stale, apart[: _keep_unsettled(work.state, apart)])
        changes = Changes.of_connections(heads)
        if work.stairs.steps.size:  # any of which may have changed since it last solved
            changes = changes.joined(Changes.of_providers(np.arange(self._prices.size)))
        return work.revisit(changes)

    def _swept(self) -> Workspace:
        """At a switching cost that is small enough to leave the costs their digits."""
        task = self._task
        work = Workspace(self._room, task.switching_cost + (self.largest_cost or 1.0))
        work.take(task)
        work.totals.least_radius = tuning.MOST_RADIUS
        highest = task.switching_cost + prohibitive_cost(task, self.largest_cost)
        work.totals.shortage_price = prohibitive_cost(task, highest)
        work.prices[:] = self._prices
        work.sweep(task.before.flow)
        work.write_down()
        self.sweeps += 1
        return work
