"""The fast half of a sweep: Algorithm A for connections whose choice is clear.

A choice is clear when it is the same for all prices within their bands. The other connections
go to the shortlist. Work is done a block of connections at a time, in short loops that either
vectorise across the block or let its cache misses overlap.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from ppmstream.kernels import Records, helper, inline, kernel
from ppmstream.solver.compute import DUST, TIE, Floats, Int32Table, prefetch, wide
from ppmstream.solver.ppm.state import (
    PICKED,
    TOTALS,
    Scratch,
    State,
    charge_of,
    least_level,
    rounding_of,
    touch_row,
)
from ppmstream.solver.ppm.sweep.shortlist import list_connections
from ppmstream.solver.problem import Data, dust_of, link_between, links_of, provider_of
from ppmstream.solver.result import PICKS, Flow, demand_met, entry, span, weight_of

BLOCK = 64
# Unclear connections are listed this many at a time, or more: enough to be worth the call, and few
# enough for their links to be still in the cache.
BATCH = 16
_ABSENT = 2.0**1000  # finite, since a slot packed into an infinity would make a NaN

# Where each column of a block starts in its scratch array; most have one column per rank. With
# one array and constant offsets, the compiler can see that the columns do not overlap.
_STRIDE = BLOCK + 8  # not a power of two, or the columns would compete for cache sets
_LOW, _WIDTH, _LIMIT, _COST, _AMOUNT, _CEILING = (_STRIDE * k for k in (0, 4, 7, 10, 13, 16))
SCRATCH = 17 * _STRIDE
_CLEAR = -np.inf  # in place of a ceiling


class Part(NamedTuple):
    """One thread's share of the connections, and its own outputs."""

    begin: int
    end: int
    columns: Floats  # (SCRATCH,)
    links: Int32Table  # (BLOCK, PICKS) scratch
    totals: Annotated[Records, TOTALS]  # of the whole, to start from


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


@inline
def _unpack(value: float, mask: int) -> Any:
    return np.float64(value).view(np.int64) & mask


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
    first, second = scratch[_at(_LOW, 0, k)], scratch[_at(_LOW, 1, k)]
    return first, second, scratch[_at(_LOW, 2, k)], scratch[_at(_LOW, 3, k)]


@inline
def _keep(scratch: Floats, k: int, ranks: Ranks) -> None:
    scratch[_at(_LOW, 0, k)], scratch[_at(_LOW, 1, k)] = ranks[0], ranks[1]
    scratch[_at(_LOW, 2, k)], scratch[_at(_LOW, 3, k)] = ranks[2], ranks[3]


@inline
def _rank_dense(
    data: Data, state: State, scratch: Floats, begin: int, size: int, mask: int
) -> None:
    """The four cheapest links of each connection, at the bottom of their bands."""
    m, n, cost = data.capacity.size, data.stride, data.cost
    for k in range(size):
        _keep(scratch, k, (_ABSENT, _ABSENT, _ABSENT, _ABSENT))
    for i in range(0, m, 2):  # two providers at a time halve the traffic to the scratch array
        other = min(i + 1, m - 1)
        for row in i, other:
            prefetch(data.limit, row * n + begin, size)
            prefetch(cost, row * n + begin + size, size)
        price, other_price = state.nodes[i].low, state.nodes[other].low if other > i else np.inf
        for k in range(size):
            first = _pack(cost[np.uint64(i * n + begin + k)] + price, i, mask)
            second = _pack(cost[np.uint64(other * n + begin + k)] + other_price, other, mask)
            _keep(scratch, k, _insert(_insert(_ranks(scratch, k), first), second))


@inline
def _rank_sparse(
    data: Data, state: State, scratch: Floats, begin: int, size: int, mask: int
) -> None:
    for k in range(size):
        ranks, (start, count, _) = (_ABSENT, _ABSENT, _ABSENT, _ABSENT), links_of(data, begin + k)
        for slot in range(count):
            link = np.uint64(start + slot)
            value = data.cost[link] + state.nodes[np.uint64(data.provider[link])].low
            ranks = _insert(ranks, _pack(value, slot, mask))
        _keep(scratch, k, ranks)


