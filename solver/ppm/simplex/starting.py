"""A first tree from any flow within capacity."""

from typing import NamedTuple

import numpy as np

from ppmstream.kernels import inline, kernel
from ppmstream.solver.compute import Floats, FloatTable, Int32s, Int64s, wide
from ppmstream.solver.ppm.simplex.tree import Network, add_arc, attach
from ppmstream.solver.ppm.sweep.shortlist import split_limit
from ppmstream.solver.problem import (
    Data,
    Rounding,
    Steps,
    dust_of,
    link_between,
    lowest_price,
    price_of_step,
)
from ppmstream.solver.result import Flow, entry, has_fallen, span, spread, weight_of


class Terms(NamedTuple):
    """What the arcs' costs are made of, beside the links' own."""

    shortage_price: float
    surplus_price: float  # zero, or for exact demands more than any surplus could gain
    switching_cost: float
    baseline: Flow  # that the switching cost counts from
    shift: Floats  # by connection: on all its links; `list_used` fills it in
    weights: Floats  # as in the task
    steps: Steps


@inline
def _list_link(
    data: Data, net: Network, terms: Terms, link: int, i: int, j: int, flow: float, previous: float
) -> None:
    if link < 0 or net.is_listed[link] or data.cost[link] == np.inf:
        return
    net.is_listed[link] = True
    head, cost = data.capacity.size + j, data.cost[link]
    kept, rest = split_limit(data.limit[link], previous)
    add_arc(net, i, head, cost + (terms.shift[j] - terms.switching_cost), kept, min(flow, kept))
    add_arc(net, i, head, cost + terms.shift[j], rest, min(max(flow - kept, 0.0), rest))


@inline
def _room(rounding: Rounding, end: float, load: float) -> float:
    return end - load if end - load > min(rounding.share * load / 4, rounding.grain) else 0.0


@inline
def _list_steps(
    data: Data, rounding: Rounding, net: Network, terms: Terms, i: int, load: float
) -> None:
    """A provider with a staircase has no supply of its own. It buys its load from the root."""
    steps, k = terms.steps[i], 0
    while steps[k].begin < data.capacity[i]:
        begin, end = steps[k].begin, min(steps[k + 1].begin, data.capacity[i])
        flow = _room(rounding, load, begin) if _room(rounding, end, load) else end - begin
        price = price_of_step(steps[k], terms.shortage_price)
        add_arc(net, net.nodes.size - 1, i, price, end - begin, flow)
        k += 1


@kernel
def list_used(
    data: Data,
    rounding: Rounding,
    net: Network,
    terms: Terms,
    start: Flow,
    load: Floats,
    amounts: FloatTable,
    ranks: Int32s,
) -> None:
    """List the root's arcs, and the links that the start or the baseline uses.

    Provider `i` has arc `i` to the root, and connection `j` arc `m + j`. `amounts` is (2, m) zeros.
    """
    m, n = data.capacity.size, data.demand.size
    for v in range(m + n):
        if v >= m:
            add_arc(net, v, m + n, terms.surplus_price, np.inf, 0.0)
        elif terms.steps.size:
            add_arc(net, v, m + n, -lowest_price(terms.steps, v, terms.shortage_price), np.inf, 0.0)
        else:
            add_arc(net, v, m + n, 0.0, np.inf, _room(rounding, data.capacity[v], load[v]))
    for i in range(m if terms.steps.size else 0):
        _list_steps(data, rounding, net, terms, i, load[i])
    for j in range(n):
        spread(start, j, amounts[0])
        if terms.switching_cost:
            spread(terms.baseline, j, amounts[1])
            if has_fallen(terms.baseline, j, data.demand[j]):
                terms.shift[j] = terms.switching_cost
        need = data.demand[j]
        for source in range(2 if terms.switching_cost else 1):
            flow = terms.baseline if source else start
            slot, begin, end = span(flow, j)
            for place in range(begin, end):
                i, amount = entry(flow, slot, place)
                if i >= 0 and amount > 0:
                    link = link_between(data, i, j, ranks)
                    _list_link(data, net, terms, link, i, j, amounts[0, i], amounts[1, i])
                    need -= amounts[0, i]
                    amounts[0, i] = amounts[1, i] = 0.0
        need = need if abs(need) > dust_of(rounding, data.demand[j]) else 0.0
        charge = terms.shortage_price * weight_of(terms.weights, j)
        add_arc(net, m + n, m + j, charge, np.inf, max(need, 0.0))
        net.amounts[m + j].flow = max(-need, 0.0)
        net.arcs[m + j].sign = need >= 0


@kernel
def list_pairs(
    data: Data, net: Network, terms: Terms, tails: Int64s, heads: Int64s, ranks: Int32s
) -> None:
    """List some more links, as empty. A head of -1 stands for none."""
    for k in range(tails.size):
        if heads[k] >= 0 and tails[k] >= 0:
            link = link_between(data, tails[k], heads[k], ranks)
            _list_link(data, net, terms, link, tails[k], heads[k], 0.0, 0.0)


@inline
def _hang(net: Network, v: int, parent: int, index: int) -> bool:
    """Attach a node by an arc, if it is not yet in the tree and can send flow up that arc."""
    amount = net.amounts[index]
    room = amount.limit - amount.flow if amount.flow < np.inf else np.inf
    up, down = (room, amount.flow) if net.arcs[index].tail == v else (amount.flow, room)
    if net.places[v].parent >= 0 or up <= 0:
        return False
    attach(net, v, parent, index, up, down)
    return True


@kernel
def grow_tree(net: Network, first: Int32s, following: Int32s, order: Int32s) -> None:
    """Grow the tree from the root, over the arcs listed so far.

    Arcs between their bounds come first, since they must be in it. Then come the others, which keep
    the prices near those that made them worth listing, and last the arcs to the root. `first` and
    `order`, by node, and `following`, by end of an arc, are scratch. Each round takes
    a node in, or is done with one.
    """
    totals, root = net.totals[0], net.nodes.size - 1
    for v in range(root + 1):
        node = net.nodes[v]
        node.arc, node.children, node.first, node.depth, node.height = -1, 0, -1, 0, 0.0
        first[v] = net.places[v].parent = -1
    net.places[root].parent = root
    net.places[root].offset = 0.0
    net.potential[root] = 0.0
    for index in range(totals.arcs):
        arc = net.arcs[index]
        if arc.sign == 0 or root not in (arc.tail, arc.head):
            following[2 * index] = first[arc.tail]
            first[arc.tail] = 2 * index
            following[2 * index + 1] = first[arc.head]
            first[arc.head] = 2 * index + 1
    order[0] = root
    size = 1
    flooded = 0
    extended = 0
    rooted = 0
    while size <= root:
        if extended == size:
            order[size] = rooted
            size += _hang(net, rooted, root, rooted)
            rooted += 1
            continue
        is_flooding = flooded < size
        parent = wide(order[flooded if is_flooding else extended])
        end, grown = first[parent], False
        while end >= 0 and not (grown and not is_flooding):
            arc = net.arcs[end >> 1]
            v = wide(arc.tail if end & 1 else arc.head)
            if (arc.sign == 0) == is_flooding and _hang(net, v, parent, wide(end >> 1)):
                order[size] = v
                size += 1
                grown = True
            end = following[end]
        if is_flooding:
            flooded += 1
        else:
            first[parent] = end
            extended += end < 0
    totals.loose = totals.arcs
