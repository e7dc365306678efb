"""Two habits of layout that are undone before any table is looked for."""

from ppmstream import words
from ppmstream.files.grids.grid import HEADER_ROWS, Grid, is_numeric
from ppmstream.files.layout.extents import is_text

_CURRENCIES = frozenset("$€£¥₹")


def drop_units(grid: Grid) -> None:
    """A row of units under a header becomes a comment."""
    rows = list(grid.filled(0, HEADER_ROWS))
    for header, row, below in zip(rows, rows[1:], rows[2:], strict=False):
        cells = {k: cell for k, cell in enumerate(grid.rows[row]) if cell}
        is_under = all(is_text(grid.cell(header, k)) for k in cells)
        if is_under and all(map(_is_unit, cells.values())):
            names = [k for k, cell in enumerate(grid.rows[below]) if is_text(cell)]
            is_whole = all(grid.cell(header, k) for k in range(min(cells), len(grid.rows[below])))
            if is_whole and names and any(map(is_numeric, grid.rows[below])):
                grid.rows[row] = ("#",)
                grid.notes.append(f"ignored the units in row {row + 1}")


def _is_unit(cell: str) -> bool:
    parts = words.parts(cell.strip("()[]"))
    return words.UNITS.issuperset(parts) and bool(parts or _CURRENCIES.intersection(cell))


def put_names_first(grid: Grid) -> None:
    """For a grid that is one table, whose only names are in its last column."""
    rows = list(grid.filled())
    if len(rows) < 2 or (width := len(grid.rows[rows[-1]])) < 2:
        return
    for row in rows:
        cells = grid.rows[row]
        is_header = row == rows[0] and all(map(is_text, cells[:-1]))
        if len(cells) != width or not (
            is_header or (is_text(cells[-1]) and cells[0] and not any(map(is_text, cells[:-1])))
        ):
            return
    names = [grid.rows[row][-1] for row in rows]
    # A row's last cell may instead head its amounts, as in "30,35,45,Demand" under bare costs.
    if len(set(names)) == len(names) and not words.role_of(names[0]):
        for row in rows:
            grid.rows[row] = (grid.rows[row][-1], *grid.rows[row][:-1])
        grid.moved_column = width - 1
