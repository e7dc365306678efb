"""What a switching cost saves and what it costs, on the Wi-Fi trace."""

from argparse import Namespace

import numpy as np

from benchmarks import report, workloads
from ppmstream import Reoptimizer


def handovers(arguments: Namespace) -> None:
    instance, phases = workloads.recorded(arguments.data / "wifi")
    headings = (
        "Switching cost",
        "Units moved",
        "Of them off a link that went down",
        "Moves saved",
        "Cost added",
    )
    report.table("Switching costs on the Wi-Fi trace", *headings)
    free = None
    for price in 0, 1, 3, 5, 10, 20:
        optimizer = Reoptimizer(instance.problem(), switching_cost=price)
        allocation, totals = optimizer.solve(), np.zeros(3)
        for step in phases["update"]:
            forced = allocation.flow[step.cost == np.inf].sum()
            optimizer.update(cost=step.cost)
            allocation = optimizer.solve()
            totals += allocation.moved, forced, allocation.objective
        free = totals if free is None else free
        saved, added = 1 - totals[0] / free[0], totals[2] / free[2] - 1
        report.row(price, f"{totals[0]:,.0f}", f"{totals[1]:,.0f}", f"{saved:.0%}", f"{added:.2%}")
