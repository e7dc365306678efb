"""Bringing the board up to date with the data, and with the relaxation."""

import numpy as np

from ppmstream.solver.compute import (
    Int64s,
    inline,
    kernel,
    wide,
)
from ppmstream.solver.live import ANY
from ppmstream.solver.result import Flow, close_record, entry, put, span
from ppmstream.solver.whole.state import (
    NONE,
    Board,
    Scene,
    activate,
    price_of,
    room_of,
    soil,
    value_of,
)
from ppmstream.solver.whole.stock import announce
from ppmstream.solver.whole.trials import move, open_trial

_ENDLESS = 1e200  # stands for a capacity without limit, so that a price of zero cancels it
_TOLERATED = 2.0  # a connection keeps a place until it loses this many times what it first did


@inline
def _largest(flow: Flow, j: int, own: int) -> tuple[int, bool, bool]:
    """Where most of a connection goes, whether any goes to `own`, and whether any is served."""
    slot, begin, end = span(flow, j)
    most, chosen, has_own, is_served = 0.0, wide(NONE), False, False
    for place in range(begin, end):
        i, amount = entry(flow, slot, place)
        if amount > most and i >= NONE:
            most, chosen = amount, i
        has_own, is_served = (
            has_own | (amount > 0 and i == own),
            is_served | (amount > 0 and i >= 0),
        )
    return chosen, has_own, is_served


@inline
def _seat(scene: Scene, board: Board, j: int, i: int) -> None:
    """Put a connection on a provider with its present demand, if it can go there."""
    member, demand = board.members[j], scene.data.demand[j]
    i = i if demand > 0 and value_of(scene, board, j, i)[0] < np.inf else wide(NONE)
    if i != member.provider or demand != member.demand:
        activate(board, wide(member.provider))
        activate(board, i)
        if member.provider != NONE:
            board.providers[member.provider].load -= member.demand
        if i != NONE:
            board.providers[i].load += demand
        member.provider, member.demand, member.loss = i, demand, 0.0
        soil(board, j)


@kernel
def refresh(scene: Scene, board: Board, start: Flow, heads: Int64s, is_all: bool) -> bool:
    """Take in new data, and with `is_all` the places in `start`. Returns whether they fit."""
    data, totals = scene.data, board.totals[0]
    for i in board.active[: totals.active]:
        board.providers[i].is_active = 0
    totals.active, totals.settled, totals.moved, totals.work = 0, 0, 0.0, 0.0
    if is_all:
        count, total = 0, 0.0
        for j in range(data.demand.size):
            _seat(scene, board, j, _largest(start, j, wide(NONE))[0])
            count, total = count + (data.demand[j] > 0), total + data.demand[j]
        for provider in board.providers[: data.capacity.size]:
            provider.is_stocked, provider.load = 0, 0.0
        for j in range(data.demand.size):
            member = board.members[j]
            if member.provider != NONE:
                board.providers[member.provider].load += member.demand
            if totals.most_moved < np.inf:
                totals.moved += value_of(scene, board, j, wide(member.provider))[1]
        totals.usual = total / count if count else np.inf
    for j in heads:
        if j != ANY:
            _seat(scene, board, j, wide(board.members[j].provider))
            soil(board, j)
            announce(scene, board, j)
    fits = True
    for i in range(data.capacity.size):
        provider, capacity = board.providers[i], min(data.capacity[i], _ENDLESS)
        if capacity != provider.capacity or scene.prices[i] > _TOLERATED * provider.price:
            activate(board, i)
        provider.capacity, provider.price = capacity, scene.prices[i]
        if room_of(scene, provider) < 0:
            activate(board, i)
            fits = False
    return fits


@kernel
def follow(
    scene: Scene, board: Board, relaxed: Flow, heads: Int64s, is_all: bool, is_exact: bool
) -> None:
    """Open a trial in which connections go where the relaxation puts most of them.

    Unless that `is_exact`, those stay that it leaves a share, or that lose about what they did.
    """
    open_trial(board)
    board.totals[0].followed = 0
    for k in range(scene.data.demand.size if is_all else heads.size):
        j = k if is_all else heads[k]
        if j == ANY:
            continue
        member = board.members[j]
        own = wide(member.provider)
        chosen, has_own, member.is_wanted = _largest(relaxed, j, own)
        if own == NONE and member.is_wanted:
            soil(board, j)
        if chosen == own or (has_own and not is_exact):
            continue
        if member.loss > 0 and own != NONE and not is_exact:
            loss = value_of(scene, board, j, own)[0] - value_of(scene, board, j, chosen)[0]
            loss += member.demand * (price_of(scene, own) - price_of(scene, chosen))
            if loss <= _TOLERATED * member.loss:
                continue
        activate(board, own)
        activate(board, chosen)
        move(scene, board, j, chosen)
        member.loss = 0.0
        board.totals[0].followed += 1


@kernel
def write_records(board: Board, flow: Flow, is_all: bool) -> int:
    """Append a record of each dirty connection that differs, or of all. Returns the log's end."""
    totals, at = board.totals[0], flow.length
    for k in range(flow.slots if is_all else totals.dirty):
        j = k if is_all else wide(board.dirty[k])
        member = board.members[j]
        if is_all or member.written != member.provider or member.written_demand != member.demand:
            end = put(flow.log, at + 1, wide(member.provider), member.demand)
            close_record(flow, at, end, j, member.demand)
            at, member.written, member.written_demand = end, member.provider, member.demand
        member.is_dirty = 0
    totals.dirty = 0
    return at
