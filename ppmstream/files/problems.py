"""Reading a problem from a file, whose kind is told by its content."""

import logging
from collections.abc import Mapping
from functools import partial

import numpy as np

from ppmstream.files import dimacs, fields, links, source, tableau
from ppmstream.files.fields import Loaded
from ppmstream.files.grid import Grid, Row, header_row
from ppmstream.files.links import Side
from ppmstream.files.source import FilePath, Hints
from ppmstream.files.tables import contents, read_table
from ppmstream.solver.problem import InputError, Problem, definition_of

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
) -> Problem:
    """Read a tableau or a link list (text or XLSX), JSON, NPZ or DIMACS, gzipped or not.

    `capacity` and `demand` are a link list's side files. `bare` says where a table without
    labels has them: "last", "first" or "rows". The rest settle what a file leaves open.
    """
    problem, options = load(path, capacity, demand, bare, Hints(sheet, encoding, decimal))
    if options:
        log.warning(
            "%s: a problem holds no options; give %s to the solve", path, ", ".join(options)
        )
    return problem


def load(
    path: FilePath,
    capacity: FilePath | None,
    demand: FilePath | None,
    bare: str | None,
    hints: Hints,
) -> Loaded:
    if bare not in (None, *tableau.BARE_LAYOUTS):
        raise InputError(f"bare is {bare!r}; choose from {', '.join(tableau.BARE_LAYOUTS)}")
    side_files = {
        field: file
        for field, file in (("capacity", capacity), ("demand", demand))
        if file is not None
    }
    sides = {
        field: _read_side(file, field, hints._replace(sheet=None))
        for field, file in side_files.items()
    }
    loaded = _read(path, hints, sides, bare)
    data = definition_of(loaded.problem).data
    log.info(
        "read %s: %s providers, %s connections, %s links; total capacity %.12g, total demand %.12g",
        path,
        f"{data.capacity.size:,}",
        f"{data.demand.size:,}",
        f"{np.count_nonzero(data.cost < np.inf):,}",
        data.capacity.sum(),
        data.demand.sum(),
    )
    return loaded


def _read(path: FilePath, hints: Hints, sides: Mapping[str, Side], bare: str | None) -> Loaded:
    data = source.load(path)
    members = source.archive_members(path, data)
    if members and all(member.endswith(".npy") for member in members):
        _refuse_sides(path, sides)
        return fields.read_npz(str(path), data)
    content = contents(path, data, hints)
    del data
    if isinstance(content, str) and (content.lstrip().startswith("{") or dimacs.is_dimacs(content)):
        _refuse_sides(path, sides)
        if dimacs.is_dimacs(content):
            return Loaded(dimacs.read_dimacs(str(path), content))
        return fields.read_json(str(path), content)
    if bare:
        _refuse_sides(path, sides)
        problem = read_table(
            path, content, hints, tableau.is_bare, partial(tableau.read_bare, layout=bare)
        )
    else:
        problem = read_table(path, content, hints, _is_header, partial(_read_labelled, sides=sides))
    if problem is None:
        raise InputError(
            f"{path}: found no table. "
            "A tableau has a last column `capacity` and a last row `demand`; a link list has "
            "the columns source, destination and cost. For numbers without labels, "
            "say where supply and demand are: "
            "--bare last (last column and row), "
            "--bare first (first column and row) or --bare rows (first two rows)"
        )
    return Loaded(problem)


def _is_header(row: Row) -> bool:
    return links.is_header(row) or tableau.is_header(row)


def _read_labelled(grid: Grid, sides: Mapping[str, Side]) -> Problem:
    if header_row(grid.rows, links.is_header) is not None:
        return links.read_links(grid, sides)
    problem = tableau.read_tableau(grid)
    _refuse_sides(grid.name, sides)
    return problem


def _refuse_sides(path: FilePath, sides: Mapping[str, Side]) -> None:
    if sides:
        raise InputError(f"{path}: only a link list takes side files for capacity and demand")


def _read_side(path: FilePath, field: str, hints: Hints) -> Side:
    content = contents(path, source.load(path), hints)
    if not isinstance(content, str) and len(content) > 1:  # one workbook may hold all three tables
        content = [grid for grid in content if links.has_side_header(grid, field)]
    side = read_table(
        path,
        content,
        hints,
        partial(links.is_side_row, field),
        partial(links.read_side, field=field),
    )
    if side is None:
        raise InputError(f"{path}: expected a name and a {field} in each row")
    return side
