"""Finding the capacities, demands or priorities that go with some names."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ppmstream import words
from ppmstream.files.grids.grid import Grid
from ppmstream.files.grids.numbers import read_numbers
from ppmstream.files.layout.blocks import Block, Place
from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.problem import InputError, brief

Sides = dict[str, list[Block]]  # the vectors of the side file for "capacity" or for "demand"


class Match(NamedTuple):
    """A vector, and the place in it of each name. It may have more names."""

    vector: Block
    order: Ints
    names: list[str]

    def values(self, meaning: str) -> Floats:
        """In the order of the names that were asked for."""
        cells = self.vector.cells(meaning, may_be_empty=meaning == "priority")
        return np.nan_to_num(read_numbers(self.vector.grid, cells)[0], posinf=np.inf)[self.order]


def matched(vector: Block, names: Sequence[str] | int, may_have_more: bool = False) -> Match | None:
    """By name if both have names, and else by length."""
    count = names if isinstance(names, int) else len(names)
    choices = [vector.names(places) for places in vector.name_places]
    if isinstance(names, int) or not choices:
        own = choices[0] if choices else []
        return Match(vector, np.arange(count), own) if vector.size == count else None
    for fold in str, words.letters:
        for own in choices:
            places = {fold(name): k for k, name in reversed(list(enumerate(own)))}
            wanted = list(map(fold, names))
            is_clear = len(set(wanted)) == count and len(places) == len(set(own))
            is_whole = places.keys() >= set(wanted) and (may_have_more or len(places) == count)
            if is_clear and is_whole:
                return Match(vector, np.array([places[name] for name in wanted], np.int64), own)
    return None


def trimmed(vector: Block, names: Sequence[str] | int) -> Block:
    """Without the rows after an empty one, if they have none of the names."""
    if isinstance(names, int) or not vector.down:
        return vector
    wanted, rows = set(map(words.letters, names)), vector.rows
    own = (enumerate(vector.names(places)) for places in vector.down)
    end = 1 + max(
        (k for some in own for k, name in some if words.letters(name) in wanted), default=0
    )
    while end < len(rows) and rows[end] == rows[end - 1] + 1:
        end += 1
    if end == len(rows):
        return vector
    remark = f"{vector} is read only down to row {rows[end - 1] + 1}; the rest names no one"
    down = [places[:end] for places in vector.down]
    return replace(vector, rows=rows[:end], down=down, remarks=[remark])


def only(matches: list[Match], meaning: str, near: Grid) -> Match:
    """Of several that differ, one that stands out."""
    merits = [(not v.has_sums, v.sign is not None, v.grid is near) for v, _, _ in matches]
    matches = [match for match, merit in zip(matches, merits, strict=True) if merit == max(merits)]
    first = matches[0]
    for other in matches[1:]:
        if not np.array_equal(first.values(meaning), other.values(meaning)):
            raise InputError(
                f"{near.name}: both {first.vector} and {other.vector} could be the {meaning}, "
                "and they differ; choose with --cells"
            )
    first.vector.grid.notes += first.vector.remarks
    return first


def distinct_names(block: Block, places: list[Place]) -> list[str]:
    grid, seen = block.grid, dict[str, Place]()
    for name, place in zip(block.names(places), places, strict=True):
        if not name:
            raise grid.error(*place, "a name is missing")
        if (first := seen.setdefault(name, place)) != place:
            raise grid.error(
                *place, f"{brief(name)} is also in row {first[0] + 1}, column {first[1] + 1}"
            )
    if twins := words.near_twins(list(seen)):
        grid.notes.append(f"{brief(twins[0])} and {brief(twins[1])} are read as different names")
    return list(seen)
