"""Cells of text in rows and columns, whatever file they came from."""

import contextlib
import logging
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

from ppmstream.files.grids.pieces import Piece, Row
from ppmstream.solver.problem import InputError

log = logging.getLogger("ppmstream")

MOST_CELLS = 50_000_000
HEADER_ROWS = 200  # how far down a header may stand
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_RULE = re.compile(r"[-=+:|_ ]*[-=_]{3}[-=+:|_ ]*")
SPACE = " \t\n\xa0\u200b\u202f\u3000"
# A formula that was never calculated must not pass for an empty cell, which is no link.
UNSAVED = "=(a formula with no saved value)"
_NUMERIC = re.compile(r"[^\w]*\d[\d.,'\u2019 \xa0\u202f\u2009eE+-]*[^\w]*")
SHORT_ROW = "this row is shorter than the others; write - for no link"
_HASH_NOTE = "a row that starts with # is read as data; put a space after the # to skip it"


class Stored(str):
    """A workbook's number, which unlike text is not open to interpretation."""


@dataclass(eq=False)
class Grid:
    name: str
    rows: list[Row]
    separator: str  # a space for aligned text, and empty for a workbook's sheet
    more: Iterator[Piece] | None = None  # the rows after the first ones
    decimal: str | None = None
    is_costs_only: bool = False
    is_gain: bool = False
    known_ids: list[list[set[str]]] = field(default_factory=list)  # in each list of members
    moved_column: int = 0  # where the first column was saved
    notes: list[str] = field(default_factory=list)
    # Of a workbook's sheet:
    sheet: str = ""
    is_wanted: bool = True  # as the place of the costs
    formulas: dict[tuple[int, int], str] = field(default_factory=dict)
    defined: dict[str, str] = field(default_factory=dict)  # what its names stand for

    def loaded(self) -> "Grid":
        """With all of its rows."""
        more, self.more = self.more, None
        rows = (row for piece in more or () for row in piece.rows())
        self.rows += bounded(self.name, map(stripped, rows))
        return self

    def copy(self) -> "Grid":
        """For a reader that takes its rows, where another may want them too."""
        return replace(self.loaded(), rows=self.rows.copy())

    def take_rows(self, begin: int) -> Iterator[Piece]:
        """For a reader that need not hold them all."""
        rows, more, self.more = self.rows[begin:], self.more, None
        del self.rows[begin:]
        return chain([Piece(rows)] if rows else [], more or ())

    def cell(self, row: int, column: int) -> str:
        cells = self.rows[row]
        return cells[column] if 0 <= column < len(cells) else ""

    def as_saved(self, column: int) -> int:
        if not self.moved_column:
            return column
        return column - 1 if column else self.moved_column

    def place(self, row: int, column: int | None = None) -> str:
        where = f"{self.name}, row {row + 1}"
        return where if column is None else f"{where}, column {self.as_saved(column) + 1}"

    def error(self, row: int, column: int | None, reason: str) -> InputError:
        return InputError(f"{self.place(row, column)}: {reason}")

    def filled(self, begin: int = 0, end: int | None = None) -> Iterator[int]:
        """The rows that hold something other than a ruled line or a comment."""
        for index in range(begin, len(self.rows) if end is None else min(end, len(self.rows))):
            row = self.rows[index]
            first = next(filter(None, row), "")
            if not first or (
                first[0] in "-=+:_" and _RULE.fullmatch("".join(row)) and len(first) > 2
            ):
                continue
            if first[0] == "#":
                if first[1:2] in ("", " ") or not any(row[1:]):
                    continue
                if _HASH_NOTE not in self.notes:
                    self.notes.append(_HASH_NOTE)
            yield index

    def check_width(self, row: int, width: int) -> None:
        """A surplus cell in text usually means that a number was split at its comma."""
        if self.separator and any(self.rows[row][width:]):
            column = next(k for k in range(width, len(self.rows[row])) if self.rows[row][k])
            hint = "; put quotes around cells that hold a comma" if self.separator == "," else ""
            raise self.error(row, column, f"the row has more cells than the header{hint}")

    @contextlib.contextmanager
    def optional(self, field: str) -> Iterator[None]:
        """A heading such as Priority may mean something else, so what does not fit is no error."""
        try:
            yield
        except InputError as error:
            reason = str(error).removeprefix(self.name).lstrip(",: ")
            self.notes.append(f"the {field} is ignored: {reason}")

    def tell(self) -> None:
        for note in dict.fromkeys(self.notes):
            log.warning("%s: %s", self.name, note)


def is_numeric(cell: str) -> bool:
    return cell == UNSAVED or _NUMERIC.fullmatch(cell) is not None


def stripped(cells: Iterable[str]) -> Row:
    """A workbook's number stays what it is."""
    return tuple([cell if type(cell) is Stored else cell.strip(SPACE) for cell in cells])


def as_name(cell: str) -> str:
    """The same name however it was typed, or protected from a spreadsheet."""
    if cell.startswith("'") and cell.lstrip("'").startswith(_FORMULA_STARTS):
        cell = cell[1:]
    elif cell.startswith('="') and cell.endswith('"'):
        cell = cell[2:-1]
    if cell.isascii() and cell.isalnum():
        return cell
    return " ".join(unicodedata.normalize("NFC", cell.replace("\u200b", "")).split())


def as_cell(name: str) -> str:
    """A name that a spreadsheet shows as text and does not run."""
    return f"'{name}" if name.lstrip("'").startswith(_FORMULA_STARTS) else name


def bounded(name: str, rows: Iterable[Row]) -> list[Row]:
    kept, cells = [], 0
    for row in rows:
        kept.append(row)
        cells += len(row) + 1
        if cells > MOST_CELLS:
            raise too_large(name)
    return kept


def too_large(name: str) -> InputError:
    return InputError(f"{name}: it has more than the limit of {MOST_CELLS:,} cells")


IsHeader = Callable[[Row], bool]


def header_row(rows: Sequence[Row], is_header: IsHeader) -> int | None:
    return next((k for k, row in enumerate(rows[:HEADER_ROWS]) if is_header(row)), None)
