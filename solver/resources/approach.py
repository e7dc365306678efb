"""Newton steps that bring the prices so near that few connections are still in doubt.

They climb a smoothed dual. A connection pays `width / (2 * demand)` times the squares of its
amounts, so it spreads over the pieces within about a width of its best, and loads respond to
prices. The width narrows until those ties are few enough for the programme.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from ppmstream.kernels import Records, inline, kernel
from ppmstream.solver.compute import Floats, Int32s, Int64s, Ints, parallel, wide
from ppmstream.solver.ppm import Model, top_of
from ppmstream.solver.problem import Stairs
from ppmstream.solver.resources import tuning
from ppmstream.solver.resources.instance import Goal, Instance, add_use, gather, serve, use_of
from ppmstream.solver.resources.sweeps import Scratch, new_scratch, parts_of
from ppmstream.solver.result import UNMET

_LEVEL_ROUNDS, _LEVEL_ACCURACY = 30, 1e-12  # of the search for one connection's level


class _Ties(NamedTuple):
    """Rows of `B`, as in `Model`. Those that find no room are only counted."""

    ends: Int32s
    places: Int32s
    values: Floats


@inline
def _spread_out(pieces: Records, demand: float, level: float, width: float) -> None:
    """By Newton's method on the level, which lies within a width above the sharp one."""
    low, high, response = level, level + width, demand / width
    level = high
    for _ in range(_LEVEL_ROUNDS):
        miss, slope = demand, 0.0
        for piece in pieces:
            piece.amount = min(max((level - piece.key) * response, 0.0), piece.size)
            miss -= piece.amount
            slope += response if 0 < (level - piece.key) * response <= piece.size else 0.0
        if abs(miss) <= _LEVEL_ACCURACY * demand:
            break
        low, high = (level, high) if miss > 0 else (low, level)
        level = level + miss / slope if slope else low
        level = level if low < level < high else (low + high) / 2


@inline
def _add_side(
    instance: Instance, ties: _Ties, at: int, j: int, piece: Records, scale: float
) -> int:
    """One piece's entries in a tie. Returns the next place."""
    for k in range(instance.link_row.size + 1 if piece.provider != UNMET else 0):
        row = k * instance.room + piece.provider
        use = use_of(instance, j, piece.link, k - 1) / instance.data.demand[j] if k else 1.0
        if use > 0 and (instance.limit[row] < np.inf or row < instance.steps.shape[0]):
            ties.places[at], ties.values[at] = row, scale * use
            at += 1
    return at


@kernel
def _sweep(
    instance: Instance,
    goal: Goal,
    prices: Floats,
    width: float,
    heads: Int64s,
    scratch: Scratch,
    load: Floats,
    ties: _Ties,
) -> tuple[float, int, int]:
    """Add up the `load` of `heads`. Returns their smoothed priced cost, ties, and ties listed.

    Of several tied pieces, each is paired with the first. That is near enough for a step.
    """
    value, count, listed = 0.0, 0, 0
    ties.ends[0] = 0
    for j in heads:
        demand = instance.data.demand[j]
        if demand == 0:
            continue
        pieces = scratch.pieces[: gather(instance, goal, prices, j, scratch.pieces, scratch.kept)]
        last, nearness = serve(pieces, demand)
        if nearness < width:
            _spread_out(pieces, demand, pieces[last].key, width)
        first = -1
        for k in range(pieces.size):
            piece = pieces[k]
            if piece.amount == 0:
                continue
            value += piece.amount * (piece.key + width * piece.amount / (2 * demand))
            if piece.provider != UNMET:
                add_use(instance, j, piece.link, wide(piece.provider), piece.amount, load)
            if piece.amount < piece.size and first >= 0:
                count += 1
                at = wide(ties.ends[listed])
                if listed + 1 < ties.ends.size:
                    scale = np.sqrt(demand / (2 * width))
                    at = _add_side(instance, ties, at, j, pieces[first], scale)
                    ties.ends[listed + 1] = _add_side(instance, ties, at, j, piece, -scale)
                    listed += 1
            elif piece.amount < piece.size:
                first = k
    return value, count, listed


class _Point(NamedTuple):
    prices: Floats
    value: float
    load: Floats
    excess: Floats  # by row, beyond the loads that go with its price
    ties: _Ties
    tied: int  # connections


