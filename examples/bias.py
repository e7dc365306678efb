"""How does the regret grow with a bias that differs from link to link?"""

import numpy as np

from ppmstream import convergence_experiment

SCALES = 0, 0.125, 0.25, 0.5, 1, 2, 4

if __name__ == "__main__":  # the runs happen in child processes
    pattern = np.random.default_rng(100).standard_normal((10, 1000))
    biases = [scale * pattern for scale in SCALES]
    results = convergence_experiment(noises=["exponential:0.2"], vary={"bias": biases}, steps=80)
    for scale, row in zip(SCALES, results.summary, strict=True):
        print(f"bias {scale:<5}  regret {row['regret']:<8.2g}  distance {row['distance']:.2g}")
