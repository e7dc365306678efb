"""Seeded bad messages."""

import json
import random

import msgpack
import numpy as np

from ppmstream.stream.protocol import codec, parts
from tests.support import SMALL

_ODD = [
    None,
    True,
    -1,
    0,
    1,
    2**63,
    -(2**63),
    1e308,
    0.5,
    float("nan"),
    float("-inf"),
    "",
    "a",
    "x",
    "\0",
    b"\xff",
    [],
    {},
    [[]],
    [None],
    ["a"],
    [["a", "x"]],
    [[0, 0], [1]],
    {"a": None},
    {"a": {"x": []}},
    {0: {0: 1}},
    {1.5: 2},
    {b"a": 1},
    {None: 1},
    {"dtype": "<f8", "shape": [], "data": bytes(8)},
    {"dtype": "<i8", "shape": [1, 2], "data": bytes(16)},
    {"dtype": "<f2", "shape": [2], "data": b"\xff" * 4},
    {"dtype": "<u8", "shape": [1], "data": b"\xff" * 8},
]
_GOOD = [
    (
        "problem",
        {
            "id": "q",
            **SMALL,
            "limit": 5,
            "method": "ppm",
            "time_limit": 1,
            "filter": None,
            "max_sweeps": 9,
        },
    ),
    (
        "problem",
        {
            "id": 1,
            "provider": [0, 1],
            "connection": [0, 0],
            "cost": [1, 2],
            "capacity": [1, 1],
            "demand": [1],
            "congestion": 1,
        },
    ),
    (
        "update",
        {
            "k": 1,
            "source": "s",
            "problem": "p",
            "cost": np.ones((2, 3)),
            "sigma": 1,
            "full": True,
            "full_from": 1,
        },
    ),
    (
        "update",
        {
            "cost": [1, 2],
            "links": [["a", "x"], [1, 2]],
            "limit": [3, 4],
            "capacity": {"a": 2},
            "demand": [1, 1, 1],
        },
    ),
    (
        "update",
        {
            "add_providers": {"c": 1},
            "add_connections": {"w": 1},
            "remove_connections": ["x"],
            "remove_providers": [0],
            "cost": {"c": {"w": 1}},
        },
    ),
    (
        "update",
        msgpack.unpackb(next(parts.split("t", bytes(3000), 2000, False))[1]) | {"data": b"ab"},
    ),
]


def mutations(count):
    """Good messages with odd values or flipped bytes. A few stay valid."""
    rng = random.Random(0)
    for _ in range(count):
        kind, fields = rng.choice(_GOOD)
        if rng.random() < 0.5:
            odd = {rng.choice(list(fields)): rng.choice(_ODD) for _ in range(rng.randint(1, 2))}
            yield kind, codec.encode(fields | odd)
            continue
        payload = bytearray(
            codec.encode(fields, as_json="data" not in fields and rng.random() < 0.3)
        )
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(payload))
            payload[at : at + rng.randint(0, 2)] = rng.randbytes(rng.randint(0, 2))
        yield kind, bytes(payload)


def invalid(count, source, links):
    """Messages that are all invalid, though most hold a valid change beside the fault."""
    rng = random.Random(1)
    for _ in range(count):
        good = {
            "source": source,
            "k": rng.randrange(10**6),
            "links": [rng.randrange(links)],
            "cost": [-500.0],
        }
        fault = rng.choice(
            [
                {"cost": [float("nan")]},
                {"cost": ["one"]},
                {"cost": [1, 2]},
                {"links": [links]},
                {"links": [-1]},
                {"links": [0.5]},
                {"demand": [-1]},
                {"capacity": {"nobody": 1}},
                {"limit": [-2]},
                {"v": 99},
                {"k": -3},
                {"source": []},
                {"remove_connections": ["nobody"]},
                {"cost": {"dtype": "O", "shape": [1], "data": "x"}},
                {"message": "m", "part": 5, "parts": 2, "size": 9, "data": "x"},
            ]
        )
        whole = msgpack.packb(good)
        yield rng.choice(
            [
                ("update", msgpack.packb(good | fault)),
                ("update", json.dumps(good | fault).encode()),
                ("update", whole[: rng.randrange(len(whole))]),
                ("update", b"\xc1" + rng.randbytes(40)),
                ("problem", msgpack.packb({"id": "bad", **SMALL, "demand": [1, 1]})),
                ("problem", whole),
            ]
        )
