import asyncio
import os
from pathlib import Path

import pytest
from hypothesis import settings

from benchmarks.processes import MOSQUITTO, Mosquitto
from ppmstream.solver.compiling import warm_up
from ppmstream.stream.mqtt import embedded_broker

pytest.register_assert_rewrite("tests.oracle", "tests.support")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=150
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="run the long tests at their full size")


def pytest_sessionstart(session):
    if not hasattr(session.config, "workerinput"):
        warm_up(lambda: print("compiling kernels; this happens once"))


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
