"""The daemon and the client, through each broker."""

import asyncio
import threading
from contextlib import aclosing

import numpy as np
import pandas as pd
import pytest

from ppmstream import Client, InputError, Problem, Reoptimizer, solve
from ppmstream.solver.problem import Options
from ppmstream.solver.solve_series import SolveSeries
from ppmstream.stream.client import line_of
from ppmstream.stream.daemon import Settings, running
from ppmstream.stream.mqtt import Broker
from ppmstream.stream.protocol import Limits
from tests.checker import by_name
from tests.support import SMALL, answer, random_problem, served, small, until, wire


def unpack(array):
    return np.frombuffer(array["data"], array["dtype"]).reshape(array["shape"]).tolist()


@pytest.fixture
def gate(monkeypatch):
    """While it is closed, solves of problems with seven connections wait."""
    gate, real = threading.Event(), SolveSeries.solve

    def gated(self, deadline):
        if self.live.table.data.demand.size == 7:
            assert gate.wait(60)
        return real(self, deadline)

    monkeypatch.setattr(SolveSeries, "solve", gated)
    yield gate
    gate.set()


async def test_an_allocation_has_the_documented_keys(url):
    async with served(url), wire(url) as bare:
        await bare.send("n/problem", retain=True, id="p", **SMALL)
        first = await bare.first("n/allocation", k=0)
        await bare.send("n/update", source="s", k=1, cost=[9], links=[4])
        second = await bare.first("n/allocation", k=1)
    expected = {
        "v": 1,
        "problem": "p",
        "status": "optimal",
        "objective": 14,
        "lower_bound": 14,
        "gap": 0,
        "unmet": 0,
        "overload": 0,
        "warm": False,
    }
    assert expected.items() <= first.items()
    flows = sorted(
        zip(*(unpack(first[key]) for key in ("provider", "connection", "amount")), strict=True)
    )
    assert flows == [(0, 0, 2), (0, 2, 3), (1, 0, 1), (1, 1, 3)]
    assert (unpack(first["prices"]), unpack(first["load"])) == ([2, 0], [5, 4])
    assert (second["source"], second["warm"]) == ("s", True)
    assert (
        second["objective"]
        == solve(Problem.from_matrix(**SMALL | {"cost": [[1, 4, 2], [3, 9, 5]]})).objective
    )


async def test_a_bad_message_goes_to_rejected(url):
    async with served(url) as client, wire(url) as bare:
        await client.publish_problem("n", small())
        with pytest.raises(InputError, match="no provider named 'c'"):
            await answer(client, "n", capacity={"c": 1})
        assert (await bare.first("n/rejected", k=1))["topic"] == "ppmstream/n/update"
        allocation = await answer(client, "n", demand={"x": 3})
        assert (allocation.objective, allocation.stale) == (14, False)


async def test_an_update_ahead_of_its_problem_is_applied(url):
    async with served(url), wire(url) as bare:
        await bare.send("n/update", k=1, demand=[1, 0, 0])
        await asyncio.sleep(0.1)
        await bare.send("n/problem", retain=True, id="p", **SMALL)
        assert (await bare.first("n/allocation", k=1))["objective"] == 1


async def test_the_same_problem_sent_again_starts_over(url):
    async with served(url), wire(url, "n/allocation") as bare:
        for k in 1, 2:
            await bare.send("n/problem", retain=True, id="p", **SMALL)
            await bare.first("n/allocation", k=0, objective=14)
            await bare.send("n/update", k=k, demand=[1, 0, 0])
            await bare.first("n/allocation", k=k)
            bare.seen.clear()


async def test_a_slow_network_holds_up_no_other_and_its_updates_merge(url, gate):
    problem = random_problem(3, 7)
    optimizer = Reoptimizer(problem)
    async with served(url) as client, wire(url, "slow/allocation") as bare:
        await client.publish_problem("slow", problem)
        for k in range(40):
            update = {"cost": [k / 7], "links": [k % 21]}
            optimizer.update(**update)
            await client.update("slow", **update)
        await client.publish_problem("fast", small())
        assert (await answer(client, "fast", demand=[1, 0, 0])).objective == 1
        assert not bare.seen
        gate.set()
        assert (await bare.first("slow/allocation", k=40))["objective"] == pytest.approx(
            optimizer.solve().objective
        )
        assert len(bare.seen) < 10


async def test_every_update_answers_each(url, gate):
    async with served(url, every_update=True) as client, wire(url, "n/allocation") as bare:
        await client.publish_problem("n", random_problem(3, 7))
        for k in range(20):
            await client.update("n", cost=[k], links=[0])
        gate.set()
        await bare.first("n/allocation", k=20)
        assert [fields["k"] for fields in bare.all("n/allocation")] == list(range(21))


