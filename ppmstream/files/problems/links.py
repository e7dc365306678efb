"""A list with one row per link. Capacities and demands are in it, beside it or in side files."""

from collections.abc import Mapping, Sequence

from ppmstream import words
from ppmstream.files.grids.grid import Grid
from ppmstream.files.grids.source import Hints, blaming
from ppmstream.files.layout import list_headers
from ppmstream.files.layout.amounts import matched, only, trimmed
from ppmstream.files.layout.blocks import Block
from ppmstream.files.layout.lists import Columns, read_list
from ppmstream.files.layout.margins import blocks_in
from ppmstream.files.layout.solver_signs import as_modelled
from ppmstream.files.layout.text_table import BlockTable
from ppmstream.files.problems.loaded import Loaded
from ppmstream.files.problems.sides import Side, sheet_lists
from ppmstream.solver.problem import AMOUNTS, InputError, brief, built
from ppmstream.solver.problem.tables import Table, headings, join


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
    found: dict[str, Side] = {**sheet_lists(others, lacking, hints.columns, True), **sides}
    tables: dict[str, Table] = {}
    taken: dict[str, Block] = {}
    vectors = None
    for side, field in AMOUNTS.items():
        ends = list_headers.named(titles, hints.columns, side) or [
            k for k, heading in links.headings.items() if headings.is_of_side(heading, side)
        ]
        given = found.get(field)
        if isinstance(given, Columns):
            tables[side] = given
        elif given:
            tables[side] = BlockTable(_from_side_file(given, links, ends, field), field)
        elif field in lacking:
            vectors = vectors or blocks_in([grid.loaded(), *(g.loaded() for g in others)]).vectors
            headed = [vector for vector in vectors if vector.role == field]
            if vector := _fitting(headed, links, ends or list(links.headings), field):
                tables[side], taken[field] = BlockTable(vector, field), vector
    joined = join(tables, links, hints.columns, hints.vicinity, hints.is_costs_only)
    assert joined.links is not None
    if list_headers.gains_in([heading := titles[joined.links.taken["cost"]]]) and not hints.is_gain:
        links.warn(f"{brief(heading)} is minimised; if it holds gains, give --maximize")
    with blaming(grid.name):
        problem = built(joined.arguments)
    rows = range(links.rows[0], links.rows[-1] + 1)
    columns = {f: k for f, k in joined.links.taken.items() if f not in AMOUNTS}
    taken = {field: Block(grid, rows, [column]) for field, column in columns.items()} | taken
    options = as_modelled(problem, taken, [grid, *others])
    return Loaded(problem, options, joined.told, points=joined.points)


def _from_side_file(vectors: list[Block], links: Columns, ends: list[int], field: str) -> Block:
    named = [vector for vector in vectors if vector.name_places]
    if not named:
        raise InputError(f"{vectors[0].grid.name}: expected a name and a {field} in each row")
    return _fitting(named, links, ends, field) or named[0]  # the join tells which name it lacks


def _fitting(vectors: list[Block], links: Columns, ends: list[int], field: str) -> Block | None:
    """The one that has all the names in one of those columns."""
    for column in ends if vectors else ():
        names = links.names(column)[0]
        named = [trimmed(vector, names) for vector in vectors if vector.name_places]
        if matches := [match for v in named if (match := matched(v, names, may_have_more=True))]:
            return only(matches, field, links.grid).vector
    return None
