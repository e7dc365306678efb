"""A problem's values, kept so that a change takes time in proportion to what it touches.

A table starts packed: it shares a `Definition`'s arrays, and copies each before its first write.
The first member or link that comes or goes spreads it out, into arrays with room to grow. When the
room runs out, a new table is packed from it, with new slots.

An update changes attributes only by replacing them, and arrays only through the journal. So a copy
of the attributes and the journal's length are all that it takes to undo one.
"""

import weakref
from array import array
from typing import Any, NamedTuple

import numpy as np

from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.live.frame import Frame
from ppmstream.solver.live.journal import NO_CHANGES, Changes, Journal
from ppmstream.solver.live.moment import Moment
from ppmstream.solver.live.roster import Roster
from ppmstream.solver.problem import (
    AMOUNTS,
    CONNECTION,
    COUNT,
    FIELDS,
    LINK,
    MOST_EXACT,
    PROVIDER,
    Data,
    Definition,
    Role,
    Rounding,
    are_whole,
    fields_with,
    find_links,
    reach_of,
    spans_of,
    usable_capacity,
)

# Spare room, as a share of the size and at the least. A pack costs as much as some twenty sweeps,
# and a larger share makes packs rarer but takes more memory.
SPARE_SHARE = 0.125
SPARE_MEMBERS = {PROVIDER: 4, CONNECTION: 64}
# Going through more changes than this share of the links, and this many, takes longer than a sweep.
_MOST_CHANGED_SHARE, _MOST_CHANGED = 1 / 48, 64
_CURVES, _RULES = fields_with(Role.CURVE), fields_with(Role.RULE)


def _room_for(side: str, members: int) -> int:
    return int(members * (1 + SPARE_SHARE)) + SPARE_MEMBERS[side]


class _Lease:
    """Of an array of costs, to the moments that read it."""


class Checkpoint(NamedTuple):
    table: "Table"
    attributes: dict[str, Any]
    length: int  # of the journal

    def restore(self) -> "Table":
        """If interrupted, it can be run again."""
        table = self.table
        vars(table).update(self.attributes)
        table.journal.take_back(self.length, [*table.arrays.values(), table.reach.spans])
        table.providers.rewind(table.frame.providers)
        table.connections.rewind(table.frame.connections)
        del table.added[table.frame.added_size :]
        return table


