"""Telling JSON from a table, and its lists of records as grids."""

import json
import re
from typing import Any

from ppmstream.files.grids.grid import MOST_CELLS, Grid, Stored, too_large
from ppmstream.files.grids.source import blaming
from ppmstream.solver.problem import InputError, brief

_TOP = 4000  # characters in which JSON shows itself
# Comments, and the fence that a chat or a Markdown page puts around it.
_BEFORE = re.compile(r"(?:\s*(?://[^\n]*|#[^\n]*|```[^\n]*|/\*.*?\*/))*+\s*", re.S)
_START = re.compile(r'\{|\[\s*[\[{"]|\[[-\d\s.,]*\]\s*$')
_INSIDE = re.compile(r"""^[^"\n]*(?:[{\[]\s*)?["']\w+["']\s*:\s*[\[{]""", re.M)


def parsed(name: str, text: str) -> Any:
    """None if it is not JSON. What only resembles JSON is refused, since it is no table either."""
    before = _BEFORE.match(top := text[:_TOP])
    begin = before.end() if before else 0
    if not _START.match(top, begin):
        if found := _INSIDE.search(top):
            row = top.count("\n", 0, found.end()) + 1
            raise InputError(
                f"{name}, row {row}: this seems to be JSON, but other text is before it"
            )
        return None
    blank = re.sub(r"[^\n]", " ", top[:begin])  # so that an error has its true place
    try:
        with blaming(name):
            body = blank + text[begin:].rstrip().removesuffix("```")
            return json.loads(body, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, row {error.lineno}, column {error.colno}: not valid JSON: {error.msg}"
        ) from None
    except RecursionError:
        raise InputError(f"{name}: the JSON is nested too deeply") from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if fields.setdefault(key, value) != value:
            raise InputError(f"the key {brief(key)} has two different values")
    return fields


def grids_in(name: str, value: Any) -> list[Grid]:
    """Of a list of records, or of an object of such lists, which are like a workbook's sheets."""
    if isinstance(value, list):
        if not _are_records(value):
            raise InputError(f"{name}: a JSON list must have an object for each row of a table")
        return [_grid(name, "", value)]
    if not all(map(_are_records, value.values())):
        return []
    return [_grid(f"{name}, key {key!r}", key, own) for key, own in value.items()]


def _are_records(value: Any) -> bool:
    return isinstance(value, list) and set(map(type, value)) == {dict}


def _grid(name: str, key: str, records: list[dict[str, Any]]) -> Grid:
    headings = tuple(dict.fromkeys(heading for record in records for heading in record))
    if len(headings) * len(records) > MOST_CELLS:
        raise too_large(name)
    rows = [tuple(_cell(record.get(heading)) for heading in headings) for record in records]
    return Grid(name, [headings, *rows], "", sheet=key)


def _cell(value: Any) -> str:
    if type(value) in (int, float):
        return Stored(repr(value).removesuffix(".0"))
    return "" if value is None else str(value).strip()
