"""Putting a problem together from a matrix of costs and the blocks that go with it."""

import contextlib
from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np

from ppmstream.files.grids.grid import SHORT_ROW, Grid, is_numeric
from ppmstream.files.grids.numbers import decimal_mark
from ppmstream.files.grids.source import Hints, blaming
from ppmstream.files.layout import list_headers
from ppmstream.files.layout.amounts import Match, Sides, distinct_names, only
from ppmstream.files.layout.blocks import Block
from ppmstream.files.layout.cost_matrix import check_assignment, choose
from ppmstream.files.layout.draft import ACROSS, DOWN, NEEDED, Draft, Lists
from ppmstream.files.layout.margins import Found
from ppmstream.files.layout.solver_signs import as_modelled, check_objective
from ppmstream.files.layout.text_table import BlockTable
from ppmstream.files.problems.loaded import Loaded, problem_of
from ppmstream.solver.compute import Floats
from ppmstream.solver.problem import AMOUNTS, SIDES, InputError, brief
from ppmstream.solver.problem.tables import Matrix, join


def read_matrix(
    found: Found,
    grids: Sequence[Grid],
    given: Sides,
    lists: Lists,
    hints: Hints,
    chosen: Block | None = None,
) -> Loaded:
    """`chosen` is the costs, if the user has said where they are."""
    if chosen:
        draft, limits = Draft(chosen, found.vectors, given, lists), list[Block]()
    else:
        draft, limits = choose(found, grids, given, lists)
        _check_no_coordinates(draft, hints)
    grid = draft.matrix.grid
    picks = {field: only(some, field, grid) for field in NEEDED if (some := draft.fitting[field])}
    if some := draft.fitting["priority"]:
        with contextlib.nullcontext() if "priority" in given else grid.optional("priority"):
            match = only(some, "priority", grid)
            match.values("priority")  # read here, where a bad one is passed over
            picks["priority"] = match
    if draft.missing and not grid.is_costs_only:
        check_assignment(draft)
    taken = {"cost": draft.matrix} | {field: match.vector for field, match in picks.items()}
    if limits := given.get("limit", limits):
        taken["limit"] = limits[0]
    tables = {side: lists[field] for side, field in AMOUNTS.items() if field in lists}
    for side, field in AMOUNTS.items():
        vector = taken.get(field)
        if (
            vector
            and vector.header is not None
            and vector.beside is not draft.matrix
            and not chosen
        ):
            tables[side] = BlockTable(picks.pop(field).vector, field)
    joined = join(tables, _matrix(draft, picks, taken, tables), hints.columns, hints.vicinity)
    if not chosen:
        check_objective(taken)
    with blaming(grid.name):
        problem = problem_of(joined.arguments, hints.is_gain)
    grid.notes += draft.matrix.remarks
    for field in NEEDED:
        if field in taken and not taken[field].role and field not in given:
            grid.notes.append(f"{taken[field]} has no heading, and is read as the {field}")
    options = {} if chosen else as_modelled(problem, taken, grids)
    own = (field for field in taken if field in ("cost", "limit") or field in picks)
    told = f"{grid.name}: " + "; ".join(f"{f} from {taken[f].told(grid)}" for f in own)
    homes = {block.grid.name for block in taken.values()}
    return Loaded(problem, options, [told, *joined.told], points=joined.points, homes=homes)


def _check_no_coordinates(draft: Draft, hints: Hints) -> None:
    """A demand under each column shows that x and y are members."""
    matrix, advice = draft.matrix, "for distances as costs, give only --capacity and --demand"
    for names in (axis for axis in draft.axes if not isinstance(axis, int)):
        if not (found := list_headers.coordinates_in(names, hints.columns)):
            continue
        pair = " and ".join(brief(names[k]) for k in found)
        margins = (m.vector for own in draft.fitting.values() for m in own)
        is_framed = sum(bool(v.name_places) for v in margins) > 1
        if list_headers.coordinates_in(names, hints.columns, [("lat", "lon")]) and not is_framed:
            raise InputError(f"{matrix.grid.name}: {pair} are coordinates, not costs; {advice}")
        if not is_framed and not draft.has_lists:
            matrix.grid.notes.append(f"{pair} are read as members, not as coordinates; {advice}")


