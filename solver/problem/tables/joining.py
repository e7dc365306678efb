"""From up to three tables to the arguments of a problem. Rows are matched by id."""

import logging
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ppmstream import words
from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.problem.checks import InputError, brief, first_repeat
from ppmstream.solver.problem.fields import (
    AMOUNTS,
    CONNECTION,
    FIELDS,
    PROVIDER,
    RESOURCES,
    SIDES,
    USE,
)
from ppmstream.solver.problem.tables import headings, keys, members
from ppmstream.solver.problem.tables.choice import Choice, Wanted, check_found, check_used
from ppmstream.solver.problem.tables.distances import Points, Vicinity, links_between
from ppmstream.solver.problem.tables.members import Side
from ppmstream.solver.problem.tables.table import Coded, Table

log = logging.getLogger("ppmstream")

Choices = dict[str, Choice]  # of the members' tables, by side
_FOREIGN = {
    PROVIDER: ("cost", "limit", CONNECTION, "demand", "priority", "pin"),
    CONNECTION: ("cost", "limit", PROVIDER, "capacity", "min_load"),
}


class Matrix(NamedTuple):
    """Costs with the providers in rows, and whatever stood in line with them."""

    name: str
    names: Mapping[str, list[str] | None]  # by side
    values: Mapping[str, Any]  # by field


class Joined(NamedTuple):
    arguments: dict[str, Any]  # of `from_links` if they have a `provider`; else of `from_matrix`
    sides: dict[str, Side]
    members: Choices
    links: Choice | None

    @property
    def told(self) -> list[str]:
        """For each table: what was taken for what."""
        return [str(choice) for choice in (self.links, *self.members.values()) if choice]

    @property
    def points(self) -> tuple[Points, Points] | None:
        first, second = (self.sides[side].points for side in SIDES)
        is_one_map = first and second and first.are_degrees == second.are_degrees
        return (first, second) if first and second and is_one_map else None


def join(
    tables: Mapping[str, Table],
    links: Table | Matrix | None,
    wanted: Wanted,
    vicinity: Vicinity,
    is_costs_only: bool = False,
) -> Joined:
    """`tables` are the members', by side. With no `links`, the costs are distances."""
    choices = {
        side: Choice(tables[side], wanted, _FOREIGN[side]) for side in SIDES if side in tables
    }
    listed = Choice(links, wanted) if isinstance(links, Table) else None
    every = [choice for choice in (listed, *choices.values()) if choice]
    for choice in every:
        if not choice.table.size:
            raise InputError(f"{choice.table.name} has no rows")
    check_found(wanted, every)
    if links is not None and not vicinity.is_all:
        raise InputError(
            f"{links.name} gives the costs, but nearest and max_distance are for costs that are "
            "distances; leave out one or the other"
        )
    for side, choice in choices.items():
        members.take_optional(choice, side)
        choice.take_coordinates(links is None)
    if listed:
        sides, arguments = _of_list(choices, listed, is_costs_only)
    elif isinstance(links, Matrix):
        sides, arguments = _of_matrix(choices, links)
    else:
        sides, arguments = _of_distances(choices, vicinity)
    for own in sides.values():
        _add_fields(arguments, own)
    if CONNECTION in choices and "pin" in choices[CONNECTION].taken:
        arguments["pin"] = _own_pins(choices[CONNECTION], sides) | arguments.get("pin", {})
    check_used(wanted, every)
    return Joined(arguments, sides, choices, listed)


def log_taken(lines: Iterable[str]) -> None:
    for line in lines:
        log.info("  %s", line)


def take_link_columns(links: Choice, choices: Choices) -> None:
    """The ends, the cost and the limit."""
    links.take_exact("limit", headings.OPTIONAL["limit"])
    for side in SIDES:
        keys.take_ends(links, side, choices.get(side))
    links.take_amount("cost", _only(links, words.COST))
    if "cost" not in links.taken:
        raise links.lack("cost")


