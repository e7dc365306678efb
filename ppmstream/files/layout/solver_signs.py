"""For a sheet that is read by its layout: what its signs, and any part of a Solver model, say."""

from collections.abc import Mapping, Sequence

import numpy as np

from ppmstream.files.grids.grid import Grid
from ppmstream.files.layout.blocks import Block, area
from ppmstream.files.layout.solver_sums import (
    FLIPPED,
    MAXIMISES,
    RELATIONS,
    REMEDY,
    SEEKS_VALUE,
    refusal,
)
from ppmstream.solver.problem import InputError, Problem


def _area(grid: Grid, key: str, grids: Sequence[Grid]) -> Block | None:
    text = grid.defined.get(key, "")
    return area(grid.defined.get(text.casefold(), text), grids, grid)


def is_changing(block: Block, grids: Sequence[Grid]) -> bool:
    """Whether Solver writes its answer there."""
    areas = (_area(grid, "solver_adj", grids) for grid in grids)
    return any(found is not None and found.overlaps(block) for found in areas)


def _modelled_grids(taken: Mapping[str, Block]) -> list[Grid]:
    grids = dict.fromkeys(block.grid for block in taken.values())
    return [grid for grid in grids if "solver_adj" in grid.defined]


def check_objective(taken: Mapping[str, Block]) -> None:
    """Gains must not be minimised."""
    cost = taken["cost"]
    maximises = cost.is_called("gain")
    for grid in _modelled_grids(taken):
        maximises |= grid.defined.get("solver_typ", MAXIMISES) == MAXIMISES
        if grid.defined.get("solver_typ") == SEEKS_VALUE:
            raise refusal(grid, "seeks a value")
    if maximises and not cost.grid.is_gain:
        raise InputError(
            f"{cost.grid.name}: it maximises the gains in {cost}, so give --maximize to solve"
        )


def as_modelled(
    problem: Problem, taken: Mapping[str, Block], grids: Sequence[Grid]
) -> dict[str, bool]:
    """The options that the sheet asks for. Refuses what a transportation problem cannot say."""
    cost = taken["cost"]
    signs = {field: {block.sign} - {None} for field, block in taken.items()}
    for grid in _modelled_grids(taken):
        _add_constraints(grid, grids, problem, taken, signs)
    is_balanced = np.isclose(problem.capacity.sum(), problem.demand.sum(), rtol=1e-12, atol=0)
    for field, allowed, other in (
        ("capacity", "<=", "used up"),
        ("demand", ">=", "only an upper bound"),
    ):
        allowed_too = "=" if field == "demand" or is_balanced else allowed
        if wrong := signs.get(field, set()) - {allowed, allowed_too}:
            raise InputError(
                f"{cost.grid.name}: the sign {wrong.pop()} before {taken[field]} makes the {field} "
                f"{other}, which ppmstream cannot express; {REMEDY}"
            )
    is_exact = "=" in signs.get("demand", ()) and (problem.cost < 0).any()
    return {"exact_demand": True} if is_exact else {}


def _add_constraints(
    grid: Grid,
    grids: Sequence[Grid],
    problem: Problem,
    taken: Mapping[str, Block],
    signs: dict[str, set[str | None]],
) -> None:
    count = grid.defined.get("solver_num", "0")
    for k in range(1, int(count) + 1 if count.isdecimal() else 1):
        left, right = (_area(grid, f"solver_{side}{k}", grids) for side in ("lhs", "rhs"))
        relation = RELATIONS.get(grid.defined.get(f"solver_rel{k}", ""), "?")
        is_known = False
        for field, block in taken.items():
            for side, sign in (right, relation), (left, FLIPPED.get(relation, relation)):
                if field != "cost" and side and side.overlaps(block):
                    signs[field].add(sign)
                    is_known = field != "limit" or sign == "<="
        bound = grid.defined.get(f"solver_rhs{k}", "")
        if left and is_changing(left, grids):  # whole amounts give whole flows
            is_unit = bool((problem.demand == 1).all())
            is_known |= (
                relation == "whole"
                or (relation, bound) == (">=", "0")
                or (relation == "binary" and is_unit)
            )
        elif bound == "1" and "capacity" not in taken:  # an assignment problem
            is_known = True
        if not is_known:
            parts = [grid.defined.get(f"solver_lhs{k}", ""), relation, bound * ("=" in relation)]
            raise refusal(grid, f"has the constraint {' '.join(parts).strip()}")
