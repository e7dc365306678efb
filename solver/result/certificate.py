"""From flows and prices to a bound. Every method proves its answer in this one way.

At prices `p` and a shortage price `s`, take the least that any flow within the links' limits has of

    links' cost + switching + s * unmet + p . load,

and add the least that each provider has, at any load within its capacity, of

    load cost + s * underload - p * load.

No flow within capacity has a lower `cost + switching + s * shortfall`. A resource adds its price
times what is used of it beyond what there is. A method finds that least
value as the `slack` below that of a flow of its own, so that no large terms have to cancel.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ppmstream.kernels import Records, record
from ppmstream.solver.compute import DUST, Flags, Floats
from ppmstream.solver.result.cut import Cut
from ppmstream.solver.result.task import Plan, Task

PROVIDER_STATE = record("price load", "provider")
_ALIKE = 1e-10  # of a total: a tenth of the default tolerance. A crumb on a dear link can be that


class ProviderStates(NamedTuple):
    """Prices and loads, as first values and a log of changes that later results share."""

    first_prices: Floats
    first_loads: Floats
    log: Records = np.empty(0, PROVIDER_STATE)
    length: int = 0
    # Gives the lowest prices that prove the same, where those take a pass over all links.
    find_lowest: Callable[[], Floats] | None = None

    def prices(self, slots: int) -> Floats:
        return self._replayed(self.first_prices, "price", slots)

    def loads(self, slots: int) -> Floats:
        return self._replayed(self.first_loads, "load", slots)

    def _replayed(self, first: Floats, field: str, slots: int) -> Floats:
        values = np.zeros(slots)
        values[: first.size] = first
        log = self.log[: self.length]
        values[log["provider"]] = log[field]  # of several for one provider, numpy keeps the last
        return values


class ResourceStates(NamedTuple):
    """The arrays are (resources, providers), with the reference's loads."""

    names: tuple[str, ...]
    prices: Floats
    loads: Floats
    # In a shortage: whether more of it would serve more. The first row is for the capacity.
    is_scarce: Flags | None
    charges: Floats  # on a unit of unmet demand, by weight from 1


class Certificate(NamedTuple):
    reference: Plan  # it need not fit the capacities
    slack: float
    providers: ProviderStates  # with the reference's loads
    shortage_price: float
    cut: Cut | None = None  # only if the reference is short, and no flow serves more
    resources: ResourceStates | None = None


class Result(NamedTuple):
    """What a method has to show."""

    plan: Plan
    certificate: Certificate
    is_exhausted: bool = False  # a search through all whole assignments found none that serves more
    settled_loss: float = 0.0  # against the relaxation, where the search for less has ended


def lower_bound(plan: Plan, certificate: Certificate, task: Task) -> float:
    """On the total of any allocation that serves as much as the plan, less the plan's switching."""
    reference = certificate.reference
    bound = reference.cost - certificate.slack
    if plan is reference:
        return bound
    shortfall = plan.shortfall_beyond(reference, task)
    if shortfall and plan.shortfall and task.weights.size:
        return -math.inf  # serving more of a high priority may serve less in all
    if task.switching_cost:
        bound += task.switching_cost * (reference.moved - plan.moved)
    if shortfall:  # a difference of two sums, with their rounding
        shortfall += DUST * min(plan.shortfall, reference.shortfall)
    return min(bound - certificate.shortage_price * shortfall, plan.cost)


def best_of(first: Result, second: Result, task: Task) -> Result:
    """The plan that serves more, or as much for less, with the certificate that bounds it higher.

    Where rounding could decide, the second wins.
    """
    shortfall = second.plan.shortfall_beyond(first.plan, task)
    totals = first.plan.total(task), second.plan.total(task)
    is_dearer = totals[1] > totals[0] + _ALIKE * abs(totals[0])
    chosen = first if shortfall > 0 or (shortfall == 0 and is_dearer) else second
    certificates = second.certificate, first.certificate
    best = max(certificates, key=lambda own: lower_bound(chosen.plan, own, task))
    for own in certificates:
        if own.cut is not None and not best.reference.shortfall_beyond(own.reference, task):
            best = best._replace(cut=own.cut)
    return chosen._replace(certificate=best)
