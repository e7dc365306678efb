"""The fast half of a sweep: Algorithm A for connections whose choice is clear.

A choice is clear when it is the same for all prices within their bands. The other connections
are left to the shortlist.
"""

from typing import Any, NamedTuple

import numpy as np

from solver.kernels.arrays import (
    DUST,
    TIE,
    Data,
    Floats,
    Flow,
    Ints,
    State,
    links_of,
    provider_of,
)
from solver.kernels.jit import inline, kernel

BLOCK = 512  # connections ranked at a time, so that their ranks stay in the first-level cache
_ABSENT = 2.0**1000  # finite, since a slot packed into an infinity would make a NaN


class Part(NamedTuple):
    """One thread's share of the connections, and its own outputs."""

    begin: int
    end: int
    ranks: Floats  # (4, BLOCK) scratch
    load: Floats  # (m,) from clear connections
    unclear: Ints  # (end - begin,)


@inline
def _pack(value: float, slot: int, mask: int) -> Any:
    """Carry the slot in the last bits of the value, so that ranking needs only min and max."""
    bits = np.float64(value if value < _ABSENT else _ABSENT).view(np.int64)
    return np.int64((bits & ~mask) | slot).view(np.float64)


@inline
def _order(a: float, b: float) -> tuple[float, float]:
    return (a if a < b else b), (a if a > b else b)


@inline
def _rank_dense(data: Data, state: State, ranks: Floats, begin: int, size: int, mask: int) -> None:
    """The four cheapest links of each connection. The inner loop vectorises across them."""
    first, second, third, fourth = ranks[0], ranks[1], ranks[2], ranks[3]
    for j in range(size):
        first[j] = second[j] = third[j] = fourth[j] = _ABSENT
    for i in range(data.capacity.size):
        price = state.nodes[i].low
        cost = data.cost[i * data.demand.size + begin :]
        for j in range(size):
            first[j], rest = _order(first[j], _pack(cost[j] + price, i, mask))
            second[j], rest = _order(second[j], rest)
            third[j], rest = _order(third[j], rest)
            fourth[j], rest = _order(fourth[j], rest)


@inline
def _rank_sparse(data: Data, state: State, ranks: Floats, begin: int, size: int, mask: int) -> None:
    for j in range(size):
        first = second = third = fourth = _ABSENT
        start = data.start[begin + j]
        for slot in range(data.start[begin + j + 1] - start):
            link = np.uint64(start + slot)
            value = data.cost[link] + state.nodes[np.uint64(data.provider[link])].low
            first, rest = _order(first, _pack(value, slot, mask))
            second, rest = _order(second, rest)
            third, rest = _order(third, rest)
            fourth, rest = _order(fourth, rest)
        ranks[0, j], ranks[1, j], ranks[2, j], ranks[3, j] = first, second, third, fourth


@inline
def _unpack(data: Data, state: State, j: int, low: float, mask: int) -> tuple[Any, Any, float]:
    """A ranked link, its provider, and its cost at the top of that provider's band."""
    first, _, stride = links_of(data, j)
    slot: Any = np.float64(low).view(np.int64) & mask
    link = first + slot * stride
    provider = provider_of(data, link, slot)
    node = state.nodes[provider]
    return np.uint64(link), provider, low + (node.high - node.low)


@inline
def _fill(need: float, limit: float, dust: float) -> tuple[float, float]:
    """The amount that a link takes, and what is then still needed."""
    amount = need if need < limit else limit
    rest = need - amount
    return amount, rest if rest > dust else 0.0


@inline
def _pick(data: Data, state: State, flow: Flow, part: Part, j: Any, at: int, mask: int) -> bool:
    """Settle one connection if its choice is clear.

    If not, `pick_cost` gets a ceiling: no link that is dearer at its lowest price can be used.
    """
    low0, low1, low2 = part.ranks[0, at], part.ranks[1, at], part.ranks[2, at]
    link0, provider0, high0 = _unpack(data, state, j, low0, mask)
    link1, provider1, high1 = _unpack(data, state, j, low1, mask)
    link2, provider2, high2 = _unpack(data, state, j, low2, mask)
    high1 = high1 if high1 > high0 else high0
    high2 = high2 if high2 > high1 else high1
    demand = data.demand[j]
    amount0, need1 = _fill(demand, data.limit[link0], demand * DUST)
    amount1, need2 = _fill(need1, data.limit[link1], demand * DUST)
    amount2, need3 = _fill(need2, data.limit[link2], demand * DUST)

    # Index by the last link used; branching on it would be mispredicted half of the time.
    last = np.uint64((need1 > 0) + (need2 > 0))
    marginal, rival = part.ranks[last, at], part.ranks[last + np.uint64(1), at]
    part.ranks[0, at], part.ranks[1, at], part.ranks[2, at], part.ranks[3, at] = (
        0.0,
        high0,
        high1,
        high2,
    )
    below, top = part.ranks[last, at], part.ranks[last + np.uint64(1), at]
    error = (abs(top) + abs(low0) + (top - marginal)) * (TIE * (mask + 1))
    top += error
    shortage_price = state.totals[0].shortage_price
    if (
        (need3 > 0)
        | (top >= rival)
        | (top >= shortage_price)
        | (max(below, 0.0) + error >= marginal)
    ):
        state.pick_cost[j] = shortage_price if need3 > 0 else min(max(top, error), shortage_price)
        return False

    flow.pick_link[j, 0], flow.pick_link[j, 1], flow.pick_link[j, 2] = link0, link1, link2
    flow.pick_amount[j, 0], flow.pick_amount[j, 1], flow.pick_amount[j, 2] = (
        amount0,
        amount1,
        amount2,
    )
    part.load[provider0] += amount0
    part.load[provider1] += amount1
    part.load[provider2] += amount2
    # An unused link may be down, and zero times infinity is not zero.
    state.pick_cost[j] = (
        amount0 * data.cost[link0]
        + amount1 * _order(data.cost[link1], _ABSENT)[0]
        + amount2 * _order(data.cost[link2], _ABSENT)[0]
    )
    return True


@kernel
def screen(data: Data, state: State, flow: Flow, part: Part) -> tuple[int, float]:
    """Settle the clear connections of a part. Returns how many are unclear, and the cost."""
    mask = 1
    while mask < data.widest - 1:
        mask = 2 * mask + 1
    part.load[:] = 0.0
    unclear, cost = 0, 0.0
    for begin in range(part.begin, part.end, BLOCK):
        size = min(BLOCK, part.end - begin)
        if data.dense:
            _rank_dense(data, state, part.ranks, begin, size, mask)
        else:
            _rank_sparse(data, state, part.ranks, begin, size, mask)
        block_cost = 0.0
        for at in range(size):
            j = np.uint64(begin + at)
            flow.row_of[j] = -1
            if part.ranks[0, at] >= _ABSENT:
                state.pick_cost[j] = state.totals[0].shortage_price
            elif _pick(data, state, flow, part, j, at, mask):
                block_cost += state.pick_cost[j]
                continue
            part.unclear[unclear] = j
            unclear += 1
        cost += block_cost
    return unclear, cost
