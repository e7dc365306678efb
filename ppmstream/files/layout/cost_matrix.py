"""Which of a file's matrices holds the costs, and what to say when none will do."""

import contextlib
from collections.abc import Callable, Sequence

import numpy as np

from ppmstream import words
from ppmstream.files.grids.grid import MOST_CELLS, Grid, too_large
from ppmstream.files.layout.amounts import Sides
from ppmstream.files.layout.blocks import Block
from ppmstream.files.layout.draft import Draft, Lists
from ppmstream.files.layout.margins import Found
from ppmstream.files.layout.solver_signs import is_changing
from ppmstream.solver.problem import InputError, brief

_RESULTS = words.TITLES["plan"] - {"plan"}  # a whole sheet may be called a plan
_BARE = (
    "say where supply and demand are: --bare last (last column and row), --bare first (first "
    "column and row) or --bare rows (first two rows); or give --capacity and --demand"
)


def choose(
    found: Found, grids: Sequence[Grid], given: Sides, lists: Lists
) -> tuple[Draft, list[Block]]:
    """The costs, and any matrix of limits with the same names."""
    for matrix in found.matrices:
        if matrix.size > MOST_CELLS:
            raise too_large(matrix.grid.name)
    drafts = [Draft(m, found.vectors, given, lists) for m in found.matrices if m.grid.is_wanted]
    named = [draft for draft in drafts if draft.matrix.is_named]
    complete = [draft for draft in drafts if not draft.missing and draft.fits_lists]
    whole = [draft for draft in complete if draft.matrix.is_named] or complete
    first = whole[0] if whole else max(named or drafts, key=_promise)
    twins = [draft for draft in drafts if _members(draft) == _members(first)]
    for other in whole:
        if other not in twins and other.matrix.grid is not first.matrix.grid:
            raise _two_tables(first.matrix, other.matrix)
        if other not in twins:
            first.matrix.grid.notes.append(f"{other.matrix} holds another problem, and is ignored")
    limits = [draft for draft in twins if draft.matrix.is_called("limit") and len(twins) > 1]
    draft = _costs_among(twins, limits, grids)
    matrix = draft.matrix
    if is_changing(matrix, grids) or (matrix.is_called("plan") and _adds_up(draft, alike=0)):
        raise InputError(
            f"{matrix.grid.name}: found shipments in {matrix}, but no costs with the same names"
        )
    for other in twins:
        if other is not draft and other not in limits:
            _pass_over(other, matrix, grids)
    for other in named:
        is_rival = other not in twins and not other.matrix.is_called("plan")
        if is_rival and _shares_names(draft, other) and _adds_up(draft):
            raise InputError(
                f"{matrix.grid.name}: {matrix} seems to hold shipments, and the names of "
                f"{other.matrix} are not quite the same; mend them, or give --cells cost=RANGE"
            )
    return draft, [limit.matrix for limit in limits if limit is not draft]


def _promise(draft: Draft) -> tuple[bool, int, int]:
    return min(draft.matrix.shape) > 1, -len(draft.missing), draft.matrix.size


def _members(draft: Draft) -> set[frozenset[str] | int]:
    return {axis if isinstance(axis, int) else frozenset(axis) for axis in draft.axes}


def _shares_names(first: Draft, second: Draft) -> bool:
    """Some of both its rows and its columns."""
    names = {name for axis in second.axes if not isinstance(axis, int) for name in axis}
    return all(not isinstance(axis, int) and not names.isdisjoint(axis) for axis in first.axes)


def _costs_among(twins: list[Draft], limits: list[Draft], grids: Sequence[Grid]) -> Draft:
    """Rule out the others, by the surest signs first."""
    signs: list[Callable[[Draft], bool]] = [
        lambda draft: is_changing(draft.matrix, grids),
        lambda draft: draft.matrix.grid.is_gain and not draft.matrix.is_called("gain"),
        lambda draft: draft in limits or any(map(draft.matrix.is_called, ("extra", "floor"))),
        lambda draft: _adds_up(draft) and not draft.matrix.is_called("cost"),
        lambda draft: draft.matrix.has_sums and not draft.matrix.is_called("cost"),
        lambda draft: draft.matrix.is_called("plan"),
        lambda draft: not draft.matrix.is_called("cost"),
        lambda draft: any(words.title_words(title) & _RESULTS for title in draft.matrix.titles),
    ]
    for is_no_cost in signs:
        twins = [draft for draft in twins if not is_no_cost(draft)] or twins
    if len(twins) > 1:
        raise _two_tables(twins[0].matrix, twins[1].matrix)
    return twins[0]


