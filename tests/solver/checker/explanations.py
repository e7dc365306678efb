"""What the manual promises of `explain` and `assignment`, for one connection of a `Case`."""

from math import inf

import numpy as np

from tests.solver.checker.case import CLOSE, require
from tests.solver.checker.fields import CONNECTION, PROVIDER
from tests.solver.checker.programme import Undecided

_CURVED_TIE = 1e-3  # slopes are only as near as the square root of the gap


def the_explanation_holds(case):
    task, network = case.task, case.task.network
    j = network.index[CONNECTION].get(case.explained)
    if j is None:
        return
    explanation = case.allocation.explain(case.explained)
    own = case.explained, task.demand[j], case.unmet[j], task.priority[j], task.pin[j]
    told = tuple(
        getattr(explanation, name) for name in ("connection", "demand", "unmet", "priority", "pin")
    )
    require(told == own, "explain has a wrong figure", told=told, right=own)
    links = explanation.links
    _check_links(case, j, links)
    used = {link.provider: link.amount for link in links if link.amount}
    require(case.allocation.assignment(case.explained) == used, "wrong assignment()")
    text = str(explanation)
    _check_causes(case, j, links, text)
    rivals = [link for link in links if not (link.amount or link.barred)]
    level = _level(case, j, links)
    if "is a tie" in text:
        require(
            any(_is_tie(case, j, link, level) for link in rivals),
            "explain calls it a tie",
            text=text,
        )
    for link in rivals if level is not None else ():
        _check_fall(case, j, link, level)


def _check_links(case, j, links):
    task, network, name = case.task, case.task.network, case.explained
    providers = network.providers
    if network.links is not None:
        providers = [pair[0] for pair in network.links if pair[1] == name]
    is_complete = sorted(link.provider for link in links) == sorted(providers)
    require(is_complete, "explain lists the wrong links", links=links)
    are_used = [link.amount > 0 for link in links]
    require(are_used == sorted(are_used, reverse=True), "explain has unused links first")
    is_usable = task.is_open[:, j] & (task.limit[:, j] > 0) & (task.capacity > 0)
    columns = task.marginal_costs(case.flow)[:, j], case.flow[:, j], task.limit[:, j]
    rows = np.array([*columns, case.allocation.prices, ~is_usable]).T.tolist()
    for link in links:
        i = network.index[PROVIDER][link.provider]
        cost, *right = rows[i]
        is_right = [link.amount, link.limit, link.price, bool(link.barred)] == right
        if link.cost != cost:
            is_right &= abs(link.cost - cost) <= CLOSE * (abs(cost) + abs(task.open_cost[i, j]))
        if link.barred or link.amount:
            is_right &= link.must_fall == (inf if link.barred else 0)
        require(is_right and link.must_fall >= 0, "explain has a wrong figure", link=link)


def _check_causes(case, j, links, text):
    task, index = case.task, case.task.network.index[PROVIDER]
    load = case.flow.sum(1)
    free = task.capacity - load * (1 + 2 * CLOSE)
    usable = [link for link in links if not link.barred]
    with_room = [link for link in usable if link.amount < link.limit]
    needed = task.demand[j] if task.is_whole else 0.0
    fits = any(0 < free[index[link.provider]] >= needed for link in with_room)
    causes = {
        "no link that it can use": not usable,
        "is at its limit": usable and not with_room,
        "there is no room for it": with_room and not fits,
    }
    for cause, holds in causes.items():
        require(holds or cause not in text, f"explain says wrongly: {cause}", text=text)
    for link in links:
        if f". {link.provider} is cheaper, at {link.cost:.6g}, but it is full" in text:
            require(free[index[link.provider]] <= 0, "explain calls it full", text=text)


def _level(case, j, links):
    """The most that a link may cost, with its price, and be taken up. None if no figure says."""
    task = case.task
    if case.unmet[j]:
        is_known = case.status == "short" and not task.priority.any()
        return case.allocation.shortage_price - task.switching_cost if is_known else None
    links = links if task.demand[j] else ()  # a surplus need not be replaced
    dearest = max((link.cost + link.price for link in links if link.amount), default=-inf)
    return max(dearest - task.switching_cost, -inf if task.is_exact else 0.0)


def _true_fall(case, j, link):
    """For whole connections, which prices do not settle."""
    i = case.task.network.index[PROVIDER][link.provider]
    loss = case.assignments.least_total_with(i, j) - case.task.total(case.flow)
    return loss / case.task.demand[j]


def _is_tie(case, j, link, level):
    task = case.task
    if level is None or level == -inf:
        return level is None
    if not task.is_linear and (case.is_final or case.status in ("optimal", "short")):
        return True  # a gap that has closed says little of the slopes on small amounts
    if task.is_whole:
        i = task.network.index[PROVIDER][link.provider]
        if task.capacity[i] - case.flow[i].sum() + case.dust < task.demand[j]:
            slack = task.tolerance * max(1, case.size)
            return abs(_true_fall(case, j, link)) * task.demand[j] <= slack
        own = task.open_cost[case.flow[:, j] > 0, j].sum() - task.switching_cost
        return not task.demand[j] or abs(link.cost - own) <= CLOSE * (
            abs(own) + task.switching_cost
        )
    share = CLOSE if task.is_linear else _CURVED_TIE
    return abs(link.cost + link.price - level) <= share * _size(case, j, link, level)


def _size(case, j, link, level):
    """Of the terms in a link's distance from the level, which may cancel."""
    task, is_used = case.task, case.flow[:, j] > 0
    terms = (np.abs(task.open_cost[:, j]) + case.allocation.prices)[is_used].max(initial=0)
    return abs(link.cost) + link.price + abs(level) + task.switching_cost + terms


def _check_fall(case, j, link, level):
    right = max(link.cost + link.price - level, 0)
    slack = CLOSE * _size(case, j, link, level)
    if link.must_fall == right or abs(link.must_fall - right) <= slack < inf:
        return
    # For a whole connection, a better bound than that of the prices is as true.
    if case.task.is_whole and case.task.demand[j]:
        if not case.is_final or case.task.max_moved is not None:
            raise Undecided("must_fall of a whole connection that is held back")
        right = _true_fall(case, j, link)
        if link.must_fall <= max(right, 0) + slack:
            return
    require(False, "explain has a wrong must_fall", link=link, right=right)
