"""Leaving no connection out that plainly fits: in free room, or in place of lower priorities."""

import numpy as np

from ppmstream.kernels import inline, kernel
from ppmstream.solver.compute import drop_first, push, wide
from ppmstream.solver.problem import reach_size, reached
from ppmstream.solver.result import weight_of
from ppmstream.solver.whole.chains import evict
from ppmstream.solver.whole.state import (
    NONE,
    Assignment,
    Instance,
    activate_providers_of,
    room_of,
    value_of,
)
from ppmstream.solver.whole.trials import close_trial, is_better, move, open_trial


@inline
def _list_fitting(instance: Instance, state: Assignment, v: int) -> int:
    """Queue those that fit, the highest priority and the cheapest first. Returns their count."""
    data, below, top = instance.data, state.below, 1
    for k in range(reach_size(data, instance.reach, v) if instance.weights.size else 0):
        j = reached(data, instance.reach, v, k)
        weight = int(instance.weights[j])
        if state.connections[j].provider == v:
            below[weight + 1] += state.connections[j].demand
        top = max(top, weight + 1)
    for weight in range(top):
        below[weight + 1] += below[weight]
    size, room = 0, room_of(instance, state.providers[v])
    for k in range(reach_size(data, instance.reach, v)):
        j = reached(data, instance.reach, v, k)
        connection, weight = state.connections[j], int(weight_of(instance.weights, j))
        if connection.provider == NONE and 0 < connection.demand <= room + below[weight]:
            change = value_of(instance, state, j, v)[0]
            change -= value_of(instance, state, j, wide(NONE))[0]
            if change < np.inf and size < state.queue.size:
                push(state.queue, size, change / connection.demand, size, j)
                size += 1
    below[: top + 1] = 0.0
    return size


@inline
def _admit(instance: Instance, state: Assignment, j: int, v: int) -> bool:
    totals, provider = state.totals[0], state.providers[v]
    totals.locked, totals.most_weight = j, weight_of(instance.weights, j) - 1
    fits = room_of(instance, provider) >= state.connections[j].demand
    if fits or totals.most_weight > 0:
        open_trial(state)
        move(instance, state, j, v)
        room = room_of(instance, provider)
        while room < 0 and evict(instance, state, v, -room):  # each round takes one off
            room = room_of(instance, provider)
        fits = close_trial(instance, state, room >= 0 and is_better(instance, state))
    totals.locked, totals.most_weight = -1, np.inf
    return fits


@inline
def _fill_provider(instance: Instance, state: Assignment, v: int) -> bool:
    """Returns whether anyone was admitted."""
    room, has_gained = room_of(instance, state.providers[v]), False
    if instance.weights.size or room >= state.totals[0].least:
        for size in range(_list_fitting(instance, state, v), 0, -1):
            j = wide(state.queue[0].node)
            drop_first(state.queue, size)
            if _admit(instance, state, j, v):
                has_gained = True
            elif has_gained and instance.weights.size:  # the list is out of date
                break
    return has_gained


@kernel
def fill(instance: Instance, state: Assignment) -> None:
    """Place whoever fits at a provider that has changed, or that reaches one who lost its place.

    With priorities, whoever is pushed out may fit elsewhere, so it goes round again. Each round
    serves more of some priority and no less of any higher one.
    """
    totals, has_pushed = state.totals[0], True
    while has_pushed and totals.unplaced:
        for j in state.changed[: totals.changed]:
            if state.connections[j].is_unplaced and state.connections[j].written != NONE:
                activate_providers_of(instance, state, wide(j))
        at, has_pushed = 0, False
        while at < totals.active and totals.unplaced:
            if _fill_provider(instance, state, wide(state.active[at])):
                has_pushed = instance.weights.size > 0
            else:
                at += 1
