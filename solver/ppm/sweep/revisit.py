"""Listing single connections afresh, after an event or when a band has grown."""

import numpy as np

from ppmstream.kernels import helper, inline, kernel
from ppmstream.solver.compute import TIE, Int64s, wide
from ppmstream.solver.live import ANY
from ppmstream.solver.ppm import tuning
from ppmstream.solver.ppm.state import (
    LINK,
    PICKED,
    SHORT,
    Scratch,
    State,
    add_load,
    charge_of,
    current,
    current_span,
    least_level,
    pay,
    touch_node,
    touch_row,
)
from ppmstream.solver.ppm.sweep.bands import open_band
from ppmstream.solver.ppm.sweep.shortlist import VIRTUAL_ARCS, list_connections
from ppmstream.solver.problem import (
    Data,
    Reach,
    link_between,
    links_of,
    lowest_price,
    reach_size,
    reached,
)
from ppmstream.solver.result import Flow, entry, span


@inline
def _retire(state: State, index: int) -> None:
    """Take a row out of the shortlist."""
    totals, row = state.totals[0], state.rows[index]
    for arc in state.arcs[row.begin : row.end + (row.hub >= 0)]:
        touch_node(state, arc.node)  # one of its moves may have held a price up
        # Neither flow nor room: its moves drop out of their heaps when they surface.
        arc.kind, arc.flow, arc.limit = SHORT, 0.0, 0.0
    totals.slack -= row.slack
    totals.shortfall -= row.shortfall
    totals.short -= row.unmet > 0
    row.connection, row.near_end, row.end = -1, row.begin, row.begin


@helper
def _relist(data: Data, state: State, scratch: Scratch, baseline: Flow, j: int) -> bool:
    """Give a connection a new row, with ties as they are. Returns whether there was room."""
    totals, old_row = state.totals[0], wide(state.row_of[j])
    most = 2 * links_of(data, j)[1] + VIRTUAL_ARCS
    if totals.arcs + most > totals.most_arcs or totals.rows == state.rows.size:
        return False
    begin, end = current_span(state, j)
    for place in range(begin, end):
        i, amount = current(state, j, place)
        scratch.wish[i] += amount
    pending = scratch.pending[0]
    pending.connection, pending.ceiling, pending.is_near = j, charge_of(state, j), 0
    list_connections(data, state, scratch, baseline, baseline, 1, begin == end)
    touch_row(state, totals.rows - 1)
    for arc in state.arcs[state.rows[totals.rows - 1].begin : totals.arcs]:
        if arc.kind >= LINK and arc.flow > 0:
            add_load(state, arc.node, 0.0)  # the load is in already, but not its rounding
    for place in range(begin, end):
        i, amount = current(state, j, place)
        scratch.wish[i] = 0.0
        if amount > 0:
            add_load(state, i, -amount)
    if old_row != PICKED:
        _retire(state, old_row)
    pay(state, j, 0.0)
    return not totals.below_floor


@inline
def _may_matter(data: Data, state: State, scratch: Scratch, baseline: Flow, i: int, j: int) -> bool:
    """Whether a link is in use or listed, or could come into use within the bands."""
    link, switching_cost = link_between(data, i, j, scratch.ranks), state.totals[0].switching_cost
    begin, end = current_span(state, j)
    if link < 0:  # its connection has left
        return False
    dearest = least_level(state.totals[0])
    for place in range(begin, end):
        k, amount = current(state, j, place)
        if place >= 0:
            arc = state.arcs[place]
            if arc.node == i:
                return True
            if arc.flow > 0:
                dearest = max(dearest, arc.cost + state.nodes[arc.node].high)
        elif amount > 0:
            if k == i:
                return True
            used = link_between(data, k, j, scratch.ranks)
            dearest = max(dearest, data.cost[used] + state.nodes[k].high)
    cheapest = data.cost[link] + state.nodes[i].low
    slot, begin, end = span(baseline, j) if switching_cost else (j, 0, 0)
    for place in range(begin, end):
        cheapest -= switching_cost if entry(baseline, slot, place)[0] == i else 0.0
    return bool(cheapest <= dearest + TIE * (abs(dearest) + abs(state.nodes[i].low)))


@kernel
def revisit(
    data: Data, state: State, scratch: Scratch, baseline: Flow, tails: Int64s, heads: Int64s
) -> bool:
    """List again the connections that `Changes` name, or that the last result moved.

    Returns False if that takes a sweep.
    """
    totals = state.totals[0]
    first_new = totals.rows
    totals.work = 0.0
    for k in range(-totals.shifted, tails.size):
        i, j = (ANY, wide(state.shifted[-k - 1])) if k < 0 else (tails[k], heads[k])
        if j == ANY:
            touch_node(state, i)
        elif state.row_of[j] < first_new:
            matters = i == ANY or _may_matter(data, state, scratch, baseline, i, j)
            if matters and not _relist(data, state, scratch, baseline, j):
                return False
    return True


@kernel
def widen(data: Data, reach: Reach, state: State, scratch: Scratch, baseline: Flow) -> bool:
    """Give each pinned price a wider band around it. Returns False if that takes a sweep."""
    totals, links = state.totals[0], 0
    touched, first_new = state.touched_nodes[: totals.touched_nodes], totals.rows
    for i in touched:
        node = state.nodes[i]
        node.stuck = 0
        if i >= data.capacity.size:
            continue
        node.widenings += node.pinned
        # Those near an edge would be the next to stop the paths, one round each.
        lowest = lowest_price(state.steps, wide(i), totals.shortage_price)
        margin = min(node.high - node.price, node.price - node.low if node.low > lowest else np.inf)
        node.pinned |= margin < tuning.EDGE_SHARE * node.radius
        if node.pinned:
            open_band(node, data.capacity[i], lowest, totals)
            links += reach_size(data, reach, i)
    totals.widened += links
    is_swinging = totals.least_radius and totals.widened > tuning.MOST_WIDENED_SHARE * data.links
    if is_swinging or links > tuning.MOST_REVISITED_SHARE * data.links:
        return False
    totals.work += tuning.WORK_PER_ARC * links
    for i in touched:
        for rank in range(reach_size(data, reach, i) if state.nodes[i].pinned else 0):
            j = reached(data, reach, i, rank)
            is_due = state.row_of[j] < first_new and _may_matter(
                data, state, scratch, baseline, i, j
            )
            if is_due and not _relist(data, state, scratch, baseline, j):
                return False
        state.nodes[i].pinned = 0
    return True
