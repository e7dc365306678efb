"""Carrying out one update. Any step may raise InputError, and the caller then undoes them all."""

from typing import Any, NamedTuple

import numpy as np

from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.live import reshaping, uses
from ppmstream.solver.live.filters import Estimates, filtered
from ppmstream.solver.live.frame import Frame
from ppmstream.solver.live.journal import Changes
from ppmstream.solver.live.table import Table
from ppmstream.solver.live.writes import Write, reset_links
from ppmstream.solver.problem import (
    AMOUNTS,
    FIELDS,
    LINK,
    LINK_USE,
    PROVIDER,
    RESOURCES,
    SIDES,
    USE,
    Form,
    InputError,
    Keys,
    Kind,
    Options,
    Role,
    Update,
    Values,
    brief,
    check_bounded,
    check_known,
    check_minimums,
    checks,
    cost_scale,
    decided,
    find_links,
    labels,
    public_name,
    resources_in,
    same,
    unlabelled,
)

_UNDECIDED = f"{USE}."  # a flat list, which is by connection or by link
_OF_MINIMUMS = ("min_load", "capacity")


class _Links(NamedTuple):
    """Those that an update names. Their positions hold for as long as the table has this frame."""

    ends: Changes
    at: Ints
    frame: Frame
    kept: Any = slice(None)  # which of the named ones they are, if some have left


