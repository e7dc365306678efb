"""Turning any flow into one within capacity: for a solve that ran out of time, or to start from."""

from typing import Annotated, NamedTuple

import numpy as np

from ppmstream.kernels import Records, inline, kernel
from ppmstream.solver.compute import QUEUED, Floats, Int32s, Int64s, Ints, drop_first, push, wide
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
from ppmstream.solver.result.task import Plan, Task, weight_of


class _Repair(NamedTuple):
    """The arrays are by provider, but for the queue and the weights."""

    data: Data
    rounding: Rounding
    source: Flow
    target: Flow
    weights: Floats
    prices: Floats
    load: Floats
    spare: Floats  # negative for an overload
    held: Floats  # what the present connection gets; zero between connections
    ranks: Int32s
    places: Int32s
    queue: Annotated[Records, QUEUED]
    is_exact: bool
    drops_fractions: bool


@inline
def _usable(repair: _Repair, i: int, j: int, amount: float, need: float) -> float:
    """How much of an amount can stay on its link."""
    data = repair.data
    link = link_between(data, i, j, repair.ranks) if amount > 0 and i >= 0 else -1
    if link < 0 or data.cost[link] == np.inf:
        return 0.0
    amount = min(np.floor(amount) if repair.drops_fractions else amount, data.limit[link])
    if repair.is_exact and amount - need > dust_of(repair.rounding, data.demand[j]):
        return max(need, 0.0)
    return amount


@inline
def _top_up(repair: _Repair, header: int, end: int, j: int, wanted: float) -> tuple[int, float]:
    """Draw on the cheapest links that have room. Returns the record's end, and what is wanted."""
    data, held, spare = repair.data, repair.held, repair.spare
    dust = dust_of(repair.rounding, data.demand[j])
    first, count, stride = links_of(data, j)
    # One link is usually enough, so only the second pass sorts them.
    for is_sorting in (False, True):
        size = 0
        least = np.inf
        for rank in range(count if wanted > dust else 0):
            link = np.uint64(first + rank * stride)
            k = provider_of(data, link, rank)
            key = data.cost[link] + repair.prices[k]
            if key < least and spare[k] > 0 and held[k] < data.limit[link]:
                if not is_sorting:
                    size = 0
                    least = key
                push(repair.queue, size, key, rank, rank)
                size += 1
        while size and wanted > dust:
            rank = repair.queue[0].node
            drop_first(repair.queue, size)
            size -= 1
            limit = data.limit[first + rank * stride]
            i = wide(provider_of(data, first + rank * stride, rank))
            amount = min(wanted, limit - held[i], spare[i])
            held[i] = limit if amount == limit - held[i] else held[i] + amount
            spare[i] -= amount
            wanted -= amount
            end = add_entry(repair.target.log, header, end, repair.places, i, amount)
    return end, wanted


@inline
def _reroute(repair: _Repair, header: int, j: int) -> int:
    """Write a connection's record, with overloads moved where they can go. Returns its end."""
    log, held, spare = repair.target.log, repair.held, repair.spare
    slot, begin, stop = span(repair.source, j)
    end = header + 1
    need = repair.data.demand[j]
    over = 0.0
    for place in range(begin, stop):
        i, amount = entry(repair.source, slot, place)
        amount = _usable(repair, i, j, amount, need)
        if amount > 0:
            end = add_entry(log, header, end, repair.places, i, amount)
            need -= amount
            held[i] += amount
            over += min(amount, max(-spare[i], 0.0))
    end, wanted = _top_up(repair, header, end, j, need + over)
    droppable = over - max(wanted, 0.0)
    for item in log[header + 1 : end]:
        dropped = max(min(held[item.node], -spare[item.node], droppable), 0.0)
        item.amount = held[item.node] - dropped
        held[item.node] = 0.0
        spare[item.node] += dropped
        droppable -= dropped
    put(log, end, UNMET, 0.0)
    return end + 1


@kernel
def _repair(repair: _Repair, order: Int64s) -> tuple[float, float, int]:
    """Write the target, in this order of connections. Returns its cost, shortfall and length."""
    data, rounding, target, load = repair.data, repair.rounding, repair.target, repair.load
    for j in range(data.demand.size):
        slot, begin, end = span(repair.source, j)
        need = data.demand[j]
        for place in range(begin, end):
            i, amount = entry(repair.source, slot, place)
            amount = _usable(repair, i, j, amount, need)
            load[max(i, 0)] += amount
            need -= amount
    for i in range(data.capacity.size):
        spare = data.capacity[i] - load[i]
        repair.spare[i] = spare if abs(spare) > load_error(rounding, load[i]) else 0.0
        load[i] = 0.0  # to be added up afresh, for its digits
    length = 0
    for j in order:
        end = _reroute(repair, length, j)
        close_record(target, length, end, j, data.demand[j])
        length = end
    cost = shortfall = 0.0
    for j in range(data.demand.size):
        header = target.head[j]
        end = header + 1 + target.log[header].count
        need = data.demand[j]
        for item in target.log[header + 1 : end - 1]:
            room = data.capacity[item.node] - load[item.node]
            if item.amount - room > load_error(rounding, load[item.node] + item.amount):
                item.amount = max(room, 0.0)  # it had nowhere else to go
            load[item.node] += item.amount
            need -= item.amount
            cost += item.amount * data.cost[link_between(data, item.node, j, repair.ranks)]
        if need > unmet_error(rounding, data.demand[j]):
            target.log[end - 1].amount = need
            shortfall += need * weight_of(repair.weights, j)
    return cost, shortfall, length


def repaired(
    task: Task, flow: Flow, prices: Floats, drops_fractions: bool = False, order: Ints | None = None
) -> tuple[Plan, Floats]:
    """Drop what breaks a rule, and greedily serve what that leaves unmet. Also gives the loads.

    The connections take their turns in this `order`, if one is given.
    """
    data = task.data
    m, n = data.capacity.size + 1, data.demand.size
    target = blank_flow(n, data.links + n)  # pages that are never written take no memory
    scratch = *np.zeros((3, m)), *np.empty((2, m), np.int32), np.empty(data.widest + 1, QUEUED)
    given = data, task.rounding, flow, target, task.weights, np.append(prices, 0.0)
    repair = _Repair._make((*given, *scratch, task.is_exact, drops_fractions))
    cost, shortfall, length = _repair(repair, np.arange(n) if order is None else order)
    plan, load = (
        Plan(target._replace(length=length), cost, shortfall, task.before),
        repair.load[:-1],
    )
    return plan.with_load_costs(task, load), load
