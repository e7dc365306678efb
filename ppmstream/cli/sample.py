"""The `sample` command."""

from argparse import Namespace
from importlib.resources import files

from ppmstream.cli import flags


def add_sample(commands: flags.Commands) -> None:
    flags.command(commands, "sample", _print, "print a small problem file", "sample > campus.csv")


def _print(_: Namespace) -> None:
    print(files(__package__).joinpath("sample.csv").read_text(), end="")
