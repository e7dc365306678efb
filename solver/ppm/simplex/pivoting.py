"""Pivots, until no listed arc can lower the cost."""

import numpy as np

from ppmstream.kernels import inline, kernel
from ppmstream.solver.compute import TIE, wide
from ppmstream.solver.ppm import tuning
from ppmstream.solver.ppm.simplex.tree import (
    Network,
    attach,
    depth_of,
    detach,
    height_of,
    potential_of,
    refresh_below,
    write_back,
)


@inline
def _reduced_cost(net: Network, index: int) -> float:
    arc = net.arcs[np.uint64(index)]
    return float(arc.cost + (potential_of(net, arc.tail) - potential_of(net, arc.head)))


@inline
def _noise(net: Network, index: int) -> float:
    """In an arc's reduced cost."""
    arc = net.arcs[np.uint64(index)]
    return TIE / 4 * (height_of(net, arc.tail) + height_of(net, arc.head))


@inline
def _choose(net: Network, block: int) -> int:
    """The best arc of the first block that has one; -1 if none does."""
    totals, best, least = net.totals[0], -1, 0.0
    at, left = wide(totals.cursor), wide(totals.arcs)
    while left > 0 and best < 0:
        at = at if at < totals.arcs else 0
        end = min(at + block, totals.arcs)
        for index in range(at, end):
            arc = net.arcs[np.uint64(index)]
            gain = arc.sign * _reduced_cost(net, index)
            if gain < least and -gain > _noise(net, index):
                best, least = index, gain
        left -= end - at
        totals.work += end - at
        at = end
    totals.cursor = at
    return best


@inline
def _rehang(
    net: Network, top: int, leaving: int, parent: int, arc: int, up: float, down: float
) -> None:
    """Hang `top` on a new arc. The path from it to `leaving` turns round, less its last arc."""
    write_back(net, leaving)
    old = net.nodes[leaving].arc
    net.arcs[old].sign = 1.0 if net.amounts[old].flow <= 0 else -1.0
    v = top
    while True:  # up the tree, on which `leaving` lies above `top`
        node, old_parent = net.nodes[v], wide(net.places[v].parent)
        old_arc, old_up, old_down = wide(node.arc), node.up, node.down
        detach(net, v)
        attach(net, v, parent, arc, up, down)
        if v == leaving:
            break
        v, parent, arc, up, down = old_parent, v, old_arc, old_down, old_up
    net.totals[0].work += refresh_below(net, top)


@inline
def _pivot(net: Network, index: int, is_filling: bool) -> None:
    """Send flow round the cycle of an arc, from `source` over the arc to `sink`."""
    arc, amount = net.arcs[index], net.amounts[index]
    source, sink = (arc.tail, arc.head) if is_filling else (arc.head, arc.tail)
    room = amount.limit - amount.flow
    ahead, behind = (room, amount.flow) if is_filling else (amount.flow, room)
    # Of the arcs that block, the last from the cycle's apex leaves. That keeps the tree strong.
    a, b, a_depth, b_depth = source, sink, depth_of(net, source), depth_of(net, sink)
    a_least, a_node, b_least, b_node = ahead, -1, np.inf, -1
    while a != b:
        if a_depth >= b_depth:
            down = net.nodes[np.uint32(a)].down
            a_node, a_least = a if down < a_least else a_node, min(down, a_least)
            a = wide(net.places[np.uint32(a)].parent)
            a_depth -= 1
        else:
            up = net.nodes[np.uint32(b)].up
            b_node, b_least = b if up <= b_least else b_node, min(up, b_least)
            b = wide(net.places[np.uint32(b)].parent)
            b_depth -= 1
    step, apex = min(a_least, b_least), a
    for start, sign in ((source, step), (sink, -step)):
        v = start if step > 0 else apex
        while v != apex:
            node = net.nodes[np.uint32(v)]
            node.up += sign
            node.down -= sign
            v = wide(net.places[np.uint32(v)].parent)
    if b_node >= 0 and b_least <= a_least:
        _rehang(net, sink, b_node, source, index, behind + step, ahead - step)
    elif a_node >= 0:
        _rehang(net, source, a_node, sink, index, ahead - step, behind + step)
    else:
        amount.flow, arc.sign = (amount.limit, -1.0) if is_filling else (0.0, 1.0)


@inline
def _next_loose(net: Network) -> int:
    """An arc that the start left between its bounds but outside the tree; -1 after the last."""
    totals = net.totals[0]
    while totals.loose > 0:
        totals.loose -= 1
        arc = net.arcs[totals.loose]
        is_in_tree = totals.loose in (net.nodes[arc.tail].arc, net.nodes[arc.head].arc)
        if arc.sign == 0 and not is_in_tree:
            return wide(totals.loose)
    return -1


@kernel
def pivot_on(net: Network, work: float) -> bool:
    """Pivot on listed arcs that lower the cost. Returns True at none, False after `work`."""
    totals = net.totals[0]
    pause_at = totals.work + work
    block = int(np.sqrt(totals.arcs)) + 1
    while totals.work < pause_at:
        index = _next_loose(net)
        if index >= 0:
            # At no gain either way, emptying is safe: the flow is finite, and the room may not be.
            is_filling = _reduced_cost(net, index) < -_noise(net, index)
        else:
            index = _choose(net, block)
            if index < 0:
                return True
            is_filling = net.arcs[index].sign > 0
        _pivot(net, index, is_filling)
        totals.work += tuning.WORK_PER_PATH
    return False
