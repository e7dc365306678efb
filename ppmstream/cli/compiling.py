"""The `compile` command."""

import logging
from argparse import Namespace
from pathlib import Path

from ppmstream import kernels
from ppmstream.cli import flags

log = logging.getLogger("ppmstream")


def add_compile(commands: flags.Commands) -> None:
    about = "compile the solver now, so that no later start has to"
    parser = flags.command(commands, "compile", _compile, about, "compile --to /opt/kernels")
    parser.add_argument(
        "--to",
        type=Path,
        metavar="FOLDER",
        help="write a cache there, to be used through NUMBA_CACHE_DIR; default: the usual cache",
    )


def _compile(arguments: Namespace) -> None:
    folders = kernels.store_all(arguments.to)
    log.info("every kernel is compiled, in %s", " and ".join(map(str, folders)))
