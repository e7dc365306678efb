"""Choose `balance`: solve a problem at several values, and plot the mean cost against the load.

python examples/balance.py problem.csv balance.png
"""

import sys

import matplotlib.pyplot as plt

from ppmstream import Reoptimizer, read_problem

optimizer = Reoptimizer(read_problem(sys.argv[1]))
points = {}
for balance in 0, 5, 10, 20, 30, 40:
    optimizer.update(options={"balance": balance})
    allocation = optimizer.solve()
    load, served = allocation.load, allocation.load.sum()
    crowd, cost = load @ load / served, (allocation.objective - allocation.load_cost) / served
    points[balance] = crowd, cost
    print(
        f"balance {balance}: objective {allocation.objective:g}, cost {cost:.1f}, load {crowd:.1f}"
    )

figure, axes = plt.subplots(figsize=(5.5, 3.4), layout="constrained")
axes.plot(*zip(*points.values(), strict=True), "o-")
for balance, point in points.items():
    axes.annotate(f"{balance}", point, xytext=(5, 5), textcoords="offset points")
axes.set_xlabel("Mean load of the provider that a unit is on")
axes.set_ylabel("Mean cost of a unit's link")
axes.set_title("Each point is one value of balance")
axes.margins(0.08)
figure.savefig(sys.argv[2], dpi=130)
