"""A client never hangs, and never passes an old answer for a new one."""

import asyncio
import socket
import subprocess
from contextlib import aclosing
from urllib.parse import urlsplit

import pytest

from benchmarks.processes import PPMSTREAM, Process, daemon
from ppmstream import BrokerError, Client, InputError, Problem, local_daemon
from ppmstream.stream.daemon import Settings, running
from ppmstream.stream.mqtt import Broker
from ppmstream.stream.protocol import limits
from tests.support import answer, served, small, until, wire

EMPTY = Problem.from_links([], [], [], capacity={"a": 9, "b": 9}, demand={})
CALLS = {
    "publish_problem": lambda client: client.publish_problem("n", small()),
    "update": lambda client: client.update("n", demand={"x": 1}),
    "report": lambda client: client.report("n", "connection", "x", {}),
    "assign": lambda client: client.assign("n", "x", {}),
    "allocation": lambda client: client.allocation("n"),
    "allocations": lambda client: anext(client.allocations("n")),
    "assignments": lambda client: anext(client.assignments("n")),
    "networks": lambda client: client.networks(),
    "snapshot": lambda client: client.snapshot("n"),
    "remove": lambda client: client.remove("n"),
}


async def test_closing_ends_every_call_that_waits_and_every_later_one(mosquitto):
    client = Client(mosquitto.url)
    for has_been_open in False, True:
        waiting = []
        if has_been_open:
            async with client:
                mosquitto.kill()
                await until(lambda: client.state == "no-broker")
                waiting = [asyncio.ensure_future(call(client)) for call in CALLS.values()]
                await asyncio.sleep(0.2)
        ends = asyncio.gather(
            *waiting, *(call(client) for call in CALLS.values()), return_exceptions=True
        )
        errors = await asyncio.wait_for(ends, 2)
        assert [(type(error), "closed" in str(error)) for error in errors] == [
            (BrokerError, True)
        ] * len(errors)
        assert client.state == "closed"


@pytest.mark.parametrize("fault", ["mistyped", "removed"])
async def test_an_update_to_a_network_that_is_not_there_is_an_error(mosquitto, monkeypatch, fault):
    monkeypatch.setattr(limits, "EARLY_SECONDS", 0.3)
    async with served(mosquitto.url) as client, Client(mosquitto.url) as other:
        if fault == "removed":
            await client.publish_problem("n", small())
            await answer(client, "n", demand={"x": 1})
            await other.remove("n")
        for waiting in answer(client, "n", demand={"x": 2}), client.assign("n", "x", {}):
            with pytest.raises(InputError, match="has no network 'n'"):
                await asyncio.wait_for(waiting, 10)
        with pytest.raises(InputError, match="has no network 'n'"):
            await client.snapshot("n")


async def test_assign_returns_the_answer_to_its_own_report(url):
    async with served(url) as client:
        await client.publish_problem("n", EMPTY)
        for best in "abbaab":
            assignment = await client.assign("n", "x", {"cost": {"a": 5, "b": 5} | {best: 1}})
            assert assignment["flow"] == {best: 1}
        together = (client.assign("n", "x", {"cost": {"a": 1}, "demand": k}) for k in (1, 2, 3))
        assert all(
            own["flow"]["a"] >= k for k, own in enumerate(await asyncio.gather(*together), 1)
        )
        assert await client.assign("n", "x", None) is None


async def test_assign_raises_what_the_daemon_rejects_and_outlasts_its_absence(mosquitto):
    async with Client(mosquitto.url) as client:
        await client.publish_problem("n", EMPTY, max_demand=2)
        waiting = asyncio.create_task(client.assign("n", "x", {"cost": {"b": 1}}))
        await asyncio.sleep(0.1)
        async with running(Settings(Broker(mosquitto.url))):
            assert (await asyncio.wait_for(waiting, 10))["flow"] == {"b": 1}
            with pytest.raises(InputError, match="max_demand of 2"):
                await client.assign("n", "x", {"demand": 3})


async def test_each_ref_is_repeated_once_though_nothing_changes(mosquitto):
    async with served(mosquitto.url), wire(mosquitto.url) as bare:
        await bare.send("n/problem", id=1, providers=["a"], capacity=[9])
        for ref in 1, "two", None:
            await bare.send("n/connection/x", cost={"a": 1}, ref=ref)
        await bare.first("n/assignment/x", ref="two")
        await bare.send("n/connection/x", cost={"a": 1}, demand=2)
        await bare.first("n/assignment/x", flow={"a": 2})
    assert [fields.get("ref") for fields in bare.all("n/assignment/x")] == [1, "two", None]


