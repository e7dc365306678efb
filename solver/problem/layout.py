"""Who is in a network, and which links join them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ppmstream.solver.compute import NO_FLOATS, Floats, Ints
from ppmstream.solver.problem.checks import InputError
from ppmstream.solver.problem.data import Data, ends_of, find_links, spans_of
from ppmstream.solver.problem.names import Names

MOST_LINKS = 500_000_000  # links and their arcs are counted in 32 bits


@dataclass(frozen=True, eq=False)
class Layout:
    """Links are stored as kernels want them. `order` gives the caller's number for each."""

    providers: Names
    connections: Names
    structure: Data  # its values are empty or zero; `data` fills them in
    order: Ints | None = None  # None when the two orders agree

    @staticmethod
    def matrix(providers: Names, connections: Names) -> "Layout":
        _check_size(providers.count * connections.count)
        m, n = providers.count, connections.count
        links = True, n, m, m * n, np.empty((0, 4), np.int32), np.empty(0, np.int32)
        return Layout(providers, connections, _structure(links, providers, connections))

    @staticmethod
    def of_links(
        providers: Names, connections: Names, provider: Ints, connection: Ints
    ) -> "Layout":
        """No pair may have two links."""
        _check_size(provider.size)
        is_sorted = (connection[1:] >= connection[:-1]).all()
        order = None if is_sorted else np.argsort(connection, kind="stable")
        counts = np.bincount(connection, minlength=connections.count)
        stored = (provider if order is None else provider[order]).astype(np.int32)
        links = False, 1, int(counts.max(initial=0)), stored.size, spans_of(counts), stored
        return Layout(providers, connections, _structure(links, providers, connections), order)

    @property
    def dense(self) -> bool:
        return self.structure.dense

    def side(self, kind: str) -> Names:
        return self.providers if kind == self.providers.kind else self.connections

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape in which callers give and get one value per link."""
        matrix = self.providers.count, self.connections.count
        return matrix if self.dense else self.structure.provider.shape

    @cached_property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def data(self, cost: Floats, limit: Floats, capacity: Floats, demand: Floats) -> Data:
        return Data(*self.structure[:6], cost, limit, capacity, demand)

    def stored(self, links: Ints) -> Ints:
        """Stored positions from the caller's link numbers."""
        return links if self.order is None else self._position[links]

    def as_stored(self, values: Floats) -> Floats:
        return values if self.order is None else values[self.order]

    def as_given(self, values: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
        return (values if self.order is None else values[self._position]).reshape(self.shape)

    def ends(self, links: Ints | None = None) -> tuple[Ints, Ints]:
        """The provider and connection of stored links; by default of all."""
        return ends_of(self.structure, links)

    def find(self, provider: Ints, connection: Ints) -> Ints:
        """The stored position of each pair's link, or -1."""
        return find_links(self.structure, provider.astype(np.int64), connection.astype(np.int64))[0]

    def describe(self, link: int) -> str:
        (i,), (j,) = self.ends(np.array([link]))
        return f"provider {self.providers.name(i)} to connection {self.connections.name(j)}"

    @cached_property
    def _position(self) -> Ints:
        assert self.order is not None
        position = np.empty_like(self.order)
        position[self.order] = np.arange(self.size)
        return position


def _structure(
    links: tuple[bool, int, int, int, Ints, Ints], providers: Names, connections: Names
) -> Data:
    amounts = np.zeros(providers.count), np.zeros(connections.count)
    return Data(*links, NO_FLOATS, NO_FLOATS, *amounts)


def _check_size(links: int) -> None:
    if links > MOST_LINKS:
        most = f"the {MOST_LINKS:,} that a problem can hold"
        raise InputError(f"{links:,} links are more than {most}")
