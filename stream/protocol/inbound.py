"""The `problem` and `update` messages."""

import difflib
import logging
from collections.abc import Mapping
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ppmstream.solver.problem import (
    AMOUNTS,
    CONNECTION,
    FIELDS,
    LINK,
    NEWCOMERS,
    OPTION_NAMES,
    PROBLEM_FIELDS,
    PROVIDER,
    SAID,
    SIDES,
    UPDATE_FIELDS,
    USE,
    Form,
    InputError,
    Kind,
    Options,
    Problem,
    Role,
    Update,
    Values,
    brief,
    checks,
    definition_of,
    number,
    stored_resources,
)
from ppmstream.stream.protocol import codec, dialects, limits
from ppmstream.stream.protocol.codec import Fields

log = logging.getLogger("ppmstream")

Id = str | int
_LEAST_AGE = 0.001  # seconds
PROBLEM_KEYS = (*PROBLEM_FIELDS, *SAID, "provider", "connection", "providers", "connections")
FLEET_OPTIONS = {"max_age": _LEAST_AGE, "max_demand": 0.0}  # the daemon's own, and their least
# The first two releases would ignore these.
NEWER_KEYS = frozenset(
    {"max_demand", "drained", "options", "ref", "resume", "min_load", "tiers", "balance", *SAID}
)
_OF_PROVIDERS = {
    "providers",
    *SAID,
    *(name for name in PROBLEM_FIELDS if FIELDS[name].by == PROVIDER),
}
_RESOURCE_DEPTH = 2  # an array stands under its resource, and then perhaps under its side
_SIDE_OF = {family: (key, side) for key, sides in SAID.items() for side, family in sides.items()}
_NEEDED = ("cost", *AMOUNTS.values())
_OPTIONS = frozenset({*OPTION_NAMES, *FLEET_OPTIONS})
_CONTENT = _OPTIONS.union(PROBLEM_KEYS, UPDATE_FIELDS, ["resume"])
# Elsewhere, digits in quotes are a name.
_NUMERIC = frozenset(
    {name for name, field in FIELDS.items() if field.kind is not Kind.PROVIDER_NAME}
    | {"provider", "connection", *SAID, *(f"add_{side}s" for side in SIDES)}
)


def note_misspellings(fields: Fields) -> None:
    """Unknown keys are allowed, for later versions and for a sender's own notes."""
    for key in islice(fields, 32):
        if isinstance(key, str) and key not in _CONTENT and key != "source":  # near "resources"
            _warn_once_if_near(key[:40])


@lru_cache(1000)
def _warn_once_if_near(key: str) -> None:
    for known in difflib.get_close_matches(key.lower(), _CONTENT, 1, 0.8):
        log.warning("the key %r is ignored; did you mean %r?", key, known)


def identifier(fields: Fields, key: str) -> Id | None:
    value = fields.get(key)
    is_short_text = (
        isinstance(value, str) and len(value) <= limits.ID_LENGTH and value.isprintable()
    )
    if value is None or is_short_text or (type(value) is int and abs(value) < 2**63):
        return value
    raise InputError(
        f"{key} is {brief(value)}; expected a whole number or up to {limits.ID_LENGTH} characters"
    )


def counter(fields: Fields, key: str) -> int | None:
    value = dialects.unquoted(fields.get(key))
    if isinstance(value, float) and value.is_integer():  # as JavaScript may send it
        value = int(value)
    if value is None or (type(value) is int and 0 <= value < 2**63):
        return value
    raise InputError(f"{key} is {brief(value)}; expected a whole number, zero or more")


def versioned(fields: Fields) -> Fields:
    """So that an earlier release rejects it, if it would ignore one of its keys."""
    is_newer = any(fields.get(key) is not None for key in NEWER_KEYS - {"balance"})
    is_newer |= bool(fields.get("balance"))  # with none, an earlier release solves the same
    return {"v": codec.NEWER_VERSION} | fields if is_newer else fields


def _given(fields: Fields, names: tuple[str, ...], most_links: int) -> Fields:
    given = codec.pick(fields, names, most_links)
    for key in SAID.keys() & given.keys():
        given[key] = _unpacked_within(key, given[key], most_links, _RESOURCE_DEPTH)
    for name in _NUMERIC.intersection(given):
        given[name] = dialects.unquoted(given[name])
    return given


