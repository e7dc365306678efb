"""Proving that no more demand can be served, whatever it costs.

Some providers are scarce, and full. A connection is scarce too if it has unmet demand or uses a
scarce provider. If no scarce connection has a surplus, or room on a link to a provider that is not
scarce, then they are a minimum cut. Anything that opens it is a leak.

With priorities there is such a cut for each weight, so scarcity is a whole number. A connection's
is its weight if it has unmet demand, and at least that of each provider that it uses. It must not
be above the connection's weight, or above the scarcity of a provider that it could draw more on.

With minimum loads, scarcity goes down to STARVED. Such a provider has at most its minimum, and
every one that lacks some is such. No connection that it could serve more has any to give.
"""

from typing import NamedTuple

import numpy as np

from ppmstream.kernels import inline, kernel
from ppmstream.solver.compute import Floats, Int64s, Ints
from ppmstream.solver.live import ANY
from ppmstream.solver.problem import Data, Rounding, dust_of, links_of, load_error, provider_of
from ppmstream.solver.result.flow import UNMET, Flow, entry, span, spread, wipe
from ppmstream.solver.result.task import Task, weight_of

Cut = Ints  # each provider's scarcity
STARVED = -1


class _Search(NamedTuple):
    scarcity: Int64s  # by provider
    highest: Int64s  # by provider: how far its scarcity may rise to close a leak
    lowest: int
    amounts: Floats  # by provider; zero between uses
    weights: Floats
    is_all_scarce: bool  # at the highest weight, so that no link can leak


def scarcity_at(prices: Floats, shortage_price: float, task: Task) -> Cut:
    """A first guess: each price in shortage prices, rounded."""
    rounded = np.floor(prices / shortage_price + 0.5)
    return np.clip(rounded, STARVED, max(task.priorities.size, 1)).astype(np.int64)


def _highest(task: Task, load: Floats) -> Cut:
    """The scarcity that each provider's load allows."""
    rounding = task.rounding
    is_full = task.data.capacity - load <= np.minimum(rounding.share * load, rounding.grain)
    is_lacking = task.stairs.charges(load, rounding)[1] > 0
    return np.where(is_full, max(task.priorities.size, 1), np.where(is_lacking, STARVED, 0))


def dear_step(task: Task, cut: Cut, prices: Floats, load: Floats) -> float:
    """The lowest price that only looks scarce, or not starved, for its step's cost; else inf."""
    if not task.stairs.steps.size:
        return np.inf
    return float(np.abs(prices[cut > _highest(task, load)]).min(initial=np.inf))


@inline
def _leak_of(data: Data, rounding: Rounding, flow: Flow, search: _Search, j: int) -> float:
    slot, begin, end = span(flow, j)
    weight = int(weight_of(search.weights, j))
    scarcity = search.lowest
    served = 0.0
    for place in range(begin, end):
        i, amount = entry(flow, slot, place)
        if amount > 0:
            scarcity = max(scarcity, weight if i == UNMET else search.scarcity[i])
            served += 0.0 if i == UNMET else amount
    if scarcity == search.lowest:
        return np.inf
    # A flow that a switching cost keeps may carry the rounding of far larger ones.
    has_surplus = served - data.demand[j] > load_error(rounding, max(served, rounding.total))
    if scarcity > weight or has_surplus:
        return 0.0
    cheapest = np.inf
    if search.is_all_scarce:
        return cheapest
    spread(flow, j, search.amounts)
    first, count, stride = links_of(data, j)
    for rank in range(count):
        link = np.uint64(first + rank * stride)
        k = provider_of(data, link, rank)
        if search.scarcity[k] >= scarcity or data.cost[link] == np.inf:
            continue
        if data.limit[link] - search.amounts[k] > dust_of(rounding, search.amounts[k]):
            if scarcity <= search.highest[k]:
                search.scarcity[k] = scarcity
            else:
                cheapest = min(cheapest, data.cost[link])
    wipe(flow, j, search.amounts)
    return cheapest


@kernel
def _find_leak(data: Data, rounding: Rounding, flow: Flow, search: _Search, heads: Int64s) -> float:
    """The cost of the cheapest leak at the connections in `heads`; infinite if they have none."""
    cheapest = np.inf
    # Then only a surplus can leak, and a connection without a record has none.
    needs_record = search.is_all_scarce and not search.weights.size
    for j in heads:
        if j != ANY and not (needs_record and flow.head[j] < 0):
            cheapest = min(cheapest, _leak_of(data, rounding, flow, search, j))
    return cheapest


def find_leak(
    task: Task, flow: Flow, cut: Cut, heads: Ints | None = None, highest: Cut | None = None
) -> float:
    """At some connections, or all. The scarce providers must be full. Any may rise to `highest`."""
    heads = np.arange(task.data.demand.size) if heads is None else heads
    lowest = STARVED if task.stairs.has_minimums else 0
    highest = np.full(cut.size, STARVED) if highest is None else highest
    is_all_scarce = bool((cut >= max(task.priorities.size, 1)).all())
    search = _Search(cut, highest, lowest, np.zeros(cut.size), task.weights, is_all_scarce)
    return _find_leak(task.data, task.rounding, flow, search, heads)


def closed_cut(task: Task, flow: Flow, load: Floats) -> Cut | None:
    """Found without prices, by growing it from the unmet demand. None if more can be served.

    Each pass over the links raises a scarcity, or is the last.
    """
    highest, cut = _highest(task, load), np.zeros(load.size, np.int64)
    if task.stairs.has_minimums:
        minimum, rounding = task.stairs.minimums(load.size), task.rounding
        cut[load - minimum <= np.minimum(rounding.share * load, rounding.grain)] = STARVED
    known = cut.sum() - 1
    while known < (known := cut.sum()):
        if find_leak(task, flow, cut, highest=highest) < np.inf:
            return None
    return cut
