"""Members' reports, with no broker."""

import json

import msgpack
import numpy as np
import pytest

from ppmstream.stream.network import Packet
from tests.stream.network.driver import Fleet, stored_and_restored


@pytest.fixture
def fleet():
    return Fleet().start()


@pytest.mark.parametrize("is_matrix", [False, True])
def test_a_report_is_the_whole_state_but_for_the_operators_rules(is_matrix):
    fleet = Fleet().problem() if is_matrix else Fleet().start()
    fleet.report("x", {"cost": {"a": 1, "b": 2}, "limit": {"a": 1}, "demand": 4})
    fleet.update(priority={"x": 3}, pin={"x": "b"})
    fleet.report("x", {"cost": {"b": 7}, "priority": 9, "pin": "a"})
    assert {key: cost for key, cost in fleet.links().items() if "x" in key} == {"bx": 7}
    assert (fleet.links("limit"), fleet.demands()["x"]) == ({}, 1)
    assert (fleet.problem_now.priority[0], fleet.problem_now.pin) == (3, {"x": "b"})
    fleet.report("x", None)
    fleet.report("x", None)
    assert "x" not in fleet.demands()
    assert not fleet.said("rejected")


@pytest.mark.parametrize("by_report", [True, False])
def test_a_link_to_an_unknown_provider_counts_whenever_that_is_there(fleet, by_report):
    fleet.report("x", {"cost": {"a": 1, "é": 2}, "limit": {"é": 3}})
    for _ in range(2):
        assert fleet.links() == {"ax": 1}
        if by_report:
            fleet.report("é", {"capacity": 4}, "provider")
        else:
            fleet.update(add_providers={"é": 4})
        assert (fleet.links(), fleet.links("limit")) == ({"ax": 1, "éx": 2}, {"éx": 3})
        fleet.update(remove_providers=["é"])


def test_providers_measure_for_connections_that_do_not(fleet):
    fleet.report("a", {"capacity": 9, "cost": {"x": 1, "y": 2, "z": 3}}, "provider")
    fleet.report("x", {})
    fleet.report("y", {"cost": {"b": 5}})
    fleet.update(add_connections={"z": 1})
    assert fleet.links() == {"ax": 1, "by": 5, "az": 3}
    fleet.report("a", {"capacity": 9, "cost": {"y": 4, "z": 6}}, "provider")
    fleet.report("a", {"capacity": 8}, "provider")
    assert fleet.links() == {"by": 5, "az": 6}
    fleet.report("y", {"demand": 2})
    assert fleet.links() == {"ay": 4, "az": 6}


def test_a_report_with_no_cost_keeps_the_problems_links():
    fleet = Fleet().problem()
    before = fleet.links()
    fleet.report("y", {"demand": 2})
    assert (fleet.links(), fleet.demands()["y"]) == (before, 2)


def test_reports_wait_for_a_problem_and_outlast_it():
    fleet = Fleet()
    fleet.report("x", {"cost": {"a": 1, "c": 2}})
    fleet.report("c", {"capacity": 1}, "provider")
    fleet.packet("problem", b'{"id": "bare"}')
    assert fleet.links() == {"cx": 2}
    assert fleet.start().links() == {"ax": 1, "cx": 2}
    fleet.packet("problem", b"")
    assert fleet.start().links() == {}


