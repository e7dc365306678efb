"""A table of costs, with capacities down one side and demands along another."""

from collections.abc import Sequence
from typing import NamedTuple

from ppmstream.files import words
from ppmstream.files.grid import HEADER_ROWS, Grid, Row, as_name, is_numeric
from ppmstream.files.numbers import Cells, column_cells, read_numbers
from ppmstream.files.source import blaming
from ppmstream.solver.problem import InputError, Problem, brief

BARE_LAYOUTS = ("last", "first", "rows")
_MARGINS = words.CAPACITY | words.DEMAND


class _Frame(NamedTuple):
    header: int
    footer: int
    labels: int  # the column of row names
    margin: int  # the column of capacities, or of demands if transposed
    transposed: bool


def is_header(row: Row) -> bool:
    filled = [cell for cell in row if cell]
    return any(words.word(cell) in _MARGINS for cell in (filled[1:][-4:] or filled))


def _frame(grid: Grid) -> _Frame:
    """The first heading over a column of amounts that has its counterpart in a row below."""
    footers = [
        (row, column, words.word(cell) in words.CAPACITY)
        for row in grid.filled()
        for column, cell in [(k, cell) for k, cell in enumerate(grid.rows[row]) if cell][:1]
        if words.word(cell) in _MARGINS and any(map(is_numeric, grid.rows[row][column + 1 :]))
    ]
    headers = [row for row in grid.filled(0, HEADER_ROWS) if is_header(grid.rows[row])]
    for footer, labels, transposed in footers:
        wanted = words.DEMAND if transposed else words.CAPACITY
        for header in reversed([row for row in headers if row < footer]):
            for margin, cell in enumerate(grid.rows[header]):
                if margin > labels and words.word(cell) in wanted:
                    return _Frame(header, footer, labels, margin, transposed)
    if not headers:
        raise InputError(f"{grid.name}: found no header")
    raise grid.error(
        headers[0],
        None,
        "a tableau needs a last column `capacity` and a last row `demand`; "
        "a link list needs columns such as source, destination and cost",
    )


def read_tableau(grid: Grid) -> Problem:
    header, footer, labels, margin, transposed = _frame(grid)
    rows = list(grid.filled(header + 1, footer))
    if grid.separator and rows and _lacks_corner(grid, header, rows, labels):
        grid.rows[header], margin = ("", *grid.rows[header]), margin + 1
    width = max(k for k, cell in enumerate(grid.rows[header]) if cell) + 1
    names_row = header
    if rows and not grid.cell(rows[0], margin) and not all(grid.rows[header][labels + 1 : margin]):
        names_row = rows.pop(0)  # under a heading that spans them
    while (
        labels + 2 < margin
        and not grid.cell(footer, labels + 1)
        and not grid.cell(names_row, labels + 1)
    ):
        if any(grid.cell(row, labels + 1) for row in rows[1:]) and not all(
            grid.cell(row, labels) for row in rows
        ):
            labels += 1  # beside a heading that spans them
        else:
            break
    for row in *rows, footer:
        grid.check_width(row, width)
    columns = [
        k
        for k in range(labels + 1, margin)
        if any(grid.cell(row, k) for row in (names_row, footer, *rows))
    ]
    columns = [k for k in columns if not grid.is_total(names_row, k)]
    rows = [row for row in rows if not grid.is_total(row, labels)]
    if not rows or not columns:
        raise grid.error(header, None, "the tableau has no costs")
    if any(sum(map(is_numeric, grid.rows[row])) > 1 for row in grid.filled(footer + 1)):
        grid.notes.append(f"the tableau ends in row {footer + 1}; what is below it is ignored")
    if width > margin + 1:
        grid.notes.append(f"the tableau ends in column {margin + 1}; what is beyond it is ignored")

    down = _names(grid, [(row, labels) for row in rows])
    across = _names(grid, [(names_row, column) for column in columns])
    side, bottom = ("demand", "capacity") if transposed else ("capacity", "demand")
    cost, at_side, at_bottom = read_numbers(
        grid,
        _block(grid, "cost", rows, columns),
        column_cells(grid, side, rows, margin),
        _block(grid, bottom, [footer], columns),
    )
    cost = cost.reshape(len(rows), len(columns))
    with blaming(grid.name):
        if transposed:
            return Problem.from_matrix(cost.T, at_bottom, at_side, None, across, down)
        return Problem.from_matrix(cost, at_side, at_bottom, None, down, across)


