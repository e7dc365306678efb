"""A problem's values, kept so that a change takes time in proportion to what it touches.

A table starts packed: it shares a `Definition`'s arrays, and copies each before its first write.
The first member or link that comes or goes spreads it out, into arrays with room to grow. When the
room runs out, a new table is packed from it, with new slots.
"""

from array import array
from collections.abc import Mapping
from typing import Any

import numpy as np

from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.live import growing
from ppmstream.solver.live.frame import Frame
from ppmstream.solver.live.past import Moment, Past
from ppmstream.solver.live.roster import Roster
from ppmstream.solver.live.undo import Undo
from ppmstream.solver.problem import (
    COUNT,
    CURVED_FIELDS,
    LINK_FIELDS,
    Data,
    Definition,
    Reach,
    find_links,
    reach_of,
)

# What a link holds until it is given a value. A filter's state is kept by link too.
FILLS = {**LINK_FIELDS, "weight": 0.0, "reading": np.inf}
# Spare room, as a share of the size and at the least. A pack costs as much as some twenty sweeps,
# and a larger share makes packs rarer but takes more memory.
_SPARE_SHARE, _SPARE_PROVIDERS, _SPARE_CONNECTIONS = 0.125, 4, 64


class Table:
    def __init__(
        self, definition: Definition, undo: Undo, joining: tuple[int, int] = (0, 0)
    ) -> None:
        """`joining` is how many providers and connections must fit beside the present ones."""
        self._founding, self._undo = definition.layout, undo
        self.function, self.arrays = definition.function, dict(definition.arrays)
        self.providers = Roster(definition.layout.providers, undo)
        self.connections = Roster(definition.layout.connections, undo)
        self.data = definition.data
        m, n = self.data.capacity.size + joining[0], self.data.demand.size + joining[1]
        self.room = (
            int(m * (1 + _SPARE_SHARE)) + _SPARE_PROVIDERS,
            int(n * (1 + _SPARE_SHARE)) + _SPARE_CONNECTIONS,
        )
        self.reach = reach_of(self.data)
        self.is_packed = True
        self.links = self.data.links  # between members that are present
        self._own: frozenset[str] = frozenset()  # the arrays that no one else has
        self._spans = self.data.spans  # with the spare slots
        self._ends = (self.links, self.links)  # of what the links and the reach use of their arrays
        self._added = array("q")
        self.frame = self._new_frame()
        self.pins = dict(definition.pins)
        self.time = self.pinned_at = 0  # counts writes; and its value at the last change of a pin
        tracked = self.arrays | {"spans": self._spans, "pins": self.pins}
        self._pasts = {field: Past(values) for field, values in tracked.items()}

    @property
    def is_linear(self) -> bool:
        return self.function is None and self.arrays.keys().isdisjoint(CURVED_FIELDS)

    @property
    def is_convex_by_link(self) -> bool:
        return self.function is None and "discount" not in self.arrays

    @property
    def has_rules(self) -> bool:
        return bool(self.pins) or "priority" in self.arrays

    def moment(self) -> Moment:
        return Moment(self.data, self._pasts, self.time, self.function is not None)

    def definition(self) -> Definition:
        """The problem as it stands, with every array in `arrays`. Later writes leave it alone."""
        if self.is_packed:
            self._own = frozenset()
            return self.borrowed()
        frame, arrays = self.frame, {}
        positions = None if self.data.dense else self._positions()
        for field, values in self.arrays.items():
            if field in FILLS:
                arrays[field] = self._matrix(values) if positions is None else values[positions]
            else:
                members = frame.providers if field == "capacity" else frame.connections
                arrays[field] = members.by_index(values).copy()
        return Definition(frame.layout, arrays, self.function, dict(self.pins))

    def borrowed(self) -> Definition:
        """The same of a packed table, but good only until the next write."""
        return Definition(self._founding, dict(self.arrays), self.function, dict(self.pins))

    def replace(self, field: str, values: Floats) -> Past | None:
        """Take over an array. Returns the one before it, if only moments can still have that."""
        before = self._pasts[field] if field in self._own else None
        self._take_over({field: values})
        self._undo.set(self, "_own", self._own | {field})
        self._refresh(self.data.links)
        return before

    def write(self, field: str, at: Ints, values: Floats | float) -> None:
        if field not in self._own or self._pasts[field].is_full:
            self.replace(field, self._copy_of(field))
        self._keep(field, at)[at] = values

    def values(self, field: str) -> Floats:
        if (known := self.arrays.get(field)) is not None:
            return known
        if field == "priority":
            return np.zeros(self.arrays["demand"].size)
        return np.full(self.data.cost.size, FILLS[field])

    def pin(self, connection: str, provider: str | None) -> None:
        if self._pasts["pins"].is_full:
            self._undo.set(self, "pins", dict(self.pins))
            self._track({"pins": self.pins})
        self.pinned_at = self.time = self.time + 1
        self._pasts["pins"].note(self.time, connection, before := self.pins.get(connection), 1)
        self._undo.note(_set_pin, self.pins, connection, before)
        _set_pin(self.pins, connection, provider)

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
        at = np.repeat(first - ends + count, count) + np.arange(ends[-1])
        return data.provider[at].astype(np.int64), np.repeat(heads, count), at

    def has_room(self, providers: int, connections: int) -> bool:
        """For so many newcomers, and with no more holes than members."""
        sides = self.frame.providers, self.frame.connections
        return (
            sides[0].slots + providers <= self.room[0]
            and sides[1].slots + connections <= self.room[1]
            and sides[0].gone <= sides[0].count + _SPARE_PROVIDERS
            and sides[1].gone <= sides[1].count + _SPARE_CONNECTIONS
        )

    def join(self, roster: Roster, names: list[str]) -> Ints:
        """Returns the newcomers' slots. They have no links up, and an amount of zero."""
        self._spread_out()
        first = roster.members.slots
        roster.join(names)
        if self.data.dense and roster is self.providers:
            rows = slice(first * self.data.stride, roster.members.slots * self.data.stride)
            for field in self.arrays.keys() & FILLS:
                self.arrays[field][rows] = FILLS[field]
        self._changed_shape(self.links, self.data.links)
        return np.arange(first, roster.members.slots)

    def remove_providers(self, slots: list[int]) -> list[Ints]:
        """Returns the connections that each was linked to."""
        self._spread_out()
        self.providers.leave(slots)
        self.write("capacity", np.array(slots), 0.0)
        linked = [self.connections_of(slot) for slot in slots]
        for _, links in linked:
            self.write("cost", links, np.inf)
        self._changed_shape(self.links - sum(links.size for _, links in linked), self.data.links)
        return [heads for heads, _ in linked]

    def remove_connections(self, slots: list[int]) -> None:
        self._spread_out()
        data, at, links = self.data, np.array(slots), self.links
        for name in map(self.connections.members.name, slots if self.pins else ()):
            if name in self.pins:
                self.pin(name, None)
        self.connections.leave(slots)
        self.write("demand", at, 0.0)
        if data.dense:
            self.write("cost", at[:, None] + data.stride * np.arange(data.capacity.size), np.inf)
        else:
            providers = self.providers.members
            for first, count in self._spans[at, :2].tolist():
                tails = data.provider[first : first + count]
                links -= int(providers.is_present[tails].sum()) if providers.gone else count
            self._keep_spans(at)[at, COUNT] = 0
        self._changed_shape(links, data.links)

    def add_links(self, tails: Ints, heads: Ints) -> None:
        """Between distinct pairs of slots that have none. They start out down."""
        self._spread_out()
        undo, (link_end, reach_end) = self._undo, self._ends
        room, moving, widest = growing.plan(self._spans, heads)
        if link_end + room > self.data.cost.size:
            self._grow(int((link_end + room) * (1 + _SPARE_SHARE)))
        moves = np.empty((2, moving), np.int64)
        growing.append(self._keep_spans(heads), heads, tails, self.data.provider, link_end, moves)
        for field in self.arrays.keys() & FILLS if moving else ():
            self.write(field, moves[1], self.arrays[field][moves[0]])

        reach = self.reach
        reach_room, moving, _ = growing.plan(reach.spans, tails)
        if reach_end + reach_room > reach.connection.size:
            longer = growing.padded(reach.connection, 2 * (reach_end + reach_room), 0)
            undo.set(self, "reach", reach := Reach(reach.spans, longer))
        undo.keep(reach.spans, tails)
        moves = np.empty((2, moving), np.int64)
        growing.append(reach.spans, tails, heads, reach.connection, reach_end, moves)

        undo.set(self, "_ends", (link_end + room, reach_end + reach_room))
        undo.note(self._added.__delitem__, slice(len(self._added), None))
        pairs = np.empty((tails.size, 2), np.int64)
        pairs[:, 0], pairs[:, 1] = tails, heads
        self._added.frombytes(pairs.tobytes())
        self._changed_shape(self.links + tails.size, self.data.links + tails.size, widest)

    def _keep(self, field: str, at: Ints) -> Floats:
        """Note what a write will overwrite. Returns the array to write to."""
        past, self.time = self._pasts[field], self.time + 1
        past.note(self.time, at, self._undo.keep(past.values, at), at.size)
        return past.values

    def _keep_spans(self, at: Ints) -> Ints:
        if self._pasts["spans"].is_full:
            self._take_spans(self._spans.copy())
        return self._keep("spans", at)

    def _track(self, fresh: Mapping[str, Any]) -> None:
        pasts = {field: Past(values) for field, values in fresh.items()}
        self._undo.set(self, "_pasts", self._pasts | pasts)

    def _take_over(self, arrays: dict[str, Floats]) -> None:
        self._undo.set(self, "arrays", self.arrays | arrays)
        self._track(arrays)

    def _take_spans(self, spans: Ints) -> None:
        self._undo.set(self, "_spans", spans)
        self._track({"spans": spans})

    def _copy_of(self, field: str) -> Floats:
        """Spare rows are left unwritten, so that they still take no memory."""
        data, values = self.data, self.values(field)
        used = data.capacity.size * data.stride if data.dense and field in FILLS else values.size
        copy = np.empty(values.size)
        copy[:used] = values[:used]
        return copy

    def _new_frame(self) -> Frame:
        return Frame(self._founding, self.providers.members, self.connections.members, self._added)

    def _changed_shape(self, links: int, stored_links: int, widest: int = 0) -> None:
        undo, frame = self._undo, self._new_frame()
        undo.set(self, "frame", frame)
        is_dense = self.data.dense
        undo.set(
            self, "links", frame.providers.count * frame.connections.count if is_dense else links
        )
        self._refresh(stored_links, widest)

    def _refresh(self, links: int, widest: int = 0) -> None:
        """Make `data` show the present arrays and slots."""
        data, arrays = self.data, self.arrays
        m, n = self.providers.members.slots, self.connections.members.slots
        fresh = Data(
            data.dense,
            data.stride,
            m if data.dense else max(data.widest, widest),
            m * n if data.dense else links,
            self._spans[:n],
            data.provider,
            arrays["cost"],
            arrays["limit"],
            arrays["capacity"][:m],
            arrays["demand"][:n],
        )
        self._undo.set(self, "data", fresh)

    def _spread_out(self) -> None:
        if not self.is_packed:
            return
        undo, data, (m_room, n_room) = self._undo, self.data, self.room
        arrays = {
            "capacity": growing.padded(data.capacity, m_room, 0.0),
            "demand": growing.padded(data.demand, n_room, 0.0),
        }
        if "priority" in self.arrays:
            arrays["priority"] = growing.padded(self.arrays["priority"], n_room, 0.0)
        if data.dense:
            m, n = data.capacity.size, data.demand.size
            for field in self.arrays.keys() & FILLS:
                rows = np.empty((m_room, n_room))  # a spare row takes no memory until it is filled
                rows[:m, :n], rows[:m, n:] = self.arrays[field].reshape(m, n), FILLS[field]
                arrays[field] = rows.ravel()
            undo.set(self, "data", data._replace(stride=n_room))
        self._take_over(arrays)
        undo.set(self, "is_packed", False)
        undo.set(self, "_own", frozenset(self.arrays))
        if not data.dense:
            self._take_spans(growing.padded(data.spans, n_room, 0))
            spans = growing.padded(self.reach.spans, m_room, 0)
            undo.set(self, "reach", Reach(spans, self.reach.connection.copy()))
            self._grow(int(data.links * (1 + _SPARE_SHARE)))
        self._refresh(data.links)

    def _grow(self, size: int) -> None:
        """Make the arrays of sparse links longer."""
        longer = {
            field: growing.padded(self.arrays[field], size, FILLS[field])
            for field in self.arrays.keys() & FILLS
        }
        self._take_over(longer)
        provider = growing.padded(self.data.provider, size, 0)
        self._undo.set(self, "data", self.data._replace(provider=provider))
        self._refresh(self.data.links)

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


def _set_pin(pins: dict[str, str], connection: str, provider: str | None) -> None:
    if provider is None:
        pins.pop(connection, None)
    else:
        pins[connection] = provider
