"""Ejection chains: passing an overload on, or drawing flow in, along a chain of providers.

Two neighbours in a chain exchange one connection or swap two. Each provider but the last is left
within its capacity, and pays its price for what it leaves unused.
"""

import numpy as np

from ppmstream.kernels import Records, helper, inline
from ppmstream.solver.compute import drop_first, push, wide
from ppmstream.solver.problem import links_of, provider_of, reach_size, reached
from ppmstream.solver.result import weight_of
from ppmstream.solver.whole import tuning
from ppmstream.solver.whole.candidates import renew_offers
from ppmstream.solver.whole.state import (
    NONE,
    Assignment,
    Instance,
    headroom,
    loss_of,
    price_of,
    room_of,
    value_of,
)
from ppmstream.solver.whole.trials import move

_SECOND = tuning.OFFERS + 1  # where the options that draw flow in begin


@inline
def _gather(instance: Instance, state: Assignment, v: int, label: Records) -> tuple[int, int]:
    """List the offers that still hold, each way, after one that does nothing. Returns the ends."""
    totals, options, outs, ins = state.totals[0], state.options, 1, _SECOND + 1
    for offer in state.offers[v]:
        j = offer.connection
        connection = state.connections[j]
        is_out = connection.provider == v
        holds = connection.version == offer.version
        if not (holds and (is_out or connection.provider == offer.other)):
            continue
        if j == totals.locked or j == label.pulled:
            continue
        if offer.other == NONE:
            if is_out and weight_of(instance.weights, j) > totals.most_weight:
                continue
        elif state.providers[offer.other].path == totals.searches:
            continue
        option, sign = options[outs if is_out else ins], 1.0 if is_out else -1.0
        option.connection, option.other, option.demand = j, offer.other, offer.demand
        spread = price_of(instance, offer.other) - instance.prices[v]
        option.reduced = sign * (offer.change + offer.demand * spread)
        option.moved = sign * offer.moved
        outs, ins = (outs + 1, ins) if is_out else (outs, ins + 1)
    return outs, ins


@inline
def _slot_for(state: Assignment, k: int, search: int, key: float, excess: float) -> int:
    """Where a new label of a provider goes; -1 if it has enough that are as good."""
    first, provider = k * tuning.LABELS, state.providers[k]
    if provider.search != search:
        provider.search = search
        for label in state.labels[first : first + tuning.LABELS]:
            label.key, label.excess, label.is_closed = np.inf, 0.0, 0
    slot, worst = -1, key
    for at in range(first, first + tuning.LABELS):
        label = state.labels[at]
        if label.key <= key and (0 < label.excess <= excess or label.excess == excess):
            return -1
        if label.key > worst and not label.is_closed:
            slot, worst = at, label.key
    return slot


@inline
def _write(
    label: Records, node: int, parent: int, out: Records, back: Records, moved: float
) -> None:
    label.node, label.parent, label.moved, label.is_closed = node, parent, moved, 0
    label.pushed, label.pulled = out.connection, back.connection


@inline
def _expand(instance: Instance, state: Assignment, at: int, search: int, size: int) -> int:
    """Try each exchange that settles a label's provider. Returns the queue's new size."""
    totals, label, best = state.totals[0], state.labels[at], state.labels[-1]
    v, excess = wide(label.node), label.excess
    outs, ins = _gather(instance, state, v, label)
    spare_moves = totals.most_moved - totals.moved - totals.trial_moved
    totals.work += tuning.OFFERS + outs * (ins - _SECOND) // 8
    for out in state.options[:outs]:
        for back in state.options[_SECOND:ins]:
            k = wide(out.other if out.connection >= 0 else back.other)
            passed = out.demand - back.demand
            is_one_pair = back.connection < 0 or back.other == k
            if not is_one_pair or passed < excess or passed * excess <= 0:
                continue
            cost = label.key + out.reduced + back.reduced
            cost += loss_of(instance, state, v, label.level, excess - passed)
            moved, left, level, end = label.moved + out.moved + back.moved, 0.0, 0.0, cost
            if k != NONE:
                other = state.providers[k]
                room = max(headroom(instance, other, passed < 0), 0.0)
                left, level = passed - room, other.load + room
                fits = passed <= max(room_of(instance, other), 0.0)
                end = cost + loss_of(instance, state, k, other.load, passed) if fits else np.inf
                cost += loss_of(instance, state, k, other.load, room)
            if cost >= best.key or moved > spare_moves:
                continue
            if end < best.key:
                best.key = end
                _write(best, k, at, out, back, moved)
            if cost < end and left * passed > 0 and size < state.queue.size:
                slot = _slot_for(state, k, search, cost, left)
                if slot >= 0:
                    new = state.labels[slot]
                    new.key, new.excess, new.level = cost, left, level
                    _write(new, k, at, out, back, moved)
                    push(state.queue, size, cost, 0, slot)
                    size += 1
    return size


