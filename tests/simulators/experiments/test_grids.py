import asyncio
import csv
import json

import joblib
import numpy as np
import pytest
from matplotlib.figure import Figure

from ppmstream import InputError, Noise, convergence_experiment, simulate, wireless
from tests.commands import command
from tests.support import SMALL, served, small

PROBLEM = wireless(3, 20)


def run(**settings):
    usual = {"noises": ["power:1"], "steps": 5, "seeds": 2}
    with joblib.parallel_config("sequential"):
        return convergence_experiment(PROBLEM, **usual | settings)


def test_each_varied_value_is_a_column_and_reaches_its_run():
    results = run(vary={"sigma": np.array([0.5, 4]), "switching_cost": [0, 3], "rate": [2]})
    groups = results.to_frame().groupby(["sigma", "switching_cost", "seed"])
    assert len(groups) == 8
    for (sigma, cost, seed), rows in groups:
        steps = simulate(PROBLEM, Noise("power", 2, sigma), 5, seed, switching_cost=cost)
        assert rows["regret"].tolist() == [step.regret for step in steps]
    summary = results.to_frame("summary")
    assert summary[["sigma", "switching_cost", "noise_rate"]].to_numpy().tolist() == [
        [sigma, cost, 2] for sigma in (0.5, 4) for cost in (0, 3)
    ]
    assert len(results.to_frame("bands")) == 4 * 6


def test_noises_that_differ_only_in_sigma_are_told_apart():
    per_link = np.ones((3, 20))
    results = run(noises=[Noise(sigma=own) for own in (1, 2, per_link, 2 * per_link)])
    assert [row["sigma"] for row in results.summary] == [1, 2, "per link 1", "per link 2"]


def test_ones_own_noise_goes_by_its_name_in_child_processes_too():
    noise = Noise.custom("exact", lambda k, cost, rng: cost)
    results = convergence_experiment(PROBLEM, noises=[noise, "constant"], steps=3, seeds=2)
    assert [(row["noise"], row["regret"] > 0) for row in results.summary] == [
        ("exact", False),
        ("constant", True),
    ]


@pytest.mark.parametrize(
    "settings",
    [
        {
            "noises": [Noise(bias=0.5, correlation=0.5, memory=0.5)],
            "vary": {"switching_cost": [0, 1]},
        },
        {"noises": [Noise.custom("own", lambda k, cost, rng: cost + rng.random(cost.shape))]},
    ],
)
async def test_a_daemon_gives_the_same_rows(mosquitto, settings):
    async with served(mosquitto.url):
        there = await asyncio.to_thread(run, broker=mosquitto.url, **settings)
    here = run(**settings)
    assert [row | {"seconds": 0} for row in there.rows] == [
        row | {"seconds": 0} for row in here.rows
    ]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"noises": ["power", "power:1"]}, "the grid repeats"),
        ({"noises": [3]}, "noises has 3"),
        ({"vary": {"sigma": [1, 1.0]}}, "the grid repeats"),
        ({"vary": {"colour": [1]}}, "'colour' cannot be varied"),
        ({"vary": {"sigma": 2}}, "expected a list"),
        ({"vary": {"sigma": []}}, "the grid is empty"),
        ({"vary": {"memory": [0, 2]}}, "memory is 2"),
        ({"vary": {"tau": [1]}, "tau": 2}, "both varied and given"),
        ({"vary": {"bias": [1]}, "noises": [Noise.custom("own", max)]}, "no bias to vary"),
    ],
)
def test_a_bad_grid_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        run(**settings)


def test_a_negative_regret_keeps_its_sign_in_every_table():
    results = run(methods=["fpm"], noises=[Noise(sigma=0.01)], max_sweeps=1, seeds=3)
    median = results.to_frame().query("k == 5")["regret"].median()
    assert median == results.bands[-1]["regret_median"] == results.summary[0]["regret"] < 0
    assert -median == results.bands[-1]["abs_regret_median"] == results.summary[0]["abs_regret"]


