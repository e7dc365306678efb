"""Bipartite minimum-cost flow problems in the DIMACS format."""

import re
from array import array

import numpy as np

from ppmstream.files.grids.source import blaming
from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.problem import InputError, Problem, first_repeat

_PROBLEM_LINE = re.compile(
    r"(?:[ \t]*(?:c[^\n]*)?\n)*+[ \t]*p[ \t]+([a-z]+)[ \t]+(\d{1,15})[ \t]+(\d{1,15})[ \t]*(\n|$)"
)
_FORMS = {"n": "n NODE SUPPLY", "a": "a FROM TO LOWER UPPER COST"}


def is_dimacs(text: str) -> bool:
    return _PROBLEM_LINE.match(text) is not None


def read_dimacs(name: str, text: str) -> Problem:
    """Providers and connections are named by their node numbers."""
    head = _PROBLEM_LINE.match(text)
    assert head is not None
    if head[1] != "min":
        raise InputError(f"{name}: this is a DIMACS `{head[1]}` problem; only `min` is read")
    nodes, arcs = _lines(name, text, int(head[2]))
    if len(arcs) != int(head[3]):
        raise InputError(f"{name}: the p line announces {head[3]} arcs, but there are {len(arcs)}")

    def refuse(table: Floats, wrong: Ints, reason: str) -> None:
        if wrong.any():
            raise InputError(f"{name}, row {table[np.argmax(wrong), 0]:.0f}: {reason}")

    ids, supply = nodes[:, 1].astype(np.int64), nodes[:, 2]
    tails, heads = arcs[:, 1].astype(np.int64), arcs[:, 2].astype(np.int64)
    providers, connections = np.union1d(ids[supply > 0], tails), np.union1d(ids[supply < 0], heads)
    refuse(
        arcs,
        np.isin(tails, connections) | np.isin(heads, providers),
        "the graph is not bipartite: "
        "every arc must lead straight from a supply node to a demand node",
    )
    refuse(arcs, arcs[:, 3] != 0, "lower bounds on arcs are not supported")
    refuse(arcs, arcs[:, 4] < 0, "the arc's upper bound is negative")
    provider, connection = np.searchsorted(providers, tails), np.searchsorted(connections, heads)
    for table, keys, kind in (
        (nodes, ids, "node"),
        (arcs, provider * connections.size + connection, "arc"),
    ):
        if twice := first_repeat(keys):
            raise InputError(
                f"{name}, rows {table[twice[0], 0]:.0f} and {table[twice[1], 0]:.0f}: "
                f"the same {kind} is given twice"
            )
    capacity, demand = np.zeros(providers.size), np.zeros(connections.size)
    capacity[np.searchsorted(providers, ids[supply > 0])] = supply[supply > 0]
    demand[np.searchsorted(connections, ids[supply < 0])] = -supply[supply < 0]
    with blaming(name):
        return Problem.from_links(
            provider,
            connection,
            arcs[:, 5],
            capacity,
            demand,
            arcs[:, 4],
            providers.tolist(),
            connections.tolist(),
        )


def _lines(name: str, text: str, node_count: int) -> tuple[Floats, Floats]:
    """The numbers of the n lines and of the a lines, each after its line's own number."""
    tables = {kind: array("d") for kind in _FORMS}
    widths = {kind: len(form.split()) for kind, form in _FORMS.items()}
    for number, line in enumerate(text.split("\n"), 1):
        cells = line.split()
        if not cells or cells[0][0] == "c" or cells[0] == "p":
            continue
        try:
            if len(cells) != widths[cells[0]]:
                raise ValueError
            tables[cells[0]].extend([number, *map(float, cells[1:])])
        except (KeyError, ValueError):
            form = _FORMS.get(cells[0], "a line that starts with c, n or a")
            raise InputError(f"{name}, row {number}: expected {form}") from None
    nodes, arcs = (np.array(tables[kind]).reshape(-1, widths[kind]) for kind in _FORMS)
    for table, ends in (nodes, nodes[:, 1:2]), (arcs, arcs[:, 1:3]):
        wrong = ((ends < 1) | (ends > node_count) | (ends != np.floor(ends))).any(
            axis=1
        ) | np.isnan(table).any(axis=1)
        if wrong.any():
            raise InputError(
                f"{name}, row {table[np.argmax(wrong), 0]:.0f}: expected numbers, "
                f"and nodes from 1 to {node_count}"
            )
    return nodes, arcs
