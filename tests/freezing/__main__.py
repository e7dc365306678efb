"""Write a release's samples, with real daemons on mosquitto. It takes minutes on an idle machine.

It fails if a restart or a replay changes an answer, so that no fault becomes an expectation.
"""

import asyncio
import gzip
import json
import shutil
import sys
import tempfile
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

import aiomqtt
import msgpack
from paho.mqtt.subscribeoptions import SubscribeOptions

from benchmarks.processes import PPMSTREAM, Mosquitto, Process, daemon
from ppmstream import Client, read_problem
from tests.freezing.networks import NETWORKS, PACKET
from tests.freezing.observing import (
    audience,
    by_name,
    differences,
    open_session,
    replayed,
    restored,
    unpacked,
    without_doubts,
)

QUIET = 0.5  # seconds in which a daemon has said all that it will, also about `max_age`
FLAGS = "--every-update", "--allocation-interval", 0, "--changes", "--max-packet", PACKET
FAULTS = []


class Sender:
    """Carries out one network's steps with no daemon, and gives the packets of each."""

    def __init__(self, network, client, bare):
        self._network, self._client, self._bare = network, client, bare
        self._topic, self._delayed, self._last = f"ppmstream/{network}/", [], {}

    async def take(self, step):
        action, arguments, keywords = step
        packets = await getattr(self, action)(*arguments, **keywords)
        await self._bare.publish(f"{self._topic}end", b"", 1)
        return (packets if isinstance(packets, list) else []) + await self._until(
            lambda topic, _: topic == "end"
        )

    async def publish(self, problem, id="p", **options):
        await self._client.publish_problem(self._network, problem, id=id, **options)

    async def update(self, **changes):
        await self._client.update(self._network, **changes)

    async def report(self, *arguments, **keywords):
        await self._client.report(self._network, *arguments, **keywords)

    async def remove(self):
        await self._client.remove(self._network)

    async def as_json(self, topic, retain=True, /, **fields):
        is_retained = retain and topic == "problem"
        await self._bare.publish(self._topic + topic, json.dumps(fields), 1, is_retained)

    async def as_msgpack(self, topic, **fields):
        await self._bare.publish(self._topic + topic, msgpack.packb(fields), 1)

    async def lose(self, step):
        await self.take(step)

    async def delay(self, step):
        """All but the last packet, which `rest` sends."""
        *packets, last = await self.take(step)
        self._delayed = [last]
        return packets

    async def rest(self):
        return self._delayed

    async def probe(self):
        packets = await self._until(lambda _, payload: unpacked(payload).get("probe"))
        self._last = unpacked(packets[-1][1])
        return packets

    async def resend(self):
        """Ask for the update before the probe, as a daemon does."""
        request = {"source": self._last["source"], "k": self._last["k"] - 1}
        await self._bare.publish(f"{self._topic}resend", msgpack.packb(request), 1)
        return await self._until(lambda _, payload: unpacked(payload).get("full"))

    async def _until(self, is_last):
        packets = []
        async for message in self._bare.messages:
            topic = message.topic.value.removeprefix(self._topic)
            if topic not in ("end", "resend"):
                packets.append((topic, message.payload, message.retain))
            if is_last(topic, message.payload):
                return packets


@contextmanager
def broker():
    with tempfile.TemporaryDirectory() as name, Mosquitto(Path(name)) as mosquitto:
        yield mosquitto


@asynccontextmanager
async def serving(mosquitto, *flags):
    """Leaving kills the daemon."""
    with daemon(mosquitto.log.parent, mosquitto.url, *FLAGS, *flags) as process:
        await asyncio.to_thread(process.wait_for, "ready")
        await asyncio.sleep(2 * QUIET)
        yield process


async def capture():
    sent = {}
    for name, network in NETWORKS.items():
        with broker() as mosquitto:
            version = aiomqtt.ProtocolVersion.V5  # tells a subscriber what was sent as retained
            async with (
                asyncio.timeout(20),
                Client(mosquitto.url, max_packet=PACKET) as client,
                aiomqtt.Client("127.0.0.1", mosquitto.port, protocol=version) as bare,
            ):
                await bare.subscribe("#", options=SubscribeOptions(1, retainAsPublished=True))
                sender, steps = Sender(name, client, bare), []
                for step in network.first + network.second + network.third:
                    steps.append(await sender.take(step))
                sent[name] = steps
    return sent


def steps_before(stage):
    return {name: sum(map(len, network[:stage])) for name, network in NETWORKS.items()}


async def play(listeners, sent, start, stop=None):
    """By network, the view after each of the steps between these stages."""

    async def one(name):
        views = []
        for packets in sent[name][steps_before(start)[name] : stop and steps_before(stop)[name]]:
            await listeners.send(name, packets)
            await asyncio.sleep(QUIET)
            views.append(listeners.of[name].view())
        return views

    return dict(zip(sent, await asyncio.gather(*map(one, sent)), strict=True))


def agree(what, name, old, new):
    if found := list(differences(old, new, NETWORKS[name].accuracy)):
        FAULTS.extend([f"{what} changes the answers of {name}:", *found])


def lasting(views):
    """Without what tells of one step, which a restart does not repeat."""
    passing = "moved", "switching_cost", "warm", "notices"
    return [{key: view[key] for key in view.keys() - passing} for view in views]


async def converse(sent, *flags):
    with broker() as mosquitto:
        async with audience(mosquitto.url) as listeners, serving(mosquitto, *flags):
            answers = await play(listeners, sent, 0)
            return answers, {name: listeners.of[name].packets for name in sent}


