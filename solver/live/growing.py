"""Lists that share one array and can grow: a list that is full moves to the array's end."""

import numpy as np

from ppmstream.kernels import kernel
from ppmstream.solver.compute import Int32s, Int32Table, Int64s, Int64Table, Ints
from ppmstream.solver.problem import COUNT, FIRST, ROOM, WANTED


@kernel
def plan(spans: Int32Table, owners: Int64s) -> tuple[int, int, int]:
    """For one more item in the list of each of `owners`.

    Returns the room that this takes at the end, the items that must move, and the longest list.
    """
    for owner in owners:
        spans[owner, WANTED] += 1
    room, moving, longest = 0, 0, 0
    for owner in owners:
        count, wanted = spans[owner, COUNT], spans[owner, WANTED]
        if wanted and count + wanted > spans[owner, ROOM]:
            room = room + 2 * count + wanted
            moving += count
        spans[owner, WANTED] = 0
        longest = max(longest, count + wanted)
    return room, moving, longest


@kernel
def append(
    spans: Int32Table, owners: Int64s, items: Int64s, store: Int32s, end: int, moves: Int64Table
) -> None:
    """Carry out the plan. `moves` (2, moving) gets the old and new place of each moved item."""
    for owner in owners:
        spans[owner, WANTED] += 1
    moved = 0
    for k in range(owners.size):
        span = spans[owners[k]]
        if span[WANTED] and span[COUNT] + span[WANTED] > span[ROOM]:
            for rank in range(span[COUNT]):
                moves[0, moved], moves[1, moved] = span[FIRST] + rank, end + rank
                store[end + rank] = store[span[FIRST] + rank]
                moved += 1
            span[FIRST], span[ROOM] = end, 2 * span[COUNT] + span[WANTED]
            end += span[ROOM]
        store[span[FIRST] + span[COUNT]] = items[k]
        span[COUNT] += 1
        span[WANTED] = 0


def padded(values: Ints, size: int, fill: float) -> Ints:
    """A copy with `size` rows, of which the new ones hold `fill`."""
    result = np.empty((size, *values.shape[1:]), values.dtype)
    result[: len(values)], result[len(values) :] = values, fill
    return result
