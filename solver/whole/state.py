"""The arrays that the kernels for whole assignments share, and what a move is worth.

The loss of an assignment against the relaxation is its connections' reduced costs, plus the price
of the capacity that it leaves unused, or with stairs, what its loads lose beside their prices.
So a move is judged by its reduced cost: the change in its value, plus its demand times the
difference of the two prices.
"""

from typing import Annotated, NamedTuple

import numpy as np

from ppmstream.kernels import Records, inline, record
from ppmstream.solver.compute import QUEUED, Floats, Int32s, wide
from ppmstream.solver.problem import (
    Data,
    Reach,
    Rounding,
    Steps,
    link_between,
    links_of,
    load_error,
    provider_of,
    rise_of,
)
from ppmstream.solver.result import UNMET, Flow, moved_if_whole, weight_of

NONE = UNMET  # in place of a provider: the connection is not placed

# `loss` is the reduced cost that the search took on by leaving the relaxation's choice. An offer
# is good while it has the connection's `version`. Its last record had the `written` provider.
CONNECTION = record(
    "demand loss written_demand",
    "provider written version is_changed is_waiting is_wanted is_unplaced",
)
# The loads from `least` to `most` go with a provider's price.
PROVIDER = record("capacity load price least most", "changes_left has_offers is_active search path")
# A connection that can go between the list's provider and `other`, whichever has it now. Going to
# `other` changes its value by `change`, and the amount moved by `moved`.
OFFER = record("change moved demand reduced", "connection other version")
# A chain of exchanges that ends at `node`, which is then over a `level` by `excess`. In the
# last exchange `pushed` came to the node, and `pulled` went back. Either may be -1.
LABEL = record("key excess level moved", "node parent pushed pulled is_closed")
STEP = record("loss load_before load_after", "connection provider")  # what a move overwrote
# `gain`, `size` and `trial_*` are the open trial's, and `total_gain` is that of all kept ones.
# A trial may lose up to `temperature`. `usual` is the mean demand, and none is below `least`.
TOTALS = record(
    "shortage_price switching_cost most_moved moved most_weight usual least "
    "gain size trial_lack trial_moved total_gain temperature work",
    "steps followed changed unplaced waiting active settled next_waiting searches locked "
    "is_forced seed",
)


class Instance(NamedTuple):
    """The problem. Its costs are the plain method's, so a barred link is down."""

    data: Data
    reach: Reach
    rounding: Rounding
    baseline: Flow
    weights: Floats
    prices: Floats
    steps: Steps


class Assignment(NamedTuple):
    totals: Annotated[Records, TOTALS]  # (1,)
    connections: Annotated[Records, CONNECTION]
    providers: Annotated[Records, PROVIDER]
    offers: Annotated[Records, OFFER, 2]  # (providers, OFFERS)
    labels: Annotated[Records, LABEL]  # LABELS for each provider, and one for a chain's end
    queue: Annotated[Records, QUEUED]
    options: Annotated[Records, OFFER]  # scratch, for one provider's offers
    journal: Annotated[Records, STEP]  # of the open trial
    changed: Int32s  # connections that the next result must record
    waiting: Int32s  # connections that have just lost their place, or that the relaxation serves
    active: Int32s  # providers that this solve has changed
    ranks: Int32s  # by provider, and may hold anything
    unmet: Floats  # by weight, and zero between uses
    below: Floats  # the same


@inline
def price_of(instance: Instance, i: int) -> float:
    return float(instance.prices[np.uint64(i)]) if i != NONE else 0.0


@inline
def room_of(instance: Instance, provider: Records) -> float:
    """Negative for an overload."""
    return provider.capacity - provider.load + load_error(instance.rounding, provider.load) / 2


@inline
def loss_of(instance: Instance, state: Assignment, i: int, load: float, change: float) -> float:
    """What a change in a provider's load adds to the loss."""
    charge = state.totals[0].shortage_price
    return rise_of(instance.steps, i, load, change, charge, instance.prices[np.uint64(i)])


@inline
def headroom(instance: Instance, provider: Records, is_drawn_on: bool) -> float:
    """Up to the most load that goes with its price, or for one that is drawn on, to the least."""
    level = provider.least if is_drawn_on else provider.most
    return level - provider.load + load_error(instance.rounding, provider.load) / 2


@inline
def value_of(instance: Instance, state: Assignment, j: int, i: int) -> tuple[float, float]:
    """What it costs to have a connection on a provider, and how much that moves."""
    data, totals = instance.data, state.totals[0]
    demand, moved = data.demand[j], 0.0
    if i == NONE:
        cost = totals.shortage_price * weight_of(instance.weights, j)
    else:
        link = link_between(data, wide(i), wide(j), state.ranks)
        cost = data.cost[link] if link >= 0 else np.inf
    if totals.switching_cost or totals.most_moved < np.inf:
        moved = moved_if_whole(instance.baseline, j, i, demand)
    return cost * demand + totals.switching_cost * moved if cost < np.inf else np.inf, moved


@inline
def activate(state: Assignment, i: int) -> None:
    if i != NONE and not state.providers[i].is_active:
        totals = state.totals[0]
        state.providers[i].is_active = 1
        state.active[totals.active] = i
        totals.active += 1


@inline
def activate_providers_of(instance: Instance, state: Assignment, j: int) -> None:
    first, count, stride = links_of(instance.data, j)
    for rank in range(count):
        activate(state, wide(provider_of(instance.data, first + rank * stride, rank)))


@inline
def note_change(state: Assignment, j: int) -> None:
    """Note that a connection needs a new record, and a place if it has none."""
    totals, connection = state.totals[0], state.connections[j]
    if not connection.is_changed:
        connection.is_changed = 1
        state.changed[totals.changed] = j
        totals.changed += 1
    is_unplaced = connection.provider == NONE and connection.demand > 0
    totals.unplaced += int(is_unplaced) - connection.is_unplaced
    connection.is_unplaced = is_unplaced
    totals.least = min(totals.least, connection.demand if connection.demand > 0 else np.inf)
    if is_unplaced and not connection.is_waiting:
        connection.is_waiting = 1
        state.waiting[totals.waiting] = j
        totals.waiting += 1


@inline
def draw(totals: Records, count: int) -> int:
    """A number below `count`, from a generator of our own, so that solves repeat."""
    totals.seed = (wide(totals.seed) * 48271) % 2147483647
    return wide(totals.seed) % count
