"""The flags that describe a noise."""

import logging
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ppmstream.files.grids.source import Hints
from ppmstream.files.link_values import LinkValues
from ppmstream.simulators.noise import Noise
from ppmstream.solver.problem import Problem

log = logging.getLogger("ppmstream")


def add_noise(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("noise; a FILE has a value in place of each cost")
    for name, default, metavar, about in (
        ("sigma", "1", "NUMBER|FILE", "the first deviation"),
        ("bias", "0", "NUMBER|FILE", "added to each cost at every step"),
        ("correlation", 0.0, "0..1", "between the errors on the links of one provider"),
        ("memory", 0.0, "0..1", "the correlation of a link's errors at successive steps"),
    ):
        group.add_argument(
            f"--{name}",
            type=type(default),
            default=default,
            metavar=metavar,
            help=f"{about}; default: {float(default):g}",
        )


def noises_of(arguments: Namespace, texts: Sequence[str], problem: Problem | None) -> list[Noise]:
    """With no problem, a file's values go by position."""
    sigma, bias = (_per_link(own, arguments, problem) for own in (arguments.sigma, arguments.bias))
    links = {"correlation": arguments.correlation, "memory": arguments.memory}
    return [replace(Noise.parse(text, sigma), bias=bias, **links) for text in texts]


def with_files_read(
    vary: dict[str, list[Any]], arguments: Namespace, problem: Problem | None
) -> dict[str, list[Any]]:
    """A varied sigma or bias may name files too."""
    return vary | {
        name: [
            _per_link(own, arguments, problem) if isinstance(own, str) else own for own in values
        ]
        for name, values in vary.items()
        if name in ("sigma", "bias")
    }


def _per_link(text: str, arguments: Namespace, problem: Problem | None) -> ArrayLike:
    try:
        return float(text)
    except ValueError:
        values = LinkValues(text, Hints(None, arguments.encoding, arguments.decimal)).of(problem)
    if problem is not None and (count := (np.isinf(values) & (problem.cost < np.inf)).sum()):
        log.warning("%s has no value for %d of the problem's links, which get 0", text, count)
    return np.where(values < np.inf, values, 0.0)