@helper
def find_chain(
    instance: Instance, state: Assignment, source: int, excess: float, most: int
) -> float:
    """The least change in loss of a chain that rids `source` of an excess, or fills its room.

    The last label gets the chain's end. At most `most` labels are expanded.
    """
    totals, labels, best = state.totals[0], state.labels, state.labels[-1]
    if totals.searches > 2**30:
        totals.searches = 0
        for provider in state.providers:
            provider.search = provider.path = 0
    search = totals.searches = totals.searches + 1
    best.key, best.parent = np.inf if excess > 0 else 0.0, -1
    at = _slot_for(state, source, search, 0.0, excess)
    first = labels[at]
    load = state.providers[source].load
    first.key, first.level = (
        loss_of(instance, state, source, load, max(-excess, 0.0)),
        load - excess,
    )
    first.node, first.parent, first.pushed, first.pulled = source, -1, -1, -1
    first.excess, first.moved = excess, 0.0
    push(state.queue, 0, first.key, 0, at)
    size, expanded = 1, 0
    while size and expanded < most and state.queue[0].distance < best.key:
        key, at = state.queue[0].distance, wide(state.queue[0].node)
        drop_first(state.queue, size)
        size -= 1
        if labels[at].is_closed or labels[at].key != key:
            continue
        labels[at].is_closed = 1
        expanded += 1
        step = at
        totals.searches += 1
        while step >= 0:
            state.providers[labels[step].node].path = totals.searches
            step = wide(labels[step].parent)
        if not state.providers[labels[at].node].has_offers:
            renew_offers(instance, state, wide(labels[at].node))
        size = _expand(instance, state, at, search, size)
        most = min(most, expanded + tuning.BREADTH) if best.key < np.inf else most
    return float(best.key) if best.parent >= 0 else np.inf


@inline
def _carry_out(instance: Instance, state: Assignment) -> None:
    label = state.labels[-1]
    while label.parent >= 0:
        before = state.labels[label.parent]
        if label.pushed >= 0:
            move(instance, state, wide(label.pushed), wide(label.node))
        if label.pulled >= 0:
            move(instance, state, wide(label.pulled), wide(before.node))
        label = before


@helper
def evict(instance: Instance, state: Assignment, v: int, excess: float) -> bool:
    """With no chain: move one connection to wherever there is room, or else leave it out."""
    data, totals = instance.data, state.totals[0]
    least, chosen, home = np.inf, -1, wide(NONE)
    for k in range(reach_size(data, instance.reach, v)):
        j = reached(data, instance.reach, v, k)
        demand = state.connections[j].demand
        if state.connections[j].provider != v or j == totals.locked:
            continue
        here = value_of(instance, state, j, v)[0] + min(demand, excess) * instance.prices[v]
        first, count, stride = links_of(data, j)
        for rank in range(count + (weight_of(instance.weights, j) <= totals.most_weight)):
            i = wide(provider_of(data, first + rank * stride, rank)) if rank < count else wide(NONE)
            if i == NONE or room_of(instance, state.providers[i]) >= demand:
                each = (value_of(instance, state, j, i)[0] - here) / min(demand, excess)
                if each < least:
                    least, chosen, home = each, j, i
    totals.work += reach_size(data, instance.reach, v)
    if chosen >= 0:
        move(instance, state, chosen, home)
    return chosen >= 0


@helper
def rebalance(instance: Instance, state: Assignment, v: int, most: int, may_evict: bool) -> bool:
    """Clear a provider's overload, or else bring its load to its price while that pays.

    Returns whether it ends within its capacity. Each round lowers the overload, or is one of a few.
    """
    totals, provider, chains = state.totals[0], state.providers[v], 0
    is_over = room_of(instance, provider) < 0
    while (may_evict and is_over) or chains < tuning.MOST_CHAINS:
        excess, at_stake = -room_of(instance, provider), np.inf
        chains += 1
        if excess <= 0:
            excess = -headroom(instance, provider, False)
            excess = excess if excess > 0 else min(-headroom(instance, provider, True), 0.0)
            at_stake = -loss_of(instance, state, v, provider.load, -excess)
            if is_over or at_stake <= tuning.NOISE * totals.size:
                return True
        chunk = tuning.CHUNK * totals.usual
        in_parts = np.inf
        if excess > chunk:
            in_parts = find_chain(instance, state, v, chunk, most) * (excess / chunk)
        cost = find_chain(instance, state, v, excess, most)
        if in_parts < cost:
            cost = find_chain(instance, state, v, chunk, most)
        # A chain that fills counts what is at stake, and one that sheds does not.
        if at_stake < np.inf and cost >= at_stake * ((excess > 0) - tuning.NOISE):
            return True
        if cost < np.inf:
            _carry_out(instance, state)
        elif not (may_evict and evict(instance, state, v, excess)):
            return False
    return room_of(instance, provider) >= 0
