"""What the manual promises of an allocation under load costs or resources."""

from math import inf

import numpy as np

from tests.solver.checker import claims
from tests.solver.checker.case import CLOSE, SAME, require
from tests.solver.checker.fields import CONNECTION
from tests.solver.checker.programme import Undecided
from tests.solver.checker.whole import SMALL

_AGREES = 1e-7  # of a total; HiGHS's flows may miss a limit by a hundredth of that
_HONEST_GAP = 1e-6


def _size(case):
    return case.size + case.loads.load_cost(case.flow)


def _amounts(case):
    return _AGREES * max(case.task.demand.sum(), case.task.min_load.sum())


def _lacks(case):
    """As the allocation gives them, without the rounding of its flow's sums."""
    return np.append(case.task.classes @ case.unmet, case.allocation.underload.sum())


def figures_follow_from_the_flow(case):
    task, loads, allocation, flow = case.task, case.loads, case.allocation, case.flow
    require(loads.fits(flow, 1.01 * CLOSE), "a resource is exceeded", used=loads.used(flow))
    load, cost = flow.sum(1), loads.load_cost(flow)
    figures = {
        "load": (allocation.load, load, load),
        "unmet": (case.unmet, task.unmet(flow), task.demand),
        "underload": (allocation.underload, loads.underload(flow), task.min_load),
        "load_cost": (allocation.load_cost, cost, loads.rise @ load[loads.kink_provider]),
        "objective": (
            allocation.objective - allocation.load_cost,
            task.link_costs(flow).sum(),
            _size(case),
        ),
    }
    require(allocation.resource_load.keys() == loads.limits.keys(), "the wrong resources")
    for name, used in loads.used(flow).items():
        figures[f"load of {name}"] = allocation.resource_load[name], used, used
    for name, (told, right, size) in figures.items():
        require(
            np.all(np.abs(told - right) <= 1.01 * CLOSE * size),
            f"wrong {name}",
            told=told,
            right=right,
        )


def status_follows_from_the_figures(case):
    task, allocation, status, gap = case.task, case.allocation, case.status, case.allocation.gap
    if _lacks(case).any():
        require(status in ("short", "approximate"), "wrong status", status=status)
    else:
        right = "optimal" if gap <= task.tolerance else "feasible"
        require(status == right, "wrong status", status=status, gap=gap)
    require(bool(allocation.bottleneck) == (status == "short"), "bottleneck does not go with it")
    prices = np.concatenate([allocation.prices, *allocation.resource_prices.values()])
    floor = np.where(task.min_load > 0, -inf, 0)
    require(np.isfinite(prices).all() and (prices[task.m :] >= 0).all(), "a price is out of range")
    require((allocation.prices >= floor).all(), "a price is negative without a minimum")


def a_final_answer_is_proven(case):
    task, gap = case.task, case.allocation.gap
    if not case.is_final or case.status in ("optimal", "short"):
        return
    if task.max_moved is not None and task.has_previous:
        return
    if not task.is_whole and task.tolerance < gap <= _HONEST_GAP:
        raise Undecided("rounding leaves a small gap, and the status says so")
    require(task.is_whole, "a final answer is not proven", status=case.status, gap=gap)
    if task.n <= SMALL and not task.resources:
        require(case.status == "feasible", "a small whole shortage is not proven")


def _must_be_the_best(case):
    task = case.task
    if task.is_whole:
        return case.is_final and task.n <= SMALL and not task.resources
    return case.is_final or case.status in ("optimal", "short")


def the_most_is_served_and_then_the_minimums(case):
    task, lacks = case.task, _lacks(case)
    if _must_be_the_best(case):
        for level in np.flatnonzero(lacks):
            least = case.loads.lacks(case.loads.least_lack(level, lacks, task.is_whole))
            has_robbed = (least > lacks + CLOSE * _amounts(case) / _AGREES)[:level].any()
            is_least = lacks[level] <= least[level] + _amounts(case) or has_robbed
            kind = "more can be served" if level < lacks.size - 1 else "minimums can be met better"
            require(is_least, kind, lacks=lacks, least=least)
    elif case.status == "short" and task.n <= SMALL:
        try:
            flow = case.loads.cheapest(0 * lacks, True)
        except Undecided:
            return
        require(case.loads.lacks(flow).sum() > 0, "short, though nothing need lack")


def _cheapest(case, is_whole, most_moved=inf):
    """Under congestion, the best on the way from the flow to its tangent's optimum."""
    task, loads, flow = case.task, case.loads, case.flow
    other = loads.cheapest(_lacks(case), is_whole, most_moved, flow if task.is_congested else None)
    shares = 0.5 ** np.arange(30) if task.is_congested else [1.0]
    return min((flow + share * (other - flow) for share in shares), key=loads.total)


def _slack(case, other):
    """What the errors of HiGHS's flow can be worth."""
    task, most = case.task, np.maximum(case.flow, other)
    dearest = np.abs(task.open_cost[most > 0]).max(initial=0) + task.switching_cost
    dearest += np.bincount(case.loads.kink_provider, case.loads.rise).max(initial=0)
    return (
        _AGREES * _size(case) + CLOSE * dearest * most.sum() + task.tolerance * max(1, _size(case))
    )


