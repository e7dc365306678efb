"""The exact half of a sweep: Algorithm A with ties, noting each link that could change."""

import numpy as np

from ppmstream.kernels import Records, helper, inline
from ppmstream.solver.compute import EPSILON, TIE, drop_first, push, wide
from ppmstream.solver.ppm.state import (
    HUB,
    KEPT,
    LINK,
    SHORT,
    SURPLUS,
    Scratch,
    State,
    charge_of,
    least_level,
    rounding_of,
)
from ppmstream.solver.problem import Data, dust_of, links_of, provider_of
from ppmstream.solver.result import PICKS, Flow, has_fallen, spread, wipe

HUB_WIDTH = 32  # a row with more near-tied arcs than this keeps a place for a hub
VIRTUAL_ARCS = 3  # a row's surplus, unmet and hub arcs
_SORTED_WIDTH = 24  # with more links than this, a ceiling is cheaper to find than sorting them all
_COVER_MARGIN = 1 + 1e-11  # on a demand, so that rounding cannot put its ceiling a link too low


@inline
def _ceiling(data: Data, state: State, queue: Records, j: int, ceiling: float) -> float:
    """Lower a ceiling to where the links below it meet the demand at any prices in the bands."""
    first, count, stride = links_of(data, j)
    need = data.demand[j] * _COVER_MARGIN
    covered, size = 0.0, 0  # of the links in the queue, which has the dearest first
    for rank in range(count if need > 0 else 0):
        link = np.uint64(first + rank * stride)
        key = data.cost[link] + state.nodes[provider_of(data, link, rank)].high
        if key >= ceiling:
            continue
        push(queue, size, -key, rank, wide(link))
        size += 1
        covered += min(data.limit[link], need)
        while covered - min(data.limit[queue[0].node], need) >= need:
            covered -= min(data.limit[queue[0].node], need)
            drop_first(queue, size)
            size -= 1
        if covered >= need:
            ceiling = -queue[0].distance
    return max(ceiling, least_level(state.totals[0])) if need > 0 else 0.0


@inline
def _gather(data: Data, state: State, scratch: Scratch, pending: Records) -> int:
    """Put the links that may be used into `candidates`. Returns their count."""
    j, found, size = pending.connection, scratch.candidates, 0
    first, count, stride = links_of(data, j)
    if state.totals[0].is_exact and data.demand[j] == 0:
        return 0
    ceiling = pending.ceiling
    if count > _SORTED_WIDTH and ceiling >= charge_of(state, j):
        ceiling = _ceiling(data, state, scratch.queue, j, ceiling)
    for k in range(PICKS if pending.is_near else count):
        link = pending.link[k] if pending.is_near else first + k * stride
        provider = np.uint64(pending.node[k]) if pending.is_near else provider_of(data, link, k)
        cost, low = data.cost[np.uint64(link)], state.nodes[provider].low
        found[np.uint64(size)].link, found[np.uint64(size)].node = link, provider
        is_kept = (scratch.kept[provider] > 0) & (cost < np.inf)
        size += (cost + low <= ceiling + TIE * (abs(ceiling) + abs(low))) | is_kept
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
        link.cost = link.paid + shift
        link.flow = 0.0
        top_price = max(top_price, abs(price))
        link.key = link.cost + price
        if scratch.kept[link.node] > 0:
            found[count] = link
            piece = found[count]
            count += 1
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
def _level(found: Records, need: float, dust: float, least: float, charge: float) -> float:
    """The priced cost of the last unit served, from the least level up to the charge."""
    key = 0.0
    for link in found:
        if need <= dust:
            break
        need -= link.limit
        key = link.key
    return charge if need > dust else min(max(key, least), charge)


@inline
def _tie(found: Records, nodes: Records, level: float) -> float:
    """The rounding in the priced costs up to a level. Dearer links have no say in it."""
    top_price = 0.0
    for link in found:
        price = abs(nodes[link.node].price)
        if link.key > level + TIE * (abs(level) + price):
            break
        top_price = max(top_price, price)
    return TIE * (abs(level) + top_price)


