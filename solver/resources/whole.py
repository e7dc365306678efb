"""Whole assignments under resources: round the relaxation, and anneal those near a tie."""

import math
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

import numpy as np

from ppmstream.kernels import clock, fields_of, kernel
from ppmstream.solver.compute import Floats, FloatTable, Int32s, Int32Table, Int64s, Ints, wide
from ppmstream.solver.problem import Stairs
from ppmstream.solver.resources import annealing, tuning
from ppmstream.solver.resources.annealing import Search, anneal
from ppmstream.solver.resources.instance import Goal, Instance, gather, use_of
from ppmstream.solver.resources.split import Point
from ppmstream.solver.resources.sweeps import Scratch, fixed_loads, new_scratch
from ppmstream.solver.result import NO_FLOW, UNMET, Entries, Flow, Task, entries_of, from_entries


class _Options(NamedTuple):
    counts: Int32s
    providers: Int32Table
    values: FloatTable  # priced, for all of the demand
    uses: annealing.Uses
    choice: Int32s


@kernel
def _list_options(
    instance: Instance,
    goal: Goal,
    prices: Floats,
    heads: Int64s,
    homes: Int32s,
    scratch: Scratch,
    out: _Options,
) -> None:
    """For each of `heads`: its cheapest links, its home, and last leaving it out."""
    for k in range(heads.size):
        j, count = heads[k], 0
        demand = instance.data.demand[j]
        pieces = scratch.pieces[: gather(instance, goal, prices, j, scratch.pieces, scratch.kept)]
        for at in range(pieces.size - 1, -1, -1):  # a link's two parts lie side by side
            piece = pieces[at]
            piece.amount += piece.key * piece.size
            if at and pieces[at - 1].provider == piece.provider:
                pieces[at - 1].amount, piece.amount = piece.amount, np.inf
        for rank in range(tuning.OPTIONS + 1):
            best = pieces.size - 1
            for at in range(pieces.size - 1 if rank < tuning.OPTIONS else 0):
                is_due = rank == tuning.OPTIONS - 1 and pieces[at].provider == homes[j]
                if pieces[at].amount < np.inf and (
                    is_due or best == pieces.size - 1 or pieces[at].amount < pieces[best].amount
                ):
                    best = at
                    if is_due:
                        break
            piece = pieces[best]
            out.providers[k, count], out.values[k, count] = piece.provider, piece.amount
            piece.amount = np.inf
            if piece.provider == homes[j]:
                out.choice[k] = count
            count += 1
            if piece.provider == UNMET:
                break
            out.uses[k, count - 1, 0] = demand
            for resource in range(instance.link_row.size):
                out.uses[k, count - 1, resource + 1] = use_of(
                    instance, j, wide(piece.link), resource
                )
        out.counts[k] = count


def homes_of(flow: Flow, count: int) -> Ints:
    """Where most of each connection goes."""
    provider, connection, amount = entries_of(flow)
    homes, order = np.full(count, UNMET, np.int32), np.argsort(amount, kind="stable")
    homes[connection[order]] = provider[order]  # of several for one place, numpy keeps the last
    return homes


def flow_of(task: Task, homes: Ints) -> Flow:
    placed = np.flatnonzero((homes != UNMET) & (task.data.demand > 0))
    entries = Entries(homes[placed], placed, task.data.demand[placed])
    return from_entries(entries, task.data.demand, task.rounding)[0]


def core_of(instance: Instance, relaxed: Point, homes: Ints, among: Ints | None) -> Ints:
    """Those that may move: whoever is left out or displaced, and the nearest to a tie."""
    demand = instance.data.demand
    heads = np.flatnonzero(demand) if among is None else among[demand[among] > 0]
    most = tuning.LEAST_CORE + tuning.CORE_PER_PRICE * int(np.count_nonzero(relaxed.prices))
    most = most if among is None else tuning.EVENT_CORE
    if heads.size <= most:
        return heads
    is_displaced = homes[heads] != homes_of(relaxed.flow, homes.size)[heads]
    nearness = np.where(is_displaced, -1.0, relaxed.found.lines.nearness[heads])
    return np.sort(heads[np.argpartition(nearness, most)[:most]])


