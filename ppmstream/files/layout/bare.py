"""Numbers with no labels, in one of three layouts."""

import contextlib
from collections.abc import Sequence

from ppmstream.files.grids.grid import SHORT_ROW, Grid
from ppmstream.files.layout.blocks import Block
from ppmstream.solver.problem import InputError

BARE_LAYOUTS = ("last", "first", "rows")


def bare_blocks(grid: Grid, layout: str | None) -> dict[str, Block] | None:
    """The costs, capacities and demands. A first line with the size may leave only one layout."""
    rows = list(grid.filled())
    size = [cell for cell in grid.rows[rows[0]] if cell] if rows else []
    fitting = []
    if len(size) == 2 and all(cell.isdecimal() for cell in size):
        for name in [layout] if layout else BARE_LAYOUTS:
            with contextlib.suppress(InputError):
                blocks = _laid_out(grid, rows[1:], name)
                if blocks["cost"].shape == tuple(map(int, size)) and _is_whole(blocks):
                    fitting.append(blocks)
    if not layout:
        return fitting[0] if len(fitting) == 1 else None
    try:
        return _laid_out(grid, rows, layout)
    except InputError:
        if not fitting:
            raise
        return fitting[0]


def _is_whole(blocks: dict[str, Block]) -> bool:
    return all(all(blocks[field].cells(field).texts) for field in ("capacity", "demand"))


def _laid_out(grid: Grid, rows: Sequence[int], layout: str) -> dict[str, Block]:
    if len(rows) < 2 + (layout == "rows"):
        raise InputError(f"{grid.name}: there are too few rows for costs, capacities and demands")
    used = {row: [k for k, cell in enumerate(grid.rows[row]) if cell] for row in rows}
    left = min(columns[0] for columns in used.values())
    if layout == "rows":
        capacity = Block(grid, rows[:1], range(left, used[rows[0]][-1] + 1))
        demand_row, cost_rows = rows[1], rows[2:]
        columns = at_demand = range(left, used[demand_row][-1] + 1)
        if capacity.size != len(cost_rows):
            raise grid.error(
                rows[0], None, f"{capacity.size} capacities, but {len(cost_rows)} rows of costs"
            )
    else:
        demand_row, cost_rows = (rows[-1], rows[:-1]) if layout == "last" else (rows[0], rows[1:])
        right = max(used[row][-1] for row in cost_rows)
        columns = at_demand = range(left, right) if layout == "last" else range(left + 1, right + 1)
        if layout == "first" and used[demand_row][-1] < right:  # with no corner
            at_demand = range(left, right)
        capacity = Block(grid, cost_rows, [right if layout == "last" else left])
    if not columns:
        raise grid.error(rows[0], None, "there is no column of costs")
    for row in *cost_rows, demand_row:
        if used[row][-1] >= columns.stop + (layout == "last"):
            raise grid.error(row, used[row][-1], "this row is longer than the others")
        if row != demand_row and grid.separator and len(grid.rows[row]) < columns.stop:
            raise grid.error(row, None, SHORT_ROW)
    demand = Block(grid, [demand_row], at_demand)
    return {"cost": Block(grid, cost_rows, columns), "capacity": capacity, "demand": demand}
