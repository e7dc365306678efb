"""A problem from a stored Solver model, which says what is what without any heading."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ppmstream.files.grids.grid import Grid, as_name, is_numeric
from ppmstream.files.grids.source import Hints, blaming
from ppmstream.files.layout.extents import is_text
from ppmstream.files.layout.formulas import Cell, NotLinearError, UnreadableError, name_of, text_of
from ppmstream.files.layout.solver_sums import Model, Sum, has_model, model_in, refusal
from ppmstream.files.problems.loaded import Loaded
from ppmstream.solver.problem import InputError, built

_REACH = 30  # cells to the left or above, in which names are looked for


def read_model(grids: Sequence[Grid], hints: Hints) -> Loaded | None:
    """None if there is none that can be read. The layout is then all there is to go by."""
    homes = [grid for grid in grids if grid.is_wanted and has_model(grid, grids)]
    if len(homes) > 1:
        sheets = ", ".join(repr(grid.sheet) for grid in homes)
        file = homes[0].name.removesuffix(f", sheet {homes[0].sheet!r}")
        raise InputError(
            f"{file}: the sheets {sheets} each have a Solver model; choose with --sheet"
        )
    for home in homes:
        try:
            return _problem(model_in(home, grids), hints)
        except NotLinearError as error:
            raise refusal(home, str(error)) from None
        except UnreadableError as error:
            home.notes.append(f"its Solver model is not followed, since {error}")
    return None


def _problem(model: Model, hints: Hints) -> Loaded:
    home = model.home
    if hints.is_gain and not model.maximises:
        raise InputError(f"{home.name}: its Solver model minimises; leave out --maximize")
    providers, connections = _sides(model)
    tails, heads = (
        {c: k for k, own in enumerate(side) for c in own.shipments}
        for side in (providers, connections)
    )
    shipments = [cell for cell in model.shipments if cell in tails]
    sign = -1.0 if model.maximises else 1.0
    cost = np.array([0.0 + sign * model.objective.get(cell, 0.0) for cell in shipments])
    limit = np.array([_limit(model, cell) for cell in shipments])
    capacity = np.array([own.most for own in providers])
    demand = np.array([own.least for own in connections])
    ends = [np.array([side[cell] for cell in shipments]) for side in (tails, heads)]
    if len(set(zip(*ends, strict=True))) < len(shipments):
        raise model.refusal("has two shipments between the same ends")
    amounts = np.concatenate([capacity, demand, limit, [own.least for own in providers]])
    if model.is_whole and (amounts[amounts < np.inf] % 1).any():
        raise model.refusal("asks for whole shipments of amounts that are not whole")
    is_exact = _is_exact(model, connections, cost)
    if is_exact:  # a problem must be bounded whatever its options
        limit = np.where(capacity[ends[0]] < np.inf, limit, np.minimum(limit, demand[ends[1]]))
    arguments: dict[str, Any] = {"capacity": capacity, "demand": demand}
    arguments |= {"providers": _names(providers), "connections": _names(connections)}
    arguments["min_load"] = _minimums(model, providers, connections)
    is_block = all(len({cell[k] for cell in shipments}) > 1 for k in (1, 2))
    if is_block and len(shipments) == capacity.size * demand.size:
        order, shape = np.lexsort(ends[::-1]), (capacity.size, demand.size)
        arguments |= {"cost": cost[order].reshape(shape), "limit": limit[order].reshape(shape)}
    else:
        arguments |= {"provider": ends[0], "connection": ends[1], "cost": cost, "limit": limit}
    with blaming(home.name):
        problem = built(arguments)
    _note_doubts(
        model, [cell for cell, own in zip(shipments, (cost == 0) & (limit > 0), strict=True) if own]
    )
    told = (
        f"{home.name}, by its Solver model: shipments in {home.defined['solver_adj']}; "
        f"{'gain' if model.maximises else 'cost'} from {home.defined['solver_opt']}; "
        f"capacity from {_sources(providers)}; demand from {_sources(connections)}"
    ).replace("$", "")
    return Loaded(
        problem, {"exact_demand": True} if is_exact else {}, [told], is_gain=model.maximises
    )


def _note_doubts(model: Model, free: list[Cell]) -> None:
    notes = model.home.notes
    if free:
        count = f"{len(free)} shipments, such as {name_of(free[0])},"
        notes.append(f"{count} cost nothing. Solver takes an empty cost for zero, and so does this")
    if constant := model.objective.get(None):
        notes.append(f"the objective's constant of {constant:.12g} is left out")
    if model.maximises:
        notes.append("its Solver model maximises, so the costs are its gains, negated")


def _sources(sums: list[Sum]) -> str:
    sources = list(dict.fromkeys(own.source for own in sums))
    return sources[0] + (f" and {len(sources) - 1} more" if len(sources) > 1 else "")


def _limit(model: Model, cell: Cell) -> float:
    if (bound := model.bounds.get(cell)) is None:
        return math.inf
    if bound.least > 0:
        raise model.refusal(f"has the constraint {bound.source}")
    return bound.most


def _sides(model: Model) -> tuple[list[Sum], list[Sum]]:
    """Each shipment is in one provider's sum, and in one connection's."""
    within = _sums_by_shipment(model)
    place = {cell: k for k, cell in enumerate(model.shipments)}
    sums = list(dict.fromkeys(own for both in within.values() for own in both))
    sums.sort(key=lambda own: min(map(place.__getitem__, own.shipments)))
    providers: set[Sum] = set()
    seen: set[Sum] = set()
    for start in (own for own in sums if own not in seen):
        halves = _halves(model, start, within)
        seen.update(*halves)
        providers.update(max(halves, key=_as_providers))
    connections = [own for own in sums if own not in providers]
    for own in connections:
        if not own.is_wanted:
            raise model.refusal(f"has only an upper bound on a demand, in {own.source}")
    return [own for own in sums if own in providers], connections


def _sums_by_shipment(model: Model) -> dict[Cell, list[Sum]]:
    within: dict[Cell, list[Sum]] = {cell: [] for cell in model.shipments}
    for own in sorted(model.sums, key=lambda own: -len(own.shipments)):
        first = own.shipments[0]
        if len(own.shipments) == 1 and len(within[first]) == 2:  # then it only bounds that link
            bound = model.bounds.setdefault(first, own)
            bound.least, bound.most = max(bound.least, own.least), min(bound.most, own.most)
            continue
        for cell in own.shipments:
            within[cell].append(own)
    for cell, sums in list(within.items()):
        alone = model.bounds.get(cell)
        if len(sums) == 1 and alone and (alone.least > 0 or 0 < alone.most < math.inf):
            sums.append(model.bounds.pop(cell))  # a member with only this link
        if len(sums) > 2:
            raise model.refusal(f"has the further constraint {sums[-1].source}")
        if not sums and not model.objective.get(cell):
            del within[cell]
        elif len(sums) < 2:
            raise UnreadableError(f"{name_of(cell)} is not in both a supply and a demand")
    return within


def _halves(model: Model, start: Sum, within: dict[Cell, list[Sum]]) -> list[list[Sum]]:
    """The two sides of all that shipments join to one sum."""
    half, waiting = {start: 0}, [start]
    while waiting:
        own = waiting.pop()
        for other in (o for cell in own.shipments for o in within[cell] if o is not own):
            if other not in half:
                half[other] = 1 - half[own]
                waiting.append(other)
            elif half[other] == half[own]:
                raise model.refusal(f"has the further constraint {other.source}")
    return [[own for own in half if half[own] == k] for k in (0, 1)]


def _as_providers(sums: list[Sum]) -> tuple[bool, float, bool]:
    """Where both sides are equations, the providers are the rows."""
    is_capped = all(own.most < math.inf for own in sums)
    slack = sum(own.least < own.most for own in sums) / len(sums)
    are_rows = all(len({cell[1] for cell in own.shipments}) == 1 for own in sums)
    return is_capped, slack, are_rows


def _is_exact(model: Model, connections: list[Sum], cost: np.ndarray[Any, Any]) -> bool:
    """Only a gain makes more than the demand worth sending."""
    for own in connections:
        if own.least > own.most:
            raise model.refusal(f"has a least above its most, in {own.source}")
    if not (cost < 0).any() or all(own.most == math.inf for own in connections):
        return False
    for own in connections:
        if own.least < own.most:
            raise model.refusal(f"lets only some demands be passed, as in {own.source}")
    return True


def _minimums(model: Model, providers: list[Sum], connections: list[Sum]) -> list[float] | None:
    """None where the demand takes all that the providers must send."""
    least = [own.least for own in providers]
    capacity, demand = sum(own.most for own in providers), sum(own.least for own in connections)
    if not any(least) or math.isclose(capacity, demand, rel_tol=1e-12):
        return None
    if any(own.least < own.most for own in connections) or sum(least) > demand:
        source = next(own.source for own in providers if own.least)
        raise model.refusal(f"makes the capacity used up beyond the demand, in {source}")
    return least


def _names(sums: list[Sum]) -> list[str] | None:
    """The nearest cells in line with the shipments that tell the sums apart. Words come first."""
    for is_name in is_text, is_numeric:
        for label in _labels(sums):
            found = [label(own) for own in sums]
            texts = [as_name(text) for own in found for text in own]
            is_clear = all(len(own) == 1 for own in found) and len(set(texts)) == len(sums)
            if is_clear and all(map(is_name, texts)) and (is_name is is_text or _are_ids(texts)):
                return texts
    return None


def _are_ids(texts: list[str]) -> bool:
    return all(map(str.isdecimal, texts))


def _labels(sums: list[Sum]) -> Iterator[Callable[[Sum], set[str]]]:
    def left(own: Sum, column: int) -> set[str]:
        return {text_of((grid, row, column)) for grid, row, _ in own.shipments}

    def above(own: Sum, row: int) -> set[str]:
        return {text_of((grid, row, column)) for grid, _, column in own.shipments}

    cells = [cell for own in sums for cell in own.shipments]
    top, first = min(cell[1] for cell in cells), min(cell[2] for cell in cells)
    is_list = len({cell[2] for cell in cells}) == 1
    is_across = not is_list and all(len({c[2] for c in own.shipments}) == 1 for own in sums)
    for step in range(1, _REACH):
        if not is_across:
            yield partial(left, column=first - step)
        if not is_list:
            yield partial(above, row=top - step)