def the_cost_is_the_least(case):
    task, loads = case.task, case.loads
    if not _must_be_the_best(case):
        return
    most = inf
    if task.max_moved is not None:
        most = task.max_moved + task.moved(loads.least_moved(_lacks(case), task.is_whole))
        moved = task.moved(case.flow)
        require(
            moved <= most + _amounts(case),
            "more is moved than max_moved allows",
            moved=moved,
            most=most,
        )
    other = _cheapest(case, task.is_whole, most)
    total, least = loads.total(case.flow), loads.total(other)
    is_fair = (
        task.moved(other) <= most * (1 + CLOSE)
        and (loads.lacks(other) <= _lacks(case) + _amounts(case) / 100).all()
    )
    require(
        total <= least + _slack(case, other) or not is_fair,
        "a cheaper allocation exists",
        total=total,
        least=least,
    )


def the_bound_is_true(case):
    task, bound = case.task, case.allocation.lower_bound
    if bound == -inf:
        require(
            not case.is_final or (task.is_whole and _lacks(case).any()),
            "a final answer has no bound",
        )
        return
    if _must_be_the_best(case) and not task.is_whole and task.max_moved is None:
        other = case.flow  # which the last claim has held against HiGHS
    elif task.is_whole and task.n > SMALL and task.resources:
        other = case.flow
    else:
        other = _cheapest(case, task.is_whole and task.n <= SMALL)
        if task.is_whole and task.n > SMALL and (task.usable_capacity != task.capacity).any():
            other = case.flow
    total = case.loads.total(other)
    require(bound <= total + _slack(case, other), "the bound is false", bound=bound, total=total)


def prices_prove_the_bound(case):
    """By the manual's arithmetic: each connection and each provider on its own."""
    task, loads, allocation = case.task, case.loads, case.allocation
    if case.status != "optimal" or task.is_congested or task.is_whole:
        return
    prices, value, size = allocation.prices, task.switching_cost * task.pieces.constant, _size(case)
    rent = prices[:, None] + np.zeros(task.cost.shape)
    for name, own in allocation.resource_prices.items():
        rent += own[:, None] * loads.uses[name]
        value -= own[own > 0] @ loads.limits[name][own > 0]
    slope = (task.pieces.slope + rent).reshape(2 * task.m, task.n)
    most = np.minimum(task.pieces.size, task.capacity[:, None]).reshape(2 * task.m, task.n)
    order = np.argsort(slope, axis=0), np.arange(task.n)
    slope, most = slope[order], np.where(most < inf, most, 0)[order] + 0.0
    most[
        (slope >= 0)
        & (
            np.minimum(task.pieces.size, task.capacity[:, None]).reshape(2 * task.m, task.n)[order]
            == inf
        )
    ] = task.demand.max(initial=0)
    amount = np.clip(task.demand - (np.cumsum(most, axis=0) - most), 0, most)
    amount = amount if task.is_exact else np.where(slope < 0, most, amount)
    value += (slope * amount).sum()
    size += np.abs(rent * case.flow).sum()
    for i in range(task.m):
        kink, rise = (own[loads.kink_provider == i] for own in (loads.kink, loads.rise))
        top = min(task.capacity[i], 2 * (case.flow.sum() + kink.max(initial=0) + task.min_load[i]))
        ends = np.clip([*kink, 0, top], task.min_load[i], top)
        value += (np.maximum(ends[:, None] - kink, 0) @ rise - prices[i] * ends).min()
        size += SAME / CLOSE * (abs(prices[i]) * top + rise.sum() * top)
    bound = allocation.lower_bound
    require(
        bound <= value + 10 * CLOSE * size + 1e-20,
        "prices do not prove the bound",
        bound=bound,
        proven=value,
    )


def whole_data_gives_whole_flows(case):
    task, kinks = case.task, np.append(case.loads.kink, case.task.min_load)
    if not task.resources and (kinks == np.floor(kinks)).all():
        claims.whole_data_gives_whole_flows(case)


def the_explanation_holds(case):
    task, loads = case.task, case.loads
    if (j := task.network.index[CONNECTION].get(case.explained)) is None:
        return
    text = str(case.allocation.explain(case.explained))
    free = {"": task.capacity - case.flow.sum(1)}
    free |= {name: loads.limits[name] - used for name, used in loads.used(case.flow).items()}
    for i, provider in enumerate(task.network.providers):
        for name, room in free.items():
            most = loads.limits[name][i] if name else task.capacity[i]
            words = f"it has no {name} left" if name else "it is full"
            said = (
                f" at {provider} {words}",
                *(
                    f". {provider} is cheaper, at {cost:.6g}, but {words}"
                    for cost in task.cost[i, [j]]
                ),
            )
            is_said = any(own in text for own in said)
            require(
                not is_said or room[i] <= 2 * CLOSE * most < inf, "explain calls it full", text=text
            )


CLAIMS = [
    figures_follow_from_the_flow,
    claims.moves_are_from_the_last_allocation,
    claims.changes_are_from_the_last_allocation,
    status_follows_from_the_figures,
    a_final_answer_is_proven,
    the_most_is_served_and_then_the_minimums,
    the_cost_is_the_least,
    the_bound_is_true,
    prices_prove_the_bound,
    whole_data_gives_whole_flows,
    claims.unchanged_data_moves_nobody,
    the_explanation_holds,
]
