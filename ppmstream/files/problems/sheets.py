"""What gives the costs in a file of tables: a Solver model, a list, a matrix or coordinates."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ppmstream import words
from ppmstream.files.grids.grid import Grid
from ppmstream.files.grids.source import Hints
from ppmstream.files.layout import list_headers, tidying
from ppmstream.files.layout.bare import bare_blocks
from ppmstream.files.layout.lists import Columns, read_list
from ppmstream.files.layout.margins import blocks_in
from ppmstream.files.layout.ranges import named_blocks
from ppmstream.files.problems.links import read_links
from ppmstream.files.problems.loaded import Loaded
from ppmstream.files.problems.matrices import read_matrix
from ppmstream.files.problems.sides import Side, sheet_lists
from ppmstream.files.problems.solver_model import read_model
from ppmstream.solver.problem import AMOUNTS, InputError, built
from ppmstream.solver.problem.tables import Table, join


class Request(NamedTuple):
    """All that the user gave beside the file."""

    hints: Hints
    sides: Mapping[str, Side]  # by field
    bare: str | None
    ranges: Mapping[str, str]


def read_sheets(grids: Sequence[Grid], request: Request) -> Loaded | None:
    hints, sides, bare, ranges = request
    is_guided = sides or bare or ranges or hints.columns or not hints.vicinity.is_all
    if not is_guided and (loaded := read_model(grids, hints)):
        return loaded
    if ranges:
        return _of_matrix(grids, request)
    for grid in grids:
        tidying.drop_units(grid)
    wanted = [grid for grid in grids if grid.is_wanted]
    if hints.is_gain and "cost" not in hints.columns:
        request = request._replace(hints=(hints := _with_gains(wanted, hints)))
    rows = ((grid, list_headers.link_header(grid, hints.columns)) for grid in wanted)
    if lists := {grid: row for grid, row in rows if row is not None}:
        return _of_lists(lists, grids, request)
    rest = list(grids)
    if len(grids) > 1:
        lacking = [field for field in AMOUNTS.values() if field not in sides]
        found = sheet_lists(grids, lacking, hints.columns)
        sides = {**found, **sides}
        rest = [grid for grid in grids if all(grid.name != own.name for own in found.values())]
    is_map = len(sides) == 2 and all(_is_placed(side, hints) for side in sides.values())
    if is_map and not _may_have_costs(rest):
        for grid in (grid for grid in rest if any(map(any, grid.rows))):
            grid.notes.append("it is not used; the costs are the distances between the other two")
        return of_distances(sides, hints)
    try:
        loaded = _of_matrix(rest, request._replace(sides=sides))
    except InputError:
        if not (lists := _likely_list(wanted)):
            raise
        return _of_lists(lists, grids, request)
    if loaded is None and (lists := _likely_list(wanted)):
        return _of_lists(lists, grids, request)
    if loaded:
        _note_unused_list([grid for grid in wanted if grid.name not in loaded.homes])
    return loaded


def _note_unused_list(grids: Sequence[Grid]) -> None:
    """A list of members can pass for a matrix, while the links are on another sheet."""
    for grid, row in _likely_list(grids).items():
        table = read_list(grid.copy(), row)
        columns = (own for k, own in table.headings.items() if own and table.has_numbers(k))
        if ways := [table.remedy([("cost", heading)]) for heading in columns]:
            grid.notes.append(
                f"this list is not used; if it has the costs, say so with {' or '.join(ways)}"
            )


def _likely_list(grids: Sequence[Grid]) -> dict[Grid, int]:
    """Where there is no matrix. There are more links than members."""
    for grid in sorted(grids, key=lambda grid: -len(grid.rows)):
        if (row := list_headers.likely_link_header(grid)) is not None:
            return {grid: row}
    return {}


def _may_have_costs(grids: Sequence[Grid]) -> bool:
    """A text file that was given for the costs counts, whatever it holds."""
    if any(not grid.sheet for grid in grids) or _likely_list(grids):
        return True
    return any(min(own.shape) > 1 for own in blocks_in([g.copy() for g in grids]).matrices)


def _with_gains(grids: Sequence[Grid], hints: Hints) -> Hints:
    """A list's column of gains comes before one of costs."""
    for grid in grids:
        row = list_headers.likely_link_header(grid)
        gains = [] if row is None else list_headers.gains_in(grid.rows[row])
        if len(gains) > 1:
            ways = " or ".join(f"--columns 'cost={heading}'" for heading in gains)
            raise InputError(f"{grid.name}: several columns may hold the gains; say so with {ways}")
        if gains:
            return replace(hints, columns={**hints.columns, "cost": gains})
    return hints


