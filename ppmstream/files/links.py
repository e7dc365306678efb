"""A list with one row per link. Capacities and demands are in it, beside it or in side files."""

from collections.abc import Container, Sequence

import numpy as np

from ppmstream import words
from ppmstream.files.amounts import Match, Sides, by_name, matched, note_near_twins, only, trimmed
from ppmstream.files.blocks import Block
from ppmstream.files.columns import LINK_ROLES, Columns, has_roles
from ppmstream.files.grid import Grid
from ppmstream.files.margins import blocks_in
from ppmstream.files.pieces import Row
from ppmstream.files.solver_sheet import as_modelled
from ppmstream.files.source import Loaded
from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.problem import InputError, Problem, brief, first_repeat

_END_WORDS = {"capacity": ("provider", words.PROVIDER), "demand": ("connection", words.CONNECTION)}
_OPTIONAL = {
    "limit": words.LIMIT,
    "lower bound": words.LOWER_BOUND,
    "capacity": words.SUPPLY[:1],
    "demand": words.DEMAND,
    "either": words.CAPACITY,  # the provider's or the link's
}


def is_header(row: Row) -> bool:
    return has_roles(row, LINK_ROLES)


def read_links(grid: Grid, grids: Sequence[Grid], sides: Sides) -> Loaded:
    """The other `grids` may hold the amounts."""
    table = Columns(grid, is_header)
    ends = {field: table.need(*role) for field, role in _END_WORDS.items()}
    columns = {"cost": table.need("cost", words.COST)}
    for field, tiers in _OPTIONAL.items():
        if (at := table.find(tiers)) is not None:
            columns[field] = at
    priorities, pins = table.find(words.PRIORITY), table.find(words.PIN)
    titles = grid.rows[table.header]
    table.read(columns["cost"], list(ends.values()))
    if not table.rows.size:
        raise grid.error(table.header, None, "there are no links under this header")
    used = {field: _names(grid, table, column) for field, column in ends.items()}
    wanted = {field: used[field][0] for field in ends if field not in columns or field in sides}
    apart = _amounts_apart(grid, grids, sides, wanted)
    _settle_capacity(grid, table.header, titles, columns, "capacity" in apart)
    for field in ends:
        if field not in columns and field not in apart and not grid.is_costs_only:
            reason = f"found {table.rows.size:,} links, but there is no {field} column"
            advice = f"add one, or give a side file with --{field}"
            raise grid.error(table.header, None, f"{reason}; {advice}")
    values = table.numbers(columns, ("cost", "limit"))
    if (bounded := np.flatnonzero(values.get("lower bound", np.zeros(1)) > 0)).size:
        reason = "lower bounds on links are not supported"
        raise grid.error(table.rows[bounded[0]], columns["lower bound"], reason)

    def by_member(field: str) -> dict[str, float]:
        if field not in values:
            return dict.fromkeys(
                used[field][0] if grid.is_costs_only and field not in apart else (), 1.0
            )
        advice = "; if this column bounds each link, call it limit"
        return _repeated(grid, table.rows, columns[field], *used[field], values[field], advice)

    (capacity, provider), (demand, connection) = (
        _merged(grid, table.rows, ends[end], end, used[end], by_member(end), apart.get(end))
        for end in ends
    )
    priority = pin = None
    if priorities is not None:
        with grid.optional("priority"):
            priority = _priorities(grid, table, priorities, used["demand"])
            columns["priority"] = priorities
    if pins is not None:
        with grid.optional("pin"):
            pin = _pins(table, pins, used["demand"], capacity)
    amounts = [np.fromiter(own.values(), np.float64) for own in (capacity, demand)]
    try:
        problem = Problem.from_links(
            provider,
            connection,
            values["cost"],
            amounts[0],
            amounts[1],
            values.get("limit"),
            providers=list(capacity),
            connections=list(demand),
            priority=priority or None,
            pin=pin,
        )
    except InputError as error:
        if twice := first_repeat(provider * len(demand) + connection):
            where = f"{grid.name}, rows {table.rows[twice[0]] + 1} and {table.rows[twice[1]] + 1}"
            raise InputError(f"{where}: the same link is given twice") from None
        raise InputError(f"{grid.name}: {error}") from None
    rows = range(table.rows[0], table.rows[-1] + 1)
    taken = {field: Block(grid, rows, [column]) for field, column in columns.items()}
    taken |= {field: match.vector for field, match in apart.items()}
    places = {field: block.told(grid) for field, block in taken.items()}
    return Loaded(problem, as_modelled(problem, taken, grids), places)


def _priorities(
    grid: Grid, table: Columns, column: int, connections: tuple[list[str], Ints]
) -> dict[str, float]:
    values = table.numbers({"priority": column}, ())["priority"]
    return _repeated(grid, table.rows, column, *connections, values)


