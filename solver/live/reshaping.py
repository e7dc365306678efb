"""Members and links that come to a table, or go."""

import numpy as np

from ppmstream.solver.compute import Ints
from ppmstream.solver.live import growing
from ppmstream.solver.live.frame import Frame
from ppmstream.solver.live.journal import Changes
from ppmstream.solver.live.table import SPARE_MEMBERS, SPARE_SHARE, Table
from ppmstream.solver.problem import COUNT, FIELDS, LINK, PROVIDER, SIDES, Reach


def has_room(table: Table, joining: tuple[int, int]) -> bool:
    """For so many providers and connections more, and with no more holes than members."""
    for side, more, room in zip(SIDES, joining, table.room, strict=True):
        members = table.rosters[side].members
        if members.slots + more > room or members.gone > members.count + SPARE_MEMBERS[side]:
            return False
    return True


def join(table: Table, side: str, names: list[str]) -> Ints:
    """Returns the newcomers' slots. They have the default of every field."""
    _spread_out(table)
    roster = table.rosters[side]
    first = roster.members.slots
    roster.join(names)
    if table.data.dense and side == PROVIDER:
        rows = slice(first * table.data.stride, roster.members.slots * table.data.stride)
        for name in table.fields_by(LINK):
            table.arrays[name][rows] = FIELDS[name].default
    _show_shape(table, table.links, table.data.links)
    return np.arange(first, roster.members.slots)


def remove(table: Table, side: str, slots: list[int]) -> None:
    _spread_out(table)
    (_remove_providers if side == PROVIDER else _remove_connections)(table, slots)


def _remove_providers(table: Table, slots: list[int]) -> None:
    at, links = np.array(slots), table.links
    table.providers.leave(slots)
    table.write("capacity", at, 0.0, Changes.of_providers(at))
    if "min_load" in table.arrays:
        table.write("min_load", at, 0.0, None)
    for slot in slots:
        heads, own = table.connections_of(slot)
        table.write("cost", own, np.inf, Changes(np.full(heads.size, slot), heads))
        links -= own.size
    _show_shape(table, links, table.data.links)


def _remove_connections(table: Table, slots: list[int]) -> None:
    data, at, links = table.data, np.array(slots), table.links
    table.connections.leave(slots)
    table.open("demand", at, Changes.of_connections(at))[at] = 0.0
    if data.dense:
        table.write("cost", at[:, None] + data.stride * np.arange(data.capacity.size), np.inf, None)
    else:
        providers = table.providers.members
        for first, count in data.spans[at, :2].tolist():
            tails = data.provider[first : first + count]
            links -= int(providers.is_present[tails].sum()) if providers.gone else count
        table.open("spans", at, None)[at, COUNT] = 0
    _show_shape(table, links, data.links)


def add_links(table: Table, tails: Ints, heads: Ints, changes: Changes | None) -> None:
    """Between distinct pairs of slots that have none. They start out down."""
    _spread_out(table)
    link_end, reach_end = table.used
    room, moving, widest = growing.plan(table.arrays["spans"], heads)
    if link_end + room > table.data.cost.size:
        _lengthen(table, link_end + room)
    moves = np.empty((2, moving), np.int64)
    spans = table.open("spans", heads, changes)
    growing.append(spans, heads, tails, table.data.provider, link_end, moves)
    for name in table.fields_by(LINK) if moving else ():
        table.write(name, moves[1], table.arrays[name][moves[0]], None)

    reach = table.reach
    reach_room, moving, _ = growing.plan(reach.spans, tails)
    if reach_end + reach_room > reach.connection.size:
        longer = growing.padded(reach.connection, 2 * (reach_end + reach_room), 0)
        table.reach = reach = Reach(reach.spans, longer)
    table.journal.note(reach.spans, tails, None)
    moves = np.empty((2, moving), np.int64)
    growing.append(reach.spans, tails, heads, reach.connection, reach_end, moves)

    table.used = link_end + room, reach_end + reach_room
    pairs = np.empty((tails.size, 2), np.int64)
    pairs[:, 0], pairs[:, 1] = tails, heads
    table.added.frombytes(pairs.tobytes())
    _show_shape(table, table.links + tails.size, table.data.links + tails.size, widest)


def _show_shape(table: Table, links: int, stored_links: int, widest: int = 0) -> None:
    providers, connections = table.providers.members, table.connections.members
    table.frame = Frame(table.founding, providers, connections, table.added)
    table.links = providers.count * connections.count if table.data.dense else links
    table.show(stored_links, widest)


def _spread_out(table: Table) -> None:
    if not table.is_packed:
        return
    data, (m_room, n_room) = table.data, table.room
    arrays = {
        name: growing.padded(table.arrays[name], room, FIELDS[name].default)
        for side, room in zip(SIDES, table.room, strict=True)
        for name in table.fields_by(side)
    }
    if data.dense:
        m, n = data.capacity.size, data.demand.size
        for name in table.fields_by(LINK):
            rows = np.empty((m_room, n_room))  # a spare row takes no memory until it is filled
            rows[:m, :n] = table.arrays[name].reshape(m, n)
            rows[:m, n:] = FIELDS[name].default
            arrays[name] = rows.ravel()
        table.data = data._replace(stride=n_room)
    else:
        arrays["spans"] = growing.padded(data.spans, n_room, 0)
        spans = growing.padded(table.reach.spans, m_room, 0)
        table.reach = Reach(spans, table.reach.connection.copy())
        _lengthen(table, data.links)
    table.is_packed = False
    table.take_over(arrays)


def _lengthen(table: Table, links: int) -> None:
    """Give the arrays of sparse links room for so many, and some to spare."""
    size = int(links * (1 + SPARE_SHARE))
    table.data = table.data._replace(provider=growing.padded(table.data.provider, size, 0))
    names = table.fields_by(LINK)
    for name in names:
        table.take_over({name: growing.padded(table.arrays[name], size, FIELDS[name].default)})
