import csv
import json

import numpy as np
import pytest

from ppmstream import Noise, convergence_experiment, planted, solve, table_experiment, wireless
from ppmstream.simulators.experiments.rates import fitted_rate
from tests.oracle import optimum


def test_a_convergence_experiment_writes_its_rows_settings_and_plot(tmp_path):
    noises = [Noise("exponential", 0.2), Noise("constant")]
    results = convergence_experiment(
        wireless(4, 60), noises=noises, starts=["warm", "cold"], steps=80, seeds=3, seed=5
    )
    assert [(row["converged"], row["settled_at"] is not None) for row in results.summary] == [
        (1, True)
    ] * 2 + [(0, False)] * 2
    assert all(
        row["regret_q10"] <= row["regret_median"] <= row["regret_q90"] for row in results.bands
    )
    results.save(tmp_path)
    results.plot(tmp_path / "plot.png")
    with (tmp_path / "convergence.csv").open() as file:
        assert len(list(csv.DictReader(file))) == 4 * 3 * 81
    assert {"v": 1, "seed": 5}.items() <= json.loads(
        (tmp_path / "convergence-settings.json").read_text()
    ).items()
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("table", ["linear", "nonlinear", "limit"])
def test_a_table_has_every_method_and_a_plot(table, tmp_path):
    results = table_experiment(table, quick=True, starts=1, max_sweeps=120)
    assert {row["method"] for row in results.rows} == {"fpm", "ppm-classic", "ppm"}
    for row in results.rows:
        assert row["method"] != "ppm" or (row["met"], row["violation_percent"]) == (1, 0)
    assert "beside the paper's" in str(results)
    results.plot(tmp_path / "plot.png")


def test_a_table_row_is_what_a_solve_of_that_length_gives():
    """Each row is run again through `solve`, and measured here against HiGHS."""
    rows = table_experiment("linear", quick=True, starts=1, max_sweeps=120).rows
    assert {row["met"] for row in rows} == {0, 1}
    for row in rows:
        problem = planted(row["m"], row["n"], seed=row["instance"]).problem
        start = np.random.default_rng([0, row["instance"], 0]).uniform(0, problem.limit)
        options = {"max_sweeps": row["sweeps"], "line_search": "golden"}
        flow = solve(problem, row["method"], start=start, **options).flow
        error = 100 * ((problem.cost * flow).sum() / optimum(problem)[2] - 1)
        excess = np.append(flow.sum(1) - problem.capacity, problem.demand - flow.sum(0))
        violation = 100 * excess.clip(0).sum() / problem.demand.sum()
        assert (row["error_percent"], row["violation_percent"]) == pytest.approx(
            (error, violation), abs=1e-6
        )
        is_met = abs(error) <= 10 if row["rule"] == "10%" else max(abs(error), violation) <= 0.1
        assert row["met"] == is_met


def test_with_congestion_the_flow_converges_as_the_noise_and_the_regret_as_its_square():
    results = convergence_experiment(
        wireless(4, 60), noises=[Noise("exponential", 0.1)], steps=60, seeds=3, congestion=0.5
    )
    distance = np.array([row["distance_median"] for row in results.bands])
    assert fitted_rate(distance[None], is_exponential=True).value == pytest.approx(0.1, rel=0.1)
    assert results.summary[0]["rate"] == pytest.approx(0.2, rel=0.1)


def test_a_limit_experiment_takes_a_discount():
    problem = wireless(3, 20)
    settings = {"noises": [Noise("exponential", 0.3)], "steps": 40, "seeds": 1}
    plain, curved = (convergence_experiment(problem, **settings, discount=d) for d in (None, 1))
    assert curved.rows[-1]["optimum"] > plain.rows[-1]["optimum"]
    assert curved.summary[0]["converged"] == 1


def test_the_papers_rule_stops_on_a_short_step():
    """A huge penalty lets `fpm` take only tiny steps, far from the optimum."""
    rows = table_experiment("linear", quick=True, starts=1, tau=1e9).rows
    stalled = [row for row in rows if row["stalled"]]
    assert {(row["rule"], row["met"]) for row in stalled} == {("10%", 0)}
    assert all(row["sweeps"] < 400 for row in stalled)


def test_the_partial_penalty_needs_less_work_than_the_full_one():
    """The paper's main claim, here with the violation counted as an error too."""

    def miss(instance, method, sweeps):
        allocation = solve(instance.problem, method, max_sweeps=sweeps)
        violation = allocation.overload.sum() + allocation.unmet.sum()
        error = abs(allocation.objective / instance.optimum - 1)
        return max(error, violation / instance.problem.demand.sum())

    for size in (3, 20), (10, 100), (20, 20):
        assert miss(planted(*size), "ppm-classic", 400) < miss(planted(*size), "fpm", 2000)
