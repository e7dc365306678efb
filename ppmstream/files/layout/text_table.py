"""A table whose cells are a file's texts."""

import shlex
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from itertools import islice, takewhile

import numpy as np

from ppmstream.files.grids.grid import Grid, as_name
from ppmstream.files.grids.numbers import Cells, is_value, read_numbers
from ppmstream.files.layout.blocks import Block, Place
from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.problem.tables import Table

_SAMPLE = 50  # distinct texts that show what a column is for


class TextTable(Table):
    is_file = keeps_usual = True

    def __init__(self, grid: Grid, headings: dict[int, str]) -> None:
        super().__init__(grid.name, headings)
        self.grid = grid

    @abstractmethod
    def texts(self, column: int) -> tuple[list[str], Ints]:
        """Its texts, and each row's index in them."""

    @abstractmethod
    def position(self, at: int, column: int) -> Place:
        """In the grid."""

    def _read_names(self, column: int) -> tuple[list[str], Ints]:
        texts, index = self.texts(column)
        names: dict[str, int] = {}
        places = [names.setdefault(as_name(text), len(names)) for text in texts]
        return list(names), np.array(places, np.int64)[index]

    def numbers(self, columns: Mapping[str, int], needed: Sequence[str]) -> dict[str, Floats]:
        found = {field: self.texts(column) for field, column in columns.items()}
        blocks = [
            self._cells(field, columns[field], *found[field], field not in needed)
            for field in found
        ]
        values = read_numbers(self.grid, *blocks)
        return {field: own[found[field][1]] for field, own in zip(found, values, strict=True)}

    def _cells(
        self, field: str, column: int, texts: list[str], index: Ints, may_be_empty: bool
    ) -> Cells:
        def position(k: int) -> Place:
            return self.position(int(np.argmax(index == k)), column)

        return Cells(field, texts, position, may_be_empty)

    def has_numbers(self, column: int) -> bool:
        texts = list(islice(filter(None, self.texts(column)[0]), _SAMPLE))
        return 2 * sum(map(is_value, texts)) >= len(texts) > 0

    def row(self, at: int) -> str:
        return str(self.position(at, max(self.headings))[0] + 1)

    def column(self, column: int) -> str:
        return f"column {self.grid.as_saved(self.position(0, column)[1]) + 1}"

    def place(self, at: int, column: int) -> str:
        return self.grid.place(*self.position(at, column))

    def remedy(self, pairs: Sequence[tuple[str, str]]) -> str:
        return "--columns " + shlex.quote(",".join(f"{field}={own}" for field, own in pairs))

    def warn(self, text: str) -> None:
        self.grid.notes.append(text)


class BlockTable(TextTable):
    """Amounts that were found among other blocks, with their names and any columns beside them."""

    def __init__(self, vector: Block, field: str) -> None:
        grid, header = vector.grid, vector.header
        own = [(row, column) for row in vector.rows for column in vector.columns]
        self._places = dict(enumerate([*vector.name_places, own]))
        headings = dict.fromkeys(self._places, "name") | {len(vector.name_places): field}
        if header is not None and vector.role:  # it is a column of a list
            at = vector.columns[0]
            beside = (
                takewhile(lambda k: grid.cell(header, k), span)
                for span in (range(at, -1, -1), range(at, len(grid.rows[header])))
            )
            columns = {places[0][1] for places in vector.down}.union(*beside)
            self._places = {k: [(row, k) for row in vector.rows] for k in sorted(columns)}
            headings = {k: grid.cell(header, k) for k in self._places}
        super().__init__(grid, headings)
        self.name = f"{grid.name}, {str(vector).rpartition('!')[2]}"

    @property
    def size(self) -> int:
        return len(next(iter(self._places.values())))

    def texts(self, column: int) -> tuple[list[str], Ints]:
        return [self.grid.cell(*place) for place in self._places[column]], np.arange(self.size)

    def position(self, at: int, column: int) -> Place:
        return self._places[column][at]
