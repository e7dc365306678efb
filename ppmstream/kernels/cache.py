"""Machine code on disk: a file for each kernel, which is either whole and right or passed over."""

import hashlib
import logging
import os
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

log = logging.getLogger("ppmstream")

_FOLDER = "ppmstream-kernels"
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class Cache(NamedTuple):
    readable: tuple[Path, ...]
    writable: Path | None

    def read(self, name: str) -> bytes | None:
        for folder in self.readable:
            with suppress(OSError):
                path = folder / name
                if _is_private(path.stat()):
                    content = path.read_bytes()
                    code = content[_CHECKSUM_BYTES:]
                    if content[:_CHECKSUM_BYTES] == _checksum(name, code):
                        return code
        return None

    def write(self, name: str, code: bytes) -> None:
        """Raises OSError. A crash can leave a file cut off, which its checksum then shows."""
        if self.writable is None:
            raise OSError("no folder for them can be written; set NUMBA_CACHE_DIR to one")
        handle, draft = tempfile.mkstemp(".part", name, self.writable)
        try:
            with open(handle, "wb") as file:
                file.write(_checksum(name, code) + code)
            os.chmod(draft, 0o644)  # the user who runs an image is often not the one who built it
            os.replace(draft, self.writable / name)
        finally:
            Path(draft).unlink(missing_ok=True)


@cache
def usual_cache() -> Cache:
    """Each place is read, up to the first that can be written."""
    readable: list[Path] = []
    for root in _places():
        try:
            found = cache_in(root)
        except PermissionError as error:
            log.warning("%s", error)
            continue
        readable += found.readable
        if found.writable:
            return Cache(tuple(readable), found.writable)
    return Cache(tuple(readable), None)


def cache_in(root: Path) -> Cache:
    """Raises PermissionError if another user could put code there, since we would run it."""
    folder = Path(os.path.realpath(root / _FOLDER))
    with suppress(OSError):
        for path in (*reversed(folder.parents), folder):
            if not path.is_dir():
                path.mkdir(0o755, exist_ok=True)
    if not os.path.isdir(folder):
        return Cache((), None)
    for path in (folder, *folder.parents):
        status = path.stat()
        # In a sticky folder such as /tmp, others cannot replace what is ours.
        is_guarded = path != folder and status.st_mode & stat.S_ISVTX and _is_ours(status)
        if not (is_guarded or _is_private(status)):
            raise PermissionError(
                f"compiled kernels are not kept in {root}, since other users can write to {path}"
            )
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Cache((folder,), None)
    return Cache((folder,), folder)


def _places() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield Path(__file__).parent / "__pycache__"
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.path.isabs(home):  # with no home folder, the ~ stays
        yield Path(home)


def _checksum(name: str, code: bytes) -> bytes:
    """With the name, so that another kernel's file does not pass."""
    return hashlib.sha256(name.encode() + code).digest()


def _is_ours(status: os.stat_result) -> bool:
    """Root and the owner of the install could change our code anyway."""
    return status.st_uid in (0, os.geteuid(), os.stat(__file__).st_uid)


def _is_private(status: os.stat_result) -> bool:
    if sys.platform == "win32":  # its access lists do not show in a file's mode
        return True
    is_shared = status.st_mode & stat.S_IWGRP and not _is_own_group(status)
    return _is_ours(status) and not is_shared and not status.st_mode & stat.S_IWOTH


def _is_own_group(status: os.stat_result) -> bool:
    """Many systems give each user a group of their own, and let it write to all their folders."""
    import grp
    import pwd

    try:
        group = grp.getgrgid(status.st_gid)
        owner = pwd.getpwuid(status.st_uid).pw_name
    except KeyError:
        return False
    return group.gr_name == owner and set(group.gr_mem) <= {owner}
