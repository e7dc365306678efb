"""`record` and `replay` as processes, against what a daemon answered live."""

import asyncio
import json
from contextlib import asynccontextmanager

import numpy as np
import pytest

from ppmstream import InputError, Problem
from ppmstream.files.grids.source import Hints
from ppmstream.files.traces import read_trace
from tests.commands import command, json_lines
from tests.support import SAMPLES, SMALL, answer, random_problem, served, small, until, wire

pytestmark = pytest.mark.unchecked  # the solves are checked elsewhere
FIELDS = "status", "objective", "load", "unmet", "moved", "load_cost", "underload"


class Recording:
    def __init__(self, url, folder):
        self.url, self.files = url, (folder / "problem.json", folder / "trace.csv")

    @asynccontextmanager
    async def running(self, client):
        """It records the network `n`, which is removed at the end."""
        line = "record", *self.files, "--broker", self.url, "--network", "n"
        recorder = asyncio.create_task(asyncio.to_thread(command, *line))
        await until(lambda: self.files[1].exists() or recorder.done())
        try:
            yield
        finally:
            await client.remove("n")
            await recorder

    async def replayed(self, *flags):
        line = "replay", *self.files, "--broker", self.url, "--json", *flags
        return json_lines(await asyncio.to_thread(command, *line))

    async def check(self, live):
        replayed = await self.replayed()
        assert len(replayed) == len(live)
        for k, (again, allocation) in enumerate(zip(replayed, live, strict=True)):
            for name in set(FIELDS) - ({"moved"} if k == 0 else set()):
                assert again[name] == pytest.approx(getattr(allocation, name)), (k, name)


@pytest.fixture
def recording(mosquitto, tmp_path):
    return Recording(mosquitto.url, tmp_path)


STREAMS = {
    "load costs": [
        {"tiers": {"a": [[2, 1.5], [4, 3]]}},
        {"min_load": {"b": 5.5}},
        {"drained": {"a": True}},
        {"drained": [False, False], "tiers": {"a": [], "b": [[1, 0.25]]}},
        {"add_providers": {"c": 4}, "cost": {"c": {"x": 9}}, "min_load": {"c": 1, "b": 0}},
        {"tiers": [[3, 2]], "min_load": 0},
    ],
    "resources": [
        {"resources": {"ram": [7, 30]}, "use": {"ram": 2}},
        {"add_connections": {"w": 1}, "cost": {"a": {"w": 0}, "b": {"w": 9}}},
        {"use": {"ram": {"z": 1}}},
        {"use": {"ram": {"a": {"x": 0.5}}}},
        {"resources": {"a.b %": 6}, "use": {"a.b %": [[1, 2, 3, 1], [1, 0, 1, 1]]}},
        {"add_providers": {"c": 9}, "cost": {"c": {"z": 0, "y": 0}}},
        {"resources": {"ram": {"a": np.inf}}, "use": {"ram": {"x": 4}}},
        {"resources": {"disk": np.inf}, "use": {"disk": 0}},
        {"resources": {"disk": {"c": 1}}, "use": {"disk": {"y": 1, "z": 1}}},
        {"use": {"a.b %": 0.5}},
        {"use": {"a.b %": 0}},
    ],
    "options": [
        {"options": {"switching_cost": 9}, "cost": {"b": {"z": 0}}},
        {"options": {"switching_cost": None}},
        {"cost": [[1, 4, 2], [3, 1, 0]], "sigma": 2},
        {"options": {"single_source": True}},
        {"options": {"single_source": False, "max_moved": 1}, "cost": {"a": {"y": -9}}},
        {"options": {"max_moved": np.inf, "filter": "exponential"}},
        {"cost": {"a": {"y": 5}}},
        {"cost": {"a": {"y": 5}}},
        {"options": {"filter": "inverse-variance", "max_moved": None, "balance": 2}},
        {"cost": [[2, 3, 1], [1, 2, 4]], "sigma": 3},
        {"cost": {"a": {"x": -4}}, "sigma": 0.5},
    ],
}


@pytest.mark.parametrize("name", STREAMS)
async def test_updates_replay_as_they_were_live(recording, name):
    async with served(recording.url) as client:
        await client.publish_problem("n", small())
        live = [await client.allocation("n")]
        async with recording.running(client):
            live += [await answer(client, "n", **update) for update in STREAMS[name]]
        assert len({allocation.objective for allocation in live}) > 3
        await recording.check(live)


