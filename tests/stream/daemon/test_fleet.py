"""Devices on their own topics, against real brokers. `--full` runs 200 kills and 50 restarts."""

import asyncio
import json
import random

import pytest

from benchmarks.processes import PPMSTREAM, Process, daemon
from ppmstream import Client, InputError, solve
from ppmstream.simulators.fleet import World
from tests.commands import command, json_lines
from tests.support import SMALL, served, until, wire

PROVIDERS = {"id": "p", "providers": ["a", "b"], "capacity": [2, 6]}


async def retained_assignments(url):
    async with wire(url, "n/assignment/+", qos=0) as bare:
        await asyncio.sleep(0.3)
        found = {topic.split("/")[-1]: bare.all(topic[10:])[-1] for topic, _ in bare.seen}
    return {name: fields for name, fields in found.items() if fields}


async def test_a_device_hears_only_its_own_changes_in_its_own_encoding(url):
    async with served(url) as client, wire(url) as bare:
        await bare.send("n/problem", retain=True, **PROVIDERS)
        await bare.send_bytes("n/connection/x", b'{"cost": {"a": 1, "b": 2}, "demand": 2}')
        first = await bare.first("n/assignment/x", flow={"a": 2}, unmet=0, v=1)
        await client.report("n", "connection", "y", {"cost": {"b": 1}})
        await bare.first("n/assignment/y", flow={"b": 1})
        await client.report("n", "connection", "y", {"cost": {"b": 1}, "demand": 9})
        await bare.first("n/assignment/y", flow={"b": 6}, unmet=3)
        await client.report("n", "connection", "y", {"cost": {"b": 1}, "demand": 8})
        await bare.first("n/assignment/y", flow={"b": 6}, unmet=2)
        await client.report("n", "connection", "y", None)
        await until(lambda: bare.all("n/assignment/y")[-1] == {})
        payloads = [payload for topic, payload in bare.seen if topic.endswith("assignment/x")]
        assert list(map(json.loads, payloads)) == [first]
        assert next(p for topic, p in bare.seen if topic.endswith("assignment/y"))[:1] != b"{"
        await client.remove("n")
        await until(lambda: bare.all("n/assignment/x")[-1] == {})
        with pytest.raises(InputError, match="cannot name a member"):
            await client.report("n", "connection", "../update", {})


async def test_whole_allocations_are_paced_and_the_last_goes_out(mosquitto):
    async with served(mosquitto.url) as client, wire(mosquitto.url, "n/allocation") as bare:
        await bare.send("n/problem", retain=True, **PROVIDERS)
        for k in range(60):
            await client.report("n", "connection", f"d{k}", {"cost": {"b": 1}, "demand": 0.1})
            await asyncio.sleep(0.005)
        last = await bare.first("n/allocation", connection_count=60, reporting=60)
        times = [fields["time"] for fields in bare.all("n/allocation")]
        assert len(times) <= 4 + last["time"] - times[0]
        assert (await client.allocation("n")).assignment("d7") == {"b": 0.1}
        await client.report("n", "connection", "late", {"cost": {"a": 1}})
        assert await anext(client.assignments("n", "late"))
    async with Client(mosquitto.url) as client:  # the daemon stopped within the interval
        assert "late" in (await client.allocation("n")).connections


async def test_assignments_for_all_reach_no_other_topic(mosquitto, caplog):
    names = ["x", "../problem", "#"]
    async with served(mosquitto.url, assignments=True), wire(mosquitto.url) as bare:
        await bare.send("n/problem", id="p", **SMALL | {"connections": names})
        await bare.first("n/assignment/x", flow={"a": 2, "b": 1})
        await bare.send("n/update", remove_connections=[0], add_connections={"w": 4})
        await bare.first("n/assignment/w", flow={}, unmet=4)
        await until(lambda: bare.all("n/assignment/x")[-1] == {})
    assert {topic[-1] for topic, _ in bare.seen if "assignment" in topic} == {"x", "w"}
    assert "cannot be a topic level" in caplog.text


async def test_a_silent_device_leaves_and_stays_away_after_a_restart(mosquitto, tmp_path):
    async with wire(mosquitto.url) as bare:
        async with served(mosquitto.url, state_dir=tmp_path / "state"):
            await bare.send("n/problem", retain=True, max_age=0.3, **PROVIDERS)
            await bare.send("n/connection/x", retain=True, cost={"a": 1})
            await until(lambda: bare.all("n/assignment/x")[1:] == [{}])
        async with served(mosquitto.url, state_dir=tmp_path / "state"):
            await bare.send("n/connection/y", cost={"a": 1})
            await bare.first("n/assignment/y", flow={"a": 1})
        assert not any(bare.all("n/assignment/x")[1:])


async def test_a_restart_with_no_state_waits_for_the_devices_that_it_lacks(mosquitto):
    async with wire(mosquitto.url) as bare:
        async with served(mosquitto.url, allocation_interval=0):
            await bare.send("n/problem", retain=True, **PROVIDERS)
            await bare.send("n/connection/kept", retain=True, cost={"a": 1})
            await bare.send("n/connection/lost", cost={"b": 1})
            await bare.first("n/allocation", connection_count=2)
        async with served(mosquitto.url, allocation_interval=0):
            await bare.first("n/allocation", connection_count=1, stale=True, unheard=1)
            await bare.first("n/resend", reports=True)
            assert (await retained_assignments(mosquitto.url)).keys() == {"kept", "lost"}
            bare.seen.clear()
            await bare.send("n/connection/lost", cost={"b": 1})
            await bare.first("n/allocation", connection_count=2, stale=False)