async def store(sent, scratch):
    """Each state folder, and the stage that follows it."""
    state, folders = scratch / "state", {}

    def keep(name, stage):
        folders[shutil.copytree(state, scratch / name)] = stage

    with broker() as mosquitto:
        async with audience(mosquitto.url) as listeners:
            async with serving(mosquitto, "--state-dir", state) as process:
                await play(listeners, sent, 0, 1)
                process.stop()
            keep("stopped", 1)
            async with serving(mosquitto, "--state-dir", state):
                await play(listeners, sent, 1, 2)
            keep("killed", 2)
    shutil.rmtree(state)
    # Only these hold anything that is particular to a lost session.
    kept = "matrix", "reports", "json", "stale"
    shutil.copytree(scratch / "stopped", state)
    for path in state.glob("*.network"):
        if path.stem.rpartition("-")[0] not in kept:
            path.unlink()
    with broker() as mosquitto:
        async with audience(mosquitto.url) as listeners:
            for name in kept:
                await listeners.retain(name, sent[name][: steps_before(1)[name]])
            for _ in range(2):  # the second start folds the loss into the snapshots
                async with serving(mosquitto, "--state-dir", state) as process:
                    process.stop()
    keep("orphaned", 1)
    return folders


async def reopen(folder, stage, sent):
    session, networks = restored(shutil.copytree(folder, folder.with_suffix(".copy")))
    sent, done = {name: sent[name] for name in networks}, steps_before(stage)
    with broker() as mosquitto:
        await open_session(mosquitto.url, session)
        async with audience(mosquitto.url) as listeners:
            for name in sent:
                await listeners.retain(name, sent[name][: done[name]])
            async with serving(mosquitto, "--state-dir", folder):
                first = {name: listeners.of[name].view() for name in sent}
                later = await play(listeners, sent, stage)
    return {
        "session": session,
        "has_doubts": False,
        "networks": {
            name: {
                "steps": done[name],
                "holds": holds,
                "answers": [without_doubts(view) for view in (first[name], *later[name])],
            }
            for name, holds in networks.items()
        },
    }


async def record(name, steps, answers, recording):
    files = recording, recording.with_suffix(".csv")
    with broker() as mosquitto:
        arguments = "record", *files, "--broker", mosquitto.url, "--network", name
        async with audience(mosquitto.url) as listeners, serving(mosquitto):
            with Process(mosquitto.log.with_name("record.log"), *PPMSTREAM, *arguments) as process:
                await asyncio.to_thread(process.wait_for, "listening")
                for packets in steps:
                    await listeners.send(name, packets)
                    await asyncio.sleep(QUIET / 2)
                process.stop()
    with broker() as mosquitto:
        async with audience(mosquitto.url) as listeners, serving(mosquitto):
            results = await replayed(mosquitto.url, listeners, recording, [])
    applied = [
        view
        for view in answers
        if view and all(notice["kind"] != "rejected" for notice in view.get("notices", ()))
    ]
    for live, again in zip(applied, results, strict=True):
        keys = "objective", "flows"
        agree("a replay", name, *({key: side[key] for key in keys} for side in (live, again)))
    return {"flags": [], "problem": by_name(read_problem(recording)), "answers": results}


def write(path, value):
    """One line for each answer."""

    def text(value, depth):
        is_nested = isinstance(value, dict) and "flows" not in value and "cost" not in value
        if is_nested and any(isinstance(inner, dict | list) for inner in value.values()):
            lines, ends = [f"{text(k, 0)}: {text(v, depth + 1)}" for k, v in value.items()], "{}"
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            lines, ends = [text(inner, depth + 1) for inner in value], "[]"
        else:
            return json.dumps(value, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
        body = ",\n".join(" " * (depth + 1) + line for line in lines)
        return f"{ends[0]}\n{body}\n{' ' * depth}{ends[1]}"

    rounded = json.loads(json.dumps(value), parse_float=lambda digits: round(float(digits), 10))
    path.write_text(text(rounded, 0) + "\n", encoding="utf-8")


async def freeze(target, scratch):
    target.mkdir()
    sent = await capture()
    (target / "sent.msgpack").write_bytes(msgpack.packb(sent))
    answers, packets = await converse(sent)
    json_answers, json_packets = await converse(sent, "--json-messages")
    for name in sent:
        agree("JSON", name, answers[name], json_answers[name])
    published = msgpack.packb({"msgpack": packets, "json": json_packets})
    (target / "published.msgpack.gz").write_bytes(gzip.compress(published, mtime=0))
    write(
        target / "answers.json",
        {name: {"accuracy": NETWORKS[name].accuracy, "answers": answers[name]} for name in sent},
    )

    for folder, stage in (await store(sent, scratch)).items():
        shutil.make_archive(target / folder.name, "zip", folder)
        expected = await reopen(folder, stage, sent)
        write(target / f"{folder.name}.json", expected)
        for name, network in expected["networks"].items() if folder.name != "orphaned" else ():
            live = map(without_doubts, answers[name][network["steps"] - 1 :])
            agree(folder.name, name, lasting(live), lasting(network["answers"]))

    (recordings := target / "recordings").mkdir()
    results = {}
    for name, network in NETWORKS.items():
        if network.is_recorded:
            stem = name if name.isascii() else "odd-names"
            results[stem] = {"accuracy": network.accuracy} | await record(
                name, sent[name], answers[name], recordings / f"{stem}.json"
            )
    write(target / "replayed.json", results)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(freeze(Path(sys.argv[1]).absolute(), Path(scratch)))
    sys.exit("\n".join(FAULTS) or 0)
