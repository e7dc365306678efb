"""The exact half of a sweep: Algorithm A with ties, noting each link that could change."""

import numpy as np

from ppmstream.solver.compute import DUST, TIE, Floats, Ints, Records, inline, kernel, steady
from ppmstream.solver.ppm.state import State
from ppmstream.solver.problem import Data, links_of, provider_of
from ppmstream.solver.result import AMONG_PICKS, HUB, PICKS, SURPLUS, UNMET, Flow

HUB_WIDTH = 32  # a row with more near-tied arcs than this keeps a place for a hub
_REMNANT = 1e-3  # of what was subtracted from a sum


@inline
def _gather(data: Data, state: State, flow: Flow, j: int) -> tuple[int, float]:
    """Sort the links that may be used into `candidates`. Returns their count and top price."""
    first, count, stride = links_of(data, j)
    found, size, top_price = state.candidates, 0, 0.0
    is_near, ceiling = flow.row_of[j] == AMONG_PICKS, state.pick_cost[j]
    for k in range(PICKS if is_near else count):
        link = flow.pick_link[j, k] if is_near else first + k * stride
        provider = provider_of(
            data, link, np.uint32(link) // np.uint32(stride) if is_near else np.uint32(k)
        )
        found[np.uint64(size)].link, found[np.uint64(size)].node = link, provider
        size += data.cost[np.uint64(link)] + state.nodes[provider].low <= ceiling
    for k in range(size):
        price = state.nodes[found[k].node].price
        found[k].key = data.cost[found[k].link] + price
        top_price = max(top_price, price)
    gap = 1
    while gap < size // 9:
        gap = 3 * gap + 1
    while gap > 0:  # Shell sort: a plain insertion sort for the usual two or three
        for k in range(gap, size):
            key, link, node = found[k].key, found[k].link, found[k].node
            while k >= gap and found[k - gap].key > key:
                before = found[k - gap]
                found[k].key, found[k].link, found[k].node = before.key, before.link, before.node
                k -= gap  # noqa: PLW2901
            found[k].key, found[k].link, found[k].node = key, link, node
        gap //= 3
    for k in range(size):
        found[k].limit, found[k].flow = data.limit[found[k].link], 0.0
    return size, top_price


@inline
def _threshold(found: Records, demand: float, shortage_price: float) -> float:
    """The priced cost of the last unit served. Links cheaper than zero fill regardless."""
    need, key = demand, 0.0
    for link in found:
        if need <= demand * DUST:
            break
        need, key = need - link.limit, link.key
    return shortage_price if need > demand * DUST else min(max(key, 0.0), shortage_price)