def _only(links: Choice, tiers: words.Tiers) -> int | None:
    found = words.clearest(links.free, tiers)
    return found[0] if len(found) == 1 else None


def _of_distances(choices: Choices, vicinity: Vicinity) -> tuple[dict[str, Side], dict[str, Any]]:
    sides, points = {}, []
    for kind, choice in choices.items():
        if words.COORDINATES.keys().isdisjoint(choice.taken):
            remedy = choice.remedies([[("lat", "HEADING")]])
            raise InputError(
                f"{choice.table.name}: with no table of costs it needs coordinates: the columns "
                f"lat and lon, or x and y. Name others as in {remedy}"
            )
        keys.take_key(choice, kind)
        members.take_amount(choice, kind)
        if kind == PROVIDER and "capacity" not in choice.taken:
            raise choice.lack("capacity")
        side = sides[kind] = members.own_side(choice, kind, are_placed=True)
        assert side.points is not None
        points.append(side.points)
    first, second = (choice.table for choice in choices.values())
    if points[0].are_degrees != points[1].are_degrees:
        raise InputError(f"of {first.name} and {second.name}, one has lat and lon, and one x and y")
    if "demand" not in (choice := choices[CONNECTION]).taken:
        sides[CONNECTION].values["demand"] = np.ones(sides[CONNECTION].count)
        ways = [[("demand", second.headings[k])] for k in choice.unexplained()]
        if ways and "demand" not in choice.wanted:
            second.warn(f"each demand is 1, unless you name its column: {choice.remedies(ways)}")
    arguments = links_between(points[0], points[1], vicinity)
    if CONNECTION in arguments:
        is_far = np.bincount(arguments[CONNECTION], minlength=sides[CONNECTION].count) == 0
        if is_far.any():
            row = second.row(sides[CONNECTION].rows[is_far.argmax()])
            count = f"{is_far.sum():,} of the connections, the first in row {row}"
            second.warn(f"no provider is within {vicinity.max_distance:g} of {count}")
    return sides, arguments


def _of_matrix(choices: Choices, matrix: Matrix) -> tuple[dict[str, Side], dict[str, Any]]:
    """The members keep the matrix's order."""
    sides = {}
    for kind, count in zip(SIDES, matrix.values["cost"].shape, strict=True):
        names = matrix.names[kind]
        if not (choice := choices.get(kind)):
            sides[kind] = Side(kind, names, count)
            continue
        table = choice.table
        keys.take_key(choice, kind, names)
        members.take_amount(choice, kind)
        if AMOUNTS[kind] not in choice.taken:
            raise choice.lack(AMOUNTS[kind])
        own = members.own_side(choice, kind, are_placed=False)
        if names is None or own.names is None:  # bare numbers have only their order to go by
            if own.count != count:
                counts = f"{own.count:,} {kind}s, and {matrix.name} has {count:,}"
                raise InputError(f"{table.name}: it has {counts}")
            own.names = names or own.names
            sides[kind] = own
            continue
        order = _places(own, keys.rows_of(names, table, choice.taken[kind]), choice)
        if (order < 0).any():
            name = brief(names[order.argmin()])
            raise InputError(
                f"{matrix.name}: {name} has no {AMOUNTS[kind]} in {_ids_of(choice, kind)}"
            )
        for row in np.delete(own.rows, order)[:1].tolist():
            known, index = table.names(choice.taken[kind])
            where = table.place(row, choice.taken[kind])
            raise InputError(f"{where}: {brief(known[index[row]])} is not in {matrix.name}")
        values = {name: array[order] for name, array in own.values.items()}
        points = own.points and Points(own.points[0][order], own.points[1][order], own.points[2])
        sides[kind] = Side(kind, names, count, values, own.rows[order], points)
    return sides, dict(matrix.values)


