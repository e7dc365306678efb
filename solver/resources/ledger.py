"""What the programme's flow comes to, kept up without going through every connection.

A closed connection has its own choice, and keeps it until the prices on its links have moved by
its nearness to a tie. So only the others are looked at again.
"""

import numpy as np

from ppmstream.kernels import kernel
from ppmstream.solver.compute import Floats, Int32s, Int64s, Ints, wide
from ppmstream.solver.problem import Reach, links_of, provider_of
from ppmstream.solver.resources.instance import Goal, Instance, use_of
from ppmstream.solver.resources.sweeps import (
    CLOSED,
    Assessment,
    added_up,
    blank_lines,
    fixed_loads,
    write_lines,
)
from ppmstream.solver.result import Flow, entry, span

_MOST_SHARE = 0.25  # of the connections. Going through more by a list saves nothing


@kernel
def _note_steepest(instance: Instance, heads: Int64s, steepest: Floats) -> None:
    """Raise `steepest`, by row, to the most that a unit of any of `heads` takes there."""
    data = instance.data
    for j in heads:
        first, count, stride = links_of(data, j)
        for resource in range(instance.link_row.size if data.demand[j] else 0):
            per_unit, offset = 1 / data.demand[j], (resource + 1) * instance.room
            for rank in range(count):
                link = np.uint64(first + rank * stride)
                row = np.uint64(offset + wide(provider_of(data, link, rank)))
                steepest[row] = max(steepest[row], use_of(instance, j, link, resource) * per_unit)


@kernel
def _list_in_doubt(
    instance: Instance, homes: Int32s, drift: Floats, nearness: Floats, out: Int64s
) -> int:
    """The closed connections whose `nearness` the `drift` at two of their providers may bridge."""
    data, found, most = instance.data, 0, 0.0
    for i in range(drift.size):
        most = max(most, drift[i])
    for j in range(data.demand.size):
        if homes[j] != CLOSED or nearness[j] > 2 * most:
            continue
        first, count, stride = links_of(data, j)
        largest = second = 0.0
        for rank in range(count):
            own = drift[provider_of(data, first + rank * stride, rank)]
            second = max(second, min(largest, own))
            largest = max(largest, own)
        out[found] = j
        found += nearness[j] <= largest + second
    return found


@kernel
def _mark_providers(flow: Flow, heads: Int64s, is_used: Floats) -> None:
    """Set `is_used`, by provider, to one at those that any of `heads` has flow from."""
    for j in heads:
        slot, begin, end = span(flow, j)
        for place in range(begin, end):
            i, _ = entry(flow, slot, place)
            if i >= 0:
                is_used[i] = 1.0


def _linked_to(instance: Instance, reach: Reach, providers: Ints) -> Ints:
    """The connections of these providers; or all, if that is no more work."""
    n = instance.data.demand.size
    if instance.data.dense or reach.spans[providers, 1].sum() > _MOST_SHARE * n:
        return np.arange(n)
    spans = reach.spans[providers, :2].tolist()
    lists = (reach.connection[first : first + count] for first, count in spans)
    return np.unique(np.concatenate([providers[:0], *lists]))


class Ledger:
    """`closed_load` is by row, of the connections outside the programme."""

    def __init__(self, instance: Instance, flow: Flow, homes: Ints) -> None:
        self._homes = homes
        self.closed_load = fixed_loads(instance, flow, homes)
        self._steepest = np.zeros(instance.limit.size)
        self._steepest[: instance.room] = 1.0
        _note_steepest(instance, np.arange(instance.data.demand.size), self._steepest)
        self._lines = blank_lines(instance)
        self._goal: Goal | None = None
        self._prices = self._nearness = np.empty(0)  # when all were last looked at
        self._looks = 0  # at connections in doubt, since then

    def note(self, instance: Instance, reach: Reach, flow: Flow, heads: Ints) -> None:
        """Of connections that have entered the programme, or whose data has changed."""
        _note_steepest(instance, heads, self._steepest)
        self._nearness[heads[heads < self._nearness.size]] = -1.0
        _mark_providers(flow, heads, is_used := np.zeros(instance.room))
        linked = _linked_to(instance, reach, np.flatnonzero(is_used))
        load = fixed_loads(instance, flow, self._homes, linked[self._homes[linked] == CLOSED])
        is_due = np.tile(is_used > 0, instance.link_row.size + 1)
        self.closed_load = np.where(is_due, load, self.closed_load)

    def assess(
        self, instance: Instance, goal: Goal, prices: Floats, flow: Flow, entered: Ints
    ) -> Assessment:
        n = instance.data.demand.size
        in_doubt = None
        if goal is self._goal:
            by_row = np.abs(prices - self._prices) * self._steepest
            drift = by_row.reshape(-1, instance.room).sum(axis=0)
            listed = np.empty(n + 1, np.int64)
            count = _list_in_doubt(instance, self._homes, drift, self._nearness, listed)
            in_doubt = listed[:count]
            self._looks += count
        # Doubts only grow. Once they have cost as much as a look at all, that starts afresh.
        if in_doubt is None or self._looks > n:
            return self._assess_all(instance, goal, prices, flow)
        lines = self._lines
        lines.regret[:n] = 0.0
        write_lines(instance, goal, prices, flow, in_doubt, lines)
        load = self.closed_load + write_lines(instance, goal, prices, flow, entered, lines)
        return added_up(instance, goal, lines, load)

    def _assess_all(self, instance: Instance, goal: Goal, prices: Floats, flow: Flow) -> Assessment:
        self._lines = lines = blank_lines(instance)
        load = write_lines(instance, goal, prices, flow, None, lines)
        self._goal, self._prices, self._looks = goal, prices, 0
        self._nearness = np.where(lines.regret > 0, -1.0, lines.nearness)
        return added_up(instance, goal, lines, load)
