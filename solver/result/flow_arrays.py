"""How a flow is held."""

from typing import NamedTuple

import numpy as np

from ppmstream.solver.compute import Floats, Ints, Records, inline, record

PICKS = 3  # links that a connection can use and still skip the shortlist
# In place of a connection's row.
PICKED = -1  # it has picks
AMONG_PICKS = -2  # it is about to get a row, for which no other links need be looked at
# Arcs that are not links. All but HUB belong to the spare-capacity node, whose index is m.
UNMET = -1  # flow is demand left unserved, at the shortage price
SURPLUS = -2  # flow is minus the amount served above the demand
HUB = -3  # stands for a connection with so many tied links that it is a node of its own
ARC = record("cost flow limit", "link node row")
# A listed connection's arcs: begin..near_end can change within the band, the rest stay full.
ROW = record("", "connection begin near_end end hub")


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


@inline
def takeable(arc: Records) -> float:
    """How much flow can leave an arc."""
    return np.inf if arc.link <= SURPLUS else float(arc.flow)
