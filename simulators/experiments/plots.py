"""Plots of experiments. matplotlib is loaded only when one is drawn."""

from pathlib import Path
from typing import Any

import numpy as np

from ppmstream.extras import require
from ppmstream.simulators.experiments.results import Results, grouped
from ppmstream.simulators.regret import EXACT

_PANELS = {
    "regret": "Regret under the true costs",
    "distance": "Distance to the limit solution",
    "violation": "Constraint violation",
    "sweeps": "Sweeps per update",
}


def _figure(rows: int, columns: int, height: float) -> tuple[Any, Any]:
    figure = require("matplotlib.figure", "plot").Figure((11, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def draw_convergence(results: Results, path: Path) -> None:
    """The median over seeds, in a band from the 10% to the 90% quantile."""
    axes_of_grid = ("size", "noise", "method", "start", "filter")
    varying = [
        axis for axis in axes_of_grid if len({row[axis] for row in results.summary}) > 1
    ] or ["noise"]
    # A panel that would only show zeros or ones says nothing.
    is_exact = all(row["method"] == "ppm" and row["start"] == "warm" for row in results.summary)
    panels = list(_PANELS)[: 2 if is_exact else 4]
    figure, grid = _figure(len(panels) // 2, 2, 4.6 if is_exact else 8)
    for axis, name in zip(grid.flat, panels, strict=False):
        for index, (label, rows) in enumerate(grouped(results.bands, varying)):
            k = [row["k"] for row in rows[1:]]
            low, median, high = (
                np.maximum([row[f"{name}_{q}"] for row in rows[1:]], EXACT)
                for q in ("q10", "median", "q90")
            )
            text = ", ".join(
                f"filter {value}" if key == "filter" else value for key, value in label.items()
            )
            style = ("-", "--", ":")[index // 10 % 3]
            axis.plot(k, median, style, color=f"C{index}", label=text, linewidth=1.4)
            axis.fill_between(k, low, high, color=f"C{index}", alpha=0.15, linewidth=0)
        axis.set(xscale="log", yscale="log", xlabel="step k", title=_PANELS[name])
        axis.grid(alpha=0.25)
    figure.legend(
        *grid.flat[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=3,
        frameon=False,
    )
    fixed = ", ".join(
        f"{axis} {results.summary[0][axis]}" for axis in axes_of_grid if axis not in varying
    )
    figure.suptitle(
        f"{fixed}; median and 10-90% band of {results.settings['seeds']} seeds; "
        f"zero drawn at {EXACT:g}",
        fontsize=10,
    )
    figure.savefig(path, dpi=110)


def draw_table(results: Results, path: Path) -> None:
    """Time and violation against size, one column per rule. Hollow marks missed the rule."""
    rules = grouped(results.rows, ["rule"])
    figure, grid = _figure(2, len(rules), 7.5)
    for column, (rule, rows) in enumerate(rules):
        for index, (method, runs) in enumerate(grouped(rows, ["method"])):
            instances = [members for _, members in grouped(runs, ["instance"])]
            links = [members[0]["m"] * members[0]["n"] for members in instances]
            faces = [
                f"C{index}" if all(row["met"] for row in members) else "none"
                for members in instances
            ]
            for axis, name in zip(grid[:, column], ("seconds", "violation_percent"), strict=True):
                means = [np.mean([row[name] for row in members]) for members in instances]
                axis.scatter(
                    links, means, facecolors=faces, edgecolors=f"C{index}", label=method["method"]
                )
        grid[0, column].set(
            xscale="log", yscale="log", ylabel="seconds", title=f"Stopping within {rule['rule']}"
        )
        grid[1, column].set(xscale="log", xlabel="links", ylabel="violation, % of demand")
    for axis in grid.flat:
        axis.grid(alpha=0.25)
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    figure.suptitle(
        f"{results.name}: means over random starts; hollow marks did not always meet the rule",
        fontsize=10,
    )
    figure.savefig(path, dpi=110)
