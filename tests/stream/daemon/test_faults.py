"""Bad state is never called good. Each of these was seen against mosquitto."""

import asyncio
import re
import subprocess
import sys

import aiomqtt
import msgpack
import pytest

from benchmarks.processes import daemon, peak_memory
from ppmstream import Client
from ppmstream.stream.daemon import Daemon, Settings, running
from ppmstream.stream.mqtt import Broker, embedded_broker
from ppmstream.stream.protocol import Session
from ppmstream.stream.tasks import Tasks
from tests.commands import command
from tests.support import SMALL, answer, random_problem, served, until, wire

WHOLE_ARRAYS = {field: SMALL[field] for field in ("cost", "capacity", "demand")}


@pytest.mark.parametrize("later", ["update", "problem"])
async def test_a_replayed_update_never_undoes_later_ones(mosquitto, tmp_path, later):
    async with wire(mosquitto.url) as bare:
        await bare.send("n/problem", retain=True, id="p", **SMALL)
        await bare.send("n/update", retain=True, capacity={"a": 0})
        async with served(mosquitto.url, state_dir=tmp_path):
            await bare.first("n/allocation", status="short", stale=False)  # a first start obeys it
            if later == "update":
                await bare.send("n/update", capacity={"a": 5})
            else:
                await bare.send("n/problem", retain=True, id="q", **SMALL)
            await bare.first("n/allocation", objective=14, status="optimal")
        async with served(mosquitto.url, state_dir=tmp_path):
            await bare.send("n/update", source="s", k=1, limit=None, demand={"x": 3})
            assert (await bare.first("n/allocation", k=1))["objective"] == 14


@pytest.mark.parametrize("as_json", [False, True])
@pytest.mark.parametrize("stamp", [{}, {"source": "s", "k": 1}], ids=["unnumbered", "numbered"])
async def test_a_restart_with_no_state_is_stale_until_the_data_returns(mosquitto, stamp, as_json):
    async with wire(mosquitto.url) as bare:
        await bare.send("n/problem", retain=True, id="p", **SMALL)
        for is_first in True, False:  # nothing is lost while there has been no update
            bare.seen.clear()
            async with served(mosquitto.url, json_messages=as_json):
                assert (await bare.first("n/allocation"))["stale"] is False
                if not is_first:
                    await bare.send("n/update", capacity={"a": 4}, **stamp)
                    await bare.first("n/allocation", objective=16)
        for is_last in False, True:
            bare.seen.clear()
            async with served(mosquitto.url, json_messages=as_json):
                first = await bare.first("n/allocation")
                assert (first["stale"], first["stale_sources"]) == (True, [stamp.get("source")])
                await bare.first("n/resend", source=stamp.get("source"), k=0)
                if is_last:
                    await bare.send("n/update", source="t", k=1, cost=SMALL["cost"])
                    assert (await bare.first("n/allocation", source="t"))["stale"]
                    await bare.send("n/update", source="t", k=2, capacity=[4, 6])
                    await bare.first("n/allocation", k=2, stale=False, objective=16)


async def test_an_open_client_makes_up_for_a_restart_with_large_allocations(mosquitto):
    settings = Settings(Broker(mosquitto.url, max_packet=2000))
    async with (
        asyncio.timeout(30),
        Client(mosquitto.url) as client,
        wire(mosquitto.url, "n/resend") as bare,
    ):
        async with running(settings):
            await client.publish_problem("n", random_problem(3, 400))
            before = await answer(client, "n", demand={"7": 30})
        async with running(settings):
            await bare.first("n/resend", k=0)
            async for allocation in client.allocations("n"):
                if allocation.time > before.time and not allocation.stale:
                    break
    assert allocation.objective == pytest.approx(before.objective)


