"""The exact half of a sweep: Algorithm A with ties, noting each link that could change."""

import numpy as np

from ppmstream.solver.compute import (
    EPSILON,
    TIE,
    Records,
    helper,
    inline,
)
from ppmstream.solver.ppm.state import (
    HUB,
    KEPT,
    LINK,
    SHORT,
    SURPLUS,
    Scratch,
    State,
    charge_of,
    rounding_of,
)
from ppmstream.solver.problem import Data, dust_of, links_of, provider_of
from ppmstream.solver.result import PICKS, Flow, demand_met, span, spread

HUB_WIDTH = 32  # a row with more near-tied arcs than this keeps a place for a hub
VIRTUAL_ARCS = 3  # a row's surplus, unmet and hub arcs
_SORTED_WIDTH = 24  # with more links than this, a ceiling is cheaper to find than sorting them all
_COVER_MARGIN = 1 + 1e-11  # on a demand, so that rounding cannot put its ceiling a link too low


@inline
def _sift_down(heap: Records, size: int) -> None:
    """Take the dearest off a heap of `size`."""
    key, limit, at = heap[size - 1].key, heap[size - 1].limit, 0
    while 2 * at + 2 < size:
        child = 2 * at + 1
        child += child + 2 < size and heap[child + 1].key > heap[child].key
        if heap[child].key <= key:
            break
        heap[at].key, heap[at].limit, at = heap[child].key, heap[child].limit, child
    heap[at].key, heap[at].limit = key, limit


@inline
def _ceiling(data: Data, state: State, heap: Records, j: int, ceiling: float) -> float:
    """Lower a ceiling to where the links below it meet the demand at any prices in the bands."""
    first, count, stride = links_of(data, j)
    need, covered, size = data.demand[j] * _COVER_MARGIN, 0.0, 0
    for rank in range(count if need > 0 else 0):
        link = np.uint64(first + rank * stride)
        key = data.cost[link] + state.nodes[provider_of(data, link, rank)].high
        if key >= ceiling:
            continue
        at, limit = size, min(data.limit[link], need)
        while at > 0 and heap[(at - 1) >> 1].key < key:
            heap[at].key, heap[at].limit = heap[(at - 1) >> 1].key, heap[(at - 1) >> 1].limit
            at = (at - 1) >> 1
        heap[at].key, heap[at].limit = key, limit
        size, covered = size + 1, covered + limit
        while covered - heap[0].limit >= need:
            covered -= heap[0].limit
            _sift_down(heap, size)
            size -= 1
        if covered >= need:
            ceiling = heap[0].key
    return max(ceiling, 0.0) if need > 0 else 0.0


@inline
def _gather(data: Data, state: State, scratch: Scratch, pending: Records) -> int:
    """Put the links that may be used into `candidates`. Returns their count."""
    j, found, size = pending.connection, scratch.candidates, 0
    first, count, stride = links_of(data, j)
    ceiling = pending.ceiling
    if count > _SORTED_WIDTH and ceiling >= charge_of(state, j):
        ceiling = _ceiling(data, state, found, j, ceiling)
    for k in range(PICKS if pending.is_near else count):
        link = pending.link[k] if pending.is_near else first + k * stride
        provider = np.uint64(pending.node[k]) if pending.is_near else provider_of(data, link, k)
        cost, low = data.cost[np.uint64(link)], state.nodes[provider].low
        found[np.uint64(size)].link, found[np.uint64(size)].node = link, provider
        is_kept = (scratch.kept[provider] > 0) & (cost < np.inf)
        size += (cost + low <= ceiling + TIE * (ceiling + low)) | is_kept
    return size


@inline
def split_limit(limit: float, previous: float) -> tuple[float, float]:
    """A link's two pieces under a switching cost. Together they never exceed its limit."""
    kept = min(previous, limit)
    rest = limit - kept
    return kept, rest if kept + rest <= limit else rest * (1 - EPSILON)


