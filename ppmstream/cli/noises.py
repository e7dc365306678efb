"""The flags that describe a noise."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ppmstream.files.link_values import LinkValues
from ppmstream.files.source import Hints
from ppmstream.simulators.noise import Noise
from ppmstream.solver.problem import Problem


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


def _per_link(text: str, arguments: Namespace, problem: Problem | None) -> ArrayLike:
    try:
        return float(text)
    except ValueError:
        values = LinkValues(text, Hints(None, arguments.encoding, arguments.decimal)).of(problem)
        return np.where(values < np.inf, values, 0.0)
