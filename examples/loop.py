"""Re-solve in a loop as the costs change."""

import numpy as np

from ppmstream import Reoptimizer, wireless

problem = wireless(providers=10, connections=5000)
optimizer = Reoptimizer(problem, switching_cost=0.1)
rng = np.random.default_rng(0)

for step in range(6):
    allocation = optimizer.solve()
    print(
        f"step {step}: {allocation.status}, cost {allocation.objective:.1f}, "
        f"bound {allocation.lower_bound - allocation.switching_cost:.1f}, "
        f"{allocation.moved:.0f} moved"
    )
    optimizer.update(cost=problem.cost + rng.normal(0, 0.1, problem.cost.shape))
