import numpy as np
import pytest

from ppmstream import InputError, Noise, Verdict, planted, simulate, solve, wireless
from ppmstream.simulators.remote import Remote
from ppmstream.simulators.simulation import simulate_remotely
from tests.oracle import optimum
from tests.support import served


@pytest.mark.parametrize(("m", "n"), [(2, 3), (3, 20), (10, 100), (20, 20)])
def test_a_planted_optimum_is_optimal_and_binds(m, n):
    instance = planted(m, n, seed=m)
    assert instance.optimum == pytest.approx(optimum(instance.problem)[2])
    assert solve(instance.problem, "ppm-classic", max_sweeps=1).overload.any()


def test_wireless_instances_are_seeded_feasible_and_bind():
    allocation = solve(problem := wireless(10, 300, seed=3))
    assert (allocation.status, allocation.prices.any(), np.isinf(problem.cost).any()) == (
        "optimal",
        True,
        True,
    )
    assert (wireless(10, 300, seed=3).cost == problem.cost).all()
    assert (wireless(10, 300, seed=4).cost != problem.cost).any()


@pytest.mark.parametrize(
    ("text", "share"), [("power:0.5", 1 / 3), ("exponential:0.25", np.exp(-2)), ("constant", 1)]
)
def test_noise_has_zero_mean_and_the_stated_deviation_per_link(text, share):
    costs = Noise.parse(text, np.repeat([[1.0], [4.0]], 20_000, axis=1)).costs(
        np.full((2, 20_000), 7.0), seed=0
    )
    ninth = [next(costs) for _ in range(10)][9]
    assert ninth.mean() == pytest.approx(7, abs=0.06 * share)
    assert ninth.std(axis=1) == pytest.approx([share, 4 * share], rel=0.03)


@pytest.mark.parametrize("text", ["wobbly", "power:fast", "power:-1", "constant:2"])
def test_a_bad_schedule_is_refused(text):
    with pytest.raises(InputError):
        Noise.parse(text)


@pytest.mark.parametrize(
    "options", [{}, {"method": "ppm-classic", "max_sweeps": 100}], ids=["ppm", "ppm-classic"]
)
@pytest.mark.parametrize(("noise", "converges"), [("exponential:0.1", True), ("constant", False)])
async def test_over_mqtt_only_decaying_noise_converges(url, options, noise, converges):
    async with served(url) as client:
        steps = simulate_remotely(
            Remote(client, "n"), wireless(5, 100), Noise.parse(noise), 90, **options
        )
        verdict = Verdict.of([step async for step in steps])
    assert verdict.converged == converges
    assert str(verdict).startswith("CONVERGED" if converges else "NOT CONVERGED")


def test_faint_constant_noise_does_not_count_as_converged():
    assert not Verdict.of(list(simulate(wireless(), Noise("constant", sigma=0.05), 60))).converged


def test_the_filter_reaches_in_100_steps_what_takes_1000_without_it(full):
    def regret(steps, **options):
        runs = (
            list(simulate(wireless(seed=seed), Noise("power", 0.5), steps, seed, **options))
            for seed in range(20 if full else 1)
        )
        return np.median([run[-1].regret for run in runs])

    assert regret(100, filter="inverse-variance") <= regret(1000)


@pytest.mark.parametrize("steps", [1, 2, 3, 5])
def test_the_verdict_of_a_very_short_run_compares_its_two_ends(steps):
    verdict = Verdict.of(list(simulate(wireless(5, 100), Noise("exponential", 9), steps + 1)))
    assert verdict.first_error > 10 * verdict.last_error
    calm = Verdict.of(list(simulate(wireless(2, 2), Noise("constant", sigma=1e-9), steps)))
    assert "already optimal" in str(calm)
    assert "from 0" not in str(calm)