def _unpacked_within(field: str, given: Any, most: int, depth: int) -> Any:
    given = codec.unpacked(field, given, most)
    if not (depth and isinstance(given, dict)):
        return given
    return {key: _unpacked_within(field, own, most, depth - 1) for key, own in given.items()}


def problem_fields(problem: Problem) -> Fields:
    if problem.function is not None:
        raise InputError("a cost function cannot be sent or saved; use discount or congestion")
    layout, arrays, _, pins, defaults = definition_of(problem)
    fields: Fields = {"pin": dict(pins)} if pins else {}
    for name, values in arrays.items():
        field = FIELDS[name]
        is_needed = name in _NEEDED or field.role is Role.CURVE
        if not field.resource and (is_needed or (values != field.default).any()):
            given = getattr(problem, name)
            fields[name] = given.tolist() if field.kind is Kind.FLAG else given
    as_given = {
        name: layout.as_given(values) if FIELDS[name].by == LINK else values
        for name, values in arrays.items()
        if FIELDS[name].resource
    }
    fields |= stored_resources(as_given, defaults)
    if not layout.dense:
        fields |= {
            name: getattr(problem, name).astype(np.int32) for name in ("provider", "connection")
        }
    return fields | {
        f"{names.kind}s": names.all
        for names in (layout.providers, layout.connections)
        if names.is_given
    }


def read_problem_fields(fields: Fields, most_links: int) -> Problem:
    note_misspellings(fields)
    given = _given(fields, PROBLEM_KEYS, most_links)
    for side, amount in AMOUNTS.items():
        if (count := _length(given.get(amount))) > most_links:
            raise InputError(f"the problem has {count:,} {side}s; the limit is {most_links:,}")
    if given.keys() <= _OF_PROVIDERS and "id" in fields:  # members come by report
        if given.keys() - SAID.keys() and not given.keys() >= {"providers", "capacity"}:
            raise InputError("a problem with no connections needs both providers and capacity")
        given = {"providers": [], "capacity": []} | given
        return Problem.from_links([], [], [], demand=[], connections=[], **given)
    is_links = "provider" in given or "connection" in given
    needed = [*_NEEDED, *(["provider", "connection"] if is_links else [])]
    if missing := [name for name in needed if name not in given]:
        raise InputError(f"a problem needs {' and '.join(missing)}")
    if is_links:
        links = _length(given["provider"])
        for side in SIDES:  # with one number for all, the highest index says how many there are
            if _length(given[AMOUNTS[side]]) == 0 and not isinstance(given[AMOUNTS[side]], list):
                _check_highest(side, given[side], most_links)
    else:
        links = _count(given, PROVIDER) * _count(given, CONNECTION)
    if links > most_links:
        raise InputError(f"the problem has {links:,} links; the limit is {most_links:,}")
    return Problem.from_links(**given) if is_links else Problem.from_matrix(**given)


def _length(values: Any) -> int:
    if isinstance(values, np.ndarray):
        return values.size
    return len(values) if isinstance(values, list | dict) else 0


def _count(given: Fields, side: str) -> int:
    """Of the members on one side of a matrix, from whichever key tells."""
    if count := _length(given.get(f"{side}s")) or _length(given[AMOUNTS[side]]):
        return count
    cost = given["cost"]
    if isinstance(cost, dict):
        rows = (row for row in cost.values() if isinstance(row, dict))
        return len(cost) if side == PROVIDER else len({key for row in rows for key in row})
    if not _length(cost):
        return 0
    return len(cost) if side == PROVIDER else _length(cost[0])


def _check_highest(side: str, ends: Any, most: int) -> None:
    if _length(ends) and not isinstance(next(iter(ends)), str):
        checks.indices(side, ends, most)


def read_options(fields: Mapping[str, Any]) -> Fields:
    """A null turns off an option that can be off, whatever the daemon's default."""
    names = (*OPTION_NAMES, *FLEET_OPTIONS)
    given = {name: dialects.unquoted(fields[name]) for name in names if name in fields}
    for name, least in FLEET_OPTIONS.items():
        if given.get(name) is not None:
            number(name, given[name], least)
    return {
        name: value
        for name, value in given.items()
        if value is not None or getattr(Options, name, None) is None
    }


