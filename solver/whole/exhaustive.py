"""Trying every assignment of a few connections, by branch and bound."""

import math
from typing import NamedTuple

import numpy as np

from ppmstream.kernels import inline, kernel
from ppmstream.solver.compute import DUST, Floats, FloatTable, Int64s, Int64Table, Ints, wide
from ppmstream.solver.ppm import is_too_high, squeezed, squeezed_stairs
from ppmstream.solver.problem import FORBIDDEN, Data, Stairs, Steps, add_up, cost_scale, rise_of
from ppmstream.solver.result import Entries, Flow, entries_of, from_entries
from ppmstream.solver.whole import tuning
from ppmstream.solver.whole.state import NONE, Assignment, Instance, value_of


class _Tree(NamedTuple):
    """Connections are in order of falling priority. Provider `m` stands for none."""

    demand: Floats
    group: Int64s  # by connection: its priority's place, from the highest
    homes: Int64Table  # (n, m + 1) by rising reduced cost
    reduced: FloatTable  # (n, m + 1) by provider
    moved: FloatTable
    prices: Floats
    room: Floats
    later: FloatTable  # (n + 1, groups) the demand from each depth on, in each group and above
    # Each of these is by group, and counts the groups above it too.
    least_unmet: Floats
    best_unmet: Floats
    unmet: FloatTable  # (n + 1, groups)
    sums: FloatTable  # (n + 1, 4) by depth: reduced cost, moved, and the old room and load
    turn: Int64s  # by depth: the place in `homes` that is being tried
    best: Int64s
    slop: float
    steps: Steps
    minimum: Floats
    load: Floats
    level: Floats  # the load at which each provider loses least, at its price
    lack: Floats  # (2,) of the minimums in all: the least that there can be, and the best's


@kernel
def _write_values(
    instance: Instance, state: Assignment, heads: Int64s, value: FloatTable, moved: FloatTable
) -> None:
    """Fill two tables (heads, m + 1) with `value_of` each connection on each provider, or none."""
    m = instance.data.capacity.size
    for k in range(heads.size):
        for i in range(m + 1):
            home = i if i < m else wide(NONE)
            value[k, i], moved[k, i] = value_of(instance, state, heads[k], home)


@inline
def _lack(tree: _Tree, depth: int) -> float:
    """The least that the providers can lack of their minimums, below this depth."""
    lack = -tree.later[depth, -1]
    for i in range(tree.minimum.size):
        lack += max(tree.minimum[i] - tree.load[i], 0.0)
    return float(max(lack, tree.lack[0]))


@inline
def _loss_of_loads(tree: _Tree) -> float:
    loss = 0.0
    for i in range(tree.level.size):
        change = tree.load[i] - tree.level[i]
        loss += rise_of(tree.steps, i, tree.level[i], change, 0.0, tree.prices[i])
    return loss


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
    lack = _lack(tree, depth)
    return 0 if abs(lack - tree.lack[1]) <= tree.slop else 1 if lack < tree.lack[1] else -1


