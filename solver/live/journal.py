"""The one record of what updates have written.

It tells the next solve what has changed, takes a rejected update back, and lets an earlier
allocation read the values that it was solved for.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ppmstream.solver.compute import Ints

ANY = -1  # in place of a provider or a connection: the member at the other end changed itself
# A journal is full once it takes about as much memory as the costs. An entry takes as much as this
# many values, beside its own. Small problems get some more entries.
_VALUES_PER_ENTRY, _LEAST_VALUES = 100, 20_000


class Changes(NamedTuple):
    """Links by the slots of their ends; or, with ANY for the other end, members."""

    providers: Ints
    connections: Ints

    @staticmethod
    def of_providers(slots: Ints) -> "Changes":
        return Changes(slots, _any_for(slots))

    @staticmethod
    def of_connections(slots: Ints) -> "Changes":
        return Changes(_any_for(slots), slots)

    def joined(self, *others: "Changes") -> "Changes":
        return Changes(*map(np.concatenate, zip(self, *others, strict=True)))


NO_CHANGES = Changes(np.empty(0, np.int64), np.empty(0, np.int64))
_ANY_FOR_ONE = np.array([ANY])


def _any_for(slots: Ints) -> Ints:
    return _ANY_FOR_ONE if slots.size == 1 else np.full(slots.size, ANY)


class _Entry(NamedTuple):
    # The array's id, which keeps no replaced array alive. Whoever reads an entry has held its own
    # arrays since before the entry was made, so no other array can have had their ids.
    array: int
    at: Ints
    old: Any
    changes: Changes | None  # that a solve must look at


class Journal:
    def __init__(self, links: int, unsolved: Changes = NO_CHANGES) -> None:
        """`unsolved` is what an earlier journal still had for the next solve."""
        self.room = links + _LEAST_VALUES
        self.entries = [_Entry(0, NO_CHANGES.providers, None, unsolved)]

    def note(self, array: Any, at: Ints, changes: Changes | None) -> None:
        """Before a write."""
        self.entries.append(_Entry(id(array), at, array[at], changes))
        self.room -= _VALUES_PER_ENTRY + 2 * at.size

    def changes_since(self, length: int) -> Changes:
        found = [entry.changes for entry in self.entries[length:] if entry.changes is not None]
        if len(found) > 1:
            return found[0].joined(*found[1:])
        return found[0] if found else NO_CHANGES

    def take_back(self, length: int, arrays: Iterable[Any]) -> None:
        """Undo the later writes to these arrays. If interrupted, it can be run again.

        The entries stay, since another thread may be reading through them.
        """
        by_id = {id(array): array for array in arrays}
        for place in reversed(range(length, len(self.entries))):
            entry = self.entries[place]
            if entry.array in by_id:
                by_id[entry.array][entry.at] = entry.old
            self.entries[place] = entry._replace(changes=None)

    def read(self, length: int, array: Any, at: Ints) -> Any:
        """What an array held, at rising indices, when the journal had that length."""
        values = array[at]
        for entry in reversed(self.entries[length:] if at.size else ()):
            if entry.array == id(array):
                places = np.searchsorted(at, entry.at).clip(max=at.size - 1)
                is_hit = at[places] == entry.at
                values[places[is_hit]] = entry.old[is_hit]
        return values
