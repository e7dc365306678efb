"""What any flow comes to, kept up to date connection by connection."""

from typing import Annotated, NamedTuple

import numpy as np

from ppmstream.kernels import Records, kernel
from ppmstream.solver.compute import Flags, Floats, FloatTable, Int32s, Int64s, Ints
from ppmstream.solver.live import ANY
from ppmstream.solver.problem import Data, link_between
from ppmstream.solver.result.flow import UNMET, Flow, entry, span
from ppmstream.solver.result.moves import PAIR, compare_one
from ppmstream.solver.result.task import Plan, Task, weight_of

# Lines are added up by blocks. An event adds its own block up again, so no total ever drifts.
_BLOCK = 256
_COST, _SHORTFALL, _MOVED = range(3)  # the columns of a line


class _Sheet(NamedTuple):
    lines: FloatTable  # by connection
    blocks: FloatTable
    is_stale: Flags  # by block
    places: Int32s  # by provider, and may hold anything
    pairs: Annotated[Records, PAIR]  # scratch; empty unless moves are counted


@kernel
def _enter(
    data: Data, weights: Floats, flow: Flow, before: Flow, sheet: _Sheet, heads: Int64s
) -> tuple[float, float, float]:
    """Work out the lines of the connections in `heads`. Returns the totals of all lines."""
    for j in heads:
        if j == ANY:
            continue
        line = sheet.lines[j]
        line[_COST] = line[_SHORTFALL] = 0.0
        slot, begin, end = span(flow, j)
        for place in range(begin, end):
            i, amount = entry(flow, slot, place)
            if i == UNMET:
                line[_SHORTFALL] += amount * weight_of(weights, j)
            elif amount > 0:
                line[_COST] += amount * data.cost[link_between(data, i, j, sheet.places)]
        if sheet.pairs.size:
            line[_MOVED] = compare_one(before, flow, j, sheet.places, sheet.pairs)[1]
        sheet.is_stale[j // _BLOCK] = True
    cost = shortfall = moved = 0.0
    for b in range(data.demand.size // _BLOCK + 1):
        block = sheet.blocks[b]
        if sheet.is_stale[b]:
            sheet.is_stale[b] = False
            for column in range(block.size):
                block[column] = 0.0
                for j in range(b * _BLOCK, min((b + 1) * _BLOCK, data.demand.size)):
                    block[column] += sheet.lines[j, column]
        cost += block[_COST]
        shortfall += block[_SHORTFALL]
        moved += block[_MOVED]
    return cost, shortfall, moved


class Costing:
    """For a series of flows, without their load costs. Counting moves needs exact demands."""

    def __init__(self, room: tuple[int, int], counts_moves: bool) -> None:
        m, n = room
        blocks = np.zeros((n // _BLOCK + 1, 3)), np.zeros(n // _BLOCK + 1, bool)
        scratch = np.empty(m + 2, np.int32), np.empty(m + 1 if counts_moves else 0, PAIR)
        self._sheet = _Sheet(np.zeros((n, 3)), *blocks, *scratch)

    def plan(self, task: Task, flow: Flow, heads: Ints | None) -> Plan:
        """`heads` are the connections whose lines may have changed; None for all."""
        heads = np.arange(task.data.demand.size) if heads is None else heads
        before = task.before.flow
        cost, shortfall, moved = _enter(task.data, task.weights, flow, before, self._sheet, heads)
        plan = Plan(flow, cost, shortfall, task.before)
        if self._sheet.pairs.size:
            plan.moved = moved
        return plan


def plan_of(task: Task, flow: Flow) -> Plan:
    """At the linear costs, and the load costs."""
    costing = Costing((task.data.capacity.size, task.data.demand.size), False)
    return costing.plan(task, flow, None).with_load_costs(task)
