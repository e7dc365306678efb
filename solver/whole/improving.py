"""From a rounded relaxation to a valid assignment, and on to better ones by trial moves."""

import numpy as np

from ppmstream.kernels import helper, inline, kernel
from ppmstream.solver.compute import Floats, Int64s, wide
from ppmstream.solver.problem import links_of, provider_of
from ppmstream.solver.result import weight_of
from ppmstream.solver.whole import tuning
from ppmstream.solver.whole.candidates import renew_offers
from ppmstream.solver.whole.chains import rebalance
from ppmstream.solver.whole.state import (
    NONE,
    Assignment,
    Instance,
    activate_providers_of,
    draw,
    price_of,
    room_of,
    value_of,
)
from ppmstream.solver.whole.trials import close_trial, is_better, move, open_trial

# How `try_moves` rates a move: by the prices, with its chains, or with those and then for good.
RATINGS = _ESTIMATE, _TRY, _KEEP = range(3)


@helper
def _attempt(instance: Instance, state: Assignment, j: int, i: int) -> bool:
    """Open a trial that moves a connection and mends both ends. Returns whether it is better."""
    totals = state.totals[0]
    old = wide(state.connections[j].provider)
    most = wide(tuning.MOST_BREADTH)
    open_trial(state)
    totals.locked, totals.most_weight = j, weight_of(instance.weights, j) if old == NONE else np.inf
    move(instance, state, j, i)
    is_full = i != NONE and room_of(instance, state.providers[i]) < 0
    fits = not is_full or rebalance(instance, state, i, most, old == NONE)
    if fits and old != NONE and totals.most_moved == np.inf:
        rebalance(instance, state, old, most, False)
    is_good = fits and is_better(instance, state)
    totals.locked, totals.most_weight = -1, np.inf
    return is_good


@inline
def _find_home(instance: Instance, state: Assignment, j: int) -> None:
    """Push an unplaced connection into one of its best providers, or any that has room."""
    data, demand, below = instance.data, state.connections[j].demand, -np.inf
    first, count, stride = links_of(data, j)
    for turn in range(tuning.MOST_HOMES + 1):
        least, home = np.inf, wide(NONE)
        for rank in range(count):
            i = wide(provider_of(data, first + rank * stride, rank))
            key = data.cost[first + rank * stride] + instance.prices[i]
            key += tuning.NOISE * rank * (abs(key) + abs(instance.prices[i]))  # so that no two tie
            is_open = room_of(instance, state.providers[i]) >= demand
            if key < least and (is_open if turn == tuning.MOST_HOMES else key > below):
                least, home = key, i
        below = least
        if home != NONE and close_trial(instance, state, _attempt(instance, state, j, home)):
            return


@inline
def _serve_next(instance: Instance, state: Assignment) -> None:
    """Give the next waiting connection its turn."""
    totals = state.totals[0]
    at = totals.next_waiting % totals.waiting
    j = wide(state.waiting[at])
    connection = state.connections[j]
    totals.next_waiting = at + 1
    if connection.provider == NONE and connection.is_wanted:
        _find_home(instance, state, j)
    if connection.provider == NONE and not connection.is_wanted:
        activate_providers_of(instance, state, j)  # for `fill`
    if connection.provider != NONE or not connection.is_wanted:
        totals.waiting -= 1
        connection.is_waiting = 0
        state.waiting[at] = state.waiting[totals.waiting]
        totals.next_waiting = at


@inline
def _try_offer(instance: Instance, state: Assignment) -> None:
    """Try a cheap offer of a provider that has changed."""
    totals = state.totals[0]
    v = wide(state.active[draw(totals, totals.active)])
    if not state.providers[v].has_offers:
        renew_offers(instance, state, v)
    least, chosen, home = np.inf, -1, wide(NONE)
    for _ in range(tuning.DRAWS):
        offer = state.offers[v, draw(totals, tuning.OFFERS)]
        connection = state.connections[offer.connection]
        is_out = connection.provider == v
        if connection.version == offer.version and (is_out or connection.provider == offer.other):
            spread = price_of(instance, offer.other) - instance.prices[v]
            reduced = offer.change + offer.demand * spread
            if (reduced if is_out else -reduced) < least:
                least, chosen = reduced if is_out else -reduced, wide(offer.connection)
                home = wide(offer.other) if is_out else v
    totals.work += tuning.OFFERS
    if chosen >= 0:
        close_trial(instance, state, _attempt(instance, state, chosen, home))


@kernel
def mend(instance: Instance, state: Assignment, most: int, until: float) -> bool:
    """Clear the overloads, fill the room, and close the open trial.

    Returns False if the work passed `until` first. It then goes on at the next call.
    """
    totals = state.totals[0]
    while totals.settled < totals.active:
        v = wide(state.active[totals.settled])
        if room_of(instance, state.providers[v]) < 0:
            rebalance(instance, state, v, most, True)
        totals.settled += 1
        if totals.work > until:
            return False
    for v in state.active[: totals.active if most > 1 else 0]:
        rebalance(instance, state, wide(v), wide(tuning.MOST_BREADTH), False)
    close_trial(instance, state, totals.is_forced > 0 or is_better(instance, state))
    totals.is_forced = 0
    return True


@kernel
def improve(instance: Instance, state: Assignment, turns: int, pause: float, until: float) -> int:
    """Give waiting connections so many turns, then try moves until the work reaches `until`.

    It stops sooner at `pause`. Returns the turns that are left.
    """
    totals = state.totals[0]
    while totals.work < pause:  # each round takes a turn, or adds to the work
        if turns and totals.waiting:
            turns -= 1
            _serve_next(instance, state)
        elif totals.active and totals.work < until:
            _try_offer(instance, state)
        else:
            break
    return turns if totals.waiting else 0


@kernel
def find_free_homes(instance: Instance, state: Assignment, heads: Int64s, homes: Int64s) -> None:
    """Fill in, for each of `heads`, its cheapest provider that has room. That may be its own."""
    data = instance.data
    for k in range(heads.size):
        j = heads[k]
        homes[k] = own = wide(state.connections[j].provider)
        least = value_of(instance, state, j, own)[0]
        first, count, stride = links_of(data, j)
        for rank in range(count if data.demand[j] > 0 else 0):
            i = wide(provider_of(data, first + rank * stride, rank))
            value = value_of(instance, state, j, i)[0]
            if value < least and room_of(instance, state.providers[i]) >= data.demand[j]:
                least = value
                homes[k] = i


@kernel
def try_moves(
    instance: Instance, state: Assignment, heads: Int64s, homes: Int64s, rates: Floats, how: int
) -> None:
    """Write into `rates` what moving each of `heads` to its one of `homes` gains for each unit."""
    totals = state.totals[0]
    for k in range(heads.size):
        j, home, own = heads[k], homes[k], wide(state.connections[heads[k]].provider)
        rates[k] = -np.inf
        if home == own:
            continue
        if how == _ESTIMATE:
            gain = value_of(instance, state, j, own)[0] - value_of(instance, state, j, home)[0]
            rates[k] = gain / state.connections[j].demand
            rates[k] += price_of(instance, own) - price_of(instance, home)
            continue
        is_good = _attempt(instance, state, j, home)
        if is_good:
            rates[k] = totals.gain / totals.trial_moved if totals.trial_moved > 0 else np.inf
        close_trial(instance, state, is_good and how == _KEEP)
