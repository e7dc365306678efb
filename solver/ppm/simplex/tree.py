"""The basis: a spanning tree over the providers, the connections and a root.

Arcs run from providers to connections. Spare capacity and surplus flow to the root, and unmet
demand comes from it, as does the load in each step of a staircase.
A provider's potential is its price, and a connection's the priced cost of its
last unit.

Only nodes with children are kept up to date. A leaf's potential is its parent's plus an offset, so
a pivot never visits one. No two neighbours are on the same side, so at most `2 * min(m, n) + 1`
nodes have children, and the larger side costs nothing.

The tree is strongly feasible: every node can send a little more to the root along it. That rules
out cycling, and makes the final prices the lowest of all optimal ones.
"""

from typing import Annotated, NamedTuple

import numpy as np

from ppmstream.kernels import Records, inline, kernel, record
from ppmstream.solver.compute import Flags, Floats, wide

# What can flow `up` to the parent and `down` from it. `first`, `next` and `previous` chain the
# children that have children. `height` is the largest potential on the way from the root.
NODE = record("up down height", "arc depth children first next previous")
PLACE = record("offset", "parent")
# `sign` is 1 for an empty arc, -1 for a full one and 0 for any other.
ARC = record("cost sign", "tail head")
AMOUNT = record("limit flow", "")  # a tree arc's flow is in its node instead
TOTALS = record("work", "arcs cursor loose")


class Network(NamedTuple):
    """Providers come first among the nodes, then connections, then the root."""

    totals: Annotated[Records, TOTALS]
    nodes: Annotated[Records, NODE]
    places: Annotated[Records, PLACE]
    potential: Floats  # of the nodes that have children
    arcs: Annotated[Records, ARC]  # those that pivots choose from
    amounts: Annotated[Records, AMOUNT]
    is_listed: Flags  # by link: whether it is among the arcs


@inline
def potential_of(net: Network, v: int) -> float:
    place = net.places[np.uint32(v)]
    return float(net.potential[np.uint32(place.parent)] + place.offset)


@inline
def height_of(net: Network, v: int) -> float:
    """The size of the terms in a node's potential, and so of its rounding."""
    parent = net.nodes[np.uint32(net.places[np.uint32(v)].parent)]
    return max(parent.height, abs(potential_of(net, v)))


@inline
def depth_of(net: Network, v: int) -> int:
    parent = net.places[np.uint32(v)].parent
    return wide(net.nodes[np.uint32(parent)].depth) + (parent != v)


@inline
def add_arc(net: Network, tail: int, head: int, cost: float, limit: float, flow: float) -> None:
    totals = net.totals[0]
    arc, amount = net.arcs[totals.arcs], net.amounts[totals.arcs]
    arc.tail = tail
    arc.head = head
    arc.cost = cost
    amount.limit = limit
    amount.flow = flow
    arc.sign = 1.0 if flow <= 0 else -1.0 if limit <= flow < np.inf else 0.0
    totals.arcs += limit > 0


@inline
def _refresh(net: Network, v: int) -> None:
    node, place = net.nodes[np.uint32(v)], net.places[np.uint32(v)]
    parent = net.nodes[np.uint32(place.parent)]
    net.potential[np.uint32(v)] = potential = net.potential[np.uint32(place.parent)] + place.offset
    node.depth, node.height = parent.depth + 1, max(parent.height, abs(potential))


@inline
def _chain(net: Network, v: int) -> None:
    node, parent = net.nodes[v], net.nodes[net.places[v].parent]
    node.next, node.previous = parent.first, -1
    if parent.first >= 0:
        net.nodes[parent.first].previous = v
    parent.first = v


@inline
def _unchain(net: Network, v: int) -> None:
    node = net.nodes[v]
    if node.next >= 0:
        net.nodes[node.next].previous = node.previous
    if node.previous >= 0:
        net.nodes[node.previous].next = node.next
    else:
        net.nodes[net.places[v].parent].first = node.next


@inline
def attach(net: Network, v: int, parent: int, arc: int, up: float, down: float) -> None:
    node, place, cost = net.nodes[v], net.places[v], net.arcs[arc].cost
    node.arc = arc
    node.up = up
    node.down = down
    net.arcs[arc].sign = 0.0
    place.parent, place.offset = parent, -cost if net.arcs[arc].tail == v else cost
    if not net.nodes[parent].children and parent != net.nodes.size - 1:
        _chain(net, parent)
        _refresh(net, parent)
    net.nodes[parent].children += 1
    if node.children:
        _chain(net, v)


@inline
def detach(net: Network, v: int) -> None:
    parent = wide(net.places[v].parent)
    if net.nodes[v].children:
        _unchain(net, v)
    net.nodes[parent].children -= 1
    if not net.nodes[parent].children and parent != net.nodes.size - 1:
        _unchain(net, parent)


@inline
def refresh_below(net: Network, top: int) -> int:
    """Bring a subtree up to date, each node once. Returns how many that took."""
    v, count = wide(top), 0
    while net.nodes[np.uint32(v)].children:
        _refresh(net, v)
        count += 1
        if net.nodes[np.uint32(v)].first >= 0:
            v = wide(net.nodes[np.uint32(v)].first)
            continue
        while v != top and net.nodes[np.uint32(v)].next < 0:
            v = wide(net.places[np.uint32(v)].parent)
        if v == top:
            break
        v = wide(net.nodes[np.uint32(v)].next)
    return count


@inline
def write_back(net: Network, v: int) -> None:
    """Put the flow of a node's tree arc into `amounts`."""
    node = net.nodes[v]
    amount = net.amounts[node.arc]
    room, flow = (node.up, node.down) if net.arcs[node.arc].tail == v else (node.down, node.up)
    amount.flow = amount.limit if room <= 0 else min(flow, amount.limit)


@kernel
def write_flows(net: Network) -> None:
    """The same for each arc of the tree."""
    for v in range(net.nodes.size - 1):
        write_back(net, v)
