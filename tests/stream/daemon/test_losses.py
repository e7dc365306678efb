"""What a real mosquitto drops, at its default settings unless a test says otherwise."""

import asyncio
import re
import signal
from contextlib import aclosing, asynccontextmanager, nullcontext

import aiomqtt
import msgpack
import pytest

from benchmarks.processes import daemon
from ppmstream import BrokerError, Client
from ppmstream.stream.daemon import Settings, running
from ppmstream.stream.monitoring import metrics
from ppmstream.stream.mqtt import Broker, Connection, Handlers, embedded_broker
from ppmstream.stream.protocol import Limits
from tests.stream.relay import without_version_5
from tests.support import ROOT, SMALL, served, until, wire

pytestmark = pytest.mark.unchecked
EMPTY = {"id": "p", "providers": ["ap"], "capacity": [10**6]}


async def report_all(url, count, cost, retain=False, padding=0):
    payload = msgpack.packb({"cost": {"ap": cost}, "padding": bytes(padding)})
    connection = Connection(Broker(url), Handlers(lambda _: None))
    async with connection.kept_up():
        packets = [(f"ppmstream/n/connection/d{j}", payload) for j in range(count)]
        await connection.publish_all(packets, retain)


@asynccontextmanager
async def stopped(process):
    process.child.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.child.send_signal(signal.SIGCONT)


def way_to(broker, version):
    return without_version_5(broker.port) if version == 3 else nullcontext(broker.url)


@pytest.mark.parametrize("version", [3, 5])
async def test_what_overflows_while_the_daemon_is_away_is_stale_until_it_is_sent_again(
    mosquitto, tmp_path, version
):
    async with (
        way_to(mosquitto, version) as url,
        wire(mosquitto.url, "n/allocation", "n/resend") as bare,
    ):
        async with served(url, state_dir=tmp_path):
            await bare.send("n/problem", retain=True, **EMPTY)
            await bare.first("n/allocation")
        await report_all(mosquitto.url, 1100, 2)
        await bare.send("late/problem", retain=True, id="q", **SMALL)
        bare.seen.clear()
        async with served(url, state_dir=tmp_path) as client:
            assert (await bare.first("n/allocation"))["lost"] == "overflow"
            assert (await client.allocation("late")).objective == 14
            await bare.first("n/resend", reports=True)
            for j in range(1100):
                await bare.send(f"n/connection/d{j}", cost={"ap": 2})
            assert (await bare.first("n/allocation", stale=False))["objective"] == 2200


@pytest.mark.parametrize(("version", "has_state"), [(3, True), (3, False), (5, True), (5, False)])
async def test_a_burst_at_a_stalled_daemon_is_whole_or_stale(
    mosquitto, tmp_path, version, has_state
):
    flags = ["--state-dir", tmp_path / "state"] * has_state
    async with way_to(mosquitto, version) as url, wire(mosquitto.url, "n/allocation") as bare:
        with daemon(tmp_path, url, *flags) as process:
            await asyncio.to_thread(process.wait_for, "ready")
            await bare.send("n/problem", retain=True, **EMPTY)
            await bare.first("n/allocation")
            async with stopped(process):
                await report_all(mosquitto.url, 4000, 1, padding=4000)
            assert "being dropped" in mosquitto.output()
            if (version, has_state) == (5, True):  # the session still holds them
                await bare.first("n/allocation", connection_count=4000, stale=False)
            else:
                assert (await bare.first("n/allocation", stale=True))["connection_count"] < 4000


@pytest.mark.parametrize("version", [3, 5])
async def test_under_the_manuals_settings_a_large_backlog_is_not_stale(
    new_mosquitto, tmp_path, version
):
    manual = (ROOT / "docs" / "deployment.md").read_text()
    with new_mosquitto(*re.findall(r"^max_\w+ \d+$", manual, re.M)) as broker:
        async with way_to(broker, version) as url, wire(broker.url, "n/allocation") as bare:
            async with served(url, state_dir=tmp_path / "state"):
                await bare.send("n/problem", retain=True, **EMPTY)
                await bare.first("n/allocation")
            await report_all(broker.url, 5000, 1)
            async with served(url, state_dir=tmp_path / "state"):
                await bare.first("n/allocation", objective=5000)
    assert not any(fields["stale"] for fields in bare.all("n/allocation"))


@pytest.mark.parametrize(("queue", "is_stale"), [(100, True), (1000, False)])
async def test_on_an_unknown_broker_the_length_of_a_backlog_decides(
    new_mosquitto, tmp_path, caplog, queue, is_stale
):
    settings = {"state_dir": tmp_path / "state", "broker_queue": queue}
    with new_mosquitto("sys_interval 0") as broker:
        async with wire(broker.url, "n/allocation") as bare:
            async with served(broker.url, **settings):
                await bare.send("n/problem", retain=True, **EMPTY)
                await bare.first("n/allocation")
            await report_all(broker.url, 150, 1)
            async with served(broker.url, **settings):
                assert (await bare.first("n/allocation", objective=150))["stale"] == is_stale
    assert "--broker-queue" in caplog.text


