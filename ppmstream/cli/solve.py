"""The `solve` command."""

from argparse import Namespace
from pathlib import Path

from ppmstream.cli import flags, report
from ppmstream.cli.running import load_kernels
from ppmstream.files.output import check_output, write_allocation
from ppmstream.solver.reoptimizer import solve
from ppmstream.solver.result import Allocation

_SHOWN_FLOWS = 40


def add_solve(commands: flags.Commands) -> None:
    parser = flags.command(
        commands, "solve", _solve, "solve one problem", "solve problem.csv --output flows.csv"
    )
    parser.add_argument(
        "problem",
        type=Path,
        metavar="FILE",
        help="CSV, TSV, aligned text, XLSX, JSON, NPZ or DIMACS",
    )
    parser.add_argument(
        "--output", type=Path, metavar="FILE", help="write the flows, as .csv or .json"
    )
    flags.add_json(parser)
    flags.add_solver(parser, without=flags.STREAM_OPTIONS)
    flags.add_reading(parser)


def _solve(arguments: Namespace) -> None:
    if arguments.output:
        check_output(
            arguments.output,
            (".csv", ".json"),
            arguments.problem,
            arguments.capacity,
            arguments.demand,
        )
    options = flags.solver_options(arguments)
    load_kernels()
    allocation = solve(flags.problem_of(arguments), **options)
    if arguments.output:
        write_allocation(arguments.output, allocation)
    report.show(allocation, {}, arguments.json)
    if not arguments.json and not arguments.output:
        _show_flows(allocation)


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
