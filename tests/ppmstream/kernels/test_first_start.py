"""Fresh processes whose cache lacks kernels. Most lack only a few, which keeps the tests short."""

import asyncio
import os
import pty
import shutil
import subprocess
import sys
import urllib.request
from contextlib import suppress

import numpy as np
import psutil
import pytest
from filelock import FileLock

from benchmarks.processes import PPMSTREAM, daemon
from ppmstream import Client, kernels
from ppmstream.stream.mqtt.embedded import free_port
from tests.support import random_problem, small, until

LARGE = "Problem.from_matrix(numpy.ones((2, 30_000)), 30_000, 1)"
CHECKED_COPY = "problem.values.copy_checked"  # the first kernel that any problem needs


@pytest.fixture
def cache(tmp_path):
    """A full one."""
    return kernels.store_all(tmp_path / "cache")[0]


def files(cache, name):
    return list(cache.glob(f"{name}*-*"))


def remove(cache, name):
    assert files(cache, name)
    for path in files(cache, name):
        path.unlink()


def start(cache, code, env=(), **streams):
    script = f"import numpy, sys; from ppmstream import *; {code}"
    return subprocess.Popen(
        [sys.executable, "-c", script],
        env=os.environ | {"NUMBA_CACHE_DIR": str(cache.parent)} | dict(env),
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | streams,
    )


def run(cache, code, env=()):
    with start(cache, code, env) as process:
        out, err = process.communicate()
    assert process.returncode == 0, err
    return out, err


def test_small_problems_need_no_compiling_under_any_rule(cache):
    shutil.rmtree(cache)
    options = [{}, {"single_source": True}, {"exact_demand": True}, {"max_moved": 1}]
    code = (
        "problem = Problem.from_matrix([[1, 2, 3], [3, 5, 4]], [3, 4], [2, 1, 3]); "
        f"print([solve(problem, **options).objective for options in {options}])"
    )
    assert run(cache, code) == ("[16.0, 16.0, 16.0, 16.0]\n", "")


def test_a_damaged_file_is_compiled_again(cache):
    [path] = files(cache, CHECKED_COPY)
    path.write_bytes(b"")
    assert run(cache, f"print(solve({LARGE}).objective)")[0] == "30000.0\n"
    written = path.stat().st_mtime_ns
    assert run(cache, f"print(solve({LARGE}).objective)") == ("30000.0\n", "")
    assert path.stat().st_size
    assert path.stat().st_mtime_ns == written


def test_code_for_another_processor_is_not_loaded(cache):
    code = "from ppmstream.kernels.catalogue import KERNELS as K; "
    code += "print(sum(own.find_code() for own in K.values()) / len(K))"
    assert run(cache, code)[0] == "1.0\n"
    assert run(cache, code, {"NUMBA_CPU_NAME": "generic"})[0] == "0.0\n"


def test_with_nowhere_to_write_and_no_python_to_start_it_still_solves(cache):
    remove(cache, CHECKED_COPY)
    code = (
        "import pathlib; from ppmstream.kernels import cache; sys.executable = ''; "
        f"cache.cache_in = lambda _: cache.Cache((pathlib.Path({str(cache)!r}),), None); "
        f"print(solve({LARGE}).objective)"
    )
    out, err = run(cache, code)
    assert out == "30000.0\n"
    assert "compiling in this process" in err
    assert "set NUMBA_CACHE_DIR" in err
    assert not files(cache, CHECKED_COPY)


def test_a_wait_is_told_and_is_no_part_of_the_time_limit(cache):
    """Two processes wait for the turn to compile. One takes it, and the other reads the result."""
    remove(cache, "ppm.records.close_solve")
    code = (
        "allocation = solve(wireless(10, 10_000), time_limit=1); "
        "print(allocation.status, allocation.seconds < 1)"
    )
    remove(cache, "ppm.sweep.bands.renew_bands")
    reader, terminal = pty.openpty()
    with FileLock(cache / "lock"):
        logging = start(cache, code)
        drawing = start(cache, code, {"TQDM_NCOLS": "80", "TQDM_NROWS": "20"}, stderr=terminal)
        os.close(terminal)
        assert "compiling the solver, once for each install" in logging.stderr.readline()
        drawn = b""
        while b"kernels |" not in drawn:
            drawn += os.read(reader, 1000)
    for process in logging, drawing:
        assert process.communicate()[0] == "optimal True\n"
    os.close(reader)
    assert b"\n" not in drawn


def test_a_killed_program_leaves_no_compiler_running(cache):
    shutil.rmtree(cache)
    with start(cache, f"solve({LARGE})") as process:
        process.stderr.readline()
        builders = psutil.Process(process.pid).children()
        process.kill()
    assert builders

    def is_over(builder):
        with suppress(psutil.NoSuchProcess):
            return builder.status() == psutil.STATUS_ZOMBIE
        return True

    asyncio.run(until(lambda: all(map(is_over, builders)), 20))


def test_compile_writes_a_cache_that_works_where_it_is_copied(cache, tmp_path):
    remove(cache, CHECKED_COPY)
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache.parent)}
    command = [*PPMSTREAM, "compile", "--to", tmp_path / "made"]
    assert subprocess.run(command, env=env, capture_output=True, check=True).stdout == b""
    copy = shutil.copytree(tmp_path / "made", tmp_path / "image") / cache.name
    before = sorted(copy.iterdir())
    assert run(copy, f"print(solve({LARGE}).objective)") == ("30000.0\n", "")
    assert sorted(copy.iterdir()) == before


def test_compile_refuses_a_folder_that_it_cannot_write(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match="cannot be written"):
        kernels.store_all(tmp_path / "file")


async def test_the_daemon_serves_while_kernels_compile(cache, mosquitto, tmp_path):
    def get(path):
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/{path}", timeout=20) as response:
            return response.read().decode()

    remove(cache, "ppm.sweep.bands.open_bands")
    port, large = free_port(), random_problem(5, 10_000)
    flags, env = (
        ("--http", port, "--state-dir", tmp_path / "state"),
        {"NUMBA_CACHE_DIR": str(cache.parent)},
    )
    turn = FileLock(cache / "lock")  # holds the compiling up for as long as the test needs
    with turn, daemon(tmp_path, mosquitto.url, *flags, env=env) as process:
        process.wait_for("ready")
        async with Client(mosquitto.url) as client:
            await client.publish_problem("large", large)
            await client.publish_problem("small", small())
            assert (await client.allocation("small")).objective == 14
            assert (get("healthz"), get("readyz")) == ("ok\n", "ready\n")
            assert "ppmstream_compiling 1.0" in get("metrics")
            assert '"compiling":{"done":' in get("page.json")
            process.wait_for("compiling the solver")
            assert process.stop() == 0  # though a solve waits for a kernel
            process.start().wait_for("ready")
            turn.release()
            allocation = await client.allocation("large")
            assert allocation.status == "optimal"
            assert np.isclose(allocation.load.sum(), large.demand.sum())
            await until(lambda: "ppmstream_compiling 0.0" in get("metrics"))
