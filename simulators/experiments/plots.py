"""Plots of experiments. matplotlib is loaded only when one is drawn."""

import math
from typing import Any

import numpy as np

from ppmstream.figures import COLOURS, MARKERS, new_figure
from ppmstream.simulators.experiments.results import Results, Row, grouped
from ppmstream.simulators.regret import EXACT
from ppmstream.solver.problem import InputError, brief

MEASURES = {
    "regret": "regret",
    "distance": "distance to the limit solution",
    "violation": "violation, share of demand",
    "sweeps": "sweeps per update",
    "moved": "amount moved per update",
    "abs_regret": "absolute regret",
}
BAND = ("q10", "median", "q90")
_COUNTS = ("sweeps", "moved")  # on a linear axis, since zero is an ordinary value
_LINES = ("-", "--", "-.", ":")
_MOST_CURVES, _MOST_COLUMNS, _MARKS = 6, 3, 7  # in a panel; of panels; on a curve
_PANEL = 3.4, 2.7  # inches. Two side by side fill the width of a page


def draw_convergence(results: Results, measure: str | None, by: str | None, ax: Any) -> Any:
    """The median over seeds, in a band from the 10% to the 90% quantile."""
    bands = [row for row in results.bands if row["k"]]
    columns = list(bands[0])[: list(bands[0]).index("k")]
    for name, value, choices in ("measure", measure, list(MEASURES)), ("by", by, columns):
        if value is not None and value not in choices:
            raise InputError(f"{name} is {brief(value)}; choose from {', '.join(choices)}")
    if by and ax is not None:
        raise InputError("by makes panels of its own, so it does not go with ax")
    varying = _telling_apart(bands, [by, *columns] if by else columns)
    apart = [by] if by else [] if ax is not None else _into_panels(bands, varying)
    within = [name for name in varying if name not in apart]
    measures = [measure or "abs_regret"] if measure or apart or ax else _usual_measures(bands)
    panels = [(name, *group) for name in measures for group in grouped(bands, apart)]
    axes = [ax] if ax is not None else _new_axes(len(panels), is_shared=len(measures) == 1)
    curves = [label for label, _ in grouped(bands, within)]
    lines = {}
    for axis, (name, title, rows) in zip(axes, panels, strict=True):
        for label, own in grouped(rows, within):
            lines[curves.index(label)] = _draw_curve(axis, own, name, curves.index(label), label)
        _label_axes(axis, bands, name, _in_words(title))
    if ax is not None:
        if within:
            ax.legend(frameon=False, fontsize="small")
        return ax.get_figure()
    figure = axes[0].get_figure()
    fixed = {name: bands[0][name] for name in columns if len(grouped(bands, [name])) == 1}
    _add_caption(figure, [lines[k] for k in sorted(lines)] if within else [], fixed, results)
    return figure


def _telling_apart(bands: list[Row], columns: list[str]) -> list[str]:
    """Without those that only follow from earlier ones."""
    firsts, kept = [row for row in bands if row["k"] == 1], list[str]()
    for name in columns:
        if len(grouped(firsts, [*kept, name])) > len(grouped(firsts, kept)):
            kept.append(name)
    return kept


def _into_panels(bands: list[Row], varying: list[str]) -> list[str]:
    """The first columns, as many as it takes to leave few curves in a panel."""
    count = 0
    while count < len(varying) - 1 and len(grouped(bands, varying[count:])) > _MOST_CURVES:
        count += 1
    return varying[:count]


def _usual_measures(bands: list[Row]) -> list[str]:
    """A panel that would only show zeros or ones says nothing."""
    is_exact = all(row["method"] == "ppm" and row["start"] == "warm" for row in bands)
    return ["abs_regret", "distance"] + ([] if is_exact else ["violation", "sweeps"])


def _new_axes(count: int, is_shared: bool) -> list[Any]:
    columns = 2 if count == 4 else min(count, _MOST_COLUMNS)
    rows = math.ceil(count / columns)
    figure = new_figure(_PANEL[0] * max(columns, 1.5), _PANEL[1] * rows + 1)
    axes = list(figure.subplots(rows, columns, sharey=is_shared, squeeze=False).flat)
    for unused in axes[count:]:
        unused.remove()
    return axes[:count]


