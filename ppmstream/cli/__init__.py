"""The `ppmstream` command."""

import argparse
import io
import logging
import os
import signal
import sys
from collections.abc import Sequence
from importlib.metadata import version

from ppmstream.cli import (
    backup,
    compiling,
    experiment,
    flags,
    logs,
    network,
    observe,
    replay,
    sample,
    serve,
    solve,
    streams,
)
from ppmstream.extras import MissingExtraError
from ppmstream.solver.problem import InputError

log = logging.getLogger("ppmstream")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "ppmstream",
        description="A streaming re-optimizer for transportation problems, over MQTT.",
        epilog="Start with `ppmstream demo`. Each command has its own --help, with an example.",
    )
    parser.add_argument("--version", action="version", version=f"ppmstream {version('ppmstream')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for add in (
        streams.add_demo,
        serve.add_serve,
        network.add_network,
        backup.add_backup,
        solve.add_solve,
        sample.add_sample,
        streams.add_simulate,
        replay.add_replay,
        observe.add_watch,
        observe.add_record,
        experiment.add_experiment,
        compiling.add_compile,
    ):
        add(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit code: 0 for success, 2 for bad input, 1 otherwise."""
    logs.set_up("plain")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name need not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    arguments = None
    try:
        arguments = flags.parse(_parser(), argv)
        logs.set_up(arguments.log_format, arguments.is_service)
        for doubt in arguments.doubts:
            log.warning("%s", doubt)
        code: int = arguments.run(arguments) or 0
        sys.stdout.flush()
        return code
    except KeyboardInterrupt:
        if arguments and arguments.is_service:
            return 0
        log.error("interrupted")
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except InputError as error:
        log.error("%s", error)
        return 2
    except (OSError, MissingExtraError) as error:
        log.error("%s", error)
    return 1
