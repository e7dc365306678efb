"""The part of a congested network that an event reaches, as a small problem of its own.

Its providers are found breadth first from the event. It has only those of their links that a small
change of prices could move. All other amounts stay, so its capacities and demands are what is left.
"""

from typing import NamedTuple

import numpy as np

from ppmstream.kernels import inline, kernel
from ppmstream.solver.compute import Flags, Floats, Int32s, Int32Table, Int64s, wide
from ppmstream.solver.nonlinear.proof import margins_of
from ppmstream.solver.nonlinear.quadratic import Quadratic, Switching
from ppmstream.solver.problem import (
    COUNT,
    FIRST,
    Data,
    Reach,
    add_up,
    dust_of,
    links_of,
    provider_of,
    reach_size,
    reached,
)


class Standing(NamedTuple):
    """Of the whole network."""

    amounts: Floats  # by link
    prices: Floats
    load: Floats


class Extent(NamedTuple):
    """How far a region goes."""

    providers: int  # or more, until they have room for `amount`
    margin: float  # links that are nearer than this to moving are in it
    amount: float  # that the event has to place. A provider with so much room ends the search


class _Lists(NamedTuple):
    """Each has room for the whole network. The region's members are numbered from zero."""

    providers: Int64s
    places: Int64s  # by provider of the network: its number, or -1
    is_seen: Flags  # by connection of the network
    connections: Int64s
    spans: Int32Table
    demand: Floats
    links: Int64s
    tails: Int32s
    ups: Floats  # scratch, by rank: the priced cost of one more unit
    downs: Floats  # and of the last one


class _Counts(NamedTuple):
    providers: int
    connections: int
    links: int
    room: float


@inline
def _add_provider(data: Data, now: Standing, lists: _Lists, i: int, counts: _Counts) -> _Counts:
    lists.places[i] = counts.providers
    lists.providers[counts.providers] = i
    room = counts.room + (data.capacity[i] - now.load[i])
    return _Counts(counts.providers + 1, counts.connections, counts.links, room)


@inline
def _add_connection(
    problem: Quadratic,
    now: Standing,
    lists: _Lists,
    extent: Extent,
    j: int,
    is_new: bool,
    counts: _Counts,
) -> _Counts:
    """With all its links if it `is_new`. Else with those that could move, if that takes any."""
    data = problem.data
    first, count, stride = links_of(data, j)
    dearest, cheapest, served = -np.inf, np.inf, 0.0
    for rank in range(count):
        link = np.uint64(first + rank * stride)
        price = now.prices[provider_of(data, link, rank)]
        down, up = margins_of(problem, link, j, now.amounts[link], price)
        lists.downs[np.uint64(rank)], lists.ups[np.uint64(rank)] = down, up
        dearest, cheapest = max(dearest, down), min(cheapest, up)
        served += now.amounts[link]
    has_surplus = served - data.demand[j] > dust_of(problem.rounding, served)
    top, bottom = max(dearest, 0.0) + extent.margin, (0.0 if has_surplus else cheapest)
    bottom -= extent.margin
    near = 0
    for rank in range(count):
        near += (lists.ups[np.uint64(rank)] <= top) | (lists.downs[np.uint64(rank)] >= bottom)
    least = 1 if is_new or bottom <= 0 else 2  # at a level of zero, one link can move alone
    if near < least and not is_new:
        return counts
    end, demand = counts.links, data.demand[j] - served
    for rank in range(count):
        link = np.uint64(first + rank * stride)
        i = wide(provider_of(data, link, rank))
        is_near = lists.ups[rank] <= top or lists.downs[rank] >= bottom
        if not (is_near or (is_new and lists.ups[rank] < np.inf)):
            continue
        if lists.places[i] < 0:
            if counts.providers >= extent.providers and counts.room > extent.amount and not is_new:
                continue
            counts = _add_provider(data, now, lists, i, counts)
        lists.links[end], lists.tails[end] = link, lists.places[i]
        demand += now.amounts[link]
        end += 1
    if end - counts.links < least and not is_new:
        return counts
    at = counts.connections
    lists.connections[at], lists.demand[at] = j, max(demand, 0.0)
    lists.spans[at, FIRST], lists.spans[at, COUNT] = counts.links, end - counts.links
    return _Counts(counts.providers, at + 1, end, counts.room)


@kernel
def _search(
    problem: Quadratic,
    reach: Reach,
    now: Standing,
    lists: _Lists,
    extent: Extent,
    tails: Int64s,
    heads: Int64s,
) -> tuple[int, int, int]:
    """From some providers and connections. Returns its providers, connections and links."""
    data, counts = problem.data, _Counts(0, 0, 0, 0.0)
    for i in tails:
        counts = _add_provider(data, now, lists, i, counts)
    for j in heads:
        lists.is_seen[j] = True
        counts = _add_connection(problem, now, lists, extent, j, True, counts)
    is_all = data.dense or tails.size == data.capacity.size
    for j in range(data.demand.size if is_all else 0):
        if not lists.is_seen[j]:
            counts = _add_connection(problem, now, lists, extent, j, False, counts)
    at = 0
    while at < counts.providers and not is_all:  # each provider is listed once
        i = lists.providers[at]
        is_ground = now.prices[i] == 0 and data.capacity[i] - now.load[i] > extent.amount
        for rank in range(0 if is_ground and at >= tails.size else reach_size(data, reach, i)):
            j = reached(data, reach, i, rank)
            if not lists.is_seen[j]:
                lists.is_seen[j] = True
                counts = _add_connection(problem, now, lists, extent, j, False, counts)
        at += 1
    return counts.providers, counts.connections, counts.links


class Region(NamedTuple):
    problem: Quadratic
    providers: Int64s  # the network's, for each of its own
    connections: Int64s
    links: Int64s
    amounts: Floats
    load: Floats  # of those amounts
    may_fit: bool  # whether its providers have room for its demands, in all


def region_of(
    problem: Quadratic, reach: Reach, now: Standing, extent: Extent, tails: Int64s, heads: Int64s
) -> Region:
    """Around some providers and connections, each named once. Those connections have no flow."""
    data, switching = problem.data, problem.switching
    m, n = data.capacity.size, data.demand.size
    lists = _Lists(  # pages that are never written take no memory
        providers=np.empty(m, np.int64),
        places=np.full(m, -1),
        is_seen=np.zeros(n, bool),
        connections=np.empty(n, np.int64),
        spans=np.empty((n, 4), np.int32),
        demand=np.empty(n),
        links=np.empty(data.links, np.int64),
        tails=np.empty(data.links, np.int32),
        ups=np.empty(data.widest),
        downs=np.empty(data.widest),
    )
    m, n, size = _search(problem, reach, now, lists, extent, tails, heads)
    providers, connections, links = lists.providers[:m], lists.connections[:n], lists.links[:size]
    amounts = now.amounts[links]
    load = add_up(lists.tails[:size], amounts, m)
    capacity = data.capacity[providers] - now.load[providers] + load
    error = problem.rounding.share * now.load[providers]
    may_fit = bool(
        (capacity >= -error).all() and (capacity + error).sum() >= lists.demand[:n].sum()
    )
    capacity = np.maximum(capacity, 0.0)
    shape = False, 1, data.widest, size, lists.spans[:n], lists.tails[:size]
    own = Data(*shape, data.cost[links], data.limit[links], capacity, lists.demand[:n])
    if switching.price:
        switching = Switching(switching.price, switching.kept[links], switching.shift[connections])
    small = Quadratic(own, problem.curvature[links], switching, problem.rounding)
    return Region(small, providers, connections, links, amounts, load, may_fit)
