"""A daemon's hold on a folder, and its record of its session at the broker."""

import re
import secrets
import sqlite3
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgpack

from ppmstream.stream.protocol import Cause, Position
from ppmstream.stream.storage import database
from ppmstream.stream.storage.database import DamagedError, Locking, StateError

LOCK, SESSION = ".lock", ".session"
_NETWORK = "network/"
_WORKER = re.compile(r"worker-\d+-of-(\d+)")


class Claim:
    """Holds a folder, or one worker's share of it, for as long as the process lives.

    After it is made, use it from one thread at a time.
    """

    def __init__(self, folder: Path, owner: str = "daemon", is_shared: bool = False) -> None:
        self.folder = folder
        self.is_shared = is_shared
        self.set_aside: Path | None = None  # a damaged record of the session
        self._entries: dict[str, Any] = {}
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock, first_id = self._take_lock(folder / f"{owner}{LOCK}")
            try:
                self._db = self._open(folder / f"{owner}{SESSION}")
                if "id" not in self._entries:
                    is_kept = first_id and not self.set_aside
                    self.write({"id": first_id if is_kept else f"ppmstream{secrets.token_hex(6)}"})
            except BaseException:
                self._lock.close()
                raise
        except sqlite3.Error as error:
            if database.is_busy(error):
                raise StateError(f"another daemon is using the state folder {folder}") from None
            raise StateError(f"cannot use the state folder {folder}: {error}") from None
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise StateError(f"cannot use the state folder {folder}: {error.strerror}") from None

    @property
    def session(self) -> str:
        """The client id."""
        return str(self._entries["id"])

    @property
    def position(self) -> Position | None:
        if (items := self._entries.get("position")) is None:
            return None
        count, packet_id, confirmed, loss = items
        return Position(count, packet_id, confirmed, loss and Cause(loss))

    @property
    def filters(self) -> frozenset[str]:
        return frozenset(self._entries.get("filters", ()))

    @property
    def serials(self) -> dict[str, int]:
        """By network: how many of its events were to be stored. A file with fewer has lost some."""
        pairs = ((key, value) for key, value in self._entries.items() if key.startswith(_NETWORK))
        return {key.removeprefix(_NETWORK): serial for key, serial in pairs}

    @property
    def workers(self) -> int | None:
        return self._entries.get("workers")

    def note_networks(self, serials: Mapping[str, int | None], **more: Any) -> None:
        """None for one that has ended."""
        self.write({f"{_NETWORK}{name}": serial for name, serial in serials.items()} | more)

    def write(self, entries: Mapping[str, Any]) -> None:
        """All or none. None removes an entry."""
        news = {key: value for key, value in entries.items() if value != self._entries.get(key)}
        if not news:
            return
        packed = {key: msgpack.packb(value) for key, value in news.items() if value is not None}
        with self._db as db:
            db.executemany("DELETE FROM record WHERE kind = ?", [[key] for key in news])
            rows = [(key, data, _checksum(key, data)) for key, data in packed.items()]
            db.executemany("INSERT INTO record (kind, data, crc) VALUES (?, ?, ?)", rows)
        for key, value in news.items():
            self._entries[key] = value
            if value is None:
                del self._entries[key]

    def close(self) -> None:
        self._db.close()
        self._lock.close()

    def _take_lock(self, path: Path) -> tuple[sqlite3.Connection, str | None]:
        """Up to version 2, it also held the client id."""
        try:
            db = database.connect(path, self.is_shared, Locking.EXCLUSIVE)
            try:
                row = db.execute("SELECT data FROM record WHERE kind = 'session'").fetchone()
            except BaseException:
                db.close()
                raise
        except Exception as error:
            if not database.is_damage(error):
                raise
            database.set_aside(path)
            return database.connect(path, self.is_shared, Locking.EXCLUSIVE), None
        return db, row[0] if row and isinstance(row[0], str) and row[0].isalnum() else None

    def _open(self, path: Path) -> sqlite3.Connection:
        try:
            db = database.connect(path, self.is_shared)
            try:
                self._entries = _read(db)
            except BaseException:
                db.close()
                raise
        except Exception as error:
            if not database.is_damage(error):
                raise
            self.set_aside = database.set_aside(path)
            return database.connect(path, self.is_shared)
        return db


def last_worker_count(claim: Claim) -> int | None:
    """Of the cluster that used the folder. Up to version 2, only its workers' locks tell."""
    locks = [path for path in claim.folder.glob(f"*{LOCK}") if _WORKER.fullmatch(path.stem)]
    if claim.workers or not locks:
        return claim.workers
    return int(max(locks, key=lambda path: path.stat().st_mtime).stem.rpartition("-")[2])


def _read(db: sqlite3.Connection) -> dict[str, Any]:
    database.check_integrity(db)
    entries = {}
    for key, data, crc in db.execute("SELECT kind, data, crc FROM record"):
        if not isinstance(data, bytes) or _checksum(key, data) != crc:
            raise DamagedError("a record fails its checksum")
        entries[key] = msgpack.unpackb(data)
    return entries


def _checksum(key: str, data: bytes) -> int:
    return zlib.crc32(data, zlib.crc32(str(key).encode()))
