"""A problem with resources as kernels see it, and a connection's own choice at some prices.

Each provider has a row for its capacity and one for each resource: row `k * room + i`, with `k`
zero for the capacity. Every row has a limit and a price. A unit on a link pays each row's price
for what it takes there, so the connections still choose alone.
"""

from typing import Any, NamedTuple

import numpy as np

from ppmstream.kernels import Records, inline, record
from ppmstream.solver.compute import DUST, Floats, FloatTable, Int32s, Ints, wide
from ppmstream.solver.live import ANY, Table
from ppmstream.solver.problem import (
    CONNECTION_USE,
    LINK_USE,
    RESOURCES,
    Data,
    Steps,
    links_of,
    provider_of,
)
from ppmstream.solver.result import UNMET, Flow, Task, has_fallen, spread, weight_of, wipe

# A link, a part of one under a switching cost, or leaving demand unmet. `cost` is a unit's without
# prices and charges, `key` with them, and `size` the most that it can take.
PIECE = record("key cost size amount", "provider link")

_WHOLE_SLOP = 1e-13  # 0.3 holds three times 0.1
# A piece is cut off at so many times what fits. That never binds, and keeps the programme's digits.
_MORE_THAN_FITS = 2.0
_SAMPLE = 1000  # connections, which show what is usual


class Instance(NamedTuple):
    data: Data
    room: int  # for providers
    limit: Floats  # by row
    by_connection: FloatTable  # (connections, resources)
    by_link: FloatTable  # (resources that are given by link, links)
    link_row: Int32s  # by resource: its place in `by_link`, or -1
    steps: Steps
    weights: Floats  # as in the task; here they only number the priorities
    baseline: Flow
    switching_cost: float
    is_whole: bool  # a link that cannot take all of a connection is then barred
    has_giants: bool  # connections that may be far larger than a provider
    least_use: Floats  # by `k`. It gives a row whose limit is zero a size


class Goal(NamedTuple):
    """What is minimised. With a `weight` of zero, costs do not count."""

    weight: float
    charges: Floats  # on a unit of underload, and then of unmet demand by weight


@inline
def use_of(instance: Instance, j: int, link: Any, resource: int) -> float:
    """By all of a connection's demand."""
    use, row = (
        instance.by_connection[np.uint64(j), np.uint64(resource)],
        instance.link_row[resource],
    )
    return float(use + instance.by_link[np.uint64(row), np.uint64(link)] if row >= 0 else use)


@inline
def add_use(instance: Instance, j: int, link: Any, i: int, amount: float, load: Floats) -> None:
    """Of an amount on a link, into `load` by row."""
    share = amount / instance.data.demand[j]
    load[np.uint64(i)] += amount
    for resource in range(instance.link_row.size):
        load[np.uint64((resource + 1) * instance.room + i)] += share * use_of(
            instance, j, link, resource
        )


@inline
def has_room(instance: Instance, j: int, link: Any, i: int, load: Floats, is_empty: bool) -> bool:
    """For all of a connection, beside `load` or at a provider that `is_empty`."""
    for k in range(instance.link_row.size + 1):
        row = np.uint64(k * instance.room + i)
        use = use_of(instance, j, link, k - 1) if k else instance.data.demand[j]
        total = use if is_empty else use + load[row]
        if use > 0 and total > instance.limit[row] * (1 + _WHOLE_SLOP):
            return False
    return bool(instance.data.limit[link] >= instance.data.demand[j])


@inline
def _most_that_fits(instance: Instance, j: int, link: Any, i: int) -> float:
    """At an empty provider. Some fits a limit of zero too, so that a price must keep it out."""
    most, demand = np.inf, instance.data.demand[j]
    for k in range(instance.link_row.size + 1):
        limit = instance.limit[np.uint64(k * instance.room + i)]
        use = use_of(instance, j, link, k - 1) if k else demand
        limit = limit if limit > 0 else instance.least_use[k]
        most = min(most, limit * demand / use if use > 0 else np.inf)
    return most


@inline
def gather(
    instance: Instance, goal: Goal, prices: Floats, j: int, pieces: Records, kept: Floats
) -> int:
    """Write the pieces of a connection that has a demand, the unmet one last. Returns their count.

    `kept`, by provider, is zero between uses.
    """
    data, switching, size = instance.data, instance.switching_cost, np.uint64(0)
    first, count, stride = links_of(data, j)
    demand, shift = data.demand[j], 0.0
    per_unit = 1 / demand
    if switching:
        spread(instance.baseline, j, kept)
        shift = switching if has_fallen(instance.baseline, j, demand) else 0.0
    for rank in range(count):
        link = np.uint64(first + rank * stride)
        i, cost = wide(provider_of(data, link, rank)), data.cost[link] + shift
        most = min(data.limit[link], demand)
        if cost == np.inf or most == 0:
            continue
        if instance.is_whole and not has_room(instance, j, link, i, prices, True):
            continue
        if instance.has_giants:
            most = min(most, _MORE_THAN_FITS * _most_that_fits(instance, j, link, i))
        rent = 0.0
        for resource in range(instance.link_row.size):
            rent += prices[np.uint64((resource + 1) * instance.room + i)] * use_of(
                instance, j, link, resource
            )
        price = prices[np.uint64(i)] + rent * per_unit
        held = min(kept[np.uint64(i)], most) if switching else 0.0
        for part in range(0 if held > 0 else 1, 2 if held < most else 1):
            piece = pieces[size]
            piece.cost, piece.size = (cost, most - held) if part else (cost - switching, held)
            piece.key, piece.amount = goal.weight * piece.cost + price, 0.0
            piece.provider, piece.link = i, link
            size += np.uint64(1)
    if switching:
        wipe(instance.baseline, j, kept)
    piece = pieces[size]
    piece.key, piece.cost = goal.charges[int(weight_of(instance.weights, j))], 0.0
    piece.size, piece.amount, piece.provider, piece.link = demand, 0.0, UNMET, -1
    return wide(size) + 1


