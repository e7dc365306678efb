"""What differs between two flows, and how much of that counts as moved."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from ppmstream.kernels import Records, inline, kernel, record
from ppmstream.solver.compute import Flags, Floats, Int32s, Int64s, Ints
from ppmstream.solver.result.flow import (
    NO_FLOW,
    UNMET,
    Flow,
    demand_met,
    demands_of,
    entry,
    recorded_since,
    span,
)

PAIR = record("before after", "provider connection")
_FIRST_ROOM, _ROOM_GROWTH = 64, 16  # most connections have one provider or two


class Before(NamedTuple):
    """The allocation that a new one is compared with."""

    flow: Flow = NO_FLOW  # in the new one's slots
    providers: int = 0  # how many slots those have
    gone: Sequence[int] = ()  # the connections that have left since
    mark: object = None  # of its answer


class Comparison(NamedTuple):
    pairs: Records  # for each connection whose flows differ, one for each provider that it has had
    moved: float


@inline
def has_fallen(before: Flow, j: int, demand: float) -> bool:
    slot, begin, _ = span(before, j)
    return demand < demand_met(before, slot, begin)


def fallen(before: Flow, demand: Floats) -> Flags:
    """The same for all connections."""
    return demand < demands_of(before, demand.size)


@inline
def _moved_on_link(before: float, after: float, has_demand_fallen: bool) -> float:
    """The definition: what is taken off a link.

    A connection whose demand fell must give some back, so for it what is put on a link counts.
    """
    return max(after - before if has_demand_fallen else before - after, 0.0)


@inline
def moved_if_whole(before: Flow, j: int, provider: int, demand: float) -> float:
    """What a connection moves if it gets all its demand from one provider, which may be UNMET."""
    slot, begin, end = span(before, j)
    fell = has_fallen(before, j, demand)
    moved = held = 0.0
    for place in range(begin, end):
        i, amount = entry(before, slot, place)
        if i == UNMET:
            continue
        if i == provider:
            held += amount
        else:
            moved += _moved_on_link(amount, 0.0, fell)
    return moved if provider == UNMET else moved + _moved_on_link(held, demand, fell)


@inline
def _add_pairs(
    flow: Flow, j: int, is_after: bool, places: Int32s, pairs: Records, count: int
) -> int:
    slot, begin, end = span(flow, j)
    for place in range(begin, end):
        i, amount = entry(flow, slot, place)
        if amount <= 0 or i == UNMET:
            continue
        if not (0 <= places[i] < count and pairs[places[i]].provider == i):
            places[i] = count
            pairs[count].provider, pairs[count].connection = i, j
            pairs[count].before = pairs[count].after = 0.0
            count += 1
        if is_after:
            pairs[places[i]].after += amount
        else:
            pairs[places[i]].before += amount
    return count


@inline
def list_pairs(before: Flow, after: Flow, j: int, places: Int32s, pairs: Records) -> int:
    """Write a pair for each provider that a connection has in either flow. Returns how many."""
    return _add_pairs(before, j, False, places, pairs, _add_pairs(after, j, True, places, pairs, 0))


@inline
def compare_one(
    before: Flow, after: Flow, j: int, places: Int32s, pairs: Records
) -> tuple[int, float]:
    """Write a connection's pairs. Returns how many, or 0 if none differs, and the amount moved.

    `places`, by provider and with two more for those that have left, may hold anything.
    """
    count = list_pairs(before, after, j, places, pairs)
    fell = has_fallen(before, j, demand_met(after, j, span(after, j)[1]))
    moved = 0.0
    differs = False
    for pair in pairs[:count]:
        moved += _moved_on_link(pair.before, pair.after, fell)
        differs |= pair.before != pair.after
    return count if differs else 0, moved


@kernel
def _compare(
    before: Flow,
    after: Flow,
    heads: Int64s,
    gone: Int64s,
    places: Int32s,
    pairs: Annotated[Records, PAIR],
) -> tuple[int, float]:
    """Returns the number of pairs, or -1 if they do not fit, and the amount moved.

    It reads the connections in `heads`. `gone` is sorted.
    """
    count = 0
    moved = 0.0
    for j in heads:
        _, old_begin, old_end = span(before, j)
        _, begin, end = span(after, j)
        if count + (old_end - old_begin) + (end - begin) > pairs.size:
            return -1, moved
        place = gone.size if demand_met(after, j, begin) > 0 else np.searchsorted(gone, j)
        if place == gone.size or gone[place] != j:
            added, own = compare_one(before, after, j, places, pairs[count:])
            count += added
            moved += own
    return count, moved


def compare(before: Before, after: Flow, heads: Ints | None = None) -> Comparison:
    """`heads` names, once each, the connections that may differ. Those that are gone are left out.

    The room for pairs grows until they fit.
    """
    heads = recorded_since(before.flow, after) if heads is None else heads
    heads = np.arange(after.slots) if heads is None else heads
    room = 2 * heads.size + _FIRST_ROOM
    gone = np.array(sorted(before.gone), np.int64)
    places = np.empty(before.providers + 2, np.int32)
    while True:
        pairs = np.empty(room, PAIR)
        count, moved = _compare(before.flow, after, heads, gone, places, pairs)
        if count >= 0:
            return Comparison(pairs[:count], moved)
        room *= _ROOM_GROWTH
