"""The exact finish: successive shortest paths among the providers.

An overloaded provider searches forward and raises prices (sign +1). A priced one with room
searches backward and lowers them (sign -1). The spare-capacity node ends a search and is never
passed through, which keeps searches local however many providers there are.
"""

import numpy as np

from ppmstream.solver.compute import DUST, TIE, Records, inline, steady, wide
from ppmstream.solver.ppm.moves import announce, refresh
from ppmstream.solver.ppm.queue import drop_first, push
from ppmstream.solver.ppm.state import Graph, State
from ppmstream.solver.problem import Data
from ppmstream.solver.result import Flow, takeable

BALANCED, PAUSED, PINNED, OVERFLOW = range(4)
_WORK = 300_000  # edges scanned between looks at the clock: about a millisecond


@inline
def _length(key: float, tail_price: float, head_price: float) -> float:
    """An edge's reduced cost. Rounding noise becomes zero, so that ties stay ties."""
    length = key + (head_price - tail_price)
    return length if length > TIE / 8 * (tail_price + head_price) else 0.0


@inline
def _accepts(node: Records, sign: int, amount: float) -> float:
    """How much of another's imbalance a provider can absorb."""
    room = sign * (node.capacity - node.load)
    if room > node.tolerance:
        return float(room)
    # A rounding residue may be left with a provider that is large enough not to notice it.
    return amount if amount <= room + node.tolerance else 0.0


@inline
def _search(
    state: State, flow: Flow, graph: Graph, m: int, source: int, sign: int
) -> tuple[int, bool, int]:
    """Dijkstra from `source`, then move the prices so that the path found costs nothing.

    Returns the last node, whether the search ended at the edge of that node's band, and the
    work done.
    """
    nodes, queue = state.nodes, graph.queue
    amount = abs(nodes[source].load - nodes[source].capacity)
    nodes[source].distance, graph.reached[0] = 0.0, source
    push(queue, 0, 0.0, 0, source)
    size, reached, work = 1, 1, 1
    best, target, at_edge = np.inf, source, True
    while size > 0 and queue[0].distance < best:
        distance, v = queue[0].distance, queue[0].node
        drop_first(queue, size)
        size -= 1
        node = nodes[v]
        if distance > node.distance:
            continue
        price = node.price
        headroom = node.high - price if sign > 0 else price - node.low
        if distance + headroom < best:
            best, target, at_edge = distance + headroom, v, True
        chain = node.first_out if sign > 0 else node.first_in
        while chain >= 0:
            bundle = graph.bundles[np.uint32(chain)]
            chain, work = bundle.next, work + bundle.count
            for k in range(bundle.count):
                via = bundle.edges[np.uint32(k)]
                edge = graph.edges[np.uint32(via)]
                w = np.uint32(edge.head if sign > 0 else edge.tail)
                other = nodes[w]
                if distance + edge.key + sign * (other.price - price) >= min(best, other.distance):
                    continue
                refresh(graph, flow.arcs, edge)
                prices = (price, other.price) if sign > 0 else (other.price, price)
                reach = distance + _length(edge.key, prices[0], prices[1])
                if reach >= min(best, other.distance):
                    continue
                if other.distance == np.inf:
                    graph.reached[reached] = w
                    reached += 1
                other.distance, other.via = reach, via
                if w == m or (w < m and _accepts(other, sign, amount) > 0):
                    best, target, at_edge = reach, wide(w), False
                else:
                    push(queue, size, reach, work - bundle.count + k + 1, wide(w))
                    size += 1
    for v in graph.reached[:reached]:
        node = nodes[v]
        if node.distance < best:
            price = min(max(node.price + sign * (best - node.distance), node.low), node.high)
            node.price = 0.0 if abs(price) <= TIE * node.price else price
        node.distance = np.inf
    if at_edge:
        nodes[target].price = nodes[target].high if sign > 0 else nodes[target].low
    return target, at_edge, work


