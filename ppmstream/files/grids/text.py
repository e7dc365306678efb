"""Cutting text into cells. Where the way is not plain, each is tried until one reads whole."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from ppmstream import words
from ppmstream.files.grids.grid import (
    HEADER_ROWS,
    SPACE,
    Grid,
    IsHeader,
    bounded,
    header_row,
    stripped,
)
from ppmstream.files.grids.pieces import SMALL, Piece, Row
from ppmstream.solver.problem import InputError

_SEPARATORS = "\t;,|"
_DECLARED = re.compile(r'"?sep=(.)"?[ \t]*\n')  # Excel's first line
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_INK = bytes(48 if byte == 32 else 49 for byte in range(256))  # "0" for a space, else "1"
_LARGE = 1 << 23  # characters of a piece, which takes about ten times that while it is read
_PIECE_ROWS = 512  # few enough to be freed before the garbage collector looks at them


def splittings(name: str, text: str, headers: Sequence[IsHeader]) -> Iterator[Grid]:
    """Each way to cut the text under which it has a header, of the first kind that it has."""
    separators = _SEPARATORS
    if declared := _DECLARED.match(text):
        separators, text = declared[1], text[declared.end() - 1 :]
    top = "".join(islice(_lines(text), HEADER_ROWS))
    for is_header in headers:
        fitting = [
            separator
            for separator in separators
            if separator in top and header_row(_first_rows(top, separator), is_header) is not None
        ]
        for separator in fitting:
            rows, pieces = list[Row](), _delimited(name, text, separator)
            while len(rows) < HEADER_ROWS and (piece := next(pieces, None)):
                rows += map(stripped, piece.rows())
            yield Grid(name, rows, separator, pieces)
        separators = "".join(separator for separator in separators if separator not in fitting)
    words_on_top = [_words(line) for line in top.split("\n")]
    for is_header in headers:
        if (header := header_row(words_on_top, is_header)) is not None:
            lines = text.expandtabs().split("\n")
            yield Grid(name, bounded(name, _aligned(lines, header, 2)), " ")
            yield Grid(name, bounded(name, map(_words, lines)), " ")
            yield Grid(name, bounded(name, _aligned(lines, header, 1)), " ")
            return


def _parts(text: str, most: int) -> Iterator[str]:
    """Whole lines. The first parts are small, since the header is looked for in them."""
    at = 0
    while at < len(text):
        end = text.find("\n", at + min(SMALL + 8 * at, most)) + 1 or len(text)
        yield text[at:end]
        at = end


def _lines(text: str) -> Iterator[str]:
    """A part at a time, since a `StringIO` of all would take four bytes a character."""
    return chain.from_iterable(map(io.StringIO, _parts(text, SMALL)))


def _first_rows(top: str, separator: str) -> list[Row]:
    return [[cell.strip(SPACE + '"') for cell in line.split(separator)] for line in top.split("\n")]


def _delimited(name: str, text: str, separator: str) -> Iterator[Piece]:
    if '"' not in text:
        yield from (Piece(part, separator) for part in _parts(text, _LARGE))
        return
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)
    try:
        while rows := list[Row](islice(reader, _PIECE_ROWS)):
            yield Piece(rows)
    except csv.Error as error:
        raise InputError(f"{name}, row {reader.line_num}: {error}; is a quote left open?") from None


def _words(line: str) -> Row:
    if '"' not in line:
        return tuple(line.split())
    return tuple(quoted or plain for quoted, plain in _WORD.findall(line))


def _aligned(lines: list[str], header: int, gap: int) -> Iterable[Row]:
    """Columns are what is left between the runs of spaces that all of the table's lines share."""
    ink = 0
    for line in lines[header:]:
        if line.strip("-=+_ ") and not line.startswith("# "):
            ink |= int(line.encode("ascii", "replace").translate(_INK)[::-1], 2)
            if line is not lines[header] and words.word(line.split()[0]) in words.DEMAND[0]:
                break
    runs = re.finditer(f"1(0{{0,{gap - 1}}}1)*", f"{ink:b}"[::-1])
    starts = [0, *[run.start() for run in runs][1:]]
    spans = [slice(*span) for span in zip(starts, [*starts[1:], None], strict=True)]
    return (tuple([line[span].strip(SPACE + '"') for span in spans]) for line in lines)
