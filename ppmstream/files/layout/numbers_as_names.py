"""The cells that are surely names, even if they are numbers, since two headings frame them.

One heads the amounts at the top right, and the other those at the bottom left. A corner can show it
too, and so can the lists of members.
"""

from collections.abc import Iterator, Sequence
from itertools import permutations, takewhile
from operator import itemgetter

from ppmstream import words
from ppmstream.files.grids.grid import Grid, is_numeric
from ppmstream.files.layout.blocks import Place
from ppmstream.words import OPPOSITE, role_of

_NEAR = 6  # filled cells from a row's end, among which a heading is looked for


def framed_names(grid: Grid, rows: Sequence[int]) -> Iterator[tuple[Place, int]]:
    """Each with its table's header. `rows` are those that are filled."""
    for k, header in enumerate(rows[:-1]):
        titles, first = grid.rows[header], grid.rows[rows[k + 1]]
        if not k or rows[k - 1] < header - 1 or sum(map(bool, grid.rows[header - 1])) == 1:
            below = rows[k + 1 :]
            places = _listed(grid, header, below) or _cornered(grid, header, below)
            yield from ((place, header) for place in places)
        for right in [column for column, cell in enumerate(titles) if cell][-_NEAR:]:
            if (role := role_of(titles[right])) and role[1] in OPPOSITE:
                # Text may leave out the header's first cell.
                shift = int(bool(grid.separator) and len(first) - 1 == len(titles) == right + 1)
                places = _framed(grid, header, right + shift, shift, rows[k + 1 :], role[1])
                yield from ((place, header) for place in places)


def _listed(grid: Grid, header: int, below: Sequence[int]) -> list[Place]:
    """A header with just the ids of one list, over a column with just those of the other."""
    titles = grid.rows[header]
    end = max(k for k, cell in enumerate(titles) if cell) + 1
    for across, down in permutations(grid.known_ids, 2):
        for ids in across:
            label = end - len(ids) - 1
            if label < 0 or set(titles[label + 1 : end]) != ids:
                continue
            for own in down:
                names = [(row, label) for row in below[: len(own)]]
                if {grid.cell(*place) for place in names} == own:
                    return names + [(header, k) for k in range(label + 1, end)]
    return []


def _cornered(grid: Grid, header: int, below: Sequence[int]) -> list[Place]:
    """Ids under a corner such as "provider". Under an empty one, only pandas' 0, 1, 2 are names."""
    corner, *titles = grid.rows[header]
    titles = list(takewhile(bool, titles))
    if not titles or not all(map(str.isdecimal, titles)):
        return []
    body = [row for k, row in enumerate(below) if row == header + 1 + k]
    labels = [grid.cell(row, 0) for row in body]
    is_counted = all(own == list(map(str, range(len(own)))) for own in (titles, labels))
    is_headed = words.tier_of(corner, words.IDENTITY) is not None if corner else is_counted
    if is_headed and labels == [""]:  # one row of amounts
        return [(header, k + 1) for k in range(len(titles))]
    if not (is_headed and body and all(map(str.isdecimal, labels))):
        return []
    return [(header, k + 1) for k in range(len(titles))] + [(row, 0) for row in body]


def _framed(
    grid: Grid, header: int, right: int, shift: int, below: Sequence[int], role: str
) -> list[Place]:
    margins = list(_margins(grid, right, below, OPPOSITE[role]))
    if not margins:
        return []
    # Of equally clear ones the last, since a member may be called Stock or Orders.
    _, count, left = min(reversed(margins), key=itemgetter(0))
    cells = grid.rows[below[count]][:right]
    columns = [k for k in range(left + 1, len(cells)) if cells[k]]
    names = [(member, left) for member in below[:count]]
    names += [(header, k - shift) for k in columns]
    has_amounts = any(is_numeric(cells[k]) for k in columns)
    return names * (has_amounts and all(grid.cell(*place) for place in names))


def _margins(
    grid: Grid, right: int, below: Sequence[int], role: str
) -> Iterator[tuple[int, int, int]]:
    """Each heading for `role`: how clear it is, how many rows are above it, and its column."""
    for count, row in enumerate(below):
        for column, cell in enumerate(grid.rows[row][:right] if count else ()):
            if (found := role_of(cell)) and found[1] == role:
                yield found[0], count, column
                break
        if not is_numeric(grid.cell(row, right)):
            return
