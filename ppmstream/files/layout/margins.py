"""Taking a table apart: into its matrix of members, and the amounts in its margins."""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

from ppmstream import words
from ppmstream.files.grids.grid import Grid, is_numeric
from ppmstream.files.layout.blocks import Block, Place
from ppmstream.files.layout.extents import Table, is_text, tables_in
from ppmstream.files.layout.names_as_headings import Meanings, meanings_in
from ppmstream.words import role_of

_SIGN_ROLES = {"<=": "capacity", ">=": "demand"}


class Found(NamedTuple):
    matrices: list[Block]
    vectors: list[Block]


class _Line(NamedTuple):
    """A row or a column."""

    at: int
    heading: str
    kind: str  # "member", "sum", "sign", "amounts" or "beyond"
    role: str | None = None
    sign: str | None = None
    is_formula: bool = False


def blocks_in(grids: Sequence[Grid]) -> Found:
    found = Found([], [])
    for grid in grids:
        for table in tables_in(grid):
            _add(grid, table, found)
    return found


def _add(grid: Grid, table: Table, found: Found) -> None:
    header, label, rows, columns, titles = table
    is_named = bool(grid.cell(rows[0], label))
    labels = {k: grid.cell(k, label) for k in rows}
    headings = {k: _heading(grid, header, k) for k in columns}
    of_rows, of_columns = meanings_in(grid, labels, headings)
    down = list(_lines(grid, labels, of_rows, columns, True, is_named))
    across = list(_lines(grid, headings, of_columns, rows, False, header is not None))
    if header is None and is_named and (role := role_of(grid.cell(rows[0], label))):
        found.vectors.append(Block(grid, rows, columns, [], [], [down[0].heading], role[1]))
        return
    body = [[line.at for line in lines if line.kind == "member"] for lines in (down, across)]
    row_names = [
        [(k, column) for k in body[0]] for column in _name_columns(grid, table) if is_named
    ]
    column_names = [] if header is None else [[(header, k) for k in body[1]]]
    titles = titles + [grid.sheet] * bool(grid.sheet)
    matrix = Block(grid, body[0], body[1], row_names, column_names, titles)
    matrix.has_sums = any(line.kind in ("sum", "sign") for line in (*down, *across))
    if matrix.size:
        found.matrices.append(matrix)
        matrix.remarks = list(_remarks(table, down, across))
    if 1 in matrix.shape and matrix.size and not any(line.role for line in (*down, *across)):
        found.vectors.append(_as_vector(matrix, down, across))
    is_list = is_named and not matrix.has_sums and all(line.kind == "member" for line in down)
    for line in across:
        if line.kind == "amounts" and body[0]:
            cells = body[0] if is_named else [k for k in body[0] if grid.cell(k, line.at)]
            vector = _margin(Block(grid, cells, [line.at], row_names), line, matrix)
            if is_list and line.role:
                vector.header = header
                _keep_own_rows(vector, across)
            if vector.size:
                found.vectors.append(vector)
    for line in down:
        if line.kind == "amounts" and body[1]:
            vector = _margin(Block(grid, [line.at], body[1], [], column_names), line, matrix)
            filled = [k for k in columns if grid.cell(line.at, k)]
            if len(filled) == len(body[0]) != len(body[1]) and line.at > rows[0]:
                is_cut = filled == body[1][: len(filled)] or len(filled) > len(body[1]) + 1
                has_other = any(other.role for other in across)
                if is_cut and not has_other:  # it only lies under the matrix
                    vector.columns, vector.across, vector.beside = filled, [], None
            found.vectors.append(vector)
    if matrix.size and is_named and all(is_numeric(grid.cell(k, label - 1)) for k in body[0]):
        heading = _heading(grid, header, label - 1)
        line = _Line(label - 1, heading, "amounts", (role_of(heading) or (0, None))[1])
        found.vectors.append(
            _margin(Block(grid, body[0], [label - 1], row_names[:1]), line, matrix)
        )


def _keep_own_rows(vector: Block, across: list[_Line]) -> None:
    """One list may hold both sides, each with its own column of amounts."""
    grid, opposite = vector.grid, words.OPPOSITE.get(vector.role or "")
    for other in [line.at for line in across if opposite and line.role == opposite][:1]:
        own = [
            bool(grid.cell(k, vector.columns[0]) or not grid.cell(k, other)) for k in vector.rows
        ]
        vector.rows = list(compress(vector.rows, own))
        vector.down = [list(compress(places, own)) for places in vector.down]


