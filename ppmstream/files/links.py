"""A list with one row per link, and capacities and demands in it or in side files."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ppmstream.files import words
from ppmstream.files.columns import LINK_ROLES, Columns, has_roles
from ppmstream.files.grid import Grid, Row, as_name, header_row, is_numeric
from ppmstream.files.numbers import column_cells, read_numbers
from ppmstream.files.source import blaming
from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.problem import InputError, Problem, brief, first_repeat

_AMOUNT_WORDS = {"capacity": words.CAPACITY, "demand": words.DEMAND}


class Side(NamedTuple):
    """A side file: the capacity of each provider, or the demand of each connection."""

    file: str
    amounts: dict[str, float]


def is_header(row: Row) -> bool:
    return has_roles(row, LINK_ROLES)


def read_links(grid: Grid, sides: Mapping[str, Side]) -> Problem:
    table = Columns(grid, is_header)
    ends = {
        "capacity": table.need("provider", words.PROVIDER),
        "demand": table.need("connection", words.CONNECTION),
    }
    columns = _number_columns(grid, table, sides)
    if not table.rows:
        raise grid.error(table.header, None, "there are no links under this header")
    table.check_complete(columns["cost"])
    pins = table.find(words.PIN)
    table.note_unused()
    blocks = [
        column_cells(grid, field, table.rows, column, field not in ("cost", "limit"))
        for field, column in columns.items()
    ]
    values = dict(zip(columns, read_numbers(grid, *blocks), strict=True))
    if (bounded := np.flatnonzero(values.get("lower bound", np.zeros(1)) > 0)).size:
        raise grid.error(
            table.rows[bounded[0]],
            columns["lower bound"],
            "lower bounds on links are not supported",
        )

    members, indices, rules = {}, {}, dict[str, Any]()
    for field, column in ends.items():
        names, index = grid.names(table.rows, column)
        _check_names(grid, table.rows, column, names, index)
        own = (
            _repeated(grid, table.rows, columns[field], names, index, values[field])
            if field in values
            else {}
        )
        members[field] = _merged(
            grid, table.rows, column, field, (names, index), own, sides.get(field)
        )
        if field == "demand" and "priority" in values:
            at = columns["priority"]
            rules["priority"] = _repeated(grid, table.rows, at, names, index, values["priority"])
        if field == "demand" and pins is not None:
            cells = zip(index.tolist(), (grid.cell(row, pins) for row in table.rows), strict=True)
            rules["pin"] = {names[k]: as_name(cell) for k, cell in cells if cell}
        position = {name: k for k, name in enumerate(members[field])}
        indices[field] = np.array([position[name] for name in names])[index]
    capacity, demand = members["capacity"], members["demand"]
    if twice := first_repeat(indices["capacity"] * len(demand) + indices["demand"]):
        first, second = (table.rows[at] + 1 for at in twice)
        raise InputError(f"{grid.name}, rows {first} and {second}: the same link is given twice")
    with blaming(grid.name):
        return Problem.from_links(
            indices["capacity"],
            indices["demand"],
            values["cost"],
            list(capacity.values()),
            list(demand.values()),
            values.get("limit"),
            list(capacity),
            list(demand),
            **rules,
        )


def _number_columns(grid: Grid, table: Columns, sides: Mapping[str, Side]) -> dict[str, int]:
    found = {
        "cost": table.need("cost", words.COST),
        "limit": table.find(words.LIMIT),
        "lower bound": table.find(words.LOWER_BOUND),
        "capacity": table.find(words.SUPPLY),
        "demand": table.find(words.DEMAND),
        "priority": table.find(words.PRIORITY),
    }
    if (either := table.find(words.CAPACITY)) is not None:
        is_limit = found["limit"] is None and (found["capacity"] is not None or "capacity" in sides)
        if is_limit:
            grid.notes.append(
                f"supply is given apart, so column {either + 1} is read as each link's limit"
            )
        elif found["capacity"] is not None:
            raise grid.error(
                table.header, either, "there are columns for both supply and limit already"
            )
        found["limit" if is_limit else "capacity"] = either
    for field in _AMOUNT_WORDS:
        if found[field] is None and field not in sides:
            raise grid.error(
                table.header,
                None,
                f"there is no {field} column; add one, or give a side file with --{field}",
            )
    return {field: column for field, column in found.items() if column is not None}


def _check_names(grid: Grid, rows: list[int], column: int, names: list[str], index: Ints) -> None:
    if "" in names:
        raise grid.error(rows[np.argmax(index == names.index(""))], column, "a name is missing")
    folded = {name.casefold(): name for name in names}
    if len(folded) < len(names):
        name = next(name for name in names if folded[name.casefold()] != name)
        grid.notes.append(
            f"{brief(name)} and {brief(folded[name.casefold()])} are read as different names"
        )


def _repeated(
    grid: Grid, rows: list[int], column: int, names: list[str], index: Ints, values: Floats
) -> dict[str, float]:
    """One amount for each name, from a column that repeats it or leaves it empty."""
    given = np.flatnonzero(~np.isnan(values))
    owners, first, group = np.unique(index[given], return_index=True, return_inverse=True)
    earlier = given[first][group]
    if (conflicts := np.flatnonzero(values[given] != values[earlier])).size:
        a, b = earlier[conflicts[0]], given[conflicts[0]]
        raise InputError(
            f"{grid.name}, rows {rows[a] + 1} and {rows[b] + 1}, column {column + 1}: "
            f"{brief(names[index[a]])} has "
            f"both {values[a]:.12g} and {values[b]:.12g}; if this column bounds each link, "
            "call it limit"
        )
    return {
        names[owner]: value
        for owner, value in zip(owners.tolist(), values[given[first]].tolist(), strict=True)
    }


def _merged(
    grid: Grid,
    rows: list[int],
    column: int,
    field: str,
    used: tuple[list[str], Ints],
    own: dict[str, float],
    side: Side | None,
) -> dict[str, float]:
    """Every member's amount. A side file sets the order, and may have members without links."""
    amounts = dict(side.amounts) if side else {}
    for position, name in enumerate(used[0]):
        if name in own and amounts.setdefault(name, own[name]) != own[name]:
            reason = f"has the {field} {own[name]:.12g} here and {amounts[name]:.12g}"
        elif name not in amounts:
            reason = f"has no {field}"
        else:
            continue
        row = rows[np.argmax(used[1] == position)]
        raise grid.error(
            row, column, f"{brief(name)} {reason}" + (f" in {side.file}" if side else "")
        )
    return amounts


