"""Annealing a whole assignment of some connections, which may overload a row on the way.

An assignment loses against the relaxation by its options' reduced costs, and by what its loads lose
beside their prices. The search goes by that loss, but charges a penalty for overloads in place of
forbidding them, and at first counts unused room for little. So it passes between assignments that
fit, which single moves seldom join when every row is tight.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppmstream.kernels import Records, helper, inline, kernel, record
from ppmstream.solver.compute import FloatTable, Int32s, Int32Table, wide
from ppmstream.solver.problem import Steps, rise_of
from ppmstream.solver.resources import tuning

# `level` is a load that goes with the price, and `penalty` is for each unit beyond the limit.
ROW = record("load limit price level penalty", "")
# `loss` is the true one, without penalties. `over` counts the rows beyond their limits.
TOTALS = record("loss best temperature softness charge", "over seed since_look")
Uses = Annotated[NDArray[np.float64], np.float64, 3]
_COPY_EVERY = 256  # connections. With more, the best assignment is noted only at each look


class Search(NamedTuple):
    """Provider `k` is the `k`th that any option has. The last takes whoever is left out."""

    totals: Annotated[Records, TOTALS]
    rows: Annotated[Records, ROW, 2]  # (providers, 1 + resources)
    steps: Steps  # of the capacity rows
    counts: Int32s  # by connection: its options, the cheapest first
    providers: Int32Table  # (connections, options)
    reduced: FloatTable
    uses: Uses  # (connections, options, 1 + resources)
    choice: Int32s
    best: Int32s  # the choices with the least loss that fit
    # The connections at each provider lie from its `first` to its `end`, each at its `place`.
    first: Int32s
    end: Int32s
    seated: Int32s
    place: Int32s


@inline
def _row_loss(search: Search, i: int, k: int, load: float) -> float:
    row = search.rows[np.uint32(i), np.uint32(k)]
    change = min(load, row.limit) - row.level
    if k or i >= search.steps.shape[0]:
        return float(-row.price * change)
    return rise_of(search.steps, i, row.level, change, search.totals[0].charge, row.price)


@inline
def _weigh(search: Search, i: int, coming: int, option: int, going: int) -> float:
    """What a provider adds to the energy if one connection comes and one goes. Either may be -1."""
    energy, softness = 0.0, search.totals[0].softness
    for k in range(search.rows.shape[1]):
        row = search.rows[np.uint32(i), np.uint32(k)]
        load = row.load
        if coming >= 0:
            load += search.uses[np.uint32(coming), np.uint32(option), np.uint32(k)]
        if going >= 0:
            load -= search.uses[
                np.uint32(going), np.uint32(search.choice[np.uint32(going)]), np.uint32(k)
            ]
        energy += softness * (_row_loss(search, i, k, load) - _row_loss(search, i, k, row.load))
        energy += row.penalty * (max(load - row.limit, 0.0) - max(row.load - row.limit, 0.0))
    return energy


@helper
def _move(search: Search, j: int, option: int) -> None:
    totals = search.totals[0]
    for is_coming in (False, True):
        own = option if is_coming else wide(search.choice[j])
        i, sign = wide(search.providers[j, own]), 1.0 if is_coming else -1.0
        totals.loss += sign * search.reduced[j, own]
        for k in range(search.rows.shape[1]):
            row = search.rows[i, k]
            load = row.load + sign * search.uses[j, own, k]
            totals.loss += _row_loss(search, i, k, load) - _row_loss(search, i, k, row.load)
            totals.over += int(load > row.limit) - int(row.load > row.limit)
            row.load = load
        if is_coming:
            search.seated[search.end[i]], search.place[j] = j, search.end[i]
            search.end[i] += 1
        else:
            search.end[i] -= 1
            last = search.seated[search.end[i]]
            search.seated[search.place[j]], search.place[last] = last, search.place[j]
    search.choice[j] = option


@inline
def _draw(totals: Records) -> int:
    """Thirty-one bits, from a generator of our own, so that solves repeat."""
    product = wide(totals.seed) * 48271
    seed = (product & 0x7FFFFFFF) + (product >> 31)
    totals.seed = (seed & 0x7FFFFFFF) + (seed >> 31)
    return wide(totals.seed)


@inline
def _other_option(search: Search, j: int, bits: int) -> int:
    """The cheaper of two that are drawn."""
    others = wide(search.counts[np.uint32(j)]) - 1
    option = min((bits & 1023) * others >> 10, (bits >> 10 & 1023) * others >> 10)
    return option + (option >= search.choice[np.uint32(j)])


@inline
def _try(search: Search) -> bool:
    """Move one connection, and perhaps one that makes room for it. Returns whether any moved."""
    totals, choice = search.totals[0], search.choice
    j, bits = _draw(totals) * choice.size >> 31, _draw(totals)
    option = _other_option(search, j, bits)
    old, new = wide(search.providers[j, choice[j]]), wide(search.providers[j, option])
    energy = search.reduced[j, option] - search.reduced[j, choice[j]]
    crowd, how = wide(search.end[new] - search.first[new]), bits >> 20 & 7
    other = onward = -1
    if how and crowd and new < search.first.size - 1:
        bits = _draw(totals)
        other = wide(search.seated[search.first[new] + ((bits >> 20) * crowd >> 11)])
        onward = _other_option(search, other, bits)
        for k in range(search.counts[other] if how > 2 else 0):
            onward = k if search.providers[other, k] == old else onward
        energy += search.reduced[other, onward] - search.reduced[other, choice[other]]
    third = wide(search.providers[other, onward]) if other >= 0 else -1
    energy += _weigh(search, new, j, option, other)
    energy += _weigh(search, old, other if third == old else -1, onward, j)
    if third >= 0 and third != old:
        energy += _weigh(search, third, other, onward, -1)
    if energy >= _HOPELESS * totals.temperature:
        return False
    if energy > 0 and _draw(totals) >= 2**31 * np.exp(-energy / totals.temperature):
        return False
    _move(search, j, option)
    if other >= 0:
        _move(search, other, onward)
    return True


_HOPELESS = 12.0  # in temperatures


@kernel
def anneal(search: Search, moves: int, decay: float) -> None:
    """Try so many moves. At each look, a penalty grows if its row is over, and else decays."""
    totals = search.totals[0]
    for _ in range(moves):
        has_moved = _try(search)
        totals.since_look += 1
        is_look = totals.since_look >= tuning.LOOK_EVERY * search.choice.size
        is_noted = is_look or (has_moved and search.choice.size <= _COPY_EVERY)
        if is_noted and totals.over == 0 and totals.loss < totals.best:
            totals.best = totals.loss
            for j in range(search.choice.size):
                search.best[j] = search.choice[j]
        if is_look:
            totals.since_look = 0
            for i in range(search.rows.shape[0]):
                for row in search.rows[i]:
                    row.penalty *= tuning.PENALTY_GROWTH if row.load > row.limit else decay
