"""Load costs and resources, through a broker and across a restart."""

import pytest

from ppmstream import InputError, Problem
from tests.support import served, wire

PROVIDERS = {"id": "p", "providers": ["a", "b"], "capacity": [9, 9]}
DEVICE = {"cost": {"a": 1, "b": 3}}


async def test_a_providers_report_sets_load_costs_that_a_later_report_leaves_alone(url):
    async with served(url) as client, wire(url) as bare:
        await bare.send("n/problem", retain=True, **PROVIDERS)
        await client.report("n", "provider", "a", {"capacity": 9, "tiers": [[2, 5]]})
        assert (await client.assign("n", "x", DEVICE | {"demand": 6}))["flow"] == {"a": 2, "b": 4}
        await client.report("n", "provider", "a", {"capacity": 9, "min_load": 3})
        assert (await client.assign("n", "x", DEVICE | {"demand": 7}))["flow"] == {"a": 3, "b": 4}
        await bare.first("n/allocation", load_cost=5, objective=20)


async def test_devices_report_their_use_and_it_goes_with_its_link(url):
    async with served(url) as client, wire(url) as bare:
        await bare.send("n/problem", retain=True, resources={"airtime": 1}, **PROVIDERS)
        report = DEVICE | {"demand": 4, "use": {"airtime": {"a": 2, "b": 0.5}}}
        assert (await client.assign("n", "x", report))["flow"] == pytest.approx({"a": 2, "b": 2})
        again = await client.assign("n", "x", DEVICE | {"demand": 4})
        assert again["flow"] == pytest.approx({"a": 2, "b": 2})
        await client.assign("n", "x", {"cost": {"b": 3}, "demand": 4})
        assert (await client.assign("n", "x", DEVICE | {"demand": 4}))["flow"] == {"a": 4}
        with pytest.raises(InputError, match="memory"):
            await client.assign("n", "x", DEVICE | {"use": {"memory": 1}})


async def test_both_outlast_a_restart_with_what_newcomers_get(url, tmp_path):
    fields = {"tiers": {"b": [(1, 1)]}, "resources": {"clients": [1, 5]}, "use": {"clients": 1}}
    problem = Problem.from_matrix({"a": {"x": 1}, "b": {"x": 2}}, 20, 1, min_load=0, **fields)
    async with served(url, state_dir=tmp_path) as client:
        await client.publish_problem("n", problem, single_source=True, balance=2)
        joining = {"add_connections": {"y": 2}, "cost": {"a": {"y": 1}, "b": {"y": 9}}}
        before = await client.allocation("n", await client.update("n", **joining))
        assert before.resource_load["clients"].tolist() == [1, 1]
        assert (before.assignment("y"), before.load_cost) == ({"a": 2}, pytest.approx(0.1))
    async with served(url, state_dir=tmp_path) as client:
        assert (await client.assign("n", "z", DEVICE))["flow"] == {"b": 1}
        after = (await client.snapshot("n")).solve()
        assert after.resource_load["clients"].tolist() == [1, 2]
        assert after.load_cost == pytest.approx(0.1 + 0.1 + 1)
