"""A Newton step on prices that meet staircases, where a linear system would overshoot the steps.

Near ties say how the loads respond: by `-(B'B + damping) (p - prices)`, with a row of `B` for each
tie. The step goes to where those loads lie on their staircases. That is the top of a concave
function, found by accelerated proximal gradients with restarts (O'Donoghue and Candes, 2015).
"""

from typing import NamedTuple

import numpy as np

from ppmstream.kernels import inline, kernel
from ppmstream.solver.compute import Floats, FloatTable, Int32s
from ppmstream.solver.problem import Steps, price_meeting

_ACCURACY = 1e-6  # of the first round's squared change; the ties are only a sample anyway
_SCALE, _METRIC, _AHEAD, _LOAD = range(4)  # the rows of the scratch array


class Model(NamedTuple):
    """The ties come first, as compressed rows of `B`. The other arrays are by price."""

    ends: Int32s
    places: Int32s
    values: Floats
    steps: Steps
    charge: float
    capacity: Floats
    load: Floats
    prices: Floats
    damping: Floats  # above zero


@inline
def _find_metric(model: Model, scale: Floats, metric: Floats) -> None:
    """A diagonal that is at least `B'B + damping`, whatever units the prices are in."""
    for v in range(scale.size):
        scale[v] = metric[v] = model.damping[v]
    for k in range(model.values.size):
        scale[model.places[k]] += model.values[k] ** 2
    for v in range(scale.size):
        scale[v] = np.sqrt(scale[v])
    for tie in range(model.ends.size - 1):
        total = 0.0
        for k in range(model.ends[tie], model.ends[tie + 1]):
            total += abs(model.values[k]) / scale[model.places[k]]
        for k in range(model.ends[tie], model.ends[tie + 1]):
            metric[model.places[k]] += abs(model.values[k]) * total * scale[model.places[k]]


@inline
def _find_loads(model: Model, step: Floats, load: Floats) -> None:
    for v in range(step.size):
        load[v] = model.load[v] - model.damping[v] * step[v]
    for tie in range(model.ends.size - 1):
        begin, end, gap = np.uint64(model.ends[tie]), np.uint64(model.ends[tie + 1]), 0.0
        for k in range(begin, end):
            gap += model.values[k] * step[np.uint32(model.places[k])]
        for k in range(begin, end):
            load[np.uint32(model.places[k])] -= model.values[k] * gap


@kernel
def _climb(model: Model, rounds: int, prices: Floats, scratch: FloatTable) -> None:
    """From `prices`, which start as the model's. `scratch` is (4, prices) zeros."""
    metric, ahead, load = scratch[_METRIC], scratch[_AHEAD], scratch[_LOAD]
    _find_metric(model, scratch[_SCALE], metric)
    run, enough = 0, 0.0
    for _ in range(rounds):
        _find_loads(model, ahead, load)
        momentum = run / (run + 3)
        change = along = 0.0
        for v in range(prices.size):
            at = model.prices[v] + ahead[v]
            new = price_meeting(
                model.steps, v, at, load[v], metric[v], model.charge, model.capacity[v]
            )
            change += metric[v] * (new - at) ** 2
            along += metric[v] * (new - at) * (new - prices[v])
            ahead[v] = new + momentum * (new - prices[v]) - model.prices[v]
            prices[v] = new
        run = run + 1 if along >= 0 else 0
        enough = enough or _ACCURACY * change
        if change <= enough:
            break


def top_of(model: Model, rounds: int) -> Floats:
    """The prices there, or as near as so many rounds come."""
    prices = model.prices.copy()
    _climb(model, rounds, prices, np.zeros((4, prices.size)))
    return prices
