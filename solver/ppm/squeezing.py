"""Choosing among ordinary links when prices are so high that they cannot tell them apart."""

import numpy as np

from ppmstream.solver.compute import TIE, dot
from ppmstream.solver.ppm import tuning
from ppmstream.solver.problem import CostScale, Data, find_links
from ppmstream.solver.result import MethodResult, Task, entries_of


def squeezed(data: Data, scale: CostScale) -> Data:
    """Costs above a knee grow only with their logarithm. None grows larger, or changes rank."""
    knee, cost = tuning.SQUEEZE_KNEE * scale.high, data.cost
    with np.errstate(invalid="ignore"):  # spare rows hold anything
        return data._replace(
            cost=np.minimum(cost, knee) + knee * np.log(np.maximum(cost / knee, 1.0))
        )


def best_of(
    task: Task, switching_cost: float, plain: MethodResult, squeezed: MethodResult
) -> MethodResult:
    """Squeezed costs are no higher than the real ones, so their bound holds for those too."""
    provider, connection, amount = entries_of(squeezed.flow)
    links, _ = find_links(task.data, provider.astype(np.int64), connection.astype(np.int64))
    objective = dot(task.data.cost[links], amount)
    extra = task.switching_paid(plain.flow, switching_cost) - task.switching_paid(
        squeezed.flow, switching_cost
    )
    prices = plain.providers.first_prices
    blur = TIE * prices.max(initial=0.0) * amount.sum()  # what the plain solve could not see
    bound = max(plain.lower_bound + extra - blur, squeezed.lower_bound)
    if objective > plain.objective + extra + TIE * amount.size * abs(plain.objective):
        return plain._replace(lower_bound=min(bound - extra, plain.objective))
    result = squeezed._replace(objective=objective, lower_bound=min(bound, objective))
    if bound == squeezed.lower_bound:
        return result
    providers = squeezed.providers._replace(first_prices=prices)
    return result._replace(
        providers=providers, shortage_price=plain.shortage_price * result.has_unmet
    )
