"""A file with one value for each link, such as a deviation or a true cost."""

from dataclasses import replace

import numpy as np

from ppmstream.files.grids.source import FilePath, Hints
from ppmstream.files.problems import load
from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.problem import InputError, Names, Problem, brief, definition_of


class LinkValues:
    """It is laid out as a problem's costs are, and needs no capacities or demands."""

    def __init__(self, path: FilePath, hints: Hints) -> None:
        self._path = path
        self._own = load(path, None, None, None, None, replace(hints, is_costs_only=True)).problem

    def of(self, problem: Problem | None) -> Floats:
        """In the shape of that problem's costs, and infinite where the file has none.

        Members go by name, unless the file or the problem has no names.
        """
        if problem is None:
            return self._own.cost
        own, layout = definition_of(self._own), definition_of(problem).layout
        sides = own.layout.providers, own.layout.connections
        wanted = layout.providers, layout.connections
        is_turned = _has_all(sides[::-1], wanted) and not _has_all(sides, wanted)
        matched = zip(wanted, sides[::-1] if is_turned else sides, layout.ends(), strict=True)
        ends = [self._places(names, among)[own_ends] for names, among, own_ends in matched]
        at = own.layout.find(*(ends[::-1] if is_turned else ends))
        return layout.as_given(np.append(own.arrays["cost"], np.inf)[at])

    def _places(self, names: Names, among: Names) -> Ints:
        places = names.positions_in(among)
        if not among.is_given or not (names.is_given or (places >= 0).all()):
            if names.count != among.count:
                counts = f"{among.count:,} {names.kind}s, and the problem {names.count:,}"
                raise InputError(f"{self._path}: it has {counts}")
            return np.arange(names.count)
        if (places < 0).any():
            missing = brief(names.name(int(places.argmin())))
            raise InputError(f"{self._path}: it lacks the problem's {names.kind} {missing}")
        return places


def _has_all(sides: tuple[Names, ...], wanted: tuple[Names, ...]) -> bool:
    pairs = zip(sides, wanted, strict=True)
    return all(own.is_given and own.index.keys() >= other.index.keys() for own, other in pairs)
