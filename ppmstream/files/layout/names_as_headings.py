"""Telling the headings of amounts and totals from members with such a name, as Stock or Somme."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from ppmstream.files.grids.grid import Grid, is_numeric
from ppmstream.files.grids.numbers import Cells, read_numbers
from ppmstream.files.layout.blocks import Place
from ppmstream.solver.problem import InputError
from ppmstream.words import MAYBE_TOTAL, OPPOSITE, TOTAL, role_of, word

Headings = dict[int, str]  # by row or column
Roles = dict[int, tuple[int, str]]  # by row or column: how clearly it names amounts, and which
_Crossing = Callable[[int, int], Place]  # of a line, and one that runs the other way

_TOTAL_ROUNDING = 1e-3  # a total may be of amounts with more digits than they show


class Meanings(NamedTuple):
    """Of a table's rows, or of its columns."""

    roles: Roles
    totals: set[int]


class _Side(NamedTuple):
    """A table's rows or its columns, with what their headings say when taken alone."""

    lines: list[int]
    roles: Roles
    totals: dict[int, str]  # the word for each


def meanings_in(grid: Grid, down: Headings, across: Headings) -> tuple[Meanings, Meanings]:
    """Of the rows, and of the columns."""
    rows, columns = _side(down), _side(across)
    of_rows = _without(rows, set(_members(grid, rows, columns, lambda i, j: (i, j))))
    of_columns = _without(columns, set(_members(grid, columns, rows, lambda j, i: (i, j))))
    return (
        of_rows._replace(roles=_own(of_rows.roles, of_columns.roles)),
        of_columns._replace(roles=_own(of_columns.roles, of_rows.roles)),
    )


def _side(headings: Headings) -> _Side:
    roles = {at: role for at, heading in headings.items() if (role := role_of(heading))}
    totals = {at: name for at, heading in headings.items() if (name := word(heading)) in TOTAL}
    return _Side(list(headings), roles, totals)


def _without(side: _Side, members: set[int]) -> Meanings:
    roles = {at: role for at, role in side.roles.items() if at not in members}
    return Meanings(roles, side.totals.keys() - members)


def _own(roles: Roles, crossing: Roles) -> Roles:
    """Where a column is headed Supply, a row called Stock or Production is a member."""
    ranks = {role: rank for rank, role in sorted(crossing.values(), reverse=True)}
    return {
        at: (rank, role)
        for at, (rank, role) in roles.items()
        if role not in ranks or (at == max(roles) and rank <= ranks[role])
    }


def _members(grid: Grid, side: _Side, other_side: _Side, place: _Crossing) -> Iterator[int]:
    """The lines before the margin that have an amount of their own in the other margin."""
    (lines, roles, totals), (others, crossing, _) = side, other_side
    sure_totals = {at for at, name in totals.items() if name not in MAYBE_TOTAL}
    for at in (roles.keys() | totals.keys()) - sure_totals:
        margin = _clearest(roles, (k for k in roles if k > at and roles[k][1] in OPPOSITE))
        if margin is None:
            continue
        rank, role = roles[margin]
        other = _clearest(crossing, (k for k in crossing if crossing[k][1] == OPPOSITE[role]))
        if other is None or not is_numeric(grid.cell(*place(at, other))):
            continue
        if at in roles and roles[at][1] != role:
            is_member = roles[at][0] >= rank
        else:
            between = (grid.cell(*place(k, other)) for k in lines if at < k < margin)
            is_member = any(map(is_numeric, between)) or not (
                _ends_in_total(grid, [place(at, k) for k in others if k <= other])
                or _ends_in_total(grid, [place(k, other) for k in lines if k <= at])
            )
        if is_member:
            yield at


def _clearest(roles: Roles, lines: Iterable[int]) -> int | None:
    """Of equals the last, since members come before the margin."""
    return min(lines, key=lambda at: (roles[at][0], -at), default=None)


def _ends_in_total(grid: Grid, places: list[Place]) -> bool:
    """With either decimal mark, since the file's is not known yet."""
    places = [place for place in places if is_numeric(grid.cell(*place))]
    cells = Cells("cost", [grid.cell(*place) for place in places], places.__getitem__)
    for mark in ".,":
        with contextlib.suppress(InputError):
            [values] = read_numbers(grid, cells, mark=mark)
            if math.isclose(values[:-1].sum(), values[-1], rel_tol=_TOTAL_ROUNDING):
                return True
    return False