def test_a_grid_of_18_has_few_curves_in_each_panel(tmp_path):
    results = run(vary={"sigma": [1, 2, 4], "memory": [0, 0.5, 0.9], "switching_cost": [0, 1]})
    assert [len(axis.lines) for axis in results.plot().axes] == [6] * 3
    figure = results.plot(tmp_path / "plot.svg", "moved", by="memory")
    assert [axis.get_title() for axis in figure.axes] == ["memory 0", "memory 0.5", "memory 0.9"]
    assert all(axis.get_xlabel() and "moved" in axis.get_ylabel() for axis in figure.axes)
    assert len({(own.get_color(), own.get_marker()) for own in figure.axes[0].lines}) == 6
    assert b"<svg" in (tmp_path / "plot.svg").read_bytes()


def test_a_plot_draws_the_median_on_ones_own_axes(tmp_path):
    results, axis = run(), Figure().subplots()
    assert results.plot(tmp_path / "plot.pdf", "distance", ax=axis) is axis.figure
    medians = [row["distance_median"] for row in results.bands[1:]]
    assert axis.lines[0].get_ydata().tolist() == medians
    assert (tmp_path / "plot.pdf").read_bytes().startswith(b"%PDF")
    for keywords in {"measure": "joy"}, {"by": "k"}, {"path": tmp_path / "plot.doc"}:
        with pytest.raises(InputError, match=r"choose from|must end in"):
            results.plot(**keywords)


def rows_of(folder, *flags):
    line = "experiment convergence problem.json --noise constant --steps 6 --seeds 2"
    command(*line.split(), *flags, cwd=folder)
    with (folder / "results" / "convergence.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "problem.json").write_text(json.dumps(SMALL))
    return tmp_path


@pytest.mark.parametrize("flag", ["sigma", "bias"])
def test_a_file_of_values_goes_by_name_and_needs_no_amounts(folder, flag):
    (folder / "values.csv").write_text(",z,x,y\nb,0,0,1\na,9,5,0\n")
    noise = Noise("constant", **{flag: [[5, 0, 9], [0, 1, 0]]})
    steps = [step for seed in range(2) for step in simulate(small(), noise, 6, seed)]
    rows = rows_of(folder, f"--{flag}", "values.csv")
    assert [float(row["cost"]) for row in rows] == [step.cost for step in steps]
    varied = rows_of(folder, "--vary", f"{flag}=values.csv,1")
    assert [row["cost"] for row in varied if row[flag] == "per link 1"] == [
        row["cost"] for row in rows
    ]


@pytest.mark.parametrize(
    ("text", "code", "message"),
    [
        (",z,x,y\nb,0,0,1\nc,9,5,0\n", 2, "lacks the problem's provider 'a'"),
        (",z,x,y\nb,0,0,1\na,9,,0\n", 0, "no value for 1 of the problem's links"),
    ],
)
def test_a_file_of_values_that_lacks_some_says_so(folder, text, code, message):
    (folder / "values.csv").write_text(text)
    line = "experiment convergence problem.json --sigma values.csv --steps 1 --seeds 1"
    assert message in command(*line.split(), cwd=folder, code=code).stderr


def test_the_command_varies_and_a_failed_run_leaves_earlier_results(folder):
    rows = rows_of(folder, "--vary", "bias=0,1", "--vary", "max-moved=none,1", "--memory", 0.5)
    assert {(row["bias"], row["max_moved"]) for row in rows} == {
        (bias, most) for bias in "01" for most in ("", "1")
    }
    settings = folder / "results" / "convergence-settings.json"
    before = settings.read_bytes()
    assert set(json.loads(before)["memory"]) == {0.5}
    (plot := folder / "results" / "convergence.png").unlink()
    plot.mkdir()
    command("experiment", "convergence", "problem.json", "--steps", 2, cwd=folder, code=1)
    assert settings.read_bytes() == before
