"""What the manual promises of an allocation. Each claim is a function of one `Case`."""

from math import inf, isnan

import numpy as np

from tests.solver.checker.case import CLOSE, NOTHING, SAME, require
from tests.solver.checker.certificate import bound_from, savings
from tests.solver.checker.programme import Programme, Undecided
from tests.solver.checker.whole import SMALL, kept_in_place

_STATIONARY = 1e-5  # the share of the cost that the tangent may still gain


def flow_keeps_the_rules(case):
    task, allocation, network = case.task, case.allocation, case.task.network
    names = allocation.providers, allocation.connections
    require(names == (network.providers, network.connections), "wrong names", names=names)
    require(allocation.flow.shape == task.cost[network.ends].shape, "flow has the wrong shape")
    flow = case.flow
    is_within = (flow >= 0) & (flow <= task.limit) & (flow < inf)
    require(is_within.all(), "flow is outside a link's limits")
    require(not flow[~task.is_open].any(), "flow is on a link that is barred")
    load, served = flow.sum(1), flow.sum(0)
    is_within = load - task.capacity <= _slop(task, load)
    require(is_within.all(), "a capacity is exceeded", load=load)
    if task.is_exact:
        is_within = served - task.demand <= _slop(task, served)
        require(is_within.all(), "an exact demand is exceeded", served=served)
    if task.is_whole:
        require(((flow == 0) | (flow == task.demand)).all(), "a whole connection is split")


def _slop(task, amounts):
    # Below a million, as here, this is far less than one whole unit.
    return 1.01 * CLOSE * amounts


def figures_follow_from_the_flow(case):
    task, allocation, flow = case.task, case.allocation, case.flow
    provider, connection, amount = allocation.nonzero()
    is_listed = (
        amount.size == np.count_nonzero(flow) and (flow[provider, connection] == amount).all()
    )
    require(is_listed and amount.all(), "nonzero() is not the flow")
    load = flow.sum(1)
    is_right = np.abs(allocation.load - load) <= _slop(task, load)
    require(is_right.all(), "wrong load", load=allocation.load, right=load)
    require(not allocation.overload.any(), "an overload is reported", overload=allocation.overload)
    unmet = task.unmet(flow)
    is_right = np.abs(case.unmet - unmet) <= _slop(task, task.demand)
    require(is_right.all(), "wrong unmet", unmet=case.unmet, right=unmet)
    objective = task.link_costs(flow).sum()
    size = case.size + np.abs(task.open_cost * flow).sum()
    is_right = abs(allocation.objective - objective) <= 10 * SAME * size + NOTHING
    require(is_right, "wrong objective", objective=allocation.objective, right=objective)
    require(allocation.warm == case.is_warm, "wrong warm", warm=allocation.warm)


def moves_are_from_the_last_allocation(case):
    task, allocation, flow = case.task, case.allocation, case.flow
    moved = task.moved(flow)
    is_right = abs(allocation.moved - moved) <= SAME * moved
    require(is_right, "wrong moved", moved=allocation.moved, right=moved)
    cost = allocation.switching_cost
    is_right = abs(cost - task.switching_cost * moved) <= 2 * SAME * cost
    require(is_right, "wrong switching_cost", switching_cost=cost, moved=moved)


def changes_are_from_the_last_allocation(case):
    task, flow, network = case.task, case.flow, case.task.network
    has_changed = (flow != task.before).any(0) | (task.lost > 0)
    right = {network.connections[j]: {} for j in np.flatnonzero(has_changed).tolist()}
    provider, connection = np.nonzero(flow * has_changed)
    amounts = flow[provider, connection].tolist()
    for i, j, amount in zip(provider.tolist(), connection.tolist(), amounts, strict=True):
        right[network.connections[j]][network.providers[i]] = amount
    changes = case.allocation.changes()
    require(changes == right, "wrong changes()", changes=changes, right=right)