@kernel
def _search(tree: _Tree, best_loss: float, most_moved: float, most_steps: int) -> bool:
    """Depth first, for the least unmet demand by priority, then underload, and then loss.

    It writes each better assignment to `best`. Returns whether it tried them all within its steps.
    """
    n, options = tree.homes.shape
    depth = 0
    tree.turn[0] = -1
    for _ in range(most_steps):
        if tree.turn[depth] >= 0:
            tree.room[tree.homes[depth, tree.turn[depth]]] = tree.sums[depth, 2]
            tree.load[tree.homes[depth, tree.turn[depth]]] = tree.sums[depth, 3]
        tree.turn[depth] += 1
        if tree.turn[depth] == options:
            depth -= 1
            if depth < 0:
                return True
            continue
        i = tree.homes[depth, tree.turn[depth]]
        tree.sums[depth, 2] = tree.room[i]
        tree.sums[depth, 3] = tree.load[i]
        tree.room[i] -= tree.demand[depth]
        tree.load[i] += tree.demand[depth]
        loss = tree.sums[depth + 1, 0] = tree.sums[depth, 0] + tree.reduced[depth, i]
        moved = tree.sums[depth + 1, 1] = tree.sums[depth, 1] + tree.moved[depth, i]
        if tree.room[i] < 0 or loss == np.inf or moved > most_moved:
            continue
        for group in range(tree.best_unmet.size):
            is_unmet = i == options - 1 and group >= tree.group[depth]
            tree.unmet[depth + 1, group] = tree.unmet[depth, group]
            if is_unmet:
                tree.unmet[depth + 1, group] += tree.demand[depth]
        if depth + 1 == n:
            loss += _loss_of_loads(tree)
        outlook = _outlook(tree, depth + 1)
        if outlook < 0 or (outlook == 0 and loss >= best_loss):
            continue
        if depth + 1 < n:
            depth += 1
            tree.turn[depth] = -1
            continue
        best_loss, tree.lack[1] = loss, _lack(tree, n)
        for k in range(n):
            tree.best[k] = tree.homes[k, tree.turn[k]]
        for group in range(tree.best_unmet.size):
            tree.best_unmet[group] = tree.unmet[n, group]
    return False


def is_small(instance: Instance) -> bool:
    demand, m = instance.data.demand, instance.data.capacity.size
    count = np.count_nonzero(demand) if demand.size <= tuning.FEW_PAIRS else 0
    return bool(0 < count <= tuning.FEW_CONNECTIONS and count * m <= tuning.FEW_PAIRS)


