"""Your problem under a noise of your own: python examples/own_noise.py PROBLEM"""

import sys

import numpy as np

from ppmstream import Noise, convergence_experiment, read_problem


def heavy_tails(k: int, cost: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Errors that fade, with rare large outliers."""
    return cost + 2 * rng.standard_t(3, cost.shape) / (k + 1) ** 0.5


if __name__ == "__main__":  # the runs happen in child processes
    results = convergence_experiment(
        read_problem(sys.argv[1]),
        noises=[Noise.custom("heavy tails", heavy_tails)],
        vary={"switching_cost": [0, 0.5]},
        steps=100,
        seeds=5,
    )
    frame = results.to_frame()
    print(frame.groupby("switching_cost")[["regret", "moved"]].mean())
    results.plot("regret.pdf", measure="regret")
