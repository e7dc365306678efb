"""Writing files whole or not at all. Every file that a user asks for is written here."""

import contextlib
import errno
import os
import secrets
import stat
from collections.abc import Iterator, Mapping
from pathlib import Path

_NAME_KEPT = 40  # characters of a name in that of its draft, which must not grow too long


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Each is drafted beside its place, and none takes that place until all are on the disk.

    As with other tools, a link leads to its target, a file keeps its permissions and its other
    names, and one that is read-only is refused.
    """
    drafts: dict[Path, Path | None] = {}
    try:
        for path, data in contents.items():
            with _blaming(path):
                drafts[path] = _draft_for(path)
                if draft := drafts[path]:
                    _write(draft, data, like=path)
        for path, draft in drafts.items():
            with _blaming(path):
                if draft and _is_replaceable(path, draft):
                    draft.replace(os.path.realpath(path))
                    continue
                if draft:
                    draft.unlink()  # which frees the room that it has shown to be there
                path.write_bytes(contents[path])
    finally:
        for draft in filter(None, drafts.values()):
            draft.unlink(missing_ok=True)


def append_whole(path: Path, data: bytes) -> None:
    """If it does not all fit, the file is left as it was."""
    with _blaming(path), path.open("ab", buffering=0) as file:
        size, rest = file.tell(), memoryview(data)
        try:
            while rest:
                rest = rest[file.write(rest) :]
        except BaseException:
            file.truncate(size)
            raise


@contextlib.contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def _draft_for(path: Path) -> Path | None:
    """None for what can only be written in place: a pipe, a device, a file in a closed folder."""
    target = Path(os.path.realpath(path))
    if path.is_dir():
        raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
    if path.exists() and not os.access(path, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    if path.exists() and not (path.is_file() and os.access(target.parent, os.W_OK)):
        return None
    return target.with_name(f".{target.name[:_NAME_KEPT]}.{secrets.token_hex(4)}.partial")


def _write(draft: Path, data: bytes, like: Path) -> None:
    with draft.open("xb") as file:
        if like.exists():
            earlier = like.stat()
            with contextlib.suppress(PermissionError, AttributeError):  # Windows has no owners
                os.chown(draft, earlier.st_uid, earlier.st_gid)
            draft.chmod(stat.S_IMODE(earlier.st_mode))
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _is_replaceable(path: Path, draft: Path) -> bool:
    """Unless that would part a file from its other names or its owner."""
    if not path.exists():
        return True
    earlier, new = path.stat(), draft.stat()
    return earlier.st_nlink == 1 and (earlier.st_uid, earlier.st_gid) == (new.st_uid, new.st_gid)