async def test_a_lost_session_is_stale_until_each_source_is_heard(mosquitto, tmp_path):
    async with served(mosquitto.url, state_dir=tmp_path), wire(mosquitto.url) as bare:
        for name in "n", "quiet":
            await bare.send(f"{name}/problem", id="p", **SMALL)
        await bare.send("n/update", source="s", k=1, capacity={"a": 4})
        await bare.first("n/allocation", k=1)
    mosquitto.kill()
    await asyncio.to_thread(mosquitto.start)
    async with wire(mosquitto.url) as bare, served(mosquitto.url, state_dir=tmp_path):
        assert (await bare.first("quiet/allocation"))["stale"] is False
        assert (await bare.first("n/allocation"))["stale_sources"] == ["s"]
        await bare.first("n/resend", source="s", k=1)
        await bare.send("n/update", source="s", k=1, probe=True)
        await bare.first("n/allocation", stale=False, objective=16)


async def test_more_retained_messages_than_the_brokers_queue_are_all_loaded(mosquitto):
    async with wire(mosquitto.url, "n/allocation") as bare:
        for k in range(1200):
            await bare.send(
                f"net{k}/problem", retain=True, id="p", cost=[[k]], capacity=[1], demand=[1]
            )
            await bare.send(f"n/connection/d{k}", retain=True, cost={"a": 1})
        await bare.send("n/problem", retain=True, id="p", providers=["a"], capacity=[2000])
        async with running(Settings(Broker(mosquitto.url))) as server:
            assert len(server.view().monitor.networks) == 1201
            assert (await bare.first("n/allocation"))["objective"] == 1200


@pytest.mark.parametrize("is_killed", [False, True])
async def test_a_second_daemon_stands_by_and_then_takes_over(mosquitto, tmp_path, is_killed):
    second, tasks = Daemon(Settings(Broker(mosquitto.url, client_id="twin"))), Tasks()
    with daemon(tmp_path, mosquitto.url, "--client-id", "twin") as first:
        await asyncio.to_thread(first.wait_for, "ready")
        async with wire(mosquitto.url) as bare:
            for stays in False, True:
                tasks.spawn(second.run())
                await until(lambda: "standing by" in second.view().trouble)  # noqa: B023
                assert "client id clash" in second.view().trouble
                if not stays:
                    await tasks.cancel_all()
                    second = Daemon(Settings(Broker(mosquitto.url, client_id="twin")))
            await bare.send("n/problem", retain=True, id="p", **SMALL)
            await bare.first("n/allocation")
            await asyncio.sleep(0.2)
            assert [fields["status"] for fields in bare.all("status")] == ["online"]
            assert len(bare.all("n/allocation")) == 1
            first.kill() if is_killed else await asyncio.to_thread(first.stop)
            await until(lambda: len(bare.all("n/allocation")) == 2)
            assert (second.view().trouble, bare.all("status")[-1]["status"]) == (None, "online")
    await tasks.cancel_all()


async def test_of_two_that_start_at_once_one_gives_way(mosquitto):
    servers, tasks = [Daemon(Settings(Broker(mosquitto.url))) for _ in range(2)], Tasks()
    for server in servers:
        tasks.spawn(server.run())
    await until(
        lambda: sorted(str(server.view().trouble)[:8] for server in servers) == ["None", "standing"]
    )
    async with wire(mosquitto.url) as bare:
        assert (await bare.first("status"))["status"] == "online"
    await tasks.cancel_all()


async def test_a_leftover_online_holds_no_daemon_back(mosquitto, caplog):
    async with wire(mosquitto.url) as bare:
        await bare.send("status", retain=True, status="online")
    async with served(mosquitto.url):
        assert "no daemon answers" in caplog.text


async def test_a_foreign_client_with_our_id_is_called_a_clash(mosquitto, caplog):
    async with running(Settings(Broker(mosquitto.url, client_id="mine"))) as server:
        for _ in range(3):
            await until(lambda: server.view().connected)
            async with aiomqtt.Client("127.0.0.1", mosquitto.port, identifier="mine"):
                await until(lambda: not server.view().connected)
        await until(lambda: "client id clash" in caplog.text)


async def test_a_source_whose_k_restarts_is_told(mosquitto, caplog):
    async with running(Settings(Broker(mosquitto.url))) as server, wire(mosquitto.url) as bare:
        await bare.send("n/problem", id="p", **SMALL)
        for k in 1, 2, 2, 1:
            await bare.send("n/update", source="s", k=k, demand={"x": k})
        rejection = await bare.first("n/rejected")
        assert (rejection["source"], rejection["k"]) == ("s", 1)
        assert "go on from 3" in rejection["reason"] and rejection["reason"] in caplog.text
        assert server.view().monitor.networks["n"].summary.repeats == 1


