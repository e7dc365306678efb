"""Carrying out one update. Any step may raise InputError, and the caller then undoes them all."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.live import update as forms
from ppmstream.solver.live.contents import Contents
from ppmstream.solver.live.filters import Estimates, filtered
from ppmstream.solver.live.roster import Roster
from ppmstream.solver.live.update import MEMBERSHIP, PER_LINK, Pairs
from ppmstream.solver.problem import (
    AMOUNTS,
    LINK_FIELDS,
    InputError,
    Options,
    check_bounded,
    checks,
    cost_scale,
    find_links,
    labels,
    same,
)


class _Write(NamedTuple):
    """New values of a field that links have."""

    pairs: Pairs | None  # None for all links
    at: Any  # their positions, or a slice of all
    values: Floats


class Edit:
    def __init__(
        self, contents: Contents, options: Options, most_links: int, lenient: bool
    ) -> None:
        self._contents, self._options = contents, options
        self._most_links, self._lenient = most_links, lenient

    def carry_out(self, update: Mapping[str, Any]) -> None:
        """Members leave, then join; the other fields refer to the network after that.

        Beside the public fields, `renewed` lists connections that get `cost` or `limit` whole.
        """
        if "sigma" in update and "cost" not in update:
            raise InputError("sigma needs the cost that it describes")
        if "links" in update and update.keys().isdisjoint(LINK_FIELDS):
            raise InputError("links needs a cost or a limit for those links")
        contents = self._contents
        if not update.keys().isdisjoint(MEMBERSHIP):
            self._change_members(update)
        writes = self._link_writes(update)
        for field, names in update.get("renewed", {}).items():
            self._renew(field, names, writes)
        unlimited = self._write_amounts("capacity", contents.table.providers, update)
        self._write_amounts("demand", contents.table.connections, update)
        if "priority" in update:
            self._write_priorities(update["priority"])
        if "pin" in update:
            for slot, provider in forms.pins(contents.table, update["pin"], self._lenient):
                contents.pin(slot, provider)
        if self._options.filter and "cost" in writes:
            writes["cost"] = self._filter(writes["cost"], writes.get("sigma"))
        writes.pop("sigma", None)
        for field, (pairs, at, values) in writes.items():
            if pairs is not None:
                contents.write_links(field, pairs, at, values)
            elif field not in contents.table.arrays or not same(
                contents.table.arrays[field], values
            ):
                contents.replace_links(field, values)
        if contents.has_unlimited:
            self._check_bounded(list(writes.values()), unlimited)

    def _change_members(self, update: Mapping[str, Any]) -> None:
        contents, table, lenient = self._contents, self._contents.table, self._lenient
        frame = table.frame
        if slots := forms.leavers(table.providers, update.get("remove_providers", ()), lenient):
            contents.remove_providers(slots)
        if slots := forms.leavers(table.connections, update.get("remove_connections", ()), lenient):
            contents.remove_connections(slots)
        providers = forms.newcomers(table.providers, update.get("add_providers", {}), lenient)
        connections = forms.newcomers(table.connections, update.get("add_connections", {}), lenient)
        if providers or connections or table.frame is not frame:
            self._refuse_for_function()
        if table.data.dense:
            m, n = table.providers.members.count, table.connections.members.count
            self._check_size((m + len(providers)) * (n + len(connections)))
        if not table.has_room(len(providers), len(connections)):
            table = contents.pack((len(providers), len(connections)))
        for roster, amounts in (table.providers, providers), (table.connections, connections):
            if amounts:
                self._write_members(roster, table.join(roster, list(amounts)), [*amounts.values()])

    def _write_amounts(self, field: str, roster: Roster, update: Mapping[str, Any]) -> Ints | None:
        """Returns the slots written."""
        if (given := update.get(field)) is None:
            return None
        if forms.is_mapping(given):
            slots, values = forms.by_member(field, roster, given, self._lenient)
            self._write_members(roster, slots, values)
            return slots
        members = roster.members
        if labels.is_labelled(given):
            given = labels.per_member(field, given, members.names)
        amounts = checks.checked(field, checks.shaped(field, given, (members.count,), scalar=True))
        differs = amounts != members.by_index(self._contents.table.arrays[field])
        slots = members.present[differs]
        self._contents.write_amounts(field, slots, amounts[differs], is_all=True)
        return slots

    def _write_priorities(self, given: Any) -> None:
        table = self._contents.table
        members = table.connections.members
        if forms.is_mapping(given):
            slots, given = forms.by_member("priority", table.connections, given, self._lenient)
        else:
            slots, given = members.present, labels.per_member("priority", given, members.names)

        def place(k: int) -> str:
            return f"priority of {members.name(slots[k])}"

        values = checks.whole(checks.listed("priority", given, slots.size, place), place)
        differs = values != (table.arrays["priority"][slots] if "priority" in table.arrays else 0)
        self._contents.write_priorities(slots[differs], values[differs])

    def _write_members(self, roster: Roster, slots: Ints, values: list[Any]) -> None:
        field, members = AMOUNTS[roster.kind], roster.members
        amounts = checks.listed(
            field, values, slots.size, lambda k: f"{field} of {members.name(slots[k])}"
        )
        self._contents.write_amounts(field, slots, amounts)

    def _link_writes(self, update: Mapping[str, Any]) -> dict[str, _Write]:
        """Add the links that the update names, and check its values for links."""
        table, links = self._contents.table, update.get("links")
        given = {field: update[field] for field in PER_LINK if field in update}
        for field, values in given.items():
            if labels.is_labelled(values) and (links is None or values.ndim == 2):
                given[field] = self._unlabelled(field, values)
        listed = (
            forms.listed_pairs(table, links)
            if links is not None and forms.is_pairs(links)
            else None
        )
        named = {
            field: forms.by_link(field, table, values, self._lenient)
            for field, values in given.items()
            if forms.is_mapping(values)
        }
        if not table.data.dense:
            for pairs in [listed] * (listed is not None) + [pairs for pairs, _ in named.values()]:
                assert pairs is not None
                self._add_missing(pairs)
        arrays = {
            field: checks.numbers(field, given[field]) for field in given if field not in named
        }
        is_numbered = links is not None and listed is None
        if not table.is_packed and (
            is_numbered or any(self._is_whole(*item, listed) for item in arrays.items())
        ):
            self._contents.pack()
            return self._link_writes(update)
        if is_numbered:
            listed = forms.numbered_pairs(table, links)
        writes = {field: self._some(field, *entry) for field, entry in named.items()}
        for field, array in arrays.items():
            if listed is None or self._is_whole(field, array, listed):
                writes[field] = self._all(field, array)
            else:
                writes[field] = self._some(field, listed, array)
        return writes

    def _unlabelled(self, field: str, values: Any) -> Any:
        """A sparse matrix of costs may bring new links."""
        table = self._contents.table
        if field == "cost" and labels.is_sparse(values) and not table.data.dense:
            shape = table.providers.members.count, table.connections.members.count
            ends = np.column_stack(labels.entries(field, values, shape)[:2])
            self._add_missing(forms.listed_pairs(table, ends))
        return labels.per_link(field, values, table.frame.layout)

    def _renew(self, field: str, names: list[str], writes: dict[str, _Write]) -> None:
        """These connections' links get infinity, but for those that the update names."""
        table, given = self._contents.table, writes.get(field)
        slots = np.array([table.connections.find(field, name) for name in names])
        tails, heads, at = table.links_of(slots)
        is_left = table.arrays[field][at] < np.inf
        if given is not None and given.at.size:
            named = np.sort(given.at)
            is_left &= named.take(np.searchsorted(named, at), mode="clip") != at
        if is_left.any():
            columns = tails[is_left], heads[is_left], at[is_left], np.full(is_left.sum(), np.inf)
            if given is not None and given.pairs is not None:
                own = *given.pairs[:2], given.at, given.values
                columns = tuple(map(np.concatenate, zip(own, columns, strict=True)))  # type: ignore[assignment]
            writes[field] = _Write(Pairs(*columns[:2]), *columns[2:])

    def _is_whole(self, field: str, array: Floats, listed: Pairs | None) -> bool:
        """Beside `links`, a field other than cost may still be given for all links."""
        table = self._contents.table
        members = table.providers.members.count, table.connections.members.count
        shape = members if table.data.dense else (table.links,)
        return listed is None or (field != "cost" and shape == array.shape != listed.tails.shape)

    def _add_missing(self, pairs: Pairs) -> None:
        table = self._contents.table
        at, missing = find_links(table.data, pairs.tails, pairs.heads)
        if not missing:
            return
        self._refuse_for_function()
        tails, heads = (
            pairs[:2] if missing == at.size else (pairs.tails[at < 0], pairs.heads[at < 0])
        )
        if pairs.may_repeat:
            firsts = np.sort(np.unique(heads * table.room[0] + tails, return_index=True)[1])
            tails, heads = tails[firsts], heads[firsts]
        self._check_size(table.links + tails.size)
        table.add_links(tails, heads)
        if table.has_rules or self._options.linear_only:  # their copy of the links has moved
            self._contents.changes.note(tails, heads, table.links)

    def _some(self, field: str, pairs: Pairs, values: Any) -> _Write:
        table = self._contents.table

        def describe(k: int) -> str:
            provider = table.providers.members.name(pairs.tails[k])
            connection = table.connections.members.name(pairs.heads[k])
            return f"provider {provider} to connection {connection}"

        at, _ = find_links(table.data, pairs.tails, pairs.heads)
        if pairs.may_repeat and (twice := checks.first_repeat(at)):
            raise InputError(f"duplicate links: {field} is given twice for {describe(twice[0])}")
        return _Write(
            pairs,
            at,
            checks.listed(field, values, at.size, lambda k: f"{field}[{k}], for {describe(k)},"),
        )

    def _all(self, field: str, array: Floats) -> _Write:
        layout = self._contents.table.frame.layout
        array = checks.shaped(field, array, layout.shape, scalar=field != "cost")
        out = self._contents.take_spare() if field == "cost" else None
        return _Write(None, slice(None), layout.as_stored(checks.checked(field, array, out)))

    def _filter(self, readings: _Write, sigma: _Write | None) -> _Write:
        """Note the readings, and return the estimates in their place."""
        contents, table, at = self._contents, self._contents.table, readings.at
        if "reading" not in table.arrays:
            table.replace("weight", table.values("weight"))
            table.replace("reading", table.data.cost.copy())
        deviations = None if sigma is None else _aligned(sigma, readings, table.links)
        data = table.data if readings.pairs else table.data._replace(cost=readings.values)
        cost, weight, reading = (table.arrays[field][at] for field in ("cost", "weight", "reading"))
        known = Estimates(cost, weight, reading, contents.variance)
        new = filtered(self._options, known, readings.values, deviations, cost_scale(data).ordinary)
        contents.note_variance(new.variance)
        for field, values in ("weight", new.weight), ("reading", new.reading):
            if readings.pairs:
                table.write(field, at, values)
            else:
                table.replace(field, values)
        return readings._replace(values=new.cost)

    def _check_bounded(self, writes: list[_Write], providers: Ints | None) -> None:
        """Look at the whole problem only if a link that was touched may be endless."""
        table = self._contents.table
        data, suspects = table.data, []
        for pairs, at, _ in writes:
            suspects.append(at if pairs is None else at[data.capacity[pairs.tails] == np.inf])
        if providers is not None:
            unlimited = providers[data.capacity[providers] == np.inf]
            suspects += [table.connections_of(provider)[1] for provider in unlimited.tolist()]
        highest = np.inf if table.function else 0.0
        if any(((data.cost[at] < highest) & (data.limit[at] == np.inf)).any() for at in suspects):
            check_bounded(table.borrowed() if table.is_packed else table.definition())

    def _refuse_for_function(self) -> None:
        if self._contents.table.function:
            raise InputError("a problem with a cost function cannot gain or lose members or links")

    def _check_size(self, links: int) -> None:
        if links > self._most_links:
            raise InputError(
                f"this update would make {links:,} links; the limit is {self._most_links:,}"
            )


def _aligned(sigma: _Write, readings: _Write, links: int) -> Floats:
    """The deviation of each reading."""
    if sigma.pairs is None:
        return sigma.values[readings.at]
    order, wanted = np.argsort(sigma.at), readings.at if readings.pairs else np.arange(links)
    places = np.searchsorted(sigma.at[order], wanted)
    if (np.append(sigma.at[order], -1)[places] != wanted).any():
        raise InputError("sigma must be given for every link that has a new cost")
    return sigma.values[order[places]]
