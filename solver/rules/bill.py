"""What a flow comes to at the real costs, kept up to date connection by connection."""

from typing import NamedTuple

import numpy as np

from ppmstream.solver.compute import (
    Flags,
    Floats,
    FloatTable,
    Int32s,
    Int64s,
    Ints,
    inline,
    kernel,
)
from ppmstream.solver.live import ANY
from ppmstream.solver.ppm import weight_of
from ppmstream.solver.problem import Data, link_between
from ppmstream.solver.result import UNMET, Flow, Task, demand_met, entry, span, spread

# Lines are added up by blocks. An event adds its own block up again, so no total ever drifts.
_BLOCK = 256
_ALL = np.empty(0, np.int64)


class Totals(NamedTuple):
    cost: float
    moved: float  # only counted under a switching cost
    served: float
    unmet: float
    weighted: float  # unmet demand, times its weight


_COLUMNS = len(Totals._fields)


class _Sheet(NamedTuple):
    lines: FloatTable  # (connections, _COLUMNS)
    blocks: FloatTable
    is_stale: Flags  # by block
    amounts: Floats  # by provider; zero between uses
    ranks: Int32s
    counts_moves: bool


@inline
def _moved(data: Data, flow: Flow, baseline: Flow, sheet: _Sheet, j: int, served: float) -> float:
    spread(flow, j, sheet.amounts, 1.0)
    slot, begin, end = span(baseline, j)
    had, kept = 0.0, 0.0
    for place in range(begin, end):
        i, amount = entry(baseline, slot, place)
        had += amount if i != UNMET else 0.0
        if i >= 0:
            part = min(amount, sheet.amounts[i])
            kept, sheet.amounts[i] = kept + part, sheet.amounts[i] - part
    spread(flow, j, sheet.amounts, 0.0)
    return (served if data.demand[j] < demand_met(baseline, slot, begin) else had) - kept


@kernel
def _enter(
    data: Data,
    weights: Floats,
    flow: Flow,
    baseline: Flow,
    sheet: _Sheet,
    heads: Int64s,
    is_all: bool,
) -> tuple[float, float, float, float, float]:
    for k in range(data.demand.size if is_all else heads.size):
        j = k if is_all else heads[k]
        if j == ANY:
            continue
        cost, served, unmet = 0.0, 0.0, 0.0
        slot, begin, end = span(flow, j)
        for place in range(begin, end):
            i, amount = entry(flow, slot, place)
            if amount > 0 and i >= 0:
                cost += amount * data.cost[link_between(data, i, j, sheet.ranks)]
                served += amount
            unmet += amount if i == UNMET else 0.0
        moved = _moved(data, flow, baseline, sheet, j, served) if sheet.counts_moves else 0.0
        line, sheet.is_stale[j // _BLOCK] = sheet.lines[j], True
        line[0], line[1], line[2], line[3] = cost, moved, served, unmet
        line[4] = unmet * weight_of(weights, j)
    totals, blocks = sheet.blocks[-1], data.demand.size // _BLOCK + 1
    totals[:] = 0.0
    for b in range(blocks):
        block = sheet.blocks[b]
        if sheet.is_stale[b]:
            block[:], sheet.is_stale[b] = 0.0, False
            for j in range(b * _BLOCK, min((b + 1) * _BLOCK, data.demand.size)):
                for column in range(_COLUMNS):
                    block[column] += sheet.lines[j, column]
        for column in range(_COLUMNS):
            totals[column] += block[column]
    return totals[0], totals[1], totals[2], totals[3], totals[4]


class Bill:
    def __init__(self, room: tuple[int, int], counts_moves: bool) -> None:
        (m, n), blocks = room, room[1] // _BLOCK + 2
        by_block = np.zeros((blocks, _COLUMNS)), np.zeros(blocks, bool)
        by_provider = np.zeros(m), np.empty(m, np.int32)
        self._sheet = _Sheet(np.zeros((n, _COLUMNS)), *by_block, *by_provider, counts_moves)

    def totals(self, task: Task, flow: Flow, heads: Ints | None) -> Totals:
        """`heads` are the connections whose lines may have changed; None for all."""
        some = _ALL if heads is None else heads
        return Totals(
            *_enter(task.data, task.weights, flow, task.previous, self._sheet, some, heads is None)
        )
