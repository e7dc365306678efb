"""The fast half of a sweep: Algorithm A for connections whose choice is clear.

A choice is clear when it is the same for all prices within their bands. The other connections
go to the shortlist. Work is done a block of connections at a time, in short loops that either
vectorise across the block or let its cache misses overlap.
"""

from typing import Any, NamedTuple

import numpy as np

from ppmstream.solver.compute import DUST, TIE, Floats, Ints, inline, prefetch, steady
from ppmstream.solver.ppm.shortlist import list_connections
from ppmstream.solver.ppm.state import State
from ppmstream.solver.problem import Data, links_of, provider_of
from ppmstream.solver.result import AMONG_PICKS, PICKED, PICKS, Flow

BLOCK = 64
_ABSENT = 2.0**1000  # finite, since a slot packed into an infinity would make a NaN

# Where each column of a block starts in its scratch array; most have one column per rank. With
# one array and constant offsets, the compiler can see that the columns do not overlap.
_STRIDE = BLOCK + 8  # not a power of two, or the columns would compete for cache sets
_LOW, _WIDTH, _LIMIT, _COST, _AMOUNT, _CEILING = (_STRIDE * k for k in (0, 4, 7, 10, 13, 16))
SCRATCH = 17 * _STRIDE
_CLEAR = -1.0  # in place of a ceiling


class Part(NamedTuple):
    """One thread's share of the connections, and its own outputs."""

    begin: int
    end: int
    scratch: Floats  # (SCRATCH,)
    providers: Ints  # (BLOCK, PICKS) scratch
    unclear: Ints  # (BLOCK,) scratch
    load: Floats  # (m,) from clear connections


@inline
def _at(column: int, rank: int, k: int) -> Any:
    """Unsigned, so that indexing with it needs no test for wrap-around."""
    return np.uint64(column + rank * _STRIDE + k)


@inline
def _least(a: float, b: float) -> float:
    return a if a < b else b


@inline
def _most(a: float, b: float) -> float:
    return a if a > b else b


@inline
def _pack(value: float, slot: int, mask: int) -> Any:
    """Carry the slot in the last bits of the value, so that ranking needs only min and max."""
    bits = np.float64(_least(value, _ABSENT)).view(np.int64)
    return np.int64((bits & ~mask) | slot).view(np.float64)


Ranks = tuple[float, float, float, float]


@inline
def _insert(ranks: Ranks, value: float) -> Ranks:
    first, second, third, fourth = ranks
    return (
        _least(first, value),
        _least(second, _most(first, value)),
        _least(third, _most(second, value)),
        _least(fourth, _most(third, value)),
    )


@inline
def _ranks(scratch: Floats, k: int) -> Ranks:
    return (
        scratch[_at(_LOW, 0, k)],
        scratch[_at(_LOW, 1, k)],
        scratch[_at(_LOW, 2, k)],
        scratch[_at(_LOW, 3, k)],
    )


@inline
def _keep(scratch: Floats, k: int, ranks: Ranks) -> None:
    scratch[_at(_LOW, 0, k)], scratch[_at(_LOW, 1, k)] = ranks[0], ranks[1]
    scratch[_at(_LOW, 2, k)], scratch[_at(_LOW, 3, k)] = ranks[2], ranks[3]


@inline
def _rank_dense(
    data: Data, state: State, scratch: Floats, begin: int, size: int, mask: int
) -> None:
    """The four cheapest links of each connection, at the bottom of their bands."""
    m, n, cost = data.capacity.size, data.demand.size, data.cost
    for k in range(size):
        _keep(scratch, k, (_ABSENT, _ABSENT, _ABSENT, _ABSENT))
    for i in range(0, m, 2):  # two providers at a time halve the traffic to the scratch array
        other = min(i + 1, m - 1)
        for row in i, other:
            prefetch(data.limit, row * n + begin, size)
            prefetch(cost, row * n + begin + size, size)
        price, other_price = state.nodes[i].low, state.nodes[other].low if other > i else np.inf
        for k in range(size):
            ranks = _insert(
                _ranks(scratch, k), _pack(cost[np.uint64(i * n + begin + k)] + price, i, mask)
            )
            _keep(
                scratch,
                k,
                _insert(
                    ranks, _pack(cost[np.uint64(other * n + begin + k)] + other_price, other, mask)
                ),
            )


