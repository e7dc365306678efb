"""The networks' files. Each holds a snapshot, the events since, and the last allocation."""

import hashlib
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import msgpack

from ppmstream.stream.network import Packet
from ppmstream.stream.protocol import Fields, codec
from ppmstream.stream.storage import database, saved_form
from ppmstream.stream.storage.database import DamagedError

SUFFIX = ".network"
_OPEN_FILES = 200  # each takes three descriptors
_RECORD_BYTES = 16_000_000  # of events in one record, unless a single one is larger
_COLUMNS = "kind, data, retained, is_part, member, receipt, time, serial, crc"


@dataclass
class Saved:
    """What is read from one network's file, or is to be written to it.

    A network's events are counted from 1, and that count is their serial.
    """

    snapshot: Fields | None = None  # replaces the earlier snapshot and the events that it covers
    snapshot_serial: int = 0
    packets: list[Packet] = field(default_factory=list)
    serial: int = 0  # of the last event
    warm: Fields | None = None  # replaces the earlier one and its moves
    moves: list[Fields] = field(default_factory=list)
    size: int = 0  # of the snapshot, in bytes


class StateFiles:
    """Use it from one thread at a time."""

    def __init__(self, folder: Path, is_shared: bool) -> None:
        self._folder, self._is_shared = folder, is_shared
        self._open: dict[str, sqlite3.Connection] = {}

    def networks(self) -> Iterator[str]:
        for path in sorted(self._folder.glob(f"*{SUFFIX}")):
            name = unquote(path.stem.rpartition("-")[0])
            if name.isprintable() and path == self._path(name):
                yield name

    def read(self, name: str) -> Saved:
        if self._path(name).stat().st_size == 0:
            raise DamagedError("the file is empty")
        with closing(database.connect(self._path(name), self._is_shared)) as db:
            database.check_integrity(db)
            rows = db.execute(f"SELECT {_COLUMNS} FROM record ORDER BY position").fetchall()
        saved, numbered = Saved(), list[tuple[int, Packet]]()
        for *row, crc in rows:
            kind, data, *_, serial = row
            if not isinstance(data, bytes) or _checksum(*row) != crc:
                raise DamagedError("a record fails its checksum")
            saved.serial = max(saved.serial, serial)
            if kind == "snapshot":
                saved.snapshot = msgpack.unpackb(data)
                saved.snapshot_serial = serial
                saved.size = len(data)
            elif kind == "warm":
                saved.warm = msgpack.unpackb(data)
            elif kind == "moves":
                saved.moves.append(msgpack.unpackb(data))
            elif kind == "events":
                packets = saved_form.unpack_events(data)
                numbered += enumerate(packets, serial - len(packets) + 1)
            else:
                saved.packets += saved_form.read_earlier_packet(row[:-1])
        saved.packets += [packet for serial, packet in numbered if serial > saved.snapshot_serial]
        return saved

    def write(self, name: str, saved: Saved) -> None:
        """All of it or none. Sets `saved.size` if there is a snapshot."""
        records = list(_event_records(saved.packets, saved.serial))
        if saved.snapshot is not None:
            records.insert(0, ("snapshot", codec.encode(saved.snapshot), saved.snapshot_serial))
            saved.size = len(records[0][1])
        if saved.warm is not None:
            records.append(("warm", codec.encode(saved.warm), 0))
        records += [("moves", codec.encode(moves), 0) for moves in saved.moves]
        rows = [(kind, data, 0, 0, "", 0, 0, serial) for kind, data, serial in records]
        try:
            with self._connection(name) as db:
                if saved.snapshot is not None:
                    covered = "kind NOT IN ('warm', 'moves') AND serial <= ?"
                    db.execute(f"DELETE FROM record WHERE {covered}", [saved.snapshot_serial])
                if saved.warm is not None:
                    db.execute("DELETE FROM record WHERE kind IN ('warm', 'moves')")
                db.executemany(
                    f"INSERT INTO record ({_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
                    [(*row, _checksum(*row)) for row in rows],
                )
        except sqlite3.Error:
            self._close(name)  # closing folds the log into the file, which may free the room needed
            raise

    def remove(self, name: str) -> None:
        self._close(name)
        for ending in reversed(database.ENDINGS):
            Path(f"{self._path(name)}{ending}").unlink(missing_ok=True)

    def set_aside(self, name: str) -> Path:
        self._close(name)
        return database.set_aside(self._path(name))

    def close(self) -> None:
        for name in list(self._open):
            self._close(name)

    def _path(self, name: str) -> Path:
        # The hash keeps names apart on file systems that ignore letter case.
        digest = hashlib.sha256(name.encode()).hexdigest()[:8]
        return self._folder / f"{quote(name, safe='')}-{digest}{SUFFIX}"

    def _connection(self, name: str) -> sqlite3.Connection:
        db = self._open.pop(name, None) or database.connect(self._path(name), self._is_shared)
        if len(self._open) >= _OPEN_FILES:
            self._close(next(iter(self._open)))
        self._open[name] = db
        return db

    def _close(self, name: str) -> None:
        if db := self._open.pop(name, None):
            db.close()


def _event_records(packets: list[Packet], last_serial: int) -> Iterator[tuple[str, bytes, int]]:
    """Many to a record, since a row takes far longer to write than its bytes."""
    begin = size = 0
    for end, packet in enumerate(packets, 1):
        size += len(packet.payload)
        if size >= _RECORD_BYTES or end == len(packets):
            serial = last_serial - len(packets) + end
            yield "events", saved_form.pack_events(packets[begin:end]), serial
            begin, size = end, 0


def _checksum(kind: str, data: bytes, *labels: Any) -> int:
    """Version 1 has neither member nor receipt, and version 2 no serial."""
    retained, is_part, member, receipt, _, serial = labels
    label = f"{kind}{retained}{is_part}{member}{receipt or ''}{serial or ''}"
    return zlib.crc32(data, zlib.crc32(label.encode()))
