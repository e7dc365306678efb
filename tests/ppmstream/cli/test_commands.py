import asyncio
import csv
import json
import re
import subprocess
import sys
import urllib.request

import numpy as np
import pytest

from benchmarks.processes import PPMSTREAM, Process, daemon
from ppmstream import Client, Problem
from ppmstream.cli import _parser
from tests.commands import command, json_lines
from tests.support import SMALL, answer, served, small
from tests.surface import subparsers

FIELDS = {
    "status",
    "objective",
    "lower_bound",
    "gap",
    "prices",
    "load",
    "overload",
    "unmet",
    "sweeps",
    "seconds",
    "warm",
}
TABLEAU = "provider,=SUM(A1),y,z,capacity\na,1,4,2,5\nb,3,1,5,6\ndemand,3,3,3\n"


@pytest.fixture
def tableau(tmp_path):
    (tmp_path / "problem.csv").write_text(TABLEAU)
    return tmp_path / "problem.csv"


def test_each_command_has_an_example_that_parses():
    parsers = list(subparsers(_parser()))
    assert len(parsers) == 22
    for parser in parsers:
        example = re.search(r"example:\s+ppmstream (.*)", parser.format_help())[1]
        assert f"ppmstream {example}".startswith(parser.prog)
        assert _parser().parse_args(example.partition(" > ")[0].split()).run


def test_the_import_is_light():
    script = (
        "import sys, ppmstream; print(*sys.modules); [getattr(ppmstream, "
        "name) for name in ppmstream.__all__]"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {
        "numba",
        "aiomqtt",
        "paho",
        "iotcore",
        "matplotlib",
        "prometheus_client",
        "ray",
        "openpyxl",
    } & set(loaded)


def test_solve_prints_results_and_says_what_it_read(tableau, tmp_path):
    result = command("solve", tableau, "--json", "--output", tmp_path / "flows.csv")
    [fields] = json_lines(result)
    assert fields.keys() >= FIELDS
    assert (fields["objective"], fields["unmet"]) == (14, [0, 0, 0])
    assert "2 providers, 3 connections, 6 links; total capacity 11, total demand 9" in result.stderr
    assert sorted((tmp_path / "flows.csv").read_text().splitlines()) == [
        "a,'=SUM(A1),2",
        "a,z,3",
        "b,'=SUM(A1),1",
        "b,y,3",
        "provider,connection,amount",
    ]


def test_solve_writes_json_and_takes_options_from_the_environment(tableau, tmp_path):
    env = {"PPMSTREAM_METHOD": "fpm", "PPMSTREAM_MAX_SWEEPS": "7", "PPMSTREAM_LOG_FORMAT": "json"}
    result = command("solve", tableau, "--output", tmp_path / "flows.json", env=env)
    fields = json.loads((tmp_path / "flows.json").read_text())
    assert (fields["v"], fields["status"], fields["sweeps"], fields["connections"][0]) == (
        1,
        "approximate",
        7,
        "=SUM(A1)",
    )
    assert {json.loads(line)["level"] for line in result.stderr.splitlines()} == {"info"}


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("solve absent.csv", 2, "absent.csv: No such file"),
        ("solve problem.csv --output problem.csv", 2, "an input too"),
        ("solve problem.csv --tolerance -1", 2, "tolerance is -1"),
        ("watch --broker 127.0.0.1", 2, "must look like mqtt://host:port"),
        ("watch --broker {url}", 1, "cannot connect"),
    ],
)
def test_exit_codes(tableau, line, code, message, unused_tcp_port):
    result = command(
        *line.format(url=f"mqtt://127.0.0.1:{unused_tcp_port}").split(),
        code=code,
        cwd=tableau.parent,
    )
    assert message in result.stderr
    assert (result.stdout, tableau.read_text()) == ("", TABLEAU)


def test_a_missing_extra_gives_the_command_that_installs_it(tmp_path):
    (tmp_path / "ray.py").write_text("raise ImportError")
    result = command("experiment", "linear", "--quick", "--ray", "auto", code=1, cwd=tmp_path)
    assert 'pip install ".[ray]"' in result.stderr


@pytest.mark.parametrize(
    ("name", "broker_kind"),
    [("wifi", "mosquitto"), ("latency", "embedded")],
    indirect=["broker_kind"],
)
def test_replay_matches_the_known_optima(data, name, broker_kind, tmp_path):
    line = "replay", data / name / "problem.csv", data / name / "trace.csv", "--json"
    if broker_kind:
        with daemon(tmp_path, broker_kind.url):
            steps = json_lines(command(*line, "--broker", broker_kind.url))
    else:
        steps = json_lines(command(*line))
    with (data / name / "optima.csv").open() as file:
        for step, known in zip(steps, csv.DictReader(file), strict=True):
            assert (step["k"], step["status"], step["warm"]) == (
                int(known["k"]),
                "optimal",
                step["k"] > 0,
            )
            assert step["objective"] == pytest.approx(float(known["objective"]), abs=1e-6)


