"""A table with one record per row, under a header that names the columns."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, count, groupby, islice, takewhile

import numpy as np

from ppmstream import words
from ppmstream.files.grids.grid import (
    MOST_CELLS,
    Grid,
    IsHeader,
    header_row,
    is_numeric,
    stripped,
    too_large,
)
from ppmstream.files.grids.pieces import Column, Piece, Row
from ppmstream.files.layout.extents import is_text
from ppmstream.files.layout.text_table import TextTable
from ppmstream.solver.compute import Ints
from ppmstream.solver.problem import InputError, brief
from ppmstream.solver.problem.tables import headings
from ppmstream.words import Tiers, role_of

LINK_ROLES = words.PROVIDER, words.CONNECTION, words.COST
_FURTHER = *words.AMOUNTS.values(), words.LIMIT, words.LOWER_BOUND
_SAMPLE = 2  # rows that show what a column holds
WIDEST = 200  # cells of a header that are looked at


def has_roles(row: Row, roles: Sequence[Tiers]) -> bool:
    cells = [cell for cell in row[:WIDEST] if cell and (cell[0].isalpha() or cell[0] in "#\"'([")]
    found = [
        {k for k, cell in enumerate(cells) if words.tier_of(cell, tiers) is not None}
        for tiers in roles
    ]
    return all(found) and len(set().union(*found)) >= len(roles)


def read_list(grid: Grid, header: int) -> "Columns":
    """With all of its columns, since their cells help to tell which is which."""
    titles = grid.rows[header]

    def is_own(cells: Row) -> bool:
        if has_roles(titles, LINK_ROLES):
            return has_roles(cells, LINK_ROLES)
        return headings.head_links(cells[:WIDEST])

    table = Columns(grid, is_own, header)
    ends = [words.clearest(table.headings, tiers) for tiers in LINK_ROLES]
    table.keep_all()
    if all(ends):
        table.read(ends[2][0], [ends[0][0], ends[1][-1]])
    else:
        costs = (
            k for k, own in table.headings.items() if is_own(titles) and headings.fit(own, "cost")
        )
        table.read(next(costs, None))
    return table


class Columns(TextTable):
    """Find the columns, then `read`. A column is kept as its distinct texts, to save memory."""

    def __init__(self, grid: Grid, is_header: IsHeader, header: int | None = None) -> None:
        header = header_row(grid.rows, is_header) if header is None else header
        if header is None:
            raise InputError(f"{grid.name}: found no header")
        self.grid, self.header = grid, header
        self._titles = grid.rows[header]
        self._span = self._own_span(is_header)
        super().__init__(grid, {k: self._titles[k] for k in self._span})
        self._unused = {k: title for k, title in self.headings.items() if title}
        self._texts: dict[int, defaultdict[str, int]] = {}
        self._chunks: dict[int, list[Ints]] = defaultdict(list)
        self._columns: dict[int, tuple[list[str], Ints]] = {}
        self._needed, self._is_text = 0, dict[int, bool]()
        self.rows = np.empty(0, np.int64)

    @property
    def size(self) -> int:
        return self.rows.size

    def position(self, at: int, column: int) -> tuple[int, int]:
        return int(self.rows[at]), column

    def keep_all(self) -> None:
        self._texts = {column: defaultdict(count().__next__) for column in self.headings}
        self._unused = {}

    def find(self, tiers: Tiers) -> int | None:
        """The column with the clearest of these headings."""
        found = words.clearest(self._unused, tiers)
        if len(found) > 1:
            first, second = (brief(self._titles[column]) for column in found[:2])
            raise self.grid.error(
                self.header, found[1], f"{first} and {second} mean the same; rename one"
            )
        for column in found:
            del self._unused[column]
            self._texts[column] = defaultdict(count().__next__)
        return next(iter(found), None)

    def need(self, role: str, tiers: Tiers) -> int:
        column = self.find(tiers)
        if column is None:
            raise self.grid.error(self.header, None, f"there is no column for the {role}")
        return column

    def read(self, needed: int | None, names: Sequence[int] = ()) -> None:
        """Take the records out of the grid. Each must reach the `needed` column.

        The columns that always hold `names` tell records from the rows of a table below them.
        """
        grid, taken = self.grid, []
        first = next(grid.filled(self.header + 1), self.header)
        self._is_text = {k: not is_numeric(grid.cell(first, k)) for k in names}
        self._needed = -1 if needed is None else needed
        if self._unused:
            grid.notes.append(
                f"ignored the columns {', '.join(map(brief, list(self._unused.values())[:10]))}"
            )
        for numbers, columns in self._records():
            taken.append(numbers)
            for column, texts in self._texts.items():
                own, index = columns[column]
                places = np.fromiter(map(texts.__getitem__, own), np.int32, len(own))
                self._chunks[column].append(places[index])
        self.rows = np.concatenate([self.rows, *taken])
        while self._texts:
            column, texts = self._texts.popitem()
            index = np.concatenate([np.empty(0, np.int32), *self._chunks.pop(column, ())])
            self._columns[column] = list(stripped(texts)), index
        grid.rows[self.header] = self._without_own(self._titles)

    def texts(self, column: int) -> tuple[list[str], Ints]:
        return self._columns[column]

    def _own_span(self, is_header: IsHeader) -> range:
        """Beyond an empty column, there may be more of its amounts, or another table."""
        grid, titles = self.grid, self._titles
        below = list(islice(grid.filled(self.header + 1), _SAMPLE))
        runs = [
            range(columns[0], columns[-1] + 1)
            for is_filled, group in groupby(range(len(titles)), lambda k: bool(titles[k]))
            if is_filled and (columns := list(group))
        ]
        own = [run for run in runs if is_header(titles[run.start : run.stop])][:1]
        if not own:
            return range(runs[-1].stop)
        own += [run for run in runs if self._holds_more(run, below)]
        start = min(run.start for run in own)
        has_index = start == 1 and all(grid.cell(row, 0).isdecimal() for row in below)  # of pandas
        return range(0 if has_index else start, max(run.stop for run in own))

    def _holds_more(self, run: range, rows: list[int]) -> bool:
        """Whether these columns have amounts, but not for a list of names of their own."""
        grid = self.grid
        for column in run:
            if any(words.tier_of(self._titles[column], tiers) is not None for tiers in _FURTHER):
                left = range(run.start - 1, column + 1)
                cells = [
                    [grid.cell(row, k) for k in left] for row in rows if grid.cell(row, column)
                ]
                if column > run.start:
                    return len({row[1] for row in cells} - {""}) < len(cells)
                return not any(map(is_text, cells[0] if cells else ()))
        return False

    def _without_own(self, cells: Row) -> Row:
        rest = (*cells[: self._span.start], *[""] * len(self._span), *cells[self._span.stop :])
        return rest if any(rest) else ()

    def _records(self) -> Iterator[tuple[Ints, list[Column]]]:
        """Row numbers and columns, a piece at a time. The rest is left in the grid."""
        grid, width = self.grid, self._span.stop
        source = grid.take_rows(self.header + 1)
        waiting = list(islice(source, 2))
        while waiting:
            piece, at = waiting.pop(0), len(grid.rows)
            waiting = waiting or list(islice(source, 1))
            if at * (width + 1) > MOST_CELLS:
                raise too_large(grid.name)
            if waiting and (columns := self._plain_columns(piece)):  # the last may have a footer
                grid.rows += [()] * columns[0][1].size
                yield np.arange(at, len(grid.rows)), columns
            elif halves := piece.halves():
                waiting[:0] = halves
            else:
                grid.rows += map(stripped, piece.rows())
                rows, has_ended = self._checked(at, is_last=not waiting)
                if (at + len(rows)) * width > MOST_CELLS:  # short rows are filled out
                    raise too_large(grid.name)
                cells = ([grid.cell(row, k) for row in rows] for k in range(width))
                yield np.array(rows, np.int64), [(own, np.arange(len(rows))) for own in cells]
                for row in rows:
                    grid.rows[row] = self._without_own(grid.rows[row])
                if has_ended:
                    grid.more = chain(waiting, source)
                    return

    def _plain_columns(self, piece: Piece) -> list[Column] | None:
        """None unless all rows are plainly records."""
        if self._span.start or not (columns := piece.columns(self._span.stop)):
            return None
        firsts = stripped(set(columns[0][0]))
        is_plain = all(
            (first[:1].isalnum() or is_numeric(first)) and first != self._titles[0]
            for first in firsts
        )
        return columns if is_plain else None

    def _checked(self, begin: int, is_last: bool) -> tuple[list[int], bool]:
        """The records from this row on, and whether another table follows them."""
        grid, span, rows, has_ended = self.grid, self._span, list[int](), False
        for row in grid.filled(begin):
            cells = grid.rows[row]
            own = cells[span.start : span.stop]
            if not any(own) or cells == self._titles:  # files that were joined repeat their header
                continue
            is_apart = not any(grid.rows[row - 1][span.start : span.stop]) and row > begin
            if is_apart and self._begins_another(row):
                has_ended = True
                break
            if grid.cell(row, span.stop):
                grid.check_width(row, span.stop)
            rows.append(row)
        while rows and (is_last or has_ended) and self._is_footer(rows[-1]):
            grid.notes.append(f"ignored the footer in row {(footer := rows.pop()) + 1}")
            grid.rows[footer] = ()
        for row in rows:
            if grid.separator and len(grid.rows[row]) <= self._needed:
                raise grid.error(
                    row, self._needed, f"the row ends before its {self._titles[self._needed]}"
                )
        return rows, has_ended

    def _begins_another(self, row: int) -> bool:
        """After an empty row: whether a heading follows, or rows of which none is a record."""
        grid, span = self.grid, slice(self._span.start, self._span.stop)
        filled = [cell for cell in grid.rows[row] if cell]
        if all(map(is_text, filled)) and (len(filled) == 1 or any(map(role_of, filled))):
            return True
        for later in takewhile(lambda k: any(grid.rows[k][span]), range(row, len(grid.rows))):
            cells = [grid.cell(later, k) for k in self._is_text]
            kinds = [not is_numeric(cell) for cell in cells]
            is_alike = all(cells) and kinds == list(self._is_text.values())
            is_wider = any(grid.cell(later, k) for k in (span.start - 1, span.stop))
            is_record = is_alike and not is_wider and not is_text(grid.cell(later, self._needed))
            if is_record or not cells:
                return False
        if not all(map(is_text, filled)):
            grid.notes.append(f"the list ends before row {row + 1}, which is no link")
        return True

    def _is_footer(self, row: int) -> bool:
        cells = [cell for cell in self.grid.rows[row] if cell]
        if words.word(cells[0]) in words.TOTAL:
            return all(map(is_numeric, cells[1:]))
        return len(cells) == 1 and " " in cells[0] and not is_numeric(cells[0].split()[-1][:3])