def is_side_row(field: str, row: Row) -> bool:
    filled = [cell for cell in row if cell]
    return len(filled) > 1 and (
        is_numeric(filled[-1]) or bool(_AMOUNT_WORDS[field] & set(map(words.word, filled)))
    )


def read_side(grid: Grid, field: str) -> Side:
    """Names in the first column, and amounts in the column headed so, or else in the second."""
    first = header_row(grid.rows, lambda row: is_side_row(field, row))
    if first is None:
        raise InputError(f"{grid.name}: expected a name and a {field} in each row")
    filled = [column for column, cell in enumerate(grid.rows[first]) if cell]
    titled = [
        column
        for column in filled[1:]
        if words.word(grid.cell(first, column)) in _AMOUNT_WORDS[field]
    ]
    other = _AMOUNT_WORDS["demand" if field == "capacity" else "capacity"]
    if not titled and any(
        words.word(cell) in other for row in grid.rows[:first] for cell in row[1:]
    ):
        raise InputError(
            f"{grid.name}: it was given as the {field} file, but its header says otherwise"
        )
    if not titled and len(filled) > 2:
        raise grid.error(
            first, None, f"there are more than two columns, and none is headed {field}"
        )
    label, column = filled[0], (titled or filled[1:])[0]
    rows = [row for row in grid.filled(first + bool(titled)) if not grid.is_total(row, label)]
    for row in rows:
        grid.check_width(row, filled[-1] + 1)
    names, index = grid.names(rows, label)
    _check_names(grid, rows, label, names, index)
    if twice := first_repeat(index):
        name = brief(names[index[twice[0]]])
        earlier, later = (rows[at] + 1 for at in twice)
        grid.notes.append(f"{name} is in rows {earlier} and {later}; its {field} counts once")
    [values] = read_numbers(grid, column_cells(grid, field, rows, column))
    return Side(grid.name, _repeated(grid, rows, column, names, index, values))


def has_side_header(grid: Grid, field: str) -> bool:
    titled = header_row(grid.rows, lambda row: has_roles(row, [[_AMOUNT_WORDS[field]]]))
    return titled is not None and not is_header(grid.rows[titled])
