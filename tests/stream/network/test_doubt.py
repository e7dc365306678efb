"""How a loss makes a network stale, and each way in which that ends."""

import pytest

from ppmstream.stream.network import Arrival, Kind
from tests.stream.network.driver import Driver, Fleet, stored_and_restored
from tests.support import SMALL


@pytest.fixture
def fleet():
    fleet = Fleet().start()
    for name in "xy":
        fleet.report(name, {"demand": 1})
        fleet.report(name, {"demand": 2})
    return fleet


def test_a_stale_allocation_says_why_and_for_whom_it_waits(fleet):
    fleet.update(source="s", k=1, capacity=[5, 5])
    fleet.lose("overflow")
    fleet.report("x", {})
    stamp = stored_and_restored(fleet.network).stamp()
    assert (stamp["lost"], stamp["unheard"], stamp["stale_sources"]) == ("overflow", 1, ["s"])
    assert stamp["stale_reason"].endswith("may have; waiting for source 's' and 1 of the members")
    assert [request.get("source", "all") for request in fleet.said("resend")] == ["s", "all"]


def test_it_ends_once_all_are_heard_and_newcomers_have_had_their_time(fleet):
    fleet.lose("overflow", now=100)
    fleet.report("x", {}, now=100.1)
    fleet.report("y", None, now=100.1)
    fleet.report("new", {}, now=101.5)
    fleet.tick(103)
    assert fleet.stale
    fleet.tick(fleet.network.summary().tick_at)
    assert not fleet.stale


@pytest.mark.parametrize("way", ["problem", "full", "max_age"])
def test_it_ends_without_the_members_too(fleet, way):
    fleet.start(max_age=50 if way == "max_age" else None)
    fleet.lose("overflow", now=10)
    fleet.report("x", {}, now=40)
    fleet.tick(45)
    assert fleet.stale
    {"problem": fleet.start, "full": lambda: fleet.update(full=True)}.get(way, lambda: None)()
    fleet.tick(60)
    assert not fleet.stale


def test_a_standby_does_not_take_silence_for_an_answer(fleet):
    fleet.event(Kind.LOST, cause="overflow")
    for name in "xy":
        fleet.report(name, {})
    fleet.tick(1000)
    assert fleet.stale


@pytest.mark.parametrize(
    ("cause", "copy", "demand", "unheard"),
    [
        ("session", 2, 2, 1),  # the one that is held
        ("session", 1, 2, 2),  # the first, which may have stayed there, or have been sent again
        ("session", 7, 7, 2),
        ("rollback", 7, 2, 2),
        ("rollback", 2, 2, 2),
    ],
)
def test_a_retained_copy_counts_as_heard_only_if_nothing_speaks_against_it(
    fleet, cause, copy, demand, unheard
):
    fleet.lose(cause)
    fleet.report("x", {"demand": copy}, retained=True)
    assert (fleet.demands()["x"], fleet.network.stamp()["unheard"]) == (demand, unheard)


def test_a_leavers_retained_report_is_doubted_and_not_obeyed(fleet):
    fleet.report("y", None)
    fleet.lose("session")
    for name in "xy":
        fleet.report(name, {"demand": 2}, retained=True)
    fleet.tick(10)
    assert (list(fleet.demands()), fleet.stale) == (["x"], True)


def test_a_first_problem_does_not_vouch_for_reports_that_were_lost_before_it():
    fleet = Fleet()
    fleet.report("x", {})
    fleet.lose("overflow")
    assert fleet.start().stale


def test_a_source_that_is_first_heard_after_a_loss_may_have_spoken_before():
    driver = Driver().problem()
    driver.lose("overflow")
    driver.update(capacity={"a": 1})
    driver.tick(10)
    assert driver.network.stamp()["stale_sources"] == [None]
    driver.update(capacity=SMALL["capacity"])
    assert not driver.stale


@pytest.mark.parametrize(("confirmed", "left"), [(0, ("y", "z")), (1, ("z",))])
def test_a_redelivery_is_old_only_while_the_broker_may_lack_the_acknowledgement(confirmed, left):
    fleet, payload = Fleet().problem(), b'{"remove_connections": [0]}'
    fleet.packet("update", payload, packet_id=9, delivered=1)
    fleet.network = stored_and_restored(fleet.network)
    again = {"arrival": Arrival.AGAIN, "packet_id": 9, "delivered": 2, "confirmed": confirmed}
    fleet.packet("update", payload, **again)
    assert fleet.problem_now.connections == left


@pytest.mark.parametrize("arrival", [Arrival.LIVE, Arrival.UNQUEUED])
def test_a_sender_at_qos_0_makes_each_absence_a_loss(arrival):
    fleet = Fleet().start()
    fleet.report("x", {}, arrival=arrival)
    fleet.event(Kind.RESUMED, was_away=True)
    assert fleet.stale == bool(fleet.said("warning")) == (arrival is Arrival.UNQUEUED)


def test_old_values_that_a_client_sends_again_are_not_current():
    driver, client = Driver().problem(), {"source": "s", "from_one": True}
    driver.set_first(8, k=1, **client)
    driver.lose("session")
    driver.update(k=1, probe=True, **client)  # it has lost nothing, but has been asked already
    driver.update(k=2, cost=SMALL["cost"], resent=True, **client)
    assert driver.stale
    driver.set_first(8, k=3, resent=True, full=True, full_from=2, **client)
    assert not driver.stale