def _places(own: Side, rows: Ints, choice: Choice) -> Ints:
    """Among the members, of some rows of their table; or -1."""
    index = choice.table.names(choice.taken[own.kind])[1]
    by_name = np.full(choice.table.size + 1, -1)
    by_name[index[own.rows]] = np.arange(own.count)
    return by_name[np.append(index, -1)[rows]]


def _ids_of(choice: Choice, side: str) -> str:
    return f"{choice.table.name}, whose ids are in {choice.table.column(choice.taken[side])}"


def _of_list(
    choices: Choices, links: Choice, is_costs_only: bool
) -> tuple[dict[str, Side], dict[str, Any]]:
    table, taken = links.table, links.taken
    links.take_exact("lower bound", headings.OPTIONAL["lower bound"])
    for side in SIDES:
        members.take_optional(links, side)
    take_link_columns(links, choices)
    for side, listed in choices.items():
        members.take_amount(listed, side)
        for name in listed.taken.keys() & links.wanted.keys() - {side}:
            taken.pop(name, None)  # a named column of members is not looked for twice
    _take_amounts(links, choices)
    columns = {name: at for name, at in taken.items() if name not in (*SIDES, "priority", "pin")}
    values = table.numbers(columns, ("cost", "limit"))
    for at in np.flatnonzero(values.pop("lower bound", np.zeros(1)) > 0)[:1].tolist():
        where = table.place(at, taken["lower bound"])
        raise InputError(f"{where}: lower bounds on links are not supported")
    ends = {side: members.names_in(links, side) for side in SIDES}
    by_member: dict[str, dict[str, Floats]] = {side: {} for side in SIDES}
    arguments: dict[str, Any] = {}
    for name, own in values.items():
        if name.startswith(f"{USE}."):
            arguments.setdefault(USE, {})[FIELDS[name].resource] = {"by_link": np.nan_to_num(own)}
        elif (by := FIELDS[name].by) in SIDES:
            by_member[by][name] = members.repeated(links, name, ends[by], own)
        else:
            arguments[name] = own
    if "priority" in taken:
        with members.forgiving(links, "priority"):
            own = table.numbers({"priority": taken["priority"]}, ())["priority"]
            by_member[CONNECTION]["priority"] = members.repeated(
                links, "priority", ends[CONNECTION], own
            )
    sides = {}
    for side, amount in AMOUNTS.items():
        choice = choices.get(side)
        if amount not in taken and not (choice and amount in choice.taken):
            if not is_costs_only:
                cure = f"add one, or give a side file with --{amount}"
                raise choice.lack(amount) if choice else links.lack(amount, cure)
            by_member[side][amount] = np.ones(len(ends[side][0]))
        sides[side], arguments[side] = _merged(links, side, ends[side], by_member[side], choice)
    if twice := first_repeat(arguments[PROVIDER] * sides[CONNECTION].count + arguments[CONNECTION]):
        where = f"{table.name}, rows {table.row(twice[0])} and {table.row(twice[1])}"
        pair = " to ".join(brief(names[index[twice[0]]]) for names, index in ends.values())
        raise InputError(f"{where}: the same link is given twice, from {pair}")
    if pins := members.pins_in(links, ends[CONNECTION], sides[PROVIDER].names or []):
        arguments["pin"] = pins
    return sides, arguments


def _take_amounts(links: Choice, choices: Choices) -> None:
    """A column of the links called capacity is the provider's, unless that is given elsewhere."""
    taken, wanted = links.taken, links.wanted
    is_apart = {AMOUNTS[side] for side, own in choices.items() if AMOUNTS[side] in own.taken}
    for name, tiers in ("demand", words.DEMAND), ("capacity", words.SUPPLY):
        own = _only(links, tiers) if name in is_apart and name not in wanted else None
        if own is not None and headings.fit(links.table.headings[own], name) is headings.Fit.NAMES:
            taken[name] = own  # which must then agree with the members' table
    has_supply = _only(links, words.SUPPLY[:1]) is not None
    if (has_supply or "capacity" in {*is_apart, *wanted}) and "limit" not in {*taken, *wanted}:
        free = {k: own for k, own in links.free.items() if words.tier_of(own, words.SUPPLY) is None}
        for column in words.clearest(free, words.CAPACITY)[:1]:
            taken["limit"] = column
            where = links.table.column(column)
            links.table.warn(f"supply is given apart, so {where} is read as each link's limit")
    for name in AMOUNTS.values():
        if name not in is_apart:
            links.take_amount(name, _only(links, headings.TIERS[name]))