@inline
def _rank_sparse(
    data: Data, state: State, scratch: Floats, begin: int, size: int, mask: int
) -> None:
    for k in range(size):
        ranks, start = (_ABSENT, _ABSENT, _ABSENT, _ABSENT), data.start[begin + k]
        for slot in range(data.start[begin + k + 1] - start):
            link = np.uint64(start + slot)
            value = data.cost[link] + state.nodes[np.uint64(data.provider[link])].low
            ranks = _insert(ranks, _pack(value, slot, mask))
        _keep(scratch, k, ranks)


@inline
def _fetch(
    data: Data, state: State, flow: Flow, part: Part, begin: int, size: int, mask: int
) -> None:
    """Look up the ranked links. Where there is none, any link will do: it is never used."""
    scratch, last = part.scratch, data.cost.size - 1
    for k in range(size):
        first, _, stride = links_of(data, begin + k)
        for rank in range(PICKS):
            slot: Any = np.float64(scratch[_at(_LOW, rank, k)]).view(np.int64) & mask
            link = np.uint64(min(first + slot * stride, last))
            provider = provider_of(data, link, slot)
            node = state.nodes[provider]
            flow.pick_link[np.uint64(begin + k), rank] = link
            part.providers[np.uint64(k), rank] = provider
            scratch[_at(_WIDTH, rank, k)] = node.high - node.low
            scratch[_at(_LIMIT, rank, k)] = data.limit[link]
            scratch[_at(_COST, rank, k)] = data.cost[link]


@inline
def _fill(scratch: Floats, rank: int, k: int, need: float, dust: float) -> tuple[float, float]:
    """Give a ranked link its amount. Returns what is still needed, and the amount's cost."""
    amount = _least(need, scratch[_at(_LIMIT, rank, k)])
    scratch[_at(_AMOUNT, rank, k)] = amount
    # An unused link may be down, and zero times infinity is not zero.
    cost = amount * _least(scratch[_at(_COST, rank, k)], _ABSENT)
    return need - amount if need - amount > dust else 0.0, cost


@inline
def _decide(demands: Floats, scratch: Floats, shortage_price: float, tie: float) -> None:
    """Fill each connection's picks, and either call that clear or give it a ceiling.

    No link that is dearer than the ceiling at the bottom of its band can be used.
    """
    for k in range(demands.size):
        demand = demands[np.uint64(k)]
        need1, cost0 = _fill(scratch, 0, k, demand, demand * DUST)
        need2, cost1 = _fill(scratch, 1, k, need1, demand * DUST)
        need3, cost2 = _fill(scratch, 2, k, need2, demand * DUST)
        scratch[_at(_COST, 0, k)] = cost0 + cost1 + cost2

        low0, low1, low2, low3 = _ranks(scratch, k)
        high0 = low0 + scratch[_at(_WIDTH, 0, k)]
        high1 = _most(high0, low1 + scratch[_at(_WIDTH, 1, k)])
        high2 = _most(high1, low2 + scratch[_at(_WIDTH, 2, k)])
        # The last link used must stay between the full ones and the first unused one.
        below = high1 if need2 > 0 else high0 if need1 > 0 else 0.0
        marginal = low2 if need2 > 0 else low1 if need1 > 0 else low0
        top = high2 if need2 > 0 else high1 if need1 > 0 else high0
        rival = low3 if need2 > 0 else low2 if need1 > 0 else low1
        error = (abs(top) + abs(low0) + (top - marginal)) * tie
        top = np.inf if need3 > 0 else top + error
        is_clear = (top < _least(rival, shortage_price)) & (_most(below, 0.0) + error < marginal)
        scratch[_at(_CEILING, 0, k)] = (
            _CLEAR if is_clear else _least(_most(top, error), shortage_price)
        )