class Annealer:
    """Of some connections, from homes that need not fit. The others stay where they are."""

    def __init__(
        self, instance: Instance, relaxed: Point, homes: Ints, heads: Ints, usual_use: Floats
    ) -> None:
        width, goal = instance.link_row.size + 1, _sharpened(relaxed.goal)
        shape = heads.size, tuning.OPTIONS + 1
        counts, choice = np.zeros((2, heads.size), np.int32)
        options = _Options(
            counts,
            np.full(shape, UNMET, np.int32),
            np.full(shape, np.inf),
            np.zeros((*shape, width)),
            choice,
        )
        _list_options(instance, goal, relaxed.prices, heads, homes, new_scratch(instance), options)
        may_move = counts > 1
        self._homes, self._heads = homes, heads[may_move]
        kept: list[Any] = [own[may_move] for own in options]
        counts, providers, values, uses, choice = kept
        self._providers = providers
        present = np.unique(providers[providers != UNMET])
        places = np.where(providers == UNMET, present.size, np.searchsorted(present, providers))
        rows = np.zeros((present.size + 1, width), annealing.ROW)
        at = present[:, None] + instance.room * np.arange(width)
        load = fixed_loads(instance, NO_FLOW, homes)
        _, least, most, _ = Stairs(instance.steps).places(
            relaxed.prices, goal.charges[0], instance.limit
        )
        rows["load"][:-1], rows["price"][:-1] = load[at], relaxed.prices[at]
        rows["level"][:-1] = np.clip(load, least, most)[at]
        rows["limit"][:-1] = (
            instance.limit[at] + _SLOP * np.minimum(instance.limit, load + usual_use)[at]
        )
        steps = instance.steps[present] if instance.steps.size else instance.steps
        reduced = values - values.min(axis=1, initial=np.inf)[:, None]
        is_option = np.arange(shape[1]) < counts[:, None]
        first = np.cumsum(np.append(0, np.bincount(places[is_option], minlength=present.size + 1)))
        taken = places[np.arange(choice.size), choice]
        order = np.argsort(taken, kind="stable")
        crowd = np.bincount(taken, minlength=present.size + 1)
        place = np.empty(choice.size, np.int32)
        place[order] = (
            np.arange(choice.size) + (first[:-1] - np.cumsum(crowd) + crowd)[taken[order]]
        )
        seated = np.zeros(first[-1], np.int32)
        seated[place] = np.arange(choice.size)
        lists = first[:-1].astype(np.int32), (first[:-1] + crowd).astype(np.int32), seated, place
        moves = counts, places.astype(np.int32), reduced, uses, choice, choice.copy()
        self._search = Search(np.zeros(1, annealing.TOTALS), rows, steps, *moves, *lists)
        self._totals = totals = fields_of(self._search.totals)
        totals.seed, totals.charge = 1, goal.charges[0]
        totals.over = int((rows["load"] > rows["limit"]).sum())
        totals.best = math.inf if totals.over else 0.0
        self._use = np.vstack([usual_use[at], np.ones(width)])
        self._scale = _scale_of(reduced, int(np.count_nonzero(rows["price"])))
        self._charge = float(goal.charges[-1] * instance.data.demand[heads].max(initial=0.0))

    @property
    def homes(self) -> Ints:
        """The best that fit; or with none yet, the present ones."""
        search = self._search
        choice = search.best if self._totals.best < math.inf else search.choice
        homes = self._homes.copy()
        homes[self._heads] = self._providers[np.arange(choice.size), choice]
        return homes

    def steps(self, is_event: bool, end: float) -> Iterator[None]:
        """One run, and until the time `end` ever longer ones while they gain."""
        if not self._heads.size:
            return
        moves = float(
            np.clip(
                tuning.MOVES_PER_CONNECTION * self._heads.size,
                tuning.LEAST_MOVES,
                tuning.MOST_MOVES,
            )
        )
        moves, idle = min(moves, tuning.EVENT_MOVES) if is_event else moves, 0
        while True:
            began, best = clock(), self._totals.best
            yield from self._run(int(moves))
            idle = 0 if self._totals.best < best - _LEAST_GAIN * self._scale else idle + 1
            seconds = clock() - began
            growth = min(tuning.RUN_GROWTH, (end - clock()) / seconds) if seconds > 0 else 0.0
            if is_event or idle >= tuning.SEARCH_PATIENCE or growth < _SHORTEST_RUN:
                return
            moves *= growth

    def _run(self, moves: int) -> Iterator[None]:
        totals, rows = self._totals, self._search.rows
        hottest, coldest = (share * self._scale for share in tuning.TEMPERATURES)
        rows["penalty"] = tuning.FIRST_PENALTY * hottest / self._use
        softest = min(
            tuning.FIRST_PENALTY * hottest / (np.abs(rows["price"] * self._use).mean() or 1.0), 1.0
        )
        for share in np.linspace(0, 1, tuning.STAGES):
            totals.temperature = hottest * (coldest / hottest) ** share
            totals.softness = softest ** max(1 - share / _HARD_FROM, 0.0)
            yield from self._try(moves // tuning.STAGES, tuning.PENALTY_DECAY)
        # Whatever is still over must go, even if someone is left out for it.
        for _ in range(_MOST_SQUEEZES):
            if not totals.over:
                break
            rows["penalty"] *= np.where(rows["load"] > rows["limit"], _SQUEEZE, 1.0)
            yield from self._try(_SQUEEZE_LOOKS * tuning.LOOK_EVERY * self._heads.size, 1.0)
        totals.temperature = _NOISE * hottest
        rows["penalty"] = np.maximum(rows["penalty"], _FORBIDDING * self._charge / self._use)
        yield from self._try(_SQUEEZE_LOOKS * tuning.LOOK_EVERY * self._heads.size, 1.0)

    def _try(self, moves: int, decay: float) -> Generator[None, None, None]:
        for done in range(0, moves, tuning.MOVES_PER_PAUSE):
            anneal(self._search, min(moves - done, tuning.MOVES_PER_PAUSE), decay)
            yield


_SLOP = 5e-14  # of a load, and half of what a whole assignment is allowed: sums here drift a little
_SHORTEST_RUN = 0.3  # of the last one; a shorter one would not beat it
_LEAST_GAIN = 1e-3  # of the scale of the temperatures
_HARD_FROM = 0.6  # of a run: from there on, unused room counts in full
_SQUEEZE, _MOST_SQUEEZES, _SQUEEZE_LOOKS = 2.0, 40, 3
_NOISE, _FORBIDDING = 1e-9, 1e6


def _sharpened(goal: Goal) -> Goal:
    """Leaving out a whole connection frees room for several others, which must not pay."""
    return goal._replace(
        charges=goal.charges * tuning.CHARGE_GROWTH ** np.minimum(np.arange(goal.charges.size), 8)
    )


def _scale_of(reduced: Floats, priced: int) -> float:
    """The reduced cost of the dearest of the few moves that it takes to make the loads fit."""
    costs = np.sort(
        reduced[
            (reduced > _NOISE * np.median(reduced[reduced < np.inf] if reduced.size else 0.0))
            & (reduced < np.inf)
        ]
    )
    if not costs.size:
        return 1.0
    return float(costs[min(tuning.NEEDED_MOVES_PER_PRICE * max(priced, 1), costs.size // 4)])
