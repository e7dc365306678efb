"""Small tables for notebooks."""

from collections.abc import Iterable, Sequence
from html import escape

import numpy as np

from ppmstream.solver.problem.definition import Definition
from ppmstream.solver.problem.fields import AMOUNTS

SHOWN = 10  # rows of a table


def table(headings: Sequence[str], rows: Iterable[Sequence[object]], count: int) -> str:
    """As HTML. `rows` are the first of `count`."""
    lines = [_row("th", headings), *(_row("td", row) for row in rows)]
    if (more := count - len(lines) + 1) > 0:
        lines.append(f'<tr><td colspan="{len(headings)}">and {more:,} more</td></tr>')
    style = "display:inline-table;vertical-align:top;margin-right:2em"
    return f'<table style="{style}">{"".join(lines)}</table>'


def problem(definition: Definition) -> str:
    layout, data = definition.layout, definition.data
    parts = [paragraph(f"Total capacity {data.capacity.sum():.6g}, demand {data.demand.sum():.6g}")]
    for names, amounts in (layout.providers, data.capacity), (layout.connections, data.demand):
        rows = [(names.name(k), amount) for k, amount in enumerate(amounts[:SHOWN])]
        parts.append(table((names.kind, AMOUNTS[names.kind]), rows, names.count))
    links = layout.stored(np.arange(min(layout.size, SHOWN)))
    shown = [
        (layout.providers.name(i), layout.connections.name(j), data.cost[at], data.limit[at])
        for i, j, at in zip(*layout.ends(links), links, strict=True)
    ]
    return "".join([*parts, table(("provider", "connection", "cost", "limit"), shown, layout.size)])


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _row(tag: str, cells: Sequence[object]) -> str:
    texts = (f"{cell:.6g}" if isinstance(cell, float) else escape(str(cell)) for cell in cells)
    return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>"
