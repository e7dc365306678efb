"""The arrays that the kernels of the default method share."""

from typing import Annotated, NamedTuple

import numpy as np

from ppmstream.kernels import Records, inline, record
from ppmstream.solver.compute import QUEUED, Floats, FloatTable, Int32s, Int32Table, wide
from ppmstream.solver.problem import Rounding, Steps, last_cost, load_error, place_of
from ppmstream.solver.result import PICKS, weight_of

PICKED = -1  # in place of a connection's row

# The kinds of arc. All but the first two belong to the spare-capacity node.
KEPT = 1  # with a switching cost, the part of a link that the previous allocation used
LINK = 0  # a link, or the rest of one
SHORT = -1  # flow is demand left unserved, at the shortage price
SURPLUS = -2  # flow is minus the amount served above the demand; an exact demand has no such arc
HUB = -3  # stands for a connection with so many tied links that it is a node of its own

# A provider, the spare-capacity node or a hub. The last sweep holds for any price in low..high.
# `support` is the edge that keeps the price from falling, and `churn` bounds the load's rounding.
NODE = record(
    "price distance low high radius floor churn",
    "first_out first_in via support pinned stuck touched fell orphan widenings",
)
# `cost` is what the arc is priced at, and `paid` the link's own cost, without any switching cost.
ARC = record("cost flow limit paid", "node row kind")
# A listed connection's arcs: begin..near_end can change within the bands, the rest stay full.
# A row that has been replaced has the connection -1. `shortfall` is `unmet` times its weight.
# It has `traded` if a path has gone through it since the last result.
ROW = record("slack unmet shortfall", "connection begin near_end end hub touched traded fell")
CANDIDATE = record("key cost limit flow paid", "link node kind")
# A connection that waits to be listed. No link that is dearer than the ceiling at the bottom of its
# band can be used. If it `is_near`, only the links named here are that cheap.
PENDING = record("ceiling", "connection is_near", link=PICKS, node=PICKS)
# Moving flow from arc `take` to arc `give`, as an entry in a pairing heap. Its `key` leaves out the
# `toll`, which is the switching cost where that changes from solve to solve, and else zero.
MOVE = record("key", "take give child sibling")
# All moves from node `tail` to node `head`; `key` never exceeds that of the cheapest valid one.
EDGE = record("key", "top tail head")
# A node's edges are listed in a chain of bundles. Unlike in a chain of single edges, the
# processor can fetch those of one bundle all at once.
BUNDLE_SIZE = 14
BUNDLE = record("", "next count", edges=BUNDLE_SIZE)
TOTALS = record(
    "shortage_price switching_cost share grain total objective churn slack shortfall work "
    "least_radius widened toll load_cost underload",
    "spare rows arcs most_arcs nodes linked_rows moves edges bundles overflow below_floor "
    "calm_updates touched_rows touched_nodes shifted short is_exact",
)
UNLINKED = -1  # in place of `linked_rows`: the graph must be built anew


class State(NamedTuple):
    """Prices, and a flow that is optimal at them for each connection on its own.

    Arrays by member have room for those who may join.
    """

    totals: Annotated[Records, TOTALS]  # (1,)
    nodes: Annotated[Records, NODE]  # providers, the spare-capacity node, hubs
    load: Floats  # by provider
    paid: Floats  # by connection: the cost of its flow
    row_of: Int32s  # by connection, or PICKED
    pick_provider: Int32Table  # (connections at the last sweep, PICKS); never changed after that
    pick_amount: FloatTable
    weights: Floats  # as in the task
    steps: Steps  # of its stairs
    charges: FloatTable  # (providers, 2) with stairs: each load's cost, and its lack
    rows: Annotated[Records, ROW]
    arcs: Annotated[Records, ARC]
    # What has changed since the last result was written down.
    touched_rows: Int32s
    touched_nodes: Int32s
    shifted: Int32s  # connections that the last result moved, whose switching costs are thus new