@inline
def _price(
    data: Data, state: State, scratch: Scratch, size: int, shift: float
) -> tuple[int, float]:
    """Fill in the candidates, as two where a part is kept. Returns their count and top price."""
    found, count, top_price = scratch.candidates, size, 0.0
    for link in found[:size]:
        price = state.nodes[link.node].price
        link.paid, link.limit, link.kind = data.cost[link.link], data.limit[link.link], LINK
        link.cost, link.flow, top_price = link.paid + shift, 0.0, max(top_price, price)
        link.key = link.cost + price
        if scratch.kept[link.node] > 0:
            found[count] = link
            piece, count = found[count], count + 1
            piece.limit, link.limit = split_limit(link.limit, scratch.kept[link.node])
            piece.cost = link.paid + (shift - state.totals[0].switching_cost)
            piece.key, piece.kind = piece.cost + price, KEPT
    return count, top_price


@inline
def _sort(found: Records, size: int) -> None:
    """Shell sort: a plain insertion sort for the usual two or three. `found[size]` is scratch."""
    gap = 1
    while gap < size // 9:
        gap = 3 * gap + 1
    while gap > 0:
        for k in range(gap, size):
            key, at = found[k].key, k
            if found[k - gap].key <= key:
                continue
            found[size] = found[k]
            while at >= gap and found[at - gap].key > key:
                found[at] = found[at - gap]
                at -= gap
            found[at] = found[size]
        gap //= 3


@inline
def _threshold(found: Records, need: float, dust: float, shortage_price: float) -> float:
    """The priced cost of the last unit served. Links cheaper than zero fill regardless."""
    key = 0.0
    for link in found:
        if need <= dust:
            break
        need, key = need - link.limit, link.key
    return shortage_price if need > dust else min(max(key, 0.0), shortage_price)


@inline
def _serve(
    data: Data,
    state: State,
    scratch: Scratch,
    previous: Flow,
    keep: float,
    j: int,
    size: int,
    top_price: float,
) -> float:
    """Fill the candidates' flows. Returns the unmet demand, or minus the surplus."""
    found, totals, need = scratch.candidates[:size], state.totals[0], data.demand[j]
    dust, wish = dust_of(rounding_of(totals), need), scratch.wish
    charge = charge_of(state, j)
    threshold = _threshold(found, need, dust, charge)
    tie = TIE * (threshold + top_price)
    begin = 0
    while begin < size and found[begin].key < threshold - tie:
        link = found[begin]
        link.flow = link.limit
        if link.key < -tie and link.kind == LINK and link.limit > data.capacity[link.node]:
            # This link can never fill, so no price that leaves it profitable is right.
            state.nodes[link.node].floor = max(state.nodes[link.node].floor, -link.cost)
            totals.below_floor = 1
            link.flow = data.capacity[link.node]
        need -= link.flow
        begin += 1
    end = begin
    while end < size and found[end].key <= threshold + tie:
        end += 1

    free, priced_out = threshold <= tie, threshold >= charge - tie
    if end - begin + free + priced_out > 1:  # only then is the previous flow worth its cache misses
        if keep:
            spread(previous, j, wish, 1.0)
        for link in found[:begin]:
            wish[link.node] = max(wish[link.node] - link.flow, 0.0)
        for link in found[begin:end]:
            link.flow = min(wish[link.node], link.limit)
            if not free and link.flow > need + dust:
                link.flow = need if need > dust else 0.0
            wish[link.node] -= link.flow
            need -= link.flow
        if keep:
            spread(previous, j, wish, 0.0)
    # Starting at a different tied link for each connection spreads mass ties over providers.
    at = begin + j % (end - begin) if end - begin > 1 else begin
    for _ in range(0 if priced_out else end - begin):
        if need <= dust:
            break
        link = found[at]
        amount = min(need, link.limit - link.flow)
        link.flow = min(link.flow + amount, link.limit)
        need -= amount
        at = at + 1 if at + 1 < end else begin
    return float(need) if (need > dust and priced_out) or (need < -dust and free) else 0.0


