"""Each provider's candidate list: offers of the moves to and from it that look cheapest."""

import numpy as np

from ppmstream.kernels import Records, helper, inline
from ppmstream.solver.compute import wide
from ppmstream.solver.problem import link_between, links_of, provider_of, reach_size, reached
from ppmstream.solver.whole import tuning
from ppmstream.solver.whole.state import NONE, Assignment, Instance, price_of, value_of

_HALF = tuning.OFFERS // 2
_JITTER = 1e-12  # of a value. Among ties it draws a mix of neighbours, and not the first one's


@inline
def _fill(
    instance: Instance, state: Assignment, offer: Records, j: int, v: int, other: int
) -> None:
    here, moved_here = value_of(instance, state, j, v)
    there, moved_there = value_of(instance, state, j, other)
    connection = state.connections[j]
    offer.connection, offer.other, offer.version = j, other, connection.version
    offer.change = there - here
    offer.moved = moved_there - moved_here
    offer.demand = connection.demand
    reduced = offer.change + connection.demand * (price_of(instance, other) - price_of(instance, v))
    offer.reduced = reduced if connection.provider == v else -reduced
    scatter = (wide(j) * 40503 + wide(other) * 9973) & 1023
    offer.reduced += _JITTER * abs(min(here, there)) * scatter


@inline
def _keep(offers: Records, offer: Records) -> float:
    """Put an offer in place of the worst, which is first. Returns the new worst's reduced cost."""
    at = 0
    while 2 * at + 1 < offers.size:
        child = 2 * at + 1
        child += child + 1 < offers.size and offers[child + 1].reduced > offers[child].reduced
        if offers[child].reduced <= offer.reduced:
            break
        offers[at] = offers[child]
        at = child
    offers[at] = offer
    return float(offers[0].reduced)


@helper
def consider(instance: Instance, state: Assignment, j: int, v: int, other: int) -> None:
    """Add an offer to a provider's list, if it is among the best."""
    offer, begin = state.options[-1], 0 if state.connections[j].provider == v else _HALF
    _fill(instance, state, offer, j, v, other)
    if offer.reduced < state.offers[v, begin].reduced:
        _keep(state.offers[v, begin : begin + _HALF], offer)


@helper
def renew_offers(instance: Instance, state: Assignment, v: int) -> None:
    """Go through all of a provider's links."""
    data, provider, offers = instance.data, state.providers[v], state.offers[v]
    for offer in offers:
        offer.reduced, offer.connection, offer.version = np.inf, 0, -1
    size, load, switching = reach_size(data, instance.reach, v), 0.0, state.totals[0].switching_cost
    for k in range(size):
        j = reached(data, instance.reach, v, k)
        connection = state.connections[j]
        if connection.provider != v:
            if connection.demand > 0 and _may_come(instance, state, j, v, switching):
                consider(instance, state, j, v, wide(connection.provider))
            continue
        load += connection.demand
        first, count, stride = links_of(data, j)
        here = value_of(instance, state, j, v)[0] + connection.demand * instance.prices[v]
        for rank in range(count):
            link = np.uint64(first + rank * stride)
            i = wide(provider_of(data, link, rank))
            least = connection.demand * (data.cost[link] + instance.prices[i]) - here
            if i != v and least < offers[0].reduced:
                consider(instance, state, j, v, i)
        consider(instance, state, j, v, wide(NONE))
    provider.load, provider.has_offers = load, 1  # added up afresh, so that it never drifts
    provider.changes_left = tuning.CHANGES + size // tuning.LINKS_PER_CHANGE


@inline
def _may_come(instance: Instance, state: Assignment, j: int, v: int, switching: float) -> bool:
    """A quick test that rules out most connections of other providers."""
    data, connection = instance.data, state.connections[j]
    if connection.provider == NONE:
        return True
    link = link_between(data, v, j, state.ranks)
    here = data.cost[link] if link >= 0 else np.inf
    there = data.cost[link_between(data, wide(connection.provider), j, state.ranks)]
    least = here + instance.prices[v] - there - instance.prices[connection.provider] - switching
    return bool(connection.demand * least < state.offers[v, _HALF].reduced)


@inline
def announce(instance: Instance, state: Assignment, j: int) -> None:
    """Renew a connection's offers, now that it or its data has changed."""
    data, connection = instance.data, state.connections[j]
    own = wide(connection.provider)
    connection.version += 1
    first, count, stride = links_of(data, j)
    for rank in range(count + 1 if connection.demand > 0 else 0):
        link = first + rank * stride
        i = wide(provider_of(data, link, rank)) if rank < count else wide(NONE)
        if i != own and (i == NONE or data.cost[link] < np.inf):
            if own != NONE and state.providers[own].has_offers:
                consider(instance, state, j, own, i)
            if i != NONE and state.providers[i].has_offers:
                consider(instance, state, j, i, own)
    if own != NONE:
        provider = state.providers[own]
        provider.changes_left -= 1
        provider.has_offers &= provider.changes_left > 0
