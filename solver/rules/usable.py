"""The rules, turned into data that the plain linear method takes.

A link that a rule bars is down. Where demands are exact, all costs are raised by one shift until
none is negative: every allocation that serves the most then pays the same extra, and none gains
from a surplus. Priorities become weights on unmet demand.
"""

import math
from typing import NamedTuple

import numpy as np

from ppmstream.solver.compute import (
    Floats,
    Int32s,
    Int64s,
    Ints,
    inline,
    kernel,
)
from ppmstream.solver.live import ANY, Table
from ppmstream.solver.problem import Data, Options, cost_scale, links_of, provider_of
from ppmstream.solver.result import NO_FLOW, Task
from ppmstream.solver.rules.units import Units

_FREE, _ABSENT = -1, -2  # in place of a pin's provider
# A shift is this many times what is needed, so that it outlasts many updates. It is chosen anew
# when it has become _STALE_SHIFT times that, since it costs digits.
_SHIFT_MARGIN, _STALE_SHIFT = 2.0, 64.0
_NO_CHANGES = np.empty(0, np.int64)


class _Bars(NamedTuple):
    pins: Int32s  # by connection
    is_exact: bool
    is_whole: bool
    shift: float


@inline
def _derive_one(data: Data, bars: _Bars, j: int, out: Floats) -> tuple[float, float]:
    first, count, stride = links_of(data, j)
    pin, demand, least, error = bars.pins[j], data.demand[j], np.inf, 0.0
    needed = demand if bars.is_whole else 0.0
    for rank in range(count):
        link = np.uint64(first + rank * stride)
        i, cost, limit = provider_of(data, link, rank), data.cost[link], data.limit[link]
        is_barred = (pin != _FREE) & (pin != np.int64(i))
        is_barred |= bars.is_exact & ((demand == 0) | (limit == 0))
        is_barred |= (limit < needed) | (data.capacity[i] < needed)
        cost = np.inf if is_barred else cost
        out[link], least = cost + bars.shift, min(least, cost)
        error = max(error, abs(cost + bars.shift - bars.shift - cost) if cost < bars.shift else 0.0)
    return least, error


@kernel
def _derive(
    data: Data, bars: _Bars, heads: Int64s, is_all: bool, out: Floats
) -> tuple[float, float]:
    """Write some connections' costs. Returns the least, and the most that the shift rounded off."""
    least, error, last = np.inf, 0.0, ANY
    for k in range(data.demand.size if is_all else heads.size):
        j = k if is_all else heads[k]
        if j != ANY and j != last:
            own_least, own_error = _derive_one(data, bars, j, out)
            least, error, last = min(least, own_least), max(error, own_error), j
    return least, error


