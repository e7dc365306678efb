"""The one kind of SQLite file that a state folder holds: a list of records with checksums."""

import errno
import sqlite3
import time
from enum import Enum, auto
from pathlib import Path

VERSION = 3
_LAST_POSSIBLE_VERSION = 255  # a higher one is damage, and no later release
_BUSY_SECONDS = 5.0  # that a write waits for a backup
ENDINGS = "", "-wal", "-shm", "-journal"  # of a file, and of those that SQLite keeps beside it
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
    """
    ALTER TABLE record ADD COLUMN serial INT DEFAULT 0;
    """,
)
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
_DISK_TROUBLE = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_BUSY)


class StateError(OSError):
    """The state folder cannot be used."""


class DamagedError(Exception):
    """A file does not hold what was written to it."""


class Locking(Enum):
    EXCLUSIVE = auto()  # for as long as it is open
    NORMAL = auto()  # so that a backup can read it


def _code(error: BaseException) -> int | None:
    if not isinstance(error, sqlite3.DatabaseError):
        return None
    return getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF


def is_damage(error: BaseException) -> bool:
    return isinstance(error, DamagedError | UnicodeError) or _code(error) in _DAMAGE


def is_busy(error: BaseException) -> bool:
    return _code(error) == sqlite3.SQLITE_BUSY


def is_disk_trouble(error: BaseException) -> bool:
    """Whether it is no fault of one file's, and may pass."""
    is_full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
    return is_full or _code(error) in _DISK_TROUBLE


def connect(path: Path, is_shared: bool, locking: Locking = Locking.NORMAL) -> sqlite3.Connection:
    """SQLite's write-ahead log syncs less often, but is not for a file on shared storage."""
    patience = _BUSY_SECONDS if locking is Locking.NORMAL else 0
    db = sqlite3.connect(path, timeout=patience, check_same_thread=False)
    try:
        db.execute(f"PRAGMA locking_mode = {locking.name}")
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if not 0 <= version <= _LAST_POSSIBLE_VERSION:
            raise DamagedError(f"no release has the format version {version}")
        if version > VERSION:
            known = f"this release reads up to {VERSION}"
            raise StateError(f"{path} has format version {version}; {known}")
        if version == 0:
            db.execute("PRAGMA auto_vacuum = FULL")
        db.executescript(
            f"PRAGMA journal_mode = {'TRUNCATE' if is_shared else 'WAL'};"
            "PRAGMA synchronous = FULL;"
            "PRAGMA wal_autocheckpoint = 250; PRAGMA journal_size_limit = 1000000; "
            "PRAGMA cache_size = -256;"
        )
        if version < VERSION:
            steps = f"{''.join(_STEPS[version:])} PRAGMA user_version = {VERSION};"
            db.executescript(f"BEGIN EXCLUSIVE; {steps} COMMIT;")
        elif locking is Locking.EXCLUSIVE:
            db.executescript("BEGIN EXCLUSIVE; COMMIT;")
    except BaseException:
        db.close()
        raise
    return db


def check_integrity(db: sqlite3.Connection) -> None:
    if (verdict := db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
        raise DamagedError(verdict)


def set_aside(path: Path) -> Path:
    aside = path.with_name(f"{path.stem[-150:]}.damaged-{time.time_ns() // 1000:x}")
    for ending in ENDINGS:
        if Path(f"{path}{ending}").exists():
            Path(f"{path}{ending}").rename(f"{aside}{ending}")
    return aside