async def test_only_a_message_with_a_new_key_is_of_version_2(mosquitto):
    async with (
        wire(mosquitto.url, "n/update", "n/problem") as bare,
        Client(mosquitto.url) as client,
    ):
        for options in {}, {"max_demand": 3}:
            await client.publish_problem("n", small(), **options)
        for update in (
            {"demand": [1, 1, 1]},
            {"drained": {"a": True}},
            {"options": {"filter": None}},
        ):
            await client.update("n", **update)
        await until(lambda: len(bare.seen) >= 5)
    assert [fields["v"] for fields in bare.all("n/problem") + bare.all("n/update")][:5] == [
        1,
        2,
        1,
        2,
        2,
    ]


async def test_the_state_and_watch_say_when_nothing_serves(mosquitto, tmp_path, caplog):
    line = "watch", "--broker", mosquitto.url
    async with Client(mosquitto.url) as client:
        assert client.state == "no-daemon"
        with pytest.raises(BrokerError, match="no daemon serves"):
            await client.networks()
        with Process(tmp_path / "watch.log", *PPMSTREAM, *line) as watch:
            async with running(Settings(Broker(mosquitto.url))):
                await client.publish_problem("n", small())
                assert (await client.networks(), client.state) == (["n"], "online")
                await asyncio.to_thread(watch.wait_for, "objective 14")
            await until(lambda: client.state == "no-daemon")
            await client.allocation("n")
            assert "so this allocation may be old" in caplog.text
            await asyncio.to_thread(watch.wait_for, "no daemon is online")
            mosquitto.kill()
            await until(lambda: client.state == "no-broker")
            await asyncio.to_thread(watch.wait_for, "the broker is gone")


async def test_a_client_that_has_closed_is_not_waited_for_after_a_loss(mosquitto, tmp_path):
    async with served(mosquitto.url, state_dir=tmp_path / "state"), wire(mosquitto.url) as bare:
        async with Client(mosquitto.url) as client:
            await client.publish_problem("n", small())
            await answer(client, "n", pin={"x": "a"})
        await bare.first("n/update", last=True)
        await asyncio.sleep(0.1)
    mosquitto.kill()
    await asyncio.to_thread(mosquitto.start)
    async with served(mosquitto.url, state_dir=tmp_path / "state") as client:
        assert not (await client.allocation("n")).stale


async def test_a_snapshot_is_whole_warm_and_apart(url):
    async with served(url) as client:
        await client.publish_problem("n", small(), switching_cost=9, filter="exponential")
        await client.allocation("n")
        await client.update("n", cost={"a": {"y": 0}}, pin={"z": "a"}, drained={"b": False})
        local = await client.snapshot("n")
        served_now, first = await client.allocation("n", 1), local.solve()
        assert (first.objective, first.moved, local.problem.pin) == (
            served_now.objective,
            0,
            {"z": "a"},
        )
        local.update(cost={"a": {"y": 1}}, options={"switching_cost": None})
        after = await answer(client, "n", cost={"a": {"y": 1}}, options={"switching_cost": None})
        assert local.solve().objective == after.objective
        local.update(remove_connections=["x"])
        assert len((await client.snapshot("n")).problem.connections) == 3


async def test_local_daemon_takes_flags_and_leaves_nothing(tmp_path):
    flags = {"state_dir": tmp_path, "assignments": True, "network": ["n"], "max_age": 9}
    async with (
        local_daemon(**flags) as url,
        Client(url) as client,
        aclosing(client.assignments("n", "y")) as assignments,
    ):
        assert client.state == "online"
        await client.publish_problem("n", small())
        assert (await anext(assignments))[1]["flow"] == {"b": 3}
    with socket.socket() as probe:
        assert probe.connect_ex(("127.0.0.1", urlsplit(url).port))
    for flags in {"max_aeg": 9}, {"max_age": "soon"}, {"broker": url}:
        with pytest.raises(InputError):
            async with local_daemon(**flags):
                pass


async def test_a_new_password_is_read_at_the_next_login(new_mosquitto, tmp_path):
    passwords, own = tmp_path / "passwords", tmp_path / "password"

    def rotate(password):
        passwords.touch()
        subprocess.run(["mosquitto_passwd", "-b", passwords, "daemon", password], check=True)
        own.write_text(f"{password}\n")

    rotate("first")
    with (
        new_mosquitto("allow_anonymous false", f"password_file {passwords}") as broker,
        daemon(tmp_path, broker.url, "--username", "daemon", "--password-file", own) as process,
    ):
        await asyncio.to_thread(process.wait_for, "ready")
        rotate("second")
        broker.kill()
        await asyncio.to_thread(broker.start)
        await until(lambda: process.output().count("ready") == 2, 20)
