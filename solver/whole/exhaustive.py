"""Trying every assignment of a few connections, by branch and bound."""

from typing import NamedTuple

import numpy as np

from ppmstream.solver.compute import (
    DUST,
    Floats,
    FloatTable,
    Int64s,
    Int64Table,
    inline,
    kernel,
    wide,
)
from ppmstream.solver.result import Entries, Flow, entries_of, from_entries
from ppmstream.solver.whole import tuning
from ppmstream.solver.whole.state import NONE, Board, Scene, value_of


class _Tree(NamedTuple):
    """Connections are in order of falling priority. Provider `m` stands for none."""

    demand: Floats
    group: Int64s  # by connection: its priority's place, from the highest
    homes: Int64Table  # (n, m + 1) by rising reduced cost
    reduced: FloatTable  # (n, m + 1) by provider
    moved: FloatTable
    prices: Floats
    room: Floats
    later: (
        FloatTable  # (n + 1, groups) the demand from each depth on, in each group and those above
    )
    # Each of these is by group, and counts the groups above it too.
    least_unmet: Floats
    best_unmet: Floats
    unmet: FloatTable  # (n + 1, groups)
    sums: FloatTable  # (n + 1, 3) at each depth: reduced cost, amount moved, room written over
    turn: Int64s  # by depth: the place in `homes` that is being tried
    best: Int64s
    slop: float


@kernel
def _write_values(
    scene: Scene, board: Board, heads: Int64s, value: FloatTable, moved: FloatTable
) -> None:
    m = scene.data.capacity.size
    for k in range(heads.size):
        for i in range(m + 1):
            value[k, i], moved[k, i] = value_of(scene, board, heads[k], i if i < m else wide(NONE))


@inline
def _outlook(tree: _Tree, depth: int) -> int:
    """Whether a branch may serve more than the best (1), at most as much (0), or only less (-1)."""
    room = 0.0
    for i in range(tree.room.size - 1):
        room += tree.room[i]
    for group in range(tree.best_unmet.size):
        unmet = tree.unmet[depth, group] + max(tree.later[depth, group] - room, 0.0)
        unmet = max(unmet, tree.least_unmet[group])
        if abs(unmet - tree.best_unmet[group]) > tree.slop:
            return 1 if unmet < tree.best_unmet[group] else -1
    return 0


@kernel
def _search(tree: _Tree, best_loss: float, most_moved: float, most_steps: int) -> tuple[bool, bool]:
    """Returns whether it found a better assignment, and whether it tried them all."""
    (n, options), depth, has_found = tree.homes.shape, 0, False
    tree.turn[0] = -1
    for _ in range(most_steps):
        if tree.turn[depth] >= 0:
            tree.room[tree.homes[depth, tree.turn[depth]]] = tree.sums[depth, 2]
        tree.turn[depth] += 1
        if tree.turn[depth] == options:
            depth -= 1
            if depth < 0:
                return has_found, True
            continue
        i = tree.homes[depth, tree.turn[depth]]
        tree.sums[depth, 2] = tree.room[i]
        tree.room[i] -= tree.demand[depth]
        loss = tree.sums[depth + 1, 0] = tree.sums[depth, 0] + tree.reduced[depth, i]
        moved = tree.sums[depth + 1, 1] = tree.sums[depth, 1] + tree.moved[depth, i]
        if tree.room[i] < 0 or loss == np.inf or moved > most_moved:
            continue
        for group in range(tree.best_unmet.size):
            is_unmet = i == options - 1 and group >= tree.group[depth]
            tree.unmet[depth + 1, group] = tree.unmet[depth, group] + is_unmet * tree.demand[depth]
        for k in range(options - 1 if depth + 1 == n else 0):
            loss += tree.prices[k] * tree.room[k]
        outlook = _outlook(tree, depth + 1)
        if outlook < 0 or (outlook == 0 and loss >= best_loss):
            continue
        if depth + 1 < n:
            depth += 1
            tree.turn[depth] = -1
            continue
        has_found, best_loss = True, loss
        for k in range(n):
            tree.best[k] = tree.homes[k, tree.turn[k]]
        for group in range(tree.best_unmet.size):
            tree.best_unmet[group] = tree.unmet[n, group]
    return has_found, False


def is_small(scene: Scene) -> bool:
    demand, m = scene.data.demand, scene.data.capacity.size
    if demand.size > tuning.FEW_PAIRS:
        return False
    count = np.count_nonzero(demand)
    return bool(0 < count <= tuning.FEW_CONNECTIONS and count * m <= tuning.FEW_PAIRS)


def search_all(
    scene: Scene, board: Board, relaxed: Flow, most_steps: int
) -> tuple[Flow | None, bool]:
    """A better assignment than the board's if it finds one, and whether none is better still."""
    data, m = scene.data, scene.data.capacity.size
    heads = np.flatnonzero(data.demand)
    weights = scene.weights[heads] if scene.weights.size else np.ones(heads.size)
    order = np.lexsort((-data.demand[heads], -weights))
    heads, group = heads[order], np.unique(-weights[order], return_inverse=True)[1]
    demand, n, prices = data.demand[heads], heads.size, np.append(scene.prices, 0.0)
    value, moved = np.empty((2, n, m + 1))
    _write_values(scene, board, heads, value, moved)
    value += demand[:, None] * prices
    reduced = value - value.min(axis=1, keepdims=True)

    counts = group[:, None] <= np.arange(group[-1] + 1)
    later = np.cumsum((counts * demand[:, None])[::-1], axis=0)[::-1]
    entries_of(relaxed, split_unmet := np.zeros(relaxed.slots))
    capacity = np.minimum(data.capacity, demand.sum())
    room = capacity + np.minimum(scene.rounding.share * capacity, scene.rounding.grain) / 2
    own = board.members["provider"][heads] % (m + 1)
    loss = reduced[np.arange(n), own].sum() + prices[:m] @ room - prices[own] @ demand
    tree = _Tree(
        demand,
        group,
        np.argsort(reduced, axis=1, kind="stable"),
        reduced,
        moved,
        prices,
        np.append(room, np.inf),
        np.vstack([later, 0 * later[0]]),
        split_unmet[heads] @ counts,
        (demand * (own == m)) @ counts,
        np.zeros((n + 1, counts.shape[1])),
        np.zeros((n + 1, 3)),
        np.empty(n, np.int64),
        np.empty(n, np.int64),
        min((m + 1) * scene.rounding.share * float(demand.sum()), scene.rounding.grain),
    )
    noise = DUST * n * float(value[np.arange(n), own].sum())
    most_moved = float(board.totals["most_moved"][0])
    has_found, is_complete = _search(tree, float(loss) - noise, most_moved, most_steps)
    if not has_found:
        return None, is_complete
    is_placed = tree.best < m
    entries = Entries(tree.best[is_placed], heads[is_placed], demand[is_placed])
    return from_entries(entries, data.demand, scene.rounding)[0], is_complete