class Scratch(NamedTuple):
    """One thread's own. `wish` and `kept` are by provider, and all zero between uses."""

    candidates: Annotated[Records, CANDIDATE]
    pending: Annotated[Records, PENDING]
    queue: Annotated[Records, QUEUED]
    wish: Floats  # how to split a tie
    kept: Floats  # the previous allocation's amounts
    ranks: Int32s  # by provider, and may hold anything


class Graph(NamedTuple):
    """Moves between nodes, with a heap for each pair of nodes that has any."""

    moves: Annotated[Records, MOVE]
    edges: Annotated[Records, EDGE]
    bundles: Annotated[Records, BUNDLE]
    table: Int32s  # open-addressing hash from a pair of nodes to its edge
    queue: Annotated[Records, QUEUED]  # scratch for searches
    reached: Int32s  # scratch for searches
    path: Annotated[Records, MOVE]  # scratch, by node


@inline
def rounding_of(totals: Records) -> Rounding:
    return Rounding(totals.share, totals.grain, totals.total)


@inline
def least_level(totals: Records) -> float:
    """Of a connection's level, the priced cost of its last unit. Below zero a surplus pays."""
    return -np.inf if totals.is_exact else 0.0


@inline
def charge_of(state: State, connection: int) -> float:
    """What a unit of a connection's unmet demand costs."""
    return float(state.totals[0].shortage_price * weight_of(state.weights, connection))


@inline
def place_on_stairs(state: State, i: int, capacity: float) -> tuple[float, float, float, float]:
    """`place_of` a provider's price."""
    return place_of(state.steps, i, state.nodes[i].price, state.totals[0].shortage_price, capacity)


@inline
def floor_of(state: State, v: int) -> float:
    """The price that a node need not fall below: what its last unit of load costs."""
    if v >= state.totals[0].spare:
        return 0.0 if v == state.totals[0].spare else -np.inf
    if not state.steps.size:
        return 0.0
    load = state.load[v]
    return last_cost(state.steps, v, load - load_error(rounding_of(state.totals[0]), load))


@inline
def takeable(arc: Records) -> float:
    """How much flow can leave an arc."""
    return np.inf if arc.kind <= SURPLUS else float(arc.flow)


@inline
def touch_node(state: State, node: int) -> None:
    if not state.nodes[node].touched:
        state.nodes[node].touched = 1
        totals = state.totals[0]
        state.touched_nodes[totals.touched_nodes] = node
        totals.touched_nodes += 1


@inline
def touch_row(state: State, row: int) -> None:
    if not state.rows[row].touched:
        state.rows[row].touched = 1
        totals = state.totals[0]
        state.touched_rows[totals.touched_rows] = row
        totals.touched_rows += 1


@inline
def add_load(state: State, provider: int, amount: float) -> None:
    before = state.load[provider]
    state.load[provider] = before + amount
    state.nodes[provider].churn += max(before, abs(amount))
    touch_node(state, provider)


@inline
def pay(state: State, connection: int, cost: float) -> None:
    """Set the cost of a connection's flow."""
    totals, before = state.totals[0], state.paid[connection]
    if cost != before:
        totals.churn += abs(totals.objective) + abs(before)
    totals.objective += cost - before
    state.paid[connection] = cost


@inline
def current_span(state: State, connection: int) -> tuple[int, int]:
    """The range to call `current` with. Picks have negative places."""
    if state.row_of[connection] != PICKED:
        row = state.rows[state.row_of[connection]]
        return wide(row.begin), wide(row.end)
    return -PICKS if connection < state.pick_amount.shape[0] else 0, 0


@inline
def current(state: State, connection: int, place: int) -> tuple[int, float]:
    """A provider and what it gives, which may be nothing."""
    if place < 0:
        at = connection, place + PICKS
        return wide(state.pick_provider[at]), float(state.pick_amount[at])
    arc = state.arcs[place]
    return (wide(arc.node), float(arc.flow)) if arc.kind >= LINK else (0, 0.0)
