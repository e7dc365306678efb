"""Conversions between the forms of a flow."""

import numpy as np

from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.problem import Data, ends_of
from ppmstream.solver.result.flow_arrays import ARC, PICKS, ROW, Entries, Flow
from ppmstream.solver.result.flow_kernels import list_entries

NO_FLOW = Flow(
    np.empty((0, PICKS), np.int32),
    np.empty((0, PICKS)),
    np.empty(0, np.int32),
    np.empty(0, ROW),
    np.empty(0, ARC),
)


def entries_of(data: Data, flow: Flow) -> Entries:
    """The non-zero flows of a snapshot. Only the structure of `data` is read."""
    room = PICKS * len(flow.pick_link) + flow.arcs.size + 1
    out = Entries(
        np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room)
    )
    count = list_entries(data, flow, out)
    return Entries(
        out.link[:count], out.provider[:count], out.connection[:count], out.amount[:count]
    )


def from_links(data: Data, links: Ints, amounts: Floats) -> Flow:
    providers, connections = ends_of(data, links)
    order = np.argsort(connections, kind="stable")
    arcs = np.zeros(links.size, ARC)
    arcs["link"], arcs["node"], arcs["flow"] = links[order], providers[order], amounts[order]
    counts = np.bincount(connections, minlength=data.demand.size)
    rows = np.zeros(counts.size, ROW)
    rows["connection"] = np.arange(counts.size)
    rows["end"] = np.cumsum(counts)
    rows["begin"] = rows["end"] - counts
    return NO_FLOW._replace(row_of=np.arange(counts.size, dtype=np.int32), rows=rows, arcs=arcs)


def from_amounts(data: Data, amounts: Floats) -> Flow:
    """A flow from one amount per link."""
    links = np.flatnonzero(amounts > 0)
    return from_links(data, links, amounts[links])


def amounts_of(data: Data, flow: Flow) -> Floats:
    """One amount per link."""
    entries, amounts = entries_of(data, flow), np.zeros(data.cost.size)
    amounts[entries.link] = entries.amount
    return amounts