@inline
def _serve(
    data: Data, state: State, scratch: Scratch, previous: Flow, follows: bool, j: int, size: int
) -> float:
    """Fill the candidates' flows. Returns the unmet demand, or minus the surplus."""
    found, wish = scratch.candidates[:size], scratch.wish
    totals = state.totals[0]
    need = data.demand[j]
    dust = dust_of(rounding_of(totals), need)
    least, charge = least_level(totals), charge_of(state, j)
    level = _level(found, need, dust, least, charge)
    tie = _tie(found, state.nodes, level)
    begin = 0
    while begin < size and found[begin].key < level - tie:
        link = found[begin]
        link.flow = link.limit
        if link.key < least - tie and link.kind == LINK and link.limit > data.capacity[link.node]:
            # This link can never fill, so no price that leaves it profitable is right.
            state.nodes[link.node].floor = max(state.nodes[link.node].floor, -link.cost)
            totals.below_floor = 1
            link.flow = data.capacity[link.node]
        need -= link.flow
        begin += 1
    end = begin
    while end < size and found[end].key <= level + tie:
        end += 1

    is_free, is_priced_out = level <= least + tie, level >= charge - tie
    # Only with a choice is the previous flow worth its cache misses.
    if end - begin + int(is_free) + int(is_priced_out) > 1:
        if follows:
            spread(previous, j, wish)
        for link in found[:begin]:
            wish[link.node] = max(wish[link.node] - link.flow, 0.0)
        for link in found[begin:end]:
            link.flow = min(wish[link.node], link.limit)
            if not is_free and link.flow > need + dust:
                link.flow = need if need > dust else 0.0
            wish[link.node] -= link.flow
            need -= link.flow
        if follows:
            wipe(previous, j, wish)
    # Starting at a different tied link for each connection spreads mass ties over providers.
    at = begin + j % (end - begin) if end - begin > 1 else begin
    for _ in range(0 if is_priced_out else end - begin):
        if need <= dust:
            break
        link = found[at]
        amount = min(need, link.limit - link.flow)
        link.flow = min(link.flow + amount, link.limit)
        need -= amount
        at = at + 1 if at + 1 < end else begin
    return need if (need > dust and is_priced_out) or (need < -dust and is_free) else 0.0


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
    dearest = charge if need > 0 else least_level(totals)
    cheapest = 0.0 if need < 0 else charge
    for link in found:
        node = state.nodes[link.node]
        dearest = max(dearest, link.cost + node.high if link.flow > 0 else -np.inf)
        cheapest = min(cheapest, link.cost + node.low if link.flow < link.limit else np.inf)
        state.load[link.node] += link.flow
    dearest += TIE * (abs(dearest) + top_price)
    cheapest -= TIE * (abs(cheapest) + top_price)

    row = state.rows[totals.rows]
    row.begin, row.hub = totals.arcs, -1
    row.touched = row.traded = 0
    row.slack = row.unmet = row.shortfall = 0.0
    for link in found:
        node = state.nodes[link.node]
        may_fall = (link.flow > 0) & (link.cost + node.high >= cheapest)
        if may_fall | ((link.flow < link.limit) & (link.cost + node.low <= dearest)):
            _append(state, link.kind, link.node, (link.cost, link.flow, link.limit, link.paid))
            link.flow = 0.0
    if cheapest <= least_level(totals):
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


@helper
def list_connections(
    data: Data,
    state: State,
    scratch: Scratch,
    baseline: Flow,
    previous: Flow,
    count: int,
    follows: bool,
) -> None:
    """Serve the first `count` pending connections at the present prices, and give each a row.

    A switching cost counts from `baseline`. Ties go toward `previous` if it `follows` that, and
    else toward what the caller has put in `scratch.wish`.
    """
    totals = state.totals[0]
    for pending in scratch.pending[:count]:
        j = pending.connection
        fell = False
        if totals.switching_cost:
            spread(baseline, j, scratch.kept)
            fell = has_fallen(baseline, j, data.demand[j])
        size = _gather(data, state, scratch, pending)
        # If the demand fell, arrivals pay: a bonus for staying would keep unwanted flow.
        size, top_price = _price(data, state, scratch, size, totals.switching_cost if fell else 0.0)
        _sort(scratch.candidates, size)
        need = _serve(data, state, scratch, previous, follows, j, size)
        _write_row(state, scratch.candidates[:size], need, top_price, charge_of(state, j))
        state.rows[totals.rows].connection = j
        state.rows[totals.rows].fell = fell
        state.row_of[j] = totals.rows
        totals.rows += 1
        if totals.switching_cost:
            wipe(baseline, j, scratch.kept)
