"""Flags that several commands share, and their defaults from the environment."""

import argparse
import contextlib
import difflib
import json
import logging
import os
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from ppmstream.cli import logs
from ppmstream.files.grids.source import Hints
from ppmstream.files.layout.bare import BARE_LAYOUTS
from ppmstream.files.problems import Loaded, load
from ppmstream.solver.problem import (
    FILTERS,
    LINE_SEARCHES,
    METHODS,
    OPTION_NAMES,
    InputError,
    Options,
    Problem,
)
from ppmstream.solver.problem.tables import Vicinity, Wanted, read_columns
from ppmstream.stream.mqtt import Broker, read_password
from ppmstream.stream.protocol import PREFIX, limits

log = logging.getLogger("ppmstream")

Commands = Any  # argparse keeps the type of its subparsers private

_SOLVER_FLAGS: dict[str, dict[str, Any]] = {
    "method": {"choices": METHODS, "help": "default: ppm"},
    "tolerance": {"type": float, "help": "the largest gap that counts as optimal; default: 1e-9"},
    "time_limit": {"type": float, "metavar": "SECONDS", "help": "for one solve"},
    "switching_cost": {
        "type": float,
        "metavar": "COST",
        "help": "per unit moved away from the previous allocation",
    },
    "single_source": {
        "action": "store_true",
        "default": None,
        "help": "each connection takes all of its demand from one provider",
    },
    "exact_demand": {
        "action": "store_true",
        "default": None,
        "help": "no connection gets more than its demand, even at a negative cost",
    },
    "max_moved": {
        "type": float,
        "metavar": "AMOUNT",
        "help": "the most that one solve may move by choice",
    },
    "balance": {
        "type": float,
        "metavar": "COST",
        "help": "what a unit pays at a full provider, against an empty one",
    },
    "filter": {"choices": FILTERS, "help": "solve on an estimate of the true costs"},
    "smoothing": {
        "type": float,
        "help": "weight of a new reading in the exponential filter; default: 0.2",
    },
    "max_sweeps": {
        "type": int,
        "metavar": "N",
        "help": "for the classic methods and nonlinear costs; default: 2000",
    },
    "tau": {
        "type": float,
        "help": "the classic methods' first penalty; default: scaled to the data",
    },
    "tau_growth": {"type": float, "metavar": "FACTOR", "help": "default: 2"},
    "inner_accuracy": {
        "type": float,
        "metavar": "GAP",
        "help": "the relative gap at which tau first grows; default: by method",
    },
    "line_search": {"choices": LINE_SEARCHES, "help": "of the classic methods"},
}
STREAM_OPTIONS = ("switching_cost", "max_moved", "filter", "smoothing")


def command(
    commands: Commands,
    name: str,
    run: Callable[[Namespace], int | None] | None,
    about: str,
    example: str,
    is_service: bool = False,
) -> ArgumentParser:
    """A group of commands has no `run`. A service runs until it is stopped, which is a success."""
    parser: ArgumentParser = commands.add_parser(
        name,
        help=about,
        description=f"{about[0].upper()}{about[1:]}.",
        epilog=(
            f"example:\n  ppmstream {example}\n\nAn option --some-name can also "
            "be set as PPMSTREAM_SOME_NAME."
        ),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # an abbreviation would break when a flag is added
    )
    parser.add_argument(
        "--log-format", choices=logs.FORMATS, default="plain", help="default: plain"
    )
    parser.set_defaults(run=run, is_service=is_service)
    return parser


def parse(parser: ArgumentParser, argv: Sequence[str] | None) -> Namespace:
    known = {"PPMSTREAM_PASSWORD", *_take_environment(parser)}
    arguments = parser.parse_args(argv)
    arguments.doubts = [
        f"{name} is set, but no flag has that name"
        + "".join(
            f"; did you mean {like}?" for like in difflib.get_close_matches(name, known, 1, 0.8)
        )
        for name in sorted(os.environ)
        if name.upper().startswith("PPMSTREAM_") and name not in known
    ]
    return arguments


