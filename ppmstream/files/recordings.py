"""The trace that `record` writes, and the marks by which a reader knows that it is whole."""

import csv
import io
import json
import logging
from pathlib import Path
from urllib.parse import quote

from ppmstream.files.grids.grid import as_cell, as_name
from ppmstream.files.grids.source import FilePath
from ppmstream.simulators.traces import JOIN, LEAVE, RESTART, Event
from ppmstream.solver.problem import InputError
from ppmstream.writing import append_whole

log = logging.getLogger("ppmstream")

VERSION = 3  # 2 added priorities and pins; 3 `field`, `value`, `last`, and names with escapes
_NUMBERS = ("cost", "capacity", "demand")
_COLUMNS = ("k", "provider", "connection", *_NUMBERS, "event", "field", "value", "v", "last")
HEADER = ",".join(_COLUMNS).encode() + b"\n"
_EARLIER_HEADER = b"k,provider,connection,cost,limit,discount,congestion,capacity,demand,event,v"
_END = f",{VERSION},end".encode()


def append_step(path: Path, k: int, events: list[Event]) -> None:
    rows = [[k, *_cells(event), VERSION, ""] for event in events or [Event("", "", "")]]
    rows[-1][-1] = "end"
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    append_whole(path, text.getvalue().encode())


def _cells(event: Event) -> list[object]:
    provider, connection, what, value = event
    cells = dict.fromkeys(_COLUMNS[3:-2], "")
    if what in _NUMBERS:
        cells[what] = value
    elif what in (JOIN, LEAVE, RESTART):
        cells["event"] = what
        cells["capacity" if provider else "demand"] = "" if value is None else value
    elif what:
        cells |= {"field": _escaped(what), "value": json.dumps(value)}
    return [_escaped(provider), _escaped(connection), *cells.values()]


def _escaped(name: str) -> str:
    """As in a URL, if a reader or a spreadsheet would change it."""
    if name.isascii() and name.isalnum():
        return name
    is_safe = name.isprintable() and as_name(name) == as_cell(name) == name and "%" not in name
    return name if is_safe else quote(name, safe="").replace("-", "%2D")


def whole_steps(path: FilePath, data: bytes) -> bytes:
    """Without a last step that a full disk or a crash has cut short. Others' traces pass."""
    header, _, body = data.partition(b"\n")
    if header.rstrip() == HEADER.rstrip():
        end = max(body.rfind(_END + b"\n"), body.rfind(_END + b"\r\n"))
        whole = len(body) if body.endswith(_END) else body.index(b"\n", end) + 1 if end >= 0 else 0
        if body[whole:].strip():
            log.warning("%s: its last step has no row marked `end`, and is left out", path)
        return data[: len(header) + 1 + whole]
    last = body.rpartition(b"\n")[2]
    if header.startswith(_EARLIER_HEADER) and last and not last.endswith((b",1", b",1,")):
        raise InputError(
            f"{path}: its last row is cut short; delete the rows of its last step to use the rest"
        )
    return data