async def test_a_failed_solve_is_reported_and_the_network_recovers(url, monkeypatch):
    real, is_broken = SolveSeries.solve, True

    def breaking(self, deadline):
        if is_broken and self.live.table.data.demand.size == 7:
            raise MemoryError("no room")
        return real(self, deadline)

    monkeypatch.setattr(SolveSeries, "solve", breaking)
    async with served(url) as client, wire(url) as bare:
        await client.publish_problem("frail", random_problem(3, 7))
        assert "no room" in (await bare.first("frail/rejected"))["reason"]
        await client.publish_problem("sound", small())
        assert (await client.allocation("sound")).status == "optimal"
        is_broken = False
        assert (await client.allocation("frail")).status == "optimal"


async def test_removal_clears_the_retained_messages(url):
    async with served(url) as client, wire(url, "n/#") as before:
        await client.publish_problem("n", small())
        await before.first("n/allocation", k=0)
        await client.remove("n")
        await until(lambda: {} in before.all("n/allocation") and {} in before.all("n/names"))
        async with wire(url) as after:
            await after.first("status")
            await asyncio.sleep(0.2)
            assert [topic for topic, _ in after.seen if topic.startswith("ppmstream/n/")] == []


async def test_status_says_online_then_offline(url):
    async with wire(url, "status") as bare:
        async with served(url):
            await bare.first("status", status="online")
        await bare.first("status", status="offline")


async def test_the_number_of_networks_is_limited(url):
    async with served(url, limits=Limits(networks=1)) as client, wire(url) as bare:
        await client.publish_problem("one", small())
        await client.allocation("one")
        await client.publish_problem("two", small())
        assert "limit of 1 networks" in (await bare.first("two/rejected"))["reason"]
        with pytest.raises(InputError, match="limit of 1 networks"):
            await client.allocation("two")


async def test_members_come_and_go_by_name_from_several_sources(url):
    async with served(url) as client, Client(url, name="c") as other:
        await client.publish_problem("n", small())
        await client.allocation("n")
        await answer(other, "n", add_providers={"c": 9}, cost={"c": {"z": 0.5}})
        joined = await answer(
            client, "n", remove_connections=["x"], add_connections={"w": 2}, cost={"b": {"w": 1}}
        )
    assert joined.warm
    assert by_name(joined) == {("b", "y"): 3, ("c", "z"): 3, ("b", "w"): 2}


async def test_a_shortage_names_its_bottleneck_and_ends(url):
    async with served(url) as client:
        await client.publish_problem("n", small())
        short = await answer(client, "n", capacity={"b": 0})
        assert (short.status, short.unmet.sum()) == ("short", 4)
        assert "need 9 from providers a, b, which have 5" in short.bottleneck
        assert (await answer(client, "n", capacity={"b": 6})).status == "optimal"


@pytest.mark.parametrize(
    "options",
    [
        {"method": "ppm-classic", "max_sweeps": 30},
        {"method": "fpm", "max_sweeps": 30},
        {"filter": "inverse-variance"},
        {"switching_cost": 0.5},
    ],
    ids=str,
)
async def test_options_per_network_give_the_librarys_results(url, options):
    problem, rng = random_problem(4, 30), np.random.default_rng(0)
    optimizer = Reoptimizer(problem, **options)
    optimizer.solve()
    async with served(url) as client:
        await client.publish_problem("n", problem, **options)
        await client.allocation("n")
        for _ in range(4):
            optimizer.update(cost=(cost := problem.cost + rng.normal(size=(4, 30))))
            here, there = optimizer.solve(), await answer(client, "n", cost=cost)
            for name in "status", "objective", "moved", "switching_cost", "filtered", "warm":
                assert getattr(there, name) == getattr(here, name)
            assert there.overload.tolist() == here.overload.tolist()


@pytest.mark.parametrize("field", ["discount", "congestion"])
async def test_nonlinear_costs_travel_and_stay_warm(url, field):
    async with served(url, options=Options(tolerance=1e-6)) as client:
        await client.publish_problem("n", random_problem(3, 12, **{field: 0.5}))
        await client.allocation("n")
        there = await answer(client, "n", **{field: np.full((3, 12), 0.25)})
    here = solve(random_problem(3, 12, **{field: 0.25}), tolerance=1e-6)
    assert there.warm
    assert there.objective == pytest.approx(
        here.objective, rel=1e-5 if field == "congestion" else 1e-2
    )


async def test_after_a_time_limit_the_daemon_goes_on_improving(url):
    problem = random_problem(10, 3000)
    async with served(url) as client, aclosing(client.allocations("n")) as allocations:
        first = asyncio.ensure_future(anext(allocations))
        await asyncio.sleep(0.2)
        await client.publish_problem("n", problem, time_limit=0)
        seen = [await first]
        while seen[-1].status != "optimal":
            seen.append(await anext(allocations))
    assert seen[0].status == "feasible"
    assert seen[-1].objective == pytest.approx(solve(problem).objective)
    assert all((allocation.load <= problem.capacity).all() for allocation in seen)


