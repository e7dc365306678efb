"""One side of a network, as its members come and go.

A member keeps its slot. A leaver leaves a hole, and a newcomer takes the next slot at the end. So
slots are in the order of the public indices, which only skip the holes.
"""

from bisect import bisect_right, insort
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from ppmstream.solver.compute import Ints
from ppmstream.solver.problem import Ids, Names, as_index, checks, unknown_name


@dataclass(eq=False)
class _History:
    """Only ever added to, so that it can tell who was there at any earlier moment."""

    founders: Names
    joined: list[str] = field(default_factory=list)  # in the slots after the founders'
    leavers: list[int] = field(default_factory=list)  # slots, in order of leaving
    left_as: dict[int, int] = field(default_factory=dict)  # a leaver's place in `leavers`
    slots_of: dict[str, list[int]] = field(default_factory=dict)  # of each name in `joined`


class Members:
    """Who is there at one moment. Immutable."""

    def __init__(self, history: _History, slots: int, gone: int) -> None:
        self._history = history
        self.slots = slots
        self.gone = gone
        self.count = slots - gone

    def shares_slots(self, other: "Members") -> bool:
        return self._history is other._history  # noqa: SLF001

    def slot_of(self, name: str) -> int:
        """-1 if no one has the name."""
        history = self._history
        for slot in reversed(history.slots_of.get(name, ())):
            if slot < self.slots:
                break
        else:
            slot = history.founders.index.get(name, -1)
        return slot if history.left_as.get(slot, self.gone) >= self.gone else -1

    def has(self, name: str) -> bool:
        return self.slot_of(name) >= 0

    @property
    def ids(self) -> Ids | None:
        return self._history.founders.ids

    def find(self, field: str, key: object) -> int:
        """The slot of a name or an index."""
        founders = self._history.founders
        kind = founders.kind
        if not isinstance(key, str):
            key = founders.meant(key, self.count, self.has)
        if not isinstance(key, str):
            index = as_index(field, kind, key, self.count)
            slot = int(self.present[index]) if self.gone else index
            founders.doubt_index(field, index, self.name(slot), self.has)
            return slot
        if (slot := self.slot_of(key)) < 0:
            raise unknown_name(field, kind, key)
        return slot

    def name(self, slot: int) -> str:
        founders = self._history.founders
        if slot < founders.count:
            return founders.all[slot] if founders.is_given else str(slot)
        return self._history.joined[slot - founders.count]

    def left_since(self, earlier: "Members") -> list[int]:
        return self._history.leavers[earlier.gone : self.gone]

    def former_slots(self, earlier: "Members") -> list[int]:
        """For each slot that is new since then: the one that its name had then, or -1."""
        return [earlier.slot_of(self.name(slot)) for slot in range(earlier.slots, self.slots)]

    @cached_property
    def is_present(self) -> Ints:
        flags = np.ones(self.slots, bool)
        flags[self._history.leavers[: self.gone]] = False
        return flags

    @cached_property
    def present(self) -> Ints:
        """The slot of each index."""
        return np.flatnonzero(self.is_present)

    @cached_property
    def _index(self) -> Ints:
        return np.where(self.is_present, np.cumsum(self.is_present) - 1, -1).astype(np.int32)

    def indices(self, slots: Ints) -> Ints:
        """The index of each slot; -1 for a hole."""
        return self._index[slots] if self.gone else slots

    def by_index(self, by_slot: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
        return by_slot[self.present] if self.gone else by_slot[: self.slots]

    @cached_property
    def names(self) -> Names:
        founders = self._history.founders
        if self.slots == founders.count and not self.gone:
            return founders
        names = (*founders.all, *self._history.joined[: self.slots - founders.count])
        if self.gone:
            names = tuple(compress(names, self.is_present.tolist()))
        return Names.trusted(founders.kind, names, founders.ids)


class Roster:
    def __init__(self, founders: Names) -> None:
        self.kind = founders.kind
        self._history = _History(founders)
        self._holes: list[int] = []  # in order
        self._seen: dict[Any, int] = {}  # the slots of names that were looked up, for next time
        self.members = Members(self._history, founders.count, 0)

    def find(self, field: str, key: object) -> int:
        """As `Members.find`, but with no pass over the slots. Ids must be text by now."""
        founders, members = self._history.founders, self.members
        if not (isinstance(key, str) or founders.ids):
            key = founders.meant(key, members.count, members.has)
        if isinstance(key, str):
            slot = self._seen[key] = self.members.find(field, key)
            return slot
        index, holes = as_index(field, self.kind, key, self.members.count), self._holes
        slot = index + bisect_right(range(len(holes)), index, key=lambda k: holes[k] - k)
        founders.doubt_index(field, index, members.name(slot), members.has)
        return slot

    def slots(self, field: str, keys: Any, may_be_gone: bool) -> Ints:
        """Of names or indices, or of an array of indices. -1 for a name that `may_be_gone`."""
        if isinstance(keys, np.ndarray):
            indices = checks.indices(field, keys, self.members.count)
            return self.members.present[indices] if self.members.gone else indices
        seen, slots = self._seen, []
        for key in keys:
            if type(key) is str and key in seen:
                slots.append(seen[key])
            elif may_be_gone and isinstance(key, str):
                slots.append(self.members.slot_of(key))
            else:
                slots.append(self.find(field, key))
        return np.array(slots, np.int64)

    def leavers(self, keys: Any, may_be_gone: bool) -> list[int]:
        if not keys:
            return []
        return sorted(set(self.slots(f"remove_{self.kind}s", keys, may_be_gone).tolist()) - {-1})

    def join(self, names: list[str]) -> None:
        history, members = self._history, self.members
        history.joined += names
        for slot, name in enumerate(names, members.slots):
            history.slots_of.setdefault(name, []).append(slot)
        self.members = Members(history, members.slots + len(names), members.gone)

    def leave(self, slots: list[int]) -> None:
        history, members = self._history, self.members
        history.leavers += slots
        for place, slot in enumerate(slots, members.gone):
            self._seen.pop(members.name(slot), None)
            history.left_as[slot] = place
            insort(self._holes, slot)
        self.members = Members(history, members.slots, members.gone + len(slots))

    def rewind(self, members: Members) -> None:
        """Back to an earlier moment. If interrupted, it can be run again."""
        history, joined = self._history, members.slots - self._history.founders.count
        for name in history.joined[joined:]:
            self._seen.pop(name, None)
            if slots := [slot for slot in history.slots_of.get(name, ()) if slot < members.slots]:
                history.slots_of[name] = slots
            else:
                history.slots_of.pop(name, None)
        for slot in history.leavers[members.gone :]:
            history.left_as.pop(slot, None)
            if (at := bisect_right(self._holes, slot)) and self._holes[at - 1] == slot:
                del self._holes[at - 1]
        del history.joined[joined:], history.leavers[members.gone :]
        self.members = members
