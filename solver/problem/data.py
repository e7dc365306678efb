"""A linear problem as kernels see it: `m` providers, `n` connections, links in stored order."""

from typing import Any, NamedTuple

import numpy as np

from ppmstream.solver.compute import EPSILON, Floats, Ints, inline, wide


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


def rounding(data: Data) -> float:
    """The relative error that adding up a provider's load can make."""
    return min(EPSILON * (16 + data.demand.size + data.capacity.size), 1e-10)


def beyond_rounding(data: Data, unmet: Floats) -> Floats | None:
    """The unmet demand that rounding does not explain, or None."""
    noise = np.minimum(1e-9 * data.demand, rounding(data) * data.demand.sum())
    real = unmet > noise
    return np.where(real, unmet, 0.0) if real.any() else None


def ends_of(data: Data, links: Ints) -> tuple[Ints, Ints]:
    """The provider and the connection of some links."""
    if data.dense:
        return np.divmod(links, max(data.demand.size, 1))
    return data.provider[links], np.searchsorted(data.start, links, side="right") - 1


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