def _is_placed(side: Side, hints: Hints) -> bool:
    if not isinstance(side, Columns):
        return False
    return bool(list_headers.coordinates_in(list(side.headings.values()), hints.columns))


def of_distances(sides: Mapping[str, Side], hints: Hints) -> Loaded:
    tables: dict[str, Table] = {}
    for side, field in AMOUNTS.items():
        if not isinstance(table := sides[field], Columns):
            raise InputError(
                f"{table[0].grid.name}: with no file of costs it needs a header, and coordinates: "
                "the columns lat and lon, or x and y"
            )
        tables[side] = table
    joined = join(tables, None, hints.columns, hints.vicinity)
    unit = "in km" if joined.points and joined.points[0].are_degrees else "in a straight line"
    told = [*joined.told, f"cost is the distance, {unit}"]
    return Loaded(built(joined.arguments), {}, told, points=joined.points)


def _of_matrix(grids: Sequence[Grid], request: Request) -> Loaded | None:
    hints, sides, bare, ranges = request
    lists = {field: side for field, side in sides.items() if isinstance(side, Columns)}
    ids = [_ids_in(table) for table in lists.values()] if len(lists) == 2 else []
    for grid in grids:
        grid.loaded()
        grid.known_ids = ids
        if not (bare or ranges):
            tidying.put_names_first(grid)
    found = blocks_in(grids)
    blocks = named_blocks(ranges, grids) if ranges else {}
    is_named = any(m.is_named and m.grid.is_wanted for m in found.matrices)
    if not (blocks or is_named or (sides and not bare)):
        filled = [g for g in grids if g.is_wanted and any(m.grid is g for m in found.matrices)]
        if bare and len(filled) > 1:
            raise InputError(
                f"both {filled[0].name} and {filled[1].name} hold numbers; choose with --sheet"
            )
        blocks = (bare_blocks(filled[0], bare) or {}) if filled else {}
    if "cost" not in blocks and not any(m.grid.is_wanted for m in found.matrices):
        return None
    if both := sides.keys() & blocks.keys():
        raise InputError(
            f"{grids[0].name}: the {both.pop()} is given both in it and by a side file"
        )
    given = {field: side for field, side in sides.items() if isinstance(side, list)}
    given |= {field: [block] for field, block in blocks.items() if field != "cost"}
    return read_matrix(found, grids, given, lists, hints, blocks.get("cost"))


def _ids_in(table: Columns) -> list[set[str]]:
    """Of each column that may hold them."""
    columns = (k for k, heading in table.headings.items() if not words.role_of(heading))
    return [set(own) for k in columns if len(own := table.names(k)[0]) == table.size]


def _of_lists(lists: Mapping[Grid, int], grids: Sequence[Grid], request: Request) -> Loaded:
    """A list that cannot be read may be a report beside the matrix that is meant."""
    found, errors = [], []
    others = [grid for grid in grids if grid not in lists]
    for grid, header in lists.items():
        try:
            own = others if len(lists) == 1 else [other.copy() for other in others]
            found.append((grid, read_links(grid, header, own, request.sides, request.hints)))
        except InputError as error:
            errors.append(error)
    for grid in (grid for grid in others if grid.is_wanted and not request.hints.columns):
        notes = grid.notes.copy()
        try:
            loaded = _of_matrix([grid], request)
            if loaded and any("demand from" in line for line in loaded.told):
                found.append((grid, loaded))
                continue
        except InputError:
            pass
        grid.notes[:] = notes
    if len(found) > 1:
        raise InputError(
            f"both {found[0][0].name} and {found[1][0].name} hold such a table; choose with --sheet"
        )
    if not found:
        raise errors[0]
    found[0][0].notes += [f"passed over another sheet ({error})" for error in errors]
    return found[0][1]