def _pins(
    table: Columns, column: int, connections: tuple[list[str], Ints], providers: Container[str]
) -> dict[str, str]:
    (names, index), (pinned, choice) = connections, table.names(column)
    if any(pinned) and not any(name in providers for name in pinned):
        raise InputError(f"column {column + 1} names no provider")
    return {names[j]: pinned[k] for j, k in np.unique([index, choice], axis=1).T if pinned[k]}


def _names(grid: Grid, table: Columns, column: int) -> tuple[list[str], Ints]:
    names, index = table.names(column)
    if "" in names:
        raise grid.error(
            table.rows[np.argmax(index == names.index(""))], column, "a name is missing"
        )
    note_near_twins(grid, names)
    return names, index


def _amounts_apart(
    grid: Grid, grids: Sequence[Grid], sides: Sides, wanted: dict[str, list[str]]
) -> dict[str, Match]:
    found, vectors = {}, None
    for field, names in wanted.items():
        if field not in sides and vectors is None:
            vectors = blocks_in([other.loaded() for other in grids]).vectors
        candidates = sides.get(field) or [
            trimmed(vector, names) for vector in vectors or () if vector.role == field
        ]
        fitting = [vector for vector in candidates if vector.name_places]
        if matches := [match for v in fitting if (match := matched(v, names, may_have_more=True))]:
            found[field] = only(matches, field, grid)
        elif field in sides and not fitting:
            raise InputError(
                f"{sides[field][0].grid.name}: expected a name and a {field} in each row"
            )
        elif field in sides:  # to tell which name it lacks
            own = fitting[0].names(fitting[0].name_places[-1])
            found[field] = Match(fitting[0], np.empty(0, np.int64), own)
    return found


def _settle_capacity(
    grid: Grid, header: int, titles: Row, columns: dict[str, int], is_apart: bool
) -> None:
    """A column called capacity is the provider's, unless that is given elsewhere."""
    if (either := columns.pop("either", None)) is None:
        return
    is_limit = "limit" not in columns and ("capacity" in columns or is_apart)
    if is_limit and words.tier_of(titles[either], words.SUPPLY) is None:
        grid.notes.append(
            f"supply is given apart, so column {either + 1} is read as each link's limit"
        )
        columns["limit"] = either
    elif "capacity" not in columns:
        columns["capacity"] = either
    elif words.tier_of(titles[either], words.CAPACITY) == 0:
        raise grid.error(header, either, "there are columns for both supply and limit already")


def _repeated(
    grid: Grid,
    rows: Ints,
    column: int,
    names: list[str],
    index: Ints,
    values: Floats,
    advice: str = "",
) -> dict[str, float]:
    """One amount for each name, from a column that repeats it or leaves it empty."""
    given = np.flatnonzero(~np.isnan(values))
    first = np.full(len(names), -1)
    first[index[given[::-1]]] = given[::-1]
    earlier = first[index[given]]
    if (conflicts := np.flatnonzero(values[given] != values[earlier])).size:
        a, b = earlier[conflicts[0]], given[conflicts[0]]
        raise InputError(
            f"{grid.name}, rows {rows[a] + 1} and {rows[b] + 1}, column {column + 1}: "
            f"{brief(names[index[a]])} has both {values[a]:.12g} and {values[b]:.12g}{advice}"
        )
    return {
        name: value
        for name, value, at in zip(names, values[first].tolist(), first, strict=True)
        if at >= 0
    }


def _merged(
    grid: Grid,
    rows: Ints,
    column: int,
    field: str,
    used: tuple[list[str], Ints],
    own: dict[str, float],
    apart: Match | None,
) -> tuple[dict[str, float], Ints]:
    """Every member's amount, and the place among them of each link's end.

    Amounts that are apart set the order, and may have members without links.
    """
    names, amounts = used[0], by_name(apart, field) if apart else {}
    if apart and apart.order.size:  # they may be spelt a little differently there
        spelling = {
            apart.names[k]: name for k, name in zip(apart.order.tolist(), names, strict=True)
        }
        amounts = {spelling.get(name, name): amount for name, amount in amounts.items()}
    for position, name in enumerate(names):
        if name in own and amounts.setdefault(name, own[name]) != own[name]:
            reason = f"has the {field} {own[name]:.12g} here and {amounts[name]:.12g}"
        elif name not in amounts:
            reason = f"has no {field}"
        else:
            continue
        where = f" in {apart.vector.grid.name}" if apart else ""
        raise grid.error(
            rows[np.argmax(used[1] == position)], column, f"{brief(name)} {reason}{where}"
        )
    places = {name: k for k, name in enumerate(amounts)}
    return amounts, np.array([places[name] for name in names])[used[1]]