def _lacks_corner(grid: Grid, header: int, rows: list[int], labels: int) -> bool:
    """R and space-separated text leave out the header's first cell."""
    first = grid.rows[header]
    return bool(first[labels] and first[-1]) and all(
        len(grid.rows[row]) == len(first) + 1 and grid.rows[row][-1] for row in rows
    )


def _names(grid: Grid, places: list[tuple[int, int]]) -> list[str]:
    seen: dict[str, tuple[int, int]] = {}
    for place in places:
        name = as_name(grid.cell(*place))
        if not name:
            raise grid.error(*place, "a name is missing")
        if name in seen:
            raise grid.error(
                *place,
                f"{brief(name)} is also in row {seen[name][0] + 1}, column {seen[name][1] + 1}",
            )
        seen[name] = place
    return list(seen)


def _block(grid: Grid, field: str, rows: Sequence[int], columns: Sequence[int]) -> Cells:
    texts = [grid.cell(row, column) for row in rows for column in columns]
    return Cells(field, texts, lambda k: (rows[k // len(columns)], columns[k % len(columns)]))


def is_bare(row: Row) -> bool:
    filled = [cell for cell in row if cell]
    return len(filled) > 1 and all(is_numeric(cell) or cell in ("-", "inf", "M") for cell in filled)


def read_bare(grid: Grid, layout: str) -> Problem:
    """Numbers with no labels; `layout` says where the capacities and demands are."""
    rows = list(grid.filled())
    if len(rows) < 2 + (layout == "rows"):
        raise InputError(f"{grid.name}: there are too few rows for costs, capacities and demands")
    used = {row: [k for k, cell in enumerate(grid.rows[row]) if cell] for row in rows}
    left = min(columns[0] for columns in used.values())
    if layout == "rows":
        capacity = _block(grid, "capacity", rows[:1], range(left, used[rows[0]][-1] + 1))
        demand_row, cost_rows = rows[1], rows[2:]
        columns = at_demand = range(left, used[demand_row][-1] + 1)
        if len(capacity.texts) != len(cost_rows):
            raise grid.error(
                rows[0],
                None,
                f"{len(capacity.texts)} capacities, but {len(cost_rows)} rows of costs",
            )
    else:
        demand_row, cost_rows = (rows[-1], rows[:-1]) if layout == "last" else (rows[0], rows[1:])
        right = max(used[row][-1] for row in cost_rows)
        columns = at_demand = range(left, right) if layout == "last" else range(left + 1, right + 1)
        if layout == "first" and used[demand_row][-1] < right:  # with no corner
            at_demand = range(left, right)
        capacity = column_cells(grid, "capacity", cost_rows, right if layout == "last" else left)
    for row in *cost_rows, demand_row:
        if used[row][-1] >= columns.stop + (layout == "last"):
            raise grid.error(row, used[row][-1], "this row is longer than the others")
        if row != demand_row and grid.separator and len(grid.rows[row]) < columns.stop:
            raise grid.error(row, None, "this row is shorter than the others; write - for no link")
    cost, capacities, demands = read_numbers(
        grid,
        _block(grid, "cost", cost_rows, columns),
        capacity,
        _block(grid, "demand", [demand_row], at_demand),
    )
    with blaming(grid.name):
        return Problem.from_matrix(cost.reshape(len(cost_rows), -1), capacities, demands)
