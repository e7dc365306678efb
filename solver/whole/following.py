"""Bringing the assignment up to date with the data, and with the relaxation."""

import numpy as np

from ppmstream.kernels import inline, kernel
from ppmstream.solver.compute import Int64s, wide
from ppmstream.solver.live import ANY
from ppmstream.solver.problem import place_of
from ppmstream.solver.result import Flow, close_record, entry, put, span
from ppmstream.solver.whole.candidates import announce
from ppmstream.solver.whole.state import (
    NONE,
    Assignment,
    Instance,
    activate,
    activate_providers_of,
    note_change,
    price_of,
    room_of,
    value_of,
)
from ppmstream.solver.whole.trials import move, open_trial

_ENDLESS = 1e200  # stands for a capacity without limit, so that a price of zero cancels it
_SPLIT = 1e-6  # of a demand: less than this elsewhere is rounding
_TOLERATED = 2.0  # a connection keeps a place until it loses this many times what it first did


@inline
def _largest(flow: Flow, j: int, own: int) -> tuple[int, float, bool, bool]:
    """Where most of a connection goes and how much; whether any goes to `own`, or is served."""
    slot, begin, end = span(flow, j)
    most, chosen, has_own, is_served = 0.0, wide(NONE), False, False
    for place in range(begin, end):
        i, amount = entry(flow, slot, place)
        if amount > most and i >= NONE:
            most, chosen = amount, i
        has_own |= amount > 0 and i == own
        is_served |= amount > 0 and i >= 0
    return chosen, most, has_own, is_served


@inline
def _seat(instance: Instance, state: Assignment, j: int, i: int) -> None:
    """Put a connection on a provider with its present demand, if it can go there."""
    connection, demand = state.connections[j], instance.data.demand[j]
    i = i if demand > 0 and value_of(instance, state, j, i)[0] < np.inf else wide(NONE)
    if i != connection.provider or demand != connection.demand:
        activate(state, wide(connection.provider))
        activate(state, i)
        if connection.provider != NONE:
            state.providers[connection.provider].load -= connection.demand
        if i != NONE:
            state.providers[i].load += demand
        connection.provider, connection.demand, connection.loss = i, demand, 0.0
        note_change(state, j)


@kernel
def refresh(
    instance: Instance, state: Assignment, start: Flow, heads: Int64s, is_all: bool
) -> bool:
    """Take in the new data of `heads`, or of all, and any places in `start`.

    Returns whether they fit.
    """
    data, totals = instance.data, state.totals[0]
    for i in state.active[: totals.active]:
        state.providers[i].is_active = 0
    totals.active, totals.settled, totals.moved, totals.work = 0, 0, 0.0, 0.0
    if is_all:
        count, total = 0, 0.0
        for j in range(data.demand.size):
            _seat(instance, state, j, _largest(start, j, wide(NONE))[0])
            count += data.demand[j] > 0
            total += data.demand[j]
        for provider in state.providers[: data.capacity.size]:
            provider.has_offers, provider.load = 0, 0.0
        for j in range(data.demand.size):
            connection = state.connections[j]
            if connection.provider != NONE:
                state.providers[connection.provider].load += connection.demand
            if totals.most_moved < np.inf:
                totals.moved += value_of(instance, state, j, wide(connection.provider))[1]
        totals.usual = total / count if count else np.inf
    for j in heads:
        if j != ANY:
            own = wide(state.connections[j].provider)
            _seat(instance, state, j, _largest(start, j, own)[0] if start.slots else own)
            if totals.most_moved < np.inf:
                totals.moved += value_of(instance, state, j, wide(state.connections[j].provider))[1]
            note_change(state, j)
            announce(instance, state, j)
            if instance.weights.size:  # its priority may let it push another out, or be pushed
                activate_providers_of(instance, state, j)
    fits = True
    for i in range(data.capacity.size):
        provider, capacity = state.providers[i], min(data.capacity[i], _ENDLESS)
        if capacity != provider.capacity or abs(instance.prices[i]) > _TOLERATED * abs(
            provider.price
        ):
            activate(state, i)
        provider.capacity, provider.price = capacity, instance.prices[i]
        place = place_of(instance.steps, i, provider.price, totals.shortage_price, capacity)
        provider.least, provider.most = place[1], place[2]
        if room_of(instance, provider) < 0:
            activate(state, i)
            fits = False
    return fits


@kernel
def activate_some(state: Assignment, first: int, count: int, providers: int) -> None:
    """So many providers in a row, going round."""
    for k in range(first, first + count):
        activate(state, k % providers)


@kernel
def follow(
    instance: Instance, state: Assignment, split: Flow, heads: Int64s, is_all: bool, is_exact: bool
) -> bool:
    """Open a trial in which connections go where the `split` relaxation puts most of them.

    Unless that `is_exact`, those stay that it leaves a share, or that lose about what they did
    and find no room. Returns whether it splits any.
    """
    open_trial(state)
    state.totals[0].followed = 0
    is_split = False
    for k in range(instance.data.demand.size if is_all else heads.size):
        j = k if is_all else heads[k]
        if j == ANY:
            continue
        connection = state.connections[j]
        own = wide(connection.provider)
        chosen, most, has_own, connection.is_wanted = _largest(split, j, own)
        is_split |= most < connection.demand * (1 - _SPLIT)
        if own == NONE and connection.is_wanted:
            note_change(state, j)
        if chosen == own or (has_own and not is_exact):
            continue
        fits = chosen != NONE and room_of(instance, state.providers[chosen]) >= connection.demand
        if connection.loss > 0 and own != NONE and not (is_exact or fits):
            loss = value_of(instance, state, j, own)[0] - value_of(instance, state, j, chosen)[0]
            loss += connection.demand * (price_of(instance, own) - price_of(instance, chosen))
            if loss <= _TOLERATED * connection.loss:
                continue
        activate(state, own)
        activate(state, chosen)
        move(instance, state, j, chosen)
        connection.loss = 0.0
        state.totals[0].followed += 1
    return is_split


@kernel
def write_records(state: Assignment, flow: Flow, is_all: bool) -> int:
    """Append a record of each changed connection that differs, or of all. Returns the log's end."""
    totals, at = state.totals[0], flow.length
    for k in range(flow.slots if is_all else totals.changed):
        j = k if is_all else wide(state.changed[k])
        connection = state.connections[j]
        is_resized = connection.written_demand != connection.demand
        if is_all or is_resized or connection.written != connection.provider:
            end = put(flow.log, at + 1, wide(connection.provider), connection.demand)
            close_record(flow, at, end, j, connection.demand)
            connection.written, connection.written_demand = connection.provider, connection.demand
            at = end
        connection.is_changed = 0
    totals.changed = 0
    return at
