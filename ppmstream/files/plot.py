"""An allocation as a picture: a map of who goes where, or each provider's load."""

from typing import Any

import numpy as np

from ppmstream.extras import require
from ppmstream.figures import COLOURS, new_figure
from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.problem.tables import Points
from ppmstream.solver.result import Allocation, answer_of

_MOST_NAMED = 30  # members of one side. More names would cover one another
_LONGEST_NAME = 24
_MOST_LINES = 50_000  # beyond that, the colours of the connections show as much
_MOST_SHAPES = 5_000  # beyond that, a PDF or an SVG holds them as an image
_NEIGHBOURS = 5  # providers that should differ in colour from the one that they are nearest to
_MOST_COLOURED = 5_000  # providers for which that is worked out
_FULL = 1 - 1e-9  # of a capacity, since loads are rounded
_GREY, _BLUE, _ORANGE, _RED = "#D9D9D9", COLOURS[2], COLOURS[1], COLOURS[6]
_AREAS = (*COLOURS[1:6], "#7F6000", "#6A3D9A")  # black is for providers, and red for the unserved


def plan_figure(allocation: Allocation, points: tuple[Points, Points] | None, is_gain: bool) -> Any:
    figure = _map(allocation, *points) if points else _loads(allocation)
    total = (
        f"gain {0.0 - allocation.objective:,.8g}"
        if is_gain
        else f"cost {allocation.objective:,.8g}"
    )
    counts = f"{len(allocation.providers):,} providers, {len(allocation.connections):,} connections"
    unmet = f", unmet {allocation.unmet.sum():,.6g}" if allocation.unmet.any() else ""
    figure.suptitle(f"{counts}: {allocation.status}, {total}{unmet}", fontsize=11)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def _label(name: str) -> str:
    """On one line, and not as mathematics."""
    name = "".join(c if c.isprintable() else " " for c in name)
    name = name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"
    return name.replace("$", r"\$")


def _loads(allocation: Allocation) -> Any:
    load, answer = allocation.load, answer_of(allocation)
    capacity, minimum = answer.of_providers("capacity"), answer.of_providers("min_load")
    finite = np.where(capacity < np.inf, capacity, 0.0)
    if load.size > _MOST_NAMED:
        figure = new_figure(8, 4.5)
        axes, order = figure.subplots(), np.lexsort((-load, -np.maximum(finite, load)))
        axes.stairs(finite[order], fill=True, color=_GREY, label="capacity")
        axes.stairs(load[order], fill=True, color=_BLUE, label="load")
        full = np.count_nonzero(load >= capacity * _FULL)
        counts = f"{full:,} are full, {np.count_nonzero(load == 0):,} idle"
        axes.set(xlabel=f"providers, the largest first; {counts}", ylabel="amount")
        axes.set_xlim(0, load.size)
    else:
        figure = new_figure(8, 1.6 + 0.32 * max(load.size, 3))
        axes, places = figure.subplots(), np.arange(load.size)
        bars = axes.barh(places, np.maximum(finite, load), 0.75, color=_GREY, label="capacity")
        axes.barh(places, load, 0.45, color=_BLUE, label="load")
        if (has := minimum > 0).any():
            axes.scatter(minimum[has], places[has], 250, _ORANGE, "|", label="min_load")
        pairs = zip(load, capacity, strict=True)
        axes.bar_label(bars, [f"{own:,.6g} of {most:,.6g}" for own, most in pairs], padding=4)
        axes.set_yticks(places, list(map(_label, allocation.providers)))
        axes.set(xlabel="amount", xmargin=0.2)
        axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def _map(allocation: Allocation, providers: Points, connections: Points) -> Any:
    sites, users = _on_paper(providers, connections)
    provider, connection, amount = allocation.nonzero()
    figure = new_figure(8, 7)
    axes = figure.subplots()
    palette = require("matplotlib.colors", "plot").to_rgba_array(_AREAS)
    colours = palette[_colouring(sites)]
    is_many = len(users) > _MOST_SHAPES
    has_lines = amount.size <= _MOST_LINES
    if has_lines:
        widths = (0.4 + 2 * amount / amount.max(initial=0)) * np.clip(
            20 / (1 + amount.size**0.5), 0.3, 1
        )
        lines = require("matplotlib.collections", "plot").LineCollection(
            np.stack([sites[provider], users[connection]], axis=1),
            colors=colours[provider],
            linewidths=widths,
            alpha=0.6,
            rasterized=is_many,
        )
        axes.add_collection(lines)
    order = np.argsort(amount, kind="stable")  # the colour of its main provider is drawn last
    ink = 6_000 if has_lines else 100_000  # square points, which the dots share
    dot = float(np.clip(ink / len(users), 0.3, 30))
    served = users[connection[order]].T
    axes.scatter(*served, dot, colours[provider[order]], linewidths=0, rasterized=is_many, zorder=2)
    axes.scatter([], [], 25, "grey", label="connection")
    if (is_short := allocation.unmet > 0).any():
        axes.scatter(
            *users[is_short].T, 1.5 * dot + 3, _RED, "x", linewidths=0.8, rasterized=is_many
        )
        axes.scatter([], [], 30, _RED, "x", label="demand unmet")
    is_full = allocation.load >= answer_of(allocation).of_providers("capacity") * _FULL
    size = float(np.clip(5000 / len(sites), 4, 70))
    for own, face, label in (~is_full, "white", "provider with room"), (is_full, "black", "full"):
        style = {"marker": "s", "edgecolors": "black", "linewidths": 0.7, "zorder": 4}
        axes.scatter(*sites[own].T, size, face, **style)
        axes.scatter([], [], 40, face, label=label, **style)
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.8, "linewidth": 0}
    for names, places, colour in (
        (allocation.providers, sites, "black"),
        (allocation.connections, users, "dimgrey"),
    ):
        style = {"textcoords": "offset points", "bbox": box, "fontsize": 9, "color": colour}
        for name, place in zip(names, places, strict=True) if len(names) <= _MOST_NAMED else ():
            axes.annotate(_label(name), place, (7, 6), **style)
    _set_axes(axes, np.concatenate([sites, users]), providers.are_degrees)
    return figure


def _on_paper(providers: Points, connections: Points) -> tuple[Floats, Floats]:
    """A region across the date line stays in one piece."""
    both = np.concatenate([np.column_stack(own[:2]) for own in (providers, connections)])
    if providers.are_degrees and np.ptp(both[:, 0] % 360) < np.ptp(both[:, 0]) - 1:
        both[:, 0] %= 360
    return both[: providers.east.size], both[providers.east.size :]


def _set_axes(axes: Any, places: Floats, are_degrees: bool) -> None:
    axes.margins(0.1)
    if not are_degrees:
        axes.set(xlabel="x", ylabel="y")
        axes.set_aspect(1, "datalim")
        return
    middle = np.radians((places[:, 1].min() + places[:, 1].max()) / 2)
    axes.set(xlabel="longitude", ylabel="latitude")
    axes.set_aspect(1 / max(np.cos(middle), 0.1), "datalim")


def _colouring(sites: Floats) -> Ints:
    """Each takes a colour that its nearest neighbours among the earlier ones do not have."""
    colours = np.arange(len(sites)) % len(_AREAS)
    for k in range(len(_AREAS), len(sites) if len(sites) <= _MOST_COLOURED else 0):
        nearest = np.argsort(((sites[:k] - sites[k]) ** 2).sum(axis=1))[:_NEIGHBOURS]
        free = np.setdiff1d(np.arange(len(_AREAS)), colours[nearest])
        colours[k] = free[k % free.size]
    return colours