@inline
def serve(pieces: Records, demand: float) -> tuple[int, float]:
    """Fill the cheapest pieces first. Returns the last one used, and how near that is to a tie."""
    need, last, below = demand, 0, -np.inf
    for _ in range(pieces.size):
        least = second = np.inf
        for k in range(pieces.size):
            key = pieces[k].key if pieces[k].amount == 0 else np.inf
            second = min(second, max(least, key))
            last = k if key < least else last
            least = min(least, key)
        piece = pieces[last]
        piece.amount = min(need, piece.size)
        need -= piece.amount
        if need <= DUST * demand:
            return last, min(second - least, least - below if piece.amount < piece.size else np.inf)
        below = least
    return last, 0.0


class Uses:
    """Follows a table's resources, at a cost in proportion to its changes."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self.names = tuple(table.resources)
        self._by_connection = np.zeros((table.room[1], len(self.names)))
        self._by_link = np.empty((0, 0))
        self._has_giants = False
        self._least_use = np.full(len(self.names) + 1, np.inf)

    def instance(self, task: Task, is_whole: bool) -> Instance:
        table, data, room = self._table, task.data, self._table.room[0]
        heads = task.changes.connections if task.changes else np.arange(data.demand.size)
        heads = heads[heads != ANY]
        limit = np.full((len(self.names) + 1, room), np.inf)
        m = data.capacity.size
        limit[0, :m] = data.capacity
        link_row, by_link = np.full(len(self.names), -1, np.int32), list[Floats]()
        for k, name in enumerate(self.names):
            limit[k + 1, :m] = table.arrays[f"{RESOURCES}.{name}"][:m]
            if (own := table.arrays.get(f"{CONNECTION_USE}.{name}")) is not None:
                self._by_connection[heads, k] = own[heads]
            if (own := table.arrays.get(f"{LINK_USE}.{name}")) is not None:
                link_row[k] = len(by_link)
                by_link.append(own)
        self._stack(by_link, heads if task.changes else None)
        if task.changes is None and not is_whole:
            self._measure(limit, link_row)
        return Instance(
            data,
            room,
            limit.ravel(),
            self._by_connection,
            self._by_link,
            link_row,
            task.stairs.steps,
            task.weights,
            task.before.flow,
            task.switching_cost,
            is_whole,
            self._has_giants,
            self._least_use,
        )

    def _measure(self, limit: Floats, link_row: Int32s) -> None:
        uses = [self._table.data.demand]
        for k, row in enumerate(link_row):
            uses.append(
                self._by_link[row, : self._written()] if row >= 0 else self._by_connection[:, k]
            )
        largest = np.array([own.max(initial=0.0) for own in uses])
        self._least_use = np.array([own.min(initial=np.inf, where=own > 0) for own in uses])
        least = np.where(limit > 0, limit, self._least_use[:, None]).min(axis=1)
        self._has_giants = bool((largest > _MORE_THAN_FITS * least).any())

    def _written(self) -> int:
        """How many links have values. A matrix's spare rows hold anything."""
        data = self._table.data
        return data.capacity.size * data.stride if data.dense else data.cost.size

    def _stack(self, by_link: list[Floats], heads: Ints | None) -> None:
        data = self._table.data
        if len(by_link) <= 1:  # and so with no copy
            self._by_link = by_link[0][None] if by_link else np.empty((0, 0))
        elif heads is None or data.dense or self._by_link.shape != (len(by_link), by_link[0].size):
            self._by_link = np.stack(by_link)
        else:
            at = self._table.links_of(np.unique(heads))[2]
            self._by_link[:, at] = [own[at] for own in by_link]


def usual_uses(instance: Instance) -> tuple[float, Floats]:
    """A usual demand, and by row what a connection that takes any usually takes. From a sample."""
    data, count = instance.data, instance.link_row.size
    heads = np.flatnonzero(data.demand)
    heads = heads[:: heads.size // _SAMPLE + 1]
    if data.dense:
        links = heads + data.stride * (np.arange(heads.size) % max(data.capacity.size, 1))
        links = links if data.capacity.size else links[:0]
    else:
        links = data.spans[heads, 0][data.spans[heads, 1] > 0]
    usual = [_middle(data.demand[heads])]
    for resource, row in zip(range(count), instance.link_row, strict=True):
        own = instance.by_connection[heads, resource]
        usual.append(_middle(np.append(own, instance.by_link[row, links]) if row >= 0 else own))
    by_row = np.repeat(usual, instance.room)
    limit = np.where(
        instance.limit > 0, instance.limit, np.repeat(instance.least_use, instance.room)
    )
    limit[limit == np.inf] = np.nan
    return usual[0] or 1.0, np.nan_to_num(
        np.fmin(np.where(by_row > 0, by_row, np.nan), limit), nan=1.0
    )


def _middle(values: Floats) -> float:
    values = values[values > 0]
    return float(np.median(values)) if values.size else 0.0
