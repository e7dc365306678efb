"""Members' own messages: `connection/<name>` and `provider/<name>` in, `assignment/<name>` out."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from ppmstream.solver.problem import (
    AMOUNTS,
    LARGEST,
    MOST_RESOURCES,
    RESOURCES,
    USE,
    InputError,
    brief,
    number,
    tier_list,
)
from ppmstream.stream.protocol import dialects, inbound, limits
from ppmstream.stream.protocol.codec import Fields

KINDS = ("provider", "connection")
_NUMBERS = (float, int)
_LASTING = {"provider": (RESOURCES, "min_load", "tiers"), "connection": (USE,)}
KEYS = frozenset({"cost", "limit", USE, *AMOUNTS.values()})
# Beside a gain above this, the others' costs would be lost in the rounding of the total.
_LOWEST_COST = -1e9


class Report(NamedTuple):
    """A member's whole state. Links go by the name of their other end."""

    amount: float
    cost: dict[str, float] | None  # None leaves the links to others
    limit: dict[str, float] | None
    is_json: bool
    lasting: Mapping[str, Any] = {}  # of the keys that count until they are sent again


def is_member_name(name: str) -> bool:
    """Whether a name can be one level of a topic, and so reaches no other topic."""
    return (
        name.isprintable()
        and 0 < len(name.encode()) <= limits.MEMBER_NAME_BYTES
        and not ("/" in name or "+" in name or "#" in name)
    )


def check_member_name(name: str) -> str:
    if not isinstance(name, str) or not is_member_name(name):
        raise InputError(
            f"{brief(name)} cannot name a member on a topic; use 1 to "
            f"{limits.MEMBER_NAME_BYTES} bytes of printable text without /, + or #"
        )
    return name


def read_report(kind: str, fields: Fields, is_json: bool) -> Report:
    field = AMOUNTS[kind]
    lasting = {}
    if not fields.keys() <= {"v", "cost", "limit", "ref", field}:
        inbound.note_misspellings(fields)
        lasting = {key: _read_lasting(key, fields[key]) for key in _LASTING[kind] if key in fields}
    if kind == "provider" and field not in fields:
        raise InputError("a provider's report needs a capacity")
    amount = dialects.unquoted(fields.get(field, 1))
    if amount is None:
        raise InputError(f"{field} is null, which is how JavaScript sends NaN; send a number")
    if type(amount) not in _NUMBERS or not (
        0 <= amount <= LARGEST or (amount == math.inf and kind == "provider")
    ):
        raise InputError(f"{field} is {brief(amount)}; expected a number from 0 to {LARGEST:g}")
    cost = _by_name("cost", fields["cost"], _LOWEST_COST) if "cost" in fields else None
    has_limit = kind == "connection" and "limit" in fields
    limit = _by_name("limit", fields["limit"], 0.0) if has_limit else None
    if lasting.get("min_load", 0) > amount:
        raise InputError(f"min_load is {lasting['min_load']:g}, above the capacity of {amount:g}")
    return Report(float(amount), cost, limit, is_json, lasting)


def _read_lasting(key: str, given: Any) -> Any:
    given = dialects.unquoted(given)
    if key == "min_load":
        return number(key, given, 0)
    if key == "tiers":
        return tier_list([] if given == {} else given, "this provider").as_list()
    if given == []:
        return {}
    if type(given) is not dict or not all(type(name) is str and name for name in given):
        raise InputError(f"{key} is {brief(given)}; expected a map from resources to numbers")
    if len(given) > MOST_RESOURCES:
        raise InputError(f"{key} has {len(given):,} resources; the limit is {MOST_RESOURCES}")
    if key == RESOURCES:
        return {name: number(f"{key}.{name}", own, 0, math.inf) for name, own in given.items()}
    return {name: _read_use(f"{key}.{name}", own) for name, own in given.items()}


def _read_use(field: str, given: Any) -> float | dict[str, float]:
    if type(given) is not dict and given != []:
        return number(field, given, 0)
    by_provider = _by_name(field, given, 0.0)
    return {name: number(f"{field} of {brief(name)}", given[name], 0) for name in by_provider}


def _by_name(field: str, given: Any, lowest: float) -> dict[str, float]:
    """Null is infinity, as in an update. Lua and PHP write an empty map as an empty list."""
    dialects.check_text(field, given)
    if given == []:
        return {}
    if type(given) is not dict:
        raise InputError(f"{field} is {brief(given)}; expected a map from names to numbers")
    values = {}
    for name, value in dialects.unquoted(given).items():
        if type(name) is not str:
            raise InputError(f"{field} has the key {brief(name)}; expected a name, as text")
        if type(value) in _NUMBERS and lowest <= value <= LARGEST:
            values[name] = float(value)
        elif value is None or value == math.inf:
            values[name] = math.inf
        else:
            raise InputError(
                f"{field} of {brief(name)} is {brief(value)}; "
                f"expected null, or a number from {lowest:g} to {LARGEST:g}"
            )
    return values
