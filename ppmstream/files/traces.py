"""Traces: the updates of a network, as rows that name their provider and connection."""

import json
import logging
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import partial
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np

from ppmstream import words
from ppmstream.files.grids import source
from ppmstream.files.grids.grid import Grid, as_name, header_row
from ppmstream.files.grids.opening import contents, read_table
from ppmstream.files.grids.pieces import Row
from ppmstream.files.grids.source import FilePath, Hints
from ppmstream.files.layout.lists import LINK_ROLES, Columns, has_roles
from ppmstream.files.recordings import VERSION, whole_steps
from ppmstream.simulators.traces import JOIN, LEAVE, RESTART, Event
from ppmstream.solver.compute import Floats
from ppmstream.solver.problem import (
    AMOUNTS,
    CONNECTION,
    FIELDS,
    LINK,
    LINK_FIELDS,
    OPTION_NAMES,
    PROVIDER,
    SIDES,
    UPDATE_FIELDS,
    InputError,
    Problem,
    brief,
    read_update,
)
from ppmstream.stream.protocol import Fields

log = logging.getLogger("ppmstream")

_WORDS = {name: [frozenset({name})] for name in ("discount", "congestion", "v")}
_WORDS |= {
    name: [frozenset({name}), *tiers]
    for name, tiers in (("limit", words.LIMIT), *words.AMOUNTS.items())
}
_ESCAPED_FROM = 3  # the version whose names are exact, with escapes
_INFINITY = re.compile(r'("(?:[^"\\]|\\.)*")|\binf\b')


class _Record(NamedTuple):
    """One row."""

    provider: str
    connection: str
    event: str
    field: str
    value: str
    numbers: dict[str, float]  # by column, where it has any


def read_trace(path: FilePath, problem: Problem, hints: Hints) -> dict[int, Fields]:
    """The update of each step, in order. All of it is checked before any is used."""
    content = contents(path, whole_steps(path, source.load(path)), hints)
    steps = read_table(path, content, hints, [_is_header], partial(_read, problem=problem))
    if steps is None:
        raise InputError(
            f"{path}: a trace needs the columns k or timestamp, provider, connection and cost"
        )
    log.info("read %s: %s steps", path, f"{len(steps):,}")
    return steps


def _is_header(row: Row) -> bool:
    return has_roles(row, ((*words.STEP, *words.TIME), *LINK_ROLES))


def _read(grids: Sequence[Grid], problem: Problem) -> dict[int, Fields] | None:
    fitting = [grid for grid in grids if header_row(grid.rows, _is_header) is not None]
    if len(fitting) > 1:
        raise InputError(f"both {fitting[0].name} and {fitting[1].name} hold a trace")
    return _read_grid(fitting[0], problem) if fitting else None


def _read_grid(grid: Grid, problem: Problem) -> dict[int, Fields]:
    table = Columns(grid, _is_header)
    ends = {
        "provider": table.need("provider", words.PROVIDER),
        "connection": table.need("connection", words.CONNECTION),
    }
    columns, step = {"cost": table.need("cost", words.COST)}, table.find(words.STEP)
    time = table.need("time", words.TIME) if step is None else None
    columns |= {name: at for name, tiers in _WORDS.items() if (at := table.find(tiers)) is not None}
    columns |= {} if step is None else {"k": step}
    event, field = (table.find([frozenset({name})]) for name in ("event", "field"))
    value = None if field is None else table.need("value", [frozenset({"value"})])
    if field is not None:
        table.find([frozenset({"last"})])
    table.read(None if grid.separator == " " else columns["cost"])
    values = table.numbers(columns, ("k", "cost"))
    if ((version := values.pop("v", np.zeros(table.rows.size))) > VERSION).any():
        raise InputError(
            f"{grid.name}: it has format version {np.nanmax(version):g}; "
            f"this release reads up to {VERSION}"
        )
    k = values.pop("k") if time is None else _steps_in_time(grid, table, time)
    if (k % 1).any():
        raise grid.error(table.rows[np.argmax(k % 1 > 0)], step, "k must be a whole number")

    builder = _Builder(grid, problem, ends)
    found = [
        ([""], 0 * table.rows) if at is None else table.names(at)
        for at in (*ends.values(), event, field)
    ]
    found.append(([""], 0 * table.rows) if value is None else table.texts(value))
    cells = (np.array(own, object)[index].tolist() for own, index in found)
    texts: list[tuple[str, str, str, str, str]] = list(zip(*cells, strict=True))
    numbers = {name: array.tolist() for name, array in values.items()}
    is_exact = (version >= _ESCAPED_FROM).tolist()
    for at in np.argsort(k, kind="stable").tolist():
        given = {name: column[at] for name, column in numbers.items() if column[at] == column[at]}
        builder.add(table.rows[at], int(k[at]), _Record._make([*texts[at], given]), is_exact[at])
    return builder.steps


