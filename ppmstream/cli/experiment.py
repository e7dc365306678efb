"""The `experiment` commands."""

import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from ppmstream import kernels
from ppmstream.cli import flags, noises
from ppmstream.extras import MissingExtraError
from ppmstream.figures import as_image
from ppmstream.files.output import as_json
from ppmstream.simulators.experiments import Results, convergence_experiment, table_experiment
from ppmstream.simulators.experiments.results import files_of
from ppmstream.solver.problem import InputError
from ppmstream.stream.client import client_of
from ppmstream.writing import write_files

log = logging.getLogger("ppmstream")

_TABLES = {
    "linear": "the paper's Table 1: linear costs",
    "nonlinear": "the paper's Table 2: volume discounts",
    "limit": "the paper's Table 3: costs that converge",
}


def add_experiment(commands: flags.Commands) -> None:
    parser = commands.add_parser(
        "experiment",
        help="rerun the paper's tables, or study limit behaviour",
        epilog="example: ppmstream experiment linear --quick",
    )
    experiments = parser.add_subparsers(required=True, metavar="EXPERIMENT")
    for name, about in _TABLES.items():
        table = flags.command(experiments, name, _table, about, f"experiment {name} --quick")
        table.set_defaults(table=name)
        table.add_argument(
            "--starts", type=flags.count, default=10, metavar="N", help="random starts; default: 10"
        )
        _add_shared(table)
        for_ppm = "method", "tolerance", "time_limit", "single_source", "exact_demand", "balance"
        flags.add_solver(table, without=(*for_ppm, *flags.STREAM_OPTIONS))
    _add_convergence(experiments)


def _add_convergence(experiments: flags.Commands) -> None:
    example = "experiment convergence --noise power:0.5 --filter none,inverse-variance --seeds 20"
    parser = flags.command(
        experiments, "convergence", _convergence, "limit behaviour over a grid of settings", example
    )
    parser.add_argument(
        "problem", nargs="?", type=Path, metavar="PROBLEM", help="default: wireless instances"
    )
    grid = parser.add_argument_group("the grid; separate several values by commas")
    grid.add_argument(
        "--size", type=flags.several(flags.size), metavar="MxN", help="default: 10x1000"
    )
    grid.add_argument(
        "--noise",
        type=flags.several(str),
        default="power:0.5,exponential:0.05,constant",
        help="default: %(default)s",
    )
    grid.add_argument(
        "--method",
        dest="methods",
        type=flags.several(str),
        default="ppm",
        help="ppm, ppm-classic or fpm; default: ppm",
    )
    grid.add_argument(
        "--start", type=flags.several(str), default="warm", help="warm or cold; default: warm"
    )
    grid.add_argument(
        "--filter",
        dest="filters",
        type=flags.several(str),
        default="none",
        help="none, inverse-variance or exponential; default: none",
    )
    grid.add_argument(
        "--vary",
        action="append",
        metavar="NAME=V1,V2",
        help="a keyword of the noise or an option of the solver, as in sigma=1,2; may be repeated",
    )
    noises.add_noise(parser)
    parser.add_argument("--steps", type=flags.count, metavar="N", help="default: 200")
    parser.add_argument("--seeds", type=flags.count, metavar="N", help="how many; default: 10")
    flags.add_curves(parser)
    _add_shared(parser)
    flags.add_broker(parser, without="the runs stay in this process and its children")
    flags.add_solver(parser, without=("method", "filter"))
    flags.add_reading(parser)


def _add_shared(parser: ArgumentParser) -> None:
    parser.add_argument("--seed", type=flags.whole, default=0, metavar="N", help="default: 0")
    parser.add_argument("--quick", action="store_true", help="a small size, for a first look")
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("results"),
        metavar="DIR",
        help="for CSV, settings and plot; default: results",
    )
    parser.add_argument(
        "--ray", metavar="ADDRESS", help="spread the runs over a running Ray cluster"
    )
    flags.add_json(parser)


def _prepare(arguments: Namespace) -> dict[str, Any]:
    try:
        arguments.output.mkdir(parents=True, exist_ok=True)  # before the work, not after it
    except OSError as error:
        raise InputError(f"cannot make the folder {arguments.output}: {error.strerror}") from None
    kernels.compile_all()
    return {
        "seed": arguments.seed,
        "quick": arguments.quick,
        "ray": arguments.ray,
        "progress": True,
    } | flags.solver_options(arguments)


def _table(arguments: Namespace) -> None:
    _finish(
        table_experiment(arguments.table, starts=arguments.starts, **_prepare(arguments)), arguments
    )


def _convergence(arguments: Namespace) -> None:
    vary, shared = _varied(arguments.vary), _prepare(arguments)
    problem, options = flags.problem_of(arguments) if arguments.problem else (None, {})
    results = convergence_experiment(
        problem,
        sizes=arguments.size,
        noises=noises.noises_of(arguments, arguments.noise, problem),
        methods=arguments.methods,
        starts=arguments.start,
        filters=[None if name == "none" else name for name in arguments.filters],
        vary=noises.with_files_read(vary, arguments, problem),
        steps=arguments.steps,
        seeds=arguments.seeds,
        congestion=arguments.congestion,
        discount=arguments.discount,
        broker=client_of(flags.broker_of(arguments)) if arguments.broker else None,
        **{name: own for name, own in options.items() if name not in vary} | shared,
    )
    if arguments.problem:
        results.settings["instance"] = str(arguments.problem)
    _finish(results, arguments)


def _varied(given: list[str] | str | None) -> dict[str, list[Any]]:
    vary = {}
    for text in given.split() if isinstance(given, str) else given or ():
        name, _, values = text.partition("=")
        if not values or (name := name.strip().replace("-", "_")) in vary:
            raise InputError(f"--vary has {text!r}; give each name once, as in sigma=0.5,2")
        vary[name] = flags.several(flags.option_value)(values)
    return vary


def _finish(results: Results, arguments: Namespace) -> None:
    files, plot = files_of(results, arguments.output), arguments.output / f"{results.name}.png"
    try:
        files[plot] = as_image(results.plot(), plot)
    except MissingExtraError as error:
        log.warning("no plot was drawn: %s", error)
    write_files(files)
    print("\n".join(map(as_json, results.summary)) if arguments.json else results)
    log.info("wrote %s", ", ".join(map(str, files)))
