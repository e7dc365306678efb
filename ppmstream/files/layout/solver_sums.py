"""The model that Excel's Solver keeps in a sheet's hidden names, as bounds on sums of shipments."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from ppmstream.files.grids.grid import Grid
from ppmstream.files.layout.formulas import (
    Cell,
    Formulas,
    Linear,
    UnreadableError,
    added,
    cells_in,
    linear,
    paired,
    scaled,
)
from ppmstream.solver.problem import InputError

RELATIONS = {"1": "<=", "2": "=", "3": ">=", "4": "whole", "5": "binary", "6": "all different"}
MAXIMISES, SEEKS_VALUE = "1", "3"
REMEDY = "to solve it without that, name the blocks with --cells"
FLIPPED = {"<=": ">=", ">=": "<="}


@dataclass(eq=False)
class Sum:
    """Of some shipments, with its bounds."""

    shipments: list[Cell]
    source: str  # the first constraint on it, as Solver shows it
    at: Cell | None = None  # the cell that holds it
    least: float = 0.0
    most: float = math.inf
    is_wanted: bool = False  # a constraint gives it a least, if only of zero


@dataclass
class Model:
    home: Grid
    shipments: list[Cell]
    objective: Linear
    maximises: bool
    sums: list[Sum] = field(default_factory=list)
    bounds: dict[Cell, Sum] = field(default_factory=dict)  # those put on a changing cell itself
    is_whole: bool = False

    def refusal(self, what: str) -> InputError:
        return refusal(self.home, what)


def refusal(home: Grid, what: str) -> InputError:
    return InputError(
        f"{home.name}: its Solver model {what}, which ppmstream cannot express; {REMEDY}"
    )


def has_model(grid: Grid, grids: Sequence[Grid]) -> bool:
    """Names that belong to the whole workbook are known on every sheet."""
    with contextlib.suppress(UnreadableError):
        cells = cells_in(grid.defined.get("solver_adj", ""), grid, grids)
        return any(cell[0] is grid for cell in cells)
    return False


def model_in(home: Grid, grids: Sequence[Grid]) -> Model:
    names = home.defined
    if "solver_opt" not in names:
        raise UnreadableError("it has no objective")
    shipments = list(dict.fromkeys(cells_in(names["solver_adj"], home, grids)))
    formulas = Formulas(grids, shipments)
    objective = linear(formulas.values(names["solver_opt"], home)[0])
    if objective.keys() <= {None}:
        raise UnreadableError("its objective does not depend on its changing cells")
    model = Model(home, shipments, objective, names.get("solver_typ", MAXIMISES) == MAXIMISES)
    if names.get("solver_typ") == SEEKS_VALUE:
        raise model.refusal("seeks a value")
    sums: dict[frozenset[Cell], Sum] = {}
    for source, at, terms, sign in _constraints(model, formulas, grids):
        factors = {cell: own for cell, own in terms.items() if cell is not None and own}
        if not factors:
            continue
        factor = next(iter(factors.values()))
        if set(factors.values()) != {factor}:
            raise model.refusal(f"has the constraint {source}")
        new = Sum(list(factors), source, at)
        is_bound = at in factors
        own = model.bounds.setdefault(new.shipments[0], new) if is_bound else None
        own = own or sums.setdefault(frozenset(factors), new)
        relation = sign if factor > 0 else FLIPPED.get(sign, sign)
        amount = 0.0 - terms.get(None, 0.0) / factor
        if relation != ">=":
            own.most = min(own.most, amount)
        if relation != "<=":
            own.least, own.is_wanted = max(own.least, amount), True
    model.sums = list(sums.values())
    return model


def _constraints(
    model: Model, formulas: Formulas, grids: Sequence[Grid]
) -> Iterator[tuple[str, Cell, Linear, str]]:
    """Cell by cell, with the right side moved to the left."""
    home, names = model.home, model.home.defined
    count = names.get("solver_num", "0")
    for k in range(1, int(count) + 1 if count.isdecimal() else 1):
        left, right, kind = (names.get(f"solver_{part}{k}", "") for part in ("lhs", "rhs", "rel"))
        if not (cells := cells_in(left, home, grids)):
            raise UnreadableError(f"its constraint {k} is missing")
        relation = RELATIONS.get(kind, "?")
        source = f"{left} {relation} {right * ('=' in relation)}".strip()
        if relation in ("whole", "binary"):
            model.is_whole = True
            if relation == "whole":
                continue
            relation, right = "<=", "1"
        elif "=" not in relation:
            raise model.refusal(f"has the constraint {source}")
        pairs = list(paired(formulas.values(left, home), formulas.values(right, home)))
        for at, (first, second) in enumerate(pairs):
            yield source, cells[at % len(cells)], added(first, scaled(second, -1.0)), relation
