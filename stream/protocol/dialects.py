"""What small devices and other languages send in place of the documented forms."""

import re
from typing import Any

from ppmstream.solver.problem import InputError

_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", re.ASCII)
_WHOLE = re.compile(r"\s*[-+]?\d{1,18}\s*", re.ASCII)
_UNQUOTED = frozenset({int, float, type(None)})
_FAREWELLS = (b"", b"offline", b'"offline"')
_LONGEST_FAREWELL = 64  # bytes, with the padding of a fixed buffer
PADDING = b"\0 \t\r\n"


class BrokenText:
    """Stands for a value that holds half of a surrogate pair, which UTF-8 cannot store."""

    def __repr__(self) -> str:
        return "text with half of a character, as when an emoji is cut in two"


def is_farewell(payload: bytes) -> bool:
    """Some MQTT libraries cannot send an empty will."""
    return len(payload) <= _LONGEST_FAREWELL and payload.strip(PADDING).lower() in _FAREWELLS


def unquoted(value: Any) -> Any:
    """With each number in quotes as a number. Keys, and any other text, stay as they are."""
    if type(value) is str:
        if _WHOLE.fullmatch(value):
            return int(value)
        return float(value) if _NUMBER.fullmatch(value) else value
    if type(value) is list and not _UNQUOTED.issuperset(map(type, value)):
        return [unquoted(item) for item in value]
    if type(value) is dict and not _UNQUOTED.issuperset(map(type, value.values())):
        return {key: unquoted(item) for key, item in value.items()}
    return value


def as_text(value: Any) -> Any:
    """For a sender whose msgpack has one type for text and bytes. Packed `data` stays bytes."""
    if type(value) is bytes:
        try:
            return value.decode()
        except UnicodeError:
            return value
    if type(value) is list:
        return [as_text(item) for item in value]
    if type(value) is dict:
        pairs = ((as_text(key), item) for key, item in value.items())
        return {key: item if key == "data" else as_text(item) for key, item in pairs}
    return value


def storable_whole(digits: str) -> int | float:
    """JavaScript writes 1e20 in digits, and msgpack holds no whole number of that size."""
    return (
        float(digits)
        if len(digits) > len(str(-(2**63))) or abs(int(digits)) >= 2**63
        else int(digits)
    )


def check_text(field: str, value: Any) -> None:
    if isinstance(value, BrokenText):
        raise InputError(f"{field} has {value!r}")
