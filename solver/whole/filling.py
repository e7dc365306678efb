"""Leaving no connection out that plainly fits: in free room, or in place of lower priorities."""

import numpy as np

from ppmstream.solver.compute import (
    drop_first,
    inline,
    kernel,
    push,
    wide,
)
from ppmstream.solver.ppm import weight_of
from ppmstream.solver.problem import reach_size, reached
from ppmstream.solver.whole.chains import shed
from ppmstream.solver.whole.state import NONE, Board, Scene, room_of, value_of
from ppmstream.solver.whole.trials import close_trial, is_better, move, open_trial


@inline
def _list_fitting(scene: Scene, board: Board, v: int) -> int:
    """Queue those that fit, the highest priority and the cheapest first. Returns their count."""
    data, below, top = scene.data, board.below, 1
    for k in range(reach_size(data, scene.reach, v) if scene.weights.size else 0):
        j = reached(data, scene.reach, v, k)
        weight = int(scene.weights[j])
        below[weight + 1] += board.members[j].demand * (board.members[j].provider == v)
        top = max(top, weight + 1)
    for weight in range(top):
        below[weight + 1] += below[weight]
    size, room = 0, room_of(scene, board.providers[v])
    for k in range(reach_size(data, scene.reach, v)):
        j = reached(data, scene.reach, v, k)
        member, weight = board.members[j], int(weight_of(scene.weights, j))
        if member.provider == NONE and 0 < member.demand <= room + below[weight]:
            change = value_of(scene, board, j, v)[0] - value_of(scene, board, j, wide(NONE))[0]
            if change < np.inf and size < board.queue.size:
                push(board.queue, size, change / member.demand, size, j)
                size += 1
    below[: top + 1] = 0.0
    return size


@inline
def _admit(scene: Scene, board: Board, j: int, v: int) -> bool:
    totals, provider = board.totals[0], board.providers[v]
    totals.locked, totals.most_weight = j, weight_of(scene.weights, j) - 1
    fits = room_of(scene, provider) >= board.members[j].demand
    if fits or totals.most_weight > 0:
        open_trial(board)
        move(scene, board, j, v)
        while room_of(scene, provider) < 0 and shed(scene, board, v, -room_of(scene, provider)):
            pass
        fits = close_trial(scene, board, room_of(scene, provider) >= 0 and is_better(scene, board))
    totals.locked, totals.most_weight = -1, np.inf
    return fits


@kernel
def fill(scene: Scene, board: Board) -> None:
    """At each provider that has changed."""
    totals, at = board.totals[0], 0
    while at < totals.active and totals.unplaced:
        v, has_gained = wide(board.active[at]), False
        is_open = scene.weights.size > 0 or room_of(scene, board.providers[v]) >= totals.least
        for size in range(_list_fitting(scene, board, v) if is_open else 0, 0, -1):
            j = wide(board.queue[0].node)
            drop_first(board.queue, size)
            if _admit(scene, board, j, v):
                has_gained = True
            elif has_gained and scene.weights.size:  # the list is out of date
                break
        at += not has_gained
