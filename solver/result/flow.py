"""The amounts on the links, held so that a later flow can share most of an earlier one."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from ppmstream.kernels import Records, inline, kernel, record
from ppmstream.solver.compute import (
    NO_FLOATS,
    Floats,
    FloatTable,
    Int32s,
    Int32Table,
    Int64s,
    Ints,
    wide,
)
from ppmstream.solver.problem import (
    Data,
    Rounding,
    link_between,
    links_of,
    provider_of,
    unmet_error,
)

PICKS = 3  # links that a connection can use without a record
# In place of an entry's provider.
UNMET = -1  # demand left unserved
GONE = -2  # a provider that has left, and has no slot

# A record is a header and then its entries, which each have an `amount` and a provider as `node`.
# The header has the demand as `amount`, the connection as `node`, the `count` of entries, and the
# place of the connection's `earlier` record, or -1.
ENTRY = record("amount", "node count earlier")


class Flow(NamedTuple):
    """Picks for all connections, and a log of records that replace some of them.

    A later flow shares the arrays, and sees more of the log. Only `head` is ever overwritten, and
    an earlier flow follows it back to the newest record within its own `length`.
    """

    pick_provider: Int32Table  # (n, PICKS), or fewer rows
    pick_amount: FloatTable
    demand: Floats  # that the picks meet
    head: Int32s  # each connection's newest record, or -1
    log: Annotated[Records, ENTRY]
    length: int
    slots: int  # how many connections there were
    former: Int32s  # for later slots, the one whose flow they take over by name, or -1


_NO_INTS = np.empty(0, np.int32)
_NO_PICKS = np.empty((0, PICKS), np.int32), np.empty((0, PICKS)), NO_FLOATS
NO_FLOW = Flow(*_NO_PICKS, _NO_INTS, np.empty(0, ENTRY), 0, 0, _NO_INTS)


class Entries(NamedTuple):
    """Non-zero amounts, ordered by connection."""

    provider: Int32s
    connection: Int32s
    amount: Floats


@inline
def span(flow: Flow, connection: int) -> tuple[int, int, int]:
    """The slot and the range to call `entry` with. Picks have negative places."""
    j = wide(connection)
    if j >= flow.slots:
        j = wide(flow.former[j - flow.slots]) if j - flow.slots < flow.former.size else -1
        if j < 0:
            return j, 0, 0
    at = wide(flow.head[np.uint64(j)])
    while at >= flow.length:
        at = wide(flow.log[np.uint64(at)].earlier)
    if at >= 0:
        return j, at + 1, at + 1 + flow.log[np.uint64(at)].count
    return j, -PICKS if j < flow.demand.size else 0, 0


@inline
def entry(flow: Flow, j: int, place: int) -> tuple[int, float]:
    """A provider and an amount, which may be zero."""
    if place < 0:
        at = np.uint64(j), np.uint64(place + PICKS)
        return wide(flow.pick_provider[at]), float(flow.pick_amount[at])
    return wide(flow.log[np.uint64(place)].node), float(flow.log[np.uint64(place)].amount)


@inline
def demand_met(flow: Flow, j: int, begin: int) -> float:
    """The demand that a connection had, from what `span` gave."""
    if begin > 0:
        return float(flow.log[np.uint64(begin - 1)].amount)
    return float(flow.demand[np.uint64(j)]) if begin < 0 else 0.0


@inline
def spread(flow: Flow, connection: int, by_provider: Floats) -> None:
    """Add a connection's amounts into `by_provider`."""
    j, begin, end = span(flow, connection)
    for place in range(begin, end):
        i, amount = entry(flow, j, place)
        if i >= 0:
            by_provider[np.uint64(i)] += amount


@inline
def wipe(flow: Flow, connection: int, by_provider: Floats) -> None:
    """Set to zero what `spread` adds to."""
    j, begin, end = span(flow, connection)
    for place in range(begin, end):
        i = entry(flow, j, place)[0]
        if i >= 0:
            by_provider[np.uint64(i)] = 0.0


@inline
def put(log: Records, at: int, provider: int, amount: float) -> int:
    """Write an entry, unless it is empty. Returns the next place."""
    log[np.uint64(at)].node, log[np.uint64(at)].amount = provider, amount
    return at + (amount > 0)