class Usable:
    """Follows a table's changes, at a cost in proportion to them."""

    def __init__(self, table: Table, options: Options) -> None:
        self._table, self._options = table, options
        self._is_exact = options.exact_demand or options.single_source
        self._pins = np.full(table.room[1], _FREE, np.int32)
        self._pinned_for: tuple[object, ...] = ()
        self._cost, self._stride, self._providers = np.empty(0), -1, 0
        self._capacity = np.zeros(table.room[0])  # as last seen
        self._weights = self.classes = NO_FLOW.demand
        self.units = Units(table.room[1])
        self.shift = self.blur = 0.0  # the blur is the most that the shift falsifies a cost

    def follow(self, task: Task) -> Task:
        """The task for the plain method."""
        data, changes = task.data, task.changes
        if self._options.single_source:
            unit = self.units.unit
            self.units.follow(data.demand, None if changes is None else changes[1])
            changes = self._with_outgrown(data, changes) if unit == self.units.unit else None
        if not self._weigh(changes):
            changes = None
        if self._is_exact or self._table.pins or self._cost.size:
            changes = self._write_costs(data, changes)
            data = data._replace(cost=self._cost)
        if self._options.single_source:
            self._capacity[: data.capacity.size] = data.capacity
            data = data._replace(capacity=self.units.rounded(data.capacity))
        return task._replace(data=data, changes=changes, weights=self._weights)

    def _with_outgrown(
        self, data: Data, changes: tuple[Ints, Ints] | None
    ) -> tuple[Ints, Ints] | None:
        """Add the links whose provider has become too small for their connection, or enough."""
        if changes is None:
            return None
        tails, heads = changes
        for i in set(tails[heads == ANY].tolist()):
            low, high = sorted((self._capacity[i], data.capacity[i]))
            if low < self.units.largest:
                linked = self._table.connections_of(i)[0]
                linked = linked[(low < data.demand[linked]) & (data.demand[linked] <= high)]
                tails, heads = np.append(tails, np.full(linked.size, i)), np.append(heads, linked)
        return tails, heads

    def _weigh(self, changes: tuple[Ints, Ints] | None) -> bool:
        """Returns False if a new priority has changed the weights of others."""
        if (priority := self._table.arrays.get("priority")) is None:
            return True
        if changes is not None and self.classes.size:
            heads = changes[1][changes[1] != ANY]
            ranks = np.searchsorted(self.classes, priority[heads])
            if (self.classes.take(ranks, mode="clip") == priority[heads]).all():
                self._weights[heads] = ranks + 1
                return True
        self.classes, ranks = np.unique(np.append(priority, 0.0), return_inverse=True)
        self._weights = np.full(self._pins.size, ranks[-1] + 1.0)
        self._weights[: priority.size] = ranks[:-1] + 1
        self._weights = np.append(self._weights, self.classes.size)  # so that the top one shows
        return False

    def _write_costs(
        self, data: Data, changes: tuple[Ints, Ints] | None
    ) -> tuple[Ints, Ints] | None:
        """Returns the changes, or None if a new shift has changed every cost."""
        self._find_pins(changes)
        is_all = changes is None or (self._cost.size, self._stride) != (data.cost.size, data.stride)
        if self._cost.size != data.cost.size:
            self._cost = np.empty(data.cost.size)
        if data.dense and not is_all:  # a provider that has joined has no link up yet
            self._cost[self._providers * data.stride : data.capacity.size * data.stride] = np.inf
        self._stride, self._providers = data.stride, data.capacity.size
        heads = _NO_CHANGES if changes is None else changes[1]
        while True:
            bars = _Bars(self._pins, self._is_exact, self._options.single_source, self.shift)
            least, error = _derive(data, bars, heads, is_all, self._cost)
            self.blur = error if is_all else max(self.blur, error)
            shift = self._shift_for(data, least, may_fall=changes is None)
            if shift == self.shift:
                return changes
            self.shift, changes, is_all = shift, None, True

    def _shift_for(self, data: Data, least: float, may_fall: bool) -> float:
        """A power of two, so that whole costs stay exact."""
        lack = self._options.switching_cost - least
        if not self._is_exact or (lack < self.shift * 0.75 and not (may_fall and self.shift)):
            return self.shift
        needed = _SHIFT_MARGIN * max(lack, cost_scale(data).ordinary)
        if lack < self.shift * 0.75 and self.shift < _STALE_SHIFT * needed:
            return self.shift
        return 2.0 ** math.ceil(math.log2(needed))

    def _find_pins(self, changes: tuple[Ints, Ints] | None) -> None:
        table, frame = self._table, self._table.frame
        state = table.pinned_at, frame.providers.slots
        if state == self._pinned_for:
            return
        if changes is None or state[1:] != self._pinned_for[1:]:
            self._pins[:] = _FREE
            slots = [frame.connections.slot_of(name) for name in table.pins]
        else:
            slots = list(set(changes[1].tolist()) - {ANY})
        for slot in slots:
            name = table.pins.get(frame.connections.name(slot))
            provider = _FREE if name is None else frame.providers.slot_of(name)
            self._pins[slot] = _ABSENT if name is not None and provider < 0 else provider
        self._pinned_for = state
