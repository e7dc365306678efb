"""Removing an imbalance by successive shortest paths.

An overloaded provider searches forward and raises prices (sign +1). A priced one with room
searches backward and lowers them (sign -1). The spare-capacity node ends a search and is never
passed through, which keeps searches local however many providers there are. A provider ends one
if its price is at a step of its staircase that can take the load, or comes to the next step.
"""

import numpy as np

from ppmstream.kernels import Records, inline, kernel
from ppmstream.solver.compute import EPSILON, TIE, drop_first, push, wide
from ppmstream.solver.ppm import tuning
from ppmstream.solver.ppm.paths.moves import announce, reduced_cost, refresh, renew_costs
from ppmstream.solver.ppm.state import (
    Graph,
    State,
    add_load,
    place_on_stairs,
    rounding_of,
    takeable,
    touch_node,
    touch_row,
)
from ppmstream.solver.problem import Data, dust_of, load_error

BALANCED, PAUSED, PINNED, OVERFLOW = range(4)


@inline
def _excess(data: Data, state: State, i: int, sign: int) -> float:
    """How far a load is above the most that goes with its price, or below the least."""
    _, least, most, _ = place_on_stairs(state, i, data.capacity[i])
    return float(state.load[i] - most if sign > 0 else least - state.load[i])


@inline
def _stop(state: State, v: int, sign: int) -> tuple[float, bool]:
    """How far a price can go, and whether that is the edge of its band and no step."""
    node, below, above = state.nodes[v], -np.inf, np.inf
    if v < state.totals[0].spare:
        below, _, _, above = place_on_stairs(state, v, np.inf)
    if sign > 0:
        return min(node.high, above), node.high < above
    return max(node.low, below), node.low > below


@inline
def _accepts(data: Data, state: State, i: int, sign: int, amount: float) -> float:
    """How much of another's imbalance a provider can absorb."""
    room = -_excess(data, state, i, sign)
    error = load_error(rounding_of(state.totals[0]), state.load[i])
    if room > error:
        return float(room)
    # A rounding residue may be left with a provider that is large enough not to notice it.
    return amount if amount <= room + error else 0.0


@inline
def _search(
    data: Data, state: State, graph: Graph, source: int, sign: int
) -> tuple[int, bool, int]:
    """Dijkstra from `source`, then move the prices so that the path found costs nothing.

    Returns the last node, whether the search ended at the edge of that node's band, and the
    work done.
    """
    nodes, queue, spare = state.nodes, graph.queue, state.totals[0].spare
    amount = _excess(data, state, source, sign)
    nodes[source].distance = 0.0
    graph.reached[0] = source
    push(queue, 0, 0.0, 0, source)
    size, reached, work = 1, 1, 1
    best, target, at_stop, at_edge, last_price = np.inf, source, True, True, 0.0
    while size > 0 and queue[0].distance < best:  # each node is expanded at most once
        distance, v = queue[0].distance, queue[0].node
        drop_first(queue, size)
        size -= 1
        node = nodes[v]
        if distance > node.distance:
            continue
        price = node.price
        stop, is_edge = _stop(state, wide(v), sign)
        if distance + sign * (stop - price) < best:
            best, target = distance + sign * (stop - price), wide(v)
            at_stop, at_edge, last_price = True, is_edge, stop
        chain = node.first_out if sign > 0 else node.first_in
        while chain >= 0:
            bundle = graph.bundles[np.uint32(chain)]
            chain = bundle.next
            work += bundle.count
            for k in range(bundle.count):
                via = bundle.edges[np.uint32(k)]
                edge = graph.edges[np.uint32(via)]
                w = np.uint32(edge.head if sign > 0 else edge.tail)
                other = nodes[w]
                if distance + edge.key + sign * (other.price - price) >= min(best, other.distance):
                    continue
                refresh(graph, state, edge)
                prices = (price, other.price) if sign > 0 else (other.price, price)
                reach = distance + reduced_cost(edge.key, prices[0], prices[1])
                if reach >= min(best, other.distance):
                    continue
                if other.distance == np.inf:
                    graph.reached[reached] = w
                    reached += 1
                other.distance, other.via = reach, via
                if w == spare or (w < spare and _accepts(data, state, wide(w), sign, amount) > 0):
                    best, target, at_stop, at_edge = reach, wide(w), False, False
                else:
                    push(queue, size, reach, work - bundle.count + k + 1, wide(w))
                    size += 1
    for v in graph.reached[:reached]:
        node = nodes[v]
        if node.distance < best:
            price, stop = node.price + sign * (best - node.distance), _stop(state, wide(v), sign)[0]
            price = min(price, stop) if sign > 0 else max(price, stop)
            node.price = 0.0 if abs(price) <= TIE * abs(node.price) else price
            node.fell |= sign < 0
            touch_node(state, v)
        node.distance = np.inf
    if at_stop:
        nodes[target].price = last_price
        nodes[target].fell |= sign < 0
        touch_node(state, target)
    return target, at_edge, work