@inline
def add_entry(log: Records, header: int, end: int, places: Ints, i: int, amount: float) -> int:
    """Add to an open record, which may have the provider already. Returns its new end.

    `places`, by provider, may hold anything.
    """
    at = wide(places[np.uint64(i)])
    if header < at < end and log[np.uint64(at)].node == i:
        log[np.uint64(at)].amount += amount
        return end
    places[np.uint64(i)] = end
    return put(log, end, i, amount)


@inline
def close_record(flow: Flow, header: int, end: int, j: int, demand: float) -> None:
    """Make the entries between `header` and `end` a connection's newest record."""
    first = flow.log[np.uint64(header)]
    first.amount, first.node, first.count, first.earlier = demand, j, end - header - 1, flow.head[j]
    flow.head[j] = header


def blank_flow(connections: int, entries: int) -> Flow:
    """With no picks, and room for a record of each connection and so many entries in all."""
    head, log = np.full(connections, -1, np.int32), np.empty(connections + entries + 1, ENTRY)
    return NO_FLOW._replace(head=head, log=log, slots=connections)


@kernel
def _list_entries(flow: Flow, out: Entries, unmet: Floats) -> int:
    """Fill `out`, which has room for all, and `unmet` unless it is empty. Returns their count."""
    count = np.uint64(0)
    for j in range(flow.slots):
        if flow.head[np.uint64(j)] < 0 and j < flow.demand.size:
            for k in range(PICKS):  # written without a branch, and overwritten if zero
                amount = flow.pick_amount[np.uint64(j), k]
                out.provider[count] = flow.pick_provider[np.uint64(j), k]
                out.connection[count], out.amount[count] = j, amount
                count += np.uint64(amount > 0)
            continue
        _, begin, end = span(flow, j)
        for place in range(begin, end):
            i, amount = entry(flow, j, place)
            out.provider[count], out.connection[count], out.amount[count] = i, j, amount
            count += np.uint64((amount > 0) & (i >= 0))
            if i == UNMET and unmet.size:
                unmet[j] = amount
    return wide(count)


def entries_of(flow: Flow, unmet: Floats = NO_FLOATS) -> Entries:
    """The links in use. Unmet demand is written into `unmet` (slots,), if that is given."""
    room = flow.pick_amount.size + flow.length + 1
    out = Entries(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room))
    count = _list_entries(flow, out, unmet)
    return Entries(out.provider[:count], out.connection[:count], out.amount[:count])


@kernel
def _copy_entries(flow: Flow, connection: int, out: Annotated[Records, ENTRY]) -> tuple[int, float]:
    """Returns how many there are, which may be more than fit, and the demand."""
    j, begin, end = span(flow, connection)
    for place in range(begin, min(end, begin + out.size)):
        out[place - begin].node, out[place - begin].amount = entry(flow, j, place)
    return end - begin, demand_met(flow, j, begin)


def _record_of(flow: Flow, connection: int) -> tuple[list[Any], float]:
    out = np.empty(PICKS, ENTRY)
    count, demand = _copy_entries(flow, connection, out)
    if count > out.size:
        _copy_entries(flow, connection, out := np.empty(count, ENTRY))
    return out[:count].tolist(), demand


def flows_of(flow: Flow, connection: int) -> list[tuple[int, float]]:
    """The providers that one connection uses, and their amounts."""
    return [(i, amount) for amount, i, _, _ in _record_of(flow, connection)[0] if i >= 0 and amount]


def demand_and_unmet(flow: Flow, connection: int) -> tuple[float, float]:
    entries, demand = _record_of(flow, connection)
    return demand, sum((amount for amount, i, _, _ in entries if i == UNMET), 0.0)


@kernel
def _list_recorded(log: Annotated[Records, ENTRY], first: int, connections: Int64s) -> int:
    """Fill in each connection that has a record from the place `first` on. Returns their count."""
    at, count = first, 0
    while at < log.size:
        connections[count] = log[at].node
        count += log[at].earlier < first
        at = at + 1 + log[at].count
    return count


def recorded_since(earlier: Flow, later: Flow) -> Ints | None:
    """The connections whose flows may differ. None if the two share nothing that tells."""
    if earlier.log is not later.log:
        return None
    connections = np.empty(later.length - earlier.length, np.int64)
    return connections[: _list_recorded(later.log[: later.length], earlier.length, connections)]