class Enumeration:
    """Of a small instance, from the present assignment. Provider `m` stands for none."""

    def __init__(self, instance: Instance, state: Assignment, relaxed: Flow) -> None:
        demand = instance.data.demand
        heads = np.flatnonzero(demand)
        weights = instance.weights[heads] if instance.weights.size else np.ones(heads.size)
        order = np.lexsort((-demand[heads], -weights))
        self._instance = instance
        self._state = state
        self._heads = heads[order]
        self._group = np.unique(-weights[order], return_inverse=True)[1]
        self._present = state.connections["provider"][self._heads] % (instance.prices.size + 1)
        provider, _, amount = entries_of(relaxed, split_unmet := np.zeros(relaxed.slots))
        self._stairs = Stairs(instance.steps, bool(instance.steps["wanted"].any()))
        split_load = add_up(provider, amount, instance.prices.size)
        self._least_lack = float(self._stairs.charges(split_load, instance.rounding)[1].sum())
        self._split_unmet = split_unmet[self._heads]
        self._value, self._moved = self._tables(instance.data)
        self.is_exhausted = False  # whether the last search tried every assignment

    def cheapest(self) -> Flow | None:
        """None unless it finds a better assignment than the present one."""
        data, value, totals = self._instance.data, self._value, self._state.totals[0]
        scale = cost_scale(data)
        if not is_too_high(totals.shortage_price, scale, totals.switching_cost):
            found = self._best(value, self._stairs, self._instance.prices, self._present)
        else:  # those prices would leave the costs no digits
            value[:, -1] = totals.switching_cost * self._moved[:, -1]
            found = self._best(value, self._stairs, 0 * self._instance.prices, self._present)
        each = np.arange(found.size)
        dearest = np.max(value[each, found] / data.demand[self._heads])
        if is_too_high(dearest, scale, totals.switching_cost):
            # Nor does a forbidden link in use, so choose again with such costs squeezed down.
            lower = self._tables(squeezed(data, scale.high + totals.switching_cost))[0]
            lower[:, -1] = value[:, -1]
            stairs = squeezed_stairs(self._stairs, scale.high + totals.switching_cost)
            again = self._best(lower, stairs, 0 * self._instance.prices, found)
            switching = totals.switching_cost * self._moved  # apart, or a forbidden cost hides it
            terms = np.stack([value - switching, switching])
            rises = [*terms[:, each, again].flat, *-terms[:, each, found].ravel()]
            if math.fsum([*rises, *self._load_costs(again), *-self._load_costs(found)]) <= 0:
                found = again
        return self._flow(found)

    def least_moving(self) -> Flow | None:
        """The same for one that moves less, with no more on forbidden links."""
        is_barred = self._value >= FORBIDDEN * self._instance.data.demand[self._heads, None]
        is_barred[:, -1] = is_barred[np.arange(self._heads.size), self._present] = False
        moved = np.where(is_barred, np.inf, self._moved)
        free = self._stairs.with_costs(np.zeros(self._stairs.steps.shape))
        return self._flow(self._best(moved, free, 0 * self._instance.prices, self._present))

    def _load_costs(self, homes: Ints) -> Floats:
        data = self._instance.data
        load = add_up(homes, data.demand[self._heads], data.capacity.size + 1)[:-1]
        return self._stairs.charges(load, self._instance.rounding)[0]

    def _tables(self, data: Data) -> tuple[Floats, Floats]:
        value, moved = np.empty((2, self._heads.size, data.capacity.size + 1))
        _write_values(self._instance._replace(data=data), self._state, self._heads, value, moved)
        return value, moved

    def _best(self, value: Floats, stairs: Stairs, prices: Floats, known: Ints) -> Ints:
        """The providers of least value, or the `known` ones. Any prices will do to prune by."""
        data, rounding = self._instance.data, self._instance.rounding
        m, n = prices.size, known.size
        demand = data.demand[self._heads]
        prices = np.append(np.maximum(prices, 0.0), 0.0)
        value = value + demand[:, None] * prices
        reduced = value - value.min(axis=1, keepdims=True)
        counts = self._group[:, None] <= np.arange(self._group[-1] + 1)
        later = np.cumsum((counts * demand[:, None])[::-1], axis=0)[::-1]
        capacity = np.minimum(data.capacity, demand.sum())
        room = capacity + np.minimum(rounding.share * capacity, rounding.grain) / 2
        minimum, load = stairs.minimums(m), add_up(known, demand, m + 1)[:m]
        level = stairs.places(prices[:m], 0.0, room)[2]
        tree = _Tree(
            demand,
            self._group,
            np.argsort(reduced, axis=1, kind="stable"),
            reduced,
            self._moved,
            prices,
            np.append(room, np.inf),
            np.vstack([later, 0 * later[0]]),
            self._split_unmet @ counts,
            np.where(known == m, demand, 0.0) @ counts,
            np.zeros((n + 1, counts.shape[1])),
            np.zeros((n + 1, 4)),
            np.empty(n, np.int64),
            known.astype(np.int64),
            min((m + 1) * rounding.share * float(demand.sum()), rounding.grain),
            stairs.steps,
            minimum,
            np.zeros(m + 1),
            level,
            np.array([self._least_lack, np.maximum(minimum - load, 0.0).sum()]),
        )
        of_loads = stairs.rises(level, load, 0.0, prices[:m]).sum()
        loss = reduced[np.arange(n), known].sum() + of_loads
        noise = DUST * n * (np.abs(value[np.arange(n), known]).sum() + of_loads)
        totals, own = self._state.totals[0], self._moved[np.arange(n), self._present].sum()
        most_moved = totals.most_moved - (totals.moved - own)  # those without demand move too
        self.is_exhausted = _search(tree, loss - noise, most_moved, tuning.MOST_STEPS)
        return tree.best

    def _flow(self, homes: Ints) -> Flow | None:
        if np.array_equal(homes, self._present):
            return None
        demand, is_placed = self._instance.data.demand, homes < self._instance.prices.size
        heads = self._heads[is_placed]
        entries = Entries(homes[is_placed], heads, demand[heads])
        return from_entries(entries, demand, self._instance.rounding)[0]