def _pass_over(other: Draft, costs: Block, grids: Sequence[Grid]) -> None:
    """A block with the names of the costs. Only shipments go without a word."""
    matrix, values = other.matrix, other.values
    if is_changing(matrix, grids):
        return
    if matrix.is_called("floor") and values is not None and values[values < np.inf].any():
        raise InputError(
            f"{matrix.grid.name}: {matrix} holds a minimum for each link, which ppmstream cannot "
            f"express; to solve it without that, give --cells cost={costs}"
        )
    if not (matrix.is_called("plan") or matrix.has_sums or _adds_up(other)):
        costs.grid.notes.append(f"ignored {matrix}, which has the names of the costs in {costs}")


def _adds_up(draft: Draft, alike: float | None = None) -> bool:
    """Whether its numbers look like shipments: just what is demanded, or all alike."""
    if draft.values is None or (alike is not None and np.isinf(draft.values).all()):
        return False
    values = np.where(draft.values < np.inf, draft.values, 0.0)
    served = values.sum(axis=int(draft.is_turned))
    with contextlib.suppress(InputError):
        for match in draft.fitting["demand"]:
            if np.allclose(served, match.values("demand")):
                return True
    return bool(values.size > 1 and (values == (values.flat[0] if alike is None else alike)).all())


def _two_tables(first: Block, second: Block) -> InputError:
    if first.grid is not second.grid:
        return InputError(
            f"both {first.grid.name} and {second.grid.name} hold such a table, in {first} and "
            f"{second}; choose with --sheet or --cells"
        )
    return InputError(
        f"{first.grid.name}: there are two blocks with the same names, {first} and {second}, and "
        "nothing tells which holds the costs; give only that one the title Cost, "
        "or give --cells cost=RANGE"
    )


def check_assignment(draft: Draft) -> None:
    """With amounts missing, only a square matrix with names and no amounts at all is a problem."""
    matrix, grid, (m, n) = draft.matrix, draft.matrix.grid, draft.matrix.shape
    doubts, has_none = _doubts(draft), len(draft.missing) == 2
    if matrix.is_named and m == n > 1 and has_none and not doubts:
        grid.notes.append(
            f"there are no supplies or demands, so the square matrix {matrix} is read as an "
            "assignment problem, in which each is 1"
        )
        return
    found = [f"costs for {m} x {n} in {matrix}"]
    found += [f"the {field} in {some[0].vector}" for field, some in draft.fitting.items() if some]
    if not has_none:
        advice = f"add a row or column headed {draft.missing[0]}, or give --{draft.missing[0]}"
    elif matrix.name_places:
        advice = "add a last column `capacity` and a last row `demand`, or give side files"
    else:
        found, advice = [f"numbers with no names in {matrix}"], _BARE
    lack = f"{grid.name}: found {' and '.join(found)}, but no {' and no '.join(draft.missing)}"
    raise InputError("; ".join([lack, *doubts[:2], f"{advice}, or name the ranges with --cells"]))


def _doubts(draft: Draft) -> list[str]:
    """About the numbers that were perhaps meant as its amounts."""
    doubts = [
        f"{brief(vector.titles[0])} is no heading that ppmstream knows for {vector}"
        if vector.titles and not vector.role
        else f"{vector} may be amounts"
        for vector in draft.strays()
    ]
    if _has_unknown_margins(draft):
        matrix = draft.matrix
        last = (brief(matrix.names(places[0])[-1]) for places in (matrix.across, matrix.down))
        doubts.append(f"if {' and '.join(last)} head the amounts, ppmstream knows no such headings")
    return doubts + [
        f"the {vector.size} amounts in {vector.told(draft.matrix.grid)} do not fit it by name or "
        "number"
        for vector in draft.unmatched()
    ]


def _has_unknown_margins(draft: Draft) -> bool:
    """A last row and column whose corner is empty, or their total, are amounts by another name."""
    values = draft.values
    if values is None or min(values.shape) < 2 or not draft.matrix.is_named:
        return False
    corner, totals = values[-1, -1], (values[:-1, -1].sum(), values[-1, :-1].sum())
    return bool(np.isfinite(totals).all() and (corner == np.inf or corner in totals))
