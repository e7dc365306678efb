"""Reading a table as it was at an earlier moment, though it is written to in place."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.problem import Data, find_links

# An array is copied, and its past dropped, once that past takes about as much memory as it does.
# A write takes as much as this many values, beside its own. Small arrays get some more writes.
_VALUES_PER_WRITE, _LEAST_VALUES = 100, 20_000


class Past:
    """An array or a dictionary, and what has been overwritten in it."""

    __slots__ = "__weakref__", "_room", "_writes", "values"

    def __init__(self, values: Any) -> None:
        self.values, self._room = values, len(values) + _LEAST_VALUES
        self._writes: list[tuple[int, Any, Any]] = []  # the time, the places, the old values

    @property
    def is_full(self) -> bool:
        return self._room < 0

    def note(self, time: int, at: Any, old: Any, size: int) -> None:
        """Before a write."""
        self._writes.append((time, at, old))
        self._room -= _VALUES_PER_WRITE + 2 * size

    def read(self, time: int, at: Ints) -> Floats:
        """Of an array, at rising indices."""
        values = self.values[at]
        for when, written, old in reversed(self._writes if at.size else ()):
            if when <= time:
                break
            places = np.searchsorted(at, written).clip(max=at.size - 1)
            is_hit = at[places] == written
            values[places[is_hit]] = old[is_hit]
        return values

    def get(self, time: int, key: str) -> str | None:
        """Of a dictionary."""
        later = (old for when, written, old in self._writes if when > time and written == key)
        return next(later, self.values.get(key))


class Moment(NamedTuple):
    """Immutable, and cheap to make."""

    data: Data  # for the layout alone
    pasts: Mapping[str, Past]  # by field; also of the `spans` and the `pins`
    time: int
    has_function: bool

    def links_of(self, connection: int) -> tuple[Ints, Ints]:
        """The provider slots and the positions of a connection's links."""
        data = self.data
        if data.dense:
            providers = np.arange(data.capacity.size)
            return providers, connection + providers * data.stride
        first, count = self.pasts["spans"].read(self.time, np.array([connection]))[0, :2]
        return data.provider[first : first + count], np.arange(first, first + count)

    def of_pairs(self, field: str, providers: Ints, connections: Ints) -> Floats:
        """The values of some links, by the slots of their ends."""
        data = self.data
        if not data.dense:
            spans = self.pasts["spans"].read(self.time, np.arange(data.demand.size))
            data = data._replace(spans=spans)
        at = find_links(data, providers.astype(np.int64), connections.astype(np.int64))[0]
        rising, places = np.unique(at, return_inverse=True)
        return self.read(field, rising)[places]

    def read(self, field: str, at: Ints) -> Floats:
        """Zeros for a field that the problem does not have."""
        return self.pasts[field].read(self.time, at) if field in self.pasts else np.zeros(at.size)

    def pin(self, connection: str) -> str | None:
        return self.pasts["pins"].get(self.time, connection)