def status_follows_from_the_figures(case):
    task, allocation, status, gap = case.task, case.allocation, case.status, case.allocation.gap
    objective, bound = allocation.objective, allocation.lower_bound
    require(not isnan(bound) and bound < inf, "the bound is no number", bound=bound)
    scale = max(1, abs(objective))
    right = (objective + allocation.switching_cost - bound) / scale
    is_right = gap == right or abs(gap - right) <= SAME * (abs(right) + 1 + case.size / scale)
    require(is_right, "wrong gap", gap=gap, right=right)
    if case.is_all_served:
        right = "optimal" if gap <= task.tolerance else "feasible"
        require(status == right, "wrong status", status=status, gap=gap)
    else:
        require(status in ("short", "approximate"), "wrong status", status=status)
    is_short = status == "short"
    if is_short and not task.is_whole:
        require(gap <= task.tolerance, "short with an open gap", gap=gap)
    if case.is_all_served or is_short:
        require(gap * scale >= -CLOSE * max(1, case.size), "the bound is above the flow", gap=gap)
    require(bool(allocation.bottleneck) == is_short, "bottleneck does not go with the status")
    require(is_short or not allocation.shortage_price, "a shortage price without a shortage")
    prices = allocation.prices
    require(((prices >= 0) & (prices < inf)).all(), "a price is out of range", prices=prices)


def a_final_answer_is_proven(case):
    task = case.task
    if not case.is_final or task.is_concave or case.status in ("optimal", "short"):
        return
    if task.max_moved is not None and task.has_previous:
        return
    figures = {"status": case.status, "gap": case.allocation.gap, "unmet": case.unmet.sum()}
    if case.owns_up_to_rounding:
        raise Undecided("rounding leaves a small gap, and the status says so")
    require(task.is_whole, "a final answer is not proven", **figures)
    if task.n <= SMALL:
        require(case.is_all_served, "a small whole shortage is not proven", **figures)
    # A previous flow of another size makes the relaxation's switching costs split a demand.
    demands = set(task.demand.tolist()) | set(
        task.before.ravel().tolist() if task.switching_cost else ()
    )
    require(len(demands - {0.0}) > 1, "equal demands are not solved exactly", **figures)


def the_most_is_served(case):
    task = case.task
    if case.is_all_served or not (case.is_final or case.status == "short"):
        return
    if task.is_whole and not _must_be_the_best(case):
        witness = case.programme.serving_most()
        if case.status == "short" and task.unmet(witness.flow).sum() <= witness.error:
            unmet = task.unmet(case.optimum.flow)
            require(unmet.any(), "short, though all can be placed")
        return
    witness = case.optimum if task.is_whole and task.n <= SMALL else case.programme.serving_most()
    excess = case.excess_unmet(witness)
    require(excess <= 0, "more can be served", excess=excess, unmet=case.unmet)
    if case.unmet.sum() <= witness.error:
        # The oracle cannot see so little, but room on a link of the connection itself is plain.
        room = np.minimum(task.limit - case.flow, (task.capacity - case.flow.sum(1))[:, None])
        is_plain = (task.is_open & (room > 10 * case.dust) & (case.unmet > 0)).any()
        require(not is_plain, "dust is unmet beside free room", unmet=case.unmet.sum())
        raise Undecided("a shortage within rounding")


def _must_be_the_best(case):
    task = case.task
    if not task.is_whole:
        return case.status in ("optimal", "short") or (case.is_final and not task.is_concave)
    are_equal = len(set(task.demand.tolist()) - {0.0}) <= 1
    is_free = task.max_moved is None and not task.switching_cost
    return case.is_final and (task.n <= SMALL or (are_equal and is_free))


