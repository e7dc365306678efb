"""A cache gives back what was put in, or nothing."""

import os

import numpy as np
import pytest

from ppmstream.kernels import cache
from ppmstream.kernels.cache import cache_in
from ppmstream.kernels.catalogue import KERNELS
from ppmstream.kernels.fingerprint import fingerprint
from ppmstream.kernels.plain import run_plain
from ppmstream.solver.ppm import tuning

CODE = bytes(range(256)) * 10
DAMAGE = {
    "empty": lambda content, _: b"",
    "cut off": lambda content, _: content[:-1],
    "one bit": lambda content, _: content[:99] + bytes([content[99] ^ 1]) + content[100:],
    "foreign": lambda content, _: b"\x80\x04N.",
    "another kernel's": lambda _, other: other,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_passed_over_and_replaced(tmp_path, damage):
    own = cache_in(tmp_path)
    own.write("a", CODE)
    own.write("b", CODE)
    path = own.writable / "a"
    path.write_bytes(DAMAGE[damage](path.read_bytes(), path.with_name("b").read_bytes()))
    assert own.read("a") is None
    own.write("a", CODE)
    assert own.read("a") == CODE


@pytest.mark.parametrize("opened", ["", "cache", "cache/ppmstream-kernels"])
def test_a_folder_that_others_can_write_is_refused(tmp_path, opened):
    cache_in(tmp_path / "cache").write("a", CODE)
    (tmp_path / opened).chmod(0o757)
    with pytest.raises(PermissionError, match=f"can write to {(tmp_path / opened).resolve()}$"):
        cache_in(tmp_path / "cache")


def test_our_own_folder_in_a_sticky_one_is_used(tmp_path):
    tmp_path.chmod(0o1777)
    cache_in(tmp_path).write("a", CODE)
    assert cache_in(tmp_path).read("a") == CODE


def test_a_file_that_others_can_write_is_passed_over(tmp_path):
    own = cache_in(tmp_path)
    own.write("a", CODE)
    (own.writable / "a").chmod(0o666)
    assert own.read("a") is None


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a folder away")
@pytest.mark.parametrize(("owner", "group", "mode"), [(54321, 0, 0o755), (0, 54321, 0o775)])
def test_a_strangers_folder_is_refused(tmp_path, owner, group, mode):
    folder = cache_in(tmp_path).writable
    os.chown(folder, owner, group)
    folder.chmod(mode)
    with pytest.raises(PermissionError):
        cache_in(tmp_path)


def test_an_unsafe_place_is_named_and_the_next_is_used(tmp_path, monkeypatch, caplog):
    (tmp_path / "open").mkdir()
    (tmp_path / "open").chmod(0o777)
    monkeypatch.setattr(cache, "_places", lambda: [tmp_path / "open", tmp_path / "own"])
    assert cache.usual_cache.__wrapped__() == cache_in(tmp_path / "own")
    assert "other users can write" in caplog.text


def test_a_constant_of_a_helper_in_another_file_changes_the_fingerprint(monkeypatch):
    from ppmstream.kernels.fingerprint import _body

    def of(name):
        _body.cache_clear()
        return fingerprint(KERNELS[name].function, "")

    names = "ppm.sweep.bands.open_bands", "problem.values.same"
    before = list(map(of, names))
    monkeypatch.setattr(tuning, "LEAST_RADIUS", 0.5)
    assert [of(name) == old for name, old in zip(names, before, strict=True)] == [False, True]
    _body.cache_clear()


@pytest.mark.parametrize("wrong", [np.zeros(4, np.int64), np.zeros(8)[::2], np.zeros((2, 2))])
def test_a_plain_kernel_checks_what_machine_code_takes_on_trust(wrong):
    with pytest.raises(TypeError, match="a kernel got"):
        run_plain(KERNELS["problem.values.same"].function, wrong, np.zeros(4))
