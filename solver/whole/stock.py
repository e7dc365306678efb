"""Each provider's stock of offers: the moves to and from it with the least reduced cost."""

import numpy as np

from ppmstream.solver.compute import (
    Records,
    helper,
    inline,
    wide,
)
from ppmstream.solver.problem import links_of, provider_of, reach_size, reached
from ppmstream.solver.whole import tuning
from ppmstream.solver.whole.state import NONE, Board, Scene, price_of, value_of

_HALF = tuning.OFFERS // 2
_JITTER = 1e-12  # of a value. Among ties it draws a mix of neighbours, and not the first one's


@inline
def _fill(scene: Scene, board: Board, offer: Records, j: int, v: int, other: int) -> None:
    here, moved_here = value_of(scene, board, j, v)
    there, moved_there = value_of(scene, board, j, other)
    member = board.members[j]
    offer.connection, offer.other, offer.version = j, other, member.version
    offer.change, offer.moved, offer.demand = there - here, moved_there - moved_here, member.demand
    reduced = offer.change + member.demand * (price_of(scene, other) - price_of(scene, v))
    offer.reduced = reduced if member.provider == v else -reduced
    offer.reduced += _JITTER * min(here, there) * ((wide(j) * 40503 + wide(other) * 9973) & 1023)


@inline
def _keep(offers: Records, offer: Records) -> float:
    """Put an offer in place of the worst, which is first. Returns the new worst's reduced cost."""
    at = 0
    while 2 * at + 1 < offers.size:
        child = 2 * at + 1
        child += child + 1 < offers.size and offers[child + 1].reduced > offers[child].reduced
        if offers[child].reduced <= offer.reduced:
            break
        offers[at], at = offers[child], child
    offers[at] = offer
    return float(offers[0].reduced)


@helper
def consider(scene: Scene, board: Board, j: int, v: int, other: int) -> None:
    """Add an offer to a provider's stock, if it is among the best."""
    offer, begin = board.options[-1], 0 if board.members[j].provider == v else _HALF
    _fill(scene, board, offer, j, v, other)
    if offer.reduced < board.offers[v, begin].reduced:
        _keep(board.offers[v, begin : begin + _HALF], offer)


@helper
def restock(scene: Scene, board: Board, v: int) -> None:
    """Go through all of a provider's links."""
    data, provider, offers = scene.data, board.providers[v], board.offers[v]
    for offer in offers:
        offer.reduced, offer.connection, offer.version = np.inf, 0, -1
    size, load, switching = reach_size(data, scene.reach, v), 0.0, board.totals[0].switching_cost
    for k in range(size):
        j = reached(data, scene.reach, v, k)
        member = board.members[j]
        if member.provider != v:
            if member.demand > 0 and _may_come(scene, board, j, v, switching):
                consider(scene, board, j, v, wide(member.provider))
            continue
        load += member.demand
        first, count, stride = links_of(data, j)
        here = value_of(scene, board, j, v)[0] + member.demand * scene.prices[v]
        for rank in range(count):
            link = np.uint64(first + rank * stride)
            i = wide(provider_of(data, link, rank))
            least = member.demand * (data.cost[link] + scene.prices[i]) - here
            if i != v and least < offers[0].reduced:
                consider(scene, board, j, v, i)
        consider(scene, board, j, v, wide(NONE))
    provider.load, provider.is_stocked = load, 1  # added up afresh, so that it never drifts
    provider.wear = tuning.WEAR + size // tuning.LINKS_PER_WEAR


@inline
def _may_come(scene: Scene, board: Board, j: int, v: int, switching: float) -> bool:
    """A quick test that rules out most connections of other providers."""
    data, member = scene.data, board.members[j]
    if member.provider == NONE:
        return True
    first, count, stride = links_of(data, j)
    if data.dense:
        here, there = data.cost[first + v * stride], data.cost[first + member.provider * stride]
    else:
        here, there = np.inf, 0.0
        for link in range(first, first + count):
            here = data.cost[link] if data.provider[link] == v else here
            there = data.cost[link] if data.provider[link] == member.provider else there
    least = here + scene.prices[v] - there - scene.prices[member.provider] - switching
    return bool(member.demand * least < board.offers[v, _HALF].reduced)


@inline
def announce(scene: Scene, board: Board, j: int) -> None:
    """Renew a connection's offers, now that it or its data has changed."""
    data, member = scene.data, board.members[j]
    own, member.version = wide(member.provider), member.version + 1
    first, count, stride = links_of(data, j)
    for rank in range(count + 1 if member.demand > 0 else 0):
        link = first + rank * stride
        i = wide(provider_of(data, link, rank)) if rank < count else wide(NONE)
        if i != own and (i == NONE or data.cost[link] < np.inf):
            if own != NONE and board.providers[own].is_stocked:
                consider(scene, board, j, own, i)
            if i != NONE and board.providers[i].is_stocked:
                consider(scene, board, j, i, own)
    if own != NONE:
        provider = board.providers[own]
        provider.wear -= 1
        provider.is_stocked &= provider.wear > 0
