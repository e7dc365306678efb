"""What a caller's own tables need beside the join: their ids, and later rows of the same kind."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ppmstream import words
from ppmstream.solver.compute import Floats
from ppmstream.solver.problem.checks import InputError, brief
from ppmstream.solver.problem.names import Ids, Names
from ppmstream.solver.problem.tables import headings, joining, keys, members
from ppmstream.solver.problem.tables.choice import Choice, Wanted
from ppmstream.solver.problem.tables.table import GivenTable

_WIDEST_LIST = 200  # a frame with more columns is a matrix, and its labels need not be read


def ids_of(joined: joining.Joined, side: str) -> Ids:
    used: Wanted = {}
    for choice in filter(None, (joined.links, *joined.members.values())):
        for field, column in choice.taken.items():
            used.setdefault(field, []).append(choice.table.headings[column])
    choice, own = joined.members[side], joined.sides[side]
    assert isinstance(choice.table, GivenTable)
    if own.names is None:  # then they go by the numbers of their rows
        return Ids(True, True, {}, used)
    given = choice.table.ids(choice.taken[side])
    return Ids.of(own.names, [given[row] for row in own.rows.tolist()], used)


def is_link_list(frame: Any) -> bool:
    if frame.ndim != 2 or frame.shape[1] > _WIDEST_LIST or frame.columns.nlevels > 1:
        return False
    return headings.head_links([str(heading) for heading in frame.columns])


def link_columns(frame: Any) -> dict[str, Any]:
    """For `from_frame`: the ends, the cost and any limit."""
    links = Choice(_ReleasedFrame("cost", frame.reset_index(drop=True)), {})
    joining.take_link_columns(links, {})
    joining.log_taken([str(links)])
    return {field: frame.iloc[:, column] for field, column in links.taken.items()}


class _ReleasedFrame(GivenTable):
    keeps_usual = True

    def remedy(self, pairs: Sequence[tuple[str, str]]) -> str:
        return f"{super().remedy(pairs)} in Problem.from_tables"


def rows_for(
    field: str, frame: Any, sides: Sequence[Names]
) -> tuple[tuple[list[str], ...], Floats] | None:
    """The names and the values in a table of some links or members. None for a matrix."""
    if frame.shape[1] > _WIDEST_LIST or frame.columns.nlevels > 1:
        return None
    used: Mapping[str, list[str]] = sides[0].ids.headings if sides[0].ids else {}
    kinds = [names.kind for names in sides]
    wanted = {key: used[key] for key in (field, *kinds) if key in used}
    table = GivenTable(field, frame)
    rows = Choice(table, wanted)
    rows = Choice(table, {key: own for key, own in wanted.items() if rows.named(key)})
    if len(sides) == 2 and not _has_ends(rows, frame, sides):
        return None
    for kind in kinds:
        if len(sides) == 2:
            keys.take_ends(rows, kind, None)
        else:
            keys.take_key(rows, kind)
        if kind not in rows.taken:
            raise rows.lack(kind)
    if field in headings.TIERS:
        rows.take_amount(field, None)
    else:
        own = [frozenset({words.letters(field), words.letters(field.partition(".")[2])} - {""})]
        rows.take_exact(field, [*own, *headings.OPTIONAL.get(field, ())])
    if field not in rows.taken:
        raise InputError(f"{field}: the frame has no column for it; head one {brief(field)}")
    ends = (members.names_in(rows, kind) for kind in kinds)
    names = tuple(np.array(own, object)[index].tolist() for own, index in ends)
    if len(sides) == 1 and len(set(names[0])) < table.size:
        raise InputError(f"{field}: the frame has some {kinds[0]} twice")
    return names, table.numbers({field: rows.taken[field]}, [field])[field]


def _has_ends(rows: Choice, frame: Any, sides: Sequence[Names]) -> bool:
    """A matrix may have members with such names as Plant and Store."""
    titles = [str(heading) for heading in frame.columns]
    if any(all(title in names.index for title in titles) for names in sides):
        return False
    return all(
        rows.named(names.kind)
        or any(headings.is_of_side(own, names.kind) for own in rows.free.values())
        for names in sides
    )
