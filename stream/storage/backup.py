"""Copying a state folder, also while a daemon writes to it."""

import os
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from ppmstream.solver.problem import InputError
from ppmstream.stream.storage import database
from ppmstream.stream.storage.claim import LOCK, SESSION
from ppmstream.stream.storage.database import DamagedError, StateError
from ppmstream.stream.storage.state_files import SUFFIX

_BUSY_SECONDS = 10.0  # to wait for a daemon's write


def back_up(state: Path, target: Path) -> int:
    """Into a new or empty folder, whole or not at all. Returns the number of networks.

    The sessions go first. So no network in the copy is older than its session says, and a daemon
    that starts from it knows that it may lack whatever came since.
    """
    _check(state, target)
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = Path(tempfile.mkdtemp(prefix=f".{target.name}-", dir=target.parent))
    try:
        for path in sorted(state.glob(f"*{SESSION}")):
            _copy(path, draft)
        for path in sorted(state.glob(f"*{LOCK}")):
            if not path.with_suffix(SESSION).exists():  # of an earlier release: it has the id
                _copy(path, draft)
        count = sum(_copy(path, draft) for path in sorted(state.glob(f"*{SUFFIX}")))
        draft.chmod(state.stat().st_mode)
        draft.replace(target)
    except BaseException:
        shutil.rmtree(draft, ignore_errors=True)
        raise
    if os.name == "posix":
        for folder in target, target.parent:
            _sync(folder)
    return count


def _check(state: Path, target: Path) -> None:
    if not state.is_dir() or not any(p.suffix in (LOCK, SESSION, SUFFIX) for p in state.iterdir()):
        raise InputError(f"{state} is no state folder; give the --state-dir of a daemon")
    if target.exists() and not (target.is_dir() and not any(target.iterdir())):
        raise InputError(f"{target} exists and is not an empty folder; give a new one")


def _copy(path: Path, folder: Path) -> bool:
    """Returns False if its network has been removed meanwhile."""
    address = f"{path.absolute().as_uri()}?mode=rw"  # which makes no file
    try:
        with (
            closing(sqlite3.connect(address, uri=True, timeout=_BUSY_SECONDS)) as source,
            closing(sqlite3.connect(folder / path.name)) as copy,
        ):
            # One read, begun here: `backup` itself would wait for ever on a file that is locked.
            source.execute("BEGIN")
            source.execute("SELECT count(*) FROM sqlite_master").fetchone()
            source.backup(copy)
            database.check_integrity(copy)
    except (sqlite3.Error, DamagedError) as error:
        if not path.exists():
            (folder / path.name).unlink(missing_ok=True)
            return False
        reason = "a daemon of an earlier release holds it" if database.is_busy(error) else error
        raise StateError(f"cannot copy {path}: {reason}") from None
    return True


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
