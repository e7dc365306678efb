"""Choosing among ordinary links when prices are so high that they cannot tell them apart."""

import numpy as np

from ppmstream.solver.ppm import tuning
from ppmstream.solver.problem import CostScale, Data


def is_too_high(shortage_price: float, scale: CostScale, switching_cost: float) -> bool:
    return bool(shortage_price > tuning.HIGHEST_SHORTAGE_PRICE * (scale.high + switching_cost))


def squeezed(data: Data, high: float) -> Data:
    """Costs far above a `high` one grow only with their logarithm.

    None changes rank or grows larger, so a bound for these costs holds for the real ones too.
    """
    knee = tuning.SQUEEZE_KNEE * high
    with np.errstate(invalid="ignore"):  # spare rows hold anything
        above = knee * np.log(np.maximum(data.cost / knee, 1.0))
        return data._replace(cost=np.minimum(data.cost, knee) + above)
