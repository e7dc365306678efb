"""The arrays that the kernels of the default method share."""

from typing import NamedTuple

import numpy as np

from ppmstream.solver.compute import Floats, Ints, Records, record

# A provider, the spare-capacity node or a hub. The last sweep holds for any price in low..high.
NODE = record(
    "price distance low high radius floor capacity load settled_load tolerance",
    "first_out first_in via pinned stuck",
)
CANDIDATE = record("key limit flow", "link node")
# Moving flow from arc `take` to arc `give`, as an entry in a pairing heap.
MOVE = record("key", "take give child sibling")
# All moves from node `tail` to node `head`; `key` never exceeds that of the cheapest valid one.
EDGE = record("key", "top tail head")
# A node's edges are listed in a chain of bundles. Unlike in a chain of single edges, the
# processor can fetch those of one bundle all at once.
BUNDLE_SIZE = 14
BUNDLE = np.dtype([("next", "i4"), ("count", "i4"), ("edges", "i4", BUNDLE_SIZE)], align=True)
QUEUED = record("distance", "order node")
TOTALS = record(
    "shortage_price rounding settled_cost",
    "rows arcs nodes linked_rows moves edges bundles overflow below_floor calm_updates",
)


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