async def test_only_the_named_networks_are_served_and_by_exact_topics(new_mosquitto):
    with new_mosquitto("log_type subscribe", "log_dest stderr") as broker:
        async with wire(broker.url, "+/allocation") as bare:
            for name in "n", "other":
                await bare.send(f"{name}/problem", retain=True, id="p", **SMALL)
            async with served(broker.url, networks=("n",)):
                await bare.first("n/allocation", objective=14)
        assert not bare.all("other/allocation")
        assert broker.output().count("ppmstream/+/") == 1  # the test's own


async def test_reports_are_recorded_and_replayed(mosquitto, tmp_path):
    files = tmp_path / "problem.json", tmp_path / "trace.csv"
    line = "record", *files, "--broker", mosquitto.url, "--network", "n", "--steps", 4
    async with Client(mosquitto.url) as client, wire(mosquitto.url) as bare:
        await bare.send("n/problem", retain=True, **PROVIDERS)
        await client.report("n", "connection", "x", {"cost": {"a": 3, "c": 1}}, retain=True)
        with Process(tmp_path / "log", *PPMSTREAM, *line) as recorder:
            await asyncio.to_thread(recorder.wait_for, "recording to")
            await client.report("n", "provider", "c", {"capacity": 1})
            await client.report("n", "connection", "x", {"cost": {"b": 5}, "demand": 2})
            await client.report("n", "connection", "x", None)
            assert await asyncio.to_thread(recorder.child.wait, 30) == 0
    replayed = json_lines(command("replay", *files, "--json"))
    assert [step["objective"] for step in replayed] == [0, 3, 1, 10, 0]


@pytest.mark.timeout(1800)
@pytest.mark.parametrize(
    "options", [{}, {"single_source": True, "switching_cost": 1}], ids=["split", "whole"]
)
async def test_assignments_are_right_after_kills_and_broker_restarts(
    new_mosquitto, tmp_path, full, options
):
    """The broker forgets everything when it restarts. Devices then report again, and no more."""
    world, rng, gone = World(8, 150, seed=1), random.Random(0), set()
    faults = ["daemon"] * (100 if full else 2) + ["broker"] * (25 if full else 1)
    rng.shuffle(faults)
    with (
        new_mosquitto("max_queued_messages 100000") as broker,
        daemon(tmp_path, broker.url, "--state-dir", tmp_path / "state") as process,
    ):
        await asyncio.to_thread(process.wait_for, "ready")
        async with Client(broker.url) as client:

            async def send(names):
                for name in names:
                    await client.report("n", "connection", name, world.states.get(name))

            async def traffic():
                while not done.is_set():
                    moved, joined, left, silent = world.step()
                    gone.update(left + silent)
                    await send(moved + joined + left + silent)
                    await asyncio.sleep(0.03)

            await client.publish_problem("n", world.problem(is_empty=True), **options)
            await client.allocation("n")
            await send(list(world.states))
            done = asyncio.Event()
            moving = asyncio.create_task(traffic())
            for fault in faults:
                await asyncio.sleep(rng.uniform(0, 0.5))
                logins = process.output().count("ready") + 1 if fault == "broker" else 1
                victim = broker if fault == "broker" else process
                victim.kill()
                await asyncio.to_thread(victim.start)
                if fault == "broker" or rng.random() < 0.8:
                    await until(lambda: process.output().count("ready") >= logins)  # noqa: B023
                if fault == "broker":
                    await send([*world.states, *gone])
            done.set()
            await moving
            await asyncio.to_thread(process.wait_for, "ready")
            best = solve(world.problem()).objective
            for _ in range(60):
                verdict = world.judge(await retained_assignments(broker.url), options)
                if verdict.converged and (options or verdict.cost == pytest.approx(best, rel=1e-9)):
                    break
    assert verdict.fault is None
    assert options or verdict.cost == pytest.approx(best, rel=1e-9)


def test_the_demo_of_a_fleet_settles():
    assert "SETTLED: 200 of 200" in command("demo", "--fleet").stdout


def test_the_verdict_finds_each_kind_of_fault():
    world = World(3, 4, seed=0)
    best = solve(world.problem(), single_source=True)
    good = {name: {"flow": best.assignment(name), "unmet": 0} for name in world.states}
    demand, costs = world.states["dev0"].values()
    for change, fault in (
        ({"ghost": good["dev0"]}, "has gone"),
        ({"dev0": {"flow": {}, "unmet": 0}}, "does not fit"),
        ({"dev0": {"flow": {}, "unmet": demand}}, "is unmet"),
        ({"dev0": {"flow": {max(costs, key=costs.get): demand}, "unmet": 0}}, "would do"),
    ):
        assert fault in world.judge(good | change, {"single_source": True}).fault
    assert world.judge(good, {"single_source": True}).converged
    world.capacity = dict.fromkeys(world.capacity, 0.5)
    assert "over its capacity" in world.fault_in(good, True)
