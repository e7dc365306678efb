"""Numbers as people write them. One file has one decimal mark."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ppmstream.files.grids.grid import Grid, Stored, is_numeric
from ppmstream.solver.compute import Floats
from ppmstream.solver.problem import InputError, brief, checks
from ppmstream.solver.problem.tables import checked_as

_INFINITE = {"inf", "+inf", "infinity", "+infinity", "∞", "m"}
_DASHES = {"-", "--", "\u2013", "\u2014"}
_DECORATION = str.maketrans("\u2212\u2013\xa0\u202f\u2009\u2019", "--   '", "$€£¥₹")
_PLAIN = re.compile(r"[-+.eE0-9\n]*")
_OTHER = {".": ",", ",": "."}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_FORMS = {
    mark: re.compile(
        rf"[-+]?(([1-9]\d{{0,2}}(?P<group>[ '{other}])(\d{{2,3}}(?P=group))*\d{{3}}|\d+)"
        rf"([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}


class Cells(NamedTuple):
    """The texts of one field, and the row and column of each."""

    field: str
    texts: Sequence[str]
    position: Callable[[int], tuple[int, int]]
    may_be_empty: bool = False  # and then reads as NaN


def is_value(cell: str) -> bool:
    """A number, or one of the ways to write that there is none."""
    return is_numeric(cell) or cell in _DASHES or cell.casefold() in _INFINITE


def read_numbers(grid: Grid, *blocks: Cells, mark: str | None = None) -> list[Floats]:
    mark = mark or decimal_mark(grid, blocks)
    return [_read(grid, block, mark) for block in blocks]


def _bare(text: str) -> str:
    return text.removeprefix("'").translate(_DECORATION).strip()


def _marked(blocks: Sequence[Cells]) -> Iterator[tuple[str, Cells, int]]:
    for block in blocks:
        for at, text in enumerate(block.texts):
            if ("." in text or "," in text) and not isinstance(text, Stored):
                yield _bare(text), block, at


def decimal_mark(grid: Grid, blocks: Sequence[Cells]) -> str:
    """The first number that can be read in only one way decides for all."""
    if grid.decimal:
        return grid.decimal
    doubts: dict[str, tuple[str, Cells, int]] = {}
    for text, block, at in _marked(blocks):
        if _EITHER.fullmatch(text):
            doubts.setdefault(text[-4], (text, block, at))
        elif marks := [mark for mark, form in _FORMS.items() if form.fullmatch(text)]:
            return marks[0]
    if not doubts:
        return "."
    text, block, at = doubts.get(",") or doubts["."]
    if "," in doubts or grid.separator in (";", ""):
        readings = f"{text.replace(',', '.')} or {text.replace(text[-4], '')}"
        reason = (
            f"{text} may mean {readings}; say which mark is decimal with --decimal . or --decimal ,"
        )
        raise grid.error(*block.position(at), reason)
    if grid.separator != ",":
        grid.notes.append(
            f"reading {text} with a decimal point; if it is in thousands, give --decimal ,"
        )
    return "."


def _read(grid: Grid, block: Cells, mark: str) -> Floats:
    def place(at: int) -> str:
        return f"{grid.place(*block.position(at))}: the {block.field}"

    values = _read_plain(block.texts) if mark == "." else np.full(len(block.texts), np.nan)
    known: dict[str, float] = {}
    for at in np.flatnonzero(~np.isfinite(values)).tolist():
        text = block.texts[at]
        try:
            if isinstance(text, Stored):
                values[at] = float(text)
            else:
                values[at] = (
                    known[text]
                    if text in known
                    else known.setdefault(text, _one(text, block, mark))
                )
        except ValueError as error:
            raise InputError(f"{place(at)} {error}") from None
    checks.checked(checked_as(block.field), np.where(np.isnan(values), 0.0, values), place=place)
    return values


def _read_plain(texts: Sequence[str]) -> Floats:
    """The quick way, for the usual file. NaN marks what needs a closer look."""
    try:
        if _PLAIN.fullmatch("\n".join(texts)):
            return np.array([float(text or "nan") for text in texts])
        return np.array(
            [
                float(text) if text[-1:].isdigit() and _PLAIN.fullmatch(text) else np.nan
                for text in texts
            ]
        )
    except ValueError:
        return np.full(len(texts), np.nan)


def _one(text: str, block: Cells, mark: str) -> float:
    bare = _bare(text)
    if not text and block.may_be_empty:
        return np.nan
    is_absent = not text or text in _DASHES
    if bare.casefold() in _INFINITE or (is_absent and block.field in ("cost", "limit")):
        return np.inf
    if not text:
        raise ValueError("is empty")
    if form := _FORMS[mark].fullmatch(bare):
        value = float(bare.replace(form["group"] or " ", "").replace(mark, "."))
        if abs(value) < np.inf:
            return value
        raise ValueError(f"is {brief(text)}, too large a number")
    if _FORMS[_OTHER[mark]].fullmatch(bare):
        raise ValueError(f"is {brief(text)}, but the decimal mark of this file is {mark!r}")
    raise ValueError(f"is {brief(text)}, not a number")