def _draw_curve(axis: Any, rows: list[Row], name: str, index: int, label: Row) -> Any:
    k = np.array([row["k"] for row in rows])
    band = np.array([[row[f"{name}_{key}"] for row in rows] for key in BAND])
    low, median, high = np.where(np.abs(band) > EXACT, band, 0.0)
    colour = COLOURS[index % len(COLOURS)]
    axis.fill_between(k, low, high, color=colour, alpha=0.18, linewidth=0)
    shifted = (np.arange(_MARKS) + (index % _MOST_CURVES + 0.5) / _MOST_CURVES) / _MARKS
    marked = np.unique(np.round(k[-1] ** shifted).astype(int) - 1).tolist()
    marks = {"marker": MARKERS[index % len(MARKERS)], "markevery": marked, "markersize": 4}
    style = {"linestyle": _LINES[index % len(_LINES)], "linewidth": 1.2, "color": colour}
    return axis.plot(k, median, label=_in_words(label), **style, **marks)[0]


def _label_axes(axis: Any, bands: list[Row], name: str, title: str) -> None:
    """Zero and negative values have a place too: the axis is linear below the least value."""
    values = np.array([row[f"{name}_{key}"] for row in bands for key in BAND])
    sizes = np.abs(values[(np.abs(values) > EXACT) & np.isfinite(values)])
    if name in _COUNTS or not sizes.size:
        axis.set_yscale("linear")
    elif (values > EXACT).all():
        axis.set_yscale("log")
    else:
        axis.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(sizes.min())), linscale=0.6)
    axis.set(xscale="log", xlabel="step k", ylabel=MEASURES[name])
    axis.set_title(title, fontsize="medium", parse_math=False)
    axis.grid(alpha=0.25)


def _add_caption(figure: Any, lines: list[Any], fixed: Row, results: Results) -> None:
    width, height = figure.get_size_inches()
    if lines:
        longest = max(len(line.get_label()) for line in lines)
        columns = max(min(int(13 * width / (longest + 10)), len(lines)), 1)  # 13 letters an inch
        figure.legend(handles=lines, loc="outside lower center", ncols=columns, frameon=False)
        figure.set_size_inches(width, height + 0.2 * ((len(lines) - 1) // columns))
    seeds = results.settings["seeds"]
    spread = f"median and 10% to 90% band of {seeds} seeds" if seeds > 1 else "one seed"
    figure.suptitle(f"{_in_words(fixed)}\n{spread}", fontsize="small", parse_math=False)


def _in_words(label: Row) -> str:
    plain = "size", "noise", "method", "start"
    shown = {key: f"{own:g}" if isinstance(own, float) else own for key, own in label.items()}
    return ", ".join(
        str(own) if key in plain else f"{key.replace('_', ' ')} {own}" for key, own in shown.items()
    )


def draw_table(results: Results, measure: str | None, by: str | None, ax: Any) -> Any:
    """Time and violation against size, one column per rule. Hollow marks missed the rule."""
    if measure or by or ax is not None:
        raise InputError("measure, by and ax are for the results of a convergence experiment")
    rules = grouped(results.rows, ["rule"])
    figure = new_figure(9, 6.5)
    grid = figure.subplots(2, len(rules), squeeze=False)
    for column, (rule, rows) in enumerate(rules):
        for index, (method, runs) in enumerate(grouped(rows, ["method"])):
            instances = [members for _, members in grouped(runs, ["instance"])]
            links = [members[0]["m"] * members[0]["n"] for members in instances]
            faces = [
                COLOURS[index] if all(row["met"] for row in members) else "none"
                for members in instances
            ]
            for axis, name in zip(grid[:, column], ("seconds", "violation_percent"), strict=True):
                means = [np.mean([row[name] for row in members]) for members in instances]
                style = {"edgecolors": COLOURS[index], "marker": MARKERS[index]}
                axis.scatter(links, means, facecolors=faces, label=method["method"], **style)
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
    return figure
