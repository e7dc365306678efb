"""Two real daemons and a mosquitto under load, of which one is killed again and again.

`python -m tests.stream.kills --kills 1000 --rigs 6` runs several such rigs side by side.
"""

import argparse
import asyncio
import itertools
import random
import sys
import tempfile
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import msgpack

from benchmarks.processes import PPMSTREAM, Mosquitto, Process
from ppmstream import Client, Problem
from ppmstream.stream.mqtt import Broker, Connection, Handlers
from tests.support import until

DEVICES, PAUSE, PATIENCE = 20, 0.02, 120  # the last two in seconds


class Load:
    """Each message raises one cost by a random amount, so an objective tells which state it is."""

    def __init__(self, rng):
        self._rng = rng
        self.costs = {"fixed": 1}
        self.places = {1: 0}  # in the history, by objective
        self.newest = -1  # the place of the last allocation that was not stale
        self.counts, self.wrong = Counter(), []

    async def send(self, client):
        for name in itertools.cycle(["fixed", *(f"d{j}" for j in range(DEVICES))]):
            self.costs[name] = cost = self.costs.get(name, 0) + self._rng.randrange(1, 10**6)
            self.places[sum(self.costs.values())] = len(self.places)
            if name == "fixed":
                await client.update("n", cost={"ap": {name: cost}})
            else:
                await client.report("n", "connection", name, {"cost": {"ap": cost}})
            await asyncio.sleep(PAUSE)

    def check(self, delivery):
        if delivery.retained:
            return
        fields = msgpack.unpackb(delivery.payload)
        self.counts["stale allocations" if fields["stale"] else "current allocations"] += 1
        if fields["stale"]:
            return
        place = self.places.get(fields["objective"])
        if place is None or place < self.newest:
            self.wrong.append(f"place {place} after {self.newest}: {fields}"[:400])
        else:
            self.newest = place


async def run_rig(folder, kills, seed):
    """Returns its counts, and the allocations that were wrong and not stale."""
    rng, load = random.Random(seed), Load(random.Random(seed))
    # Every other rig has a broker that comes back with what it saved some seconds before.
    saving = "persistence true", f"persistence_location {folder}/", "autosave_interval 7"
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder, *saving * (seed % 2)))
        daemons = []
        for name in "first", "second":
            flags = "--broker", broker.url, "--state-dir", folder / name, "--allocation-interval", 0
            daemon = stack.enter_context(
                Process(folder / f"{name}.log", *PPMSTREAM, "serve", *flags)
            )
            await asyncio.to_thread(daemon.wait_for, "standing by" if daemons else "ready")
            daemons.append(daemon)
        listener = Connection(Broker(broker.url), Handlers(load.check))
        await listener.subscribe(["ppmstream/n/allocation"], qos=0)
        async with listener.kept_up(), Client(broker.url) as client:
            members = {"providers": ["ap"], "connections": ["fixed"]}
            await client.publish_problem("n", Problem.from_matrix([[1]], [99], [1], **members))
            sending = asyncio.create_task(load.send(client))
            try:
                await until(lambda: load.newest > DEVICES, PATIENCE)
                for _ in range(kills):
                    await _kill_one(rng, load, broker, daemons)
            finally:
                sending.cancel()
    return load.counts, load.wrong


async def _kill_one(rng, load, broker, daemons):
    """Then wait for a current allocation of what was sent after the victim's return."""
    victim, stale = rng.choice([broker, *daemons]), load.counts["stale allocations"]
    label = "kills of the broker" if victim is broker else "kills of a daemon"
    await asyncio.sleep(rng.uniform(0, 0.3))
    victim.kill()
    await asyncio.sleep(rng.choice([0, 0.3, 2.5]))
    await asyncio.to_thread(victim.start)
    if victim is not broker:
        await until(
            lambda: "ready" in victim.output() or "standing by" in victim.output(), PATIENCE
        )
    place = len(load.places)
    await until(lambda: load.newest >= place, PATIENCE)
    load.counts[label] += 1
    load.counts[f"{label} that brought stale allocations"] += (
        load.counts["stale allocations"] > stale
    )


async def main():
    parser = argparse.ArgumentParser("python -m tests.stream.kills")
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--rigs", type=int, default=2)
    parser.add_argument("--first", type=int, default=0, help="seed")
    arguments = parser.parse_args()
    each, folder = -(-arguments.kills // arguments.rigs), Path(tempfile.mkdtemp(prefix="kills-"))
    print(f"the logs are in {folder}", flush=True)

    async def rig(seed):
        (folder / str(seed)).mkdir()
        return await run_rig(folder / str(seed), each, seed)

    seeds = range(arguments.first, arguments.first + arguments.rigs)
    results = await asyncio.gather(*map(rig, seeds), return_exceptions=True)
    counts, faults = Counter(), []
    for seed, result in zip(seeds, results, strict=True):
        if isinstance(result, Exception):
            faults.append(f"rig {seed}: {result!r}")
        else:
            counts += result[0]
            faults += [f"rig {seed}: {wrong}" for wrong in result[1]]
    for name, count in sorted(counts.items()):
        print(f"{count:>10,} {name}")
    print(*faults[:20], f"{len(faults)} faults", sep="\n")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(asyncio.run(main()))
