"""Devices that report through mosquitto to a daemon with a state folder."""

import asyncio
import multiprocessing
import socket
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import msgpack
import numpy as np

from benchmarks import report
from benchmarks.processes import Mosquitto, daemon
from benchmarks.workloads import Instance, city, dense
from ppmstream import Client
from ppmstream.stream.mqtt.framing import Framer

_SETTINGS = ("max_queued_messages 1000000",)
_OPTIONS: dict[str, Any] = {"single_source": True, "switching_cost": 0.5}
_BURST, _JOINS, _PACED_SECONDS = 40_000, 5_000, 8.0
_PUBLISH, _TICK = 0x30, 0.001


class Event(NamedTuple):
    name: str
    packet: bytes
    is_answered: bool  # a join or a leave always changes its assignment


def _packet(command: int, body: bytes) -> bytes:
    length, size = bytearray(), len(body)
    while size or not length:
        length.append(size % 128 | 128 * (size >= 128))
        size //= 128
    return bytes([command]) + length + body


def _text(text: str) -> bytes:
    return len(text).to_bytes(2) + text.encode()


class Devices:
    """Nine reports to one join or leave, as MQTT packets, so that sending costs next to nothing."""

    def __init__(self, instance: Instance, seed: int) -> None:
        self._instance, self._rng, n = instance, np.random.default_rng(seed), instance.demand.size
        self._links = np.argsort(instance.connection, kind="stable").reshape(n, -1)
        self._present, self._sent = [(str(j), j) for j in range(n)], 0

    def everyone(self) -> list[Event]:
        return [self._event(*device, is_answered=True) for device in self._present]

    def events(self, count: int) -> Iterator[Event]:
        present = self._present
        for k in range(1, count + 1):
            at = int(self._rng.integers(len(present)))
            if k % 20 == 0:
                present.append((f"new{self._sent}", int(self._rng.integers(len(self._links)))))
                yield self._event(*present[-1], is_answered=True)
            elif k % 10 == 0:
                present[at], present[-1] = present[-1], present[at]
                yield self._event(present.pop()[0], None, is_answered=True)
            else:
                yield self._event(*present[at], is_answered=False)

    def joins(self, count: int, is_by_update: bool) -> list[Event]:
        events = []
        for model in self._rng.integers(len(self._links), size=count).tolist():
            name = f"new{self._sent}"
            events.append(self._event(name, model, is_answered=True, is_by_update=is_by_update))
        return events

    def _event(
        self, name: str, model: int | None, is_answered: bool, is_by_update: bool = False
    ) -> Event:
        instance, payload, self._sent = self._instance, b"", self._sent + 1
        if model is not None:
            links = self._links[model]
            costs = instance.cost[links] + self._rng.normal(0, 0.3, links.size)
            cost = dict(
                zip(map(str, instance.provider[links].tolist()), costs.tolist(), strict=True)
            )
            fields: dict[str, Any] = {"cost": cost, "demand": instance.demand.item(model)}
            if is_by_update:
                rows = {provider: {name: value} for provider, value in cost.items()}
                fields = {"add_connections": {name: fields["demand"]}, "cost": rows}
            payload = msgpack.packb(fields)
        topic = "update" if is_by_update else f"connection/{name}"
        body = _text(f"ppmstream/n/{topic}") + (self._sent % 65_535 + 1).to_bytes(2)
        return Event(name, _packet(_PUBLISH | 2, body + payload), is_answered)


class Line:
    """A bare socket that sends events, and notes when each assignment comes."""

    def __init__(self, port: int) -> None:
        self._socket, self._framer = socket.create_connection(("127.0.0.1", port)), Framer(10**6)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.sendall(_packet(0x10, _text("MQTT") + b"\4\2\0\0" + _text("")))
        self._socket.sendall(_packet(0x82, b"\0\1" + _text("ppmstream/n/assignment/+") + b"\0"))
        self._waiting: dict[bytes, float] = {}
        self.latencies: list[float] = []

    def send(self, events: list[Event], rate: float, waits: bool = True) -> float:
        """At so many a second. Returns the seconds until the last answer."""
        began, sent, self.latencies = time.perf_counter(), 0, []
        while sent < len(events) or (waits and self._waiting):
            now = time.perf_counter()
            due = events[sent : int(min(rate * (now - began) + 1, sent + 500))]
            self._waiting |= {event.name.encode(): now for event in due if event.is_answered}
            self._socket.settimeout(None)
            self._socket.sendall(b"".join(event.packet for event in due))
            sent += len(due)
            self._receive(now + (_TICK if len(due) < 500 else 0))
            if now - began > 300:
                raise RuntimeError(f"{len(self._waiting)} events got no answer")
        return time.perf_counter() - began

    def _receive(self, until: float) -> None:
        while True:
            self._socket.settimeout(max(until - time.perf_counter(), 0))
            try:
                self._framer.feed(self._socket.recv(1 << 20))
            except (TimeoutError, BlockingIOError):
                return
            now = time.perf_counter()
            while self._framer.frames:
                command, body, _ = self._framer.take()
                if command & 0xF0 == _PUBLISH:
                    name = bytes(body[2 : 2 + int.from_bytes(body[:2])]).rpartition(b"/")[2]
                    if (sent := self._waiting.pop(name, None)) is not None:
                        self.latencies.append(now - sent)