@pytest.mark.parametrize("end", ["stop", "kill", "kill of both"])
async def test_a_broker_that_has_gone_back_undoes_nothing(new_mosquitto, tmp_path, end):
    saving = "persistence true", f"persistence_location {tmp_path}/"
    flags = "--state-dir", tmp_path / "state", "--allocation-interval", 0
    with new_mosquitto(*saving) as broker, daemon(tmp_path, broker.url, *flags) as process:
        await asyncio.to_thread(process.wait_for, "ready")
        async with wire(broker.url, "n/allocation") as bare:
            await bare.send("n/problem", retain=True, **EMPTY)
            for cost in 1, 2, 3:
                await bare.send("n/connection/d", retain=True, cost={"ap": cost})
                await bare.first("n/allocation", objective=cost)
                await asyncio.sleep(0.3)
                if cost == (3 if end == "kill of both" else 2):
                    broker.child.send_signal(signal.SIGUSR1)
                    await until((tmp_path / "mosquitto.db").exists)
            if end == "kill of both":
                process.kill()
                await bare.send("n/connection/d", retain=True, cost={"ap": 4})
        broker.stop() if end == "stop" else broker.kill()
        await asyncio.to_thread(broker.start)
        if end == "kill of both":
            process.start()
        await until(lambda: process.output().count("ready") == (1 if end == "kill of both" else 2))
        async with wire(broker.url, "n/allocation") as bare:
            await bare.first("n/allocation", objective=3, stale=end != "stop")


async def test_a_rebuild_from_more_retained_reports_than_come_is_stale(mosquitto):
    async with (
        wire(mosquitto.url, "n/allocation") as bare,
        without_version_5(mosquitto.port) as url,
    ):
        await bare.send("n/problem", retain=True, **EMPTY)
        await report_all(mosquitto.url, 1500, 1, retain=True)
        async with served(url):
            assert (await bare.first("n/allocation"))["lost"] == "retained"


@pytest.mark.parametrize("is_embedded", [False, True])
async def test_a_client_gets_every_assignment(mosquitto, is_embedded):
    count, names = 1300, set()
    async with embedded_broker() if is_embedded else without_version_5(mosquitto.port) as url:
        direct = url if is_embedded else mosquitto.url
        async with served(direct, owns_broker=is_embedded), wire(direct, "n/assignment/+") as bare:
            await bare.send("n/problem", retain=True, **EMPTY)
            await report_all(direct, count, 1)
            await until(lambda: len(bare.seen) == count)
            await asyncio.sleep(1.2)  # for the paced allocation, whose names the client needs
            async with (
                asyncio.timeout(30),
                Client(url) as client,
                aclosing(client.assignments("n")) as stream,
            ):
                while len(names) < count:
                    names.add((await anext(stream))[0])
    assert names == {f"d{j}" for j in range(count)}


async def test_a_refused_publication_is_an_error(new_mosquitto, tmp_path):
    (tmp_path / "acl").write_text("topic read ppmstream/#\n")
    with new_mosquitto(f"acl_file {tmp_path}/acl") as broker:
        async with Client(broker.url) as client:
            with pytest.raises(BrokerError, match="not authorized"):
                await client.report("n", "connection", "d", {})


async def test_reports_without_a_network_take_no_slot_and_are_shown(mosquitto):
    settings = Settings(Broker(mosquitto.url), limits=Limits(networks=2))
    async with running(settings) as server, wire(mosquitto.url) as bare:
        for name in "typo", "tpyo", "tyop":
            await bare.send(f"{name}/connection/d", demand=1)
        for name in "abc":
            await bare.send(f"{name}/problem", id="p", **SMALL)
        await bare.first("b/allocation")
        assert "already wait" in (await bare.first("tyop/rejected"))["reason"]
        assert "limit of 2" in (await bare.first("c/rejected"))["reason"]
        assert b"\nppmstream_waiting_networks 2.0" in metrics.exposition(server.view())


async def test_a_session_that_is_present_but_empty_counts_as_lost(mosquitto, tmp_path):
    settings = Settings(Broker(mosquitto.url, client_id="ours"), state_dir=tmp_path / "state")
    async with wire(mosquitto.url, "n/allocation") as bare:
        async with running(settings):
            await bare.send("n/problem", **EMPTY)
            await bare.first("n/allocation")
        for is_clean in True, False:
            async with aiomqtt.Client(
                "127.0.0.1", mosquitto.port, identifier="ours", clean_session=is_clean
            ):
                pass
        async with running(settings):
            await bare.send("n/connection/d", cost={"ap": 3})
            assert (await bare.first("n/allocation", objective=3))["lost"] == "session"
