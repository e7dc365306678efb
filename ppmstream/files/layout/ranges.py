"""`--cells`: the ranges that a user names."""

import re
from collections.abc import Mapping, Sequence

from ppmstream.files.grids.grid import Grid
from ppmstream.files.layout.blocks import Block, area
from ppmstream.files.layout.extents import is_text
from ppmstream.solver.problem import InputError, brief

FIELDS = ("cost", "capacity", "demand", "limit", "priority")
_PART = re.compile(r"(?:'[^']*'|[^,])+")


def parse_cells(given: str | Mapping[str, str]) -> dict[str, str]:
    pairs = (
        [part.partition("=")[::2] for part in _PART.findall(given)]
        if isinstance(given, str)
        else given.items()
    )
    ranges: dict[str, str] = {}
    for key, text in pairs:
        field = key.strip().lower().replace("supply", "capacity")
        if field not in FIELDS or not text or field in ranges:
            raise InputError(
                f"cells has {brief(key)}; give each of {', '.join(FIELDS)} at most once, as in "
                "cost=B2:E4,capacity=G9:G11,demand=B13:E13"
            )
        ranges[field] = text
    return ranges


def named_blocks(ranges: Mapping[str, str], grids: Sequence[Grid]) -> dict[str, Block]:
    """A range with no sheet is on that of the costs, or else on the first."""
    usual, blocks = next(grid for grid in grids if grid.is_wanted), {}
    for field in (field for field in FIELDS if field in ranges):
        block = area(ranges[field], grids, usual)
        if block is None:
            given = brief(ranges[field])
            raise InputError(f"{usual.name}: {given} is no range of it, like B2:E4 or Sheet1!B2:E4")
        rows = block.grid.rows
        if block.rows[-1] >= len(rows) or block.columns[-1] >= max(map(len, rows)):
            raise InputError(f"{block.grid.name}: the range {block} goes beyond its cells")
        if field not in ("cost", "limit") and 1 not in block.shape:
            raise InputError(
                f"{block.grid.name}: the {field} must be one row or column, not {block}"
            )
        blocks[field], usual = block, block.grid if field == "cost" else usual
    if cost := blocks.get("cost"):
        cost.down = _names(cost, [(row, cost.columns[0] - 1) for row in cost.rows])
        cost.across = _names(cost, [(cost.rows[0] - 1, column) for column in cost.columns])
        for field, block in blocks.items():
            if field not in ("cost", "limit") and block.size not in cost.shape:
                m, n = cost.shape
                raise InputError(
                    f"{block.grid.name}: the {field} {block} has {block.size} cells, "
                    f"but the costs are {m} x {n}"
                )
            if field not in ("cost", "limit"):
                _add_names(block, cost)
    return blocks


def _add_names(vector: Block, cost: Block) -> None:
    """Amounts go by the names beside them, if those are the costs' own."""
    known = [set(cost.names(places)) for places in cost.down + cost.across]
    down = [(row, vector.columns[0] - 1) for row in vector.rows]
    across = [(vector.rows[0] - 1, column) for column in vector.columns]
    for places, own in (down, vector.down), (across, vector.across):
        if len(places) == vector.size > 1 and set(vector.names(places)) in known:
            own.append(places)


def _names(block: Block, places: list[tuple[int, int]]) -> list[list[tuple[int, int]]]:
    names = block.names(places) if min(places[0]) >= 0 else [""]
    return [places] * (all(map(is_text, names)) and len(set(names)) == len(names))
