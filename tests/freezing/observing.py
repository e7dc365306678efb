"""Showing samples to a daemon, and what comes of it as plain data. Freezing and tests share it."""

import asyncio
import json
import math
import socket
from collections import defaultdict
from contextlib import asynccontextmanager, closing
from urllib.parse import urlsplit

import aiomqtt
import msgpack
import numpy as np

from ppmstream import Problem
from ppmstream.solver.problem import Options
from ppmstream.stream.network import Rules
from ppmstream.stream.protocol import Budget, Limits
from ppmstream.stream.storage import Claim, restore_all
from tests.commands import command, json_lines

EXACT = 1e-7
OUTBOUND = ("allocation", "names", "changes", "assignment", "rejected", "resend")
# Prices, bounds, sweeps and wording are left out, since another right solver may differ in them.
_COMPARED = (
    *("problem", "source", "k", "sources", "updated", "reporting", "stale", "stale_sources"),
    *("unheard", "status", "objective", "unmet", "filtered", "moved", "switching_cost", "warm"),
)
_STRONGER = {"feasible": "optimal", "approximate": "short"}


def restored(folder):
    """The session's id, and what each network holds. No public name shows all of that.

    Only this function knows the classes behind a state folder. It follows them when they change,
    and what it returns stays as it is.
    """
    networks, rules = {}, Rules(Options(), Limits(), Budget(10**6))
    with closing(Claim(folder)) as claim:
        for name, network, *_ in restore_all(claim, rules, lambda _: True):
            networks[name] = network.live and {
                "problem": by_name(Problem(network.live.snapshot().definition)),
                "options": vars(network.live.options) | {"max_age": network.max_age},
            }
        return claim.session, networks


def by_name(problem):
    """Links that are down are left out, and so is each value that is the default."""
    providers, connections = problem.providers, problem.connections
    ends = zip(np.ravel(problem.provider), np.ravel(problem.connection), strict=True)
    pairs = [f"{providers[i]} > {connections[j]}" for i, j in ends]
    is_up = np.ravel(problem.cost) < math.inf
    fields = {
        "shape": list(problem.cost.shape),
        "providers": list(providers),
        "connections": list(connections),
        "capacity": [None if value == math.inf else value for value in problem.capacity.tolist()],
        "demand": problem.demand.tolist(),
        "priority": problem.priority.tolist(),
        "pin": dict(problem.pin),
    }
    for name, default in ("cost", None), ("limit", math.inf), ("congestion", 0), ("discount", 0):
        given = getattr(problem, name)
        values = [] if given is None else zip(pairs, np.ravel(given).tolist(), is_up, strict=True)
        fields[name] = {pair: value for pair, value, up in values if up and value != default}
    return fields


