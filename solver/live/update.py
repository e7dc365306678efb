"""Checking an update against a layout, and working out what it writes where."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.live import membership
from ppmstream.solver.live.membership import Change
from ppmstream.solver.problem import LINK_FIELDS, InputError, Layout, Names, brief, checks

PER_LINK = (*LINK_FIELDS, "sigma")
MEMBERSHIP = ("add_providers", "add_connections", "remove_providers", "remove_connections")
UPDATE_FIELDS = (*PER_LINK, "links", "capacity", "demand", *MEMBERSHIP)
_NO_PAIRS = np.empty(0, np.int64), np.empty(0, np.int64)


class Write(NamedTuple):
    field: str
    at: Ints | None  # stored positions; None for all
    values: Floats


class Edit(NamedTuple):
    change: Change | None
    writes: list[Write]


class _Named(NamedTuple):
    """Values for links given by their two ends."""

    pairs: tuple[Ints, Ints]
    values: Any


def is_pairs(links: Any) -> bool:
    """Whether `links` holds (provider, connection) pairs and not link numbers."""
    if isinstance(links, np.ndarray):
        return links.ndim == 2
    return isinstance(links, list | tuple) and len(links) > 0 and isinstance(links[0], list | tuple)


def resolve(
    layout: Layout,
    update: Mapping[str, Any],
    *,
    spare: Floats | None,
    most_links: int,
    lenient: bool = False,
) -> Edit:
    """Check everything and change nothing. Whole new costs are copied into `spare` if it fits."""
    if "cost" not in update and "sigma" in update:
        raise InputError("sigma needs the cost that it describes")
    if "links" in update and not any(field in update for field in LINK_FIELDS):
        raise InputError("links needs a cost or a limit for those links")
    providers = membership.roster(
        layout.providers, update.get("add_providers"), update.get("remove_providers"), lenient
    )
    connections = membership.roster(
        layout.connections, update.get("add_connections"), update.get("remove_connections"), lenient
    )
    sides = providers.names, connections.names
    named = {
        field: _from_mapping(field, update[field], sides, lenient)
        for field in PER_LINK
        if isinstance(update.get(field), Mapping)
    }
    listed = _from_pairs(update["links"], sides) if is_pairs(update.get("links")) else _NO_PAIRS
    change = None
    if named or listed is not _NO_PAIRS or sides != (layout.providers, layout.connections):
        tails, heads = zip(listed, *(entry.pairs for entry in named.values()), strict=True)
        pairs = np.concatenate(tails), np.concatenate(heads)
        change = membership.change(layout, providers, connections, pairs, most_links)
        layout = change.layout if change else layout

    writes = []
    for field, side in ("capacity", providers), ("demand", connections):
        if side.joined:
            writes.append(_per_member(field, side.joined, side.names, lenient))
        if field in update:
            writes.append(_per_member(field, update[field], side.names, lenient))
    writes += _link_writes(layout, update, named, listed, spare)
    return Edit(change, writes)


def _link_writes(
    layout: Layout,
    update: Mapping[str, Any],
    named: Mapping[str, _Named],
    listed: tuple[Ints, Ints],
    spare: Floats | None,
) -> Iterator[Write]:
    at = None
    if listed is not _NO_PAIRS:
        at = layout.find(*listed)
    elif "links" in update:
        at = layout.stored(checks.indices("links", update["links"], layout.size))
    for field in PER_LINK:
        if field in named:
            yield _some_links(field, named[field].values, layout.find(*named[field].pairs), layout)
        elif field in update:
            yield _per_link(field, update[field], at, layout, spare if field == "cost" else None)


def _per_link(
    field: str, values: Any, at: Ints | None, layout: Layout, spare: Floats | None
) -> Write:
    array = checks.numbers(field, values)
    # Beside `links`, a field other than cost may still be given for all links.
    if at is not None and (
        field == "cost" or array.shape != layout.shape or array.shape == at.shape
    ):
        return _some_links(field, array, at, layout)
    array = checks.shaped(field, array, layout.shape, scalar=field != "cost")
    out = spare if spare is not None and spare.size == layout.size else None
    return Write(field, None, layout.as_stored(checks.checked(field, array, out)))


def _some_links(field: str, values: Any, at: Ints, layout: Layout) -> Write:
    if twice := checks.first_repeat(at):
        raise InputError(
            f"duplicate links: {field} is given twice for {layout.describe(int(at[twice[0]]))}"
        )
    array = checks.shaped(field, values, at.shape, scalar=True)
    return Write(
        field,
        at,
        checks.checked(
            field, array, place=lambda k: f"{field}[{k}], for {layout.describe(int(at[k]))},"
        ),
    )


def _known(items: Mapping[Any, Any], names: Names, lenient: bool) -> Mapping[Any, Any]:
    """Data that is sent again may name members that another source has removed."""
    if not lenient:
        return items
    return {
        key: value for key, value in items.items() if not isinstance(key, str) or key in names.index
    }


def _per_member(field: str, values: Any, names: Names, lenient: bool) -> Write:
    if not isinstance(values, Mapping):
        return Write(
            field, None, checks.checked(field, checks.shaped(field, values, (names.count,)))
        )
    values = _known(values, names, lenient)
    at = np.array([names.find(field, key) for key in values], np.int64)
    array = checks.shaped(field, list(values.values()), at.shape)
    return Write(
        field, at, checks.checked(field, array, place=lambda k: f"{field} of {names.name(at[k])}")
    )


def _from_mapping(
    field: str, rows: Mapping[Any, Any], sides: tuple[Names, Names], lenient: bool
) -> _Named:
    tails: list[int] = []
    heads: list[int] = []
    values: list[Any] = []
    for provider, given in _known(rows, sides[0], lenient).items():
        if not isinstance(given, Mapping):
            raise InputError(f"{field}[{brief(provider)}] must map connections to values")
        row = _known(given, sides[1], lenient)
        tails += [sides[0].find(field, provider)] * len(row)
        heads += [sides[1].find(field, connection) for connection in row]
        values += row.values()
    return _Named((np.array(tails, np.int64), np.array(heads, np.int64)), values)


def _from_pairs(links: Any, sides: tuple[Names, Names]) -> tuple[Ints, Ints]:
    if isinstance(links, np.ndarray) and links.shape[1] == 2 and links.dtype.kind in "iu":
        tails, heads = (checks.indices("links", links[:, k], sides[k].count) for k in (0, 1))
        return tails, heads
    for k, pair in enumerate(links):
        if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
            raise InputError(f"links[{k}] is {brief(pair)}; expected a provider and a connection")
    return (
        np.array([sides[0].find("links", pair[0]) for pair in links], np.int64),
        np.array([sides[1].find("links", pair[1]) for pair in links], np.int64),
    )
