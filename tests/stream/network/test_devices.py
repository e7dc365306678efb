"""What devices really send, and what one of them cannot do to the others."""

import json

import msgpack
import numpy as np
import pytest

from ppmstream import solve
from ppmstream.solver.result import Deadline
from ppmstream.solver.solve_series import SolveSeries
from tests.stream.network.driver import Driver, Fleet, stored_and_restored
from tests.support import SMALL

PLAIN = {"cost": {"a": 61, "b": 70}, "demand": 2}


def binary(value):
    if isinstance(value, dict):
        return {binary(key): binary(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(binary, value))
    return value.encode() if isinstance(value, str) else value


def quoted(value):
    if isinstance(value, dict):
        return {key: quoted(item) for key, item in value.items()}
    return list(map(quoted, value)) if isinstance(value, list) else str(value)


DIALECTS = {
    "C string": lambda fields: json.dumps(fields).encode() + b"\0",
    "padded buffer": lambda fields: msgpack.packb(fields) + bytes(9),
    "numbers in quotes": lambda fields: json.dumps(quoted(fields)).encode(),
    "binary text": lambda fields: msgpack.packb(binary(fields)),
    "timestamp": lambda fields: msgpack.packb(fields | {"at": msgpack.Timestamp(2**35, 1)}),
    "extension": lambda fields: msgpack.packb(fields | {"at": msgpack.ExtType(13, bytes(8))}),
    "cut emoji in a note": lambda fields: json.dumps(fields | {"note": "\ud83d"}).encode(),
}


@pytest.mark.parametrize("dialect", DIALECTS.values(), ids=DIALECTS)
def test_a_dialect_means_the_same_on_every_topic(dialect):
    fleet = Fleet()
    fleet.packet("problem", dialect({"id": "p", **SMALL, "switching_cost": 0.5}))
    fleet.packet("update", dialect({"source": "s", "k": 7, "cost": {"a": {"y": 9}}}))
    fleet.packet("update", dialect({"remove_connections": ["z"], "add_providers": {"7": 1}}))
    fleet.packet("connection", dialect(PLAIN), member="x")
    fleet.packet("provider", dialect({"capacity": 40}), member="b")
    assert fleet.notices == []
    assert fleet.links() == {"ax": 61, "bx": 70, "ay": 9, "by": 1}
    assert (fleet.demands(), fleet.problem_now.capacity.tolist()) == ({"x": 2, "y": 3}, [5, 40, 1])
    assert (fleet.network.last_k, fleet.network.live.options.switching_cost) == (7, 0.5)


@pytest.mark.parametrize("will", [b"offline", b"OFFLINE\0", b"Offline\n", b'"offline"'])
@pytest.mark.parametrize(("kind", "name"), [("connection", "x"), ("provider", "a")])
def test_the_text_offline_leaves(will, kind, name):
    fleet = Fleet().problem()
    fleet.packet(kind, will, member=name)
    assert name not in fleet.problem_now.connections + fleet.problem_now.providers


def test_the_text_offline_removes_no_network():
    fleet = Fleet().problem()
    fleet.packet("problem", b"offline")
    assert (fleet.first_cost, len(fleet.said("rejected"))) == (1, 1)


def test_an_empty_list_is_an_empty_map():
    fleet = Fleet().start()
    fleet.report("x", PLAIN)
    fleet.report("x", {"cost": [], "limit": []})
    assert (fleet.links(), fleet.notices) == ({}, [])


@pytest.mark.parametrize(
    ("kind", "name", "payload", "words"),
    [
        ("connection", "x", b'{"cost": {"A": 1}}', "'A' is not the provider 'a'"),
        ("connection", "x", b'{"cost": {"b ": 1}}', "'b ' is not the provider 'b'"),
        ("provider", "B", b'{"capacity": 1}', "'B' is not the provider 'b'"),
        ("connection", "x", b'{"cost": {"a": 1, "a": 2}}', "'a' stands twice"),
        ("update", "", b'{"capacity": {"a": 1, "a": 2}}', "'a' stands twice"),
        ("connection", "x", b'{"state": "gone"}', "the text offline"),
        ("connection", "x", b'{"cost": {"a": -61}}', "in dBm, send 61"),
    ],
)
def test_a_doubtful_message_is_applied_and_named_once(kind, name, payload, words):
    fleet = Fleet().start()
    for _ in range(2):
        fleet.packet(kind, payload, member=name)
    [warning] = fleet.said("warning")
    assert (warning["topic"], words in warning["reason"]) == (f"{kind}/{name}".strip("/"), True)
    assert (fleet.network.applied, fleet.said("rejected")) == (2, [])


def test_gains_under_exact_demand_and_unknown_providers_need_no_word():
    fleet = Fleet().start(exact_demand=True)
    fleet.report("x", {"cost": {"a": -61, "later": 1}, "battery": 3})
    fleet.report("y", {})
    assert fleet.notices == []


def served(fleet, name):
    allocation = SolveSeries(fleet.network.live).solve(Deadline())
    return sum(allocation.assignment(name).values())


def test_max_demand_rejects_more_and_gives_no_more_whatever_the_costs():
    fleet = Fleet().start(max_demand=3)
    fleet.report("x", {"cost": {"a": -5, "b": -6}, "demand": 3})
    fleet.report("x", {"cost": {"a": 1}, "demand": 4})
    assert "above the network's max_demand of 3" in fleet.said("rejected")[0]["reason"]
    assert served(fleet, "x") == 3


def test_max_demand_rejects_gains_where_demand_cannot_be_exact():
    fleet = Fleet().problem(max_demand=3, congestion=0.1)
    fleet.report("x", {"cost": {"a": -5}})
    assert "negative cost" in fleet.said("rejected")[0]["reason"]


def test_a_lower_max_demand_drops_only_those_above_it():
    fleet = Fleet().start()
    fleet.report("x", {"cost": {"a": 1}, "demand": 4})
    fleet.report("y", {"cost": {"a": 1}, "demand": 2})
    fleet.start(id="q", max_demand=3)
    assert (fleet.demands(), fleet.network.problem_id) == ({"y": 2}, "q")
    assert [fields["topic"] for fields in fleet.said("rejected")] == ["connection/x"]


def test_a_gain_that_would_drown_the_others_costs_is_rejected():
    fleet = Fleet().start(single_source=True)
    fleet.report("x", {"cost": {"a": -1e30}})
    assert (fleet.demands(), len(fleet.said("rejected"))) == ({}, 1)


@pytest.mark.parametrize("way", ["update", "problem", "report"])
def test_one_negative_cost_keeps_no_other_from_a_provider_without_a_limit(way):
    fleet = Fleet().start()
    fleet.report("x", {"cost": {"a": 9, "c": 5}})
    fleet.report("y", {"cost": {"a": 9, "c": -1}})
    if way == "update":
        fleet.update(add_providers={"c": None})
    elif way == "problem":
        fleet.start(id="q", providers=["a", "c"], capacity=[5, None])
    else:
        fleet.packet("provider", msgpack.packb({"capacity": np.inf}), member="c")
    assert (fleet.links(), fleet.stale) == ({"ax": 9, "cx": 5, "ay": 9}, False)
    assert "link to 'c' is left out" in fleet.said("warning")[-1]["reason"]


@pytest.mark.parametrize("most_links", [60, 10**6])
def test_dropped_links_are_freed_and_the_problems_own_keep_their_numbers(most_links):
    fleet, providers = Fleet(links=most_links), [f"p{i}" for i in range(50)]
    ends = {"provider": [0, 1], "connection": [0, 0], "connections": ["own"], "demand": [1]}
    fleet.start(providers=providers, capacity=[99] * 50, cost=[None, 3], **ends)
    fleet.report("own", {})
    roamers = 10 if most_links == 60 else 100
    for step in range(49):
        for j in range(roamers):
            fleet.report(f"d{j}", {"cost": dict.fromkeys(providers[step : step + 2], step)})
    fleet.set_first(1)
    assert (fleet.said("rejected"), fleet.links()["p0own"]) == ([], 1)
    assert solve(fleet.problem_now).objective == 1 + 48 * roamers
    assert fleet.network.live.table.links < 1500


def test_members_without_links_count_against_the_limit():
    fleet = Fleet(links=5).start()
    for j in range(6):
        fleet.report(f"d{j}", {"cost": {}})
    assert "6 connections; the limit is 5" in fleet.said("rejected")[0]["reason"]


def test_half_a_character_in_a_name_is_rejected():
    driver = Driver()
    names = {"connections": ["x\ud83d", "x\ud83c", "z"]}
    driver.packet("problem", json.dumps({"id": "p", **SMALL, **names}).encode())
    assert "connections has text with half" in driver.said("rejected")[0]["reason"]


def test_a_whole_option_beyond_64_bits_can_be_stored():
    driver = Driver()
    driver.packet("problem", json.dumps({"id": "p", **SMALL, "max_moved": 10**20}).encode())
    assert stored_and_restored(driver.network).live.options.max_moved == 1e20