def differences(old, new, accuracy, path=""):
    """A flow or another number that one side lacks counts as zero."""
    if path.endswith("/notices"):  # a later daemon may ask again for what it lacks
        new = [own for own in new or () if own["kind"] != "resend" or own in (old or ())] or None
    elif path.endswith("/unheard") and None not in (old, new):  # and wait for more members
        new = min(old, new)
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            absent = 0.0 if isinstance((old | new)[key], float) else None
            pair = old.get(key, absent), new.get(key, absent)
            yield from differences(*pair, accuracy, f"{path}/{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, accuracy, f"{path}/{index}")
    elif isinstance(old, float) and isinstance(new, float | int):
        if not math.isclose(old, new, rel_tol=0, abs_tol=accuracy):
            yield f"{path}: {old} became {new}"
    elif old != new and not (path.endswith("/status") and _may_become(old, new, accuracy)):
        yield f"{path}: {old!r} became {new!r}"


def without_doubts(view):
    """A folder of version 3 knows that a test's broker is not its own, and so it is stale.

    Members then expire at other moments, which changes what one step has moved.
    """
    notices = [own for own in view.get("notices", ()) if own["kind"] != "resend"]
    kept = view.keys() - {"stale", "stale_sources", "unheard", "notices", "moved"}
    return {key: view[key] for key in view if key in kept} | (
        {"notices": notices} if notices else {}
    )


def _may_become(old, new, accuracy):
    """A later solver may prove more, and an inexact method's status depends on where it stops."""
    return accuracy > EXACT or _STRONGER.get(old) == new


def unpacked(payload):
    return json.loads(payload) if payload[:1] == b"{" else msgpack.unpackb(payload)


def _listed(array):
    if isinstance(array, dict):
        return np.frombuffer(array["data"], array["dtype"]).tolist()
    return array


class Subscriber:
    """What a program knows of one network. It is written from the manual, and not the product."""

    def __init__(self):
        self.packets, self.messages, self.allocations = [], [], []
        self._parts, self._names = defaultdict(dict), {}
        self._assignments, self.notices = {}, []

    def take(self, topic, payload):
        self.packets.append((topic, payload))
        kind, _, member = topic.partition("/")
        fields = unpacked(payload) if payload else None
        if fields and "parts" in fields:
            parts = self._parts[fields["message"]]
            parts[fields["part"]] = fields["data"]
            if len(parts) < fields["parts"]:
                return
            payload = b"".join(parts[index] for index in sorted(parts))
            fields = unpacked(payload)
        if fields:
            self.messages.append((kind, fields))
        if kind == "assignment":
            self._assignments[member] = fields and {
                "flow": fields["flow"],
                "unmet": fields["unmet"],
                "is_json": payload[:1] == b"{",
            }
        elif kind == "names" and fields:
            self._names[fields["id"]] = fields["providers"], fields["connections"]
        elif kind == "allocation" and (fields or not member):
            self.allocations.append(fields and self._named(fields))
        elif kind in ("rejected", "resend"):
            keys = "topic", "problem", "source", "k", "seen", "behind", "reports"
            self.notices.append({"kind": kind} | {k: fields[k] for k in keys if k in fields})

    def view(self):
        assignments = {name: held for name, held in self._assignments.items() if held}
        latest = self.allocations[-1] if self.allocations else None
        view = {"assignments": assignments, "notices": list(self.notices)}
        return (latest or {}) | {key: value for key, value in view.items() if value}

    def _named(self, fields):
        numbers = range(len(_listed(fields["prices"]))), range(fields["connection_count"])
        providers, connections = self._names[fields["names"]] if fields["names"] else numbers
        columns = (_listed(fields[key]) for key in ("provider", "connection", "amount"))
        flows = {
            f"{providers[i]} > {connections[j]}": amount
            for i, j, amount in zip(*columns, strict=True)
        }
        view = {key: fields[key] for key in _COMPARED if key in fields}
        if "updated" in view:
            view["updated"] = [[source, sorted(changed)] for source, changed in view["updated"]]
        for key in view.keys() & {"sources", "updated", "stale_sources"}:  # no order is promised
            view[key] = sorted(view[key], key=str)
        return view | {"flows": flows}


class Audience:
    """A subscriber for each network, on one bare connection."""

    def __init__(self, client):
        self._client, self.of = client, defaultdict(Subscriber)

    async def send(self, network, packets):
        self.of[network].notices.clear()
        for topic, payload, retain in packets:
            await self._client.publish(f"ppmstream/{network}/{topic}", payload, 1, retain)

    async def retain(self, network, steps):
        """Leave on the broker what these steps had left there."""
        await self.send(network, [packet for packets in steps for packet in packets if packet[2]])

    async def listen(self):
        async for message in self._client.messages:
            _, network, topic = message.topic.value.split("/", 2)
            self.of[network].take(topic, message.payload)


@asynccontextmanager
async def audience(url):
    port, no_delay = urlsplit(url).port, (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    async with aiomqtt.Client("127.0.0.1", port, socket_options=[no_delay]) as client:
        client.pending_calls_threshold = 1000
        await client.subscribe([(f"ppmstream/+/{kind}/#", 1) for kind in OUTBOUND])
        result = Audience(client)
        listening = asyncio.create_task(result.listen())
        try:
            yield result
        finally:
            if not listening.cancel():
                listening.result()


async def open_session(url, session):
    """Without its session on the broker, an older folder's networks would all be stale."""
    port = urlsplit(url).port
    async with aiomqtt.Client("127.0.0.1", port, identifier=session, clean_session=False):
        pass


async def replayed(url, listeners, recording, flags):
    """What `replay` prints for each step, with the flows that the daemon published."""
    name, files = recording.stem, (recording, recording.with_suffix(".csv"))
    arguments = "replay", *files, *flags, "--json", "--broker", url, "--network", name
    lines = json_lines(await asyncio.to_thread(command, *arguments))
    allocations = listeners.of[name].allocations
    async with asyncio.timeout(10):
        while len(allocations) < len(lines):
            await asyncio.sleep(0.01)
    keys = "k", "status", "objective", "filtered", "moved", "switching_cost"
    return [
        {key: line[key] for key in keys} | {"flows": allocation["flows"]}
        for line, allocation in zip(lines, allocations, strict=True)
    ]
