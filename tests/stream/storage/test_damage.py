"""Damage to any file of a state folder ends in `stale` at worst, and stops no other network."""

import asyncio
import json
import shutil

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.processes import Mosquitto, daemon
from ppmstream import Problem
from ppmstream.stream.daemon import Settings, running
from ppmstream.stream.mqtt import Broker
from ppmstream.stream.storage import saved_form
from ppmstream.stream.storage.state_files import StateFiles
from tests.freezing.observing import by_name
from tests.stream.network.driver import Fleet, stored_and_restored
from tests.support import SMALL, served, until, wire


def flip(at):
    def damage(path):
        data = bytearray(path.read_bytes())
        data[at] ^= 0x10
        path.write_bytes(data)

    return damage


def cut(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def remove(path):
    for own in path.parent.glob(f"{path.name}*"):
        own.unlink()


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """A broker's saved sessions, and the folder of a daemon that was killed beside it."""
    folder = tmp_path_factory.mktemp("killed")

    async def feed(url):
        async with wire(url, "+/allocation") as bare:
            for name in "hurt", "whole":
                await bare.send(f"{name}/problem", retain=True, id="p", **SMALL)
                for capacity in 9, 8, 7, 4:
                    await bare.send(
                        f"{name}/update", source="s", k=10 - capacity, capacity={"a": capacity}
                    )
                    await bare.first(f"{name}/allocation", k=10 - capacity)
                await bare.send(f"{name}/update", source="s", k=7, full=True)
                await bare.first(f"{name}/allocation", k=7, stale=False)
            await asyncio.sleep(0.4)

    with Mosquitto(folder, "persistence true", f"persistence_location {folder}/") as broker:
        with daemon(folder, broker.url, "--state-dir", folder / "state") as process:
            process.wait_for("ready")
            asyncio.run(feed(broker.url))
        broker.stop()
    return folder


@pytest.mark.xdist_group("damage")
@pytest.mark.parametrize(
    ("pattern", "damage", "stale"),
    [
        ("daemon.lock", cut, ""),
        ("hurt-*.network", remove, "hurt"),
        ("hurt-*.network", flip(0), "hurt"),
        ("hurt-*.network-wal", cut, "hurt"),
        ("hurt-*.network-wal", flip(-9000), "hurt"),
        ("hurt-*.network-shm", flip(20), ""),
        ("daemon.session", remove, "hurt whole"),
        ("daemon.session-wal", cut, "hurt whole"),
    ],
)
async def test_damage_is_stale_at_worst(killed, new_mosquitto, tmp_path, pattern, damage, stale):
    shutil.copytree(killed, tmp_path, dirs_exist_ok=True)
    damage(next((tmp_path / "state").glob(pattern)))
    with new_mosquitto("persistence true", f"persistence_location {tmp_path}/") as broker:
        async with (
            wire(broker.url, "+/allocation") as bare,
            served(broker.url, state_dir=tmp_path / "state"),
        ):
            await until(lambda: len(bare.seen) >= 4)
    for name in "hurt", "whole":
        after = bare.all(f"{name}/allocation")[1]
        assert after["stale"] or after["objective"] == 16
        assert name in stale or not after["stale"]


@pytest.mark.parametrize("fault", ["version", "restoring"])
async def test_a_network_that_cannot_be_restored_is_set_aside(
    mosquitto, tmp_path, monkeypatch, fault
):
    async with wire(mosquitto.url) as bare:
        async with served(mosquitto.url, state_dir=tmp_path / "state"):
            await bare.send("n/problem", retain=True, id="p", **SMALL, note=bytes(300_000))
            await bare.first("n/allocation")
        if fault == "version":
            flip(60)(next((tmp_path / "state").glob("*.network")))
        else:
            monkeypatch.setattr(saved_form, "restore", lambda *_: 1 / 0)
        async with served(mosquitto.url, state_dir=tmp_path / "state"):
            assert "set aside as n-" in (await bare.first("n/rejected"))["reason"]
            await bare.first("n/allocation", objective=14, lost="damage")


async def test_a_network_that_cannot_be_stored_holds_no_other_up(
    new_mosquitto, tmp_path, monkeypatch
):
    write = StateFiles.write
    with new_mosquitto() as broker:
        async with wire(broker.url) as bare:
            with monkeypatch.context() as patch:
                patch.setattr(
                    StateFiles,
                    "write",
                    lambda own, name, saved: write(own, name, saved) if name == "good" else 1 / 0,
                )
                async with running(
                    Settings(Broker(broker.url), state_dir=tmp_path / "state")
                ) as server:
                    for name in "bad", "good":
                        await bare.send(f"{name}/problem", retain=True, id="p", **SMALL)
                        await bare.send(f"{name}/update", k=1, capacity={"a": 4})
                        await bare.first(f"{name}/allocation", k=1)
                    assert (
                        "cannot store network 'bad'" in (await bare.first("bad/rejected"))["reason"]
                    )
                    assert server.view().trouble is None
            async with served(broker.url, state_dir=tmp_path / "state"):
                await bare.first("bad/allocation", lost="damage")


NAMES = st.sampled_from(["a", "b", "x", "y", "é", "7", "", "x\ud83d", "😀"])
NUMBERS = st.sampled_from([0, 1, 2.5, "3", -1, None, 10**20, 1e100, 2**63, True])
BY_NAME = st.dictionaries(NAMES, NUMBERS, max_size=2)
OPTIONS = st.dictionaries(
    st.sampled_from(["max_moved", "max_sweeps", "switching_cost", "max_age", "max_demand"]),
    NUMBERS,
    max_size=2,
) | st.sampled_from([{"filter": "exponential"}, {"single_source": True}])
UPDATES = st.fixed_dictionaries(
    {},
    optional={
        **dict.fromkeys(["capacity", "priority", "add_connections"], BY_NAME),
        "cost": st.dictionaries(NAMES, BY_NAME, max_size=1),
        "source": NAMES,
        "k": NUMBERS,
    },
) | st.dictionaries(st.just("pin"), st.dictionaries(NAMES, NAMES, max_size=1))
MESSAGES = st.one_of(
    st.tuples(
        st.just("problem"), st.just(""), OPTIONS.map(lambda own: {"id": "q", **SMALL, **own})
    ),
    st.tuples(st.just("update"), st.just(""), UPDATES),
    st.tuples(
        st.just("connection"),
        st.sampled_from("xyw"),
        st.fixed_dictionaries({"cost": BY_NAME}, optional={"demand": NUMBERS}),
    ),
    st.tuples(
        st.just("provider"),
        st.sampled_from("ac"),
        st.fixed_dictionaries({"capacity": NUMBERS}, optional={"cost": BY_NAME}),
    ),
)


def held(network):
    problem = by_name(Problem(network.live.snapshot().definition))
    return problem, network.live.options, network.stamp(), network.fleet.reports, network.max_demand


@given(st.lists(MESSAGES, max_size=8))
def test_whatever_is_accepted_is_restored_the_same(messages):
    fleet = Fleet().problem()
    for kind, member, fields in messages:
        fleet.packet(kind, json.dumps(fields).encode(), member=member)
        assert held(stored_and_restored(fleet.network)) == held(fleet.network)
    assert not [own for own in fleet.said("rejected") if "internal error" in own["reason"]]
    assert msgpack.packb([own for _, own in fleet.notices])