def _heading(grid: Grid, header: int | None, column: int) -> str:
    if header is None:
        return ""
    upper = grid.cell(header - 1, column) if header else ""
    return grid.cell(header, column) or upper * bool(role_of(upper))


def _name_columns(grid: Grid, table: Table) -> Iterator[int]:
    """A list may give an id, a name and a town before its amounts."""
    yield table.label
    for column in range(table.label - 1, -1, -1):
        if not all(grid.cell(row, column) for row in table.rows[:2]):
            return
        yield column


def _lines(
    grid: Grid,
    named: dict[int, str],
    meanings: Meanings,
    others: list[int],
    is_row: bool,
    is_named: bool,
) -> Iterator[_Line]:
    def places(index: int) -> list[Place]:
        return [(index, k) if is_row else (k, index) for k in others[:3]]

    def sign_of(index: int) -> str | None:
        return words.SIGNS.get(grid.cell(*places(index)[0]))

    headings, (roles, totals) = list(named.items()), meanings
    clearest = {
        name: min(r for r, other in roles.values() if other == name) for _, name in roles.values()
    }
    has_members = is_closed = False
    for at, (index, heading) in enumerate(headings):
        rank, role = roles.get(index, (0, None))
        role = role if role and (rank == clearest[role] or is_closed) else None
        sign = sign_of(headings[at - 1][0]) if at else None
        is_formula = grid.formulas.get(places(index)[0], "").upper().startswith("=SUM(")
        is_summed = at + 1 < len(headings) and sign_of(headings[at + 1][0]) is not None
        if sign_of(index):
            kind = "sign"
        elif is_summed or (index in totals and (not role or any(k > index for k in roles))):
            kind = "sum"
        elif role or sign or (is_named and not heading and has_members and not is_formula):
            kind, role = "amounts", role or _SIGN_ROLES.get(sign or "")
        elif is_formula and has_members:
            kind = "sum"
        else:
            kind = "beyond" if is_closed else "member"
        has_members |= kind == "member"
        is_closed |= kind == "amounts" and has_members and bool(role or sign)
        yield _Line(index, heading, kind, role if kind == "amounts" else None, sign, is_formula)


def _margin(vector: Block, line: _Line, matrix: Block) -> Block:
    vector.role, vector.sign, vector.has_sums = line.role, line.sign, line.is_formula
    vector.titles, vector.beside = (
        [line.heading] * bool(line.heading),
        matrix if matrix.size else None,
    )
    return vector


def _as_vector(matrix: Block, down: list[_Line], across: list[_Line]) -> Block:
    """One row or column, whose title may say what it holds."""
    is_column = matrix.shape[1] == 1 and (matrix.shape[0] > 1 or bool(matrix.down))
    heading = next(
        line.heading for line in (across if is_column else down) if line.kind == "member"
    )
    roles = (role_of(part) for title in matrix.titles for part in (title, *title.split()))
    role = next(filter(None, roles), (0, None))[1]
    names = (matrix.down, []) if is_column else ([], matrix.across)
    titles = [
        title
        for title in (heading, *matrix.titles)
        if is_text(title) and title != matrix.grid.sheet
    ]
    return Block(matrix.grid, matrix.rows, matrix.columns, *names, titles, role)


def _remarks(table: Table, down: list[_Line], across: list[_Line]) -> Iterator[str]:
    """What to say if this table is used."""
    for line in down:
        if line.kind == "sum":
            yield f"ignored the totals headed in row {line.at + 1}, column {table.label + 1}"
    for line in across:
        if line.kind == "sum" and table.header is not None:
            yield f"ignored the totals headed in row {table.header + 1}, column {line.at + 1}"
    for side, lines in ("row", down), ("column", across):
        given = [line for line in lines if line.role and not line.is_formula]
        for k, line in enumerate(given):
            if any(line.role == earlier.role for earlier in given[:k]):
                yield f"ignored a second {line.role} in {side} {line.at + 1}"
    if beyond := [line.at for line in across if line.kind == "beyond"]:
        yield f"the table ends in column {beyond[0]}; what is beyond it is ignored"
