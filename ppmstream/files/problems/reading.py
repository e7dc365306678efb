"""Reading a problem from files, whose kind is told by their content."""

import logging
from collections.abc import Mapping
from functools import partial

import numpy as np

from ppmstream.files.grids import source
from ppmstream.files.grids.opening import contents, read_table
from ppmstream.files.grids.source import FilePath, Hints
from ppmstream.files.layout.bare import BARE_LAYOUTS
from ppmstream.files.layout.ranges import parse_cells
from ppmstream.files.problems import dimacs, messages
from ppmstream.files.problems.loaded import Loaded
from ppmstream.files.problems.sheets import Request, of_distances, read_sheets
from ppmstream.files.problems.sides import has_cells, is_header, read_side
from ppmstream.solver.problem import InputError, Problem, definition_of
from ppmstream.solver.problem.tables import Columns, Vicinity, log_taken, read_columns

log = logging.getLogger("ppmstream")


def read_problem(
    path: FilePath | None = None,
    *,
    capacity: FilePath | None = None,
    demand: FilePath | None = None,
    bare: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    cells: str | Mapping[str, str] | None = None,
    columns: Columns | None = None,
    nearest: int | None = None,
    max_distance: float | None = None,
) -> Problem:
    """Read tables (text or XLSX), JSON, NPZ or DIMACS, gzipped or not.

    `capacity` and `demand` are side files; with no `path`, the costs are the distances between
    their rows. `columns`, `nearest` and `max_distance` are as in `Problem.from_tables`. `bare` says
    where numbers without labels have their amounts: "last", "first" or "rows". `cells` names
    ranges, as in "cost=B2:E4,capacity=F2:F4". The rest settle what a file leaves open.
    """
    vicinity = Vicinity(nearest, max_distance)
    hints = Hints(sheet, encoding, decimal, columns=read_columns(columns), vicinity=vicinity)
    loaded = load(path, capacity, demand, bare, cells, hints)
    if options := [*loaded.options, *loaded.passed_over]:
        log.warning(
            "%s: a problem holds no options; give %s to the solve", path, ", ".join(options)
        )
    return loaded.problem


def load(
    path: FilePath | None,
    capacity: FilePath | None,
    demand: FilePath | None,
    bare: str | None,
    cells: str | Mapping[str, str] | None,
    hints: Hints,
) -> Loaded:
    if bare not in (None, *BARE_LAYOUTS):
        raise InputError(f"bare is {bare!r}; choose from {', '.join(BARE_LAYOUTS)}")
    if path is None and (capacity is None or demand is None or bare or cells):
        raise InputError("give a file of costs; or only --capacity and --demand, with coordinates")
    ranges, files = parse_cells(cells or {}), {"capacity": capacity, "demand": demand}
    sides = {field: read_side(file, field, hints) for field, file in files.items() if file}
    request = Request(hints, sides, bare, ranges)
    loaded = of_distances(sides, hints) if path is None else _read(path, request)
    if hints.is_gain and not loaded.is_gain:
        loaded = loaded.as_gains()
    for side in sides.values():
        (side[0] if isinstance(side, list) else side).grid.tell()
    data = definition_of(loaded.problem).data
    counts = data.capacity.size, data.demand.size, np.count_nonzero(data.cost < np.inf)
    totals = f"; total capacity {data.capacity.sum():.12g}, total demand {data.demand.sum():.12g}"
    log.info(
        "read %s: %s providers, %s connections, %s links%s",
        path or f"{capacity} and {demand}",
        *(f"{count:,}" for count in counts),
        "" if hints.is_costs_only else totals,
    )
    log_taken(loaded.told)
    return loaded


def _read(path: FilePath, request: Request) -> Loaded:
    data, hints = source.load(path), request.hints
    members = source.archive_members(path, data)
    if members and all(member.endswith(".npy") for member in members):
        _check_no_table(path, request)
        return messages.read_npz(str(path), data, hints)
    content = contents(path, data, hints)
    del data
    if isinstance(content, dict):
        _check_no_table(path, request)
        return messages.read_fields(str(path), content, hints)
    if isinstance(content, str) and dimacs.is_dimacs(content):
        _check_no_table(path, request)
        return Loaded(dimacs.read_dimacs(str(path), content))
    headers = partial(is_header, wanted=hints.columns), has_cells
    loaded = read_table(path, content, hints, headers, partial(read_sheets, request=request))
    if loaded is None:
        raise InputError(
            f"{path}: found no numbers in rows and columns. A matrix has names above and beside "
            "its costs; a link list has the columns source, destination and cost"
        )
    return loaded


def _check_no_table(path: FilePath, request: Request) -> None:
    if request.sides or request.ranges:
        raise InputError(f"{path}: only a table takes side files and cells")
    if request.hints.columns or not request.hints.vicinity.is_all:
        raise InputError(f"{path}: only tables take columns, nearest and max_distance")