def _merged(
    links: Choice, kind: str, ends: Coded, values: dict[str, Floats], choice: Choice | None
) -> tuple[Side, Ints]:
    """The members, and the place among them of each link's end.

    Their own table sets the order, and may have members without links.
    """
    (names, index), amount = ends, AMOUNTS[kind]

    def fault(at: int, reason: str) -> InputError:
        where = links.table.place(int(np.argmax(index == at)), links.taken[kind])
        return InputError(f"{where}: {brief(names[at])} {reason}")

    side, places, elsewhere = Side(kind, [], 0), np.full(len(names), -1), ""
    if choice:
        side = members.own_side(choice, kind, are_placed=False)
        places = _places(side, keys.rows_of(names, choice.table, choice.taken[kind]), choice)
        elsewhere = f" in {_ids_of(choice, kind)}"
    if (new := np.flatnonzero(places < 0)).size:
        # A caller's table of members is the whole list, but a side file may only fill gaps.
        for at in new[:1].tolist() if choice and not choice.table.is_file else ():
            raise fault(at, f"is not{elsewhere}")
        places[new] = side.count + np.arange(new.size)
        side.count, side.points = side.count + new.size, None
    side.names = [*(side.names or ()), *[""] * new.size]
    for place, name in zip(places.tolist(), names, strict=True):
        side.names[place] = name
    for name in dict.fromkeys([amount, *side.values, *values]):
        own = side.values.get(name, np.empty(0))
        own = side.values[name] = np.append(own, np.full(side.count - own.size, np.nan))
        if (here := values.get(name)) is not None:
            there = own[places]
            for at in np.flatnonzero((here < there) | (here > there))[:1].tolist():
                raise fault(
                    at, f"has the {name} {here[at]:.12g} here and {there[at]:.12g}{elsewhere}"
                )
            own[places] = np.where(np.isnan(there), here, there)
    for at in np.flatnonzero(np.isnan(side.values[amount][places]))[:1].tolist():
        raise fault(at, f"has no {amount}{elsewhere}")
    if choice:
        for at in np.flatnonzero(np.isnan(side.values[amount]))[:1].tolist():
            where = choice.table.place(side.rows[at], choice.taken[kind])
            raise InputError(f"{where}: {brief(side.names[at])} has no {amount}")
    return side, places[index]


def _add_fields(arguments: dict[str, Any], side: Side) -> None:
    arguments[f"{side.kind}s"] = side.names
    for name, own in side.values.items():
        values = (
            own if name in AMOUNTS.values() else np.where(np.isnan(own), FIELDS[name].default, own)
        )
        family, _, resource = name.partition(".")
        if family == USE and resource in arguments.get(USE, ()):
            raise InputError(f"{name} is given both for the links and for the connections")
        if family in (USE, RESOURCES):
            arguments.setdefault(family, {})[resource] = {f"by_{side.kind}": values}
        else:
            arguments[name] = values


def _own_pins(choice: Choice, sides: Mapping[str, Side]) -> dict[str, str]:
    side = sides[CONNECTION]
    names = side.names or [str(k) for k in range(side.count)]
    index = choice.table.names(choice.taken[CONNECTION])[1] if side.names else side.rows
    by_id = np.zeros(choice.table.size, np.int64)
    by_id[index[side.rows]] = np.arange(side.rows.size)
    return members.pins_in(choice, (names, by_id[index]), sides[PROVIDER].names or [])
