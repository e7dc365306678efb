"""Finding the tables in a grid. A table is rows of numbers, perhaps with names above and beside."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import groupby, takewhile
from operator import itemgetter
from typing import NamedTuple

from ppmstream import words
from ppmstream.files.grids.grid import Grid, is_numeric
from ppmstream.files.grids.numbers import is_value
from ppmstream.files.grids.pieces import Row
from ppmstream.files.layout.numbers_as_names import framed_names
from ppmstream.words import role_of

_ROWS_ABOVE = 3  # in which a header or a title is looked for
_ROWS_BELOW = 50  # in which a column shows whether it holds names


class Table(NamedTuple):
    header: int | None
    label: int  # the column of the rows' names. It may be empty, or -1
    rows: list[int]
    columns: list[int]
    titles: list[str]


def is_text(cell: str) -> bool:
    return bool(cell) and not is_value(cell) and cell not in words.SIGNS


def tables_in(grid: Grid) -> Iterator[Table]:
    """From the top left on. No cell is in two."""
    finder = _Finder(grid)
    for row in finder.rows:
        column = 0
        while (first := finder.first_number(row, column)) is not None:
            table = finder.table_at(row, first)
            if table is None:
                break
            yield table
            column = table.columns[-1] + 1


class _Finder:
    def __init__(self, grid: Grid) -> None:
        self._grid, self.rows = grid, list(grid.filled())
        self._free: dict[int, Row] = {row: grid.rows[row] for row in self.rows}
        self._names = dict(framed_names(grid, self.rows))
        for row, places in groupby(sorted(self._names), itemgetter(0)):
            cells = self._free[row] = list(self._free[row])
            for _, column in places:
                cells[column] = "name " * is_value(cells[column]) + cells[column]  # it is no number

    def first_number(self, row: int, begin: int) -> int | None:
        cells = self._free[row]
        return next((k for k in range(begin, len(cells)) if is_numeric(cells[k])), None)

    def table_at(self, row: int, first: int) -> Table | None:
        """The one whose first row this is. None if the numbers are the names of a later one."""
        label, first = self._label(row, first)
        end = self._run_end(row, first)
        header = self._header(row, label, first, end)
        if header is None and self._is_header(row, label, first, end):
            return None
        if label is None:
            is_label = header is not None and self._has_numbers_for_names(header, row, first)
            label = first if is_label else first - 1
        columns = self._columns(header, row, label, end)
        rows = self._body(header, row, label, columns)
        top = row if header is None else header
        table = Table(header, label, rows, columns, self._titles(top, label, columns, header))
        for taken in [top, *rows]:
            cells, left = list(self._free[taken]), max(label, 0)
            while left and cells[left - 1 : left] not in ([], [""]):
                left -= 1
            cells[left : columns[-1] + 1] = [""] * len(cells[left : columns[-1] + 1])
            self._free[taken] = cells
        return table

    def _cell(self, row: int | None, column: int) -> str:
        cells = () if row is None else self._free.get(row, ())
        return cells[column] if 0 <= column < len(cells) else ""

    def _is_taken(self, row: int, column: int) -> bool:
        return bool(self._grid.cell(row, column)) and not self._cell(row, column)

    def _from(self, row: int, count: int | None = None) -> list[int]:
        at = bisect_left(self.rows, row)
        return self.rows[at : None if count is None else at + count]

    def _touching(self, row: int) -> list[int]:
        """This row and the next ones, up to an empty one."""
        return [later for k, later in enumerate(self._from(row, _ROWS_BELOW)) if later == row + k]

    def _above(self, row: int, begin: int, end: int) -> Iterator[int]:
        """Those that have something between two columns, up to the next table."""
        begin = max(begin, 0)
        for above in range(row - 1, row - 1 - _ROWS_ABOVE, -1):
            if any(self._free.get(above, ())[begin:end]):
                yield above
            elif above in self._free and any(self._grid.rows[above][begin:end]):
                return

    def _label(self, row: int, first: int) -> tuple[int | None, int]:
        """The column of this row's name, and that of its first number after the name."""
        cells = self._free[row]
        left = next((k for k in range(first - 1, -1, -1) if is_text(cells[k])), None)
        if left is None:
            later = self.first_number(row, first + 1)
            if is_text(self._cell(row, first + 1)) and later and not role_of(cells[first + 1]):
                return self._label(row, later)  # amounts or ids outside the names
            words_left = (k for k in range(first) if cells[k].isalpha())  # such as M or inf
            return next((k for k in words_left if self._holds_names(row, k)), None), first
        # A number that was mistyped is no name.
        while any(map(is_text, cells[max(left - 1, 0) : left])) and any(
            is_numeric(self._cell(later, left)) for later in self._touching(row)
        ):
            left -= 1
        if self._grid.separator == " " and "" not in cells[: left + 1]:
            left = next(k for k in range(left + 1) if is_text(cells[k]))  # one name in pieces
        return left, first

    def _holds_names(self, row: int, column: int) -> bool:
        cells = [cell for later in self._touching(row) if (cell := self._cell(later, column))]
        return 2 * sum(map(is_text, cells)) >= len(cells) > 0

    def _run_end(self, row: int, first: int) -> int:
        cells = self._free[row]
        return next((k for k in range(first, len(cells)) if not is_value(cells[k])), len(cells))

    def _header(self, row: int, label: int | None, first: int, end: int) -> int | None:
        """The row above, if it has a name for each number but perhaps the last."""
        header = next(self._above(row, first - 1, end + 1), None)
        if header is None or (role_of(self._cell(row, end)) and end - first > 1):
            return None
        self._add_corner(header, row, label)
        upper = next(self._above(header, first, end), None)
        begin = first + (label is None and end - first > 2)  # the first may be the row's name
        named = (
            self._cell(header, k) or role_of(self._cell(upper, k))
            for k in range(begin, max(end - 1, begin + 1))
        )
        is_title = end - first > 1 and not any(self._free[header][first + 1 :])
        return header if all(named) and not is_title else None

    def _add_corner(self, header: int, row: int, label: int | None) -> None:
        """R, and text that is separated by spaces, leave out the header's first cell."""
        grid, names = self._grid, self._free[header]
        if not (
            grid.separator and label in (0, None) and len(names) > 1 and names[0] and names[-1]
        ):
            return
        body = [self._free[later] for later in self._touching(row)]
        whole = body[:1] + list(takewhile(lambda cells: not role_of(cells[0]), body[1:]))
        if whole and all(len(cells) == len(names) + 1 and cells[-1] for cells in whole):
            is_unheaded = len(body[-1]) == len(names) or not body[-1][0]
            if role_of(names[-1]) or not (
                is_unheaded or words.tier_of(names[0], words.IDENTITY) is not None
            ):
                grid.rows[header], self._free[header] = ("", *grid.rows[header]), ("", *names)

    def _is_header(self, row: int, label: int | None, first: int, end: int) -> bool:
        """Whether these numbers are names."""
        below = next(iter(self._from(row + 1, 1)), None)
        if below is None or not any(map(is_numeric, self._free[below][first : end + 1])):
            return False
        if role_of(self._cell(row, end)):
            return True
        is_labelled = any(map(is_text, self._free[below][max(first - 1, 0) : first]))
        is_corner = label is None or (end - first > 1 and not role_of(self._cell(row, label)))
        return is_labelled and is_corner and below == row + 1

    def _has_numbers_for_names(self, header: int, row: int, column: int) -> bool:
        corner = self._cell(header, column)
        if not corner or role_of(corner) or not self._cell(header, column + 1):
            return not corner and bool(self._cell(header, column + 1))
        is_identity = not words.word(corner) or words.tier_of(corner, words.IDENTITY) is not None
        goes_on = len(self._touching(row)) > 1 and bool(self._cell(row + 1, column))
        return is_identity or goes_on or any(map(role_of, self._free[header][column + 1 :]))

    def _columns(self, header: int | None, row: int, label: int, end: int) -> list[int]:
        """Up to the names of the next table, or to a gap that nothing here spans."""
        body, columns, gap = self._touching(row), list[int](), False
        upper = None if header is None else next(self._above(header, label + 1, 1 << 30), None)
        width = max(len(self._free[k]) for k in (*body, row if header is None else header))
        has_amounts = False
        for column in range(label + 1, width):
            name = self._cell(header, column)
            name = name or self._cell(upper, column) * bool(role_of(self._cell(upper, column)))
            first = self._cell(row, column)
            if any(self._is_taken(k, column) for k in (row, row if header is None else header)):
                break
            if not any(self._cell(later, column) for later in body) and (gap or not name):
                gap = bool(columns)
                continue
            is_foreign = column >= end and (not (name or first) or (gap and not name))
            if (header is None and gap) or (is_foreign and header is not None):
                break
            if (
                (gap or has_amounts or header is None)
                and column >= end
                and self._holds_names(row, column)
            ):
                break
            columns.append(column)
            gap, has_amounts = False, has_amounts or (len(columns) > 1 and bool(role_of(name)))
        return columns or [label + 1]

    def _body(self, header: int | None, row: int, label: int, columns: list[int]) -> list[int]:
        span, rows, is_closed = slice(label + 1, columns[-1] + 1), [row], False
        is_named, names = bool(self._cell(row, label)), {self._cell(row, label)}
        heading = None if header is None else self._free[header][span]
        if header is None and role_of(self._cell(row, label)):
            return rows
        crossing = [role[1] for role in map(role_of, (heading or ())[-1:]) if role]
        for later in self._from(row + 1):
            name, cells = self._cell(later, label), self._free[later][span]
            is_apart = later > rows[-1] + 1 and self._is_gap(rows[-1], later, label, span.stop)
            if not name and not any(cells):
                continue
            role = role if (role := role_of(name)) and role[1] not in crossing else None
            is_margin = bool(role) or words.word(name) in words.TOTAL or not name
            is_signs = all(cell in words.SIGNS for cell in cells if cell) and any(cells)
            is_member = self._names.get((later, label), -1) == header
            if not is_signs and not is_member:
                has_values = any(map(is_numeric, cells)) or (
                    any(cells) and not any(map(is_text, cells))
                )
                if not has_values and (
                    is_apart or any(cells) or is_closed or not is_named or header is None
                ):
                    break
                if cells == heading or (is_closed and not is_margin) or (name and not is_named):
                    break
                if header is None and (is_apart or role or bool(name) != is_named):
                    break
                if is_apart and not (
                    name and (is_margin or self._goes_on(name, cells, names, header, span))
                ):
                    break
            rows.append(later)
            names.add(name)
            is_closed |= role is not None and role[0] == 0 and not is_member
        return rows

    def _is_gap(self, row: int, later: int, begin: int, end: int) -> bool:
        """Comments and ruled lines part no table."""
        return any(
            not any(cells[max(begin, 0) : end]) and not "".join(cells[:1]).startswith("#")
            for cells in self._grid.rows[row + 1 : later]
        )

    def _goes_on(
        self, name: str, cells: Row, names: set[str], header: int | None, span: slice
    ) -> bool:
        """Whether a row after an empty one is still a member's."""
        heading = () if header is None else self._free[header][span]
        is_whole = len(cells) == span.stop - span.start and bool(cells[-1])
        return (
            is_whole and name not in names and name not in heading and not any(map(is_text, cells))
        )

    def _titles(self, top: int, label: int, columns: list[int], header: int | None) -> list[str]:
        found = [self._cell(header, label), self._cell(header, label - 1)]
        for above in self._above(top, label - 1, columns[-1] + 1):
            found += [
                cell
                for cell in self._free[above][max(label - 1, 0) : columns[-1] + 1]
                if is_text(cell)
            ]
        return [title for title in found if title]
