"""A second daemon, a daemon that comes back, and a folder from a backup."""

import asyncio
import shutil

import pytest

from benchmarks.processes import daemon
from ppmstream.stream.daemon import Daemon, Settings
from ppmstream.stream.mqtt import Broker
from ppmstream.stream.tasks import Tasks
from tests.commands import command
from tests.stream.kills import run_rig
from tests.support import SMALL, served, until, wire

TWINS = {"id": "p", "providers": ["a", "b"], "capacity": [9, 9], "switching_cost": 5}


@pytest.fixture
async def stand_by(mosquitto, tmp_path):
    tasks = Tasks()

    async def stand_by():
        second = Daemon(Settings(Broker(mosquitto.url), state_dir=tmp_path / "second"))
        tasks.spawn(second.run())
        await until(lambda: "another daemon, the client" in second.view().trouble)

    yield stand_by
    await tasks.cancel_all()


async def next_daemons_allocation(bare, first):
    run = bare.all("n/allocation")[-1]["run"]
    first.kill()
    await until(lambda: bare.all("n/allocation")[-1]["run"] != run)
    return bare.all("n/allocation")[-1]


async def test_a_standby_serves_the_same_network_and_moves_nobody(mosquitto, tmp_path, stand_by):
    with daemon(tmp_path, mosquitto.url, "--state-dir", tmp_path / "first") as first:
        await asyncio.to_thread(first.wait_for, "ready")
        await stand_by()
        async with wire(mosquitto.url) as bare:
            await bare.send("n/problem", retain=True, **TWINS)
            await bare.send("n/update", add_connections={"fixed": 1}, cost={"b": {"fixed": 3}})
            await bare.send("n/connection/d", cost={"a": 2, "b": 1})
            await bare.first("n/assignment/d", flow={"b": 1})
            # From cold, both would now go to a.
            await bare.send("n/connection/d", cost={"a": 1, "b": 2})
            await bare.send("n/update", cost={"a": {"fixed": 1}})
            await bare.first("n/allocation", objective=5, updated=[[None, ["cost", "members"]]])
            await asyncio.sleep(1.2)
            after = await next_daemons_allocation(bare, first)
            await asyncio.sleep(0.2)
    assert (after["objective"], after["moved"], after["stale"]) == (5, 0, False)
    assert len(bare.all("n/assignment/d")) == 1


async def test_a_late_standby_is_stale_and_clears_no_unheard_device(mosquitto, tmp_path, stand_by):
    with daemon(tmp_path, mosquitto.url, "--state-dir", tmp_path / "first") as first:
        await asyncio.to_thread(first.wait_for, "ready")
        async with wire(mosquitto.url) as bare:
            await bare.send("n/problem", retain=True, **TWINS)
            for name in "xy":
                await bare.send(f"n/connection/{name}", cost={"a": 1})
            await bare.first("n/allocation", objective=2)
            await stand_by()
            after = await next_daemons_allocation(bare, first)
            assert (after["stale"], after["unheard"], after["lost"]) == (True, 2, "predecessor")
            await bare.send("n/connection/x", cost={"a": 3})
            await bare.first("n/allocation", objective=3, unheard=1)
            assert all(bare.all("n/assignment/y"))
            await bare.send("n/update", full=True)
            await until(lambda: not bare.all("n/assignment/y")[-1])


@pytest.mark.parametrize("goes_on", [False, True])
async def test_a_backup_of_a_running_daemon_is_whole_and_knows_if_it_is_old(
    mosquitto, tmp_path, goes_on
):
    state, backup = tmp_path / "state", tmp_path / "backups" / "monday"
    async with wire(mosquitto.url, "n/allocation") as bare:
        async with served(mosquitto.url, state_dir=state):
            await bare.send("n/problem", id="p", **SMALL)
            await bare.send("n/update", capacity={"a": 4})
            await bare.first("n/allocation", objective=16)
            await asyncio.sleep(0.3)
            await asyncio.to_thread(command, "backup", state, backup)
            if goes_on:
                await bare.send("n/update", capacity={"a": 5})
                await until(lambda: bare.all("n/allocation")[-1]["objective"] == 14)
                await asyncio.sleep(0.3)
        shutil.rmtree(state)
        backup.rename(state)
        bare.seen.clear()
        async with served(mosquitto.url, state_dir=state):
            after = await bare.first("n/allocation")
    assert (after["objective"], after.get("lost")) == (16, "old-folder" if goes_on else None)


def test_a_backup_overwrites_nothing(tmp_path):
    (tmp_path / "daemon.lock").touch()
    assert "not an empty folder" in command("backup", tmp_path, tmp_path, code=2).stderr
    assert "is no state folder" in command("backup", tmp_path / "x", tmp_path / "y", code=2).stderr


async def test_kills_under_load_leave_nothing_wrong(mosquitto, tmp_path):
    (tmp_path / "rig").mkdir()
    counts, wrong = await run_rig(tmp_path / "rig", kills=3, seed=1)
    assert (wrong, counts["current allocations"] > 20) == ([], True)
