"""Whether a grid is a list of links or of members, and which row is its header."""

from collections.abc import Callable, Iterable, Iterator
from itertools import combinations, islice, starmap

from ppmstream import words
from ppmstream.files.grids.grid import HEADER_ROWS, Grid, is_numeric
from ppmstream.files.grids.numbers import is_value
from ppmstream.files.grids.pieces import Row
from ppmstream.files.layout.extents import is_text
from ppmstream.files.layout.lists import LINK_ROLES, WIDEST, has_roles
from ppmstream.solver.problem.tables import Wanted, columns_headed, headings

_SYSTEMS = ("lat", "lon"), ("x", "y")
_LOOKED_AT = 12  # columns, among which the ends of links would show


def named(row: Row, wanted: Wanted, *fields: str) -> list[int]:
    """The cells with a heading that the user gave for one of the fields."""
    given = [heading for field in fields for heading in wanted.get(field, ())]
    return columns_headed(dict(enumerate(row[:WIDEST])), given) if given else []


def amounts_in(row: Row, field: str, wanted: Wanted) -> list[int]:
    if wanted.get(field):
        return named(row, wanted, field)
    return [k for k, cell in enumerate(row[:WIDEST]) if is_text(cell) and headings.fit(cell, field)]


def coordinates_in(row: Row, wanted: Wanted, systems: Iterable[Row] = _SYSTEMS) -> list[int]:
    for system in systems:
        found = [
            named(row, wanted, field)
            or [k for k, cell in enumerate(row[:WIDEST]) if headings.is_coordinate(cell, field)]
            for field in system
        ]
        if all(found):
            return [own[0] for own in found]
    return []


def gains_in(row: Row) -> list[str]:
    return [cell for cell in row[:WIDEST] if words.title_words(cell) & words.TITLES["gain"]]


def may_head_list(row: Row, wanted: Wanted) -> bool:
    """Enough to tell how a text is cut into cells."""
    return _is_all_text(row) and bool(
        headings.head_links(row[:WIDEST])
        or named(row, wanted, *wanted)
        or coordinates_in(row, wanted)
        or any(amounts_in(row, field, wanted) for field in words.OPPOSITE)
    )


def link_header(grid: Grid, wanted: Wanted) -> int | None:
    """One that says so. A matrix's corner may be Cost, and its members Hub and City."""
    for row, below in _tops(grid):
        cells = grid.rows[row]
        if has_roles(cells, LINK_ROLES):
            return row
        if _is_all_text(cells) and sum(map(bool, cells)) >= len(LINK_ROLES):
            if named(cells, wanted, "cost"):
                return row
            corner = next(filter(None, cells))
            is_list = not headings.fit(corner, "cost") or sum(map(is_text, below)) > 1
            if is_list and headings.head_links(cells[:WIDEST]):
                return row
    return None


def likely_link_header(grid: Grid) -> int | None:
    """For a grid that is no matrix: a header over rows that repeat their names."""
    row = plain_header(grid)
    if row is None or sum(map(bool, cells := grid.rows[row])) < len(LINK_ROLES):
        return None
    body = [grid.rows[k] for k in grid.filled(row + 1, row + HEADER_ROWS)]
    if any(_is_all_text(own) and not any(map(is_value, own)) for own in body) or any(
        words.role_of(cell) for own in body for cell in own[:WIDEST]
    ):
        return None
    roles = [own for own in headings.link_roles(cells[:WIDEST]) if own]
    if len(roles) > 1 and len(set().union(*roles)) > 1:
        return row
    width = min(len(cells), _LOOKED_AT)
    columns = [[own[k] if k < len(own) else "" for own in body] for k in range(width)]
    # One name that is there twice is more likely a slip in a matrix.
    repeating = [own for own in columns if len(set(own)) < len(own) - 1]
    has_names = any(is_text(own[0]) for own in repeating)
    return row if has_names or any(starmap(_are_crossed, combinations(repeating, 2))) else None


def _are_crossed(first: list[str], second: list[str]) -> bool:
    """Whether most of their pairs are there, and none twice."""
    pairs = len(set(zip(first, second, strict=True)))
    return pairs == len(first) and 3 * pairs >= 2 * len(set(first)) * len(set(second))


def member_header(grid: Grid, find: Callable[[Row], list[int]] | None = None) -> int | None:
    """Of a grid that is one list, with numbers in any column, or in one that `find` picks."""
    row = plain_header(grid)
    if row is None:
        return None
    columns = find(grid.rows[row]) if find else range(len(grid.rows[row]))
    body = [grid.rows[k] for k in grid.filled(row + 1, row + HEADER_ROWS)]
    # Another heading of amounts shows a margin, or a second table.
    firsts = (words.role_of(next(filter(None, cells))) for cells in body[:-1])
    last = words.role_of(next(filter(None, body[-1])))
    is_total = words.word(next(filter(None, body[-1]))) in words.TOTAL
    if any(firsts) or (last and not is_total):
        return None
    if any(_is_all_text(cells) and any(map(words.role_of, cells)) for cells in body):
        return None
    return row if any(is_value(own[k]) for own in body for k in columns if k < len(own)) else None


def plain_header(grid: Grid) -> int | None:
    """The row of words over the first row of numbers."""
    for row, below in _tops(grid):
        if sum(map(bool, below)) > 1 and any(map(is_value, below)):
            if _is_all_text(grid.rows[row]):
                return row
            if any(map(is_numeric, grid.rows[row])):
                return None
    return None


def _tops(grid: Grid) -> Iterator[tuple[int, Row]]:
    """The rows where a header may stand, each with the one below it."""
    rows = list(islice(grid.filled(0, HEADER_ROWS + 1), HEADER_ROWS + 1))
    for k, row in enumerate(rows):
        yield row, grid.rows[rows[k + 1]] if k + 1 < len(rows) else ()


def _is_all_text(row: Row) -> bool:
    filled = [cell for cell in row[:WIDEST] if cell]
    return len(filled) > 1 and not any(map(is_numeric, filled))
