"""Algorithm A on one amount per link, for the classic method and for repairs."""

import numpy as np

from ppmstream.solver.compute import DUST, Floats, inline, kernel
from ppmstream.solver.problem import Data, links_of, provider_of


@inline
def _top_up(data: Data, gradient: Floats, flow: Floats, spare: Floats, j: int) -> None:
    """Meet a connection's demand from its cheapest links, within `spare` (m,) capacity."""
    first, count, stride = links_of(data, j)
    need = data.demand[j]
    for slot in range(count):
        need -= flow[first + slot * stride]
    while need > DUST * data.demand[j]:
        best, best_key = -1, np.inf
        for slot in range(count):
            link = first + slot * stride
            is_open = (flow[link] < data.limit[link]) & (spare[provider_of(data, link, slot)] > 0)
            key = gradient[link] if is_open else np.inf
            best = slot if key < best_key else best
            best_key = min(key, best_key)
        if best < 0:
            return
        link = first + best * stride
        provider, room = provider_of(data, link, best), data.limit[link] - flow[link]
        amount = min(need, room, spare[provider])
        flow[link] = data.limit[link] if amount == room else flow[link] + amount
        spare[provider] -= amount
        need -= amount


@kernel
def top_up(data: Data, gradient: Floats, flow: Floats, spare: Floats) -> None:
    """Add to `flow` until each demand is met, cheapest `gradient` first, drawing on `spare`."""
    for j in range(data.demand.size):
        _top_up(data, gradient, flow, spare, j)


@kernel
def trim(data: Data, flow: Floats, spare: Floats) -> None:
    """Take overloads (negative `spare`) off `flow`, but only where it has somewhere to go."""
    for movable_only in (True, False):
        for j in range(data.demand.size):
            first, count, stride = links_of(data, j)
            for slot in range(count):
                link = first + slot * stride
                provider = provider_of(data, link, slot)
                if flow[link] <= 0 or spare[provider] >= 0:
                    continue
                amount = min(flow[link], -spare[provider])
                if movable_only:
                    amount = min(amount, _room_elsewhere(data, flow, spare, j))
                flow[link] -= amount
                spare[provider] += amount
                _top_up(data, data.cost, flow, spare, j)


@inline
def _room_elsewhere(data: Data, flow: Floats, spare: Floats, j: int) -> float:
    first, count, stride = links_of(data, j)
    room = -data.demand[j]
    for slot in range(count):
        link = first + slot * stride
        room += flow[link]
        if data.cost[link] < np.inf:
            room += min(data.limit[link] - flow[link], max(spare[provider_of(data, link, slot)], 0))
    return max(float(room), 0.0)