def _take_environment(parser: ArgumentParser) -> Iterator[str]:
    """Yields the variable of each flag."""
    for action in parser._actions:  # noqa: SLF001  (argparse has no public way to list them)
        if isinstance(action.choices, dict):
            for subparser in action.choices.values():
                yield from _take_environment(subparser)
        elif action.option_strings and action.default != argparse.SUPPRESS:
            variable = "PPMSTREAM_" + action.option_strings[-1][2:].upper().replace("-", "_")
            if text := os.environ.get(variable):
                # argparse converts a default that is text, and only for the command that runs.
                action.default = _switch(variable, text) if action.nargs == 0 else text
                action.required = False
            yield variable


def _switch(variable: str, text: str) -> bool:
    if text.lower() not in ("1", "true", "yes", "on", "0", "false", "no", "off"):
        raise InputError(f"{variable} is {text!r}; expected true or false")
    return text.lower() in ("1", "true", "yes", "on")


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above zero")
    return int(text)


def whole(text: str) -> int:
    return 0 if text == "0" else count(text)


def seconds(text: str) -> float:
    if not 0 <= float(text) < 1e9:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds")
    return float(text)


def several(convert: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    return lambda text: [convert(part.strip()) for part in text.split(",")]


def option_value(text: str) -> Any:
    """A number, true or false, None for the default, or else the text."""
    if text.lower() in ("default", "none", "null", ""):
        return None
    try:
        return json.loads(text.lower().replace("inf", "Infinity"))
    except ValueError:
        with contextlib.suppress(ValueError):
            return float(text)
        return text


def size(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d+)x(\d+)", text)):
        raise argparse.ArgumentTypeError(
            f"{text!r} must look like 10x1000: providers, then connections"
        )
    if int(match[1]) * int(match[2]) > limits.Limits.links:
        raise argparse.ArgumentTypeError(f"{text} has more than {limits.Limits.links:,} links")
    return count(match[1]), count(match[2])


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--json", action="store_true", help="print one JSON object per result and line"
    )


def add_solver(parser: ArgumentParser, without: Collection[str] = ()) -> None:
    group = parser.add_argument_group("solver")
    for name, settings in _SOLVER_FLAGS.items():
        if name not in without:
            group.add_argument(f"--{name.replace('_', '-')}", **settings)


def solver_options(arguments: Namespace) -> dict[str, Any]:
    """Only those that were given, so that a daemon's own defaults hold for the rest."""
    given = {
        name: value
        for name in OPTION_NAMES
        if (value := getattr(arguments, name, None)) is not None
    }
    Options().with_values(given)
    return given


def add_broker(parser: ArgumentParser, without: str | None = None) -> None:
    """`without` says what happens when no broker is given; None makes one required."""
    group = parser.add_argument_group("broker")
    form = "mqtt://host:port; or mqtts://, ws:// or wss://"
    group.add_argument(
        "--broker",
        metavar="URL",
        required=without is None,
        help=f"{form}; without it, {without}" if without else form,
    )
    group.add_argument("--prefix", default=PREFIX, help=f"of all topics; default: {PREFIX}")
    group.add_argument("--username")
    group.add_argument(
        "--password-file", type=Path, metavar="FILE", help="or set PPMSTREAM_PASSWORD"
    )
    group.add_argument(
        "--ca-file", type=Path, metavar="FILE", help="certificates to trust; default: the system's"
    )
    group.add_argument("--cert-file", type=Path, metavar="FILE", help="a client certificate")
    group.add_argument(
        "--key-file", type=Path, metavar="FILE", help="its key, without a passphrase"
    )
    group.add_argument(
        "--max-packet",
        type=count,
        default=limits.MAX_PACKET,
        metavar="BYTES",
        help="larger messages travel in parts; default: %(default)s",
    )
    group.add_argument(
        "--client-id", metavar="ID", help="default: a random one, kept in a state folder"
    )
    group.add_argument(
        "--keepalive",
        type=count,
        default=Broker.keepalive,
        metavar="SECONDS",
        help="default: %(default)s",
    )


