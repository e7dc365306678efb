"""Crashes, restarts and bad input, with real processes. `--full` runs the stated counts."""

import asyncio
import random
import signal

import numpy as np
import pytest

from benchmarks.processes import PPMSTREAM, Process, daemon
from ppmstream import Client, Reoptimizer, solve
from tests.commands import command
from tests.stream.protocol.malformed import invalid
from tests.support import SMALL, answer, random_problem, served, small, until, wire

pytestmark = pytest.mark.timeout(1200)


class Stream:
    """Partial updates of which every one matters, and the problem that they add up to."""

    def __init__(self):
        self.first, self.rng, self.k = random_problem(10, 3000), np.random.default_rng(0), 0
        self.mirror = Reoptimizer(self.first)

    def next(self):
        self.k += 1
        links = self.rng.choice(self.first.cost.size, 3, replace=False)
        update = {"links": links.tolist(), "cost": self.rng.uniform(0.5, 2, 3).tolist()}
        self.mirror.update(**update)
        return update

    def optimum(self):
        return pytest.approx(solve(self.mirror.problem).objective, rel=1e-11)


async def ready(process):
    await asyncio.to_thread(process.wait_for, "ready")


async def settled(client, k):
    async for allocation in client.allocations("n"):
        if allocation.k >= k and not allocation.stale:
            return allocation


async def test_acknowledged_updates_survive_kill_9(new_mosquitto, tmp_path, full):
    """The publisher never sends anything again, so only the state folder can pass this."""
    stream, rng = Stream(), random.Random(0)
    with (
        new_mosquitto("max_queued_messages 100000") as broker,
        daemon(tmp_path, broker.url, "--state-dir", tmp_path / "state") as process,
    ):
        await ready(process)
        async with Client(broker.url) as client:
            await client.publish_problem("n", stream.first)
            await client.allocation("n")

        async with wire(broker.url, "n/resend") as bare:

            async def publish():
                while not done.is_set():
                    update = stream.next()
                    await bare.send("n/update", source="s", k=stream.k, **update)
                    await asyncio.sleep(0.01)

            done = asyncio.Event()
            publishing = asyncio.create_task(publish())
            for _ in range(50 if full else 3):
                await asyncio.sleep(rng.uniform(0, 0.7))
                process.kill()
                process.start()
                await (
                    ready(process) if rng.random() < 0.85 else asyncio.sleep(rng.uniform(0, 1.5))
                )
            done.set()
            await publishing
            async with asyncio.timeout(60), Client(broker.url) as client:
                final = await settled(client, stream.k)
            assert not bare.seen
    assert (final.objective, final.warm) == (stream.optimum(), True)


@pytest.mark.parametrize("has_state", [True, False])
async def test_broker_restarts_lose_nothing(mosquitto, tmp_path, full, has_state):
    """This broker keeps nothing across a restart, so the client must make up for it."""
    stream, rng = Stream(), random.Random(0)
    with daemon(
        tmp_path, mosquitto.url, *["--state-dir", tmp_path / "state"] * has_state
    ) as process:
        await ready(process)
        async with Client(mosquitto.url) as client:
            await client.publish_problem("n", stream.first)

            async def publish():
                while not done.is_set():
                    stream.last = await client.update("n", **stream.next())
                    await asyncio.sleep(0.005)

            done = asyncio.Event()
            publishing = asyncio.create_task(publish())
            for _ in range(50 if full else 3):
                await asyncio.sleep(rng.uniform(0.1, 1.5))
                mosquitto.kill()
                await asyncio.sleep(rng.uniform(0, 0.3))
                await asyncio.to_thread(mosquitto.start)
            done.set()
            await publishing
            async with asyncio.timeout(90):
                assert (await settled(client, stream.last)).objective == stream.optimum()


async def test_malformed_messages_change_no_result(mosquitto, tmp_path, full):
    stream, count = Stream(), 10_000 if full else 400
    with daemon(tmp_path, mosquitto.url, "--state-dir", tmp_path / "state") as process:
        await ready(process)
        async with Client(mosquitto.url) as client, wire(mosquitto.url, "n/rejected") as bare:
            await client.publish_problem("n", stream.first)
            source = (await answer(client, "n", **stream.next())).source
            for sent, (kind, payload) in enumerate(invalid(count, source, stream.first.cost.size)):
                await bare.send_bytes(f"n/{kind}", payload)
                if sent % 50 == 49:
                    allocation = await asyncio.wait_for(answer(client, "n", **stream.next()), 60)
                    assert (allocation.objective, allocation.stale) == (stream.optimum(), False)
            await until(lambda: len(bare.seen) == count)
        assert "Traceback" not in process.output()


