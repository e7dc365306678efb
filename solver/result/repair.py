"""Turning any flow into one within capacity: for a solve that ran out of time, or to start from."""

from typing import Annotated, NamedTuple

import numpy as np

from ppmstream.solver.compute import (
    QUEUED,
    Floats,
    Int32s,
    Int64s,
    Ints,
    Records,
    drop_first,
    inline,
    kernel,
    push,
    wide,
)
from ppmstream.solver.problem import (
    Data,
    Rounding,
    dust_of,
    link_between,
    links_of,
    load_error,
    provider_of,
    unmet_error,
)
from ppmstream.solver.result.flow import (
    UNMET,
    Flow,
    add_entry,
    blank_flow,
    close_record,
    entry,
    put,
    span,
)

_BY_INDEX = np.empty(0, np.int64)


class Repaired(NamedTuple):
    unmet: float
    objective: float
    flow: Flow
    load: Floats


class _Bench(NamedTuple):
    """The arrays are by provider, but for the queue."""

    prices: Floats
    load: Floats
    spare: Floats  # negative for an overload
    held: Floats  # what the present connection gets; zero between connections
    ranks: Int32s
    places: Int32s
    queue: Annotated[Records, QUEUED]
    is_whole: bool  # whether to drop fractions


@inline
def _usable(data: Data, bench: _Bench, i: int, j: int, amount: float) -> float:
    link = link_between(data, i, j, bench.ranks) if amount > 0 and i >= 0 else -1
    amount = np.floor(amount) if bench.is_whole else amount
    return min(amount, data.limit[link]) if link >= 0 and data.cost[link] < np.inf else 0.0


@inline
def _take(data: Data, bench: _Bench, link: int, i: int, wanted: float) -> float:
    room = data.limit[link] - bench.held[i]
    amount = min(wanted, room, bench.spare[i])
    bench.held[i] = data.limit[link] if amount == room else bench.held[i] + amount
    bench.spare[i] -= amount
    return float(amount)


@inline
def _top_up(
    data: Data,
    bench: _Bench,
    log: Records,
    header: int,
    end: int,
    j: int,
    wanted: float,
    dust: float,
) -> tuple[int, float]:
    """Draw on the cheapest links that have room.

    Returns the record's end and what is still wanted.
    """
    first, count, stride = links_of(data, j)
    # One link is usually enough, so only the second pass sorts them.
    for is_sorting in (False, True):
        size, least = 0, np.inf
        for rank in range(count if wanted > dust else 0):
            link = np.uint64(first + rank * stride)
            i = provider_of(data, link, rank)
            key = data.cost[link] + bench.prices[i]
            if key < least and bench.spare[i] > 0 and bench.held[i] < data.limit[link]:
                size, least = (size, least) if is_sorting else (0, key)
                push(bench.queue, size, key, rank, rank)
                size += 1
        while size and wanted > dust:
            rank = wide(bench.queue[0].node)
            drop_first(bench.queue, size)
            i = wide(provider_of(data, first + rank * stride, rank))
            amount = _take(data, bench, first + rank * stride, i, wanted)
            end, size, wanted = (
                add_entry(log, header, end, bench.places, i, amount),
                size - 1,
                wanted - amount,
            )
    return end, wanted


@inline
def _reroute(
    data: Data, rounding: Rounding, source: Flow, bench: _Bench, out: Flow, header: int, j: int
) -> int:
    """Write a connection's record, with overloads moved where they can go. Returns its end."""
    slot, begin, stop = span(source, j)
    end, need, over, log = header + 1, data.demand[j], 0.0, out.log
    for place in range(begin, stop):
        i, amount = entry(source, slot, place)
        amount = _usable(data, bench, i, j, amount)
        if amount > 0:
            end, need = add_entry(log, header, end, bench.places, i, amount), need - amount
            bench.held[i] += amount
            over += min(amount, max(-bench.spare[i], 0.0))
    dust = dust_of(rounding, data.demand[j])
    end, wanted = _top_up(data, bench, log, header, end, j, need + over, dust)
    droppable = over - max(wanted, 0.0)
    for item in log[header + 1 : end]:
        dropped = max(min(bench.held[item.node], -bench.spare[item.node], droppable), 0.0)
        item.amount, bench.held[item.node] = bench.held[item.node] - dropped, 0.0
        bench.spare[item.node], droppable = bench.spare[item.node] + dropped, droppable - dropped
    put(log, end, UNMET, 0.0)
    return end + 1


@kernel
def _repair(
    data: Data, rounding: Rounding, source: Flow, bench: _Bench, out: Flow, order: Int64s
) -> tuple[float, float, int]:
    """Returns the unmet demand, the cost, and the length of the log."""
    for j in range(data.demand.size):
        slot, begin, end = span(source, j)
        for place in range(begin, end):
            i, amount = entry(source, slot, place)
            bench.load[max(i, 0)] += _usable(data, bench, i, j, amount)
    for i in range(data.capacity.size):
        spare = data.capacity[i] - bench.load[i]
        bench.spare[i] = spare if abs(spare) > load_error(rounding, bench.load[i]) else 0.0
    length = 0
    for k in range(data.demand.size):
        j = order[k] if order.size else k
        end = _reroute(data, rounding, source, bench, out, length, j)
        close_record(out, length, end, j, data.demand[j])
        length = end
    # What is still over capacity had nowhere to go. Loads are added up afresh, for their digits.
    bench.load[:] = 0.0
    unmet, cost = 0.0, 0.0
    for j in range(data.demand.size):
        header, need = out.head[j], data.demand[j]
        for item in out.log[header + 1 : header + 1 + out.log[header].count]:
            if item.node == UNMET:
                item.amount = need if need > unmet_error(rounding, data.demand[j]) else 0.0
                unmet += item.amount
                continue
            room = data.capacity[item.node] - bench.load[item.node]
            if item.amount - room > load_error(rounding, bench.load[item.node] + item.amount):
                item.amount = max(room, 0.0)
            bench.load[item.node] += item.amount
            need -= item.amount
            cost += item.amount * data.cost[link_between(data, wide(item.node), j, bench.ranks)]
    return unmet, cost, length


def repaired(
    data: Data,
    rounding: Rounding,
    flow: Flow,
    prices: Floats,
    is_whole: bool = False,
    order: Ints = _BY_INDEX,
) -> Repaired:
    """Drop what breaks a limit or a capacity, and greedily serve what that leaves unmet.

    The connections take their turns in this `order`, if one is given.
    """
    m, n = data.capacity.size + 1, data.demand.size
    floats, ints, queue = (
        np.zeros((3, m)),
        np.empty((2, m), np.int32),
        np.empty(data.widest + 1, QUEUED),
    )
    bench = _Bench(
        np.append(prices, 0.0), floats[0], floats[1], floats[2], ints[0], ints[1], queue, is_whole
    )
    out = blank_flow(n, data.links + n)  # pages that are never written take no memory
    unmet, cost, length = _repair(data, rounding, flow, bench, out, order)
    return Repaired(unmet, cost, out._replace(length=length), bench.load[:-1])
