"""Reading a problem from a file, whose kind is told by its content."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ppmstream.files import dimacs, fields, links, source
from ppmstream.files.amounts import Sides
from ppmstream.files.bare import BARE_LAYOUTS, bare_blocks
from ppmstream.files.blocks import Block
from ppmstream.files.cells import named_blocks, parse_cells
from ppmstream.files.grid import Grid, header_row
from ppmstream.files.margins import blocks_in
from ppmstream.files.matrices import read_matrix
from ppmstream.files.pieces import Row
from ppmstream.files.source import FilePath, Hints, Loaded
from ppmstream.files.tables import contents, read_table
from ppmstream.solver.problem import InputError, Problem, definition_of
from ppmstream.words import role_of

log = logging.getLogger("ppmstream")


def read_problem(
    path: FilePath,
    *,
    capacity: FilePath | None = None,
    demand: FilePath | None = None,
    bare: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    cells: str | Mapping[str, str] | None = None,
) -> Problem:
    """Read tables (text or XLSX), JSON, NPZ or DIMACS, gzipped or not.

    `capacity` and `demand` are side files. `bare` says where numbers without labels have them:
    "last", "first" or "rows". `cells` names ranges, as in "cost=B2:E4,capacity=F2:F4". The rest
    settle what a file leaves open.
    """
    loaded = load(path, capacity, demand, bare, cells, Hints(sheet, encoding, decimal))
    if options := [*loaded.options, *loaded.passed_over]:
        log.warning(
            "%s: a problem holds no options; give %s to the solve", path, ", ".join(options)
        )
    return loaded.problem


def load(
    path: FilePath,
    capacity: FilePath | None,
    demand: FilePath | None,
    bare: str | None,
    cells: str | Mapping[str, str] | None,
    hints: Hints,
) -> Loaded:
    if bare not in (None, *BARE_LAYOUTS):
        raise InputError(f"bare is {bare!r}; choose from {', '.join(BARE_LAYOUTS)}")
    ranges, side_hints = parse_cells(cells or {}), replace(hints, sheet=None)
    files = {"capacity": capacity, "demand": demand}
    sides = {
        field: _read_side(file, field, side_hints)
        for field, file in files.items()
        if file is not None
    }
    loaded = _read(path, hints, sides, bare, ranges)
    for vectors in sides.values():
        vectors[0].grid.tell()
    data = definition_of(loaded.problem).data
    counts = data.capacity.size, data.demand.size, np.count_nonzero(data.cost < np.inf)
    log.info(
        "read %s: %s providers, %s connections, %s links; total capacity %.12g, "
        "total demand %.12g%s",
        path,
        *(f"{count:,}" for count in counts),
        data.capacity.sum(),
        data.demand.sum(),
        "".join(f"; {field} from {place}" for field, place in loaded.places.items()),
    )
    return loaded


def _read(
    path: FilePath, hints: Hints, sides: Sides, bare: str | None, ranges: Mapping[str, str]
) -> Loaded:
    data = source.load(path)
    members = source.archive_members(path, data)
    is_npz = bool(members) and all(member.endswith(".npy") for member in members or ())
    content = "" if is_npz else contents(path, data, hints)
    if is_npz or (
        isinstance(content, str)
        and (content[:1000].lstrip().startswith("{") or dimacs.is_dimacs(content))
    ):
        if sides or ranges:
            raise InputError(f"{path}: only a table takes side files and cells")
        if is_npz:
            return fields.read_npz(str(path), data, hints)
        assert isinstance(content, str)
        if dimacs.is_dimacs(content):
            return Loaded(dimacs.read_dimacs(str(path), content))
        return fields.read_json(str(path), content, hints)
    del data
    read = partial(_read_tables, sides=sides, bare=bare, ranges=ranges)
    if (loaded := read_table(path, content, hints, (_is_header, _has_cells), read)) is None:
        raise InputError(
            f"{path}: found no numbers in rows and columns. A matrix has names above and beside "
            "its costs; a link list has the columns source, destination and cost"
        )
    return loaded


def _is_header(row: Row) -> bool:
    filled = [cell for cell in row if cell]
    return links.is_header(row) or any(map(role_of, filled[1:][-4:] or filled))


def _has_cells(row: Row) -> bool:
    return sum(map(bool, row)) > 1


def _read_tables(
    grids: Sequence[Grid], sides: Sides, bare: str | None, ranges: Mapping[str, str]
) -> Loaded | None:
    wanted = [grid for grid in grids if grid.is_wanted]
    lists = [grid for grid in wanted if header_row(grid.rows, links.is_header) is not None]
    if lists and not ranges:
        return _read_list(lists, grids, sides)
    found = blocks_in([grid.loaded() for grid in grids])
    blocks = named_blocks(ranges, grids) if ranges else {}
    is_named = any(m.is_named and m.grid.is_wanted for m in found.matrices)
    if not (blocks or is_named or (sides and not bare)):
        filled = [grid for grid in wanted if any(m.grid is grid for m in found.matrices)]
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
    given = sides | {field: [block] for field, block in blocks.items() if field != "cost"}
    return read_matrix(found, grids, given, blocks.get("cost"))


def _read_list(lists: list[Grid], grids: Sequence[Grid], sides: Sides) -> Loaded | None:
    """A list that cannot be read may be a report beside the matrix that is meant."""
    found, errors = [], []
    others = [grid for grid in grids if grid not in lists]
    for grid in lists:
        try:
            found.append((grid, links.read_links(grid, [grid, *others], sides)))
        except InputError as error:
            errors.append(error)
    for grid in others:
        try:
            if (
                grid.is_wanted
                and (loaded := _read_tables([grid], sides, None, {}))
                and "demand" in loaded.places
            ):
                found.append((grid, loaded))
        except InputError:
            grid.notes.clear()
    if len(found) > 1:
        raise InputError(
            f"both {found[0][0].name} and {found[1][0].name} hold such a table; choose with --sheet"
        )
    if not found:
        raise errors[0]
    found[0][0].notes += [f"passed over another sheet ({error})" for error in errors]
    return found[0][1]


def _read_side(path: FilePath, field: str, hints: Hints) -> list[Block]:
    """The vectors that may be this field. One workbook may hold all three tables."""

    def read(grids: Sequence[Grid]) -> list[Block] | None:
        grids = [g.loaded() for g in grids if header_row(g.rows, links.is_header) is None]
        found = blocks_in(grids)
        vectors = found.vectors + [
            _pairs(m) for m in found.matrices if m.shape[1] == 2 and not m.name_places
        ]
        headed, plain = (
            [v for v in vectors if v.role == role and not v.has_sums] for role in (field, None)
        )
        if vectors and not (headed or plain):
            raise InputError(
                f"{path}: it was given as the {field} file, but its header says otherwise"
            )
        if found.matrices and not vectors:
            raise InputError(f"{path}: there are more than two columns, and none is headed {field}")
        return headed or plain or None

    content = contents(path, source.load(path), hints)
    if (
        vectors := read_table(
            path, content, hints, (_is_header, _has_cells, any), read, is_told=False
        )
    ) is None:
        raise InputError(f"{path}: expected a name and a {field} in each row")
    return vectors


def _pairs(matrix: Block) -> Block:
    """Two columns of numbers, of which the first are names."""
    names = [(row, matrix.columns[0]) for row in matrix.rows]
    return Block(matrix.grid, matrix.rows, matrix.columns[1:], [names])
