import errno
import os
import resource
import threading
from contextlib import contextmanager

import pytest

from ppmstream.writing import append_whole, write_files
from tests.commands import command
from tests.support import SAMPLES

ROOM = 1 << 24  # bytes; above the size of any log that the test run itself appends to


@contextmanager
def full_disk():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (ROOM, limits[1]))
    try:
        with pytest.raises(OSError, match=os.strerror(errno.EFBIG)) as caught:
            yield caught
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.fixture
def old(tmp_path):
    (tmp_path / "old").write_bytes(b"earlier")
    return tmp_path / "old"


def test_if_one_file_does_not_fit_none_is_written(old, tmp_path):
    with full_disk() as caught:
        write_files({old: b"later", tmp_path / "new": b"", tmp_path / "large": bytes(ROOM + 1)})
    assert caught.value.filename == str(tmp_path / "large")
    assert contents(tmp_path) == {"old": b"earlier"}


def test_what_does_not_fit_is_not_appended(old):
    append_whole(old, b"!")
    with full_disk():
        append_whole(old, bytes(ROOM))
    assert old.read_bytes() == b"earlier!"


def test_a_folder_in_the_way_stops_all(old, tmp_path):
    (tmp_path / "folder").mkdir()
    with pytest.raises(IsADirectoryError):
        write_files({old: b"later", tmp_path / "folder": b""})
    assert contents(tmp_path) == {"old": b"earlier"}


def test_permissions_are_kept_and_a_new_file_gets_the_usual_ones(old, tmp_path):
    usual, new = old.stat().st_mode, tmp_path / ("n" * 250)
    old.chmod(0o640)
    write_files({old: b"later", new: b""})
    assert (old.stat().st_mode & 0o777, new.stat().st_mode) == (0o640, usual)


def test_a_read_only_file_is_treated_as_a_plain_write_would(old):
    old.chmod(0o444)
    if os.access(old, os.W_OK):  # as root
        write_files({old: b"later"})
        assert (old.read_bytes(), old.stat().st_mode & 0o777) == (b"later", 0o444)
    else:
        with pytest.raises(PermissionError):
            write_files({old: b"later"})
        assert old.read_bytes() == b"earlier"


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_a_link_stays_a_link(old, tmp_path, link):
    link(old, other := tmp_path / "other")
    with full_disk():
        write_files({other: bytes(ROOM + 1)})
    assert old.read_bytes() == b"earlier"
    write_files({other: b"later"})
    assert other.samefile(old)
    assert contents(tmp_path) == {"old": b"later", "other": b"later"}


def test_a_pipe_is_written_into(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=write_files, args=({pipe: b"through"},))
    writer.start()
    assert pipe.read_bytes() == b"through"
    writer.join()
    assert pipe.is_fifo()


def test_a_solve_that_fails_leaves_its_earlier_output(tmp_path):
    (output := tmp_path / "flows.csv").write_text("earlier")
    line = "solve", SAMPLES / "v1" / "problem.json", "--output", output, "--explain", "nobody"
    assert "nobody" in command(*line, code=2).stderr
    assert output.read_text() == "earlier"