@inline
def _shift(state: State, graph: Graph, step: Records, amount: float) -> None:
    take, give = state.arcs[step.take], state.arcs[step.give]
    was_full, was_empty = take.flow >= take.limit, takeable(give) <= 0
    # Snap to a bound that only rounding misses; a crumb would be a real move to later searches.
    rounding, row = rounding_of(state.totals[0]), state.rows[take.row]
    take.flow = 0.0 if abs(take.flow - amount) <= dust_of(rounding, amount) else take.flow - amount
    filled = give.limit - give.flow - amount <= dust_of(rounding, abs(give.flow))
    give.flow = give.limit if filled else min(give.flow + amount, give.limit)
    touch_row(state, take.row)
    row.traded = 1
    renew_costs(state, row)
    # Any of the row's moves may have ended, and with it a price's support.
    for k in range(row.begin, row.near_end if row.hub < 0 else row.begin):
        touch_node(state, state.arcs[k].node)
    touch_node(state, take.node)
    touch_node(state, give.node)
    if was_full:
        announce(state, graph, step.take, False)
    if was_empty:
        announce(state, graph, step.give, True)


@inline
def _trace(state: State, graph: Graph, ends: tuple[int, int], sign: int) -> int:
    """Write the moves of the last search's path into `graph.path`. Returns how many they are.

    Two moves through one arc are joined. A crumb on that arc would else be all that they carry.
    """
    source, v = ends
    steps = 0
    while v != source:  # `via` leads back to it, through each node at most once
        edge = graph.edges[state.nodes[v].via]
        move, last = graph.moves[edge.top], graph.path[max(steps - 1, 0)]
        may_join = steps > 0 and v < state.totals[0].spare
        if may_join and move.give == last.take:
            last.take = move.take
        elif may_join and move.take == last.give:
            last.give = move.give
        else:
            graph.path[steps].take, graph.path[steps].give = move.take, move.give
            steps += 1
        v = edge.tail if sign > 0 else edge.head
    return steps


@inline
def _augment(state: State, graph: Graph, ends: tuple[int, int], sign: int, amount: float) -> None:
    """Push up to `amount` along the path that the last search found."""
    source, target = ends
    path = graph.path[: _trace(state, graph, ends, sign)]
    for step in path:
        give = state.arcs[step.give]
        amount = min(amount, takeable(state.arcs[step.take]), give.limit - give.flow)
    for step in path:
        _shift(state, graph, step, amount)
    add_load(state, source, -sign * amount)
    if target < state.totals[0].spare:
        add_load(state, target, sign * amount)


@kernel
def follow_paths(data: Data, state: State, graph: Graph) -> int:
    """Remove the imbalance, as far as the bands allow. Call again after PAUSED.

    Each round moves flow along a shortest path, takes a price to its next step, or pins one.
    All add to the work, which bounds a call.
    Returns BALANCED, PAUSED, PINNED, or OVERFLOW if the graph needs more room.
    """
    totals, outcome = state.totals[0], BALANCED
    totals.work += tuning.WORK_PER_PATH
    pause_at = totals.work + tuning.WORK_PER_PAUSE
    for sign in (1, -1):
        for source in state.touched_nodes[: totals.touched_nodes]:
            node = state.nodes[source]
            while source < totals.spare and not node.stuck:
                amount = _excess(data, state, wide(source), sign)
                error = load_error(rounding_of(totals), state.load[source])
                if amount <= max(error, EPSILON * node.churn):  # the tally then counts it afresh
                    break
                if totals.work > pause_at:
                    return PAUSED
                target, at_edge, scanned = _search(data, state, graph, wide(source), sign)
                totals.work += scanned + tuning.WORK_PER_PATH
                if at_edge:
                    node.stuck = state.nodes[target].pinned = 1
                elif target != source:
                    if target < totals.spare:
                        amount = min(amount, _accepts(data, state, target, sign, amount))
                    if amount > 0:
                        _augment(state, graph, (wide(source), target), sign, amount)
                    if totals.overflow:
                        return OVERFLOW
            if node.stuck:
                outcome = PINNED
    return outcome