def the_cost_is_the_least(case):
    """Within `max_moved`, which is held against what the update forces."""
    task = case.task
    if not _must_be_the_best(case) or case.is_left_to_prices or case.owns_up_to_rounding:
        return
    witness = case.optimum if task.n <= SMALL else case.relaxed
    if task.max_moved is not None and task.moved(witness.flow) > task.max_moved:
        witness = case.oracle.optimum_within(case.forced + task.max_moved)
    if case.excess_unmet(witness) == 0:
        figures = {"total": task.total(case.flow), "least": task.total(witness.flow)}
        # Only linear costs are promised to be the least in each tier.
        margin = (-SAME if task.is_linear else task.tolerance) * case.size
        is_cheapest = case.excess_cost(witness) <= 0 or figures["total"] < figures["least"] + margin
        require(is_cheapest, "a cheaper allocation exists", **figures)
    elif not task.is_whole and case.excess_unmet(witness) < 0:
        raise Undecided("the oracle serves less")


def a_discount_ends_at_a_stationary_point(case):
    task, flow = case.task, case.flow
    if not (task.is_concave and case.is_final):
        return
    tangent = task.with_slopes(task.discount_slopes(flow))
    witness = Programme(tangent, is_all_served=False).optimum()
    gain = tangent.total(flow) - tangent.total(witness.flow)
    slack = max(_STATIONARY, 2 * task.tolerance) * max(1, case.size) + case.doubt(witness)
    require(gain <= slack or case.excess_unmet(witness), "the point is not stationary", gain=gain)


def moves_keep_to_the_budget(case):
    task = case.task
    if task.max_moved is None:
        return
    moved = task.moved(case.flow)
    chosen = moved * (1 - CLOSE) - task.max_moved - task.dust(task.before + case.flow)
    if chosen <= 0:
        return
    if task.is_whole and task.n > SMALL:
        witness = kept_in_place(task)
        if witness is None:
            # The relaxation moves no more than whole connections must, so it can only acquit.
            if chosen <= task.moved(case.programme.forced().flow):
                return
            raise Undecided("the moves forced on many whole connections")
        forced = task.moved(witness.flow)
    else:
        forced = case.forced
    is_within = chosen <= forced + min(task.m, task.n) * case.dust
    require(is_within, "more is moved than max_moved allows", moved=moved, forced=forced)


def the_bound_is_true(case):
    task, bound = case.task, case.allocation.lower_bound
    if bound == -inf:
        may_lack = not case.is_final or (task.is_whole and not case.is_all_served)
        require(may_lack, "a final answer has no bound")
        return
    if case.is_left_to_prices:
        return
    witness = case.relaxed
    if task.is_congested and case.excess_unmet(witness) < 0:
        raise Undecided("the oracle serves less")
    total = case.convex.total(witness.flow)
    size = max(case.size, np.abs(task.link_costs(witness.flow)).sum()) + task.switching(
        witness.flow
    )
    slack = CLOSE * size + case.doubt(witness)
    kind = "the bound is above the chords'" if task.is_concave else "the bound is false"
    require(bound <= total + slack, kind, bound=bound, optimum=total)
    is_free = case.is_final and task.is_linear and case.excess_unmet(witness) == 0
    if is_free and not (task.is_whole or case.owns_up_to_rounding):
        slack += task.tolerance * max(1, size)
        require(
            bound >= min(total, task.total(case.flow)) - slack,
            "the bound is not the optimum's",
            bound=bound,
            optimum=total,
        )
    if task.is_whole and not case.is_all_served and task.n <= SMALL:
        witness = case.assignments.serving_as_much(case.unmet)
        total = task.total(witness.flow) if witness else inf
        require(bound <= total + slack, "the bound is false", bound=bound, optimum=total)


def prices_prove_the_bound(case):
    task, allocation, bound = case.task, case.allocation, case.allocation.lower_bound
    if bound == -inf or task.is_concave:
        return
    unmet, charge = case.unmet, None
    if case.status == "short" and not task.is_whole and not task.priority.any():
        charge = allocation.shortage_price
    elif not (case.is_all_served or task.is_whole or case.status == "short"):
        witness = case.programme.serving_most()
        unmet = task.unmet(witness.flow)
        unmet[unmet <= witness.error] = 0
    proven, error = bound_from(task, allocation.prices, task.classes @ unmet, charge)
    slack = error + CLOSE * max(case.size, abs(bound)) + NOTHING
    require(bound <= proven + slack, "prices do not prove the bound", bound=bound, proven=proven)


