"""Conversions between the forms of a flow."""

import numpy as np

from solver.kernels import arrays
from solver.kernels.arrays import PICKS, Data, Entries, Floats, Flow, Ints
from solver.kernels.flows import list_entries

NO_FLOW = Flow(
    np.empty((0, PICKS), np.int32),
    np.empty((0, PICKS)),
    np.empty(0, np.int32),
    np.empty(0, arrays.ROW),
    np.empty(0, arrays.ARC),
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


def ends_of(data: Data, links: Ints) -> tuple[Ints, Ints]:
    """The provider and the connection of some links."""
    if data.dense:
        return np.divmod(links, max(data.demand.size, 1))
    return data.provider[links], np.searchsorted(data.start, links, side="right") - 1


def from_links(data: Data, links: Ints, amounts: Floats) -> Flow:
    providers, connections = ends_of(data, links)
    order = np.argsort(connections, kind="stable")
    arcs = np.zeros(links.size, arrays.ARC)
    arcs["link"], arcs["node"], arcs["flow"] = links[order], providers[order], amounts[order]
    counts = np.bincount(connections, minlength=data.demand.size)
    rows = np.zeros(counts.size, arrays.ROW)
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


def add_up(index: Ints, amounts: Floats, size: int) -> Floats:
    """Totals by index. Floats even when there is nothing to add."""
    return np.bincount(index, amounts, size).astype(np.float64, copy=False)


class Sums:
    """Between links and their ends, for methods that hold one amount per link."""

    def __init__(self, data: Data) -> None:
        self._shape = data.capacity.size, data.demand.size
        self._dense = data.dense
        self._provider = data.provider
        self._connection = np.repeat(np.arange(max(data.start.size - 1, 0)), np.diff(data.start))

    def load(self, amounts: Floats) -> Floats:
        if self._dense:
            return amounts.reshape(self._shape).sum(axis=1)
        return add_up(self._provider, amounts, self._shape[0])

    def served(self, amounts: Floats) -> Floats:
        if self._dense:
            return amounts.reshape(self._shape).sum(axis=0)
        return add_up(self._connection, amounts, self._shape[1])

    def of_provider(self, values: Floats) -> Floats:
        return np.repeat(values, self._shape[1]) if self._dense else values[self._provider]

    def of_connection(self, values: Floats) -> Floats:
        return np.tile(values, self._shape[0]) if self._dense else values[self._connection]
