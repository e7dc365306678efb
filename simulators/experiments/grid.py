"""The settings of a convergence experiment in every combination, and the columns that name them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ppmstream.simulators.experiments.results import Row
from ppmstream.simulators.noise import KEYWORDS, CustomNoise, Noise
from ppmstream.solver.problem import OPTION_NAMES, InputError, Options, Problem, brief

Source = Problem | tuple[int, int]  # or the size of a wireless instance
_UNSPOKEN = ("sigma", "bias", "correlation", "memory")  # what a noise's name leaves out


class Setting(NamedTuple):
    source: Source
    noise: Noise
    options: Options
    label: Row


def settings_of(
    sources: Sequence[Source],
    noises: Iterable[Noise | str],
    solvers: Sequence[Options],
    vary: Mapping[str, Sequence[Any]],
) -> list[Setting]:
    given = [
        _as_noise(noise) for noise in ([noises] if isinstance(noises, str | Noise) else noises)
    ]
    points = [dict(zip(vary, values, strict=True)) for values in product(*vary.values())]
    found = [
        Setting(source, _varied(noise, point), options.with_values(_for_solver(point)), point)
        for source, noise, options, point in product(sources, given, solvers, points)
    ]
    if not found:
        raise InputError("the grid is empty")
    labels = [_label(setting) for setting in found]
    for name in dict.fromkeys([*vary, *_UNSPOKEN]):
        cells = _cells([_value(setting, name) for setting in found])
        if name in vary or len(set(cells) - {None}) > 1:
            for label, cell in zip(labels, cells, strict=True):
                label.setdefault(name, cell)
    for label in labels:
        if labels.count(label) > 1:
            told = ", ".join(f"{name} {value}" for name, value in label.items())
            raise InputError(f"the grid repeats {told}")
    return [own._replace(label=label) for own, label in zip(found, labels, strict=True)]


def checked_vary(vary: Any, options: Mapping[str, Any]) -> dict[str, list[Any]]:
    if not isinstance(vary, Mapping):
        raise InputError(f"vary is {brief(vary)}; expected a map from names to lists of values")
    for name, values in vary.items():
        if name not in KEYWORDS + OPTION_NAMES:
            known = ", ".join(KEYWORDS + OPTION_NAMES)
            raise InputError(f"{brief(name)} cannot be varied; choose from {known}")
        if isinstance(values, str) or not np.iterable(values):
            raise InputError(f"vary has {brief(values)} for {name}; expected a list of values")
        if name in options:
            raise InputError(f"{name} is both varied and given one value")
    return {name: list(values) for name, values in vary.items()}


def _as_noise(given: object) -> Noise:
    if isinstance(given, str):
        return Noise.parse(given)
    if not isinstance(given, Noise):
        raise InputError(f"noises has {brief(given)}; expected a Noise, or text such as power:0.5")
    return given


def _varied(noise: Noise, point: Row) -> Noise:
    own = {name: value for name, value in point.items() if name in KEYWORDS}
    if own and isinstance(noise, CustomNoise):
        raise InputError(f"the noise {brief(noise.name)} has no {next(iter(own))} to vary")
    return replace(noise, **own) if own else noise


def _for_solver(point: Row) -> Row:
    return {name: _plain(value) for name, value in point.items() if name in OPTION_NAMES}


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _label(setting: Setting) -> Row:
    source, noise, options, _ = setting
    m, n = (source.capacity.size, source.demand.size) if isinstance(source, Problem) else source
    return {
        "size": f"{m}x{n}",
        "noise": str(noise),
        "method": options.method,
        "start": "warm" if options.warm_start else "cold",
        "filter": options.filter or "none",
    }


def _value(setting: Setting, name: str) -> Any:
    if name in setting.label:
        return setting.label[name]
    return None if isinstance(setting.noise, CustomNoise) else getattr(setting.noise, name)


def _cells(values: list[Any]) -> list[Any]:
    """A value for each link is too large for a cell, so it gets a number."""
    arrays: dict[bytes, str] = {}
    return [
        arrays.setdefault(np.asarray(value, np.float64).tobytes(), f"per link {len(arrays) + 1}")
        if np.ndim(value)
        else _plain(np.asarray(value)[()])
        for value in values
    ]