@pytest.mark.parametrize(
    ("kind", "name", "payload", "reason"),
    [
        ("provider", "a", b'{"capacity": null}', "capacity is null"),
        ("provider", "a", b'{"cost": {"x": 9}}', "needs a capacity"),
        ("connection", "x", b'{"demand": null}', "demand is null"),
        ("connection", "x", b'{"demand": true}', "demand is True"),
        ("connection", "x", b'{"cost": {"a": 5, "b": NaN}}', "cost of 'b' is nan"),
        ("connection", "x", b'{"cost": [5, 6]}', "expected a map"),
        ("connection", "x", b'{"cost": {"a": 5}, "limit": {"a": -1}}', "limit of 'a' is -1"),
        ("connection", "x", msgpack.packb({"cost": {0: 5}}), "expected a name"),
        ("connection", "x", b"on", "neither a JSON object"),
        ("connection", "", b"{}", "cannot name a member"),
        ("connection", "x" * 129, b"{}", "cannot name a member"),
    ],
)
def test_a_malformed_report_changes_nothing(fleet, kind, name, payload, reason):
    fleet.report("x", {"cost": {"a": 1}})
    before = fleet.network.live.snapshot()
    fleet.packet(kind, payload, member=name)
    [rejection] = fleet.said("rejected")
    assert (rejection["topic"], reason in rejection["reason"]) == (f"{kind}/{name}", True)
    assert fleet.network.live.snapshot() is before


def test_one_report_that_cannot_be_applied_spoils_no_other():
    fleet = Fleet().start(capacity=[None, 6])
    payloads = (json.dumps({"cost": {"a": cost}}).encode() for cost in (1, -1, 2))
    fleet.take(
        *(Packet("connection", p, member=name) for p, name in zip(payloads, "xyz", strict=True))
    )
    assert fleet.links() == {"ax": 1, "az": 2}
    assert [rejection["topic"] for rejection in fleet.said("rejected")] == ["connection/y"]


def test_a_replayed_report_undoes_neither_a_later_one_nor_a_leaving(fleet):
    for demand in range(1, 20):
        fleet.report("x", {"demand": demand})
    fleet.report("y", {})
    fleet.report("y", None)
    fleet.report("x", {"demand": 1}, retained=True)
    fleet.report("y", {}, retained=True)
    assert fleet.demands() == {"x": 19}
    fleet.lose("session")
    fleet.report("x", {"demand": 50}, retained=True)  # sent while the daemon was away
    assert fleet.demands() == {"x": 50}


def test_only_members_that_have_reported_fall_silent():
    fleet = Fleet().problem(max_age=10)
    fleet.report("x", {}, now=100)
    fleet.report("a", {"capacity": 5}, "provider", now=101)
    fleet.report("y", {}, now=102)
    fleet.report("x", {}, now=108)
    assert fleet.network.summary().tick_at == 111
    fleet.tick(112.5)
    assert (fleet.problem_now.providers, fleet.problem_now.connections) == (("b",), ("x", "z"))


@pytest.mark.parametrize("seed", range(5))
def test_any_order_of_reports_ends_as_the_last_ones_alone_would(seed):
    """In batches of any size, and through snapshots."""
    rng, fleet, last = np.random.default_rng(seed), Fleet().start(providers=[], capacity=[]), {}
    waiting = []

    def costs(names):
        return {name: int(rng.integers(1, 9)) for name in names if rng.random() < 0.6}

    for _ in range(400):
        kind, name = (
            ("provider", rng.choice(list("abcd")))
            if rng.random() < 0.25
            else ("connection", rng.choice(list("uvwxyz")))
        )
        if kind == "provider":
            state = {"capacity": int(rng.integers(9)), "cost": costs("uvwxyz")}
        else:
            state = {field: costs("abcd") for field in ("cost", "limit") if rng.random() < 0.6}
        last[kind, str(name)] = state = None if rng.random() < 0.2 else state
        payload = b"" if state is None else msgpack.packb(state)
        waiting.append(Packet(kind, payload, member=str(name)))
        if rng.random() < 0.03:
            fleet.network = stored_and_restored(fleet.network)
        if rng.random() < 0.2:
            fleet.take(*waiting)
            waiting.clear()
            fresh = Fleet().start(providers=[], capacity=[])
            for (kind, name), state in last.items():
                fresh.report(name, state, kind)
            assert (fleet.links(), fleet.links("limit")) == (fresh.links(), fresh.links("limit"))
            assert not fleet.said("rejected")