async def test_whole_arrays_from_another_source_end_a_gap_with_members(mosquitto):
    async with served(mosquitto.url), wire(mosquitto.url) as bare:
        await bare.send("n/problem", id="p", **SMALL)
        await bare.send("n/update", source="s", k=1, add_connections={"w": 1})
        await bare.send("n/update", source="s", k=3, remove_connections=["w"])
        assert (await bare.first("n/allocation", k=3))["stale_sources"] == ["s"]
        await bare.send("n/update", source="t", k=1, **WHOLE_ARRAYS)
        assert (await bare.first("n/allocation", source="t"))["stale"] is False


async def test_an_update_that_is_stored_but_not_acknowledged_applies_once(
    mosquitto, tmp_path, monkeypatch
):
    async with wire(mosquitto.url) as bare:
        with monkeypatch.context() as patch:
            patch.setattr(Session, "acknowledge", lambda *_: [])
            async with served(mosquitto.url, state_dir=tmp_path):
                await bare.send("n/problem", id="p", **SMALL)
                await bare.send("n/update", remove_connections=[0])
                await bare.first("n/allocation", connection_count=2)
        async with served(mosquitto.url, state_dir=tmp_path):
            await bare.send("n/update", source="s", k=1, demand={})
            assert (await bare.first("n/allocation", k=1))["connection_count"] == 2
            await bare.send("n/update", remove_connections=[0])  # the same bytes, but meant anew
            await bare.first("n/allocation", connection_count=1)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the peak memory from /proc")
async def test_a_huge_packet_is_refused_without_being_held(mosquitto, tmp_path):
    flags = "--max-message-bytes", 10**6, "--state-dir", tmp_path / "state"
    with daemon(tmp_path, mosquitto.url, *flags) as process:
        await asyncio.to_thread(process.wait_for, "ready")
        async with wire(mosquitto.url, "n/rejected", "n/allocation") as bare:
            before = peak_memory(process.child.pid)
            line = ["mosquitto_pub", "-p", str(mosquitto.port), "-h", "127.0.0.1", "-q", "1", "-s"]
            await asyncio.to_thread(
                subprocess.run,
                [*line, "-t", "ppmstream/n/update"],
                input=bytes(2 * 10**8),
                check=True,
            )
            await bare.send("n/problem", id="p", **SMALL)
            await bare.first("n/allocation", objective=14)
            assert "200,000,000 bytes" in (await bare.first("n/rejected"))["reason"]
            assert peak_memory(process.child.pid) - before < 5 * 10**7


async def test_json_in_parts_and_a_null_capacity_are_logged(mosquitto, caplog):
    settings = Settings(Broker(mosquitto.url, max_packet=2000), json_messages=True)
    async with running(settings), Client(mosquitto.url) as client, wire(mosquitto.url) as bare:
        await client.publish_problem("n", random_problem(2, 400))
        await client.allocation("n")
        assert "parts" in msgpack.unpackb(next(p for t, p in bare.seen if "allocation" in t))
        await bare.send_bytes("n/update", b'{"capacity": {"1": null}}')
        await until(lambda: "null lifts the capacity of '1'" in caplog.text)
    assert len(re.findall("above --max-packet 2,000.*raise --max-packet", caplog.text)) == 1


def test_a_broker_without_retained_messages_is_named(new_mosquitto):
    with new_mosquitto("retain_available false") as broker:
        assert (
            "does not support retained" in command("serve", "--broker", broker.url, code=1).stderr
        )


async def test_the_embedded_broker_tells_an_mqtt_5_client_why_not(caplog):
    async with embedded_broker() as url:
        port, version = int(url.rpartition(":")[2]), aiomqtt.ProtocolVersion.V5
        with pytest.raises(aiomqtt.MqttError, match="Unsupported protocol version"):
            async with aiomqtt.Client("127.0.0.1", port, protocol=version):
                pass
    assert "MQTT 5" in caplog.text
