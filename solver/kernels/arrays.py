"""The arrays that kernels share: `m` providers, `n` connections, links in stored order."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.kernels.jit import inline

Floats = NDArray[np.float64]
Ints = NDArray[Any]
Records = Any

EPSILON = 2.0**-52
DUST = 8 * EPSILON  # what is left of an amount, relative to it, after subtracting all of it
TIE = 64 * EPSILON  # priced costs this close, relative to their terms, count as equal
PICKS = 3  # links that a connection can use and still skip the shortlist

# In place of a connection's row.
PICKED = -1  # it has picks
AMONG_PICKS = -2  # it is about to get a row, for which no other links need be looked at

# Arcs that are not links. All but HUB belong to the spare-capacity node, whose index is m.
UNMET = -1  # flow is demand left unserved, at the shortage price
SURPLUS = -2  # flow is minus the amount served above the demand
HUB = -3  # stands for a connection with so many tied links that it is a node of its own


def _record(floats: str, ints: str) -> np.dtype[Any]:
    fields = [(name, "f8") for name in floats.split()] + [(name, "i4") for name in ints.split()]
    return np.dtype(fields, align=True)


# A provider, the spare-capacity node or a hub. The last sweep holds for any price in low..high.
NODE = _record(
    "price distance low high radius floor capacity load settled_load tolerance",
    "first_out first_in via pinned stuck",
)
ARC = _record("cost flow limit", "link node row")
# A listed connection's arcs: begin..near_end can change within the band, the rest stay full.
ROW = _record("", "connection begin near_end end hub")
CANDIDATE = _record("key limit flow", "link node")
# Moving flow from arc `take` to arc `give`, as an entry in a pairing heap.
MOVE = _record("key", "take give child sibling")
# All moves from node `tail` to node `head`; `key` never exceeds that of the cheapest valid one.
EDGE = _record("key", "top tail head")
# A node's edges are listed in a chain of bundles. Unlike in a chain of single edges, the
# processor can fetch those of one bundle all at once.
BUNDLE_SIZE = 14
BUNDLE = np.dtype([("next", "i4"), ("count", "i4"), ("edges", "i4", BUNDLE_SIZE)], align=True)
QUEUED = _record("distance", "order node")
TOTALS = _record(
    "shortage_price rounding settled_cost",
    "rows arcs nodes linked_rows moves edges bundles overflow below_floor calm_updates",
)


class Data(NamedTuple):
    """A linear problem. Dense links lie in provider rows; sparse ones by connection."""

    dense: bool
    widest: int  # the most links that one connection has
    start: Ints  # (n + 1,) first link of each connection; empty when dense
    provider: Ints  # (links,); empty when dense
    cost: Floats  # (links,)
    limit: Floats  # (links,)
    capacity: Floats  # (m,)
    demand: Floats  # (n,)


class Flow(NamedTuple):
    """An allocation as a sweep leaves it: a connection has a row of arcs, or else picks."""

    pick_link: Ints  # (n, PICKS)
    pick_amount: Floats  # (n, PICKS)
    row_of: Ints  # (n,) or PICKED
    rows: Records
    arcs: Records


class Entries(NamedTuple):
    """The non-zero flows, ordered by connection."""

    link: Ints
    provider: Ints
    connection: Ints
    amount: Floats


class State(NamedTuple):
    """What the tuned method works on, beside the flow."""

    totals: Records  # (1,)
    nodes: Records  # providers, the spare-capacity node, hubs
    pick_cost: Floats  # (n,) cost of a connection's picks; or its ceiling, until it is listed
    candidates: Records  # (widest,) scratch
    by_slot: Floats  # (widest,) scratch, all zero between uses


class Graph(NamedTuple):
    """Moves between nodes, with a heap for each pair of nodes that has any."""

    moves: Records
    edges: Records
    bundles: Records
    table: Ints  # open-addressing hash from a pair of nodes to its edge
    queue: Records  # scratch for searches
    reached: Ints  # scratch for searches


@inline
def wide(index: Any) -> Any:
    """64 bits, so that one compiled version of a function serves every caller."""
    return np.int64(index)


@inline
def links_of(data: Data, connection: int) -> tuple[int, int, int]:
    """The first link of a connection, how many it has, and the stride between them."""
    if data.dense:
        return wide(connection), data.capacity.size, data.demand.size
    first = data.start[connection]
    return first, data.start[connection + 1] - first, 1


@inline
def provider_of(data: Data, link: Any, slot: Any) -> Any:
    """Unsigned, so that indexing with it needs no test for wrap-around."""
    return np.uint64(slot) if data.dense else np.uint64(data.provider[np.uint64(link)])


@inline
def takeable(arc: Records) -> float:
    """How much flow can leave an arc."""
    return np.inf if arc.link <= SURPLUS else float(arc.flow)
