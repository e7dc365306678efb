"""The blocks of numbers that a file holds, and how a spreadsheet would name their cells."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from ppmstream import words
from ppmstream.files.grids.grid import MOST_CELLS, Grid, as_name, too_large
from ppmstream.files.grids.numbers import Cells, read_numbers
from ppmstream.solver.compute import Floats

Place = tuple[int, int]  # row and column

_AREA = re.compile(r"\$?([A-Z]{1,3})\$?([1-9]\d*)(?::\$?([A-Z]{1,3})\$?([1-9]\d*))?", re.I)


@dataclass(eq=False)
class Block:
    """A matrix, or one row or column of amounts."""

    grid: Grid
    rows: Sequence[int]
    columns: Sequence[int]
    # The cells with its names. A vector has one of the two at most, but may have several to try.
    down: list[list[Place]] = field(default_factory=list)
    across: list[list[Place]] = field(default_factory=list)
    titles: list[str] = field(default_factory=list)  # the nearest first
    role: str | None = None  # of a vector: "capacity", "demand" or "priority"
    sign: str | None = None  # that stands before a vector, as in a Solver sheet
    beside: "Block | None" = None  # the matrix whose margin a vector is
    remarks: list[str] = field(default_factory=list)  # to be made if it is used
    header: int | None = None  # the row, if a vector is a column of a plain list
    has_sums: bool = False  # for a matrix: in its margins. For a vector: they are its cells

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def size(self) -> int:
        return len(self.rows) * len(self.columns)

    @property
    def is_named(self) -> bool:
        return bool(self.down and self.across)

    @property
    def name_places(self) -> list[list[Place]]:
        """Of a vector."""
        return self.down or self.across

    def __str__(self) -> str:
        first, last = (_a1(self.rows[k], self.grid.as_saved(self.columns[k])) for k in (0, -1))
        sheet = f"{self.grid.sheet}!" if self.grid.sheet else ""
        return sheet + (first if first == last else f"{first}:{last}")

    def told(self, usual: Grid) -> str:
        """With its file, if that is another."""
        is_elsewhere = self.grid is not usual and not (self.grid.sheet and usual.sheet)
        return f"{self} of {self.grid.name}" if is_elsewhere else str(self)

    def names(self, places: list[Place]) -> list[str]:
        return [as_name(self.grid.cell(*place)) for place in places]

    def cells(self, meaning: str, may_be_empty: bool = False) -> Cells:
        return self._cells(meaning, [len(self.columns)] * len(self.rows), may_be_empty)

    def saved_cells(self, meaning: str) -> Cells:
        """Of a matrix. Rows may end early, and a small file may so stand for a large one."""
        return self._cells(meaning, self._widths(), False)

    def matrix(self, meaning: str, mark: str | None = None) -> Floats:
        [saved] = read_numbers(self.grid, self.saved_cells(meaning), mark=mark)
        values = np.full(self.shape, np.inf)
        values[np.arange(self.shape[1]) < np.array(self._widths())[:, None]] = saved
        return values

    def _widths(self) -> list[int]:
        return [bisect_left(self.columns, len(self.grid.rows[row])) for row in self.rows]

    def _cells(self, meaning: str, widths: list[int], may_be_empty: bool) -> Cells:
        if self.size > MOST_CELLS:
            raise too_large(self.grid.name)
        rows, columns, starts = self.rows, self.columns, [0, *accumulate(widths)]
        spans = zip(rows, widths, strict=True)
        texts = [self.grid.cell(row, column) for row, width in spans for column in columns[:width]]

        def position(k: int) -> Place:
            at = bisect_right(starts, k) - 1
            return rows[at], columns[k - starts[at]]

        return Cells(meaning, texts, position, may_be_empty)

    def is_called(self, kind: str) -> bool:
        """By the nearest of its titles that says anything."""
        for title in self.titles:
            found = words.title_words(title)
            if kinds := [name for name, known in words.TITLES.items() if found & known]:
                return kind == kinds[0]
        return False

    def overlaps(self, other: "Block") -> bool:
        return self.grid is other.grid and all(
            a[0] <= b[-1] and b[0] <= a[-1]
            for a, b in ((self.rows, other.rows), (self.columns, other.columns))
        )


def _a1(row: int, column: int) -> str:
    letters, column = "", column + 1
    while column:
        column, rest = divmod(column - 1, 26)
        letters = chr(ord("A") + rest) + letters
    return f"{letters}{row + 1}"


def area(text: str, grids: Sequence[Grid], usual: Grid) -> Block | None:
    """The cells of a range such as `Sheet!B2:E4`. None if it is none, or there is no such sheet."""
    sheet, _, cells = text.strip().rpartition("!")
    sheet = sheet.removeprefix("'").removesuffix("'").replace("''", "'").casefold()
    grid = next((g for g in grids if g.sheet.casefold() == sheet), None) if sheet else usual
    if grid is None or not (match := _AREA.fullmatch(cells)):
        return None
    ends = match.group(1, 2), match.group(3, 4) if match[3] else match.group(1, 2)
    rows = sorted(int(digits) - 1 for _, digits in ends)
    columns = sorted(
        sum((ord(c) - ord("A") + 1) * 26**k for k, c in enumerate(letters.upper()[::-1])) - 1
        for letters, _ in ends
    )
    return Block(grid, range(rows[0], rows[1] + 1), range(columns[0], columns[1] + 1))
