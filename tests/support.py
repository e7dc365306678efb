"""What tests of several packages share."""

import asyncio
import json
from contextlib import asynccontextmanager
from pathlib import Path
from urllib.parse import urlsplit

import aiomqtt
import msgpack
import numpy as np

from ppmstream import Client, Problem
from ppmstream.stream.daemon import Settings, running
from ppmstream.stream.mqtt import Broker

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "tests" / "samples"
# The optimum is 14: a takes z, b takes y, and they share x.
SMALL = {
    "cost": [[1, 4, 2], [3, 1, 5]],
    "capacity": [5, 6],
    "demand": [3, 3, 3],
    "providers": ["a", "b"],
    "connections": ["x", "y", "z"],
}


def small():
    return Problem.from_matrix(**SMALL)


def random_problem(m, n, seed=0, supply=1.1, **extra):
    rng = np.random.default_rng(seed)
    cost, demand = rng.uniform(3, 13, (m, n)) + rng.uniform(0, 3, (m, 1)), rng.integers(1, 11, n)
    return Problem.from_matrix(
        cost, np.full(m, np.ceil(supply * demand.sum() / m)), demand, **extra
    )


async def until(condition, seconds=60):
    async with asyncio.timeout(seconds):
        while not (found := condition()):
            await asyncio.sleep(0.01)
    return found


@asynccontextmanager
async def served(url, **settings):
    """A daemon in this process, and a client."""
    async with (
        asyncio.timeout(100),
        running(Settings(Broker(url), **settings)),
        Client(url) as client,
    ):
        yield client


async def answer(client, network, **update):
    return await client.allocation(network, await client.update(network, **update))


class Wire:
    """A bare MQTT client that shares no code with the product."""

    def __init__(self, client):
        self.client, self.seen = client, []

    async def send(self, topic, retain=False, **fields):
        await self.send_bytes(topic, msgpack.packb(fields), retain)

    async def send_bytes(self, topic, payload, retain=False):
        await self.client.publish(f"ppmstream/{topic}", payload, 1, retain)

    def all(self, topic):
        payloads = [payload for name, payload in self.seen if name == f"ppmstream/{topic}"]
        return [
            json.loads(p) if p[:1] == b"{" else msgpack.unpackb(p) if p else {} for p in payloads
        ]

    async def first(self, topic, **wanted):
        def matching():
            return [fields for fields in self.all(topic) if wanted.items() <= fields.items()]

        return (await until(matching))[0]


@asynccontextmanager
async def wire(url, *topics, qos=1):
    async def listen():
        async for message in client.messages:
            result.seen.append((message.topic.value, message.payload))

    async with aiomqtt.Client("127.0.0.1", urlsplit(url).port) as client:
        result = Wire(client)
        for topic in topics or ["#"]:
            await client.subscribe(f"ppmstream/{topic}", qos)
        listening = asyncio.create_task(listen())
        try:
            yield result
        finally:
            listening.cancel()
            await asyncio.gather(listening, return_exceptions=True)