@kernel
def _list_demands(flow: Flow, demand: Floats) -> None:
    """Fill in, by slot, the demand that each connection had."""
    for j in range(demand.size):
        slot, begin, _ = span(flow, j)
        demand[j] = demand_met(flow, slot, begin)


def demands_of(flow: Flow, slots: int | None = None) -> Floats:
    demand = np.empty(flow.slots if slots is None else slots)
    _list_demands(flow, demand)
    return demand


@inline
def close_with_unmet(
    flow: Flow, header: int, end: int, j: int, demand: float, need: float, rounding: Rounding
) -> tuple[int, float]:
    """Returns the record's end, and what is unmet beyond rounding."""
    unmet = need if need > unmet_error(rounding, demand) else 0.0
    end = put(flow.log, end, UNMET, unmet)
    close_record(flow, header, end, j, demand)
    return end, unmet


@kernel
def _write_records(
    flow: Flow, entries: Entries, demand: Floats, rounding: Rounding
) -> tuple[int, float]:
    """Give each connection a record in a blank flow. Returns its length, and what is unmet."""
    at = k = 0
    unmet = 0.0
    for j in range(demand.size):
        end = at + 1
        need = demand[j]
        while k < entries.amount.size and entries.connection[k] == j:
            i = entries.provider[k]
            if end > at + 1 and flow.log[end - 1].node == i:  # a link's second piece
                flow.log[end - 1].amount += entries.amount[k]
            else:
                end = put(flow.log, end, i, entries.amount[k])
            need -= entries.amount[k]
            k += 1
        at, need = close_with_unmet(flow, at, end, j, demand[j], need, rounding)
        unmet += need
    return at, unmet


def from_entries(entries: Entries, demand: Floats, rounding: Rounding) -> tuple[Flow, float]:
    """From entries in any order. Also gives the demand that they leave unmet."""
    if (entries.connection[1:] < entries.connection[:-1]).any():
        order = np.argsort(entries.connection, kind="stable")
        entries = Entries(*(column[order] for column in entries))
    provider, connection = (ends.astype(np.int32, copy=False) for ends in entries[:2])
    flow = blank_flow(demand.size, provider.size + demand.size)
    entries = Entries(provider, connection, entries.amount)
    length, unmet = _write_records(flow, entries, demand, rounding)
    return flow._replace(length=length), unmet


@kernel
def _write_amounts(
    flow: Flow, data: Data, amounts: Floats, heads: Int64s, rounding: Rounding
) -> tuple[int, float]:
    """Append a record of each of `heads`. Returns the log's length, and what they leave unmet."""
    at = flow.length
    unmet = 0.0
    for j in heads:
        first, count, stride = links_of(data, j)
        end = at + 1
        need = data.demand[j]
        for rank in range(count):
            link = np.uint64(first + rank * stride)
            end = put(flow.log, end, wide(provider_of(data, link, rank)), amounts[link])
            need -= amounts[link]
        at, need = close_with_unmet(flow, at, end, j, data.demand[j], need, rounding)
        unmet += need
    return at, unmet


def with_amounts(
    flow: Flow, data: Data, amounts: Floats, heads: Ints, rounding: Rounding
) -> tuple[Flow, float]:
    """A later flow, in which `heads` have these amounts by link. The log must have room."""
    length, unmet = _write_amounts(flow, data, amounts, heads, rounding)
    return flow._replace(length=length), unmet


def from_amounts(data: Data, amounts: Floats, rounding: Rounding) -> tuple[Flow, float]:
    """As `from_entries`, from one amount per link."""
    n = data.demand.size
    flow = blank_flow(n, int(np.count_nonzero(amounts > 0)) + n)
    return with_amounts(flow, data, amounts, np.arange(n), rounding)


@kernel
def _read_amounts(data: Data, flow: Flow, ranks: Int32s, amounts: Floats) -> None:
    """Add a flow into `amounts`, by link. `ranks`, by provider, is scratch."""
    for j in range(data.demand.size):
        slot, begin, end = span(flow, j)
        for place in range(begin, end):
            i, amount = entry(flow, slot, place)
            link = link_between(data, i, j, ranks) if i >= 0 and amount > 0 else -1
            if link >= 0:
                amounts[link] += amount


def amounts_of(data: Data, flow: Flow) -> Floats:
    """One amount per link. What has no link is dropped."""
    amounts = np.zeros(data.cost.size)
    _read_amounts(data, flow, np.empty(data.capacity.size, np.int32), amounts)
    return amounts
