"""What updates do to a problem, by name: the rows of a trace."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ppmstream.solver.compute import Ints
from ppmstream.solver.live import LiveProblem, Members, Table, Write
from ppmstream.solver.problem import (
    AMOUNTS,
    FIELDS,
    LINK,
    PROVIDER,
    SIDES,
    Kind,
    Options,
    Role,
    Update,
    is_field,
    public_name,
)

JOIN, LEAVE, RESTART = "join", "leave", "restart"


class Event(NamedTuple):
    """Of a link, of a member if one name is empty, or of the network if both are."""

    provider: str
    connection: str
    what: str  # a field, `options.NAME`, JOIN, LEAVE, or RESTART for a new problem
    value: Any = None  # a member joins with its capacity or demand


class RecordedProblem(LiveProblem):
    """It notes each update's events. Costs are the readings, and not a filter's estimates."""

    def __init__(self, live: LiveProblem, most_links: int) -> None:
        super().__init__(live.snapshot(), live.options, most_links)
        self.updates: list[list[Event]] = []

    def apply(
        self, update: Update, *, is_resent: bool = False, options: Options | None = None
    ) -> dict[str, Write]:
        table, options_before = self.table, self.options
        frame, arrays, defaults = table.frame, table.arrays, table.defaults
        left = self.leavers(update)
        joining = [
            (side, name, amount)
            for side, own in update.newcomers.items()
            for name, amount in zip(own.keys[0], own.values.tolist(), strict=True)
            if table.rosters[side].members.slot_of(name) < 0 or (side, name) in left
        ]
        writes = super().apply(update, is_resent=is_resent, options=options)
        events = [_of_member(side, name, LEAVE, None) for side, name in left]
        events += [_of_member(side, name, JOIN, amount) for side, name, amount in joining]
        events += _of_options(options_before, self.options)
        for name, value in self.table.defaults.items() - defaults.items():
            events.append(Event("", "", public_name(name), value))
        are_readings = self.options.filter or "sigma" in writes  # a repeated one counts too
        may_skip = self.table.frame is frame and not are_readings
        for name, write in writes.items():
            events += _of_write(self.table, name, write, arrays.get(name) if may_skip else None)
        self.updates.append(events)
        return writes


def of_new_problem(live: LiveProblem, options_before: Options) -> list[Event]:
    table = live.packed()
    events = [Event("", "", RESTART), *_of_options(options_before, live.options)]
    for side in SIDES:
        amounts = table.arrays[AMOUNTS[side]].tolist()
        names = table.rosters[side].members.names.all
        events += [
            _of_member(side, *own) for own in zip(names, [JOIN] * len(names), amounts, strict=True)
        ]
    events += [Event("", "", public_name(name), own) for name, own in table.defaults.items()]
    for name, values in table.arrays.items():
        if is_field(name) and FIELDS[name].role is not Role.MEMORY and name not in AMOUNTS.values():
            usual = None if FIELDS[name].resource else np.full(values.size, FIELDS[name].default)
            events += _of_write(table, name, Write(None, slice(None), values), usual)
    return events


def _of_member(side: str, name: str, what: str, value: Any) -> Event:
    return Event(name, "", what, value) if side == PROVIDER else Event("", name, what, value)


def _of_options(before: Options, after: Options) -> list[Event]:
    changed = (name for name, value in vars(after).items() if value != getattr(before, name))
    return [Event("", "", f"options.{name}", getattr(after, name)) for name in changed]


def _of_write(table: Table, name: str, write: Write, before: Any) -> Iterator[Event]:
    """Of a write to all members or links, only what differs from `before`, if that is known."""
    field, values, frame = FIELDS[name], write.values, table.frame
    if write.changes is not None:
        tails, heads = write.changes
    else:
        at = np.arange(values.size) if before is None else np.flatnonzero(values != before)
        tails, heads = frame.layout.ends(at) if field.by == LINK else (at, at)
        values = values[at]
    if field.by == LINK and frame.providers.gone:
        is_there = frame.providers.is_present[tails]
        tails, heads, values = tails[is_there], heads[is_there], values[is_there]
    plain, what = values.tolist(), public_name(name)
    if field.kind is Kind.PROVIDER_NAME:
        pinned_to = [None, *table.pinned_to]
        plain = [pinned_to[int(number)] for number in plain]
    elif field.kind is Kind.TIERS:
        plain = [own.as_list() for own in plain]
    elif field.kind is Kind.FLAG:
        plain = list(map(bool, plain))
    providers = _names(frame.providers, tails, field.by in (LINK, PROVIDER))
    connections = _names(frame.connections, heads, field.by != PROVIDER)
    for provider, connection, value in zip(providers, connections, plain, strict=True):
        yield Event(provider, connection, what, value)


def _names(members: Members, slots: Ints, is_named: bool) -> list[str]:
    return list(map(members.name, slots.tolist())) if is_named else [""] * slots.size
