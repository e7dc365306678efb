"""The columns of ids, by which the links are joined to the providers and the connections."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ppmstream import words
from ppmstream.solver.compute import Ints
from ppmstream.solver.problem.fields import CONNECTION, PROVIDER
from ppmstream.solver.problem.tables import headings
from ppmstream.solver.problem.tables.choice import Choice
from ppmstream.solver.problem.tables.table import Table


class _Pair(NamedTuple):
    """One way to join two tables."""

    end: int  # a column of the links
    key: int  # a column of the members
    rows: Ints  # the member's row for each link, or -1


def rows_of(names: list[str], members: Table, column: int) -> Ints:
    """The first row with each name, or -1. In a file, spelling may differ if that is no doubt."""
    own, index = members.names(column)
    places = dict(zip(own, range(len(own)), strict=True))
    found = np.array([places.get(name, -1) for name in names], np.int64)
    if members.is_file and (found < 0).any():
        places = {words.letters(name): k for k, name in enumerate(own)}
        folded = list(map(words.letters, names))
        if len(places) == len(own) and len(set(folded)) == len(names):
            found = np.array([places.get(name, -1) for name in folded], np.int64)
    return np.append(np.unique(index, return_index=True)[1], -1)[found]


def take_ends(links: Choice, side: str, members: Choice | None) -> None:
    """The column of the links that names this side, and that of the members which it refers to."""
    if members and (pairs := _pairs(links, side, members)):
        pair = _best(pairs, links, side, members)
        links.taken[side], members.taken[side] = pair.end, pair.key
        return
    if not (found := links.named(side)[:1] or _ends(links, side)):
        raise links.lack(side)
    # An id beside a name tells the links apart in the same way.
    ways = {links.table.names(k)[1].tobytes(): k for k in reversed(found)}
    found = [k for k in found if k in ways.values()]
    chosen = 0
    if len(found) > 1:
        usual = 0 if _usual(links, side) == found[0] else None
        chosen = links.doubt(side, [[(side, links.table.headings[k])] for k in found], usual)
    links.taken[side] = found[chosen]
    if members:  # none of its ids fits, which the join will tell
        take_key(members, side)
        if side not in members.taken:
            raise members.lack(side)


def take_key(members: Choice, side: str, names: list[str] | None = None) -> None:
    """With no list of links: the column that has these `names`, or else any that names the rows."""
    table, found = members.table, _keys(members, side)
    rows = {k: rows_of(names, table, k) for k in found} if names else {}
    if pairs := [_Pair(-1, k, own) for k, own in rows.items() if (own >= 0).any()]:
        members.taken[side] = _best(pairs, None, side, members).key
        return

    def merit(column: int) -> tuple[bool, bool, bool]:
        heading = table.headings[column]
        return _is_distinct(table, column), _clarity(heading, side) > 0, headings.is_id(heading)

    def may_name(column: int) -> bool:
        is_label = not table.has_numbers(column) or headings.is_row_number(table.headings[column])
        return any(merit(column)[1:]) or (is_label and _is_distinct(table, column))

    headed = [k for k in found if headings.is_id(table.headings[k])]
    headed += [k for k in found if _clarity(table.headings[k], side) > 0]
    found = members.named(side) or sorted(headed) or [k for k in found if may_name(k)]
    if found:
        members.taken[side] = max(found, key=lambda k: (*merit(k), not table.has_numbers(k)))


def _usual(links: Choice, side: str) -> int | None:
    found = words.clearest(links.free, headings.SIDE_TIERS[side])
    return found[0] if len(found) == 1 else None


def _ends(links: Choice, side: str) -> list[int]:
    """By their headings, the clearest first. A warehouse may be either end."""
    other = CONNECTION if side == PROVIDER else PROVIDER
    found, others = (
        [k for k, heading in links.free.items() if headings.is_of_side(heading, own)]
        for own in (side, other)
    )
    if other not in links.taken and not links.named(other) and len(others) == 1:
        found = [k for k in found if k not in others] or found
    usual = _usual(links, side)
    return sorted(found, key=lambda k: k != usual) or ([] if usual is None else [usual])


def _keys(members: Choice, side: str) -> list[int]:
    free = members.free.items()
    return members.named(side) or [k for k, own in free if not _is_value(members.table, k, own)]


def _is_value(table: Table, column: int, heading: str) -> bool:
    return headings.is_amount(heading) and table.has_numbers(column)


def _pairs(links: Choice, side: str, members: Choice) -> list[_Pair]:
    """Those that have an id in common."""
    keys, table = _keys(members, side), links.table
    free = [k for k, heading in links.free.items() if not _is_value(table, k, heading)]
    shared = [k for k in free if any(_is_shared(table, k, members.table, key) for key in keys)]
    ends = links.named(side) or list(dict.fromkeys([*_ends(links, side), *shared])) or free
    pairs = []
    for end in ends:
        names, index = table.names(end)
        found = {key: rows_of(names, members.table, key) for key in keys}
        pairs += [_Pair(end, key, own[index]) for key, own in found.items() if (own >= 0).any()]
    return pairs


def _is_shared(links: Table, end: int, members: Table, key: int) -> bool:
    first, second = links.headings[end], members.headings[key]
    is_telling = not (headings.is_bare_id(first) or headings.is_row_number(first))
    return is_telling and words.letters(first) == words.letters(second)


def _clarity(heading: str, side: str) -> int:
    return -1 if headings.is_row_number(heading) else int(headings.is_of_side(heading, side))


def _is_distinct(table: Table, column: int) -> bool:
    return len(table.names(column)[0]) == table.size


def _best(pairs: list[_Pair], links: Choice | None, side: str, members: Choice) -> _Pair:
    """Headings count before cells, so that one mistyped id cannot tip it to the row numbers."""
    table = members.table
    merits: list[Callable[[_Pair], int]] = [
        lambda pair: bool(links and _is_shared(links.table, pair.end, table, pair.key)),
        lambda pair: _clarity(table.headings[pair.key], side),
        lambda pair: bool(links and _clarity(links.table.headings[pair.end], side) > 0),
        lambda pair: _is_distinct(table, pair.key),
        lambda pair: bool((pair.rows >= 0).all()),
    ]
    for merit in merits:
        if len(pairs) > 1:
            most = max(map(merit, pairs))
            pairs = [pair for pair in pairs if merit(pair) == most]
    ways: dict[bytes, _Pair] = {}
    for pair in pairs:
        ways.setdefault(pair.rows.tobytes(), pair)
    first, *others = pairs = list(ways.values())
    if not others:
        return first
    named = [[(side, links.table.headings[pair.end])] if links else [] for pair in pairs]
    for way, pair in zip(named, pairs, strict=True):
        way.append((side, table.headings[pair.key]))
    is_usual = first.key == min(table.headings) and (not links or first.end == _usual(links, side))
    return pairs[members.doubt(side, named, 0 if is_usual else None)]
