"""The graph of moves: for each pair of nodes, a heap of the ways to shift flow between them.

A move's key is the difference of two costs, so it does not depend on prices. Moves that have
become impossible stay in their heap until they reach its top.
"""

import numpy as np

from ppmstream.kernels import Records, helper, inline, kernel
from ppmstream.solver.compute import TIE, wide
from ppmstream.solver.ppm.state import (
    BUNDLE_SIZE,
    KEPT,
    UNLINKED,
    Graph,
    State,
    least_level,
    takeable,
    touch_node,
)
from ppmstream.solver.ppm.sweep.shortlist import HUB_WIDTH
from ppmstream.solver.problem import Data


@inline
def reduced_cost(key: float, tail_price: float, head_price: float) -> float:
    """Of an edge. Rounding noise becomes zero, so that ties stay ties."""
    length = key + (head_price - tail_price)
    return length if length > TIE / 8 * (abs(tail_price) + abs(head_price)) else 0.0


@inline
def toll_of(totals: Records, tail: int) -> float:
    return float(totals.toll) if tail < totals.spare else 0.0


@inline
def renew_costs(state: State, row: Records) -> None:
    """Where the switching cost changes, a row that nothing has moved may be from an earlier one."""
    toll = state.totals[0].toll
    for arc in state.arcs[row.begin : row.end if toll and not row.fell else row.begin]:
        if arc.kind == KEPT:
            arc.cost = arc.paid - toll


@inline
def _meld(moves: Records, a: int, b: int) -> int:
    if a < 0 or b < 0:
        return max(a, b)
    if moves[b].key < moves[a].key:
        a, b = b, a
    moves[b].sibling = moves[a].child
    moves[a].child = b
    return a


@inline
def _pop(moves: Records, top: int) -> int:
    """The heap without its top: pair up the children, then meld the pairs."""
    pairs, a = -1, wide(moves[top].child)
    while a >= 0:
        b = wide(moves[a].sibling)
        following = moves[b].sibling if b >= 0 else -1
        pair = _meld(moves, a, b)
        moves[pair].sibling = pairs
        pairs = pair
        a = following
    top = -1
    while pairs >= 0:
        pair, pairs = pairs, moves[pairs].sibling
        top = _meld(moves, top, pair)
    return top


@inline
def refresh(graph: Graph, state: State, edge: Records) -> None:
    """Drop impossible moves until the edge's top is a real one, or its key is infinite."""
    arcs = state.arcs
    while edge.top >= 0:
        move = graph.moves[edge.top]
        if takeable(arcs[move.take]) > 0 and arcs[move.give].flow < arcs[move.give].limit:
            edge.key = move.key + toll_of(state.totals[0], edge.tail)
            return
        edge.top = _pop(graph.moves, edge.top)
    edge.key = np.inf


@inline
def _enlist(totals: Records, bundles: Records, first: int) -> int:
    """Add the newest edge to a chain. Returns the chain's first bundle."""
    if first < 0 or bundles[first].count == BUNDLE_SIZE:
        bundles[totals.bundles].next, bundles[totals.bundles].count = first, 0
        first = totals.bundles
        totals.bundles += 1
    bundle = bundles[first]
    bundle.edges[bundle.count] = totals.edges
    bundle.count += 1
    return first


@inline
def _edge(state: State, graph: Graph, tail: int, head: int) -> Records:
    mask = graph.table.size - 1
    at = ((wide(tail) * 0x9E3779B1 + head) * 0x2545F491 >> 16) & mask
    while graph.table[at] >= 0:  # it is at most half full
        edge = graph.edges[graph.table[at]]
        if edge.tail == tail and edge.head == head:
            return edge
        at = (at + 1) & mask
    totals, source, sink = state.totals[0], state.nodes[tail], state.nodes[head]
    edge = graph.edges[totals.edges]
    edge.tail, edge.head, edge.top = tail, head, -1
    source.first_out = _enlist(totals, graph.bundles, source.first_out)
    sink.first_in = _enlist(totals, graph.bundles, sink.first_in)
    graph.table[at] = totals.edges
    totals.edges += 1
    return edge


