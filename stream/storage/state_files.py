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
from ppmstream.stream.storage.saved_form import packet_items, read_packet

VERSION = 2
_SUFFIX = ".network"
_OPEN_FILES = 200  # each takes two descriptors
# What leads from each version to the next.
_STEPS = (
    """
    CREATE TABLE record (
        position INTEGER PRIMARY KEY, kind TEXT, retained INT, is_part INT, crc INT, data BLOB
    );
    CREATE INDEX by_kind ON record (kind);
    """,
    """
    ALTER TABLE record ADD COLUMN member TEXT DEFAULT '';
    ALTER TABLE record ADD COLUMN receipt INT DEFAULT 0;
    ALTER TABLE record ADD COLUMN time REAL DEFAULT 0;
    """,
)
_COLUMNS = "kind, data, retained, is_part, member, receipt, time, crc"  # a packet's, and one more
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
    warm: Fields | None = None  # replaces the earlier one and its moves
    moves: list[Fields] = field(default_factory=list)
    size: int = 0  # of the snapshot, in bytes


def is_damage(error: BaseException) -> bool:
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF
    return isinstance(error, DamagedError) or (
        isinstance(error, sqlite3.DatabaseError) and code in _DAMAGE
    )


def _connect(path: Path, is_shared: bool) -> sqlite3.Connection:
    """SQLite's write-ahead log syncs less often, but is not for a file on shared storage."""
    db = sqlite3.connect(path, timeout=0, check_same_thread=False)
    try:
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if version > VERSION:
            raise StateError(
                f"{path} has format version {version}; this release reads up to {VERSION}"
            )
        if version == 0:
            db.execute("PRAGMA auto_vacuum = FULL")
        db.executescript(
            f"PRAGMA journal_mode = {'TRUNCATE' if is_shared else 'WAL'};"
            "PRAGMA synchronous = FULL;"
            "PRAGMA wal_autocheckpoint = 250; PRAGMA journal_size_limit = 1000000; "
            "PRAGMA cache_size = -256;"
        )
        steps = f"{''.join(_STEPS[version:])} PRAGMA user_version = {VERSION};"
        db.executescript(f"BEGIN EXCLUSIVE; {steps * (version < VERSION)} COMMIT;")
    except BaseException:
        db.close()
        raise
    return db


def _set_aside(path: Path) -> Path:
    aside = path.with_name(f"{path.stem[-150:]}.damaged-{time.time_ns() // 1000:x}")
    for ending in "", "-wal", "-journal":
        if Path(f"{path}{ending}").exists():
            Path(f"{path}{ending}").rename(f"{aside}{ending}")
    return aside


class Claim:
    """Holds a folder, or one worker's share of it, for as long as the process lives."""

    def __init__(self, folder: Path, owner: str = "daemon", is_shared: bool = False) -> None:
        path, self._is_shared = folder / f"{owner}.lock", is_shared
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
        self._db = _connect(path, self._is_shared)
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

    def __init__(self, folder: Path, is_shared: bool) -> None:
        self._folder, self._is_shared = folder, is_shared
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
        with closing(_connect(self._path(name), self._is_shared)) as db:
            if (verdict := db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                raise DamagedError(verdict)
            rows = db.execute(f"SELECT {_COLUMNS} FROM record ORDER BY position").fetchall()
        for kind, data, retained, is_part, *more, crc in rows:
            packet = read_packet([kind, data, bool(retained), bool(is_part), *more])
            if not isinstance(data, bytes) or _checksum(packet) != crc:
                raise DamagedError("a record fails its checksum")
            if kind == "snapshot":
                saved.snapshot, saved.size = msgpack.unpackb(data), len(data)
            elif kind == "warm":
                saved.warm = msgpack.unpackb(data)
            elif kind == "moves":
                saved.moves.append(msgpack.unpackb(data))
            else:
                saved.packets.append(packet)
        return saved

    def write(self, name: str, saved: Saved) -> None:
        """All of it or none. Sets `saved.size` if there is a snapshot."""
        records = list(saved.packets)
        if saved.snapshot is not None:
            records.insert(0, Packet("snapshot", codec.encode(saved.snapshot)))
            saved.size = len(records[0].payload)
        if saved.warm is not None:
            records.append(Packet("warm", codec.encode(saved.warm)))
        records += [Packet("moves", codec.encode(moves)) for moves in saved.moves]
        try:
            with self._connection(name) as db:
                if saved.snapshot is not None:
                    db.execute("DELETE FROM record WHERE kind NOT IN ('warm', 'moves')")
                if saved.warm is not None:
                    db.execute("DELETE FROM record WHERE kind IN ('warm', 'moves')")
                db.executemany(
                    f"INSERT INTO record ({_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
                    [(*packet_items(packet), _checksum(packet)) for packet in records],
                )
        except sqlite3.Error:
            self._close(name)  # closing folds the log into the file, which may free the room needed
            raise

    def remove(self, name: str) -> None:
        self._close(name)
        for ending in "-wal", "-journal", "":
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
        db = self._open.pop(name, None) or _connect(self._path(name), self._is_shared)
        if len(self._open) >= _OPEN_FILES:
            self._close(next(iter(self._open)))
        self._open[name] = db
        return db

    def _close(self, name: str) -> None:
        if db := self._open.pop(name, None):
            db.close()


def _checksum(packet: Packet) -> int:
    """A record of version 1 has neither member nor receipt."""
    label = (
        f"{packet.kind}{packet.retained:d}{packet.is_part:d}{packet.member}{packet.receipt or ''}"
    )
    return zlib.crc32(packet.payload, zlib.crc32(label.encode()))