async def test_a_lost_update_is_asked_for_and_sent_again(url, monkeypatch):
    async def lose(*_, **__):
        pass

    async with served(url) as client, wire(url, "n/allocation") as bare:
        await client.publish_problem("n", small())
        await answer(client, "n", cost={"a": {"y": 9}})
        await bare.first("n/allocation", k=1)
        with monkeypatch.context() as patch:
            patch.setattr(line_of(client).connection, "publish", lose)
            await client.update("n", demand={"x": 0})
        await client.update("n", cost={"b": {"y": 2}})
        await until(
            lambda: (seen := bare.all("n/allocation"))[-1]["k"] > 3 and not seen[-1]["stale"]
        )
        assert bare.all("n/allocation")[-1]["objective"] == 12


async def test_changes_rebuild_the_whole_even_after_a_gap(url, monkeypatch):
    problem, rng = random_problem(4, 60), np.random.default_rng(0)
    async with (
        served(url, changes=True) as client,
        Client(url) as reader,
        wire(url, "n/changes") as bare,
    ):
        await client.publish_problem("n", problem)
        await client.allocation("n")
        async with aclosing(reader.allocations("n", changes=True)) as rebuilt:
            await anext(rebuilt)
            for k in range(1, 9):
                update = {
                    "cost": {"0": {str(k + 10): rng.random()}},
                    "remove_connections": [str(k)] * (k % 3 == 0),
                }
                with monkeypatch.context() as patch:
                    if k == 5:
                        patch.setattr(line_of(reader), "_read", lambda *_: None)
                    whole = await answer(client, "n", **update)
                    await asyncio.sleep(0.1)
                if k != 5:
                    while (latest := await anext(rebuilt)).k < k:
                        pass
                    assert by_name(latest) == by_name(whole)
        patches = bare.all("n/changes")[1:]
    assert [fields["sequence"] for fields in patches] == list(range(2, 10))
    assert max(fields["amount"]["shape"][0] for fields in patches) < 20


async def test_json_messages_carry_names(url):
    async with served(url, json_messages=True) as client, wire(url) as bare:
        await client.publish_problem("n", small())
        assert (await client.allocation("n")).objective == 14
        fields = await bare.first("n/allocation")
    assert dict(bare.seen)["ppmstream/n/allocation"].startswith(b"{")
    assert ("a", "z", 3) in zip(
        fields["provider_name"], fields["connection_name"], fields["amount"], strict=True
    )


async def test_large_messages_go_in_parts_even_when_retained(url):
    problem, broker = random_problem(5, 2000), Broker(url, max_packet=4000)
    async with asyncio.timeout(100), wire(url) as bare, Client(url, max_packet=4000) as client:
        await client.publish_problem("n", problem)
        async with running(Settings(broker)):
            await client.allocation("n")
            await answer(client, "n", cost=problem.cost * 2)
        async with Client(url) as late:
            assert (await late.allocation("n")).objective == pytest.approx(
                2 * solve(problem).objective
            )
        assert max(len(topic) + len(payload) for topic, payload in bare.seen) < 4000


async def test_a_client_aligns_labelled_values_whoever_published_the_problem(mosquitto):
    async with served(mosquitto.url) as client, Client(mosquitto.url) as other:
        await client.publish_problem("n", small())
        first = await answer(client, "n", capacity=pd.Series({"b": 9, "a": 0}))
        demand = pd.Series({"w": 0, "z": 1, "y": 2})
        change = {"remove_connections": ["x"], "add_connections": {"w": 1}}
        second = await answer(other, "n", demand=demand, **change)
    assert (first.load.tolist(), second.objective) == ([0, 9], 7)


@pytest.mark.parametrize("upset", ["rejoining", "joining", "rejection"])
async def test_labelled_values_go_by_name_whatever_the_order_has_become(mosquitto, upset):
    wanted = {"z": 1, "x": 2, "y": 0.5} | ({"w": 1} if upset == "joining" else {})
    async with served(mosquitto.url, allocation_interval=0) as client, wire(mosquitto.url) as bare:
        await client.publish_problem("n", small())
        if upset == "rejection":
            await client.update("n", remove_connections=["nobody"])
            await bare.first("n/rejected")
        else:
            for name, state in ("x", None), ("x", {"cost": {"a": 1}}), ("w", {"cost": {"a": 1}}):
                if name in wanted:
                    await client.report("n", "connection", name, state)
            await bare.first("n/allocation", reporting=len(wanted) - 2)
        allocation = await answer(client, "n", demand=pd.Series(wanted))
    assert {name: sum(allocation.assignment(name).values()) for name in wanted} == wanted
