"""Keeping every price as low as the flow allows.

Of all optimal prices, the lowest are what one more unit of capacity saves. A price above its floor
is held up by its support: a move to its provider that costs nothing at present prices. Supports
lead back to a price at its floor. So only a node whose support has gone, and the nodes that hang on
it, can fall. Each is rebuilt from costs along a shortest path, so rounding does not pile up.
"""

import numpy as np

from ppmstream.kernels import inline, kernel
from ppmstream.solver.compute import TIE, drop_first, push, wide
from ppmstream.solver.ppm.paths.moves import reduced_cost, refresh
from ppmstream.solver.ppm.state import Graph, State, floor_of, touch_node


@inline
def _is_supported(state: State, graph: Graph, v: int) -> bool:
    node = state.nodes[v]
    if node.price <= floor_of(state, v):
        node.support = -1
        return True
    if node.support < 0:
        return False
    edge = graph.edges[node.support]
    refresh(graph, state, edge)
    tail_price = state.nodes[edge.tail].price
    noise = TIE / 8 * (abs(tail_price) + abs(node.price))
    return bool(abs(edge.key + (node.price - tail_price)) <= noise)


@inline
def _orphan(state: State, graph: Graph, count: int, v: int) -> int:
    if state.nodes[v].orphan:
        return count
    state.nodes[v].orphan = 1
    graph.reached[count] = v
    return count + 1


@inline
def _orphan_children(state: State, graph: Graph, count: int, v: int, is_sure: bool) -> int:
    """Those that hang on a node: all of them if it `is_sure` to be an orphan itself."""
    chain = state.nodes[v].first_out
    while chain >= 0:
        bundle = graph.bundles[chain]
        chain = bundle.next
        for k in range(bundle.count):
            head = wide(graph.edges[bundle.edges[k]].head)
            child = state.nodes[head]
            is_child = child.support == bundle.edges[k] and child.price > floor_of(state, head)
            if is_child and (is_sure or not _is_supported(state, graph, head)):
                count = _orphan(state, graph, count, head)
    return count


@inline
def _find_orphans(state: State, graph: Graph) -> int:
    """Put them in `graph.reached`. Returns their count."""
    count = 0
    for v in state.touched_nodes[: state.totals[0].touched_nodes]:
        if not _is_supported(state, graph, wide(v)):
            count = _orphan(state, graph, count, wide(v))
        elif state.nodes[v].fell:
            count = _orphan_children(state, graph, count, wide(v), False)
        state.nodes[v].fell = 0
    at = 0
    while at < count:  # a node becomes an orphan only once
        count = _orphan_children(state, graph, count, wide(graph.reached[at]), True)
        at += 1
    return count


@inline
def _offer(state: State, graph: Graph, via: int, distance: float) -> bool:
    """Let an edge hold its head up, if it does so higher than any before it."""
    edge = graph.edges[via]
    head, tail_price = state.nodes[edge.head], state.nodes[edge.tail].price
    if distance + reduced_cost(edge.key, tail_price, head.price) >= head.distance:
        return False
    refresh(graph, state, edge)
    fall = distance + reduced_cost(edge.key, tail_price, head.price)
    if fall >= head.distance:
        return False
    head.distance, head.support = fall, via
    return True


@inline
def _queue_orphans(state: State, graph: Graph, orphans: int) -> None:
    """Queue each orphan with how far its band and the nodes that stay put let it fall."""
    for at in range(orphans):
        node = state.nodes[graph.reached[at]]
        node.distance = node.price - max(node.low, floor_of(state, wide(graph.reached[at])))
        node.support = -1
        chain = node.first_in
        while chain >= 0:
            bundle = graph.bundles[chain]
            chain = bundle.next
            for k in range(bundle.count):
                if not state.nodes[graph.edges[bundle.edges[k]].tail].orphan:
                    _offer(state, graph, wide(bundle.edges[k]), 0.0)
        push(graph.queue, at, node.distance, at, graph.reached[at])


@kernel
def lower_prices(state: State, graph: Graph) -> bool:
    """Lower each orphan's price as far as its moves allow, by Dijkstra's method: each falls once.

    Returns False if the bottom of a band stopped a price, which is then pinned.
    """
    nodes, queue, is_free = state.nodes, graph.queue, True
    size = order = _find_orphans(state, graph)
    _queue_orphans(state, graph, size)
    settled = 0
    while size > 0:
        distance, v = queue[0].distance, queue[0].node
        drop_first(queue, size)
        size -= 1
        if distance > nodes[v].distance:
            continue
        graph.reached[settled] = v
        settled += 1
        chain = nodes[v].first_out
        while chain >= 0:
            bundle = graph.bundles[chain]
            chain = bundle.next
            for k in range(bundle.count):
                head = graph.edges[bundle.edges[k]].head
                if nodes[head].orphan and _offer(state, graph, wide(bundle.edges[k]), distance):
                    push(queue, size, nodes[head].distance, order, head)
                    size += 1
                    order += 1
    for v in graph.reached[:settled]:
        node, price = nodes[v], nodes[v].price
        node.distance, node.orphan = np.inf, 0
        floor = floor_of(state, wide(v))
        if node.support >= 0:
            edge = graph.edges[node.support]
            held = nodes[edge.tail].price - edge.key
            node.price = max(held if abs(held) > TIE * abs(edge.key) else 0.0, node.low, floor)
        elif v < state.totals[0].spare:
            node.price, node.pinned = max(node.low, floor), node.low > floor
            is_free &= node.low <= floor
        if node.price != price or node.pinned:
            touch_node(state, v)
    return is_free
