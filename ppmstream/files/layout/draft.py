"""One matrix tried as the costs, with the amounts that fit it."""

import contextlib
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ppmstream.files.layout.amounts import Match, Sides, matched, trimmed
from ppmstream.files.layout.blocks import Block
from ppmstream.solver.compute import Floats
from ppmstream.solver.problem import InputError
from ppmstream.solver.problem.tables import Table, rows_of

Lists = Mapping[str, Table]  # the members' own, by field
DOWN, ACROSS = 0, 1
NEEDED = ("capacity", "demand")


class Draft:
    def __init__(self, matrix: Block, vectors: list[Block], given: Sides, lists: Lists) -> None:
        """The vectors that are `given` count for their field, whatever their headings."""
        self.matrix, self._lists = matrix, lists
        self._given = given | {field: list[Block]() for field in lists}
        self._vectors = [vector for vector in vectors if not vector.overlaps(matrix)]
        self.axes: list[list[str] | int] = [
            matrix.names(places[0]) if places else count
            for places, count in zip((matrix.down, matrix.across), matrix.shape, strict=True)
        ]
        usual, turned = self._fitting(DOWN), self._fitting(ACROSS)
        self.is_turned = self._merit(turned, ACROSS) > self._merit(usual, DOWN)
        self.fitting = turned if self.is_turned else usual
        self.missing = [field for field in NEEDED if not (self.fitting[field] or field in lists)]

    @cached_property
    def values(self) -> Floats | None:
        """None if its cells are not all numbers."""
        with contextlib.suppress(InputError):
            return self.matrix.matrix("cost")
        return None

    def strays(self) -> list[Block]:
        """Vectors with its names that are not known to be amounts."""
        used = [match.vector for matches in self.fitting.values() for match in matches]
        named = (v for v in self._vectors if v.name_places and v not in used)
        return [v for v in named if any(matched(v, axis) for axis in self.axes)]

    def unmatched(self) -> list[Block]:
        """Amounts of a kind that it lacks, which do not fit it."""
        given = [vector for field in self.missing for vector in self._given.get(field, ())]
        return given + [vector for vector in self._vectors if vector.role in self.missing]

    def _fitting(self, providers: int) -> dict[str, list[Match]]:
        axes = {"capacity": providers, "demand": 1 - providers, "priority": 1 - providers}
        return {field: self._candidates(field, axis) for field, axis in axes.items()}

    def _candidates(self, field: str, axis: int) -> list[Match]:
        def matches(vectors: list[Block]) -> list[Match]:
            return [match for vector in vectors if (match := self._match(vector, axis))]

        if field in self._given:
            return matches([v for v in self._given[field] if not v.overlaps(self.matrix)])
        headed = matches([vector for vector in self._vectors if vector.role == field])
        if headed or field == "priority":
            own = [m for m in headed if m.vector.beside is self.matrix and not m.vector.has_sums]
            return own[:1] or headed
        unheaded = matches([v for v in self._vectors if not (v.role or v.titles or v.has_sums)])
        return [match for match in unheaded if self._is_along(match.vector, axis)]

    def _match(self, vector: Block, axis: int) -> Match | None:
        matrix = self.matrix
        if vector.beside is not matrix:
            return matched(trimmed(vector, self.axes[axis]), self.axes[axis])
        is_column = vector.columns[0] not in matrix.columns
        # Both kinds of amounts may be rows under the matrix, and then only their length tells.
        margins = [v for v in self._vectors if v.beside is matrix and v.role in NEEDED]
        is_stacked = len(margins) > 1 and all(v.rows != matrix.rows for v in margins)
        fits = is_column == (axis == DOWN) or (is_stacked and vector.size == matrix.shape[axis])
        return Match(vector, np.arange(vector.size), []) if fits else None

    def _is_along(self, vector: Block, axis: int) -> bool:
        """Amounts with no heading need names, or a place in line with the matrix."""
        matrix = self.matrix
        if vector.name_places:
            return True
        own, its = (vector.rows, matrix.rows) if axis == DOWN else (vector.columns, matrix.columns)
        return vector.grid is matrix.grid and bool(matrix.down) and list(own) == list(its)

    def _merit(self, fitting: Mapping[str, list[Match]], providers: int) -> tuple[int, int, int]:
        """Amounts with a heading count most. Its own margins break a tie."""
        found = [fitting[field][0].vector for field in NEEDED if fitting[field]]
        own = sum(vector.beside is self.matrix for vector in found)
        axes = {"capacity": self.axes[providers], "demand": self.axes[1 - providers]}
        listed = sum(_fit(table, axes[field]) for field, table in self._lists.items())
        return listed + 2 * sum(vector.role is not None for vector in found), len(found), own

    @property
    def has_lists(self) -> bool:
        return "demand" in self._lists

    @property
    def fits_lists(self) -> bool:
        return all(any(_fit(table, axis) for axis in self.axes) for table in self._lists.values())


def _fit(table: Table, axis: list[str] | int) -> int:
    """2 if a list has just these members, and 1 if it has some of them."""
    if isinstance(axis, int):
        return 2 * (table.size == axis)
    found = [rows_of(axis, table, column) >= 0 for column in table.headings]
    is_whole = any(
        own.all() and len(table.names(k)[0]) == len(axis)
        for k, own in zip(table.headings, found, strict=True)
    )
    return is_whole + any(own.any() for own in found)
