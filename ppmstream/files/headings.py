"""Telling the headings of a table's amounts from members with such a name, as Stock or Priority."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator

from ppmstream.files.blocks import Place
from ppmstream.files.grid import Grid, is_numeric
from ppmstream.files.numbers import Cells, read_numbers
from ppmstream.solver.problem import InputError
from ppmstream.solver.problem.words import OPPOSITE, role_of

Headings = dict[int, str]  # by row or column
Roles = dict[int, tuple[int, str]]  # by row or column: how clearly it names amounts, and which
_Crossing = Callable[[int, int], Place]  # of a line, and one that runs the other way

_TOTAL_ROUNDING = 1e-3  # a total may be of amounts with more digits than they show


def roles_in(grid: Grid, down: Headings, across: Headings) -> tuple[Roles, Roles]:
    """Of the rows, and of the columns."""
    rows, columns = _roles(down), _roles(across)
    for at in list(_members(grid, down, across, lambda row, column: (row, column))):
        del rows[at]
    for at in list(_members(grid, across, down, lambda column, row: (row, column))):
        del columns[at]
    return _own(rows, columns), _own(columns, rows)


def _roles(headings: Headings) -> Roles:
    return {at: role for at, heading in headings.items() if (role := role_of(heading))}


def _own(roles: Roles, crossing: Roles) -> Roles:
    """Where a column is headed Supply, a row called Stock or Production is a member."""
    ranks = {role: rank for rank, role in sorted(crossing.values(), reverse=True)}
    return {
        at: (rank, role)
        for at, (rank, role) in roles.items()
        if role not in ranks or (at == max(roles) and rank <= ranks[role])
    }


def _members(grid: Grid, lines: Headings, others: Headings, place: _Crossing) -> Iterator[int]:
    """The lines before the margin that have an amount of their own in the other margin."""
    roles, crossing = _roles(lines), _roles(others)
    for at, (rank, role) in roles.items():
        margin = _clearest(roles, (k for k in roles if k > at and roles[k][1] in OPPOSITE))
        if margin is None:
            return
        margin_rank, margin_role = roles[margin]
        opposites = (k for k in crossing if crossing[k][1] == OPPOSITE[margin_role])
        other = _clearest(crossing, opposites)
        if other is None or not is_numeric(grid.cell(*place(at, other))):
            continue
        if role != margin_role:
            is_member = rank >= margin_rank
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
