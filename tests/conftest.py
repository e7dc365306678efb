import asyncio
import os
import sys
from contextlib import nullcontext
from copy import copy
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import settings

from benchmarks.processes import MOSQUITTO, Mosquitto
from ppmstream import Problem, kernels
from ppmstream.solver.result import answer_of
from ppmstream.solver.solve_series import SolveSeries
from ppmstream.stream.mqtt import embedded_broker

pytest.register_assert_rewrite("tests.checker", "tests.oracle", "tests.support")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=150
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="run the long tests at their full size")


def pytest_sessionstart(session):
    # Without bytecode, each of the many child processes would take half a second longer.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    sys.dont_write_bytecode = False
    kernels.load_all()


def pytest_generate_tests(metafunc):
    if metafunc.definition.get_closest_marker("plain_too"):
        metafunc.parametrize("_kernel_form", ["compiled", "plain"], indirect=True)


@pytest.fixture(autouse=True)
def _kernel_form(request):
    is_plain = getattr(request, "param", None) == "plain"
    with kernels.plain_only() if is_plain else nullcontext():
        yield


@pytest.fixture(autouse=True)
def _check_every_solve(request, monkeypatch):
    """In this process, the daemon's solves too. A failure there must not pass for a bad message."""
    from tests.checker import check_claims

    real, failures = SolveSeries.solve, []

    def checked(series, deadline):
        allocation, options = real(series, deadline), series.live.options
        # Reading the problem itself would make the next update copy what it writes to.
        table = series.live.table
        problem = Problem(table.borrowed() if table.is_packed else table.definition())
        try:
            check_claims(
                problem,
                replace(allocation, _answer=copy(answer_of(allocation))),
                **vars(options),
            )
        except AssertionError as failure:
            failures.append(failure)
            raise
        return allocation

    if not request.node.get_closest_marker("unchecked"):
        monkeypatch.setattr(SolveSeries, "solve", checked)
    yield
    assert not failures


@pytest.fixture(scope="session")
def full(request):
    return request.config.getoption("--full")


@pytest.fixture(scope="session")
def need():
    """Skips a test whose tool or data is absent. In CI nothing may be absent."""

    def need(found, what):
        if not found:
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {what}")
        return found

    return need


@pytest.fixture(scope="session")
def data(need):
    folder = Path(__file__).parents[2] / "shared" / "data"
    need(folder.is_dir(), "the public data sets beside the checkout")
    return folder


@pytest.fixture
def new_mosquitto(need, tmp_path):
    need(MOSQUITTO, "mosquitto")
    return lambda *settings: Mosquitto(tmp_path, *settings)


@pytest.fixture
def mosquitto(new_mosquitto):
    with new_mosquitto() as broker:
        yield broker


@pytest.fixture(params=["embedded", "mosquitto"])
def broker_kind(request):
    return request.getfixturevalue("mosquitto") if request.param == "mosquitto" else None


@pytest.fixture
async def url(broker_kind):
    """Of each kind of broker in turn."""
    if broker_kind:
        yield broker_kind.url
    else:
        async with embedded_broker() as address:
            yield address
            await asyncio.sleep(0)