@inline
def spread(data: Data, flow: Flow, j: int, by_slot: Floats, keep: float) -> None:
    """Write a connection's flows into `by_slot` (keep = 1), or wipe them again (keep = 0)."""
    first, _, stride = links_of(data, j)
    if flow.row_of[j] < 0:
        for k in range(PICKS):
            if flow.pick_amount[j, k] > 0:
                by_slot[(flow.pick_link[j, k] - first) // stride] = keep * flow.pick_amount[j, k]
        return
    row = flow.rows[flow.row_of[j]]
    for arc in flow.arcs[row.begin : row.end]:
        if arc.link >= 0:
            by_slot[(arc.link - first) // stride] = keep * arc.flow


@inline
def _serve(data: Data, state: State, previous: Flow, j: int, size: int, top_price: float) -> float:
    """Fill the candidates' flows. Returns the unmet demand, or minus the surplus."""
    found, totals, need = state.candidates[:size], state.totals[0], data.demand[j]
    dust = need * DUST
    threshold = _threshold(found, need, totals.shortage_price)
    tie = TIE * (threshold + top_price)
    begin = 0
    while begin < size and found[begin].key < threshold - tie:
        link = found[begin]
        node = state.nodes[link.node]
        link.flow = link.limit
        if link.key < -tie and link.limit > data.capacity[link.node]:
            # This link can never fill, so no price that leaves it profitable is right.
            node.floor = max(node.floor, -data.cost[link.link])
            totals.below_floor = 1
            link.flow = data.capacity[link.node]
        need -= link.flow
        begin += 1
    end = begin
    while end < size and found[end].key <= threshold + tie:
        end += 1

    free, priced_out = threshold <= tie, threshold >= totals.shortage_price - tie
    if previous.row_of.size and end - begin + free + priced_out > 1:
        first, _, stride = links_of(data, j)
        spread(data, previous, j, state.by_slot, 1.0)
        for link in found[begin:end]:
            link.flow = min(state.by_slot[(link.link - first) // stride], link.limit)
            if not free and link.flow > need + dust:
                link.flow = need if need > dust else 0.0
            need -= link.flow
        spread(data, previous, j, state.by_slot, 0.0)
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
def _append(
    state: State, flow: Flow, link: int, node: int, values: tuple[float, float, float]
) -> None:
    totals = state.totals[0]
    arc = flow.arcs[totals.arcs]
    arc.link, arc.node, arc.row = link, node, totals.rows
    arc.cost, arc.flow, arc.limit = values
    totals.arcs += 1


@inline
def _list(data: Data, state: State, flow: Flow, previous: Flow, j: int) -> None:
    """Serve one connection at the current prices and append its row."""
    size, top_price = _gather(data, state, flow, j)
    need = _serve(data, state, previous, j, size, top_price)
    found, totals, spare = state.candidates[:size], state.totals[0], data.capacity.size

    # Over the whole band: the dearest that a used arc gets, and the cheapest an open one gets.
    dearest = totals.shortage_price if need > 0 else 0.0
    cheapest = 0.0 if need < 0 else totals.shortage_price
    for link in found:
        cost, node = data.cost[link.link], state.nodes[link.node]
        dearest = max(dearest, cost + node.high if link.flow > 0 else 0.0)
        cheapest = min(cheapest, cost + node.low if link.flow < link.limit else np.inf)
    dearest += TIE * (dearest + top_price)
    cheapest -= TIE * (abs(cheapest) + top_price)

    row = flow.rows[totals.rows]
    row.connection, row.begin, row.hub = j, totals.arcs, -1
    for link in found:
        cost, node = data.cost[link.link], state.nodes[link.node]
        may_fall = (link.flow > 0) & (cost + node.high >= cheapest)
        if may_fall | ((link.flow < link.limit) & (cost + node.low <= dearest)):
            _append(state, flow, link.link, link.node, (cost, link.flow, link.limit))
            link.flow = 0.0
    if cheapest <= 0:
        _append(state, flow, SURPLUS, spare, (0.0, min(need, 0.0), 0.0))
    if dearest >= totals.shortage_price:
        _append(state, flow, UNMET, spare, (totals.shortage_price, max(need, 0.0), np.inf))
    row.near_end = totals.arcs
    for link in found:
        if link.flow > 0:
            _append(
                state, flow, link.link, link.node, (data.cost[link.link], link.flow, link.limit)
            )
    row.end = totals.arcs
    if row.near_end - row.begin > HUB_WIDTH:
        _append(state, flow, HUB, spare, (0.0, 0.0, np.inf))
    flow.row_of[j] = totals.rows
    totals.rows += 1


@kernel
def list_connections(data: Data, state: State, flow: Flow, previous: Flow, which: Ints) -> None:
    """List connections, each under the ceiling that `pick_cost` holds for it."""
    for j in which:
        _list(data, state, flow, previous, j)


@steady
def withdraw(data: Data, state: State, flow: Flow, which: Ints) -> bool:
    """Take changed connections out of the flow, ready to be listed afresh.

    Returns False if the cost or a load that remains has lost its digits to the subtraction.
    """
    totals, withdrawn, is_precise = state.totals[0], 0.0, True
    for j in which:
        if flow.row_of[j] >= 0:
            row = flow.rows[flow.row_of[j]]
            for arc in flow.arcs[row.begin : row.end + (row.hub >= 0)]:
                # Neither flow nor room: its moves drop out of their heaps when they surface.
                arc.link, arc.flow, arc.limit = UNMET, 0.0, 0.0
            row.near_end = row.end = row.begin
        else:
            totals.settled_cost -= state.pick_cost[j]
            withdrawn += abs(state.pick_cost[j])
            for k in range(PICKS):
                link = flow.pick_link[j, k]
                node = state.nodes[provider_of(data, link, link // data.demand.size)]
                node.settled_load -= flow.pick_amount[j, k]
                if node.settled_load <= totals.rounding * flow.pick_amount[j, k]:
                    node.settled_load = 0.0
                is_precise &= not 0 < node.settled_load < _REMNANT * flow.pick_amount[j, k]
        state.pick_cost[j] = totals.shortage_price
    return is_precise and abs(totals.settled_cost) >= _REMNANT * withdrawn