def broker_of(arguments: Namespace, url: str | None = None) -> Broker:
    """The broker of the flags; or, with the `url` of an embedded one, that, which has no login."""
    link = {name: getattr(arguments, name) for name in ("max_packet", "client_id", "keepalive")}
    if url:
        return Broker(url, arguments.prefix, **link)
    password = os.environ.get("PPMSTREAM_PASSWORD") or None
    if arguments.password_file:
        password = read_password(arguments.password_file)
    return Broker(
        arguments.broker,
        arguments.prefix,
        arguments.username,
        password,
        arguments.ca_file,
        arguments.cert_file,
        arguments.key_file,
        **link,
        password_file=arguments.password_file and arguments.password_file.absolute(),
    )


def add_curves(parser: ArgumentParser) -> None:
    for name in "congestion", "discount":
        parser.add_argument(f"--{name}", type=float, metavar="NUMBER", help="on every link")


class _Joined(argparse.Action):
    """A flag that is given again adds to its list."""

    def __call__(self, _: Any, namespace: Namespace, values: Any, option: Any = None) -> None:
        earlier = getattr(namespace, self.dest)
        is_first = earlier is self.default  # which may be the environment's
        setattr(namespace, self.dest, values if is_first else f"{earlier},{values}")


def _columns(text: str | None) -> Wanted:
    """A field may come again, with its heading in another table. A heading may hold a comma."""
    given: dict[str, list[str]] = {}
    for part in re.split(r",(?=[^,=]*=)", text) if text else ():
        field, has_heading, heading = part.partition("=")
        if not has_heading:
            raise InputError(f"--columns has {part!r}; write it as in provider=wh_id,cost=freight")
        given.setdefault(field.strip(), []).append(heading.strip())
    return read_columns(given)


def add_reading(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("reading files")
    group.add_argument(
        "--capacity", type=Path, metavar="FILE", help="a side file of the capacities"
    )
    group.add_argument("--demand", type=Path, metavar="FILE", help="a side file of the demands")
    group.add_argument(
        "--columns",
        action=_Joined,
        metavar="FIELD=HEADING,...",
        help="which column is which, as in provider=wh_id,cost=freight",
    )
    group.add_argument(
        "--nearest", type=count, metavar="K", help="with distances as costs: links to the K nearest"
    )
    group.add_argument(
        "--max-distance", type=float, metavar="D", help="and only within D; km for lat and lon"
    )
    group.add_argument(
        "--bare",
        choices=BARE_LAYOUTS,
        help="for numbers without labels: supply and demand are the last column and row, "
        "the first column and row, or the first two rows",
    )
    group.add_argument(
        "--cells",
        metavar="RANGES",
        help="where the blocks are, as in cost=B2:E4,capacity=G9:G11,demand=B13:E13",
    )
    group.add_argument("--sheet", metavar="NAME", help="of the problem's workbook")
    group.add_argument("--encoding", metavar="NAME", help="such as cp1250; default: detected")
    group.add_argument(
        "--decimal", choices=(".", ","), metavar="MARK", help=". or ,; default: detected"
    )


def problem_of(arguments: Namespace) -> tuple[Problem, dict[str, Any]]:
    solver_options(arguments)  # a mistake is told before a long file is read
    loaded = loaded_of(arguments)
    return loaded.problem, options_for(loaded, arguments)


def options_for(loaded: Loaded, arguments: Namespace) -> dict[str, Any]:
    """The file's rules, and over them the flags' options."""
    flagged = solver_options(arguments)
    if ignored := [name for name in loaded.passed_over if name not in flagged]:
        log.warning("%s: ignored the keys %s", arguments.problem, ", ".join(map(repr, ignored)))
    return {**loaded.options, **flagged}


def loaded_of(arguments: Namespace) -> Loaded:
    sides = arguments.capacity, arguments.demand
    return load(arguments.problem, *sides, arguments.bare, arguments.cells, hints_of(arguments))


def hints_of(arguments: Namespace) -> Hints:
    return Hints(
        arguments.sheet,
        arguments.encoding,
        arguments.decimal,
        is_gain=getattr(arguments, "maximize", False),
        columns=_columns(arguments.columns),
        vicinity=Vicinity(arguments.nearest, arguments.max_distance),
    )
