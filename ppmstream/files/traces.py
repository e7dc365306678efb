"""Traces: the updates of a network, as rows that name their provider and connection."""

import csv
import logging
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import partial
from typing import Any, TextIO

import numpy as np

from ppmstream import words
from ppmstream.files import source
from ppmstream.files.columns import LINK_ROLES, Columns, has_roles
from ppmstream.files.grid import Grid, as_cell, as_name, header_row
from ppmstream.files.pieces import Row
from ppmstream.files.source import FilePath, Hints
from ppmstream.files.tables import contents, read_table
from ppmstream.simulators.traces import Event
from ppmstream.solver.compute import Floats
from ppmstream.solver.problem import AMOUNTS, LINK_FIELDS, InputError, Problem, brief
from ppmstream.stream.protocol import Fields

log = logging.getLogger("ppmstream")

# 2 adds priorities and pins, and 3 drains. A row has the lowest version that can hold it.
VERSION = 3
_OPTIONAL = ("limit", "discount", "congestion", "capacity", "demand")
_WORDS = {name: [frozenset({name})] for name in ("discount", "congestion", "v")}
_WORDS |= {
    name: [frozenset({name}), *tiers]
    for name, tiers in (("limit", words.LIMIT), *words.AMOUNTS.items())
}
_RULES = ("pin", "release")
_DRAINS = ("drain", "undrain")


def read_trace(path: FilePath, problem: Problem, hints: Hints) -> dict[int, Fields]:
    """The update of each step, in order. All of it is checked before any is used."""
    content = contents(path, source.load(path), hints)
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
    event = table.find([frozenset({"event"})])
    table.read(None if grid.separator == " " else columns["cost"])
    values = table.numbers(columns, ("k", "cost"))
    if ((version := values.pop("v", np.zeros(0))) > VERSION).any():
        raise InputError(
            f"{grid.name}: it has format version {np.nanmax(version):g}; "
            f"this release reads up to {VERSION}"
        )
    k = values.pop("k") if time is None else _steps_in_time(grid, table, time)
    if (k % 1).any():
        raise grid.error(table.rows[np.argmax(k % 1 > 0)], step, "k must be a whole number")

    builder = _Builder(grid, problem, ends)
    texts = (
        ([""], 0 * table.rows) if at is None else table.names(at) for at in (*ends.values(), event)
    )
    providers, connections, kinds = (np.array(own, object)[index].tolist() for own, index in texts)
    numbers = {field: array.tolist() for field, array in values.items()}
    for at in np.argsort(k, kind="stable").tolist():
        given = {field: column[at] for field, column in numbers.items() if column[at] == column[at]}
        happening = Event(providers[at], connections[at], given, kinds[at].casefold())
        builder.add(table.rows[at], int(k[at]), happening)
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
        self._members = {
            "provider": {as_name(name): name for name in problem.providers},
            "connection": {as_name(name): name for name in problem.connections},
        }
        self._rows: dict[tuple[str, ...], int] = {}  # of this step
        self.steps: dict[int, Fields] = {}

    def add(self, row: int, k: int, event: Event) -> None:
        if k not in self.steps:
            self.steps[k], self._rows = {"capacity": {}}, {}  # a step may change nothing
        update = self.steps[k]
        if event.kind in _DRAINS:
            drained = update.setdefault("drained", {})
            drained[self._known(row, "provider", event.provider)] = event.kind == "drain"
            return
        if event.kind in _RULES:
            provider = self._known(row, "provider", event.provider) if event.kind == "pin" else None
            update.setdefault("pin", {})[self._known(row, "connection", event.connection)] = (
                provider
            )
            return
        if event.provider and event.connection and not event.kind:
            provider = self._known(row, "provider", event.provider)
            connection = self._known(row, "connection", event.connection)
            for field, value in event.values.items():
                if field in LINK_FIELDS:
                    self._set(
                        row,
                        update.setdefault(field, {}).setdefault(provider, {}),
                        (field, provider, connection),
                        value,
                    )
        elif event.values["cost"] < np.inf or (event.provider and event.connection):
            raise self._grid.error(
                row, None, "a cost needs a provider and a connection, and an event just one of them"
            )
        for side, name in ("provider", event.provider), ("connection", event.connection):
            if name:
                self._add_member(row, update, side, name, event)
        if "priority" in event.values and event.connection:
            key = "priority", self._known(row, "connection", event.connection)
            self._set(row, update.setdefault("priority", {}), key, event.values["priority"])

    def _add_member(self, row: int, update: Fields, side: str, name: str, event: Event) -> None:
        field, members = AMOUNTS[side], self._members[side]
        if event.kind == "leave":
            update.setdefault(f"remove_{side}s", []).append(self._known(row, side, name))
            del members[name]
        elif event.kind == "join":
            if name in members or field not in event.values:
                raise self._grid.error(
                    row, None, f"a {side} that joins needs a new name and a {field}"
                )
            members[name] = name
            update.setdefault(f"add_{side}s", {})[name] = event.values[field]
        elif event.kind:
            raise self._grid.error(
                row,
                None,
                f"the event is {brief(event.kind)}; "
                "expected join, leave, pin, release, drain or undrain",
            )
        elif field in event.values:
            self._set(
                row,
                update.setdefault(field, {}),
                (field, self._known(row, side, name)),
                event.values[field],
            )
        elif not (event.connection and (event.provider or "priority" in event.values)):
            other = "connection" if side == "provider" else "provider"
            raise self._grid.error(row, self._ends[other], "a name is missing")

    def _known(self, row: int, side: str, name: str) -> str:
        if name not in self._members[side]:
            raise self._grid.error(
                row, self._ends[side], f"the problem has no {side} named {brief(name)}"
            )
        return self._members[side][name]

    def _set(self, row: int, values: dict[str, float], key: tuple[str, ...], value: float) -> None:
        earlier = self._rows.setdefault(key, row)
        if values.setdefault(key[-1], value) != value:
            where = f"{self._grid.name}, rows {earlier + 1} and {row + 1}"
            raise InputError(
                f"{where}: one step has two values for the {key[0]} of {' to '.join(key[1:])}"
            )


class TraceWriter:
    def __init__(self, file: TextIO) -> None:
        self._file, self._writer = file, csv.writer(file, lineterminator="\n")
        self._writer.writerow(
            ["k", "provider", "connection", "cost", *_OPTIONAL, "event", "v", "priority"]
        )
        file.flush()

    def write(self, k: int, events: list[Event]) -> None:
        self._writer.writerows(_rows(k, events or [Event("", "", {})]))
        self._file.flush()


def _rows(k: int, events: list[Event]) -> Iterator[list[Any]]:
    for provider, connection, values, kind in events:
        numbers = [values.get(field, "") for field in ("cost", *_OPTIONAL)]
        version = 3 if kind in _DRAINS else 2 if kind in _RULES or "priority" in values else 1
        ends = as_cell(provider), as_cell(connection)
        yield [k, *ends, *numbers, kind, version, values.get("priority", "")]