@inline
def _settle(state: State, flow: Flow, part: Part, begin: int, size: int) -> tuple[int, float]:
    """Write out a block. Returns how many of its connections are unclear, and the rest's cost."""
    scratch, unclear, total = part.scratch, 0, 0.0
    for k in range(size):  # with no branch, since one would often be mispredicted
        j, ceiling = np.uint64(begin + k), scratch[_at(_CEILING, 0, k)]
        is_clear, is_near = ceiling == _CLEAR, ceiling < scratch[_at(_LOW, PICKS, k)]
        for rank in range(PICKS):
            flow.pick_amount[j, rank] = amount = scratch[_at(_AMOUNT, rank, k)] * is_clear
            part.load[np.uint64(part.providers[np.uint64(k), rank])] += amount
        cost = scratch[_at(_COST, 0, k)] if is_clear else 0.0
        state.pick_cost[j] = cost + _most(ceiling, 0.0)
        is_near &= scratch[_at(_LOW, PICKS - 1, k)] < _ABSENT
        flow.row_of[j] = AMONG_PICKS if is_near & ~is_clear else PICKED
        part.unclear[np.uint64(unclear)] = j
        unclear, total = unclear + (not is_clear), total + cost
    return unclear, total


@steady
def screen(
    data: Data, state: State, flow: Flow, previous: Flow, part: Part, shortage_price: float
) -> None:
    """Sweep a part. Its rows and its totals go to a `flow` and a `state` of its own."""
    mask = 1
    while mask < data.widest - 1:
        mask = 2 * mask + 1
    totals = state.totals[0]
    totals.rows = totals.arcs = totals.below_floor = 0
    totals.settled_cost, totals.shortage_price = 0.0, shortage_price
    part.load[:] = 0.0
    for begin in range(part.begin, part.end, BLOCK):
        size = unclear = min(BLOCK, part.end - begin)
        if data.cost.size:
            if data.dense:
                _rank_dense(data, state, part.scratch, begin, size, mask)
            else:
                _rank_sparse(data, state, part.scratch, begin, size, mask)
            _fetch(data, state, flow, part, begin, size, mask)
            _decide(
                data.demand[begin : begin + size],
                part.scratch,
                totals.shortage_price,
                TIE * (mask + 1),
            )
            unclear, cost = _settle(state, flow, part, begin, size)
            totals.settled_cost += cost
        else:
            for k in range(size):
                part.unclear[k] = begin + k
                flow.row_of[begin + k] = PICKED
                state.pick_cost[begin + k] = 0.0
        if unclear:  # now, while their links are in the cache
            list_connections(data, state, flow, previous, part.unclear[:unclear])


@steady
def absorb(state: State, flow: Flow, own: State, own_flow: Flow, part: Part) -> None:
    """Append a part's results to the whole. Its rows lie further on in the same arrays."""
    totals, added = state.totals[0], own.totals[0]
    for i in range(part.load.size):
        state.nodes[i].settled_load += part.load[i]
    for k in range(added.arcs):
        arc = own_flow.arcs[k]
        arc.row += totals.rows
        flow.arcs[totals.arcs + k] = arc
    for k in range(added.rows):
        row = own_flow.rows[k]
        row.begin += totals.arcs
        row.near_end += totals.arcs
        row.end += totals.arcs
        flow.row_of[row.connection] = totals.rows + k
        flow.rows[totals.rows + k] = row
    totals.rows, totals.arcs = totals.rows + added.rows, totals.arcs + added.arcs
    totals.settled_cost += added.settled_cost
    totals.below_floor |= added.below_floor
