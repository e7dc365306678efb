from itertools import islice

import numpy as np
import pytest

from ppmstream import InputError, Noise, Problem, convergence_experiment, simulate, solve, wireless
from ppmstream.simulators.simulation import with_cost
from tests.oracle import optimum


def drawn(noise, cost, steps, seed=0):
    return np.array(list(islice(noise.costs(cost, seed), steps)))


@pytest.mark.parametrize(
    ("correlation", "memory"), [(0, 0), (0.6, 0), (0, 0.8), (0.3, 0.5), (1, 1)]
)
def test_deviation_bias_correlation_and_memory_are_as_defined(correlation, memory):
    """Each of many providers is one sample, and has three links."""
    shape = 40_000, 3
    sigma, bias = np.broadcast_to([1, 4, 0.5], shape), np.broadcast_to([0, -2, 3], shape)
    noise = Noise("power", 0.5, sigma, bias, correlation, memory)
    decay = np.maximum(np.arange(10), 1)[:, None, None] ** -0.5
    errors = (drawn(noise, np.full(shape, 7.0), 10) - 7 - bias) / sigma / decay

    def related(one, other):
        return np.corrcoef(one, other)[0, 1]

    assert errors.mean(axis=1) == pytest.approx(np.zeros((10, 3)), abs=0.025)
    assert errors.std(axis=1) == pytest.approx(np.ones((10, 3)), abs=0.025)
    for k in 0, 7:
        own = errors[k, :, 0]
        assert related(own, errors[k, :, 1]) == pytest.approx(correlation, abs=0.025)
        assert related(own[1:], own[:-1]) == pytest.approx(0, abs=0.025)
        assert related(own, errors[k + 1, :, 0]) == pytest.approx(memory, abs=0.025)
        assert related(own, errors[k + 2, :, 0]) == pytest.approx(memory**2, abs=0.025)


def test_a_list_of_links_is_correlated_by_provider():
    problem = Problem.from_links([1, 0, 1, 0], [0, 0, 1, 1], [0, 0, 0, 0], [2, 2], [1, 1])
    [errors] = drawn(noise := Noise(correlation=1), problem, 1)
    assert errors[0] == errors[2] != errors[1] == errors[3]
    with pytest.raises(InputError, match="give the problem"):
        noise.costs(problem.cost, 0)


@pytest.mark.parametrize("sigma", [2.0, np.arange(6.0).reshape(2, 3)])
def test_a_released_seed_keeps_its_stream(sigma):
    """The releases drew one normal value for each link and step, from this generator."""
    cost, rng = np.array([[1, 4, np.inf], [3, 1, 5]]), np.random.default_rng(7)
    noise = Noise("exponential", 0.3, sigma)
    released = [cost + noise.decay(k) * sigma * rng.standard_normal((2, 3)) for k in range(5)]
    assert drawn(noise, cost, 5, seed=7).tolist() == np.array(released).tolist()


def test_a_biased_stream_ends_at_the_optimum_of_the_biased_costs():
    problem = wireless(5, 80)
    bias = np.random.default_rng(0).normal(size=problem.cost.shape)
    *_, last = simulate(problem, Noise("exponential", 0.5, 2, bias, 0.5, 0.5), 70)
    flow = solve(with_cost(problem, problem.cost + bias)).flow
    cost, best = problem.cost[flow > 0] @ flow[flow > 0], optimum(problem)[2]
    assert (last.cost, last.regret) == pytest.approx((cost, cost / best - 1))
    assert last.regret > 0.01


@pytest.mark.parametrize("price", [0.3, 3])
def test_under_a_switching_cost_the_regret_ends_below_the_price_of_the_moves_left(price):
    problem = wireless(5, 80)
    *_, last = simulate(problem, Noise("exponential", 0.5), 70, switching_cost=price)
    assert 0 < last.cost - last.optimum <= price * last.distance / 2 * problem.demand.sum()


def test_ones_own_noise_gets_the_step_the_true_costs_and_a_seeded_generator():
    noise = Noise.custom("mine", lambda k, cost, rng: cost + k * rng.random())
    shares = np.random.default_rng(3).random(3)
    assert drawn(noise, [[1, 2]], 3, seed=3).tolist() == [
        [[1 + k * share, 2 + k * share]] for k, share in enumerate(shares)
    ]


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda k, cost, rng: cost[:1], "'mine' at step 0: cost has shape"),
        (lambda k, cost, rng: cost * (np.nan if k else 1), "'mine' at step 1"),
        (lambda k, cost, rng: None, "'mine' at step 0"),
        (lambda k, cost, rng: cost.__iadd__(1), "read-only"),
    ],
)
def test_a_faulty_draw_is_named(draw, message):
    with pytest.raises(ValueError, match=message):
        list(simulate(wireless(2, 4), Noise.custom("mine", draw), 2))


def test_a_link_that_only_the_noise_shows_as_up_has_an_infinite_regret():
    problem = Problem.from_matrix([[1], [np.inf]], [1, 1], [1])
    noise = Noise.custom("mirage", lambda k, cost, rng: [[1], [0 if k else 2]])
    assert [step.regret for step in simulate(problem, noise, 1)] == [0, np.inf]
    results = convergence_experiment(problem, noises=[noise], steps=2, seeds=2)
    assert results.summary[0]["regret"] == results.bands[-1]["regret_median"] == np.inf
    assert results.plot().axes


@pytest.mark.parametrize(
    "keyword", [{"correlation": 1.5}, {"memory": -0.1}, {"bias": np.nan}, {"sigma": -1.0}]
)
def test_a_bad_keyword_is_named(keyword):
    with pytest.raises(InputError, match=next(iter(keyword))):
        Noise(**keyword)