class Approach:
    def __init__(self, instance: Instance, goal: Goal, usual: tuple[float, Floats]) -> None:
        self._instance, self._goal = instance, goal
        self._demand, self._use = usual
        self._stairs = Stairs(instance.steps)
        self.prices = np.zeros(instance.limit.size)
        self.sweeps = 0

    def steps(self, prices: Floats, width: float) -> Generator[None, None, float]:
        """By at most MOST_STEPS. Returns the last width. `prices` must lie on their stairs."""
        point, reach, stalled = self._sweep(prices, width), tuning.FIRST_REACH * width, 0
        for _ in range(tuning.MOST_STEPS):
            self.prices = point.prices
            yield
            priced = np.count_nonzero((point.prices != 0) | (point.excess > 0))
            wanted = tuning.TIES_PER_PRICE * priced + tuning.LEAST_TIES
            is_last = point.tied <= wanted
            off = float(np.abs(point.excess / self._use).sum())
            if off <= tuning.NEAR_SHARE * point.tied or stalled >= tuning.PATIENCE:
                if is_last or width < _NARROWEST * reach:
                    break
                width *= max(tuning.NARROWING, _AIM * wanted / point.tied)
                point, stalled = self._sweep(point.prices, width), 0
                reach = tuning.FIRST_REACH * width
            elif (
                point.tied < tuning.NARROWING * min(wanted, off)
                and width < reach / tuning.FIRST_REACH
            ):
                width /= tuning.NARROWING  # too few ties to tell how so much would respond
                point = self._sweep(point.prices, width)
            else:
                point, share = yield from self._climb(point, width, reach)
                is_climbing = (
                    np.abs((point.prices - self.prices) * self._use).max()
                    > reach * self._demand / 2
                )
                reach *= (
                    tuning.REACH_GROWTH
                    if share == 1 and is_climbing
                    else max(share, tuning.RETREAT)
                )
                stalled += not is_climbing or share < 1
        self.prices = point.prices
        return width

    def _climb(
        self, point: _Point, width: float, reach: float
    ) -> Generator[None, None, tuple[_Point, float]]:
        """Returns the new point, and the share of the step that led to it."""
        per_unit, charge = self._use / self._demand, self._goal.charges[0]
        damping = (np.abs(point.excess) + self._use) * per_unit / reach
        stairs = self._instance.steps, charge, self._instance.limit
        model = Model(*point.ties, *stairs, point.load, point.prices, damping)
        top, share = top_of(model, tuning.MODEL_ROUNDS), 1.0
        for _ in range(tuning.MOST_RETREATS):
            new = self._sweep(
                top if share == 1 else point.prices + share * (top - point.prices), width
            )
            if new.value >= point.value:
                return new, share
            share *= tuning.RETREAT
            yield
        return point, 0.0

    def _sweep(self, prices: Floats, width: float) -> _Point:
        self.sweeps += 1
        value, load, ties, count = self._respond(prices, width)
        charge = self._goal.charges[0]
        _, least, most, _ = self._stairs.places(prices, charge, self._instance.limit)
        level = np.clip(load, least, most)
        value += float(self._stairs.rises(0 * level, level, charge, prices).sum())
        return _Point(prices, value, load, load - level, ties, count)

    def _respond(self, prices: Floats, width: float) -> tuple[float, Floats, _Ties, int]:
        instance, parts = self._instance, parts_of(self._instance)
        entries = 2 * (instance.link_row.size + 1)

        def sweep_part(part: Ints) -> tuple[float, Floats, _Ties, int]:
            room = min(2 * part.size, tuning.MOST_TIE_ENTRIES // (entries * len(parts))) + 1
            ends, places = np.empty(room + 1, np.int32), np.empty(room * entries, np.int32)
            load, values = np.zeros(prices.size), np.empty(room * entries)
            given = part, new_scratch(instance), load, _Ties(ends, places, values)
            value, count, listed = _sweep(instance, self._goal, prices, width, *given)
            values = values[: ends[listed]] * (np.sqrt(count / listed) if listed else 1.0)
            return (
                value,
                load,
                _Ties(np.diff(ends[: listed + 1]), places[: values.size], values),
                count,
            )

        values, loads, ties, counts = zip(*parallel.run_all(sweep_part, parts), strict=True)
        lengths, *entries_of_ties = map(np.concatenate, zip(*ties, strict=True))
        joined = _Ties(np.append(0, np.cumsum(lengths)).astype(np.int32), *entries_of_ties)
        return sum(values), np.sum(loads, axis=0), joined, sum(counts)


_NARROWEST = 1e-9  # of a step's reach: exact ties do not get fewer
_AIM = 0.8  # of the ties that are wanted, so that one narrowing gets below them
