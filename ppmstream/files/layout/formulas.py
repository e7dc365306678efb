"""A workbook's formulas, as linear functions of the cells that Solver changes."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import reduce
from typing import Any

from ppmstream.extras import require
from ppmstream.files.grids.grid import MOST_CELLS, UNSAVED, Grid, Stored
from ppmstream.files.layout.blocks import Block, area

Cell = tuple[Grid, int, int]
Linear = dict[Cell | None, float]  # a factor for each changing cell, and under None the constant
Value = Linear | str  # an empty cell is empty text
Values = list[Value]  # of a range, row by row

_WHOLE_COLUMNS = re.compile(r"(.*!)?\$?([A-Z]{1,3}):\$?([A-Z]{1,3})")
_AREAS = re.compile(r"(?:'[^']*'|[^,])+")


class UnreadableError(Exception):
    """The model is incomplete, or beyond what is read here. The text says how."""


class NotLinearError(UnreadableError):
    """The layout must then not be solved in its place."""


def name_of(cell: Cell) -> str:
    return str(Block(cell[0], [cell[1]], [cell[2]]))


def text_of(cell: Cell) -> str:
    grid, row, column = cell
    return grid.cell(row, column) if 0 <= row < len(grid.rows) else ""


def cells_in(text: str, home: Grid, grids: Sequence[Grid]) -> list[Cell]:
    """Of one or more ranges, or of a name for them."""
    text = home.defined.get(text.rpartition("!")[2].casefold(), text)
    cells: list[Cell] = []
    for given in _AREAS.findall(text.removeprefix("=")):
        part = home.defined.get(given.casefold(), given)
        if whole := _WHOLE_COLUMNS.fullmatch(part):
            rows = max(len(grid.rows) for grid in grids)
            part = f"{whole[1] or ''}{whole[2]}1:{whole[3]}{rows}"
        block = area(part, grids, home)
        if block is None or block.size > MOST_CELLS // 100:  # each becomes an object
            raise UnreadableError(f"{part} is no range that can be read")
        cells += [(block.grid, row, column) for row in block.rows for column in block.columns]
    return cells


def linear(value: Value) -> Linear:
    """Sums take text for zero."""
    return {} if isinstance(value, str) else value


def added(*values: Value) -> Linear:
    total: Linear = {}
    for value in values:
        for key, factor in linear(value).items():
            total[key] = total.get(key, 0.0) + factor
    return total


def scaled(value: Value, by: float) -> Linear:
    return {key: by * factor for key, factor in linear(value).items()}


def _is_constant(value: Value) -> bool:
    return linear(value).keys() <= {None}


def _product(first: Value, second: Value) -> Linear:
    if not _is_constant(first):
        first, second = second, first
    if not _is_constant(first):
        raise NotLinearError("multiplies changing cells by one another")
    return scaled(second, linear(first).get(None, 0.0))


def _quotient(first: Value, second: Value) -> Linear:
    if not _is_constant(second):
        raise NotLinearError("divides by a changing cell")
    if not linear(second).get(None):
        raise UnreadableError("it divides by zero")
    return scaled(first, 1 / linear(second)[None])


def _equals(first: Value, second: Value) -> Linear:
    if not (_is_constant(first) and _is_constant(second)):
        raise NotLinearError("tests a changing cell")
    if isinstance(first, str) and isinstance(second, str):
        return {None: float(first.casefold() == second.casefold())}
    return {None: float(first == second)}


def paired(*ranges: Values) -> Iterator[tuple[Value, ...]]:
    """One cell goes with each cell of a range."""
    size = max(map(len, ranges))
    if any(len(own) not in (1, size) for own in ranges):
        raise UnreadableError("it pairs ranges of different sizes")
    return zip(*(own * (size // len(own)) for own in ranges), strict=True)


def _sum_product(*ranges: Values) -> Linear:
    return added(*(reduce(_product, values) for values in paired(*ranges)))


def _sum_ifs(summed: Values, *tests: Values) -> Linear:
    for wanted in tests[1::2]:
        if len(wanted) != 1 or (isinstance(wanted[0], str) and set(wanted[0]) & set("<>=*?")):
            raise UnreadableError("it sums by a condition other than equality")
    pairs = zip(tests[::2], tests[1::2], strict=False)
    masks: list[Values] = [[_equals(own, wanted[0]) for own in keys] for keys, wanted in pairs]
    return _sum_product(summed, *masks)


def _sum_if(keys: Values, wanted: Values, summed: Values | None = None) -> Linear:
    return _sum_ifs(summed or keys, keys, wanted)


_FUNCTIONS: dict[str, Callable[..., Linear]] = {
    "SUM": lambda *ranges: added(*(value for own in ranges for value in own)),
    "SUMPRODUCT": _sum_product,
    "SUMIF": _sum_if,
    "SUMIFS": _sum_ifs,
}
# By precedence, the loosest first.
_OPERATORS: list[dict[str, Callable[[Value, Value], Linear]]] = [
    {"=": _equals},
    {"+": added, "-": lambda first, second: added(first, scaled(second, -1.0))},
    {"*": _product, "/": _quotient},
]


class Formulas:
    def __init__(self, grids: Sequence[Grid], changing: Collection[Cell]) -> None:
        self._grids, self._changing = grids, set(changing)
        self._tokenizer = require("openpyxl.formula.tokenizer", "xlsx")
        self._values: dict[Cell, Value] = {}
        self._is_changed: dict[Cell, bool] = {}

    def values(self, formula: str, home: Grid) -> Values:
        tokens = self._tokens(formula)[::-1]
        try:
            values = self._expression(tokens, home)
        except (IndexError, TypeError, RecursionError):
            raise UnreadableError(f"the formula {formula} cannot be followed") from None
        if tokens:
            raise UnreadableError(f"the formula {formula} uses {tokens[-1].value}")
        return values

    def _value(self, cell: Cell) -> Value:
        if cell in self._changing:
            return {cell: 1.0}
        if cell not in self._values:
            grid, text = cell[0], text_of(cell)
            if text == UNSAVED or self._depends(cell):
                self._values[cell] = self.values(grid.formulas[cell[1:]], grid)[0]
            else:
                self._values[cell] = {None: float(text)} if isinstance(text, Stored) else text
        return self._values[cell]

    def _depends(self, cell: Cell) -> bool:
        """On a changing cell. If not, its saved value will do, whatever its formula."""
        grid, formula = cell[0], cell[0].formulas.get(cell[1:])
        if cell in self._changing or formula is None:
            return cell in self._changing
        if cell not in self._is_changed:
            self._is_changed[cell] = False  # for a formula that refers to itself
            ranges = (token.value for token in self._tokens(formula) if token.subtype == "RANGE")
            cells = (own for text in ranges for own in cells_in(text, grid, self._grids))
            self._is_changed[cell] = any(map(self._depends, cells))
        return self._is_changed[cell]

    def _tokens(self, formula: str) -> list[Any]:
        try:
            tokens = self._tokenizer.Tokenizer("=" + formula.removeprefix("=")).items
        except (self._tokenizer.TokenizerError, IndexError):
            raise UnreadableError(f"the formula {formula} cannot be followed") from None
        return [token for token in tokens if token.type != "WHITE-SPACE"]

    def _expression(self, tokens: list[Any], home: Grid, level: int = 0) -> Values:
        """It takes its tokens from the end of the list."""
        if level == len(_OPERATORS):
            return self._operand(tokens, home)
        values = self._expression(tokens, home, level + 1)
        while (
            tokens and tokens[-1].type == "OPERATOR-INFIX" and tokens[-1].value in _OPERATORS[level]
        ):
            operator = _OPERATORS[level][tokens.pop().value]
            others = self._expression(tokens, home, level + 1)
            values = [operator(*pair) for pair in paired(values, others)]
        return values

    def _operand(self, tokens: list[Any], home: Grid) -> Values:
        token = tokens.pop()
        if token.type == "OPERATOR-PREFIX":
            sign = -1.0 if token.value == "-" else 1.0
            return [scaled(value, sign) for value in self._operand(tokens, home)]
        if token.subtype == "NUMBER":
            return [{None: float(token.value)}]
        if token.subtype == "TEXT":
            return [token.value[1:-1]]
        if token.subtype == "RANGE":
            return [self._value(cell) for cell in cells_in(token.value, home, self._grids)]
        name = token.value.removesuffix("(").upper()
        if token.subtype != "OPEN" or (name and name not in _FUNCTIONS):
            raise UnreadableError(f"it uses {name}")
        arguments = [self._expression(tokens, home)]
        while (token := tokens.pop()).type == "SEP":
            arguments.append(self._expression(tokens, home))
        if token.subtype != "CLOSE":
            raise UnreadableError(f"it uses {token.value}")
        return [_FUNCTIONS[name](*arguments)] if name else arguments[0]
