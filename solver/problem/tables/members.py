"""One side of a problem: its members and their fields, from its own table and from the links."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from ppmstream import words
from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.problem.checks import InputError, brief
from ppmstream.solver.problem.fields import AMOUNTS, CONNECTION, PROVIDER, RESOURCES, USE
from ppmstream.solver.problem.tables import headings
from ppmstream.solver.problem.tables.choice import Choice
from ppmstream.solver.problem.tables.distances import Points
from ppmstream.solver.problem.tables.table import Coded

OPTIONAL = {PROVIDER: ("min_load",), CONNECTION: ("priority", "pin")}
FAMILIES = {PROVIDER: RESOURCES, CONNECTION: USE}
_DEGREES = {"lat": 90.0, "lon": 360.0}  # some maps count east all the way round


@dataclass
class Side:
    kind: str
    names: list[str] | None  # None if they only have their places
    count: int
    values: dict[str, Floats] = field(default_factory=dict)  # NaN where none is given
    rows: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # in its own table
    points: Points | None = None


def take_optional(choice: Choice, side: str) -> None:
    for name in OPTIONAL[side]:
        choice.take_exact(name, headings.OPTIONAL[name])
    choice.take_resources(FAMILIES[side])


def take_amount(members: Choice, side: str) -> None:
    """A side file with nothing but ids and one column of numbers needs no heading for that."""
    table, name = members.table, AMOUNTS[side]
    members.take_amount(name, next(iter(words.clearest(members.free, headings.TIERS[name])), None))
    if name in {*members.taken, *members.wanted} or table.given_as != name:
        return
    free = members.free.items()
    numbers = [k for k, own in free if table.has_numbers(k) and not headings.is_row_number(own)]
    if len(numbers) != 1 or words.COORDINATES.keys() & members.taken.keys():
        return
    heading = table.headings[numbers[0]]
    if headings.fit(heading, words.OPPOSITE[name]) is headings.Fit.NAMES:
        raise InputError(
            f"{table.name}: it was given as the {name} file, but its header says otherwise"
        )
    if not headings.is_id(heading):
        members.taken[name] = numbers[0]
        remedy = members.remedies([[(name, heading)]])
        table.warn(f"{brief(heading)} is read as the {name}; confirm it with {remedy}")


def names_in(choice: Choice, side: str) -> Coded:
    table, column = choice.table, choice.taken[side]
    names, index = table.names(column)
    if "" in names:
        at = int(np.argmax(index == names.index("")))
        raise InputError(f"{table.place(at, column)}: a name is missing")
    if table.is_file and (twins := words.near_twins(names)):
        table.warn(f"{brief(twins[0])} and {brief(twins[1])} are read as different names")
    return names, index


def own_side(members: Choice, kind: str, are_placed: bool) -> Side:
    """From a table with a row for each member. Coordinates are needed if they `are_placed`."""
    table, taken, amount = members.table, members.taken, AMOUNTS[kind]
    rows = _own_rows(members, kind)
    is_shared = rows.size < table.size
    columns = {name: at for name, at in taken.items() if _is_plain(name, kind)}
    values = table.numbers(columns, () if is_shared else (amount,))
    names, index = names_in(members, kind) if kind in taken else (None, np.arange(table.size))
    firsts = rows[np.unique(index[rows], return_index=True)[1]]
    if names and firsts.size < rows.size:
        _check_repeats(members, kind, (names, index), rows, values)
    if names and is_shared:
        names = [names[k] for k in index[firsts].tolist()]
    side = Side(kind, names, firsts.size, {k: own[firsts] for k, own in values.items()}, firsts)
    if "priority" in taken:
        with forgiving(members, "priority"):
            found = table.numbers({"priority": taken["priority"]}, ())
            side.values["priority"] = found["priority"][firsts]
    if are_placed:
        side.points = _points(members, firsts)
    else:
        with forgiving(members, *words.COORDINATES):
            side.points = _points(members, firsts)
    return side


def _is_plain(name: str, kind: str) -> bool:
    return name in (AMOUNTS[kind], "min_load") or name.startswith(f"{FAMILIES[kind]}.")


def _own_rows(members: Choice, kind: str) -> Ints:
    """One table may hold both sides, each with its own column of amounts."""
    table, amount = members.table, AMOUNTS[kind]
    opposite, rows = words.OPPOSITE[amount], np.arange(table.size)
    free = members.free.items()
    others = members.named(opposite) or [
        k for k, own in free if headings.fit(own, opposite) is headings.Fit.NAMES
    ]
    if amount not in members.taken or not others:
        return rows
    own, other = (table.names(k) for k in (members.taken[amount], others[0]))
    is_empty = [np.array([not text for text in texts])[index] for texts, index in (own, other)]
    return rows[~is_empty[0] | is_empty[1]]


def _check_repeats(
    members: Choice, kind: str, ids: Coded, rows: Ints, values: Mapping[str, Floats]
) -> None:
    """Only a file may list a member again, and only with the same values."""
    table, (names, index), first = members.table, ids, dict[int, int]()
    texts = [table.names(k)[1] for name, k in members.taken.items() if name not in values]
    for row, code in zip(rows.tolist(), index[rows].tolist(), strict=True):
        if (earlier := first.setdefault(code, row)) == row:
            continue
        told = f"{brief(names[code])} is in rows {table.row(earlier)} and {table.row(row)}"
        for own in values.values():
            if not np.array_equal(own[earlier], own[row], equal_nan=True):
                both = f"both {own[earlier]:.12g} and {own[row]:.12g}"
                raise InputError(f"{table.name}: {told}, with {both}")
        is_same = all(own[earlier] == own[row] for own in texts)
        if not (table.is_file and is_same) or words.COORDINATES.keys() & members.taken.keys():
            column = table.column(members.taken[kind])
            raise InputError(f"{table.name}: {told} of {column}; each {kind} needs its own id")
        table.warn(f"{told}; its {AMOUNTS[kind]} counts once")


def _points(members: Choice, rows: Ints) -> Points | None:
    table = members.table
    columns = {name: at for name, at in members.taken.items() if name in words.COORDINATES}
    values = {name: own[rows] for name, own in table.numbers(columns, ()).items()}
    for name, own in values.items():
        most = _DEGREES.get(name, np.inf)
        for k in np.flatnonzero(~(np.abs(own) <= most))[:1].tolist():
            fault = "missing" if np.isnan(own[k]) else f"{own[k]:.12g}, beyond {most:g} degrees"
            raise InputError(f"{table.place(rows[k], columns[name])}: the {name} is {fault}")
    if "lat" in values:
        return Points(values["lon"], values["lat"], True)
    return Points(values["x"], values["y"], False) if values else None


@contextmanager
def forgiving(choice: Choice, *fields: str) -> Iterator[None]:
    """A heading such as Priority may mean something else, unless the caller has named it."""
    try:
        yield
    except InputError as error:
        if any(choice.named(name) for name in fields):
            raise
        reason = str(error).removeprefix(choice.table.name).lstrip(",: ")
        what = f"the {fields[0]} is" if len(fields) == 1 else "the coordinates are"
        choice.table.warn(f"{what} ignored: {reason}")
        for name in fields:
            choice.taken.pop(name, None)


def repeated(links: Choice, name: str, ends: Coded, values: Floats) -> Floats:
    """One value for each member, from a column of the links that repeats it or leaves it empty."""
    table, (names, index) = links.table, ends
    given = np.flatnonzero(~np.isnan(values))
    first = np.full(len(names), -1)
    first[index[given[::-1]]] = given[::-1]
    earlier = first[index[given]]
    if (conflicts := np.flatnonzero(values[given] != values[earlier])).size:
        a, b = earlier[conflicts[0]], given[conflicts[0]]
        advice = "; if this column bounds each link, call it limit" if name == "capacity" else ""
        raise InputError(
            f"{table.name}, rows {table.row(a)} and {table.row(b)}, "
            f"{table.column(links.taken[name])}: "
            f"{brief(names[index[a]])} has both {values[a]:.12g} and {values[b]:.12g}{advice}"
        )
    return np.append(values, np.nan)[first]


def pins_in(choice: Choice, connections: Coded, providers: list[str]) -> dict[str, str]:
    """`connections` has the one of each row."""
    if "pin" not in choice.taken:
        return {}
    table, column, known = choice.table, choice.taken["pin"], set(providers)
    (names, index), (pinned, which) = connections, table.names(column)
    with forgiving(choice, "pin"):
        if any(pinned) and known.isdisjoint(pinned):
            raise InputError(f"{table.column(column)} names no provider")
    pins: dict[str, str] = {}
    for row in np.flatnonzero(np.array([bool(name) for name in pinned])[which]).tolist():
        if "pin" not in choice.taken:
            break
        provider, connection = pinned[which[row]], names[index[row]]
        if provider not in known:
            fault = f"there is no provider named {brief(provider)}"
        elif pins.setdefault(connection, provider) != provider:
            fault = f"{brief(connection)} is pinned to {brief(pins[connection])} too"
        else:
            continue
        raise InputError(f"{table.place(row, column)}: {fault}")
    return pins