def _matrix(
    draft: Draft, picks: Mapping[str, Match], taken: Mapping[str, Block], tables: Container[str]
) -> Matrix:
    """With the amounts of any side that is not in the `tables`."""
    matrix, grid = draft.matrix, draft.matrix.grid
    _check_widths(matrix, [block for block in taken.values() if block.beside is matrix])
    cells = [block.saved_cells(field) for field, block in taken.items() if block.grid is grid]
    mark = grid.decimal = decimal_mark(grid, cells)
    values: dict[str, Any] = {"cost": matrix.matrix("cost", mark)}
    names = [
        distinct_names(matrix, own[0]) if own else None for own in (matrix.down, matrix.across)
    ]
    if limit := taken.get("limit"):
        values["limit"] = _aligned(limit, draft)
    if draft.is_turned:
        values, names = {field: array.T for field, array in values.items()}, names[::-1]
    for axis, field in (DOWN, "capacity"), (ACROSS, "demand"), (ACROSS, "priority"):
        if match := picks.get(field):
            if len(set(match.names)) < len(match.names):
                distinct_names(match.vector, match.vector.name_places[0])
            values[field] = match.values(field)
            names[axis] = names[axis] or match.names or None
        elif field in NEEDED and SIDES[axis] not in tables:
            values[field] = 1.0
    return Matrix(grid.name, dict(zip(SIDES, names, strict=True)), values)


def _aligned(limit: Block, draft: Draft) -> Floats:
    """In the order of the costs."""
    values = limit.matrix("limit")
    rows, columns = draft.axes
    if isinstance(rows, int) or isinstance(columns, int) or not limit.is_named:
        if limit.shape != draft.matrix.shape:
            raise InputError(f"{limit.grid.name}: the limits in {limit} do not fit {draft.matrix}")
        return values
    down, across = limit.names(limit.down[0]), limit.names(limit.across[0])
    if set(down) != set(rows):
        values, down, across = values.T, across, down
    row_of, column_of = ({name: k for k, name in enumerate(own)} for own in (down, across))
    return values[np.ix_([row_of[name] for name in rows], [column_of[name] for name in columns])]


def _check_widths(matrix: Block, margins: list[Block]) -> None:
    """In text, a row with a cell too many or too few has had its numbers shifted."""
    grid, last = matrix.grid, max(block.columns[-1] for block in (matrix, *margins))
    if not grid.separator:
        return
    if grid.separator == " " and matrix.is_named and not matrix.has_sums:  # it may be cut wrongly
        used = {column for block in (matrix, *margins) for column in block.columns}
        used.add(matrix.down[0][0][1])
        if any(block.role and block.columns[0] == last for block in margins):
            headings = grid.rows[matrix.across[0][0][0]]
            used.update(k for k in range(last, len(headings)) if headings[k])  # beyond the table
        for row in matrix.rows:
            for column, cell in enumerate(grid.rows[row]):
                if column not in used and is_numeric(cell):
                    raise grid.error(row, column, "this number is in none of the table's columns")
    if not matrix.across:
        for row in matrix.rows:
            if len(grid.rows[row]) <= matrix.columns[-1]:
                raise grid.error(row, None, SHORT_ROW)
        return
    header = matrix.across[0][0][0]
    if grid.cell(header, last) and not grid.cell(header, last + 1) and not matrix.has_sums:
        for row in sorted({*matrix.rows, *(block.rows[0] for block in margins)}):
            if grid.cell(row, last + 1):
                grid.check_width(row, last + 1)