def changed_options(own: Fields, given: Mapping[str, Any]) -> Fields:
    """A problem's own options after an update's. A null gives back the daemon's default."""
    for name in given.keys() - _OPTIONS:
        listed = ", ".join([*OPTION_NAMES, *FLEET_OPTIONS])
        raise InputError(f"there is no option {brief(name)}; choose from {listed}")
    kept = {name: value for name, value in own.items() if name not in given}
    return kept | read_options({name: value for name, value in given.items() if value is not None})


def misplaced_options(fields: Fields) -> list[str]:
    """Those that stand beside an update's fields, where they are ignored."""
    return [name for name in fields if name in _OPTIONS]


def solver_options(options: Mapping[str, Any]) -> Fields:
    return {name: value for name, value in options.items() if name not in FLEET_OPTIONS}


def update_fields(update: Update) -> Fields:
    """As a message has them. Labelled values must have been put in order."""
    fields: Fields = {f"remove_{side}s": _plain(keys) for side, keys in update.leavers.items()}
    fields |= {f"add_{side}s": by_key(own) for side, own in update.newcomers.items()}
    if update.options:
        fields["options"] = update.options
    if len(update.links) == 1:
        fields["links"] = update.links[0]
    elif update.links:
        fields["links"] = [list(pair) for pair in zip(*map(_plain, update.links), strict=True)]
    for name, own in update.values.items():
        add_values(fields, name, by_key(own) if own.form is Form.KEYED else own.values)
    add_defaults(fields, update.defaults)
    return fields


def add_values(fields: Fields, name: str, values: Any) -> None:
    """Put one field's values where an update has them."""
    family, _, resource = name.partition(".")
    if FIELDS[name].kind is Kind.TIERS:
        fields[name] = _as_lists(values)
    elif not resource:
        fields[name] = values
    elif family == USE:
        fields.setdefault(USE, {})[resource] = values
    else:
        key, side = _SIDE_OF[family]
        fields.setdefault(key, {}).setdefault(resource, {})[side] = values


def add_defaults(fields: Fields, defaults: Mapping[str, float]) -> None:
    """A flat list of uses says by itself that newcomers get none."""
    for name, value in defaults.items():
        family, _, resource = name.partition(".")
        sides = fields.setdefault(_SIDE_OF[family][0], {}).setdefault(resource, {})
        if isinstance(sides, dict):
            sides[NEWCOMERS] = value


def _as_lists(tiers: Any) -> Any:
    if isinstance(tiers, dict):
        return {key: own.as_list() for key, own in tiers.items()}
    return [own.as_list() for own in tiers] if tiers.ndim else tiers.item().as_list()


def _plain(items: Any) -> list[Any]:
    """Without numpy's own numbers and text."""
    return [item.item() if isinstance(item, np.generic) else item for item in items]


def by_key(given: Values) -> dict[Any, Any]:
    values = _plain(given.values)
    if len(given.keys) == 1:
        return dict(zip(_plain(given.keys[0]), values, strict=True))
    rows: dict[Any, dict[Any, float]] = {}
    for provider, connection, value in zip(*map(_plain, given.keys), values, strict=True):
        rows.setdefault(provider, {})[connection] = value
    return rows


class UpdateMessage(NamedTuple):
    problem: Id | None
    source: Id | None
    k: int | None
    values: Fields  # what `LiveProblem.read` takes
    counted_from_one: bool  # so a first k above 1 means that some were lost
    probe: bool  # carries nothing; k is the last that the source has sent
    resent: bool
    is_last: bool  # its source sends no more, so no later loss can concern it
    full_from: int | None  # this update ends the source's full data, which began at this k


def read_update(fields: Fields, most_links: int) -> UpdateMessage:
    note_misspellings(fields)
    values, k = _given(fields, UPDATE_FIELDS, most_links), counter(fields, "k")
    probe, full = fields.get("probe") is True, fields.get("full") is True
    resent = fields.get("resent") is True
    if not values and not full and not ((probe or resent) and k is not None):
        for name in misplaced_options(fields):
            raise InputError(f'{name} is an option, so it goes in "options": {{"{name}": ...}}')
        raise InputError(
            "the update has no known content; expected cost, capacity, demand, limit or members"
        )
    full_from = (counter(fields, "full_from") or k or 0) if full else None
    return UpdateMessage(
        identifier(fields, "problem"),
        identifier(fields, "source"),
        k,
        values,
        fields.get("from_one") is True,
        probe and not values and not full,
        resent,
        fields.get("last") is True,
        full_from,
    )