def test_serve_starts_its_own_broker_for_simulate_watch_and_experiments(tmp_path):
    def rows(name, *flags):
        grid = (
            "--quick",
            "--steps",
            8,
            "--seeds",
            1,
            "--method",
            "ppm,ppm-classic",
            "--max-sweeps",
            20,
            "--filter",
            "none,inverse-variance",
        )
        command("experiment", "convergence", *grid, "--output", tmp_path / name, *flags)
        with (tmp_path / name / "convergence.csv").open() as file:
            return [row | {"seconds": None} for row in csv.DictReader(file)]

    with Process(tmp_path / "log", *PPMSTREAM, "serve") as process:
        process.wait_until(lambda: re.search("^mqtt://", process.output(), re.M))
        url = re.search(r"^mqtt://127\.0\.0\.1:\d+$", process.output(), re.M)[0]
        steps = json_lines(
            command(
                "simulate",
                "--broker",
                url,
                "--size",
                "4x50",
                "--noise",
                "exponential:0.3",
                "--steps",
                50,
                "--json",
            )
        )
        assert (len(steps), steps[-1]["converged"], steps[-1]["regret"]) == (51, True, 0)
        [seen] = json_lines(command("watch", "--broker", url, "--count", 1, "--json"))
        assert (seen["network"], seen["k"], seen["objective"]) == (
            "simulation",
            50,
            steps[-1]["objective"],
        )
        assert rows("there", "--broker", url) == rows("here")
        assert process.stop() == 0


def test_the_demo_with_a_page_keeps_running(tmp_path, unused_tcp_port):
    with Process(tmp_path / "log", *PPMSTREAM, "demo", "--http", unused_tcp_port) as process:
        process.wait_for("limit optimum")
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        process.wait_until(
            lambda: b'"demo"' in opener.open(f"http://127.0.0.1:{unused_tcp_port}/page.json").read()
        )
        assert process.stop() == 0


async def test_a_recording_replays_to_the_same_objectives(mosquitto, tmp_path):
    files = tmp_path / "problem.json", tmp_path / "trace.csv"
    updates = [
        {"cost": [np.inf, 0.1], "links": [0, 5]},
        {"limit": {"b": {"z": 1}}, "capacity": {"b": 9}},
        {
            "add_connections": {"=new": 2},
            "remove_connections": ["y"],
            "cost": {"a": {"=new": 1 / 3}},
        },
        {"demand": {"x": 3}},
        {"add_providers": {"c": np.inf}, "cost": {"c": {"x": 0.5}}, "demand": {"z": 1}},
        {"congestion": 0.25},
    ]
    line = (
        "record",
        *files,
        "--broker",
        mosquitto.url,
        "--network",
        "n",
        "--steps",
        len(updates) + 1,
    )
    async with served(mosquitto.url) as client, Client(mosquitto.url) as other:
        await client.publish_problem("n", small())
        live = [await client.allocation("n")]
        with Process(tmp_path / "log", *PPMSTREAM, *line) as recorder:
            await asyncio.to_thread(recorder.wait_for, "recording to")
            live += [await answer(client, "n", **update) for update in updates]
            await client.update("n", cost={"nobody": {"x": 1}})
            await asyncio.to_thread(recorder.wait_for, "left a message out")
            await other.publish_problem(
                "n",
                Problem.from_links(
                    [0, 1], [0, 2], [7, 8], **{k: v for k, v in SMALL.items() if k != "cost"}
                ),
            )
            live.append(await other.allocation("n"))
            assert await asyncio.to_thread(recorder.child.wait, 30) == 0
    replayed = json_lines(command("replay", *files, "--json"))
    assert [step["objective"] for step in replayed] == pytest.approx(
        [step.objective for step in live]
    )
    assert "exists already" in command(*line, code=2).stderr


async def test_rules_are_recorded_and_replayed(mosquitto, tmp_path):
    files = tmp_path / "problem.json", tmp_path / "trace.csv"
    updates = [
        {"priority": {"z": 2}, "add_connections": {"w": 2}, "cost": {"a": {"w": 1}}},
        {"pin": {"x": "b", "z": "b"}},
        {"capacity": {"b": 4}},
        {"pin": {"z": None}, "priority": {"y": 3}},
    ]
    line = "record", *files, "--broker", mosquitto.url, "--network", "n", "--steps", len(updates)
    async with served(mosquitto.url) as client:
        await client.publish_problem(
            "n", Problem.from_matrix(**SMALL, pin={0: 0}), single_source=True
        )
        live = [await client.allocation("n")]
        with Process(tmp_path / "log", *PPMSTREAM, *line) as recorder:
            await asyncio.to_thread(recorder.wait_for, "recording to")
            live += [await answer(client, "n", **update) for update in updates]
            assert await asyncio.to_thread(recorder.child.wait, 30) == 0
    replayed = json_lines(command("replay", *files, "--json"))
    assert [step["objective"] for step in replayed] == [step.objective for step in live]
    assert [step["objective"] for step in replayed] == [21, 23, 38, 29, 11]


def test_solve_explains_a_connection_of_a_file_with_rules(tmp_path):
    (path := tmp_path / "links.csv").write_text(
        "source,destination,cost,supply,demand,priority,pin\n"
        "a,x,1,3,2,,b\nb,x,5,2,2,,\na,y,1,3,2,0,\na,z,7,3,2,1,\n"
    )
    shown = command("solve", path, "--single-source", "--explain", "x").stdout
    assert "a is cheaper, at 1, but the connection is pinned to b" in shown
    [fields] = json_lines(command("solve", path, "--single-source", "--explain", "y", "--json"))
    assert (fields["objective"], fields["explanation"]["unmet"]) == (24, 2)