@inline
def _append(state: State, kind: int, node: int, values: tuple[float, float, float, float]) -> None:
    totals = state.totals[0]
    arc = state.arcs[np.uint64(totals.arcs)]
    arc.kind, arc.node, arc.row = kind, node, totals.rows
    arc.cost, arc.flow, arc.limit, arc.paid = values
    totals.arcs += 1


@inline
def _write_row(state: State, found: Records, need: float, top_price: float, charge: float) -> None:
    """First the arcs that can change within the bands, then those that stay full."""
    totals = state.totals[0]
    # Over the whole band: the dearest that a used arc gets, and the cheapest an open one gets.
    dearest = charge if need > 0 else 0.0
    cheapest = 0.0 if need < 0 else charge
    for link in found:
        node = state.nodes[link.node]
        dearest = max(dearest, link.cost + node.high if link.flow > 0 else 0.0)
        cheapest = min(cheapest, link.cost + node.low if link.flow < link.limit else np.inf)
        state.load[link.node] += link.flow
    dearest += TIE * (dearest + top_price)
    cheapest -= TIE * (abs(cheapest) + top_price)

    row = state.rows[totals.rows]
    row.begin, row.hub, row.touched = totals.arcs, -1, 0
    row.slack = row.unmet = row.weighted = 0.0
    for link in found:
        node = state.nodes[link.node]
        may_fall = (link.flow > 0) & (link.cost + node.high >= cheapest)
        if may_fall | ((link.flow < link.limit) & (link.cost + node.low <= dearest)):
            _append(state, link.kind, link.node, (link.cost, link.flow, link.limit, link.paid))
            link.flow = 0.0
    if cheapest <= 0:
        _append(state, SURPLUS, totals.spare, (0.0, min(need, 0.0), 0.0, 0.0))
    if dearest >= charge:
        _append(state, SHORT, totals.spare, (charge, max(need, 0.0), np.inf, 0.0))
    row.near_end = totals.arcs
    for link in found:
        if link.flow > 0:
            _append(state, link.kind, link.node, (link.cost, link.flow, link.limit, link.paid))
    row.end = totals.arcs
    if row.near_end - row.begin > HUB_WIDTH:
        _append(state, HUB, totals.spare, (0.0, 0.0, np.inf, 0.0))


@inline
def has_fallen(data: Data, baseline: Flow, j: int) -> bool:
    """A bonus for staying would keep flow that is no longer wanted, so arrivals pay."""
    slot, begin, _ = span(baseline, j)
    return bool(data.demand[j] < demand_met(baseline, slot, begin))


@helper
def list_connections(
    data: Data,
    state: State,
    scratch: Scratch,
    baseline: Flow,
    previous: Flow,
    count: int,
    keep: float,
) -> None:
    """Serve the first `count` pending connections at the present prices, and give each a row.

    A switching cost counts from `baseline`. Ties go toward `previous` if `keep` is 1. If it is 0,
    they go toward what the caller has put in `scratch.wish`.
    """
    totals = state.totals[0]
    for pending in scratch.pending[:count]:
        j, fell = pending.connection, False
        if totals.switching_cost:
            spread(baseline, j, scratch.kept, 1.0)
            fell = has_fallen(data, baseline, j)
        size = _gather(data, state, scratch, pending)
        size, top_price = _price(data, state, scratch, size, fell * totals.switching_cost)
        _sort(scratch.candidates, size)
        need = _serve(data, state, scratch, previous, keep, j, size, top_price)
        _write_row(state, scratch.candidates[:size], need, top_price, charge_of(state, j))
        state.rows[totals.rows].connection, state.rows[totals.rows].fell = j, fell
        state.row_of[j] = totals.rows
        totals.rows += 1
        if totals.switching_cost:
            spread(baseline, j, scratch.kept, 0.0)