class Edit:
    """`table` is the one that it was given, or one that it has packed from that."""

    def __init__(self, table: Table, options: Options, most_links: int, is_resent: bool) -> None:
        """For an update that `is_resent`, what has happened already is no error."""
        self.table = table
        self._options = options
        self._most_links = most_links
        self._is_resent = is_resent

    def carry_out(self, update: Update) -> dict[str, Write]:
        """Returns what it has written, with readings in place of a filter's estimates."""
        has_resources = bool(update.defaults) or not update.values.keys() <= FIELDS.keys()
        if has_resources:
            self._change_resources(update)
        if update.leavers or update.newcomers:
            self._change_members(update)
        writes = self._resolve(update)
        for name in sorted(update.renewed, reverse=True):  # the uses before the costs
            self._renew(name, update.renewed[name], writes)
        for resource in self.table.resources if has_resources else ():
            uses.settle(self.table, resource, writes)
        given = writes.copy()
        sigma = writes.pop("sigma", None)
        if self._options.filter and "cost" in writes:
            writes["cost"] = self._filter(writes["cost"], sigma)
        table = self.table
        for name, (changes, at, values) in writes.items():
            if changes is not None:
                table.write(name, at, values, changes)
            elif name not in table.arrays or not same(table.arrays[name], values):
                table.replace(name, values)
        if table.has_unlimited:
            self._check_bounded(writes)
        if "min_load" in table.arrays and (update.newcomers or writes.keys() & _OF_MINIMUMS):
            members = table.providers.members
            amounts = (members.by_index(table.arrays[name]) for name in _OF_MINIMUMS)
            check_minimums(next(amounts), next(amounts), lambda k: members.name(members.present[k]))
        return given

    def _change_members(self, update: Update) -> None:
        table, frame = self.table, self.table.frame
        for side in SIDES:
            if slots := table.rosters[side].leavers(update.leavers.get(side, ()), self._is_resent):
                reshaping.remove(table, side, slots)
        joining = [self._newcomers(side, update.newcomers.get(side)) for side in SIDES]
        counts = len(joining[0]), len(joining[1])
        if any(counts) or table.frame is not frame:
            self._refuse_for_function()
        m = table.providers.members.count + counts[0]
        n = table.connections.members.count + counts[1]
        if table.data.dense:
            self._check_size(m * n)
        self._check_size(m, "providers")
        self._check_size(n, "connections")
        if not reshaping.has_room(table, counts):
            self.table = table = Table(table.definition(), table.variance, counts)
        for side, amounts in zip(SIDES, joining, strict=True):
            if amounts:
                at = reshaping.join(table, side, list(amounts))
                table.write(AMOUNTS[side], at, np.array([*amounts.values()]), _members(side, at))
                for name, value in table.defaults.items():
                    if FIELDS[name].by == side and value != FIELDS[name].default:
                        table.write(name, at, value, None)

    def _newcomers(self, side: str, given: Values | None) -> dict[str, float]:
        joining = {}
        for name, amount in zip(given.keys[0], given.values.tolist(), strict=True) if given else ():
            if self.table.rosters[side].members.slot_of(name) < 0:
                joining[name] = amount
            elif not self._is_resent:
                raise InputError(f"add_{side}s: there is already a {side} named {brief(name)}")
        return joining

    def _resolve(self, update: Update) -> dict[str, Write]:
        """From names, indices and numbers to places. New links come first, as they move others."""
        given = dict(update.values)
        is_by_position = len(update.links) == 1
        links = (
            {"links": self._named_links("links", update.links)} if len(update.links) == 2 else {}
        )
        for name, own in update.values.items():
            if own.form is Form.LABELLED:
                given[name] = self._unlabelled(name, own)
            if name.startswith(_UNDECIDED):
                flat = given.pop(name)
                given[self._decided(name, flat.values.size)] = flat
        for name, own in given.items():
            if own.form is Form.EVERY:
                is_by_position |= FIELDS[name].by == LINK
            elif own.form is Form.KEYED and FIELDS[name].by == LINK:
                links[name] = self._named_links(public_name(name), own.keys)
        if is_by_position and not self.table.is_packed:
            self.table = Table(self.table.definition(), self.table.variance)
            return self._resolve(update._replace(values=given))
        if len(update.links) == 1:
            links["links"] = self._numbered_links(update.links[0])
        writes = {}
        for name, own in given.items():
            if FIELDS[name].by != LINK:
                if write := self._of_members(name, own):
                    writes[name] = write
            elif own.keys:
                writes[name] = self._of_links(name, links.get(name) or links["links"], own.values)
            else:
                layout = self.table.frame.layout
                values = checks.shaped(name, own.values, layout.shape, scalar=name != "cost")
                values = values.ravel() if own.values.ndim else values.flatten()
                writes[name] = Write(None, slice(None), layout.as_stored(values))
        return writes

    def _decided(self, name: str, size: int) -> str:
        table, n = self.table, self.table.connections.members.count
        shape = (table.providers.members.count, n) if table.data.dense else (table.links,)
        return decided(name, size, n, shape)

    def _unlabelled(self, name: str, given: Values) -> Values:
        """A sparse matrix of costs may bring new links."""
        table = self.table
        if name == "cost" and labels.is_sparse(given.values):
            shape = table.providers.members.count, table.connections.members.count
            self._named_links(name, labels.entries(name, given.values, shape)[:2])
        return unlabelled(name, given, table.frame.layout)

    def _named_links(self, name: str, keys: Keys) -> _Links:
        """Missing ones are added. Those of leavers are dropped, if that is no error."""
        table = self.table
        may_be_gone = self._is_resent and name != "links"
        tails = table.providers.slots(name, keys[0], may_be_gone)
        heads = table.connections.slots(name, keys[1], may_be_gone)
        kept = (tails >= 0) & (heads >= 0) if may_be_gone else slice(None)
        ends = Changes(tails[kept], heads[kept]) if may_be_gone else Changes(tails, heads)
        at, missing = find_links(table.data, *ends)
        links = _Links(ends, at, table.frame, kept)
        if missing:
            self._add_links(*(ends if missing == at.size else (own[at < 0] for own in ends)))
        return links

    def _numbered_links(self, numbers: Ints) -> _Links:
        frame = self.table.frame
        at = frame.layout.stored(checks.indices("links", numbers, frame.layout.size))
        return _Links(Changes(*(own.astype(np.int64) for own in frame.layout.ends(at))), at, frame)

    def _add_links(self, tails: Ints, heads: Ints) -> None:
        table = self.table
        self._refuse_for_function()
        if twice := checks.first_repeat(heads * table.room[0] + tails):
            link = self._describe(Changes(tails, heads), twice[0])
            raise InputError(f"duplicate links: {link} is given twice")
        self._check_size(table.links + tails.size)
        # The rules keep a copy of the costs, in which these connections' links may now move.
        has_copy = table.has_rules or self._options.linear_only or table.resources
        reshaping.add_links(table, tails, heads, Changes(tails, heads) if has_copy else None)

    def _of_links(self, name: str, links: _Links, values: Floats) -> Write:
        table = self.table
        at = links.at if links.frame is table.frame else find_links(table.data, *links.ends)[0]
        if twice := checks.first_repeat(at):
            link = self._describe(links.ends, twice[0])
            raise InputError(f"duplicate links: {name} is given twice for {link}")
        return Write(links.ends, at, values[links.kept] if self._is_resent else values)

    def _of_members(self, name: str, given: Values) -> Write | None:
        """None if it only gives the default of a field that the problem does not have."""
        table, field = self.table, FIELDS[name]
        roster = table.rosters[field.by]
        if given.form is Form.EVERY:
            values = checks.shaped(name, given.values, (roster.members.count,), scalar=True)
            at = roster.members.present
        else:
            values = given.values
            at = roster.slots(public_name(name), given.keys[0], self._is_resent)
        if field.kind is Kind.PROVIDER_NAME:
            values = np.array([self._pin_number(key) for key in values], np.float64)
        if self._is_resent:
            at, values = at[at >= 0], values[at >= 0]
        replaces_links = field.role is Role.RESOURCE and field.by != PROVIDER
        if name not in table.arrays and not replaces_links and (values == field.default).all():
            return None
        if (given.form is Form.EVERY and not replaces_links) or field.role is Role.RULE:
            differs = values != table.values(name)[at]
            at, values = at[differs], values[differs]
        if given.form is Form.EVERY and at.size:
            table.forget_rounding()  # as so many are given, adding them up afresh is cheap
        return Write(_members(field.by, at), at, values)

    def _pin_number(self, key: object) -> int:
        if key is None or (self._is_resent and isinstance(key, str)):
            return self.table.pin_number(key)
        providers = self.table.providers
        return self.table.pin_number(providers.members.name(providers.find("pin", key)))

    def _renew(self, name: str, connections: list[str], writes: dict[str, Write]) -> None:
        """A link that goes down so loses its uses too."""
        table, named = self.table, writes[name].at.size if name in writes else 0
        if name in table.arrays:
            reset_links(table, name, table.connections.slots(name, connections, False), writes)
        if name != "cost" or not table.resources or name not in writes:
            return
        changes, at, _ = writes[name]
        assert changes is not None
        gone = Write(Changes(*(own[named:] for own in changes)), at[named:], 0.0 * at[named:])
        for use in (f"{LINK_USE}.{resource}" for resource in table.resources):
            if use in table.arrays and gone.at.size:
                writes[use] = writes[use].joined(gone) if use in writes else gone

    def _change_resources(self, update: Update) -> None:
        """A resource is new only if the update gives both it and its use, which no slip does."""
        table, names = self.table, [*update.values, *update.defaults]
        used = {FIELDS[name].resource for name in names if not name.startswith(f"{RESOURCES}.")}
        new = [
            own for own in resources_in(dict.fromkeys(names)) if own in used - {*table.resources}
        ]
        check_known(names, table.resources + new)
        for name in (f"{RESOURCES}.{resource}" for resource in new):
            table.replace(name, table.values(name))
        table.resources = table.resources + new
        table.defaults = {**table.defaults, **update.defaults}

    def _filter(self, readings: Write, sigma: Write | None) -> Write:
        """Note the readings, and return the estimates in their place."""
        table, at = self.table, readings.at
        if "reading" not in table.arrays:
            first = {"precision": table.values("precision"), "reading": table.data.cost.copy()}
            table.take_over(first)
        deviations = None if sigma is None else _deviations(sigma, readings, table.links)
        data = table.data if readings.changes else table.data._replace(cost=readings.values)
        cost, precision, reading = (table.arrays[name][at] for name in Estimates._fields[:3])
        known = Estimates(cost, precision, reading, table.variance)
        new = filtered(self._options, known, readings.values, deviations, cost_scale(data).ordinary)
        table.variance = new.variance
        for name, values in ("precision", new.precision), ("reading", new.reading):
            if readings.changes:
                table.write(name, at, values, None)
            else:
                table.take_over({name: values})
        return readings._replace(values=new.cost)

    def _check_bounded(self, writes: dict[str, Write]) -> None:
        """Look at the whole problem only if a link that was touched may be endless."""
        table, data, capacity = self.table, self.table.data, self.table.arrays["capacity"]
        suspects = []
        for name, (changes, at, _) in writes.items():
            if FIELDS[name].by == LINK:
                suspects.append(at[capacity[changes.providers] == np.inf] if changes else at)
            elif name == "capacity":
                unlimited = at[capacity[at] == np.inf].tolist()
                suspects += [table.connections_of(provider)[1] for provider in unlimited]
        highest = np.inf if table.function else 0.0
        if any(((data.cost[at] < highest) & (data.limit[at] == np.inf)).any() for at in suspects):
            check_bounded(table.borrowed() if table.is_packed else table.definition())

    def _describe(self, links: Changes, k: int) -> str:
        tails, heads = links
        provider = self.table.providers.members.name(tails[k])
        return f"provider {provider} to connection {self.table.connections.members.name(heads[k])}"

    def _refuse_for_function(self) -> None:
        if self.table.function:
            raise InputError("a problem with a cost function cannot gain or lose members or links")

    def _check_size(self, count: int, what: str = "links") -> None:
        if count > self._most_links:
            most = self._most_links
            raise InputError(f"this update would make {count:,} {what}; the limit is {most:,}")


def _members(side: str, slots: Ints) -> Changes:
    return Changes.of_providers(slots) if side == PROVIDER else Changes.of_connections(slots)


def _deviations(sigma: Write, readings: Write, links: int) -> Floats:
    """Of each reading."""
    if sigma.changes is None:
        return sigma.values[readings.at]
    order = np.argsort(sigma.at)
    wanted = readings.at if readings.changes else np.arange(links)
    places = np.searchsorted(sigma.at[order], wanted)
    if (np.append(sigma.at[order], -1)[places] != wanted).any():
        raise InputError("sigma must be given for every link that has a new cost")
    return sigma.values[order[places]]
