"""The `backup` command."""

import logging
from argparse import Namespace
from pathlib import Path

from ppmstream.cli import flags
from ppmstream.stream.storage import back_up

log = logging.getLogger("ppmstream")


def add_backup(commands: flags.Commands) -> None:
    about = "copy a state folder, also while a daemon uses it"
    parser = flags.command(commands, "backup", _backup, about, "backup state backups/monday")
    parser.add_argument("state_dir", type=Path, metavar="STATE_DIR")
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="a new or empty one")


def _backup(arguments: Namespace) -> None:
    count = back_up(arguments.state_dir, arguments.folder)
    log.info(
        "copied %s to %s", "1 network" if count == 1 else f"{count:,} networks", arguments.folder
    )
