"""What a release sent or stored must be understood by every later one. Never edit the samples."""

import json
import shutil
import sqlite3
from contextlib import closing

import msgpack
import pytest

from ppmstream import Problem, Reoptimizer
from ppmstream.files.grids.source import Hints
from ppmstream.files.problems import load
from ppmstream.files.traces import read_trace
from ppmstream.solver.problem import Options
from ppmstream.solver.result import Deadline
from ppmstream.solver.solve_series import SolveSeries
from ppmstream.stream.network import Rules
from ppmstream.stream.protocol import Budget, Limits, codec
from ppmstream.stream.protocol.published import Reader
from ppmstream.stream.storage import Claim, StateError, restore_all
from tests.commands import command
from tests.stream.network.driver import Driver
from tests.support import SAMPLES, served, until, wire

V1, V2, V3 = (SAMPLES / name for name in ("v1", "v2", "v3"))


def messages(*kinds):
    """A captured conversation, in order."""
    packets = msgpack.unpackb((V1 / "messages.msgpack").read_bytes())
    return [
        (topic.split("/")[1:], payload)
        for topic, payload in packets
        if topic.split("/")[1:2] in [[kind] for kind in kinds]
    ]


def test_sent_problems_updates_and_parts_are_understood():
    driver = Driver()
    for (kind, *part), payload in messages("problem", "update"):
        driver.packet(kind, payload, is_part=bool(part))
    assert Reoptimizer(Problem(driver.network.live.snapshot().definition)).solve().objective == 16
    assert (len(driver.said("rejected")), len(driver.said("resend"))) == (1, 1)


@pytest.mark.parametrize("kind", ["allocation", "changes"])
def test_published_allocations_are_understood(kind):
    reader = Reader("n", Budget(10**6))
    read = [
        found
        for (name, *part), payload in messages(kind, "names")
        for found in reader.take(name, payload, bool(part))
    ]
    assert [allocation.objective for allocation in read] == [14, 17, 18, 16]
    assert (read[-1].connections, read[-1].nonzero()[2].sum(), read[-1].stale) == (
        ("x", "y", "z", "w"),
        7,
        True,
    )


async def test_the_daemon_still_sends_every_key_with_its_value(mosquitto):
    varying = {"seconds", "sweeps", "run", "reason", "names"}
    async with served(mosquitto.url, changes=True, every_update=True), wire(mosquitto.url) as bare:
        for path, payload in messages("problem", "update"):
            await bare.send_bytes("/".join(["n", *path]), payload)
        for kind in "allocation", "changes", "rejected", "resend":
            before = [msgpack.unpackb(payload) for _, payload in messages(kind)]
            await until(lambda: len(bare.all(f"n/{kind}")) == len(before))  # noqa: B023
            for old, new in zip(before, bare.all(f"n/{kind}"), strict=True):
                assert old.keys() <= new.keys()
                assert {key: new[key] for key in old.keys() - varying} == {
                    key: old[key] for key in old.keys() - varying
                }


def restore(folder):
    with closing(Claim(folder)) as claim:
        found = restore_all(claim, Rules(Options(), Limits(), Budget(10**6)), lambda _: True)
        return [restored[:3] for restored in found]


def test_a_state_folder_opens_whole(tmp_path):
    folder = shutil.copytree(V1 / "state", tmp_path / "state")
    [(name, network, start)] = restore(folder)
    allocation = SolveSeries(network.live, start).solve(Deadline())
    assert (name, allocation.objective, allocation.warm, allocation.moved) == ("n", 16, True, 0)
    assert {"problem": "p", "source": "s", "k": 5, "stale": True}.items() <= network.stamp().items()
    assert network.live.options.tolerance == 1e-8
    assert Claim(folder).session == "ppmstream56a27d0f2af5"


def test_a_state_folder_with_reports_and_rules_opens_whole(tmp_path):
    [(_, network, start)] = restore(shutil.copytree(V2 / "state", tmp_path / "state"))
    allocation = SolveSeries(network.live, start).solve(Deadline())
    problem = Problem(network.live.snapshot().definition)
    assert (allocation.objective, allocation.warm, allocation.moved) == (11, True, 0)
    assert (problem.pin, problem.priority.tolist()) == ({"x": "b"}, [1, 2])
    assert {"source": "s", "k": 1, "reporting": 2}.items() <= network.stamp().items()
    assert network.live.options.single_source


def test_a_migrated_state_file_opens_again(tmp_path):
    folder = shutil.copytree(V1 / "state", tmp_path / "state")
    stamps = [restore(folder)[0][1].stamp() for _ in range(2)]
    with closing(sqlite3.connect(next(folder.glob("*.network")))) as db:
        assert (db.execute("PRAGMA user_version").fetchone(), stamps[1]) == ((3,), stamps[0])


async def test_the_same_reports_still_get_the_same_assignments(mosquitto):
    def timeless(payload):
        return payload and codec.decode(payload, Limits()) | {"time": 0}

    conversation = msgpack.unpackb((V2 / "messages.msgpack").read_bytes())
    async with served(mosquitto.url, allocation_interval=0), wire(mosquitto.url) as bare:
        for topic, payload in conversation:
            if topic.split("/")[1] in ("problem", "update", "connection", "provider"):
                await bare.send_bytes(topic, payload)
            elif topic == "n/allocation":
                await bare.first(topic, objective=msgpack.unpackb(payload)["objective"])
        for name in "n/assignment/y", "n/assignment/z":
            old = [timeless(payload) for topic, payload in conversation if topic == name]
            await until(lambda: len(bare.all(name)) == len(old))  # noqa: B023
            assert [timeless(p) for topic, p in bare.seen if topic.endswith(name)] == old


def test_a_state_file_of_a_later_release_is_left_alone(tmp_path):
    [path] = shutil.copytree(V1 / "state", tmp_path / "state").glob("*.network")
    db = sqlite3.connect(path)
    db.execute("PRAGMA user_version = 99")
    db.close()
    before = path.read_bytes()
    with pytest.raises(StateError, match="format version 99"):
        restore(path.parent)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("folder", "expected"),
    [(V1, [17, 18, 16]), (V2, [8, 9, 4.5, 10.5, 9.5, 11]), (V3, [20, 24, 27, 30, 27, 27, 24])],
    ids=["1", "2", "3"],
)
def test_a_recording_opens_whole(folder, expected):
    problem, options, *_ = load(folder / "problem.json", None, None, None, None, Hints())
    optimizer, objectives = Reoptimizer(problem, **options), []
    for update in read_trace(folder / "trace.csv", problem, Hints()).values():
        optimizer.update(**update)
        objectives.append(optimizer.solve().objective)
    assert objectives == expected


def test_outputs_keep_their_keys_and_columns(tmp_path):
    for name in "flows.json", "flows.csv":
        command("solve", V1 / "problem.json", "--output", tmp_path / name)
    command(
        "experiment",
        "convergence",
        V1 / "problem.json",
        "--steps",
        1,
        "--seeds",
        1,
        "--noise",
        "constant",
        "--output",
        tmp_path,
    )
    for sample in (V1 / "output").iterdir():
        old, new = sample.read_text(), (tmp_path / sample.name).read_text()
        if sample.suffix == ".json":
            assert json.loads(old).keys() <= json.loads(new).keys()
        else:
            assert new.startswith(old.partition("\n")[0])
