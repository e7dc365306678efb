"""One network's rules, with no broker."""

import json

import msgpack
import pytest

from ppmstream.stream.protocol import limits, parts
from tests.stream.network.driver import Driver
from tests.support import SMALL


@pytest.fixture
def driver():
    return Driver().problem()


def test_a_repeated_or_older_k_is_dropped(driver):
    for value, k in (7, 1), (8, 2), (9, 2), (10, 1):
        driver.set_first(value, source="s", k=k)
    assert driver.first_cost == 8
    stamp = {"problem": "p", "source": "s", "k": 2, "updated": [["s", ["cost"]]], "stale": False}
    assert stamp.items() <= driver.network.stamp().items()


def test_a_new_source_starts_afresh(driver):
    driver.set_first(7, source="s", k=50)
    driver.set_first(8, source="t", k=1)
    assert (driver.first_cost, driver.stale) == (8, False)
    assert driver.network.stamp()["sources"] == [["s", 50], ["t", 1]]


def test_a_new_problem_lets_a_source_count_again(driver):
    driver.set_first(7, source="s", k=50)
    driver.problem(id="q").set_first(8, source="s", k=1)
    assert driver.first_cost == 8


def test_updates_without_k_all_apply(driver):
    driver.set_first(7)
    driver.set_first(8)
    assert driver.first_cost == 8


@pytest.mark.parametrize("has_older_problem", [False, True])
def test_an_update_just_before_its_problem_is_kept(has_older_problem):
    driver = Driver().problem(id="old") if has_older_problem else Driver()
    driver.set_first(7, problem="p", k=1)
    assert driver.problem().first_cost == 7
    assert not driver.said("rejected")


def test_an_update_whose_problem_never_comes_is_rejected(driver):
    driver.set_first(7, problem="other", k=1)
    driver.tick(limits.EARLY_SECONDS + 1)
    assert "no problem 'other' arrived" in driver.said("rejected")[0]["reason"]
    assert (driver.first_cost, driver.network.rules.budget.used) == (1, 0)


def test_an_update_for_a_replaced_problem_is_rejected(driver):
    driver.problem(id="q").set_first(7, problem="p")
    assert "replaced" in driver.said("rejected")[0]["reason"]
    assert driver.first_cost == 1


def test_the_retained_problem_does_not_undo_updates(driver):
    driver.set_first(7)
    assert driver.problem(retained=True).first_cost == 7
    assert driver.problem(retained=False).first_cost == 1


def test_an_empty_problem_removes_the_network(driver):
    driver.packet("problem", b"")
    assert driver.network.live is None


def test_json_with_null_takes_a_link_down(driver):
    driver.packet("update", json.dumps({"cost": [[None, 4, 2], [3, 1, 5]], "note": "x"}).encode())
    assert driver.first_cost == float("inf")


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"colour": 1}, "no known content"),
        ({"v": 3, "capacity": [1, 1]}, "format versions 1 and 2"),
        ({"cost": [9], "links": [6]}, r"links[0] is 6"),
        ({"cost": [9], "links": [0], "demand": [1, -1, 1]}, "demand[1] is -1"),
        ({"cost": {"a": {"nobody": 1}}}, "no connection named 'nobody'"),
        (
            {"cost": {"dtype": "O", "shape": [1], "data": bytes(8)}, "links": [0]},
            "only integers and floats",
        ),
        ({"cost": {"dtype": "<f8", "shape": [10**9, 10**9], "data": b""}}, "the limit is"),
        ({"cost": [[[[[[[[[[1]]]]]]]]]]}, "nested"),
    ],
)
def test_a_bad_update_is_rejected_and_changes_nothing(driver, fields, reason):
    before = driver.network.live.snapshot()
    driver.update(k=1, **fields)
    [rejection] = driver.said("rejected")
    assert reason in rejection["reason"]
    assert driver.network.live.snapshot() is before
    assert driver.first_cost == 1


def test_a_rejection_carries_k_and_leaves_no_gap(driver):
    driver.set_first(7, source="s", k=1)
    driver.set_first("seven", source="s", k=2)
    driver.set_first(9, source="s", k=3)
    assert driver.said("rejected")[0]["k"] == 2
    assert (driver.first_cost, driver.stale) == (9, False)


def test_a_bad_problem_leaves_the_old_one(driver):
    driver.problem(id="q", demand=[1, 2])
    assert driver.network.problem_id == "p"
    assert "3 names for 2 connections" in driver.said("rejected")[0]["reason"]


@pytest.mark.parametrize(
    "remedy", [{"cost": SMALL["cost"]}, {"cost": [5], "links": [0], "full": True}]
)
def test_a_gap_is_stale_until_full_data_arrives(driver, remedy):
    driver.set_first(7, source="s", k=1)
    driver.set_first(8, source="s", k=3)
    driver.set_first(9, source="s", k=4)
    assert (driver.first_cost, driver.stale) == (9, True)
    assert driver.said("resend") == [{"problem": "p", "source": "s", "k": 1, "seen": 3}]
    driver.update(source="s", k=5, **remedy)
    assert not driver.stale


def test_a_probe_reveals_a_lost_last_update(driver):
    driver.set_first(7, source="s", k=1)
    driver.update(source="s", k=1, probe=True)
    assert not driver.stale
    driver.update(source="s", k=2, probe=True)
    assert driver.stale


def test_sources_are_bounded(driver):
    for source in range(limits.SOURCES + 50):
        driver.set_first(source, source=source, k=1)
    assert len(driver.network.sources.by_name) == limits.SOURCES
    assert driver.first_cost == limits.SOURCES + 49


@pytest.mark.parametrize(
    ("bound", "reason"), [({"links": 5}, "6 links"), ({"message_bytes": 50}, "the limit is 50")]
)
def test_limits_refuse_clearly(bound, reason):
    driver = Driver(**bound).problem()
    assert driver.network.live is None
    assert reason in driver.said("rejected")[0]["reason"]


def pieces(value, retain=False, **fields):
    payload = msgpack.packb({**fields, "cost": [[value, 4, 2], [3, 1, 5]], "padding": bytes(7000)})
    return [(topic != "t", part) for topic, part in parts.split("t", payload, 2000, retain)]


def test_parts_of_two_messages_never_join(driver):
    first, second = pieces(7), pieces(8)
    for _, part in first[:-1] + second[1:]:
        driver.packet("update", part)
    assert driver.first_cost == 1
    driver.packet("update", second[0][1])
    assert driver.first_cost == 8


def test_a_retained_message_does_not_finish_after_a_newer_one(driver):
    *subtopics, (_, main) = pieces(7, retain=True, **{**SMALL, "id": "old"})
    driver.packet("problem", main)
    driver.problem(id="new")
    for _, part in subtopics:
        driver.packet("problem", part, is_part=True)
    assert driver.network.problem_id == "new"


def test_unfinished_messages_are_bounded_and_expire(driver):
    for value in range(100):
        driver.packet("update", pieces(value)[0][1])
    assert len(driver.network.assemblers["update"].held()) == limits.UNFINISHED
    driver.tick(limits.PART_SECONDS + 1)
    assert driver.network.rules.budget.used == 0
    assert "unfinished" in driver.said("rejected")[0]["reason"]
