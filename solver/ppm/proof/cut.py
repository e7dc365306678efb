"""Proving that no more demand can be served, whatever it costs.

Call a provider scarce if its price is above half the shortage price; it is then full. Call a
connection starved if it has unmet demand or uses a scarce provider. If no starved connection has a
surplus, or room on a link to a provider that is not scarce, then they are a minimum cut.

With priorities there is such a cut for each weight. A provider's scarcity is its price in shortage
prices, rounded. A connection's hunger is its weight if it has unmet demand, and at least the
scarcity of each provider that it uses. No hunger may be above its connection's weight.
"""

import numpy as np

from ppmstream.solver.compute import (
    inline,
    kernel,
    wide,
)
from ppmstream.solver.ppm.state import (
    PICKED,
    Scratch,
    State,
    current,
    current_span,
    rounding_of,
    weight_of,
)
from ppmstream.solver.problem import (
    Data,
    Reach,
    dust_of,
    links_of,
    load_error,
    provider_of,
    reach_size,
    reached,
)


@inline
def hunger_of(state: State, j: int) -> int:
    is_unmet = state.row_of[j] != PICKED and state.rows[state.row_of[j]].unmet > 0
    hunger = int(weight_of(state.weights, j)) * is_unmet
    begin, end = current_span(state, j)
    for place in range(begin, end if state.totals[0].scarce else begin):
        i, amount = current(state, j, place)
        hunger = max(hunger, (amount > 0) * wide(state.nodes[i].scarce))
    return hunger


@inline
def _leak(data: Data, state: State, scratch: Scratch, j: int) -> float:
    """The cost of the cheapest way in which a connection opens the cut; infinite if in none."""
    totals = state.totals[0]
    is_all_scarce = totals.scarce == data.capacity.size and totals.top_weight == 1
    if j < 0 or (is_all_scarce and state.row_of[j] == PICKED):
        return np.inf
    hunger = hunger_of(state, j)
    if not hunger:
        return np.inf
    if hunger > weight_of(state.weights, j):
        return 0.0
    begin, end = current_span(state, j)
    served, rounding = 0.0, rounding_of(totals)
    for place in range(begin, end):
        i, amount = current(state, j, place)
        scratch.wish[i], served = scratch.wish[i] + amount, served + amount
    cheapest = 0.0 if served - data.demand[j] > load_error(rounding, served) else np.inf
    first, count, stride = links_of(data, j)
    for rank in range(0 if is_all_scarce else count):
        link = first + rank * stride
        provider = provider_of(data, link, rank)
        if state.nodes[provider].scarce < hunger:
            amount = scratch.wish[provider]
            if data.limit[link] - amount > dust_of(rounding, amount):
                cheapest = min(cheapest, data.cost[link])
    for place in range(begin, end):
        scratch.wish[current(state, j, place)[0]] = 0.0
    return float(cheapest)


@kernel
def find_leak(data: Data, reach: Reach, state: State, scratch: Scratch) -> float:
    """The same for all connections. After one proof, only what was touched is looked at again."""
    totals, cheapest = state.totals[0], np.inf
    if not totals.is_cut_checked:
        for j in range(data.demand.size):
            cheapest = min(cheapest, _leak(data, state, scratch, j))
        return cheapest
    for row in state.touched_rows[: totals.touched_rows]:
        cheapest = min(cheapest, _leak(data, state, scratch, wide(state.rows[row].connection)))
    for i in state.touched_nodes[: totals.touched_nodes]:
        for rank in range(reach_size(data, reach, i) if state.nodes[i].flipped else 0):
            cheapest = min(cheapest, _leak(data, state, scratch, reached(data, reach, i, rank)))
    return cheapest
