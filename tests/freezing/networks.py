"""The networks that a release is frozen with. Between them they use every option and field.

The numbers are irregular so that each optimum is unique, and any right solver gives the same flows.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from ppmstream import Problem
from tests.freezing.observing import EXACT

COST = np.array([[1.13, 4.71, 2.29, 6.07], [3.37, 1.61, 5.93, 2.83], [4.19, 3.53, 3.11, 4.57]])
AMOUNTS = {"capacity": [4.5, 4.25, 7], "demand": [3, 2.5, 2, 3.5]}
NAMES = {"providers": ["a", "b", "c"], "connections": ["w", "x", "y", "z"]}
PLAIN = {"cost": COST.tolist(), **AMOUNTS, **NAMES}
# Out of order, and without a-z, b-y and c-w.
TAILS, HEADS = [2, 0, 1, 0, 2, 1, 0, 2, 1], [3, 1, 0, 0, 1, 3, 2, 2, 1]
PACKET = 2000  # bytes, so that the network `parts` needs them in both directions


class Network(NamedTuple):
    """A step is the name of a method of `Sender`, with its arguments."""

    first: list  # before the clean stop, so the next start folds these into a snapshot
    second: list  # before the kill, so these stay in the journal
    third: list  # after it, to show what a restored network remembers
    accuracy: float = EXACT
    is_recorded: bool = False


def step(action):
    return lambda *arguments, **keywords: (action, arguments, keywords)


publish, update, report = step("publish"), step("update"), step("report")
as_json, as_msgpack = step("as_json"), step("as_msgpack")
lose, delay = step("lose"), step("delay")
PROBE, RESEND, REST, REMOVE = (step(name)() for name in ("probe", "resend", "rest", "remove"))


def matrix(**fields):
    return Problem.from_matrix(**PLAIN | fields)


def links(**fields):
    return Problem.from_links(TAILS, HEADS, COST[TAILS, HEADS], **AMOUNTS | NAMES | fields)


def noise(seed, shape=COST.shape):
    return np.random.default_rng(seed).uniform(0.1, 1.9, shape).round(3)


def readings(seed):
    return (COST + 2 * noise(seed)).round(3)


def filtered(problem, has_sigma, **options):
    def sigma(value):
        return {"sigma": value} if has_sigma else {}

    def whole(seed):
        cost, deviation = readings(seed), noise(seed + 10)
        if problem.cost.ndim == 1:
            cost, deviation = cost[TAILS, HEADS], deviation[TAILS, HEADS]
        return update(cost=cost, **sigma(deviation))

    return Network(
        [publish(problem, **options), whole(1), whole(2), update(cost={"b": {"x": inf}})],
        [update(cost={"a": {"w": 2.47}, "b": {"x": 1.09}}, **sigma(0.3))],
        [whole(3)],
        is_recorded=True,
    )


def classic(**options):
    """No capacity binds and no flow moves, since these methods would only approach the optimum."""
    return Network(
        [publish(matrix(capacity=[8, 9, 7]), **options), update(cost={"a": {"y": 2.57}})],
        [update(cost={"b": {"z": 1.27}})],
        [update(cost={"a": {"w": 1.91}})],
        accuracy=1e-4,
        is_recorded=True,
    )


def tall_cost(seed):
    """Too large for one packet. Most links are down, which keeps the expectations short."""
    return np.vstack([noise(seed, (4, 2)), np.full((116, 2), inf)])


def tall():
    names = [f"access-point-{i:03}" for i in range(120)]
    return Problem.from_matrix(tall_cost(4), 1.5, [2.2, 1.9], providers=names)


NETWORKS = {
    "matrix": Network(
        [
            publish(matrix(limit=2 + noise(5)), tolerance=1e-8, time_limit=30),
            update(cost=readings(6)),
            update(cost=[0.67, 7.79], links=[3, 5]),
            update(cost=[1.03], links=[("c", "w")], limit=[1.25]),
            update(capacity=[5.5, 3.75, 6], demand=[2.75, 2.5, 1.5, 3.25]),
            update(add_providers={"d": 1.5}, cost={"d": {"x": 0.59, "y": 0.97}}),
            update(remove_connections=["w"], add_connections={"v": 1.2}, cost={"b": {"v": 2.03}}),
        ],
        [
            update(capacity={"a": inf, 1: 2.6}, demand={0: 3.1}, limit={"a": {"z": inf}}),
            update(remove_providers=[2], cost={"a": {"v": 3.49}, "b": {"y": None}}),
        ],
        [update(limit=2.2 + noise(7)), update(demand={"v": 2.9})],
        is_recorded=True,
    ),
    "links": Network(
        [
            publish(links(limit=[inf, 1, 2, 2.25, inf, 3, 1.75, inf, 2]), warm_start=False),
            update(cost=readings(8)[TAILS, HEADS]),
            update(cost={"a": {"z": 0.43}}),
            update(add_connections={"v": 0.8}, remove_connections=[2], cost={"c": {"v": 1.87}}),
        ],
        [update(cost=[0.71], links=[0]), update(cost={"c": {"w": 0.31}}, limit={"c": {"w": 1.4}})],
        [update(cost=[9.01, 0.23], links=[1, 3]), update(cost=noise(9, 10))],
        is_recorded=True,
    ),
    "unnamed": Network(
        [
            publish(Problem.from_matrix(COST, **AMOUNTS), id=7),
            update(remove_connections=[1], cost={0: {2: 0.89}}),
        ],
        [update(remove_providers=["0"], demand={"3": 2.25})],
        [update(cost=noise(10, (2, 3)))],
        is_recorded=True,
    ),
    "unnamed-links": Network(
        [publish(Problem.from_links(TAILS, HEADS, COST[TAILS, HEADS], **AMOUNTS))],
        [update(cost=[0.53], links=[(2, 3)])],
        [update(cost=[0.37], links=[1])],
    ),
    "congestion": Network(
        [
            publish(links(congestion=noise(11, 9)), switching_cost=0.35),
            update(congestion={"a": {"w": 2.5}}),
        ],
        [update(congestion=noise(12, 9))],
        [update(cost={"c": {"z": 1.19}})],
        accuracy=2e-3,
        is_recorded=True,
    ),
    "discount": Network(
        [
            publish(matrix(discount=noise(13) / 8), max_sweeps=1500),
            update(discount={"a": {"w": 0.3}}),
        ],
        [update(discount=noise(14) / 8)],
        [update(demand={"y": 2.75})],
        accuracy=1e-4,
        is_recorded=True,
    ),
    "classic": classic(method="ppm-classic", tau=3, tau_growth=1.5, line_search="golden"),
    "fpm": classic(method="fpm", inner_accuracy=0.5, max_sweeps=3000, tolerance=1e-6),
    "inverse-variance": filtered(matrix(), False, filter="inverse-variance"),
    "inverse-variance-sigma": filtered(links(), True, filter="inverse-variance"),
    "exponential": filtered(links(), False, filter="exponential", smoothing=0.35),
    "exponential-sigma": filtered(matrix(), True, filter="exponential"),
    # Its flows are not the cheapest, so they come back only from the stored allocation.
    "switching": Network(
        [
            publish(matrix(), switching_cost=1.45),
            update(cost={"c": {"w": 0.11}}),
            update(cost={"c": {"x": 2.41}}, add_connections={"v": 1}, limit={"a": {"v": 0.4}}),
            update(cost={"a": {"v": 1.57}, "b": {"v": 2.99}}),
        ],
        [update(cost={"a": {"z": 0.79}}), update(cost={"c": {"y": 0.17}})],
        [update(cost={"b": {"w": 0.05}})],
        is_recorded=True,
    ),
    # A restart is one more solve, so no move is left over at the end of a stage.
    "max-moved": Network(
        [
            publish(matrix(), max_moved=1.25),
            update(cost={"c": {"w": 0.11}}),
            *[update(demand={"w": 3})] * 2,
        ],
        [update(capacity={"b": 4.75})],
        [update(cost={"a": {"z": 0.19}})],
        is_recorded=True,
    ),
    "exact-demand": Network(
        [publish(matrix(cost=-COST), exact_demand=True), update(cost={"a": {"w": -7.31}})],
        [update(demand={"z": 1.5})],
        [update(capacity={"b": 6.5})],
        is_recorded=True,
    ),
    "single-source": Network(
        [
            publish(matrix(pin={"x": "c"}), single_source=True),
            update(pin={"x": None, "w": "b"}),
        ],
        [update(cost={"c": {"z": 0.73}})],
        [update(demand={"x": 2.1})],
        is_recorded=True,
    ),
    "shortage": Network(
        [
            publish(matrix(capacity=[3.25, 2.5, 2.1], priority=[0, 1, 0, 3])),
            update(priority={"y": 2}),
        ],
        [update(priority=[-1, 2, 1, 0])],
        [update(capacity={"c": 0.4})],
        is_recorded=True,
    ),
    "pin-to-leaver": Network(
        [publish(links(pin={"w": "b", "y": "c"})), update(remove_providers=["b"])],
        [update(pin={"x": "a", "y": None}), update(remove_providers=["a"])],
        [update(add_providers={"b": 3.5, "a": 2}, cost={"b": {"w": 8.3, "z": 1}, "a": {"x": 9.7}})],
        is_recorded=True,
    ),
    "reports": Network(
        [
            report("connection", "early", {"cost": {"a": 1.31, "late": 0.47}, "demand": 2}),
            as_json("problem", id="fleet", providers=["a"], capacity=[9], max_age=3600),
            report("provider", "b", {"capacity": 2.5, "cost": {"bare": 0.83, "next": 0.61}}),
            as_json("connection/bare"),
            report("connection", "kept", {"cost": {"a": 2.17}}, retain=True),
            report("connection", "kept", {"cost": {"a": 3.59, "b": 1.07}, "limit": {"b": 0.6}}),
            report("connection", "gone", {"cost": {"a": 1.93}}, retain=True),
            report("connection", "gone", None),
            update(priority={"kept": 1}, pin={"bare": "b"}),
        ],
        [
            as_json("connection/json", cost={"a": 2.63, "b": None}, demand=1.5),
            report("provider", "b", {"capacity": 3.25}),
        ],
        [
            report("provider", "late", {"capacity": 1.75}),
            report("connection", "next", {"demand": 0.5}),
            as_json("problem", id="again", providers=["a"], capacity=[2]),
        ],
        is_recorded=True,
    ),
    "operated": Network(
        [
            publish(matrix(drained={"c": True}, capacity=[6.5, 5.25, 7]), max_demand=4),
            update(options={"switching_cost": 0.85}, drained={"c": False}),
            report("connection", "v", {"cost": {"a": 0.93, "c": 2.71}, "demand": 1.3, "ref": "r1"}),
        ],
        [update(drained={"a": True}), report("connection", "v", {"demand": 5})],
        [update(options={"switching_cost": None}, drained={"a": False})],
        is_recorded=True,
    ),
    "load-costs": Network(
        [
            publish(matrix(tiers={"a": [(1.5, 0.37), (3.1, 1.19)]}), balance=0.9),
            update(min_load={"c": 5.3}),
            report("provider", "b", {"capacity": 4.25, "tiers": [[2.2, 0.53]]}),
        ],
        [update(tiers={"a": []}, min_load={"c": 3.7})],
        [update(cost={"c": {"w": 0.49}})],
        is_recorded=True,
    ),
    "resources": Network(
        [
            publish(
                matrix(
                    resources={"memory": [5.1, 6.7, 19], "airtime": 1.9},
                    use={"memory": 3.3, "airtime": noise(20)},
                )
            ),
            update(use={"airtime": {"a": {"w": 1.73}}}, resources={"memory": {"b": 4.9}}),
            report("connection", "v", {"cost": {"a": 0.67, "c": 3.91}, "use": {"memory": 1.7}}),
        ],
        [report("provider", "c", {"capacity": 9, "resources": {"airtime": 3.4}})],
        [update(add_connections={"u": 0.6}, cost={"b": {"u": 0.41}, "c": {"u": 2.39}})],
        is_recorded=True,
    ),
    "silent": Network(
        [publish(matrix(), max_age=0.05), report("connection", "w", {"demand": 1})],
        [report("provider", "a", {"capacity": 1})],
        [update(demand={"x": 1.25})],
    ),
    "only-reports": Network(
        [as_json("provider/a", capacity=4), as_json("connection/w", cost={"a": 1.5})],
        [as_json("connection/x", cost={"a": 2.5}, demand=2)],
        [as_json("problem", id="bare")],
    ),
    # Nothing here is retained, so no restart takes a snapshot, and the loss stays in the journal.
    "json": Network(
        [
            as_json("problem", False, id="j", **PLAIN, limit=[[None, 1, 1.5, None]] * 3, note="x"),
            as_json("update", v=1, cost={"a": {"w": None}}, capacity=[4.5, None, 7]),
            as_json("update", source="s", k=4, cost=[0.41], links=[["c", "w"]]),
            as_json("update", source="s", k=5, demand={"w": -1}),
        ],
        [
            as_msgpack(
                "update",
                source=2,
                k=1,
                demand={"dtype": "<i2", "shape": [4], "data": bytes([2, 0, 1, 0, 3, 0, 4, 0])},
            )
        ],
        [as_json("update", source="s", k=4, demand={"w": 9}), as_json("update", demand={"w": 1})],
    ),
    "stale": Network(
        [
            publish(matrix()),
            as_json("update", source="s", k=1, from_one=True, capacity={"a": 3.75}),
            as_json("update", source="s", k=3, cost={"c": {"w": 0.29}}),
        ],
        [as_json("update", source="t", k=2, from_one=True, demand={"x": 1.5})],
        [
            as_json("update", source="s", k=3, probe=True),
            as_json("update", cost=readings(15).tolist(), capacity=[4, 4.4, 5]),
            as_json("update", source="t", k=3, full=True, demand={"x": 1.25}),
        ],
    ),
    "resent": Network(
        [
            publish(matrix()),
            update(cost={"a": {"x": 0.77}}),
            lose(update(add_connections={"v": 1.1}, cost={"c": {"v": 1.39}})),
            PROBE,
        ],
        [update(demand={"w": 2.2})],
        [RESEND],
    ),
    "held": Network(
        [
            publish(matrix(), id="old"),
            publish(links(), id="present"),
            as_json("update", problem="next", source="s", k=1, cost={"c": {"w": 0.13}}),
        ],
        [as_json("update", problem="next", source="s", k=2, demand={"w": 1.75})],
        [as_json("update", problem="old", demand={"w": 1}), publish(matrix(), id="next")],
    ),
    "parts": Network(
        [publish(tall()), update(cost=tall_cost(16))],
        [delay(update(cost=tall_cost(17)))],
        [REST],
    ),
    # Its first snapshot holds a part, since nothing else has come yet.
    "early-parts": Network([delay(update(cost=tall_cost(18)))], [publish(tall())], [REST]),
    "removed": Network(
        [publish(matrix(), switching_cost=9), update(cost=readings(19))],
        [REMOVE],
        [publish(links())],
    ),
    "Zürich 5%": Network(
        [publish(matrix(providers=["ä", "b, c", "7"], connections=["=w", "x/1", "007", "東"]))],
        [update(cost={"7": {"007": 0.21}, "b, c": {"=w": 0.33}})],
        [update(demand={"東": 1.5})],
        is_recorded=True,
    ),
}
