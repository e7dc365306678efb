"""The rules, turned into data that the plain linear method takes.

A link that a rule bars is down. Priorities become weights on unmet demand.
"""

import numpy as np

from ppmstream.kernels import kernel
from ppmstream.solver.compute import NO_FLOATS, Floats, Int64s, wide
from ppmstream.solver.live import ANY, Changes, Table
from ppmstream.solver.problem import Data, links_of, provider_of
from ppmstream.solver.result import Task
from ppmstream.solver.rules.units import Units


def with_weights(task: Task, table: Table, last: Task | None) -> Task:
    """A connection's weight is the place of its priority, from 1 for the lowest."""
    priority = table.arrays["priority"]
    if task.changes is not None and last and last.weights.size:
        heads = task.changes.connections[task.changes.connections != ANY]
        ranks = np.searchsorted(last.priorities, priority[heads])
        if (last.priorities.take(ranks, mode="clip") == priority[heads]).all():
            last.weights[heads] = ranks + 1
            return task._replace(weights=last.weights, priorities=last.priorities)
    # A new priority changes the weights of others. The default is there for those who may join.
    priorities, ranks = np.unique(np.append(priority, 0.0), return_inverse=True)
    weights = np.full(table.room[1], ranks[-1] + 1.0)
    weights[: priority.size] = ranks[:-1] + 1
    return task._replace(weights=weights, priorities=priorities, changes=None)


@kernel
def _write_costs(
    data: Data, pins: Floats, pinned_to: Int64s, is_whole: bool, heads: Int64s, out: Floats
) -> None:
    """Copy the costs of some connections' links into `out`, with infinity for the barred ones.

    `pins`, by connection or empty, holds places in `pinned_to`, counted from 1.
    """
    last = ANY
    for j in heads:
        if j in (ANY, last):
            continue
        last = j
        pin = int(pins[j]) if pins.size else 0
        needed = data.demand[j] if is_whole else 0.0
        first, count, stride = links_of(data, j)
        for rank in range(count):
            link = np.uint64(first + rank * stride)
            i = provider_of(data, link, rank)
            is_barred = (data.limit[link] < needed) | (data.capacity[i] < needed)
            is_barred |= pin > 0 and pinned_to[pin - 1] != wide(i)
            out[link] = np.inf if is_barred else data.cost[link]


class Usable:
    """Follows a table's changes, at a cost in proportion to them."""

    def __init__(self, table: Table, is_whole: bool) -> None:
        self._table = table
        self.units = Units(table.room[1]) if is_whole else None
        self._capacity = np.zeros(table.room[0])  # as last seen
        self._cost = NO_FLOATS
        self._shape = -1, 0  # the stride and the providers that the costs were written for
        self._pinned_to = np.empty(0, np.int64)  # the slot of each provider that a pin names, or -1

    def follow(self, task: Task) -> Task:
        """The task for the plain method."""
        data, changes, units = task.data, task.changes, self.units
        if units is None and "pin" not in self._table.arrays:
            return task
        if units:
            unit = units.unit
            units.follow(data.demand, changes and changes.connections)
            if changes:
                changes = self._with_outgrown(data, changes, units) if unit == units.unit else None
            self._capacity[: data.capacity.size] = data.capacity
        self._copy_costs(data, changes)
        capacity = units.rounded(data.capacity) if units else data.capacity
        data = data._replace(cost=self._cost, capacity=capacity)
        return task._replace(data=data, changes=changes)

    def _with_outgrown(self, data: Data, changes: Changes, units: Units) -> Changes:
        """Add the links whose provider is now too small for their connection, or large enough."""
        for i in set(changes.providers[changes.connections == ANY].tolist()):
            low, high = sorted((self._capacity[i], data.capacity[i]))
            if low < units.largest:
                linked = self._table.connections_of(i)[0]
                linked = linked[(low < data.demand[linked]) & (data.demand[linked] <= high)]
                changes = changes.joined(Changes(np.full(linked.size, i), linked))
        return changes

    def _copy_costs(self, data: Data, changes: Changes | None) -> None:
        table, m = self._table, data.capacity.size
        stride, providers = self._shape
        if providers != m or self._pinned_to.size != len(table.pinned_to):
            slots = map(table.frame.providers.slot_of, table.pinned_to)
            self._pinned_to = np.fromiter(slots, np.int64)
        if self._cost.size != data.cost.size or stride != data.stride:
            self._cost = np.empty(data.cost.size)
            changes = None
        if data.dense:  # a provider that has joined has no link up yet
            self._cost[providers * data.stride : m * data.stride] = np.inf
        self._shape = data.stride, m
        heads = changes.connections if changes else np.arange(data.demand.size)
        pins = table.arrays.get("pin", NO_FLOATS)
        _write_costs(data, pins, self._pinned_to, self.units is not None, heads, self._cost)
