"""What differs between two flows."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from ppmstream.solver.compute import (
    Floats,
    Int32s,
    Int64s,
    Ints,
    Records,
    inline,
    kernel,
    record,
    wide,
)
from ppmstream.solver.result.flow import UNMET, Flow, demand_met, entry, span

_PAIR = record("before after", "provider connection")
_FIRST_ROOM, _ROOM_GROWTH = 64, 16  # most comparisons are of an event, which moves a few


class Comparison(NamedTuple):
    # For each connection whose flows differ, one for each provider that it uses or used.
    pairs: Records
    moved: float


@inline
def _add(pairs: Records, first: int, count: int, places: Ints, i: int, j: int) -> tuple[int, int]:
    """Find a provider among the connection's pairs, or add it. Returns its place and the count."""
    at = wide(places[i])
    if not (first <= at < count and pairs[at].provider == i):
        at, places[i] = count, count
        pairs[at].provider, pairs[at].connection, pairs[at].before, pairs[at].after = i, j, 0.0, 0.0
        count += 1
    return at, count


@inline
def _has(ordered: Ints, value: int) -> bool:
    low, high = 0, ordered.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ordered[middle] < value else (low, middle)
    return low < ordered.size and bool(ordered[low] == value)


@kernel
def _compare(
    before: Flow,
    after: Flow,
    is_later: bool,
    gone: Int64s,
    places: Int32s,
    pairs: Annotated[Records, _PAIR],
) -> tuple[int, float]:
    """Returns the number of pairs, or -1 if they do not fit, and the amount moved."""
    at, stop = (before.length, after.length) if is_later else (0, after.slots)
    count, moved = 0, 0.0
    while at < stop:
        j = wide(after.log[at].node) if is_later else at
        at += 1 + (after.log[at].count if is_later else 0)
        old, old_begin, old_end = span(before, j)
        _, begin, end = span(after, j)
        demand, first = demand_met(after, j, begin), count
        if count + (old_end - old_begin) + (end - begin) > pairs.size:
            return -1, moved
        if demand == 0 and _has(gone, j):
            continue
        for place in range(begin, end):
            i, amount = entry(after, j, place)
            if amount > 0 and i != UNMET:
                k, count = _add(pairs, first, count, places, i, j)
                pairs[k].after += amount
        for place in range(old_begin, old_end):
            i, amount = entry(before, old, place)
            if amount > 0 and i != UNMET:
                k, count = _add(pairs, first, count, places, i, j)
                pairs[k].before += amount
        sign, differs = -1.0 if demand < demand_met(before, old, old_begin) else 1.0, False
        for pair in pairs[first:count]:
            moved += max(sign * (pair.before - pair.after), 0.0)
            differs |= pair.before != pair.after
        count = count if differs else first
    return count, moved


def compare(before: Flow, after: Flow, providers: int, gone: Sequence[int]) -> Comparison:
    """Connections that are `gone` are left out.

    `moved` is the flow taken off links; for a connection whose demand fell, the flow put on them.
    """
    is_later = before.log is after.log
    room = _FIRST_ROOM if is_later else after.slots + _FIRST_ROOM
    leavers, places = np.array(sorted(gone), np.int64), np.empty(providers + 2, np.int32)
    while True:
        pairs: Floats = np.empty(room, _PAIR)
        count, moved = _compare(before, after, is_later, leavers, places, pairs)
        if count >= 0:
            return Comparison(pairs[:count], moved)
        room *= _ROOM_GROWTH
