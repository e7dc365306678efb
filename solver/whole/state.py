"""The arrays that the kernels for whole assignments share, and what a move is worth.

The loss of an assignment against the relaxation is its connections' reduced costs, plus the price
of the capacity that it leaves unused. So a move is judged by its reduced cost: the change in its
value, plus its demand times the difference of the two prices.
"""

from typing import Annotated, NamedTuple

import numpy as np

from ppmstream.solver.compute import (
    QUEUED,
    Floats,
    Int32s,
    Records,
    inline,
    record,
    wide,
)
from ppmstream.solver.ppm import weight_of
from ppmstream.solver.problem import Data, Reach, Rounding, link_between, load_error
from ppmstream.solver.result import UNMET, Flow, demand_met, entry, span

NONE = UNMET  # in place of a provider: the connection is not placed

# `loss` is the reduced cost that the search took on by leaving the relaxation's choice. An offer
# is good while it has the connection's `version`. Its last record had the `written` provider.
MEMBER = record(
    "demand loss written_demand",
    "provider written version is_dirty is_waiting is_wanted is_unplaced",
)
PROVIDER = record("capacity load price", "wear is_stocked is_active search path")
# A connection that can go between the stock's provider and `other`, whichever has it now. Going to
# `other` changes its value by `change`, and the amount moved by `moved`.
OFFER = record("change moved demand reduced", "connection other version")
# A chain of exchanges that ends at `node`, which is then over its capacity by `excess`. In the
# last exchange `pushed` came to the node, and `pulled` went back. Either may be -1.
LABEL = record("key excess moved", "node parent pushed pulled is_closed")
STEP = record("loss load_before load_after", "connection provider")  # what a move overwrote
# `gain`, `size` and `trial_moved` are the open trial's, and `won` adds up the gains that were kept.
# A trial may lose up to `heat`. `usual` is the mean demand, and none is below `least`.
TOTALS = record(
    "shortage_price switching_cost most_moved moved most_weight usual least "
    "gain size trial_moved won heat work",
    "steps followed dirty unplaced waiting active settled next_waiting searches locked "
    "is_forced seed",
)


class Scene(NamedTuple):
    """The problem. Its costs are the plain method's, so a barred link is down."""

    data: Data
    reach: Reach
    rounding: Rounding
    baseline: Flow
    weights: Floats
    prices: Floats


class Board(NamedTuple):
    totals: Annotated[Records, TOTALS]  # (1,)
    members: Annotated[Records, MEMBER]
    providers: Annotated[Records, PROVIDER]
    offers: Annotated[Records, OFFER, 2]  # (providers, OFFERS)
    labels: Annotated[Records, LABEL]  # LABELS for each provider, and one for a chain's end
    queue: Annotated[Records, QUEUED]
    options: Annotated[Records, OFFER]  # scratch, for one stock's offers
    journal: Annotated[Records, STEP]  # of the open trial
    dirty: Int32s  # connections that the next result must record
    waiting: Int32s  # connections that have just lost their place, or that the relaxation serves
    active: Int32s  # providers that this solve has changed
    ranks: Int32s  # by provider, and may hold anything
    unmet: Floats  # by weight, and zero between uses
    below: Floats  # the same


@inline
def price_of(scene: Scene, i: int) -> float:
    return float(scene.prices[np.uint64(i)]) if i != NONE else 0.0


@inline
def room_of(scene: Scene, provider: Records) -> float:
    """Negative for an overload."""
    return float(provider.capacity - provider.load + load_error(scene.rounding, provider.load) / 2)


@inline
def value_of(scene: Scene, board: Board, j: int, i: int) -> tuple[float, float]:
    """What it costs to have a connection on a provider, and how much that moves."""
    data, totals = scene.data, board.totals[0]
    demand, moved = data.demand[j], 0.0
    if i == NONE:
        cost = totals.shortage_price * weight_of(scene.weights, j)
    else:
        link = link_between(data, wide(i), wide(j), board.ranks)
        cost = data.cost[link] if link >= 0 else np.inf
    if totals.switching_cost or totals.most_moved < np.inf:
        slot, begin, end = span(scene.baseline, j)
        had, kept = 0.0, 0.0
        for place in range(begin, end):
            k, amount = entry(scene.baseline, slot, place)
            had += amount if k != UNMET else 0.0
            kept += amount if k == i != NONE else 0.0
        has_fallen = demand < demand_met(scene.baseline, slot, begin)
        moved = (demand * (i != NONE) if has_fallen else had) - min(kept, demand)
    return cost * demand + totals.switching_cost * moved if cost < np.inf else np.inf, moved


@inline
def activate(board: Board, i: int) -> None:
    if i != NONE and not board.providers[i].is_active:
        totals, board.providers[i].is_active = board.totals[0], 1
        board.active[totals.active] = i
        totals.active += 1


@inline
def soil(board: Board, j: int) -> None:
    """Note that a connection needs a new record, and a place if it has none."""
    totals, member = board.totals[0], board.members[j]
    if not member.is_dirty:
        member.is_dirty, board.dirty[totals.dirty] = 1, j
        totals.dirty += 1
    is_unplaced = member.provider == NONE and member.demand > 0
    totals.unplaced += is_unplaced - member.is_unplaced
    member.is_unplaced = is_unplaced
    totals.least = min(totals.least, member.demand if member.demand > 0 else np.inf)
    if is_unplaced and not member.is_waiting:
        member.is_waiting, board.waiting[totals.waiting] = 1, j
        totals.waiting += 1


@inline
def draw(totals: Records, count: int) -> int:
    """A number below `count`, from a generator of our own, so that solves repeat."""
    totals.seed = (wide(totals.seed) * 48271) % 2147483647
    return wide(totals.seed) % count
