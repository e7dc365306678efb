"""Members' own messages: `connection/<name>` and `provider/<name>` in, `assignment/<name>` out."""

import math
from typing import Any, NamedTuple

from ppmstream.solver.problem import AMOUNTS, LARGEST, InputError, brief
from ppmstream.stream.protocol import dialects, inbound, limits
from ppmstream.stream.protocol.codec import Fields

KINDS = ("provider", "connection")
_NUMBERS = (float, int)
KEYS = frozenset({"cost", "limit", *AMOUNTS.values()})
# Beside a gain above this, the others' costs would be lost in the rounding of the total.
_LOWEST_COST = -1e9


class Report(NamedTuple):
    """A member's whole state. Links go by the name of their other end."""

    amount: float
    cost: dict[str, float] | None  # None leaves the links to others
    limit: dict[str, float] | None
    is_json: bool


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
    if not fields.keys() <= {"v", "cost", "limit", "ref", field}:
        inbound.note_misspellings(fields)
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
    return Report(float(amount), cost, limit, is_json)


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
