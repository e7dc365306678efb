"""The `solve` command."""

import logging
from argparse import Namespace
from pathlib import Path

import numpy as np

from ppmstream.cli import flags, report
from ppmstream.extras import require
from ppmstream.figures import as_image
from ppmstream.files.output import allocation_file, check_output
from ppmstream.files.plot import plan_figure
from ppmstream.solver.problem import Problem
from ppmstream.solver.reoptimizer import solve
from ppmstream.solver.result import Allocation
from ppmstream.stream.protocol import explanation_fields
from ppmstream.writing import write_files

log = logging.getLogger("ppmstream")

_SHOWN_FLOWS = 40
_FULL = 1 - 1e-9  # of a resource, since shares of it are rounded


def add_solve(commands: flags.Commands) -> None:
    parser = flags.command(
        commands, "solve", _solve, "solve one problem", "solve problem.csv --output flows.csv"
    )
    parser.add_argument(
        "problem",
        type=Path,
        nargs="?",
        metavar="FILE",
        help="CSV, TSV, aligned text, XLSX, JSON, NPZ or DIMACS; without it, the costs are the "
        "distances between the rows of --capacity and --demand",
    )
    parser.add_argument(
        "--output", type=Path, metavar="FILE", help="write the flows, as .csv, .json or .xlsx"
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw a map or the loads, as .png, .pdf or .svg"
    )
    parser.add_argument(
        "--maximize", action="store_true", help="the numbers are gains; implies --exact-demand"
    )
    parser.add_argument("--explain", metavar="NAME", help="say why a connection got what it got")
    flags.add_json(parser)
    flags.add_solver(parser, without=flags.STREAM_OPTIONS)
    flags.add_reading(parser)


def _solve(arguments: Namespace) -> None:
    inputs = arguments.problem, arguments.capacity, arguments.demand
    if arguments.output:
        check_output(arguments.output, (".csv", ".json", ".xlsx"), *inputs)
        if arguments.output.suffix.lower() == ".xlsx":
            require("openpyxl", "xlsx")
    if arguments.plot:
        check_output(arguments.plot, (".png", ".pdf", ".svg"), *inputs)
        require("matplotlib", "plot")
    flags.solver_options(arguments)  # a mistake is told before a long file is read
    loaded = flags.loaded_of(arguments)
    options = flags.options_for(loaded, arguments)
    allocation = solve(loaded.problem, **options)
    explanation = None if arguments.explain is None else allocation.explain(arguments.explain)
    files = {}
    if arguments.output:
        files[arguments.output] = allocation_file(arguments.output, allocation, loaded.is_gain)
    if arguments.plot:
        figure = plan_figure(allocation, loaded.points, loaded.is_gain)
        files[arguments.plot] = as_image(figure, arguments.plot)
    write_files(files)
    label = {"explanation": explanation_fields(explanation)} if explanation else {}
    report.show(allocation, label, arguments.json, loaded.is_gain)
    if explanation and loaded.is_gain:
        log.info("in the explanation, each cost is a gain, negated")
    if explanation and not arguments.json:
        report.show_explanation(explanation, bool(options.get("single_source")))
    elif not arguments.json and not arguments.output:
        _show_flows(allocation)
        _show_resources(allocation, loaded.problem)


def _show_resources(allocation: Allocation, problem: Problem) -> None:
    for name, load in allocation.resource_load.items():
        has = problem.resources[name]
        full = np.count_nonzero((load >= has * _FULL) & (load > 0))
        used = f"{load.sum():.6g} used of {has.sum():.6g}"
        print(report.printable(f"  {name}: {used}; full at {full:,} of {has.size:,} providers"))


def _show_flows(allocation: Allocation) -> None:
    provider, connection, amount = allocation.nonzero()
    for i, j, flow in zip(provider[:_SHOWN_FLOWS], connection, amount, strict=False):
        print(
            report.printable(
                f"  {allocation.providers[i]} -> {allocation.connections[j]}: {flow:.12g}"
            )
        )
    if amount.size > _SHOWN_FLOWS:
        print(f"  and {amount.size - _SHOWN_FLOWS:,} more; --output writes them all")