class Table:
    def __init__(
        self, definition: Definition, variance: float, joining: tuple[int, int] = (0, 0)
    ) -> None:
        """`joining` is how many providers and connections must fit beside the present ones."""
        self.founding = layout = definition.layout
        self.function = definition.function
        self.defaults = definition.defaults
        self.resources = definition.resources
        self.variance = variance  # of the noise that the filter sees
        self.providers = Roster(layout.providers)
        self.connections = Roster(layout.connections)
        self.rosters = {PROVIDER: self.providers, CONNECTION: self.connections}
        m, n = layout.providers.count + joining[0], layout.connections.count + joining[1]
        self.room = _room_for(PROVIDER, m), _room_for(CONNECTION, n)
        self.data = definition.data
        self.reach = reach_of(self.data)
        self.is_packed = True
        self.links = self.data.links  # between members that are present
        self.used = self.links, self.links  # of the arrays of the links, and of the reach
        self.added = array("q")  # the provider and the connection of each new link
        self.frame = Frame(layout, self.providers.members, self.connections.members, self.added)
        self.has_unlimited = bool(np.isinf(definition.arrays["capacity"]).any())  # or had
        self.arrays: dict[str, Any] = {**definition.arrays, "spans": self.data.spans}
        self.pinned_to: dict[str, int] = {}  # a pin is held as its provider's number here
        if definition.pins:
            slots = [layout.connections.index[name] for name in definition.pins]
            self.arrays["pin"] = np.zeros(layout.connections.count)
            self.arrays["pin"][slots] = list(map(self.pin_number, definition.pins.values()))
        self.is_linear = self.function is None and self.arrays.keys().isdisjoint(_CURVES)
        self.journal = Journal(self.links)
        self._solved_at: int | None = None  # the journal's length; None if all may have changed
        self._own: frozenset[str] = frozenset()  # the arrays that no definition shares
        self._lease = _Lease()
        self._spare: tuple[Floats, weakref.ref[_Lease]] | None = None
        self._rounding: Rounding | None = None
        self._has_whole_limits: bool | None = None

    @property
    def has_rules(self) -> bool:
        return not self.arrays.keys().isdisjoint(_RULES)

    def uses(self, name: str) -> bool:
        """Whether any member has a value of this field other than zero."""
        members = self.rosters[FIELDS[name].by].members
        return name in self.arrays and bool(members.by_index(self.arrays[name]).any())

    def has_any(self, name: str) -> bool:
        """The same for a field of the links."""
        return bool(self.arrays[name][: self._used_size(name)].any())

    def without_gaps(self, name: str) -> tuple[Data, Floats]:
        """The data and one more field of the links, closed up. Members keep their slots."""
        data, m, n = self.data, self.data.capacity.size, self.data.demand.size
        arrays = [self.values(own) for own in ("cost", "limit", name)]
        if self.is_packed:
            return data, arrays[2]
        if data.dense:
            cost, limit, values = (own.reshape(self.room)[:m, :n].ravel() for own in arrays)
            return data._replace(stride=n, cost=cost, limit=limit), values
        tails, _, at = self.links_of(np.arange(n))
        cost, limit, values = (own[at] for own in arrays)
        data = data._replace(links=at.size, spans=spans_of(data.spans[:, COUNT]))
        return data._replace(provider=tails.astype(np.int32), cost=cost, limit=limit), values

    def fields_by(self, by: str) -> list[str]:
        return [name for name in self.arrays if name != "spans" and FIELDS[name].by == by]

    def pin_number(self, provider: str | None) -> int:
        numbers = self.pinned_to
        return 0 if provider is None else numbers.setdefault(provider, len(numbers) + 1)

    def checkpoint(self) -> Checkpoint:
        """Before an update. A full journal is left to its readers, with its arrays."""
        if self.journal.room < 0:
            unsolved = self.changes()
            self._own = frozenset()
            self._solved_at = None
            self.journal = Journal(self.data.cost.size, unsolved or NO_CHANGES)
            self._solved_at = None if unsolved is None else 0
        return Checkpoint(self, vars(self).copy(), len(self.journal.entries))

    def changes(self) -> Changes | None:
        """Since the last solve. None if they are so many that anything may as well have changed."""
        if self._solved_at is None:
            return None
        changes = self.journal.changes_since(self._solved_at)
        is_few = changes.providers.size <= _MOST_CHANGED_SHARE * self.links + _MOST_CHANGED
        return changes if is_few else None

    def note_solved(self) -> None:
        self._solved_at = len(self.journal.entries)

    def moment(self) -> Moment:
        past = self.arrays, self.journal, len(self.journal.entries), self.pinned_to
        return Moment(self.data, *past, self.function is not None, self._lease)

    def rounding(self) -> Rounding:
        if self._rounding is None:
            data = self.data
            is_whole = are_whole(data.capacity) and are_whole(data.demand)
            if is_whole and self._has_whole_limits is None:
                self._has_whole_limits = are_whole(data.limit[: self._used_size("limit")])
            is_whole = is_whole and bool(self._has_whole_limits)
            self._rounding = Rounding.of(data, float(data.demand.sum()), is_whole)
        return self._rounding

    def definition(self) -> Definition:
        """The problem as it stands, with a filter's memory. Later writes leave it alone."""
        if self.is_packed:
            self._own = frozenset()
            return self.borrowed()
        positions = None if self.data.dense else self._positions()
        arrays = {}
        for name in self.fields_by(LINK):
            values = self.arrays[name]
            arrays[name] = self._matrix(values) if positions is None else values[positions]
        for side, roster in self.rosters.items():
            for name in self.fields_by(side):
                arrays[name] = roster.members.by_index(self.arrays[name]).copy()
        return self._defined_by(arrays)

    def borrowed(self) -> Definition:
        """The same of a packed table, but good only until the next write."""
        return self._defined_by(
            {name: self.arrays[name] for name in self.arrays if name != "spans"}
        )

    def take_spare(self) -> Floats | None:
        """Earlier costs to write over. Paging a fresh array in takes as long as filling it."""
        spare = self._spare
        self._spare = None
        return spare[0] if spare and spare[1]() is None else None

    def replace(self, name: str, values: Floats) -> None:
        """Give a field of the links new values throughout."""
        if name == "cost" and name in self._own:
            self._spare = self.arrays[name], weakref.ref(self._lease)
        if name == "limit":
            self._has_whole_limits = self._rounding = None
        self._solved_at = None
        self.take_over({name: values})

    def write(self, name: str, at: Ints, values: Floats | float, changes: Changes | None) -> None:
        """`changes` are what the next solve must look at for this."""
        self.open(name, at, changes)[at] = values
        if name == "limit" or name in AMOUNTS.values():
            self._note_amounts(name, np.atleast_1d(values))
        if name == "drained" or (name == "capacity" and "drained" in self.arrays):
            self.show(self.data.links)
            self._rounding = None

    def open(self, name: str, at: Ints, changes: Changes | None) -> Any:
        """Note what a write will overwrite. Returns the array to write to."""
        if name not in self._own:
            self.take_over({name: self._copy_of(name)})
        self.journal.note(self.arrays[name], at, changes)
        return self.arrays[name]

    def take_over(self, arrays: dict[str, Any]) -> None:
        """Arrays that no one else has."""
        self.arrays = self.arrays | arrays
        self._own = self._own.union(arrays)
        self.is_linear &= arrays.keys().isdisjoint(_CURVES)
        if "cost" in arrays:
            self._lease = _Lease()
        self.show(self.data.links)

    def show(self, stored_links: int, widest: int = 0) -> None:
        """Make `data` show the present arrays and slots."""
        data, arrays = self.data, self.arrays
        m, n = self.providers.members.slots, self.connections.members.slots
        widest = m if data.dense else max(data.widest, widest)
        links = data.dense, data.stride, widest, m * n if data.dense else stored_links
        values = arrays["cost"], arrays["limit"], usable_capacity(arrays)[:m], arrays["demand"][:n]
        self.data = Data(*links, arrays["spans"][:n], data.provider, *values)

    def values(self, name: str) -> Floats:
        """The defaults, for a field that the problem does not have."""
        if name in self.arrays:
            return self.arrays[name]
        field = FIELDS[name]
        return np.full(self.arrays[AMOUNTS.get(field.by, "cost")].size, field.default)

    def connections_of(self, provider: int) -> tuple[Ints, Ints]:
        """The connections that a provider is linked to, and those links."""
        if self.data.dense:
            heads = np.arange(self.data.demand.size)
            return heads, heads + provider * self.data.stride
        first, count = self.reach.spans[provider, :2].tolist()
        heads = self.reach.connection[first : first + count].astype(np.int64)
        links, _ = find_links(self.data, np.full(count, provider), heads)
        return heads[links >= 0], links[links >= 0]

    def links_of(self, heads: Ints) -> tuple[Ints, Ints, Ints]:
        """The provider, connection and position of each link of some connections."""
        data = self.data
        if data.dense:
            tails, heads = np.broadcast_arrays(np.arange(data.capacity.size)[:, None], heads)
            return tails.ravel(), heads.ravel(), (tails * data.stride + heads).ravel()
        first, count = data.spans[heads, :2].T
        ends = np.cumsum(count)
        at = np.repeat(first - ends + count, count) + np.arange(count.sum())
        return data.provider[at].astype(np.int64), np.repeat(heads, count), at

    def forget_rounding(self) -> None:
        self._rounding = None

    def _note_amounts(self, name: str, values: Floats) -> None:
        """Keep the rounding true without a pass over all amounts: its total only ever rises."""
        is_whole = are_whole(values)
        if name == "limit" and not is_whole:
            self._has_whole_limits = False
        if name == "capacity" and np.inf in values:
            self.has_unlimited = True
        if self._rounding is not None and (name == "demand" or not is_whole):
            share, grain, total = self._rounding
            higher = total + sum(values.tolist()) if name == "demand" else total
            known = Rounding(share, grain if is_whole else np.inf, higher)
            self._rounding = None if total <= MOST_EXACT < higher else known

    def _defined_by(self, arrays: dict[str, Floats]) -> Definition:
        layout, pins = self.frame.layout, {}
        if (numbers := arrays.pop("pin", None)) is not None:
            providers = list(self.pinned_to)
            for j in np.flatnonzero(numbers).tolist():
                pins[layout.connections.name(j)] = providers[int(numbers[j]) - 1]
        return Definition(layout, arrays, self.function, pins, self.defaults)

    def _used_size(self, name: str) -> int:
        """A matrix's spare rows are left unwritten, so that they take no memory."""
        if self.data.dense and name != "spans" and FIELDS[name].by == LINK:
            return self.data.capacity.size * self.data.stride
        return len(self.arrays[name])

    def _copy_of(self, name: str) -> Any:
        if name not in self.arrays:
            return self.values(name)
        used, copy = self._used_size(name), np.empty_like(self.arrays[name])
        copy[:used] = self.arrays[name][:used]
        return copy

    def _positions(self) -> Ints:
        """Where each link of the frame's layout lies here."""
        frame = self.frame
        tails, heads = frame.layout.ends()
        ends = frame.providers.present[tails], frame.connections.present[heads]
        return find_links(self.data, *ends)[0]

    def _matrix(self, values: Floats) -> Floats:
        rows = self.frame.providers.by_index(values.reshape(self.room))
        connections = self.frame.connections
        if connections.gone:
            return rows.take(connections.present, axis=1).ravel()
        return rows[:, : connections.slots].flatten()