@inline
def _shift(state: State, flow: Flow, graph: Graph, move: Records, amount: float) -> None:
    take, give = flow.arcs[move.take], flow.arcs[move.give]
    was_full, was_empty = take.flow >= take.limit, takeable(give) <= 0
    # Snap to a bound that only rounding misses; a crumb would be a real move to later searches.
    take.flow = 0.0 if abs(take.flow - amount) <= DUST * amount else take.flow - amount
    filled = give.limit - give.flow - amount <= DUST * abs(give.flow)
    give.flow = give.limit if filled else min(give.flow + amount, give.limit)
    if was_full:
        announce(state, flow, graph, wide(move.take), wide(0))
    if was_empty:
        announce(state, flow, graph, wide(move.give), wide(1))


@inline
def _augment(
    state: State, flow: Flow, graph: Graph, ends: tuple[int, int], sign: int, amount: float
) -> None:
    """Push up to `amount` along the path that the last search found."""
    source, target = ends
    v, steps = target, 0
    while v != source:
        edge = graph.edges[state.nodes[v].via]
        move = graph.moves[edge.top]
        give = flow.arcs[move.give]
        amount = min(amount, takeable(flow.arcs[move.take]), give.limit - give.flow)
        # Note the moves first: shifting flow can put new ones on top of these heaps.
        graph.reached[steps] = edge.top
        v, steps = edge.tail if sign > 0 else edge.head, steps + 1
    for top in graph.reached[:steps]:
        _shift(state, flow, graph, graph.moves[top], amount)
    state.nodes[source].load -= sign * amount
    state.nodes[target].load += sign * amount


@steady
def finish(data: Data, state: State, flow: Flow, graph: Graph) -> int:
    """Remove the imbalance, as far as the bands allow. Call again after PAUSED."""
    m, work, outcome = data.capacity.size, 0, BALANCED
    for sign in (1, -1):
        for source in range(m):
            node = state.nodes[source]
            while not node.stuck and (sign > 0 or node.price > 0):
                amount = sign * (node.load - node.capacity)
                if amount <= node.tolerance:
                    break
                if work > _WORK:
                    return PAUSED
                target, at_edge, scanned = _search(state, flow, graph, m, source, sign)
                work += scanned + 20
                last = state.nodes[target]
                if at_edge and last.price > 0:
                    node.stuck = last.pinned = 1
                elif target != source:
                    # A provider whose price fell to zero may give up any amount.
                    if not at_edge and target < m:
                        amount = min(amount, _accepts(last, sign, amount))
                    _augment(state, flow, graph, (source, target), sign, amount)
                    if state.totals[0].overflow:
                        return OVERFLOW
            if node.stuck:
                outcome = PINNED
    return outcome


@steady
def lower_prices(data: Data, state: State, flow: Flow, graph: Graph) -> int:
    """Lower every price as far as the flow stays optimal.

    Of all optimal prices, the lowest are what one more unit of capacity saves. Each is rebuilt
    from costs along a shortest path, so rounding does not pile up from solve to solve.
    """
    nodes, queue, m, outcome = state.nodes, graph.queue, data.capacity.size, BALANCED
    for v in range(m + 1):
        nodes[v].distance, nodes[v].via = nodes[v].price - nodes[v].low, -1
        push(queue, v, nodes[v].distance, v, v)
    size = order = m + 1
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
                edge = graph.edges[bundle.edges[k]]
                other = nodes[edge.head]
                if distance + _length(edge.key, nodes[v].price, other.price) >= other.distance:
                    continue
                refresh(graph, flow.arcs, edge)
                reach = distance + _length(edge.key, nodes[v].price, other.price)
                if reach < other.distance:
                    other.distance, other.via = reach, bundle.edges[k]
                    push(queue, size, reach, order, edge.head)
                    size, order = size + 1, order + 1
    for v in graph.reached[:settled]:
        node = nodes[v]
        node.distance = np.inf
        if node.via >= 0:
            edge = graph.edges[node.via]
            price = nodes[edge.tail].price - edge.key
            node.price = max(price if price > TIE * abs(edge.key) else 0.0, node.low)
        else:
            node.price = node.low
            if node.low > 0:
                node.pinned, outcome = 1, PINNED
    return outcome