@inline
def _fetch(data: Data, state: State, part: Part, begin: int, size: int, mask: int) -> None:
    """Look up the ranked links. Where there is none, any link will do: it is never used."""
    scratch = part.columns
    for k in range(size):
        first, count, stride = links_of(data, begin + k)
        for rank in range(PICKS):
            slot = _unpack(scratch[_at(_LOW, rank, k)], mask)
            link = np.uint64(first + slot * stride if count else 0)
            provider = provider_of(data, link, slot)
            node = state.nodes[provider]
            part.links[np.uint64(k), rank] = link
            state.pick_provider[np.uint64(begin + k), rank] = provider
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
def _decide(demands: Floats, scratch: Floats, tie: float, grain: float, least: float) -> None:
    """Fill each connection's picks, and either call that clear or give it a ceiling.

    No link that is dearer than the ceiling at the bottom of its band can be used. The ceilings
    start out as the charges for unmet demand.
    """
    for k in range(demands.size):
        demand, charge = demands[np.uint64(k)], scratch[_at(_CEILING, 0, k)]
        dust = _least(demand * DUST, grain)
        need1, cost0 = _fill(scratch, 0, k, demand, dust)
        need2, cost1 = _fill(scratch, 1, k, need1, dust)
        need3, cost2 = _fill(scratch, 2, k, need2, dust)
        scratch[_at(_COST, 0, k)] = cost0 + cost1 + cost2

        low0, low1, low2, low3 = _ranks(scratch, k)
        high0 = low0 + scratch[_at(_WIDTH, 0, k)]
        high1 = _most(high0, low1 + scratch[_at(_WIDTH, 1, k)])
        high2 = _most(high1, low2 + scratch[_at(_WIDTH, 2, k)])
        # The last link used must stay between the full ones and the first unused one.
        below = high1 if need2 > 0 else high0 if need1 > 0 else least
        marginal = low2 if need2 > 0 else low1 if need1 > 0 else low0
        top = high2 if need2 > 0 else high1 if need1 > 0 else high0
        rival = low3 if need2 > 0 else low2 if need1 > 0 else low1
        error = (abs(top) + abs(low0) + (top - marginal)) * tie
        top = np.inf if need3 > 0 else top + error
        is_clear = (top < _least(rival, charge)) & (_most(below, least) + error < marginal)
        ceiling = _least(_most(top, least + error), charge)
        scratch[_at(_CEILING, 0, k)] = _CLEAR if is_clear else ceiling


@inline
def _hold(
    data: Data, state: State, scratch: Scratch, baseline: Flow, part: Part, j: int, mask: int
) -> None:
    """`_decide` under a switching cost: a choice is clear if it is the previous one."""
    k = (j - part.begin) % BLOCK
    totals, columns = state.totals[0], part.columns
    slot, begin, end = span(baseline, j)
    columns[_at(_CEILING, 0, k)] = charge = charge_of(state, j)
    for rank in range(PICKS):
        columns[_at(_AMOUNT, rank, k)] = 0.0
        state.pick_provider[np.uint64(j), rank] = 0
    if end - begin > PICKS or demand_met(baseline, slot, begin) != data.demand[j]:
        return
    # The two dearest of the used links, at the top of their bands and less the switching cost.
    top, second, top_provider, cost, need = -np.inf, -np.inf, -1, 0.0, data.demand[j]
    for rank in range(end - begin):
        i, amount = entry(baseline, slot, begin + rank)
        if amount <= 0:
            continue
        link = link_between(data, i, j, scratch.ranks) if i >= 0 else -1
        if link < 0 or amount > data.limit[link]:
            return
        state.pick_provider[np.uint64(j), rank] = i
        columns[_at(_AMOUNT, rank, k)] = amount
        columns[_at(_LIMIT, rank, k)] = data.limit[link]
        high = data.cost[link] - totals.switching_cost + state.nodes[i].high
        top_provider = i if high > top else top_provider
        top, second = _most(top, high), _most(second, _least(top, high))
        cost += amount * data.cost[link]
        need -= amount
    if abs(need) > dust_of(rounding_of(totals), data.demand[j]) or top >= charge:
        return
    first, _, stride = links_of(data, j)
    least = least_level(totals)
    level = _most(top, least) if top_provider >= 0 else 0.0
    error = TIE * (mask + 1) * (abs(level) + totals.switching_cost)
    is_clear = True
    for place in range(PICKS + 1):
        low = columns[_at(_LOW, place, k)]
        slot = _unpack(low, mask)
        i = wide(provider_of(data, first + slot * stride, slot)) if low < _ABSENT else -1
        is_full = False
        for rank in range(PICKS):
            amount = columns[_at(_AMOUNT, rank, k)]
            is_used = (state.pick_provider[np.uint64(j), rank] == i) & (amount > 0)
            is_full |= is_used & (amount >= columns[_at(_LIMIT, rank, k)])
        is_clear &= is_full | (low > (_most(second, least) if i == top_provider else level) + error)
    columns[_at(_COST, 0, k)] = cost
    columns[_at(_CEILING, 0, k)] = _CLEAR if is_clear else level + error


