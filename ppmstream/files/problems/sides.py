"""The providers' and the connections' own tables, in side files or on sheets of their own."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from ppmstream import words
from ppmstream.files.grids import source
from ppmstream.files.grids.grid import HEADER_ROWS, Grid
from ppmstream.files.grids.opening import contents, read_table
from ppmstream.files.grids.pieces import Row
from ppmstream.files.grids.source import FilePath, Hints
from ppmstream.files.layout import list_headers, tidying
from ppmstream.files.layout.blocks import Block
from ppmstream.files.layout.lists import LINK_ROLES, Columns, has_roles, read_list
from ppmstream.files.layout.margins import blocks_in
from ppmstream.solver.problem import InputError
from ppmstream.solver.problem.tables import Wanted

Side = Columns | list[Block]  # a list with a header; or else the vectors that may be the amounts
_Headers = dict[Grid, int]


def is_header(row: Row, wanted: Wanted) -> bool:
    """Of any table whose headings mean something."""
    filled = [cell for cell in row if cell]
    has_amounts = any(map(words.role_of, filled[1:][-4:] or filled))
    return has_amounts or has_roles(row, LINK_ROLES) or list_headers.may_head_list(row, wanted)


def has_cells(row: Row) -> bool:
    return sum(map(bool, row)) > 1


def read_side(path: FilePath, field: str, hints: Hints) -> Side:
    """`field` is the capacity or the demand. One workbook may hold all three tables."""
    hints = replace(hints, sheet=None)
    content = contents(path, source.load(path), hints)
    headers = partial(is_header, wanted=hints.columns), has_cells, any
    read = partial(_read_side, path=path, field=field, wanted=hints.columns)
    if (side := read_table(path, content, hints, headers, read, is_told=False)) is None:
        raise InputError(f"{path}: expected a name and a {field} in each row")
    return side


def _read_side(grids: Sequence[Grid], path: FilePath, field: str, wanted: Wanted) -> Side | None:
    for grid in grids:
        tidying.drop_units(grid)
    grids = [grid for grid in grids if list_headers.link_header(grid, wanted) is None]
    lists = _lists_of(grids, field, wanted) or _placed(grids, wanted) or _plain(grids)
    if len(lists) == 1:
        table = read_list(*lists.popitem())
        table.given_as = field
        return table
    for grid in grids:
        tidying.put_names_first(grid.loaded())
    found = blocks_in(grids)
    pairs = [_pairs(m) for m in found.matrices if m.shape[1] == 2 and not m.name_places]
    vectors = found.vectors + pairs
    headed, plain = ([v for v in vectors if v.role == r and not v.has_sums] for r in (field, None))
    if vectors and not (headed or plain):
        raise InputError(f"{path}: it was given as the {field} file, but its header says otherwise")
    if found.matrices and not vectors:
        raise InputError(f"{path}: there are more than two columns, and none is headed {field}")
    return headed or plain or None


def _pairs(matrix: Block) -> Block:
    """Two columns of numbers, of which the first are names."""
    names = [(row, matrix.columns[0]) for row in matrix.rows]
    return Block(matrix.grid, matrix.rows, matrix.columns[1:], [names])


def _lists_of(grids: Sequence[Grid], field: str, wanted: Wanted) -> _Headers:
    """Of several, those whose headings name it: customers may have a stock too."""
    find = partial(list_headers.amounts_in, field=field, wanted=wanted)
    found = {g: row for g in grids if (row := list_headers.member_header(g, find)) is not None}
    own = words.OWN[field]
    sure = {g: row for g, row in found.items() if any(own & {*words.parts(c)} for c in g.rows[row])}
    return sure or found


def _placed(grids: Sequence[Grid], wanted: Wanted) -> _Headers:
    """The lists with coordinates. Of several, those that have no amounts."""
    find = partial(list_headers.coordinates_in, wanted=wanted)
    found = {g: row for g in grids if (row := list_headers.member_header(g, find)) is not None}
    taken = _lists_of(grids, "capacity", wanted) if len(found) > 1 else {}
    return {grid: row for grid, row in found.items() if grid not in taken}


def _plain(grids: Sequence[Grid]) -> _Headers:
    """The lists whose headings say nothing. One row of numbers may lie under its names instead."""
    rows = ((grid, list_headers.member_header(grid)) for grid in grids)
    return {
        grid: row
        for grid, row in rows
        if row is not None and len(list(grid.filled(row + 1, row + HEADER_ROWS))) > 1
    }


def sheet_lists(grids: Sequence[Grid], fields: Sequence[str], wanted: Wanted) -> dict[str, Columns]:
    """By field, from sheets that are one list each, and surely no matrix with a margin."""
    found = {field: _lists_of(grids, field, wanted) for field in fields}
    if "demand" in found and not found["demand"]:
        found["demand"] = _placed(grids, wanted)
    chosen = {field: own.popitem() for field, own in found.items() if len(own) == 1}
    if len({grid for grid, _ in chosen.values()}) < len(chosen):
        return {}
    tops = {field: grid.rows[row] for field, (grid, row) in chosen.items()}
    is_map = len(tops) == 2 and all(list_headers.coordinates_in(r, wanted) for r in tops.values())

    def is_sure(row: Row) -> bool:
        has_degrees = list_headers.coordinates_in(row, wanted, [("lat", "lon")])
        is_named = list_headers.named(row, wanted, *wanted)
        return bool(has_degrees or is_named) or not any(map(words.role_of, row))

    return {
        field: read_list(grid.copy(), row)
        for field, (grid, row) in chosen.items()
        if is_map or is_sure(tops[field])
    }
