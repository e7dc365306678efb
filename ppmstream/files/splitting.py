"""Cutting text into cells. Where the way is not plain, each is tried until one reads whole."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from ppmstream.files import words
from ppmstream.files.grid import HEADER_ROWS, Grid, IsHeader, Row, bounded, header_row
from ppmstream.solver.problem import InputError

_SEPARATORS = "\t;,|"
_DECLARED = re.compile(r'"?sep=(.)"?[ \t]*\n')  # Excel's first line
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_INK = bytes(48 if byte == 32 else 49 for byte in range(256))  # "0" for a space, else "1"
_SPACE = " \t\n\xa0\u200b\u202f\u3000"


def splittings(name: str, text: str, is_header: IsHeader) -> Iterator[Grid]:
    """Each way to cut the text under which it has a header."""
    separators = _SEPARATORS
    if declared := _DECLARED.match(text):
        separators, text = declared[1], text[declared.end() - 1 :]
    top = "\n".join(islice(text.split("\n", HEADER_ROWS), HEADER_ROWS))
    for separator in separators:
        if separator in top and header_row(_first_rows(top, separator), is_header) is not None:
            yield Grid(name, bounded(name, _delimited(name, text, separator)), separator)
    header = header_row([_words(line) for line in top.split("\n")], is_header)
    if header is not None:
        lines = text.expandtabs().split("\n")
        yield Grid(name, bounded(name, _aligned(lines, header, 2)), " ")
        yield Grid(name, bounded(name, map(_words, lines)), " ")
        yield Grid(name, bounded(name, _aligned(lines, header, 1)), " ")


def _first_rows(top: str, separator: str) -> list[Row]:
    return [
        [cell.strip(_SPACE + '"') for cell in line.split(separator)] for line in top.split("\n")
    ]


def _delimited(name: str, text: str, separator: str) -> Iterable[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            yield tuple([cell.strip(_SPACE) for cell in row])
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
            if line is not lines[header] and words.word(line.split()[0]) in words.DEMAND:
                break
    runs = re.finditer(f"1(0{{0,{gap - 1}}}1)*", f"{ink:b}"[::-1])
    starts = [0, *[run.start() for run in runs][1:]]
    spans = [slice(*span) for span in zip(starts, [*starts[1:], None], strict=True)]
    return (tuple([line[span].strip(_SPACE + '"') for span in spans]) for line in lines)