@helper
def _hold_block(
    data: Data, state: State, scratch: Scratch, baseline: Flow, part: Part, begin: int, mask: int
) -> None:
    """Compiled apart, since its variables would crowd the other loops out of the registers."""
    for j in range(begin, min(begin + BLOCK, part.end)):
        _hold(data, state, scratch, baseline, part, j, mask)


@inline
def _write_block(
    state: State, queue: Records, part: Part, begin: int, size: int, has_ranked_picks: bool
) -> int:
    """Write out a block. Returns how many of its connections are unclear, and so in the `queue`."""
    columns, unclear = part.columns, 0
    for k in range(size):
        cost, is_clear = columns[_at(_COST, 0, k)], columns[_at(_CEILING, 0, k)] == _CLEAR
        state.paid[np.uint64(begin + k)] = cost if is_clear else 0.0
    for k in range(size):
        state.row_of[np.uint64(begin + k)] = PICKED
    for k in range(size):  # with no branch, since one would often be mispredicted
        j, ceiling = np.uint64(begin + k), columns[_at(_CEILING, 0, k)]
        is_clear = ceiling == _CLEAR
        for rank in range(PICKS):
            state.pick_amount[j, rank] = amount = columns[_at(_AMOUNT, rank, k)] * is_clear
            state.load[np.uint64(state.pick_provider[j, rank])] += amount
        queue[np.uint64(unclear)].connection = j
        unclear += not is_clear
    for pending in queue[:unclear]:
        k = pending.connection - begin
        pending.ceiling = columns[_at(_CEILING, 0, k)]
        is_near = pending.ceiling < columns[_at(_LOW, PICKS, k)]
        pending.is_near = has_ranked_picks & is_near & (columns[_at(_LOW, PICKS - 1, k)] < _ABSENT)
        for rank in range(PICKS):
            pending.link[rank] = part.links[k, rank]
            pending.node[rank] = state.pick_provider[pending.connection, rank]
    return unclear


@kernel
def screen(
    data: Data, state: State, scratch: Scratch, baseline: Flow, previous: Flow, part: Part
) -> None:
    """Solve each connection of a part on its own: the least of `(cost + price) . x` for its demand.

    Its rows, loads and totals go to a `state` of its own. A switching cost counts from `baseline`,
    and ties go toward `previous`.
    """
    state.totals[0] = part.totals[0]
    mask, totals, unclear = 1, state.totals[0], wide(0)
    while mask < data.widest - 1:
        mask = 2 * mask + 1
    shortage_price = totals.shortage_price
    is_holding = (totals.switching_cost > 0 and baseline.slots > 0) or data.links == 0
    state.load[:] = 0.0
    for begin in range(part.begin, part.end, BLOCK):
        size = min(BLOCK, part.end - begin)
        if data.dense:
            _rank_dense(data, state, part.columns, begin, size, mask)
        else:
            _rank_sparse(data, state, part.columns, begin, size, mask)
        if is_holding:
            _hold_block(data, state, scratch, baseline, part, begin, mask)
        else:
            _fetch(data, state, part, begin, size, mask)
            demands = data.demand[begin : begin + size]
            for k in range(size):
                weight = weight_of(state.weights, begin + k)
                part.columns[_at(_CEILING, 0, k)] = shortage_price * weight
            _decide(demands, part.columns, TIE * (mask + 1), totals.grain, least_level(totals))
        unclear += _write_block(state, scratch.pending[unclear:], part, begin, size, not is_holding)
        if unclear >= BATCH or begin + size == part.end:
            list_connections(data, state, scratch, baseline, previous, unclear, True)
            unclear = 0


@kernel
def absorb(state: State, own: State) -> None:
    """Append a part's results to the whole. Its rows lie further on in the same arrays."""
    totals, added = state.totals[0], own.totals[0]
    for i in range(state.load.size):
        state.load[i] += own.load[i]
    for k in range(added.arcs):
        arc = own.arcs[k]
        arc.row += totals.rows
        state.arcs[totals.arcs + k] = arc
    for k in range(added.rows):
        row = own.rows[k]
        row.begin += totals.arcs
        row.near_end += totals.arcs
        row.end += totals.arcs
        state.row_of[row.connection] = totals.rows + k
        state.rows[totals.rows + k] = row
        touch_row(state, totals.rows + k)
    totals.rows += added.rows
    totals.arcs += added.arcs
    totals.below_floor |= added.below_floor
