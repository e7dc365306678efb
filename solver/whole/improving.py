"""From a rounded relaxation to a valid assignment, and on to better ones by trial moves."""

import numpy as np

from ppmstream.solver.compute import (
    Floats,
    Int64s,
    helper,
    inline,
    kernel,
    wide,
)
from ppmstream.solver.ppm import weight_of
from ppmstream.solver.problem import links_of, provider_of
from ppmstream.solver.whole import tuning
from ppmstream.solver.whole.chains import settle
from ppmstream.solver.whole.state import (
    NONE,
    Board,
    Scene,
    activate,
    draw,
    price_of,
    room_of,
    value_of,
)
from ppmstream.solver.whole.stock import restock
from ppmstream.solver.whole.trials import (
    close_trial,
    is_better,
    move,
    open_trial,
)


@helper
def _attempt(scene: Scene, board: Board, j: int, i: int) -> bool:
    """Open a trial that moves a connection and mends both ends. Returns whether it is better."""
    totals, old, most = board.totals[0], wide(board.members[j].provider), wide(tuning.MOST_BREADTH)
    open_trial(board)
    totals.locked, totals.most_weight = j, weight_of(scene.weights, j) if old == NONE else np.inf
    move(scene, board, j, i)
    is_full = i != NONE and room_of(scene, board.providers[i]) < 0
    fits = not is_full or settle(scene, board, i, most, old == NONE)
    if fits and old != NONE and totals.most_moved == np.inf:
        settle(scene, board, old, most, False)
    is_good = fits and is_better(scene, board)
    totals.locked, totals.most_weight = -1, np.inf
    return is_good


@inline
def _find_home(scene: Scene, board: Board, j: int) -> None:
    """Push an unplaced connection into one of its best providers, or any that has room."""
    data, demand, below = scene.data, board.members[j].demand, -np.inf
    first, count, stride = links_of(data, j)
    for turn in range(tuning.MOST_HOMES + 1):
        least, home = np.inf, wide(NONE)
        for rank in range(count):
            i = wide(provider_of(data, first + rank * stride, rank))
            key = data.cost[first + rank * stride] + scene.prices[i]
            key *= 1 + tuning.NOISE * rank  # so that no two tie
            is_open = room_of(scene, board.providers[i]) >= demand
            if key < least and (is_open if turn == tuning.MOST_HOMES else key > below):
                least, home = key, i
        below = least
        if home != NONE and close_trial(scene, board, _attempt(scene, board, j, home)):
            return


@inline
def _serve_next(scene: Scene, board: Board) -> None:
    """Give the next waiting connection its turn."""
    totals = board.totals[0]
    at = totals.next_waiting % totals.waiting
    j = wide(board.waiting[at])
    member, totals.next_waiting = board.members[j], at + 1
    if member.provider == NONE and member.is_wanted:
        _find_home(scene, board, j)
    first, count, stride = links_of(scene.data, j)
    for rank in range(count if member.provider == NONE and not member.is_wanted else 0):
        activate(board, wide(provider_of(scene.data, first + rank * stride, rank)))  # for `fill`
    if member.provider != NONE or not member.is_wanted:
        totals.waiting -= 1
        member.is_waiting, board.waiting[at], totals.next_waiting = (
            0,
            board.waiting[totals.waiting],
            at,
        )


@inline
def _kick(scene: Scene, board: Board) -> None:
    """Try a cheap offer of a provider that has changed."""
    totals = board.totals[0]
    v = wide(board.active[draw(totals, totals.active)])
    if not board.providers[v].is_stocked:
        restock(scene, board, v)
    least, chosen, home = np.inf, -1, wide(NONE)
    for _ in range(tuning.DRAWS):
        offer = board.offers[v, draw(totals, tuning.OFFERS)]
        member = board.members[offer.connection]
        is_out = member.provider == v
        if member.version == offer.version and (is_out or member.provider == offer.other):
            reduced = offer.change + offer.demand * (price_of(scene, offer.other) - scene.prices[v])
            if (reduced if is_out else -reduced) < least:
                least, chosen = reduced if is_out else -reduced, wide(offer.connection)
                home = wide(offer.other) if is_out else v
    totals.work += tuning.OFFERS
    if chosen >= 0:
        close_trial(scene, board, _attempt(scene, board, chosen, home))


@kernel
def mend(scene: Scene, board: Board, most: int, until: float) -> bool:
    """Clear the overloads, fill the room, and close the open trial.

    Returns False if the work passed `until` first. It then goes on at the next call.
    """
    totals = board.totals[0]
    while totals.settled < totals.active:
        v = wide(board.active[totals.settled])
        if room_of(scene, board.providers[v]) < 0:
            settle(scene, board, v, most, True)
        totals.settled += 1
        if totals.work > until:
            return False
    for v in board.active[: totals.active if most > 1 else 0]:
        settle(scene, board, wide(v), wide(tuning.MOST_BREADTH), False)
    close_trial(scene, board, totals.is_forced > 0 or is_better(scene, board))
    totals.is_forced = 0
    return True


@kernel
def improve(scene: Scene, board: Board, turns: int, pause: float, until: float) -> int:
    """Give waiting connections so many turns, then try moves until the work reaches `until`.

    It stops sooner at `pause`. Returns the turns that are left.
    """
    totals = board.totals[0]
    while totals.work < pause:
        if turns and totals.waiting:
            turns -= 1
            _serve_next(scene, board)
        elif totals.active and totals.work < until:
            _kick(scene, board)
        else:
            break
    return turns * (totals.waiting > 0)


@kernel
def try_moves(
    scene: Scene, board: Board, heads: Int64s, homes: Int64s, rates: Floats, how: int
) -> None:
    """Write each move's gain per unit: reduced (0), with its chain (1), or keep it if good (2)."""
    totals = board.totals[0]
    for k in range(heads.size):
        j, home, own = heads[k], homes[k], wide(board.members[heads[k]].provider)
        rates[k] = -np.inf
        if home == own:
            continue
        if how == 0:
            gain = value_of(scene, board, j, own)[0] - value_of(scene, board, j, home)[0]
            rates[k] = gain / board.members[j].demand + price_of(scene, own) - price_of(scene, home)
            continue
        is_good = _attempt(scene, board, j, home)
        if is_good:
            rates[k] = totals.gain / totals.trial_moved if totals.trial_moved > 0 else np.inf
        close_trial(scene, board, is_good and how == 2)
