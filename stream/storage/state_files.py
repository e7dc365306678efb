"""The state folder: one SQLite file per network, holding a snapshot and the packets since."""

import hashlib
import secrets
import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote, unquote

import msgpack

from ppmstream.stream.network import Packet
from ppmstream.stream.protocol import Fields, codec

VERSION = 1
_SUFFIX = ".network"
_OPEN_FILES = 200  # each takes two descriptors
_SCHEMA = f"""
    BEGIN;
    CREATE TABLE record (
        position INTEGER PRIMARY KEY, kind TEXT, retained INT, is_part INT, crc INT, data BLOB
    );
    CREATE INDEX by_kind ON record (kind);
    PRAGMA user_version = {VERSION};
    COMMIT;
"""
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


class StateError(OSError):
    """The state folder cannot be used."""


class DamagedError(Exception):
    """A file does not hold what was written to it."""


@dataclass
class Saved:
    """What is read from one network's file, or is to be written to it."""

    snapshot: Fields | None = None  # replaces the earlier snapshot and its packets
    packets: list[Packet] = field(default_factory=list)
    warm: Fields | None = None
    size: int = 0  # of the snapshot, in bytes


def is_damage(error: BaseException) -> bool:
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF
    return isinstance(error, DamagedError) or (
        isinstance(error, sqlite3.DatabaseError) and code in _DAMAGE
    )


def _connect(path: Path) -> sqlite3.Connection:
    db = sqlite3.connect(path, timeout=0, check_same_thread=False)
    try:
        # An exclusive lock lets the write-ahead log work without shared memory, so on NFS too.
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if version > VERSION:
            raise StateError(
                f"{path} has format version {version}; this release reads up to {VERSION}"
            )
        if version == 0:
            db.execute("PRAGMA auto_vacuum = FULL")
        db.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
            "PRAGMA wal_autocheckpoint = 250; PRAGMA journal_size_limit = 1000000; "
            "PRAGMA cache_size = -256;"
        )
        if version == 0:
            db.executescript(_SCHEMA)
    except BaseException:
        db.close()
        raise
    return db


def _set_aside(path: Path) -> Path:
    aside = path.with_name(f"{path.stem[-150:]}.damaged-{time.time_ns() // 1000:x}")
    for ending in "", "-wal":
        if Path(f"{path}{ending}").exists():
            Path(f"{path}{ending}").rename(f"{aside}{ending}")
    return aside


class Claim:
    """Holds a folder, or one worker's share of it, for as long as the process lives."""

    def __init__(self, folder: Path, owner: str = "daemon") -> None:
        path = folder / f"{owner}.lock"
        self.set_aside: Path | None = None
        try:
            folder.mkdir(parents=True, exist_ok=True)
            try:
                self._take(path)
            except sqlite3.DatabaseError as error:
                if not is_damage(error):
                    raise
                self.set_aside = _set_aside(path)
                self._take(path)
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY:
                raise StateError(f"another daemon is using the state folder {folder}") from None
            raise StateError(f"cannot use the state folder {folder}: {error}") from None
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise StateError(f"cannot use the state folder {folder}: {error.strerror}") from None

    def _take(self, path: Path) -> None:
        self._db = _connect(path)
        try:
            row = self._db.execute("SELECT data FROM record WHERE kind = 'session'").fetchone()
            self.session: str = row[0] if row else f"ppmstream{secrets.token_hex(6)}"
            if row is None:
                with self._db:
                    self._db.execute(
                        "INSERT INTO record (kind, data) VALUES ('session', ?)", [self.session]
                    )
        except BaseException:
            self._db.close()
            raise

    def close(self) -> None:
        self._db.close()


class StateFiles:
    """Use it from one thread at a time."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._open: dict[str, sqlite3.Connection] = {}

    def networks(self) -> Iterator[str]:
        for path in sorted(self._folder.glob(f"*{_SUFFIX}")):
            name = unquote(path.stem.rpartition("-")[0])
            if path == self._path(name):
                yield name

    def read(self, name: str) -> Saved:
        saved = Saved()
        if self._path(name).stat().st_size == 0:
            raise DamagedError("the file is empty")
        with closing(_connect(self._path(name))) as db:
            if (verdict := db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                raise DamagedError(verdict)
            rows = db.execute(
                "SELECT kind, retained, is_part, crc, data FROM record ORDER BY position"
            )
            for kind, retained, is_part, crc, data in rows.fetchall():
                if (
                    not isinstance(data, bytes)
                    or _checksum(f"{kind}{retained}{is_part}", data) != crc
                ):
                    raise DamagedError("a record fails its checksum")
                if kind == "snapshot":
                    saved.snapshot, saved.size = msgpack.unpackb(data), len(data)
                elif kind == "warm":
                    saved.warm = msgpack.unpackb(data)
                else:
                    saved.packets.append(Packet(kind, data, bool(retained), bool(is_part)))
        return saved

    def write(self, name: str, saved: Saved) -> None:
        """All of it or none. Sets `saved.size` if there is a snapshot."""
        records = list(saved.packets)
        if saved.snapshot is not None:
            records.insert(0, Packet("snapshot", codec.encode(saved.snapshot)))
            saved.size = len(records[0].payload)
        if saved.warm is not None:
            records.append(Packet("warm", codec.encode(saved.warm)))
        try:
            with self._connection(name) as db:
                if saved.snapshot is not None:
                    db.execute("DELETE FROM record WHERE kind != 'warm'")
                if saved.warm is not None:
                    db.execute("DELETE FROM record WHERE kind = 'warm'")
                db.executemany(
                    "INSERT INTO record VALUES (NULL, ?, ?, ?, ?, ?)",
                    (
                        (
                            kind,
                            retained,
                            is_part,
                            _checksum(f"{kind}{retained:d}{is_part:d}", data),
                            data,
                        )
                        for kind, data, retained, is_part in records
                    ),
                )
        except sqlite3.Error:
            self._close(name)  # closing folds the log into the file, which may free the room needed
            raise

    def remove(self, name: str) -> None:
        self._close(name)
        for ending in "-wal", "":
            Path(f"{self._path(name)}{ending}").unlink(missing_ok=True)

    def set_aside(self, name: str) -> Path:
        self._close(name)
        return _set_aside(self._path(name))

    def close(self) -> None:
        for name in list(self._open):
            self._close(name)

    def _path(self, name: str) -> Path:
        # The hash keeps names apart on file systems that ignore letter case.
        return (
            self._folder
            / f"{quote(name, safe='')}-{hashlib.sha256(name.encode()).hexdigest()[:8]}{_SUFFIX}"
        )

    def _connection(self, name: str) -> sqlite3.Connection:
        db = self._open.pop(name, None) or _connect(self._path(name))
        if len(self._open) >= _OPEN_FILES:
            self._close(next(iter(self._open)))
        self._open[name] = db
        return db

    def _close(self, name: str) -> None:
        if db := self._open.pop(name, None):
            db.close()


def _checksum(label: str, data: bytes) -> int:
    return zlib.crc32(data, zlib.crc32(label.encode()))