def prices_are_savings(case):
    task, allocation, flow = case.task, case.allocation, case.flow
    if not (case.is_final and task.is_linear) or task.is_whole or task.tolerance > CLOSE:
        return
    # In a shortage, one more unit serves more and saves nothing.
    if case.status != "optimal" or (task.max_moved is not None and allocation.gap > 0):
        return
    prices = allocation.prices
    terms = np.abs(task.open_cost[flow > 0]).max(initial=0) + task.switching_cost
    slack = CLOSE * (prices.max(initial=0) + terms)
    least = savings(task, flow, case.dust)
    if (np.abs(prices - least) > slack).any():
        # Whether dust counts as flow or as room is open, so anything between the two will do.
        most = savings(task, flow, 0.0)
        is_right = (least - slack <= prices) & (prices <= most + slack)
        require(is_right.all(), "a price is not the saving", prices=prices, savings=least)


def whole_data_gives_whole_flows(case):
    task, flow = case.task, case.flow
    if not (case.is_final and task.is_linear and task.max_moved is None and task.has_whole_amounts):
        return
    if (task.before == np.floor(task.before)).all():  # a tie keeps an earlier fraction
        require((flow == np.floor(flow)).all(), "whole data gives a fractional flow")


def unchanged_data_moves_nobody(case):
    task = case.task
    if not (case.is_repeat and case.is_warm and task.is_linear) or task.max_moved is not None:
        return
    # With a switching cost, giving back was free in the last solve if a demand had fallen.
    if not (task.switching_cost and case.last.task.has_fallen.any()):
        moved = task.moved(case.flow)
        require(moved <= SAME * case.flow.sum(), "unchanged data moves flow", moved=moved)


def nobody_who_fits_is_left_out(case):
    task, flow = case.task, case.flow
    if not (task.is_whole and case.is_final) or case.is_all_served:
        return
    # A row for each priority: the load of it and of those above it.
    held = np.cumsum(task.classes, axis=0) @ flow.T
    room = (task.capacity - held)[task.classes.argmax(0)].T
    fits = (
        task.is_open
        & (case.unmet > 0)
        & (room >= task.demand + case.dust * (not task.has_whole_amounts))
    )
    require(not fits.any(), "a connection that fits is left out", links=np.argwhere(fits).tolist())


def limited_whole_moves_go_on(case):
    """Each later solve goes further, at least while one move to free room is a gain."""
    task, flow = case.task, case.flow
    if not (task.is_whole and task.max_moved and case.is_final and case.is_repeat):
        return
    if (flow != task.before).any():
        return
    gain = task.link_costs(flow).sum(0) - (task.open_cost + task.switching_cost) * task.demand
    fits = (task.capacity - flow.sum(1))[:, None] >= task.demand + case.dust
    may_move = task.is_open & fits & flow.any(0) & (task.demand <= task.max_moved)
    gain = gain[may_move].max(initial=0)
    require(gain <= 2 * task.tolerance * max(1, case.size), "limited moves stall", gain=gain)


# The others rely on `flow_keeps_the_rules`.
CLAIMS = [
    figures_follow_from_the_flow,
    moves_are_from_the_last_allocation,
    changes_are_from_the_last_allocation,
    status_follows_from_the_figures,
    a_final_answer_is_proven,
    the_most_is_served,
    the_cost_is_the_least,
    a_discount_ends_at_a_stationary_point,
    moves_keep_to_the_budget,
    the_bound_is_true,
    prices_prove_the_bound,
    prices_are_savings,
    whole_data_gives_whole_flows,
    unchanged_data_moves_nobody,
    nobody_who_fits_is_left_out,
    limited_whole_moves_go_on,
]
