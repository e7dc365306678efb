"""An operator's second day, through a real broker and the commands alone."""

import asyncio
import logging
import re

import numpy as np
import pytest

from benchmarks.processes import daemon
from ppmstream import Problem, read_problem
from tests.commands import command, json_lines
from tests.support import SMALL, answer, served, small, until, wire

PROVIDERS = [f"ap{i}" for i in range(5)]


def network_command(url):
    async def run(*line, **expected):
        return await asyncio.to_thread(command, "network", *line, "--broker", url, **expected)

    return run


@pytest.mark.parametrize(
    "options", [{}, {"single_source": True, "switching_cost": 1}], ids=["split", "whole"]
)
async def test_each_dry_run_foretells_and_no_pin_is_lost(mosquitto, tmp_path, options):
    rng, run = np.random.default_rng(0), network_command(mosquitto.url)

    async def ask(*line):
        return json_lines(await run(*line, "--json"))[0]

    async def foretold(*line):
        trial, real = await ask(*line, "--dry-run"), await ask(*line)
        assert (trial.pop("dry_run"), real.pop("dry_run"), trial) == (True, False, real)
        return real

    with daemon(tmp_path, mosquitto.url, "--state-dir", tmp_path / "state") as process:
        await asyncio.to_thread(process.wait_for, "ready")
        async with wire(mosquitto.url, "n/allocation") as bare:
            await bare.send("n/problem", retain=True, id="p", **options)
            for name in PROVIDERS:
                await bare.send(f"n/provider/{name}", capacity=30)
            for j in range(50):  # with many ties
                cost = dict(zip(PROVIDERS, rng.integers(1, 5, 5).tolist(), strict=True))
                await bare.send(f"n/connection/d{j}", cost=cost, demand=1 + j % 3)
            await bare.send("n/update", pin={"d7": "ap4"}, priority={"d8": 2})
            await bare.first(
                "n/allocation", connection_count=50, updated=[[None, ["priority", "pin"]]]
            )
            assert re.search(r"^n +(optimal|feasible) +5 +50 ", (await run("list")).stdout, re.M)
            assert "It is pinned to ap4" in (await run("show", "n", "d7")).stdout

            moves = (await foretold("drain", "n", "ap0"))["moves"]
            assert any("ap0" in move["from"] for move in moves)
            await bare.send_bytes("n/provider/ap0", b"offline")
            assert (await ask("show", "n"))["drained"] == ["ap0"]
            assert await asyncio.to_thread(process.stop) == 0
            await asyncio.to_thread(process.start().wait_for, "ready")
            await bare.send("n/provider/ap0", capacity=30)
            drained = await ask("show", "n", "ap0")
            assert (drained["drained"], drained["load"], drained["capacity"]) == (True, 0, 30)

            assert (await foretold("drain", "n", "ap0", "--undo"))["objective"] <= 1e3
            await foretold("set", "n", "switching_cost=default", "single_source=true")
            await foretold("set", "n", "switching_cost=3", "max_demand=2")
            shown = await ask("show", "n")
    assert (shown["pins"], shown["drained"], shown["stale"]) == ({"d7": "ap4"}, [], False)
    assert (shown["options"]["switching_cost"], shown["connections"]) == (3, 34)


async def test_a_saved_network_solves_alike_and_a_removed_one_is_gone(mosquitto, tmp_path):
    run, path = network_command(mosquitto.url), tmp_path / "n.json"
    async with served(mosquitto.url) as client:
        await client.publish_problem("n", small(), single_source=True)
        await client.publish_problem("fine", small())
        await client.update("n", add_providers={"c": 9}, pin={"x": "c"}, drained={"a": True})
        live = await answer(client, "n", remove_providers=["c"])
        assert [line["network"] for line in json_lines(await run("list", "--json"))] == [
            "n",
            "fine",
        ]
        await run("save", "n", path)
        [solved] = json_lines(await asyncio.to_thread(command, "solve", path, "--json"))
        assert (solved["objective"], solved["unmet"]) == (live.objective, live.unmet.tolist())
        assert read_problem(path).drained.tolist() == [True, False, False]
        await run("remove", "n")
        assert await client.networks() == ["fine"]


async def test_mistakes_are_named_and_change_nothing(mosquitto):
    run = network_command(mosquitto.url)
    assert "no daemon serves" in (await run("list", code=1)).stderr
    async with served(mosquitto.url) as client, wire(mosquitto.url, "n/update") as bare:
        await client.publish_problem("n", Problem.from_matrix(**SMALL, congestion=1))
        for line, words in [
            (("show", "m"), "no network 'm'"),
            (("remove", "N"), "did you mean 'n'"),
            (("show", "n", "X"), "did you mean 'x'"),
            (("drain", "n", "A"), "did you mean 'a'"),
            (("set", "n", "switching=3"), "no option 'switching'"),
            (("set", "n", "switching_cost=-1"), "at least 0"),
            (("set", "n", "switching_cost"), "OPTION=VALUE"),
            (("set", "n", "single_source=true"), "needs linear costs"),
        ]:
            assert words in (await run(*line, code=2)).stderr
    assert not [fields for fields in bare.all("n/update") if not fields.get("probe")]


async def test_nothing_happens_unsaid(mosquitto, caplog):
    caplog.set_level(logging.INFO, "ppmstream")
    async with wire(mosquitto.url) as bare, served(mosquitto.url) as client:
        await bare.send("n/problem", id=1, **SMALL, max_age=0.2, pin={"x": "a"}, priority={"y": 1})
        await bare.send("n/connection/w", demand=0)
        await bare.send("n/update", demand={"x": 1}, switching_cost=3)
        await bare.send("n/update", max_moved=3)
        await until(
            lambda: "silent for its max_age of 0.2 s, and so removed: connection/w" in caplog.text
        )
        await bare.send("n/problem", id=2, **SMALL)
        await client.remove("n")
        await until(lambda: "network 'n': removed" in caplog.text)
    for words in (
        "network 'n': created, with problem 1: 2 providers and 3 connections",
        "It drops the pins of 'x'; the priorities of 'y'",
        "switching_cost is ignored",
        "max_moved is an option",
        "shutting down",
    ):
        assert words in caplog.text


def test_a_misspelt_variable_is_named():
    said = command("sample", env={"PPMSTREAM_STATE_DRI": "x", "PPMSTREAM_MAX_AGE": "9"}).stderr
    assert (
        said == "warning: PPMSTREAM_STATE_DRI is set, but no flag has that name; "
        "did you mean PPMSTREAM_STATE_DIR?\n"
    )
