"""Flows that differ in a few connections: what one saves on another, and a mix of two."""

import math
from typing import Annotated

import numpy as np

from ppmstream.kernels import Records, kernel
from ppmstream.solver.compute import NO_FLOATS, Floats, Int32s, Int64s, Ints, wide
from ppmstream.solver.problem import Rounding, find_links
from ppmstream.solver.result.costing import plan_of
from ppmstream.solver.result.flow import Flow, close_with_unmet, put
from ppmstream.solver.result.moves import PAIR, compare, list_pairs
from ppmstream.solver.result.task import Plan, Task


class Savings:
    """Among the plans for one task, on links that cost less than `dearest`."""

    def __init__(self, task: Task, dearest: float = math.inf) -> None:
        self._task = task
        self._dearest = dearest
        self._rises: dict[Plan, Floats] = {}

    def between(self, first: Plan, second: Plan) -> float:
        """What the second saves. Each link is added apart, for its digits."""
        terms = self._rise(first).tolist() + (-self._rise(second)).tolist()
        return math.fsum([*terms, self._task.switching_cost * (first.moved - second.moved)])

    def _rise(self, plan: Plan) -> Floats:
        """In the cost of each link, since the previous flow."""
        if plan not in self._rises:
            data, pairs = self._task.data, plan.comparison.pairs
            tails = pairs["provider"].astype(np.int64)
            links, _ = find_links(data, np.maximum(tails, 0), plan.moved_connections)
            cost = data.cost[links]
            counts = (tails >= 0) & (links >= 0) & (cost < self._dearest)
            rises = np.where(counts, cost, 0.0) * (pairs["after"] - pairs["before"])
            self._rises[plan] = np.append(rises, self._load_costs(plan))
        return self._rises[plan]

    def _load_costs(self, plan: Plan) -> Floats:
        stairs = self._task.stairs
        if not stairs.steps.size:
            return NO_FLOATS
        cost = stairs.steps["cost"]
        stairs = stairs.with_costs(np.where(cost < self._dearest, cost, 0.0))
        return stairs.charges(plan.load, self._task.rounding)[0]


@kernel
def _write_mix(
    flow: Flow,
    first: Flow,
    second: Flow,
    share: float,
    heads: Int64s,
    demand: Floats,
    rounding: Rounding,
    places: Int32s,
    pairs: Annotated[Records, PAIR],
) -> int:
    """Append a record of each of `heads`, a `share` of the way from `first` to `second`.

    `places` and `pairs` are scratch, by provider. Returns the log's length.
    """
    at = flow.length
    for j in heads:
        end = at + 1
        need = demand[j]
        for pair in pairs[: list_pairs(first, second, j, places, pairs)]:
            amount = pair.before + share * (pair.after - pair.before)
            amount = min(amount, max(pair.before, pair.after))
            end = put(flow.log, end, wide(pair.provider), amount)
            need -= amount
        at, _ = close_with_unmet(flow, at, end, j, demand[j], need, rounding)
    return at


def mixed(task: Task, base: Plan, first: Plan, second: Plan, share: float) -> tuple[Plan, Ints]:
    """A `share` of the way from `first` to `second`, and where that may differ from `base`.

    It is written over a copy of the base's flow, which takes far less time than a new flow.
    """
    data, flow = task.data, base.flow
    heads = np.unique(np.concatenate([plan.moved_connections for plan in (base, first, second)]))
    log = np.empty(flow.length + heads.size * (data.widest + 2) + 1, flow.log.dtype)
    log[: flow.length].view(np.uint8)[:] = flow.log[: flow.length].view(np.uint8)
    flow = flow._replace(head=flow.head.copy(), log=log)
    scratch = np.empty(data.capacity.size + 2, np.int32), np.empty(data.widest + 1, PAIR)
    amounts = data.demand, task.rounding._replace(grain=np.inf)
    length = _write_mix(flow, first.flow, second.flow, share, heads, *amounts, *scratch)
    cost = (1 - share) * first.cost + share * second.cost
    shortfall = (1 - share) * first.shortfall + share * second.shortfall
    plan = Plan(flow._replace(length=length), cost, shortfall, task.before)
    if task.stairs.steps.size:  # a mix of loads may cost less than the mix of their costs
        plan = plan_of(task._replace(rounding=amounts[1]), plan.flow)
    plan.comparison = compare(task.before, plan.flow, heads)
    return plan, heads
