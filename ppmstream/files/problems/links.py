"""A list with one row per link. Capacities and demands are in it, beside it or in side files."""

from collections.abc import Mapping, Sequence
from itertools import product

from ppmstream import words
from ppmstream.files.grids.grid import Grid
from ppmstream.files.grids.source import Hints, blaming
from ppmstream.files.layout import list_headers
from ppmstream.files.layout.amounts import Match, matched, only, trimmed
from ppmstream.files.layout.blocks import Block
from ppmstream.files.layout.lists import Columns, read_list
from ppmstream.files.layout.margins import blocks_in
from ppmstream.files.layout.solver_signs import as_modelled, check_objective
from ppmstream.files.layout.text_table import BlockTable
from ppmstream.files.problems.loaded import Loaded, problem_of
from ppmstream.files.problems.sides import Side
from ppmstream.solver.problem import AMOUNTS, CONNECTION, PROVIDER, InputError, brief
from ppmstream.solver.problem.tables import Table, Wanted, columns_headed, headings, join, rows_of


def read_links(
    grid: Grid, header: int, others: Sequence[Grid], sides: Mapping[str, Side], hints: Hints
) -> Loaded:
    """The `others` may hold the amounts."""
    titles = grid.rows[header]
    links = read_list(grid, header)
    if not links.size:
        raise grid.error(header, None, "there are no links under this header")
    own = {"capacity": words.SUPPLY[:1], "demand": words.DEMAND[:1]}
    lacking = [f for f in own if f not in sides and not words.clearest(links.headings, own[f])]
    ends = {side: _ends(links, side, hints.columns) for side in AMOUNTS}
    sheets = _sheets_for(links, {s: ends[s] for s in ends if AMOUNTS[s] in lacking}, others, hints)
    tables: dict[str, Table] = {}
    taken: dict[str, Block] = {}
    vectors = None
    for side, field in AMOUNTS.items():
        given, sheet = sides.get(field), sheets.get(side)
        if isinstance(given, Columns):
            tables[side] = given
        elif given:
            tables[side] = BlockTable(_from_side_file(given, links, ends[side], field), field)
        elif sheet and _amounts_fit(sheet, field, hints.columns):
            tables[side] = sheet
        elif field in lacking:
            vectors = vectors or blocks_in([grid.loaded(), *(g.loaded() for g in others)]).vectors
            is_free = (v for v in vectors if all(v.grid.name != s.name for s in sheets.values()))
            headed = [vector for vector in is_free if vector.role == field]
            matches = _matches(headed, links, ends[side])
            if len(matches) > 1 and (table := _list_with(matches, others)):
                tables[side] = table
            elif matches:
                vector = only(matches, field, grid).vector
                tables[side], taken[field] = BlockTable(vector, field), vector
            elif sheet and not _amounts_fit(links, field, hints.columns):
                tables[side] = sheet
    joined = join(tables, links, hints.columns, hints.vicinity, hints.is_costs_only)
    assert joined.links is not None
    if list_headers.gains_in([heading := titles[joined.links.taken["cost"]]]) and not hints.is_gain:
        links.warn(f"{brief(heading)} is minimised; if it holds gains, give --maximize")
    rows = range(links.rows[0], links.rows[-1] + 1)
    columns = {f: k for f, k in joined.links.taken.items() if f not in AMOUNTS}
    taken = {field: Block(grid, rows, [column]) for field, column in columns.items()} | taken
    check_objective(taken)
    with blaming(grid.name):
        problem = problem_of(joined.arguments, hints.is_gain)
    options = as_modelled(problem, taken, [grid, *others])
    return Loaded(problem, options, joined.told, points=joined.points)


def _ends(links: Columns, side: str, wanted: Wanted) -> list[int]:
    """The columns that may name this side."""
    titles = links.headings
    headed = [k for k, heading in titles.items() if headings.is_of_side(heading, side)]
    rest = [
        k
        for k, own in titles.items()
        if not (headings.is_amount(own) or any(headings.is_of_side(own, s) for s in AMOUNTS))
    ]
    if side == CONNECTION and len(headed) == 1 and headed == _ends(links, PROVIDER, wanted):
        headed = []  # a warehouse may be either end, but not both
    return columns_headed(titles, wanted.get(side, ())) or headed or rest


def _amounts_fit(table: Columns, field: str, wanted: Wanted) -> int:
    if wanted.get(field):
        return headings.Fit.NAMES * bool(columns_headed(table.headings, wanted[field]))
    return max(headings.fit(heading, field) for heading in table.headings.values())


def _sheets_for(
    links: Columns, ends: Mapping[str, list[int]], others: Sequence[Grid], hints: Hints
) -> dict[str, Columns]:
    """By side: the sheet that is a list of its members, if one stands out."""
    merits: dict[tuple[str, Columns], tuple[int, ...]] = {}
    for grid in others if ends else ():
        row = list_headers.member_header(grid)
        if row is None or not (table := read_list(grid.copy(), row)).size:
            continue
        for side, columns in ends.items():
            fit = _amounts_fit(table, AMOUNTS[side], hints.columns)
            if fit < headings.Fit.NAMES and list(ends.values()).count(columns) > 1:
                continue  # nothing tells which side it is
            pairs = product(columns, table.headings)
            if keys := [own for pair in pairs if (own := _key_merit(links, table, side, *pair))]:
                merits[side, table] = fit == headings.Fit.NAMES, *max(keys), fit
    found: dict[str, Columns] = {}
    for (side, table), merit in sorted(merits.items(), key=lambda item: item[1], reverse=True):
        free = [
            t
            for (s, t), own in merits.items()
            if (s, own) == (side, merit) and t not in found.values()
        ]
        if side not in found and free == [table]:
            found[side] = table
    return found


def _key_merit(
    links: Columns, table: Columns, side: str, end: int, key: int
) -> tuple[bool, bool] | None:
    """Whether the headings agree, and whether all the ids do. None if they have none in common."""
    names, heading = links.names(end)[0], table.headings[key]
    if headings.is_amount(heading) or (rows := rows_of(names, table, key)).max() < 0:
        return None
    is_shared = heading == links.headings[end] and not headings.is_bare_id(heading)
    is_whole = bool(rows.min() >= 0) and table.size == len(names)
    return is_shared or headings.is_of_side(heading, side), is_whole


def _from_side_file(vectors: list[Block], links: Columns, ends: list[int], field: str) -> Block:
    named = [vector for vector in vectors if vector.name_places]
    if not named:
        raise InputError(f"{vectors[0].grid.name}: expected a name and a {field} in each row")
    matches = _matches(named, links, ends)  # with none, the join tells which name is lacking
    return only(matches, field, links.grid).vector if matches else named[0]


def _matches(vectors: list[Block], links: Columns, ends: list[int]) -> list[Match]:
    """Those that have all the names in one of those columns."""
    for column in ends if vectors else ():
        names = links.names(column)[0]
        named = [trimmed(vector, names) for vector in vectors if vector.name_places]
        if matches := [match for v in named if (match := matched(v, names, may_have_more=True))]:
            return matches
    return []


def _list_with(matches: list[Match], sheets: Sequence[Grid]) -> Columns | None:
    """The sheet of which they are all columns, so that their headings can tell them apart."""
    for grid in sheets:
        is_home = all(match.vector.grid is grid for match in matches)
        if is_home and (row := list_headers.member_header(grid)) is not None:
            return read_list(grid.copy(), row)
    return None