def _steps_in_time(grid: Grid, table: Columns, column: int) -> Floats:
    """The rows of one moment are one step. Steps count from 1."""
    texts, index = table.texts(column)
    if not any(":" in text or "-" in text[1:] for text in texts):
        return _ranks(table.numbers({"k": column}, ["k"])["k"])
    moments = []
    for k, text in enumerate(texts):
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            reason = f"the time is {brief(text)}; write it as 2025-03-04T09:00:00, or as a number"
            raise grid.error(table.rows[np.argmax(index == k)], column, reason) from None
        moments.append((moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp())
    return _ranks(np.array(moments))[index]


def _ranks(times: Floats) -> Floats:
    return np.unique(times, return_inverse=True)[1].astype(np.float64) + 1


class _Builder:
    """Gathers rows into updates, and follows who is in the network."""

    def __init__(self, grid: Grid, problem: Problem, ends: dict[str, int]) -> None:
        self._grid, self._ends = grid, ends
        # By side, and by a name as a cell shows it: the members that it may mean.
        self._members: dict[str, dict[str, set[str]]] = {side: {} for side in SIDES}
        for side, names in (PROVIDER, problem.providers), (CONNECTION, problem.connections):
            for name in names:
                self._members[side].setdefault(as_name(name), set()).add(name)
        self._rows: dict[tuple[str, ...], int] = {}  # of this step
        self._row, self._is_exact = 0, False
        self.steps: dict[int, Fields] = {}

    def add(self, row: int, k: int, record: _Record, is_exact: bool) -> None:
        if k not in self.steps:
            self.steps[k], self._rows = {"capacity": {}}, {}  # a step may change nothing
        self._row, self._is_exact = row, is_exact
        for event in self._events(record):
            if event.what == RESTART:
                self.steps[k][RESTART] = True
                self._members = {side: {} for side in SIDES}
            elif event.what in (JOIN, LEAVE):
                self._change_member(self.steps[k], event)
            else:
                self._set(self.steps[k], event)

    def _events(self, record: _Record) -> Iterator[Event]:
        provider, connection, event, field, value, numbers = record
        event, is_link = event.casefold(), bool(provider and connection)
        if field:
            yield self._of_field(Event(provider, connection, unquote(field), value))
        elif event in ("pin", "release"):
            pin = self._known(PROVIDER, provider) if event == "pin" else None
            yield Event("", connection or self._known(CONNECTION, ""), "pin", pin)
        elif event == RESTART:
            yield Event("", "", RESTART)
        elif event not in ("", JOIN, LEAVE):
            raise self._error(f"the event is {brief(event)}; expected join, leave, pin or release")
        elif is_link == bool(event) and (is_link or numbers["cost"] < np.inf):
            raise self._error(
                "a cost needs a provider and a connection, and an event just one of them"
            )
        else:
            for name in LINK_FIELDS.keys() & numbers.keys() if is_link else ():
                yield Event(provider, connection, name, numbers[name])
            yield from self._of_members(record, event)

    def _of_members(self, record: _Record, event: str) -> Iterator[Event]:
        provider, connection, numbers = record.provider, record.connection, record.numbers
        if event and numbers["cost"] < np.inf:
            raise self._error("a cost needs a provider and a connection")
        has_priority = bool(connection) and "priority" in numbers
        for side, ends in (PROVIDER, (provider, "")), (CONNECTION, ("", connection)):
            if any(ends) and (event or AMOUNTS[side] in numbers):
                yield Event(*ends, event or AMOUNTS[side], numbers.get(AMOUNTS[side]))
            elif any(ends) and not (has_priority or (provider and connection)):
                other = CONNECTION if side == PROVIDER else PROVIDER
                raise self._grid.error(self._row, self._ends[other], "a name is missing")
        if has_priority:
            yield Event("", connection, "priority", numbers["priority"])

    def _of_field(self, event: Event) -> Event:
        """With its value read and checked."""
        field, _, part = event.what.partition(".")
        if field == "options":
            sides = {""} if part in OPTION_NAMES else set()
        elif field in ("use", "resources") and part:
            sides = {"", CONNECTION, LINK} if field == "use" else {"", PROVIDER}
        else:
            sides = {FIELDS[field].by} if field in FIELDS and event.what in UPDATE_FIELDS else set()
        if not sides:
            raise self._error(f"there is no field {brief(event.what)}")
        if _side_of(event) not in sides:
            raise self._error(f"a row for {event.what} must name a {max(sides) or 'no one'} alone")
        try:
            text = _INFINITY.sub(lambda found: found[1] or "Infinity", event.value)
            event = event._replace(value=json.loads(text))
            path, update = _path_of(event), event.value
            for key in reversed(path):
                update = {key: update}
            read_update({"cost": {}} | update)
        except InputError as error:
            raise self._error(str(error)) from None
        except (ValueError, RecursionError):
            raise self._error(f"the value is {brief(event.value)}, which is not JSON") from None
        return event

    def _change_member(self, update: Fields, event: Event) -> None:
        side, cell = _side_of(event), event.provider or event.connection
        if event.what == LEAVE:
            name = self._known(side, cell)
            update.setdefault(f"remove_{side}s", []).append(name)
            self._members[side][as_name(name)].remove(name)
            return
        name = unquote(cell) if self._is_exact else cell
        alike = self._members[side].setdefault(as_name(name), set())
        if event.value is None or (name in alike if self._is_exact else alike):
            raise self._error(f"a {side} that joins needs a new name and a {AMOUNTS[side]}")
        alike.add(name)
        update.setdefault(f"add_{side}s", {})[name] = event.value

    def _set(self, update: Fields, event: Event) -> None:
        provider = event.provider and self._known(PROVIDER, event.provider)
        connection = event.connection and self._known(CONNECTION, event.connection)
        *outer, last = path = _path_of(Event(provider, connection, event.what))
        for key in outer:
            update = update.setdefault(key, {})
        earlier = self._rows.setdefault(path, self._row)
        if event.what == "pin":
            update[last] = event.value
        elif update.setdefault(last, event.value) != event.value:
            whose = " to ".join(filter(None, (provider, connection))) or "the network"
            where = f"{self._grid.name}, rows {earlier + 1} and {self._row + 1}"
            raise InputError(f"{where}: one step has two values for the {event.what} of {whose}")

    def _known(self, side: str, cell: str) -> str:
        if self._is_exact:
            name = unquote(cell)
            found = {name} & self._members[side].get(as_name(name), set())
        else:
            found = self._members[side].get(cell, set())
        if len(found) == 1:
            return next(iter(found))
        reason = f"the problem has no {side} named {brief(cell)}"
        if found:
            reason = f"this may mean {' or '.join(map(brief, sorted(found)))}; rename one of them"
        raise self._grid.error(self._row, self._ends[side], reason)

    def _error(self, reason: str) -> InputError:
        return self._grid.error(self._row, None, reason)


def _side_of(event: Event) -> str:
    if event.provider:
        return LINK if event.connection else PROVIDER
    return CONNECTION if event.connection else ""


def _path_of(event: Event) -> tuple[Any, ...]:
    """The keys that lead to its value in an update."""
    field, _, part = event.what.partition(".")
    names = filter(None, event[:2])
    if field in ("use", "resources"):
        return field, part, f"by_{side}" if (side := _side_of(event)) else "newcomers", *names
    return (field, part) if part else (field, *names)
