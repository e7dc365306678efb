"""A table with one record per row, under a header that names the columns."""

from collections.abc import Sequence

from ppmstream.files import words
from ppmstream.files.grid import Grid, IsHeader, Row, header_row, is_numeric
from ppmstream.solver.problem import InputError, brief

Tiers = Sequence[frozenset[str]]
LINK_ROLES = words.PROVIDER, words.CONNECTION, words.COST


def has_roles(row: Row, roles: Sequence[Tiers]) -> bool:
    found = set(map(words.word, row[:200]))
    return all(any(found & tier for tier in tiers) for tiers in roles)


class Columns:
    def __init__(self, grid: Grid, is_header: IsHeader) -> None:
        header = header_row(grid.rows, is_header)
        if header is None:
            raise InputError(f"{grid.name}: found no header")
        self._grid, self.header = grid, header
        self._titles = grid.rows[header]
        self._unused = {k: words.word(title) for k, title in enumerate(self._titles) if title}
        self.rows = self._records(max(self._unused) + 1)

    def _records(self, width: int) -> list[int]:
        grid, rows = self._grid, []
        for row in grid.filled(self.header + 1):
            cells = grid.rows[row]
            if len(cells) > width:
                grid.check_width(row, width)
            if cells != self._titles:  # files that were joined repeat their header
                rows.append(row)
        while rows and self._is_footer(rows[-1]):
            grid.notes.append(f"ignored the footer in row {rows.pop() + 1}")
        return rows

    def _is_footer(self, row: int) -> bool:
        cells = [cell for cell in self._grid.rows[row] if cell]
        if words.word(cells[0]) in words.TOTAL:
            return all(map(is_numeric, cells[1:]))
        return len(cells) == 1 and " " in cells[0] and not is_numeric(cells[0].split()[-1][:3])

    def find(self, *tiers: frozenset[str]) -> int | None:
        """The column with one of these headings, from the first tier that has any."""
        for tier in tiers:
            found = [column for column, word in self._unused.items() if word in tier]
            if len(found) > 1:
                first, second = (brief(self._titles[column]) for column in found[:2])
                raise self._grid.error(
                    self.header, found[1], f"{first} and {second} mean the same; rename one"
                )
            if found:
                del self._unused[found[0]]
                return found[0]
        return None

    def need(self, role: str, tiers: Tiers) -> int:
        column = self.find(*tiers)
        if column is None:
            raise self._grid.error(self.header, None, f"there is no column for the {role}")
        return column

    def check_complete(self, column: int) -> None:
        """A row that ends before this column was cut short; an empty cell would be there."""
        for row in self.rows if self._grid.separator else ():
            if len(self._grid.rows[row]) <= column:
                raise self._grid.error(
                    row, column, f"the row ends before its {self._titles[column]}"
                )

    def note_unused(self) -> None:
        if self._unused:
            titles = ", ".join(brief(self._titles[column]) for column in list(self._unused)[:10])
            self._grid.notes.append(f"ignored the columns {titles}")
