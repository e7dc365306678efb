"""Why one connection got what it got."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ppmstream.solver.compute import TIE, Floats
from ppmstream.solver.problem import InputError
from ppmstream.solver.result.answer import Answer
from ppmstream.solver.result.flow import demand_and_unmet, flows_of

_NAMED = 3  # unused links that the words go into


class Link(NamedTuple):
    provider: str
    cost: float  # of one more unit
    price: float  # the provider's
    amount: float
    limit: float
    # How far `cost` must fall for the next solve to choose it at these prices. Zero if it is in
    # use, and infinite if it is `barred`.
    must_fall: float
    barred: str | None  # why it cannot be used at any cost


@dataclass(frozen=True)
class Explanation:
    """`links` has those in use first, and then the others by `must_fall`."""

    connection: str
    demand: float
    unmet: float
    priority: int
    pin: str | None
    links: tuple[Link, ...]
    text: str

    def __str__(self) -> str:
        return self.text


def explanation_of(answer: Answer, slot: int, is_short: bool) -> Explanation:
    frame, moment = answer.frame, answer.moment
    if moment.has_function:
        raise InputError("explain needs a cost for each link, which a cost function does not give")
    name, (demand, unmet) = frame.connections.name(slot), demand_and_unmet(answer.result.flow, slot)
    priority, pin = float(moment.read("priority", np.array([slot]))[0]), moment.pin(name)
    links = _links(answer, slot, demand, pin)
    level = _level(answer, links, demand, _charge(answer, priority) if unmet else None)
    links = [
        link._replace(must_fall=_fall(link, level)) if not (link.amount or link.barred) else link
        for link in links
    ]
    links.sort(key=lambda link: (-link.amount, link.must_fall, link.cost))
    sentences = [_served(name, demand, links)]
    if pin:
        is_linked = any(link.provider == pin and link.cost < math.inf for link in links)
        sentences += [f"It is pinned to {pin}{'' if is_linked else ', and that link is down'}."]
    if unmet:
        sentences += _unserved(answer, links, unmet, priority, is_short)
    else:
        sentences += _passed_over(answer, links)
    return Explanation(name, demand, unmet, int(priority), pin, tuple(links), " ".join(sentences))


def _links(answer: Answer, slot: int, demand: float, pin: str | None) -> list[Link]:
    """Those to providers that are there. A link that is not barred has a `must_fall` of zero."""
    providers, moment = answer.frame.providers, answer.moment
    tails, at = moment.links_of(slot)
    tails, at = tails[providers.is_present[tails]], at[providers.is_present[tails]]
    flows = dict(flows_of(answer.result.flow, slot))
    amount: Floats = np.array([flows.get(i, 0.0) for i in tails.tolist()])
    cost = moment.read("cost", at) + 2 * moment.read("congestion", at) * amount
    cost += moment.read("discount", at) * (1 + amount / 2) / (1 + amount) ** 1.5
    capacity = moment.read("capacity", np.arange(providers.slots))[tails]
    prices, limits, links = answer.prices[providers.indices(tails)], moment.read("limit", at), []
    for k, name in enumerate(map(providers.name, tails.tolist())):
        link = Link(name, cost.item(k), prices.item(k), amount.item(k), limits.item(k), 0.0, None)
        barred = _bar(link, capacity[k], demand if answer.options.single_source else 0.0, pin)
        links.append(link._replace(must_fall=math.inf, barred=barred) if barred else link)
    return links


def _bar(link: Link, capacity: float, least: float, pin: str | None) -> str | None:
    if link.cost == math.inf:
        return "its link is down"
    if pin not in (None, link.provider):
        return f"the connection is pinned to {pin}"
    for what, value in ("its link's limit", link.limit), ("its capacity", capacity):
        if value == 0 or value < least:
            return f"{what} is {value:.6g}" + (", below the demand" if least else "")
    return None


def _charge(answer: Answer, priority: float) -> float:
    """What leaving a unit unserved counts as. Infinite unless the prices go with a shortage."""
    result = answer.result
    weight = 1 + int(np.searchsorted(result.classes, priority))
    return result.shortage_price * weight - result.shift if result.shortage_price else math.inf


def _level(answer: Answer, links: list[Link], demand: float, charge: float | None) -> float:
    """The most that a link may cost, with its price, and still be worth taking up."""
    options = answer.options
    if charge is not None:
        return charge - options.switching_cost  # whoever makes room pays for moving
    floor = -math.inf if options.exact_demand or options.single_source else 0.0
    dearest = max((link.cost + link.price for link in links if link.amount), default=-math.inf)
    return max(dearest - options.switching_cost, floor) if demand else floor


def _fall(link: Link, level: float) -> float:
    fall = link.cost + link.price - level
    return fall if fall > TIE * (abs(link.cost) + link.price) else 0.0


def _served(name: str, demand: float, links: list[Link]) -> str:
    parts = [
        f"{link.amount:.6g} from {link.provider} at a cost of {link.cost:.6g}"
        + (" (the link's limit)" if link.amount == link.limit < demand else "")
        for link in links
        if link.amount
    ]
    return f"{name} needs {demand:.6g} and gets {' and '.join(parts) or 'nothing'}."


def _passed_over(answer: Answer, links: list[Link]) -> list[str]:
    """The links that are cheaper than one in use, or else the nearest rival."""
    dearest = max((link.cost for link in links if link.amount), default=-math.inf)
    unused = [link for link in links if not link.amount]
    cheaper = sorted((link for link in unused if link.cost < dearest), key=lambda link: link.cost)
    shown = cheaper[:_NAMED] or [link for link in unused[:1] if not link.barred]
    return [
        f"{link.provider} {'is cheaper, at' if cheaper else 'comes next, at'} {link.cost:.6g}"
        f"{', but' if cheaper else ':'} {_reason(answer, link)}."
        for link in shown
        if link.must_fall < math.inf or link.barred
    ]


def _reason(answer: Answer, link: Link) -> str:
    options = answer.options
    if link.barred:
        return link.barred
    causes = [f"its capacity has a price of {link.price:.6g}"] * (link.price > 0)
    causes += [f"a move costs {options.switching_cost:.6g}"] * (options.switching_cost > 0)
    if link.must_fall:
        verdict = f"its cost must fall by {link.must_fall:.6g} for it to be chosen"
    elif options.max_moved is not None and answer.result.lower_bound < answer.result.objective:
        verdict = "max_moved may have held the move back"
    elif options.single_source and answer.result.lower_bound < answer.result.objective:
        verdict = "no way was found to make room there at a gain"
    else:
        verdict = "it is a tie"
    link_word = ", so " if link.must_fall or verdict == "it is a tie" else ", and "
    return f"{' and '.join(causes)}{link_word * bool(causes)}{verdict}"


def _unserved(
    answer: Answer, links: list[Link], unmet: float, priority: float, is_short: bool
) -> list[str]:
    open_links = [link for link in links if not link.barred and link.amount < link.limit]
    if not open_links:
        bars = [f"{link.provider}: {link.barred}" for link in links if link.barred][:_NAMED]
        return [
            f"{unmet:.6g} is unmet, since no link has room"
            + f" ({'; '.join(bars)})" * bool(bars)
            + "."
        ]
    if not is_short:
        return [f"{unmet:.6g} is unmet. No room was found, though there may be some."]
    best = min(open_links, key=lambda link: link.must_fall)
    names = ", ".join(link.provider for link in open_links[:_NAMED])
    names += f" and {len(open_links) - _NAMED:,} more" * (len(open_links) > _NAMED)
    text = f"{unmet:.6g} is unmet, since there is no room for it at {names}."
    result = answer.result
    is_outranked = all(
        link.price > _charge(answer, priority) + result.shortage_price / 2 for link in open_links
    )
    if is_outranked and (result.classes > priority).any():
        return [text, f"The capacity goes to priorities above its own, {priority:g}."]
    if not best.must_fall:
        return [text]
    fall = f"{'at least ' * answer.options.single_source}{best.must_fall:.6g}"
    return [
        text,
        "The capacity goes to connections that are cheaper to serve: "
        f"its cost at {best.provider} must fall by {fall} to take their place.",
    ]
