"""Proving that no more demand can be served, whatever it costs.

Some providers are scarce, and full. A connection is scarce too if it has unmet demand or uses a
scarce provider. If no scarce connection has a surplus, or room on a link to a provider that is not
scarce, then they are a minimum cut. Anything that opens it is a leak.

With priorities there is such a cut for each weight, so scarcity is a whole number. A connection's
is its weight if it has unmet demand, and at least that of each provider that it uses. It must not
be above the connection's weight, or above the scarcity of a provider that it could draw more on.
"""

from typing import NamedTuple

import numpy as np

from ppmstream.kernels import inline, kernel
from ppmstream.solver.compute import Flags, Floats, Int64s, Ints
from ppmstream.solver.live import ANY
from ppmstream.solver.problem import Data, Rounding, dust_of, links_of, load_error, provider_of
from ppmstream.solver.result.flow import UNMET, Flow, entry, span, spread, wipe
from ppmstream.solver.result.task import Task, weight_of

Cut = Ints  # each provider's scarcity


class _Search(NamedTuple):
    scarcity: Int64s  # by provider
    may_join: Flags  # by provider: whether its scarcity may rise to close a leak
    amounts: Floats  # by provider; zero between uses
    weights: Floats
    is_all_scarce: bool  # at the highest weight, so that no link can leak


def scarcity_at(prices: Floats, shortage_price: float, task: Task) -> Cut:
    """A first guess: each price in shortage prices, rounded."""
    return np.minimum(prices / shortage_price + 0.5, max(task.priorities.size, 1)).astype(np.int64)


@inline
def _leak_of(data: Data, rounding: Rounding, flow: Flow, search: _Search, j: int) -> float:
    slot, begin, end = span(flow, j)
    weight = int(weight_of(search.weights, j))
    scarcity = 0
    served = 0.0
    for place in range(begin, end):
        i, amount = entry(flow, slot, place)
        if amount > 0:
            scarcity = max(scarcity, weight if i == UNMET else search.scarcity[i])
            served += 0.0 if i == UNMET else amount
    if not scarcity:
        return np.inf
    # A flow that a switching cost keeps may carry the rounding of far larger ones.
    if scarcity > weight or served - data.demand[j] > load_error(
        rounding, max(served, rounding.total)
    ):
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
            if search.may_join[k]:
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
    task: Task, flow: Flow, cut: Cut, heads: Ints | None = None, may_join: Flags | None = None
) -> float:
    """At some connections, or all. The scarce providers must be full. Those that `may_join` do."""
    heads = np.arange(task.data.demand.size) if heads is None else heads
    may_join = np.zeros(cut.size, bool) if may_join is None else may_join
    is_all_scarce = bool((cut >= max(task.priorities.size, 1)).all())
    search = _Search(cut, may_join, np.zeros(cut.size), task.weights, is_all_scarce)
    return _find_leak(task.data, task.rounding, flow, search, heads)


def closed_cut(task: Task, flow: Flow, load: Floats) -> Cut | None:
    """Found without prices, by growing it from the unmet demand. None if more can be served.

    Each pass over the links raises a scarcity, or is the last.
    """
    rounding = task.rounding
    is_full = task.data.capacity - load <= np.minimum(rounding.share * load, rounding.grain)
    cut, known = np.zeros(load.size, np.int64), -1
    while known < (known := cut.sum()):
        if find_leak(task, flow, cut, may_join=is_full) < np.inf:
            return None
    return cut
