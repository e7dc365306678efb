"""Nothing that a release made public may go. `tests/releases/` has one record for each."""

import asyncio
import json
import urllib.request

import pytest

from ppmstream import Client, Reoptimizer
from ppmstream.stream.daemon import Settings, running
from ppmstream.stream.monitoring import web
from ppmstream.stream.mqtt import Broker
from tests import surface
from tests.support import ROOT, SMALL, small, until, wire


@pytest.fixture(params=sorted((ROOT / "tests" / "releases").iterdir()), ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text())


def test_python_names_keep_their_parameters_in_order(release):
    now = surface.python_names()
    assert release["python"].keys() - now.keys() == set()
    for name, old in release["python"].items():
        if old:
            new = now[name]
            assert new["positional"][: len(old["positional"])] == old["positional"], name
            for parameter, default in old["defaults"].items():
                assert default in ("required", new["defaults"][parameter]), (name, parameter)
            required = {key for key, default in new["defaults"].items() if default == "required"}
            assert required <= old["defaults"].keys(), name


def test_classes_keep_their_bases_fields_and_values(release):
    now = surface.classes()
    for name, old in release.get("classes", {}).items():
        assert set(old["bases"]) <= set(now[name]["bases"]), name
        assert set(old["values"]) <= set(now[name]["values"]), name
        assert old["fields"] == now[name]["fields"], name  # one more would break unpacking


def test_an_explanation_keeps_its_fields(release):
    now = surface.explanation()
    for part, old in release.get("explanation", {}).items():
        assert set(old) <= set(now[part]), part


def test_options_are_still_taken(release):
    for name, value in release["options"].items():
        assert Reoptimizer(small(), **{name: value}).solve().objective == pytest.approx(14), name


async def test_a_client_still_takes_every_option(release, mosquitto):
    async with Client(mosquitto.url) as client:
        await client.publish_problem("n", small(), **release["options"])
        for name, values in release.get("network_options", {}).items():
            for value in values:
                await client.publish_problem("n", small(), **{name: value})


def test_flags_keep_their_defaults(release):
    now = surface.flag_defaults()
    for command, old in release.get("flag_defaults", {}).items():
        assert {flag: now[command].get(flag) for flag in old} == old, command


def test_commands_keep_their_arguments_and_flags(release):
    now = surface.commands()
    for command, old in release["commands"].items():
        new = now[command]
        assert new["arguments"][: len(old["arguments"])] == old["arguments"], command
        for flag, choices in old["flags"].items():
            assert set(choices) <= set(new["flags"][flag]), (command, flag)


async def test_a_daemon_keeps_its_topics_routes_and_metrics(release, mosquitto):
    def get(path):
        with urllib.request.urlopen(page + path.lstrip("/"), timeout=10) as response:
            return response.read().decode()

    async with (
        wire(mosquitto.url) as bare,
        running(Settings(Broker(mosquitto.url), changes=True)) as daemon,
        web.serving(("127.0.0.1", 0), daemon.view) as page,
    ):
        await bare.send("n/problem", retain=True, id="p", **SMALL)
        for k, demand in (1, 1), (2, -1), (4, 2):  # applied, rejected, and after a gap
            await bare.send("n/update", source="s", k=k, demand={"x": demand})
        await bare.first("n/changes", k=4)
        await bare.first("status", status="online")
        await bare.send("n/provider/a", capacity=5)
        await bare.send("n/connection/x", cost={"a": 1})
        await until(lambda: set(release["topics"]) <= {topic for topic, _ in bare.seen}, 10)
        answers = {path: await asyncio.to_thread(get, path) for path in release["routes"]}
    now = surface.metrics(answers["/metrics"])
    assert {name: now.get(name) for name in release["metrics"]} == release["metrics"]
