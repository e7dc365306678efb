"""The `solve` command."""

from argparse import Namespace
from pathlib import Path

from ppmstream.cli import flags, report
from ppmstream.files.output import check_output, write_allocation
from ppmstream.solver.reoptimizer import solve
from ppmstream.solver.result import Allocation
from ppmstream.stream.protocol import explanation_fields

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
    parser.add_argument("--explain", metavar="NAME", help="say why a connection got what it got")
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
    flags.solver_options(arguments)  # a mistake is told before a long file is read
    problem, options = flags.problem_of(arguments)
    allocation = solve(problem, **options)
    explanation = None if arguments.explain is None else allocation.explain(arguments.explain)
    if arguments.output:
        write_allocation(arguments.output, allocation)
    label = {"explanation": explanation_fields(explanation)} if explanation else {}
    report.show(allocation, label, arguments.json)
    if explanation and not arguments.json:
        report.show_explanation(explanation, bool(options.get("single_source")))
    elif not arguments.json and not arguments.output:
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