async def test_a_restart_is_warm_and_ignores_the_older_retained_problem(url, tmp_path):
    with daemon(tmp_path, url, "--state-dir", tmp_path / "state") as process:
        await ready(process)
        async with wire(url, "n/allocation") as bare:
            await bare.send("n/problem", retain=True, id="p", **SMALL)
            await bare.send("n/update", k=1, demand=[1, 0, 0])
            run = (await bare.first("n/allocation", k=1))["run"]
            assert process.stop() == 0
            await ready(process.start())
            await until(lambda: bare.all("n/allocation")[-1]["run"] != run)
            await asyncio.sleep(0.3)
            assert {"k": 1, "objective": 1, "warm": True}.items() <= bare.all("n/allocation")[
                -1
            ].items()


async def test_a_broker_that_is_down_at_the_start_is_waited_for(mosquitto, tmp_path):
    mosquitto.kill()
    with daemon(tmp_path, mosquitto.url) as process:
        process.wait_for("trying again")
        mosquitto.start()
        async with asyncio.timeout(60), Client(mosquitto.url) as client:
            await client.publish_problem("n", small())
            assert (await client.allocation("n")).objective == 14


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL])
async def test_however_it_ends_the_status_is_offline(mosquitto, tmp_path, number):
    async with wire(mosquitto.url, "status") as bare:
        with daemon(tmp_path, mosquitto.url) as process:
            await bare.first("status", status="online")
            process.child.send_signal(number)
            await bare.first("status", status="offline")
            assert process.child.wait(30) == (-number if number == signal.SIGKILL else 0)
            assert "Traceback" not in process.output()


def test_two_daemons_cannot_share_a_folder(mosquitto, tmp_path):
    with daemon(tmp_path, mosquitto.url, "--state-dir", tmp_path / "state") as first:
        first.wait_for("ready")
        second = command(
            "serve", "--broker", mosquitto.url, "--state-dir", tmp_path / "state", code=1
        )
    assert "another daemon is using" in second.stderr


async def test_a_damaged_file_is_set_aside_and_the_rest_is_served(mosquitto, tmp_path):
    state = tmp_path / "state"
    with daemon(tmp_path, mosquitto.url, "--state-dir", state) as process:
        await ready(process)
        async with Client(mosquitto.url) as client:
            for name in "hurt", "whole":
                await client.publish_problem(name, small())
                await answer(client, name, demand=[1, 0, 0])
        process.stop()
        [path] = state.glob("hurt-*.network")
        path.write_bytes(damaged := path.read_bytes().replace(b"capacity", b"capaciTy"))
        await ready(process.start())
        async with wire(mosquitto.url) as bare:
            await bare.first("hurt/allocation", stale=True, objective=14)
            await bare.send("whole/update", source="s", k=7, capacity=[9, 9])
            assert (await bare.first("whole/allocation", k=7))["objective"] == 1
        assert "set aside" in process.output()
    assert [path.read_bytes() for path in state.glob("hurt-*.damaged-*")] == [damaged]


async def test_a_full_disk_is_reported_and_loses_nothing(mosquitto, tmp_path, need):
    """A limit on file size makes writes fail as a full disk does."""
    import resource

    need(hasattr(resource, "prlimit"), "Linux")
    problem, state = random_problem(10, 3000), tmp_path / "state"
    with Process(
        tmp_path / "log", *PPMSTREAM, "serve", "--broker", mosquitto.url, "--state-dir", state
    ) as process:
        await ready(process)
        async with asyncio.timeout(100):
            async with Client(mosquitto.url) as client:
                await client.publish_problem("n", problem)
                await answer(client, "n", cost=problem.cost * 2)
                resource.prlimit(process.child.pid, resource.RLIMIT_FSIZE, (50_000, -1))
                during = await answer(client, "n", cost=[0.0], links=[0])
                await until(lambda: "cannot store network 'n'" in process.output())
            process.kill()
            await ready(process.start())
            async with wire(mosquitto.url, "n/allocation") as bare:
                await bare.send("n/update", source="s", k=9, capacity=problem.capacity.tolist())
                after = await bare.first("n/allocation", k=9)
    assert (after["objective"], after["stale"]) == (pytest.approx(during.objective), False)


async def test_rules_and_whole_assignments_outlast_a_restart(mosquitto, tmp_path):
    state = tmp_path / "state"
    async with Client(mosquitto.url) as client:
        async with served(mosquitto.url, state_dir=state):
            await client.publish_problem(
                "n", random_problem(5, 300, supply=0.9), single_source=True
            )
            await client.update("n", pin={"7": "4", "8": "0"}, priority={"9": 5, "8": 1})
            await client.update("n", remove_providers=["4"])
            for _ in range(40):  # enough to bring about a snapshot
                before = await answer(client, "n", cost=np.random.default_rng(0).random((4, 300)))
        async with served(mosquitto.url, state_dir=state):
            after = await answer(client, "n", capacity={})
            pinned = await answer(client, "n", add_providers={"4": 50}, cost={"4": {"7": 99}})
    assert (after.moved, after.objective, after.unmet[7] > 0) == (0, before.objective, True)
    assert pinned.unmet[[7, 8, 9]].tolist() == [0, 0, 0]
