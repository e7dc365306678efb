"""From publishing an update to receiving its allocation, beside a bare echo of the same bytes."""

import asyncio
import sys
import tempfile
import time
from argparse import Namespace
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import msgpack
import numpy as np

from benchmarks import echo, report
from benchmarks.processes import Mosquitto, Process, daemon
from benchmarks.workloads import dense
from ppmstream import Reoptimizer, kernels
from ppmstream.stream.mqtt import embedded_broker
from ppmstream.stream.protocol import codec, inbound, parts
from ppmstream.stream.protocol.limits import MAX_PACKET


def latency(arguments: Namespace) -> None:
    kernels.load_all()
    headings = "Broker", "Size", "Median", "p99", "Updates/s", "Echo", "Solve", "Ratio"
    report.table("Through a broker: ms, one update at a time", *headings)
    with tempfile.TemporaryDirectory() as folder:
        with Mosquitto(Path(folder)) as broker:
            _rows("mosquitto", broker.url, Path(folder), arguments.seed)

        async def on_embedded() -> None:
            async with embedded_broker() as url:
                _rows("embedded", url, Path(folder), arguments.seed)

        asyncio.run(on_embedded())


def _rows(name: str, url: str, folder: Path, seed: int) -> None:
    echoing = Process(folder / "echo.log", sys.executable, "-m", "benchmarks.echo", url)
    with daemon(folder, url) as serving, echoing:
        serving.wait_for("ready")
        echoing.wait_for("ready")
        for n, rounds in (1000, 1000), (100_000, 100):
            through, bare, solve = _measure(url, n, rounds, seed)
            ratio = float(np.median(through) / (np.median(bare) + np.median(solve)))
            report.row(
                name,
                f"10 x {n:,}",
                *map(report.ms, np.quantile(through, [0.5, 0.99])),
                report.figure(1 / through.mean()),
                report.ms(np.median(bare)),
                report.ms(np.median(solve)),
                report.figure(ratio),
            )


def _measure(url: str, n: int, rounds: int, seed: int) -> Any:
    """Both round trips use the same plain client, with the payloads made beforehand."""
    rng, problem = np.random.default_rng(seed), dense(10, n, seed).problem()
    optimizer, network = Reoptimizer(problem), f"ppmstream/n{n}"
    inbox: SimpleQueue[tuple[str, bytes]] = SimpleQueue()
    topics = [f"{network}/allocation", f"{network}/allocation/+", "echo/reply"]
    client = echo.connect(url, topics, lambda topic, payload: inbox.put((topic, payload)))

    def round_trip(packets: list[tuple[str, bytes]], replies: int = 0) -> tuple[float, list[int]]:
        """Until an allocation has come, or this many replies. Returns seconds and their sizes."""
        began, sizes = time.perf_counter(), []
        for topic, payload in packets:
            client.publish(topic, payload, 1)
        while True:
            topic, payload = inbox.get(timeout=60)
            sizes += [len(payload)] * bool(payload)
            if len(sizes) == replies if replies else topic == topics[0]:
                return time.perf_counter() - began, sizes

    def ask(kind: str, fields: dict[str, Any]) -> tuple[list[tuple[str, bytes]], float, list[int]]:
        packets = list(
            parts.split(f"{network}/{kind}", codec.encode(fields), MAX_PACKET, kind == "problem")
        )
        return packets, *round_trip(packets)

    ask("problem", {"id": 1, **inbound.problem_fields(problem)})
    times = []
    for k in range(1, rounds + 1):
        cost = problem.cost + rng.normal(0, 0.3, problem.cost.shape)
        began = time.perf_counter()
        optimizer.update(cost=cost)
        optimizer.solve()
        solve = time.perf_counter() - began
        packets, through, sizes = ask("update", {"k": k, "cost": cost})
        round_trip([("echo/sizes", msgpack.packb([len(packets), sizes]))], 1)
        bare, _ = round_trip([("echo/request", payload) for _, payload in packets], len(sizes))
        times.append((through, bare, solve))
    client.disconnect()
    client.loop_stop()
    return np.array(times[3:]).T