def _receive_bare(port: int) -> float:
    """Messages a second that aiomqtt takes and acknowledges, doing nothing else."""
    import aiomqtt

    async def receive() -> float:
        async with aiomqtt.Client("127.0.0.1", port) as client:
            await client.subscribe("ppmstream/n/connection/+", 1)
            await anext(messages := aiter(client.messages))
            began = time.perf_counter()
            for _ in range(_BURST):
                await anext(messages)
            return _BURST / (time.perf_counter() - began)

    return asyncio.run(receive())


def _bare_rate(folder: Path, devices: Devices) -> float:
    context, events = multiprocessing.get_context("spawn"), list(devices.events(_BURST + 1))
    with (
        Mosquitto(folder, *_SETTINGS, "log_type subscribe") as broker,
        ProcessPoolExecutor(1, context) as pool,
    ):
        rate = pool.submit(_receive_bare, broker.port)
        broker.wait_for("connection/+")
        line = Line(broker.port)
        line.send(events, np.inf, waits=False)
        return rate.result()


async def _set_up(url: str, instance: Instance) -> None:
    async with Client(url) as client:
        await client.publish_problem("n", instance.problem(), **_OPTIONS)
        await client.allocation("n")


def _join_rate(folder: Path, instance: Instance, seed: int, is_by_update: bool) -> float:
    flags = "--state-dir", tempfile.mkdtemp(dir=folder), "--allocation-interval", 1, "--assignments"
    joins = Devices(instance, seed).joins(_JOINS + 1, is_by_update)
    with Mosquitto(folder, *_SETTINGS) as broker, daemon(folder, broker.url, *flags) as process:
        process.wait_for("ready")
        asyncio.run(_set_up(broker.url, instance))
        (line := Line(broker.port)).send(joins[:1], np.inf)  # behind the first assignments
        return _JOINS / line.send(joins[1:], np.inf)


def _served(folder: Path, instance: Instance, seed: int, paced_rate: float | None) -> list[float]:
    """The sustained rate; and at `paced_rate`, or half of that, the median and p99 latency."""

    devices = Devices(instance, seed)
    flags = "--state-dir", tempfile.mkdtemp(dir=folder)
    with Mosquitto(folder, *_SETTINGS) as broker, daemon(folder, broker.url, *flags) as process:
        process.wait_for("ready")
        asyncio.run(_set_up(broker.url, instance))
        (line := Line(broker.port)).send(devices.everyone(), np.inf)
        rate = _BURST / line.send(list(devices.events(_BURST)), np.inf)
        paced_rate = paced_rate or rate / 2
        line.send(list(devices.events(int(paced_rate * _PACED_SECONDS))), paced_rate)
    return [rate, *np.quantile(line.latencies, [0.5, 0.99])]


def fleet(arguments: Namespace) -> None:
    seed = arguments.seed
    large, small = (
        replace(instance, limit=np.full(instance.limit.size, np.inf))
        for instance in (city(1000, 100_000, seed), dense(10, 1000, seed))
    )
    headings = "Network", "Events a second", "Share of bare aiomqtt's", "Median ms", "p99 ms"
    with tempfile.TemporaryDirectory() as name:
        bare = _bare_rate(Path(name), Devices(large, seed))
        report.table("A fleet; latency at half of the city's rate", *headings)
        report.row("Bare aiomqtt", report.figure(bare), 1, "", "")
        paced_rate = None
        for label, instance in ("City", large), ("10 x 1,000", small):
            rate, *latencies = _served(Path(name), instance, seed, paced_rate)
            paced_rate = rate / 2
            report.row(label, report.figure(rate), f"{rate / bare:.2f}", *map(report.ms, latencies))
        report.table("Joins a second on the city", "By report", "By update", "Ratio")
        rates = [
            _join_rate(Path(name), large, seed, is_by_update) for is_by_update in (False, True)
        ]
        report.row(*map(report.figure, rates), f"{rates[1] / rates[0]:.2f}")
