"""The forms that an update's fields can take, and finding the members and links that they name."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ppmstream.solver.compute import Ints
from ppmstream.solver.live.roster import Roster
from ppmstream.solver.live.table import Table
from ppmstream.solver.problem import AMOUNTS, LINK_FIELDS, InputError, as_name, brief, checks

PER_LINK = (*LINK_FIELDS, "sigma")
MEMBERSHIP = ("add_providers", "add_connections", "remove_providers", "remove_connections")
UPDATE_FIELDS = (*PER_LINK, "links", "capacity", "demand", "priority", "pin", *MEMBERSHIP)


class Pairs(NamedTuple):
    """Links by the slots of their ends."""

    tails: Ints
    heads: Ints
    may_repeat: bool = True


def is_pairs(links: Any) -> bool:
    """Whether `links` holds (provider, connection) pairs and not link numbers."""
    if isinstance(links, np.ndarray):
        return links.ndim == 2
    return isinstance(links, list | tuple) and len(links) > 0 and isinstance(links[0], list | tuple)


def is_mapping(value: Any) -> bool:
    """The test for a dict is many times faster than that for any mapping."""
    return type(value) is dict or isinstance(value, Mapping)


def leavers(roster: Roster, keys: Any, lenient: bool) -> list[int]:
    """`lenient` is for data that is sent again: what has happened already is then no error."""
    field = f"remove_{roster.kind}s"
    if not (isinstance(keys, list | tuple | set) or getattr(keys, "ndim", 0) == 1):
        raise InputError(f"{field} must be a list of names or indices")
    return sorted(
        {roster.find(field, key) for key in keys if not (lenient and _is_gone(roster, key))}
    )


def newcomers(roster: Roster, amounts: Any, lenient: bool) -> dict[str, Any]:
    kind, joining = roster.kind, {}
    if not is_mapping(amounts):
        raise InputError(f"add_{kind}s must map each new name to its {AMOUNTS[kind]}")
    for key, amount in amounts.items():
        name = key if type(key) is str and key else as_name(kind, key)
        if roster.members.slot_of(name) < 0:
            joining[name] = amount
        elif not lenient:
            raise InputError(f"add_{kind}s: there is already a {kind} named {brief(name)}")
    return joining


def by_member(
    field: str, roster: Roster, values: Mapping[Any, Any], lenient: bool
) -> tuple[Ints, list[Any]]:
    """The slots that a mapping names, and their values."""
    known = _known(values, roster) if lenient else values
    return np.array([roster.find(field, key) for key in known], np.int64), list(known.values())


def pins(table: Table, given: Any, lenient: bool) -> list[tuple[int, str | None]]:
    """The slot of each connection, and its provider's name or None."""
    if not is_mapping(given):
        raise InputError("pin must map each connection to a provider, or to None to release it")
    slots, keys = by_member("pin", table.connections, given, lenient)
    providers = table.providers
    return [
        (slot, key)
        if key is None or (lenient and isinstance(key, str))
        else (slot, providers.members.name(providers.find("pin", key)))
        for slot, key in zip(slots.tolist(), keys, strict=True)
    ]


def by_link(
    field: str, table: Table, rows: Mapping[Any, Any], lenient: bool
) -> tuple[Pairs, list[Any]]:
    """The links that a mapping from providers to mappings from connections names."""
    providers, connections = table.providers, table.connections
    tails: list[int] = []
    heads: list[int] = []
    values: list[Any] = []
    has_indices = False
    for provider, row in (_known(rows, providers) if lenient else rows).items():
        if type(row) is not dict and not isinstance(row, Mapping):
            raise InputError(f"{field}[{brief(provider)}] must map connections to values")
        if (tail := providers.seen.get(provider)) is None:
            tail, has_indices = (
                providers.find(field, provider),
                has_indices or not isinstance(provider, str),
            )
        for key, value in (_known(row, connections) if lenient else row).items():
            if (head := connections.seen.get(key)) is None:
                head, has_indices = (
                    connections.find(field, key),
                    has_indices or not isinstance(key, str),
                )
            tails.append(tail)
            heads.append(head)
            values.append(value)
    return Pairs(np.array(tails, np.int64), np.array(heads, np.int64), has_indices), values


def listed_pairs(table: Table, links: Any) -> Pairs:
    rosters = table.providers, table.connections
    if isinstance(links, np.ndarray) and links.shape[1] == 2 and links.dtype.kind in "iu":
        tails, heads = (
            _slots(roster, checks.indices("links", links[:, k], roster.members.count))
            for k, roster in enumerate(rosters)
        )
        return Pairs(tails, heads)
    for k, pair in enumerate(links):
        if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
            raise InputError(f"links[{k}] is {brief(pair)}; expected a provider and a connection")
    tails, heads = (
        np.array([roster.find("links", pair[k]) for pair in links], np.int64)
        for k, roster in enumerate(rosters)
    )
    return Pairs(tails, heads)


def numbered_pairs(table: Table, links: Any) -> Pairs:
    """Of a packed table."""
    layout = table.frame.layout
    tails, heads = layout.ends(layout.stored(checks.indices("links", links, layout.size)))
    return Pairs(tails.astype(np.int64), heads.astype(np.int64))


def _slots(roster: Roster, indices: Ints) -> Ints:
    return roster.members.present[indices] if roster.members.gone else indices


def _is_gone(roster: Roster, key: object) -> bool:
    return isinstance(key, str) and roster.members.slot_of(key) < 0


def _known(items: Mapping[Any, Any], roster: Roster) -> Mapping[Any, Any]:
    """Data that is sent again may name members that another source has removed."""
    return {key: value for key, value in items.items() if not _is_gone(roster, key)}
