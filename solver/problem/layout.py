"""Who is in a network, and which links join them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.problem.checks import InputError, brief, first_repeat
from ppmstream.solver.problem.data import Data, ends_of

MOST_LINKS = 500_000_000  # links and their arcs are counted in 32 bits
_NO_FLOATS = np.empty(0)


def as_name(kind: str, value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Integral) or value == "":
        raise InputError(f"{brief(value)} cannot name a {kind}; use non-empty text")
    return str(value)


class Names:
    """The providers or the connections, in order. Unnamed ones go by their first index."""

    def __init__(self, kind: str, count: int, given: Iterable[Any] | None = None) -> None:
        self.kind, self.count, self.is_given = kind, count, given is not None
        if given is None:
            return
        if isinstance(given, str | bytes | dict) or not isinstance(given, Iterable):
            raise InputError(f"{kind}s must be a list of names")
        self.all = tuple(
            name if type(name) is str and name else as_name(kind, name) for name in given
        )
        if len(self.all) != count:
            raise InputError(f"{kind}s has {len(self.all)} names for {count} {kind}s")
        if len(self.index) != count:
            twice = next(name for k, name in enumerate(self.all) if self.index[name] != k)
            raise InputError(f"{kind}s names {brief(twice)} twice")

    @cached_property
    def all(self) -> tuple[str, ...]:
        return tuple(map(str, range(self.count)))

    @cached_property
    def index(self) -> dict[str, int]:
        return dict(zip(self.all, range(self.count), strict=True))

    def name(self, index: int) -> str:
        return self.all[index] if self.is_given else str(index)

    def find(self, field: str, key: object) -> int:
        """The index of a name, or an index after checking it."""
        if isinstance(key, str):
            if key in self.index:
                return self.index[key]
            raise InputError(f"{field}: there is no {self.kind} named {brief(key)}")
        if isinstance(key, Integral) and not isinstance(key, bool) and 0 <= int(key) < self.count:
            return int(key)
        raise InputError(
            f"{field}: {brief(key)} is no {self.kind} name, nor an index from 0 to {self.count - 1}"
        )

    def positions_in(self, other: "Names") -> Ints:
        """Where each of these stands in `other`, or -1."""
        if other is self:
            return np.arange(self.count)
        return np.array([other.index.get(name, -1) for name in self.all], np.int64)

    def edited(self, remove: Sequence[int], add: Sequence[str]) -> tuple["Names", Ints]:
        """The names after a change, and the new index of each old one, or -1."""
        stays = np.ones(self.count, bool)
        stays[list(remove)] = False
        moved_to = np.where(stays, np.cumsum(stays) - 1, -1)
        if not remove and not add:
            return self, moved_to
        names = [name for name, kept in zip(self.all, stays.tolist(), strict=True) if kept] + list(
            add
        )
        return Names(self.kind, len(names), names), moved_to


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
        links = True, providers.count, np.empty(0, np.int64), np.empty(0, np.int32)
        return Layout(providers, connections, _structure(links, providers, connections))

    @staticmethod
    def of_links(
        providers: Names, connections: Names, provider: Ints, connection: Ints
    ) -> "Layout":
        _check_size(provider.size)
        if twice := first_repeat(connection * providers.count + provider):
            pair = providers.name(provider[twice[0]]), connections.name(connection[twice[0]])
            raise InputError(
                "duplicate links: "
                f"{twice[0]} and {twice[1]} both join provider {pair[0]} and connection {pair[1]}"
            )
        order = (
            None
            if (connection[1:] >= connection[:-1]).all()
            else np.argsort(connection, kind="stable")
        )
        counts = np.bincount(connection, minlength=connections.count)
        stored = (provider if order is None else provider[order]).astype(np.int32)
        links = False, int(counts.max(initial=0)), np.append(0, np.cumsum(counts)), stored
        return Layout(providers, connections, _structure(links, providers, connections), order)

    @property
    def dense(self) -> bool:
        return self.structure.dense

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape in which callers give and get one value per link."""
        return (
            (self.providers.count, self.connections.count)
            if self.dense
            else self.structure.provider.shape
        )

    @cached_property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def data(self, cost: Floats, limit: Floats, capacity: Floats, demand: Floats) -> Data:
        return Data(*self.structure[:4], cost, limit, capacity, demand)

    def stored(self, links: Ints) -> Ints:
        """Stored positions from the caller's link numbers."""
        return links if self.order is None else self._position[links]

    def as_stored(self, values: Floats) -> Floats:
        return values if self.order is None else values[self.order]

    def as_given(self, values: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
        return (values if self.order is None else values[self._position]).reshape(self.shape)

    def ends(self, links: Ints | None = None) -> tuple[Ints, Ints]:
        """The provider and connection of stored links; by default of all."""
        return ends_of(self.structure, np.arange(self.size) if links is None else links)

    def find(self, provider: Ints, connection: Ints) -> Ints:
        """The stored position of each pair's link, or -1."""
        if self.dense:
            return provider * self.connections.count + connection
        keys, links = self._by_key
        wanted = connection * self.providers.count + provider
        at = np.searchsorted(keys[:-1], wanted)
        return np.where(keys[at] == wanted, links[at], -1)

    def describe(self, link: int) -> str:
        provider, connection = self.ends(np.array([link]))
        return (
            f"provider {self.providers.name(provider[0])} to connection "
            f"{self.connections.name(connection[0])}"
        )

    @cached_property
    def _position(self) -> Ints:
        assert self.order is not None
        position = np.empty_like(self.order)
        position[self.order] = np.arange(self.size)
        return position

    @cached_property
    def _by_key(self) -> tuple[Ints, Ints]:
        provider, connection = self.ends()
        keys = connection * self.providers.count + provider
        links = np.argsort(keys)
        return np.append(keys[links], -1), np.append(links, -1)


def _structure(links: tuple[bool, int, Ints, Ints], providers: Names, connections: Names) -> Data:
    return Data(
        *links, _NO_FLOATS, _NO_FLOATS, np.zeros(providers.count), np.zeros(connections.count)
    )


def _check_size(links: int) -> None:
    if links > MOST_LINKS:
        raise InputError(
            f"{links:,} links are more than the {MOST_LINKS:,} that a problem can hold"
        )