async def test_a_new_problem_replays_with_all_of_its_fields(recording):
    problems = [
        (Problem.from_matrix(**SMALL, tiers={"a": [[1, 2]]}, min_load=[0, 5]), {"balance": 1}),
        (Problem.from_matrix(**SMALL, resources={"ram": 9}, use={"ram": [1, 2, 3]}), {}),
        (Problem.from_matrix(**SMALL, drained=[True, False], priority=[0, 0, 1]), {}),
        (Problem.from_matrix(**SMALL, pin={"x": "b"}), {"single_source": True}),
        (Problem.from_matrix(**SMALL, congestion=0.5, limit=2), {}),
    ]
    async with served(recording.url) as client:
        await client.publish_problem("n", small(), switching_cost=2)
        live = [await client.allocation("n")]
        async with recording.running(client):
            for problem, options in problems:
                await client.publish_problem("n", problem, **options)
                live.append(await client.allocation("n"))
                live.append(await answer(client, "n", cost={"b": {"z": 0}}))
        await recording.check(live)


@pytest.mark.parametrize(
    "options", [{"switching_cost": 50}, {"switching_cost": 1}, {"filter": "inverse-variance"}]
)
async def test_a_recording_that_starts_midway_keeps_options_flows_and_filter(recording, options):
    problem, rng = random_problem(4, 30), np.random.default_rng(1)

    def step():
        return answer(client, "n", cost=problem.cost + 3 * rng.standard_normal((4, 30)))

    async with served(recording.url) as client:
        await client.publish_problem("n", problem, **options)
        live = [await step() for _ in range(3)][-1:]
        async with recording.running(client):
            live += [await step() for _ in range(4)]
        await recording.check(live)
        if options == {"switching_cost": 50}:
            assert not any(allocation.moved for allocation in live)
            assert all(
                own["moved"] for own in (await recording.replayed("--switching-cost", 0))[1:]
            )


async def test_a_recording_that_starts_amid_traffic_takes_each_message_once(recording):
    """The messages have no numbers, and the slow filter shows one that counts twice or never."""

    async def send():
        for k in range(20_000):
            await bare.send("n/update", cost={"a": {"z": -k}})
            if recording.files[1].exists():
                return

    async with served(recording.url) as client, wire(recording.url, "n/rejected") as bare:
        await client.publish_problem("n", small(), filter="exponential", smoothing=1e-4)
        await client.allocation("n")
        sender = asyncio.create_task(send())
        async with recording.running(client):
            await sender
            live = await answer(client, "n", capacity={})
        assert (await recording.replayed())[-1]["objective"] == pytest.approx(live.objective, 1e-12)


async def test_a_recording_ends_with_an_error_when_it_loses_the_broker(new_mosquitto, tmp_path):
    files = tmp_path / "problem.json", tmp_path / "trace.csv"
    with new_mosquitto() as broker:
        async with served(broker.url) as client:
            await client.publish_problem("n", small())
            await client.allocation("n")
            line = "record", *files, "--broker", broker.url, "--network", "n"
            recorder = asyncio.create_task(asyncio.to_thread(command, *line, code=1))
            await until(lambda: files[1].exists() or recorder.done())
    assert "the recording ends here" in (await recorder).stderr


