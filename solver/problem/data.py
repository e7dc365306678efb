"""A linear problem as kernels see it: `m` providers, `n` connections, links in stored order."""

from typing import Any, NamedTuple

import numpy as np

from ppmstream.kernels import inline, kernel
from ppmstream.solver.compute import Floats, Int32s, Int32Table, Int64s, Ints, wide

# The columns of `Data.spans`. The last two are for lists that grow.
FIRST, COUNT, ROOM, WANTED = range(4)
_SHORT_SEARCH = 64  # pairs that are looked up as they come; more are sorted by connection first


class Data(NamedTuple):
    """Dense links lie in provider rows, and sparse ones by connection. Both may have gaps."""

    dense: bool
    stride: int  # from one provider's row to the next; 1 when sparse
    widest: int  # no connection has more links
    links: int  # how many there are, with those of members that have left
    spans: Int32Table  # (n, 4) where each connection's links lie; empty when dense
    provider: Int32s  # by link; empty when dense
    cost: Floats  # by link
    limit: Floats  # by link
    capacity: Floats  # (m,)
    demand: Floats  # (n,)


class Reach(NamedTuple):
    """The connections that each provider has a link to. Empty when dense."""

    spans: Int32Table  # (m, 4) into `connection`
    connection: Int32s


def spans_of(counts: Ints) -> Ints:
    """For lists that lie one after another, with no gaps."""
    spans = np.zeros((counts.size, 4), np.int32)
    spans[:, FIRST], spans[:, COUNT], spans[:, ROOM] = np.cumsum(counts) - counts, counts, counts
    return spans


@inline
def links_of(data: Data, connection: int) -> tuple[int, int, int]:
    """The first link of a connection, how many it has, and the stride between them."""
    if data.dense:
        return wide(connection), data.capacity.size, data.stride
    j = np.uint64(connection)
    return wide(data.spans[j, FIRST]), wide(data.spans[j, COUNT]), 1


@inline
def provider_of(data: Data, link: Any, rank: Any) -> Any:
    """Of a connection's link number `rank`. Unsigned, so indexing needs no test for wrap-around."""
    return np.uint64(rank) if data.dense else np.uint64(data.provider[np.uint64(link)])


@inline
def reach_size(data: Data, reach: Reach, provider: int) -> int:
    return data.demand.size if data.dense else wide(reach.spans[provider, COUNT])


@inline
def reached(data: Data, reach: Reach, provider: int, rank: int) -> int:
    """The connection at the other end of a provider's link number `rank`."""
    return rank if data.dense else wide(reach.connection[reach.spans[provider, FIRST] + rank])


@inline
def link_between(data: Data, provider: int, connection: int, ranks: Ints) -> int:
    """A link's position, or -1. `ranks` (m,) may hold anything, and speeds up repeated calls."""
    first, count, stride = links_of(data, connection)
    if data.dense:
        return first + provider * stride
    known = ranks[np.uint64(provider)]
    if 0 <= known < count and data.provider[np.uint64(first + known)] == provider:
        return first + known
    for rank in range(count - 1, -1, -1):
        ranks[np.uint64(data.provider[np.uint64(first + rank)])] = rank
    known = ranks[np.uint64(provider)]
    if 0 <= known < count and data.provider[np.uint64(first + known)] == provider:
        return first + known
    return -1


@kernel
def _find(data: Data, tails: Int64s, heads: Int64s, ranks: Int32s, links: Int64s) -> int:
    """Fill `links` with the position of each pair's link, or -1. Returns how many have none."""
    missing = 0
    for k in range(links.size):
        links[k] = link_between(data, tails[k], heads[k], ranks)
        missing += links[k] < 0
    return missing


def find_links(data: Data, tails: Ints, heads: Ints) -> tuple[Ints, int]:
    """The position of each pair's link, or -1, and how many have none. Ends must be int64."""
    links, ranks = np.empty(tails.size, np.int64), np.empty(data.capacity.size, np.int32)
    if data.dense or min(tails.size, data.widest) <= _SHORT_SEARCH:
        return links, _find(data, tails, heads, ranks, links)
    order = np.argsort(heads, kind="stable")
    missing = _find(data, tails[order], heads[order], ranks, links)
    links[order] = links.copy()
    return links, missing


@kernel
def _fill_reach(data: Data, reach: Reach) -> None:
    """List each provider's connections, in spans that have room for them."""
    reach.spans[:, COUNT] = 0
    for j in range(data.demand.size):
        first, count, _ = links_of(data, j)
        for i in data.provider[first : first + count]:
            reach.connection[reach.spans[i, FIRST] + reach.spans[i, COUNT]] = j
            reach.spans[i, COUNT] += 1


def reach_of(data: Data) -> Reach:
    """This and the functions below are for data without gaps."""
    counts = np.bincount(data.provider, minlength=0 if data.dense else data.capacity.size)
    reach = Reach(spans_of(counts), np.empty(data.provider.size, np.int32))
    if not data.dense:
        _fill_reach(data, reach)
    return reach


def ends_of(data: Data, links: Ints | None = None) -> tuple[Ints, Ints]:
    """The provider and the connection of some links; by default of all."""
    if data.dense:
        return np.divmod(np.arange(data.links) if links is None else links, max(data.stride, 1))
    if links is None:
        return data.provider, np.repeat(np.arange(data.demand.size), data.spans[:, COUNT])
    return data.provider[links], np.searchsorted(data.spans[:, FIRST], links, side="right") - 1


def add_up(index: Ints, amounts: Floats, size: int) -> Floats:
    """Totals by index. Floats even when there is nothing to add."""
    return np.bincount(index, amounts, size).astype(np.float64, copy=False)


class Sums:
    """Between links and their ends, for methods that hold one amount per link."""

    def __init__(self, data: Data) -> None:
        self._shape = data.capacity.size, data.demand.size
        self._dense = data.dense
        if not data.dense:
            self._provider, self._connection = ends_of(data)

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
