"""Each frozen release's samples must give what they gave then. `tests/freezing` describes them."""

import asyncio
import gzip
import json
import shutil
import time
from contextlib import aclosing

import msgpack
import pytest

from ppmstream import Client, read_problem
from tests.freezing.observing import (
    Subscriber,
    audience,
    by_name,
    differences,
    open_session,
    replayed,
    restored,
    without_doubts,
)
from tests.support import SAMPLES, served, until

SETTINGS = {"every_update": True, "allocation_interval": 0}
FOLDERS = "stopped", "killed", "orphaned"
PATIENCE = 20  # seconds


@pytest.fixture(params=sorted(SAMPLES.glob("*/answers.json")), ids=lambda path: path.parent.name)
def samples(request):
    return request.param.parent


def read(path):
    if path.suffix == ".json":
        return json.loads(path.read_bytes())
    data = path.read_bytes()
    return msgpack.unpackb(gzip.decompress(data) if path.suffix == ".gz" else data)


async def follow(listeners, name, steps, answers, accuracy, seen=dict):
    """Send each step, and wait for its answer. Gives the differences of the first that is wrong."""
    for index, (packets, old) in enumerate(zip(steps, answers, strict=True)):
        if packets:
            await listeners.send(name, packets)
        deadline, place = time.monotonic() + PATIENCE, f"{name}, answer {index}: "
        while found := list(
            differences(seen(old), seen(listeners.of[name].view()), accuracy, place)
        ):
            if time.monotonic() > deadline:
                return found
            await asyncio.sleep(0.01)
    return []


async def all_agree(following):
    found = [line for lines in await asyncio.gather(*following) for line in lines]
    assert not found, "\n".join(found)


def forms(subscriber):
    """Each key that was published, with the kind of its value."""
    kinds = {int: "number", float: "number"}
    return {
        (kind, key, kinds.get(type(value), type(value).__name__))
        for kind, fields in subscriber.messages
        for key, value in fields.items()
        if value is not None
    }


def subscriber_of(packets):
    subscriber = Subscriber()
    for packet in packets:
        subscriber.take(*packet)
    return subscriber


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_state_folder_holds_the_same_problems_and_options(samples, folder, tmp_path):
    expected = read(samples / f"{folder}.json")
    shutil.unpack_archive(samples / f"{folder}.zip", tmp_path)
    session, networks = restored(tmp_path)
    assert (session, networks.keys()) == (expected["session"], expected["networks"].keys())
    for name, network in expected["networks"].items():
        old, new = network["holds"], networks[name]
        if old and new:  # a later release may have more options
            new["options"] = {option: new["options"][option] for option in old["options"]}
        assert list(differences(old, new, 1e-9, name)) == []


@pytest.mark.parametrize("folder", FOLDERS)
async def test_a_daemon_goes_on_from_a_state_folder(samples, folder, mosquitto, tmp_path):
    expected, sent = read(samples / f"{folder}.json"), read(samples / "sent.msgpack")
    networks, live = expected["networks"], read(samples / "answers.json")
    shutil.unpack_archive(samples / f"{folder}.zip", tmp_path / "state")
    await open_session(mosquitto.url, expected["session"])
    async with audience(mosquitto.url) as listeners:
        for name, network in networks.items():
            await listeners.retain(name, sent[name][: network["steps"]])
        async with served(mosquitto.url, state_dir=tmp_path / "state", **SETTINGS):
            await all_agree(
                follow(
                    listeners,
                    name,
                    [[], *sent[name][network["steps"] :]],
                    network["answers"],
                    live[name]["accuracy"],
                    dict if expected.get("has_doubts", True) else without_doubts,
                )
                for name, network in networks.items()
            )


@pytest.mark.parametrize("encoding", ["msgpack", "json"])
async def test_the_same_messages_get_the_same_answers_and_keys(samples, encoding, mosquitto):
    sent, expected = read(samples / "sent.msgpack"), read(samples / "answers.json")
    published = read(samples / "published.msgpack.gz")[encoding]
    settings = SETTINGS | {"changes": True, "json_messages": encoding == "json"}
    async with audience(mosquitto.url) as listeners, served(mosquitto.url, **settings):
        await all_agree(follow(listeners, name, sent[name], **expected[name]) for name in sent)
        old = set().union(*(forms(subscriber_of(packets)) for packets in published.values()))
        assert old - set().union(*map(forms, listeners.of.values())) == set()


@pytest.mark.parametrize("encoding", ["msgpack", "json"])
@pytest.mark.parametrize("kind", ["allocation", "changes"])
async def test_a_client_reads_what_was_published(samples, encoding, kind, mosquitto):
    published = read(samples / "published.msgpack.gz")[encoding]
    expected = {
        name: [allocation for allocation in subscriber_of(packets).allocations if allocation]
        for name, packets in published.items()
    }
    found = {name: [] for name in published}

    async def collect(allocations):
        async for allocation in allocations:
            found.setdefault(allocation.network, []).append(allocation)

    async with (
        audience(mosquitto.url) as listeners,
        Client(mosquitto.url) as client,
        aclosing(client.allocations(changes=kind == "changes")) as allocations,
    ):
        # A retained allocation of a spare network tells when the client has subscribed.
        first = dict(reversed(published["matrix"]))
        await listeners.send("spare", [(topic, first[topic], True) for topic in ("names", kind)])
        await asyncio.wait_for(anext(allocations), PATIENCE)
        collecting = asyncio.create_task(collect(allocations))
        try:
            for name, packets in published.items():
                await listeners.send(name, [(*packet, False) for packet in packets])
            await until(lambda: all(len(found[n]) >= len(expected[n]) for n in expected), PATIENCE)
        finally:
            collecting.cancel()
            await asyncio.gather(collecting, return_exceptions=True)
    keys = "problem", "source", "k", "stale", "status", "objective", "moved", "filtered", "warm"
    for name, olds in expected.items():
        for old, new in zip(olds, found[name], strict=True):
            flows = {
                f"{provider} > {connection}": amount
                for connection in new.connections
                for provider, amount in new.assignment(connection).items()
            }
            assert (flows, new.unmet.sum()) == (old["flows"], old["unmet"]), name
            assert [getattr(new, key) for key in keys] == [old[key] for key in keys], name


async def test_recordings_replay_as_they_did(samples, mosquitto):
    async with audience(mosquitto.url) as listeners, served(mosquitto.url, **SETTINGS):
        for name, old in read(samples / "replayed.json").items():
            path = samples / "recordings" / f"{name}.json"
            problem = by_name(read_problem(path))
            assert list(differences(old["problem"], problem, 1e-9, name)) == []
            new = await replayed(mosquitto.url, listeners, path, old["flags"])
            assert list(differences(old["answers"], new, old["accuracy"], name)) == []