async def test_a_fleet_whose_reports_are_not_retained_is_recorded(recording):
    reports = [
        ("provider", "a", {"capacity": 5, "tiers": [[1, 2]], "resources": {"ram": 4}}),
        ("connection", "w", {"cost": {"a": 0, "b": 7}, "demand": 2, "use": {"ram": 3}}),
        ("connection", "x", {"cost": {"a": 1, "b": 9}, "use": {"ram": {"a": 2}}}),
        ("provider", "b", {"capacity": 6, "min_load": 4}),
        ("connection", "y", {"cost": {"a": 1}}),
        ("connection", "w", None),
        ("provider", "a", None),
        ("provider", "a", {"capacity": 3}),
    ]
    async with served(recording.url, allocation_interval=0) as client, wire(recording.url) as bare:

        async def report(kind, name, fields):
            before = len(bare.all("n/allocation"))
            payload = b"" if fields is None else json.dumps(fields).encode()
            await bare.send_bytes(f"n/{kind}/{name}", payload)
            await until(lambda: len(bare.all("n/allocation")) > before)
            return await client.allocation("n", await client.update("n", capacity={}))

        await client.publish_problem(
            "n", Problem.from_links([], [], [], [5, 6], [], providers=["a", "b"], connections=[])
        )
        await client.allocation("n")
        await report("connection", "x", {"cost": {"a": 1, "b": 3}})
        live = [await report("connection", "y", {"cost": {"a": 4, "b": 2}})]
        async with recording.running(client):
            live += [await report(*own) for own in reports]
        assert json.loads(recording.files[0].read_text())["connections"] == ["x", "y"]
        replayed = (await recording.replayed())[::2]  # each report, and then the empty update
    assert [own["objective"] for own in replayed] == pytest.approx([own.objective for own in live])
    assert [own["load"] for own in replayed] == [pytest.approx(own.load) for own in live]


async def test_names_that_look_alike_stay_apart(recording):
    names = ["x", "x ", "a b", "a  b", "\u00e9", "e\u0301", "=1", "'=1", "%20", " ", "1", "1.0"]
    names += ["a,b", '"', "a\nb", "-", "nan", "#", "x,3,end"]
    n = len(names)
    problem = Problem.from_matrix(
        np.ones((2, n)), [999, 999], 1 + np.arange(n), providers=["p", "p "], connections=names
    )
    async with served(recording.url) as client:
        await client.publish_problem("n", problem)
        live = [await answer(client, "n", cost=np.repeat([[1], [2]], n, axis=1))]
        async with recording.running(client):
            live += [await answer(client, "n", cost={"p ": {name: 0.5}}) for name in names]
        await recording.check(live)


def test_a_name_that_may_mean_two_members_is_refused_in_a_trace_of_others(tmp_path):
    (path := tmp_path / "trace.csv").write_text("k,provider,connection,cost\n1,a,x,2\n")
    problem = Problem.from_matrix(**SMALL | {"connections": ["x", "x ", "z"]})
    with pytest.raises(InputError, match="may mean 'x' or 'x '"):
        read_trace(path, problem, Hints())


def test_a_recording_that_is_cut_anywhere_gives_only_whole_steps(tmp_path):
    data, path = (SAMPLES / "v3" / "trace.csv").read_bytes(), tmp_path / "trace.csv"
    whole = read_trace(SAMPLES / "v3" / "trace.csv", small(), Hints())
    for size in range(data.index(b"\n"), len(data), 3):
        path.write_bytes(data[:size])
        steps = read_trace(path, small(), Hints())
        assert steps == {k: whole[k] for k in range(1, data[:size].count(b",end") + 1)}


def test_a_torn_recording_of_an_earlier_release_is_refused(tmp_path):
    data = (SAMPLES / "v1" / "trace.csv").read_bytes()
    (path := tmp_path / "trace.csv").write_bytes(data + b"9,a,x,")
    with pytest.raises(InputError, match="cut short"):
        read_trace(path, small(), Hints())


def test_a_replay_is_measured_against_true_costs_by_name(tmp_path):
    (tmp_path / "problem.json").write_text(json.dumps(SMALL))
    (tmp_path / "truth.csv").write_text(",z,y,x\nb,5,1,3\na,2,4,1\n")
    (tmp_path / "trace.csv").write_text(
        "k,provider,connection,cost,demand\n1,b,z,0,\n2,b,z,5,\n3,,x,,1\n"
    )
    line = "replay problem.json trace.csv --truth truth.csv --start cold --json"
    steps = json_lines(command(*line.split(), cwd=tmp_path))
    # At step 1, b takes z and a takes x, which truly costs 21.
    assert [(own["cost"], own["optimum"]) for own in steps] == [
        (14, 14),
        (21, 14),
        (14, 14),
        (10, 10),
    ]
    assert [own["regret"] for own in steps] == [0, 0.5, 0, 0]
    assert [own["distance"] for own in steps] == pytest.approx([0, 8 / 9, 0, 0])
    assert not any(own["warm"] for own in steps)