@helper
def _offer(state: State, graph: Graph, arcs: Records, take: int, begin: int, end: int) -> None:
    """Add the possible moves from one arc to each of begin..end."""
    totals, source = state.totals[0], arcs[take]
    if takeable(source) <= 0:
        return
    toll = toll_of(totals, source.node)
    # A kept piece's cost is its link's less the toll. Adding that again would leave its rounding.
    leaving = source.paid if toll and source.cost < source.paid else source.cost + toll
    for give in range(begin, end):
        sink = arcs[give]
        if sink.node == source.node or sink.flow >= sink.limit:
            continue
        if totals.moves == graph.moves.size or totals.edges == graph.edges.size:
            totals.overflow = 1
            return
        move = graph.moves[totals.moves]
        move.key = sink.cost - leaving
        move.take, move.give, move.child = take, give, -1
        edge = _edge(state, graph, source.node, sink.node)
        edge.top = _meld(graph.moves, edge.top, totals.moves)
        edge.key = graph.moves[edge.top].key + toll
        totals.moves += 1


@inline
def _partners(row: Records) -> tuple[int, int]:
    """The arcs that an arc of this row trades flow with."""
    if row.hub >= 0:
        return wide(row.hub), row.hub + 1
    return wide(row.begin), wide(row.near_end)


@inline
def announce(state: State, graph: Graph, arc: int, flow_came: bool) -> None:
    """Add the moves that open when an empty arc gains flow, or a full one gains room."""
    begin, end = _partners(state.rows[state.arcs[arc].row])
    if flow_came:
        _offer(state, graph, state.arcs, arc, begin, end)
    else:
        for take in range(begin, end):
            _offer(state, graph, state.arcs, take, arc, arc + 1)


@inline
def _plan(arcs: Records, row: Records) -> tuple[int, bool]:
    """How many moves a row makes, and whether it needs a hub to keep that number linear."""
    takes, gives, width = 0, 0, row.near_end - row.begin
    for arc in arcs[row.begin : row.near_end]:
        takes += takeable(arc) > 0
        gives += arc.flow < arc.limit
    if width > HUB_WIDTH and takes * gives > 6 * width:
        return takes + gives, True
    return takes * gives, False


@kernel
def count_moves(state: State) -> tuple[int, int]:
    """How many moves and hubs the whole shortlist makes."""
    moves, hubs = 0, 0
    for row in state.rows[: state.totals[0].rows]:
        count, hub = _plan(state.arcs, row)
        moves += count
        hubs += hub
    return moves, hubs


@inline
def _open_hub(state: State, arcs: Records, row: Records) -> None:
    """Give a row its own node, priced between its used arcs and its open ones."""
    totals = state.totals[0]
    hub = state.nodes[totals.nodes]
    hub.price, hub.low, hub.high = least_level(totals), -np.inf, np.inf
    hub.distance = np.inf
    hub.first_out = hub.first_in = hub.support = -1
    touch_node(state, totals.nodes)
    for arc in arcs[row.begin : row.near_end]:
        if takeable(arc) > 0:
            hub.price = max(hub.price, arc.cost + state.nodes[arc.node].price)
    row.hub = row.end
    arcs[row.end].node = totals.nodes
    totals.nodes += 1


@kernel
def link_rows(data: Data, state: State, graph: Graph) -> bool:
    """Add the rows that are not in the graph yet. Returns whether they fit."""
    totals = state.totals[0]
    if totals.linked_rows == UNLINKED:
        graph.table[:] = -1
        for hub in state.nodes[totals.spare + 1 : totals.nodes]:  # some may still be touched
            hub.first_out = hub.first_in = hub.support = -1
        totals.moves = totals.edges = totals.bundles = totals.overflow = totals.linked_rows = 0
        totals.nodes = totals.spare + 1
        for node in state.nodes[: totals.nodes]:
            node.first_out = node.first_in = node.support = -1
            node.distance = np.inf
        for i in range(data.capacity.size):
            touch_node(state, i)
    for row in state.rows[totals.linked_rows : totals.rows]:
        row.hub = -1
        renew_costs(state, row)
        if row.near_end - row.begin > HUB_WIDTH and _plan(state.arcs, row)[1]:
            if totals.nodes == min(state.nodes.size, graph.reached.size):
                return False
            _open_hub(state, state.arcs, row)
            _offer(state, graph, state.arcs, wide(row.hub), wide(row.begin), wide(row.near_end))
        begin, end = _partners(row)
        for take in range(row.begin, row.near_end):
            _offer(state, graph, state.arcs, wide(take), begin, end)
    totals.linked_rows = totals.rows
    return not totals.overflow
