"""Choosing among ordinary links when prices are so high that they cannot tell them apart."""

import numpy as np

from ppmstream.solver.compute import Floats
from ppmstream.solver.ppm import tuning
from ppmstream.solver.problem import CostScale, Data, Stairs


def is_too_high(shortage_price: float, scale: CostScale, switching_cost: float) -> bool:
    return bool(shortage_price > tuning.HIGHEST_SHORTAGE_PRICE * (scale.high + switching_cost))


def _squeezed(cost: Floats, high: float) -> Floats:
    """Costs far above a `high` one grow only with their logarithm.

    None changes rank or grows larger, so a bound for these costs holds for the real ones too.
    """
    knee = tuning.SQUEEZE_KNEE * high
    with np.errstate(invalid="ignore"):  # spare rows hold anything
        return np.minimum(cost, knee) + knee * np.log(np.maximum(cost / knee, 1.0))


def squeezed(data: Data, high: float) -> Data:
    return data._replace(cost=_squeezed(data.cost, high))


def squeezed_stairs(stairs: Stairs, high: float) -> Stairs:
    return stairs.with_costs(_squeezed(stairs.steps["cost"], high)) if stairs.steps.size else stairs
