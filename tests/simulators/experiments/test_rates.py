import joblib
import numpy as np
import pytest

from ppmstream import Noise, convergence_experiment
from ppmstream.simulators.experiments.rates import fitted_rate

K = np.maximum(np.arange(200.0), 1)[None]


def test_the_rate_is_the_exponent():
    assert fitted_rate(3 * K**-1.5, False) == pytest.approx([1.5] * 3)
    assert fitted_rate(np.exp(-0.2 * K), True) == pytest.approx([0.2] * 3)
    assert fitted_rate(0.05 * K**0, True) == (0, 0, 0)


@pytest.mark.parametrize("seeds", [1, 3, 10])
@pytest.mark.parametrize("memory", [0, 0.8, 0.95])
def test_the_interval_mostly_holds_the_true_rate(seeds, memory):
    def rate(seed):
        errors = Noise("constant", sigma=0.2, memory=memory).costs(np.zeros(seeds), seed)
        return fitted_rate(np.exp([next(errors) for _ in range(200)]).T / K, False)

    rates = [rate(seed) for seed in range(100)]
    assert sum(own is not None and not own.low <= 1 <= own.high for own in rates) <= 12
    assert any(rates)


def test_there_is_no_rate_from_few_steps_or_from_zeros():
    assert fitted_rate(1 / K[:, :10], False) is None
    assert fitted_rate((K < 10) / K, False) is None
    assert fitted_rate((K < 50) / K**2, False).value == pytest.approx(2)


def test_a_streams_rate_does_not_drift_once_its_regret_is_zero():
    def summary(steps):
        settings = {"sizes": [(5, 300)], "noises": ["exponential:0.1"], "seeds": 1}
        with joblib.parallel_config("sequential"):
            return convergence_experiment(**settings, steps=steps).summary[0]

    short, long = summary(100), summary(300)
    assert short["settled_at"] < 100
    assert short["rate"] == long["rate"] == pytest.approx(0.2, rel=0.25)
    assert short["rate_low"] < short["rate"] < short["rate_high"]
