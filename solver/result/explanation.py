"""Why one connection got what it got. The words say only what the figures show."""

import math
from dataclasses import dataclass
from itertools import compress, islice
from typing import NamedTuple

import numpy as np

from ppmstream.solver.compute import TIE, Floats, Ints
from ppmstream.solver.problem import CONNECTION_USE, LINK_USE, RESOURCES, InputError
from ppmstream.solver.result.answer import Answer, Status
from ppmstream.solver.result.flow import demand_and_unmet, flows_of

_NAMED = 3  # links that the words go into
_LP_NOISE = 1e4  # prices from a linear programme have so much more rounding than those of paths
_FULL = 1e-9  # of a capacity: less room than this is rounding


class Link(NamedTuple):
    provider: str
    cost: float  # of one more unit
    price: float  # the provider's, with those of the resources that a unit takes there
    amount: float
    limit: float
    # How far `cost` must fall for the next solve to choose it at these prices; for a whole
    # connection, how far at least. Zero if it is in use, and infinite if it is `barred`.
    must_fall: float
    barred: str | None  # why it cannot be used at any cost


class _Need(NamedTuple):
    """What a connection would take of one resource at one provider."""

    resource: str
    use: float
    limit: float
    free: float
    price: float  # for each unit of the demand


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


def explanation_of(answer: Answer, slot: int) -> Explanation:
    if answer.moment.has_function:
        raise InputError("explain needs a cost for each link, which a cost function does not give")
    case = _Case(answer, slot)
    figures = case.demand, case.unmet, int(case.priority), case.pin, tuple(case.links)
    return Explanation(case.name, *figures, " ".join(case.sentences()))


class _Case:
    """One connection of an answer."""

    def __init__(self, answer: Answer, slot: int) -> None:
        self._answer = answer
        self._options = answer.options
        self.name = answer.frame.connections.name(slot)
        self.demand, self.unmet = demand_and_unmet(answer.plan.flow, slot)
        self.priority = float(answer.moment.read("priority", np.array([slot]))[0])
        self.pin = answer.moment.pin(slot)
        self._free: dict[str, float] = {}  # each provider's unused capacity
        self._drained: set[str] = set()
        self._index: dict[str, int] = {}
        self._needs: dict[str, list[_Need]] = {}
        self.links = self._read_links(slot)
        self._level = self._find_level()
        self.links = [link._replace(must_fall=self._fall(link)) for link in self.links]
        self.links.sort(key=lambda link: (-link.amount, link.must_fall, link.cost + link.price))

    def sentences(self) -> list[str]:
        parts = [
            f"{link.amount:.6g} from {link.provider} at a cost of {link.cost:.6g}"
            + (" (the link's limit)" if link.amount == link.limit < self.demand else "")
            for link in self.links
            if link.amount
        ]
        gets = " and ".join(parts) or "nothing"
        sentences = [f"{self.name} needs {self.demand:.6g} and gets {gets}."]
        if self.pin:
            is_up = any(link.provider == self.pin and link.cost < math.inf for link in self.links)
            down = "" if is_up else ", and that link is down"
            sentences.append(f"It is pinned to {self.pin}{down}.")
        for link in self.links:
            if link.amount and self._answer.prices[self._index[link.provider]] < 0:
                sentences.append(f"{link.provider} needs load for its min_load.")
        return sentences + (self._unserved() if self.unmet else self._passed_over())

    def _read_links(self, slot: int) -> list[Link]:
        """Those to providers that are there."""
        answer = self._answer
        providers, moment = answer.frame.providers, answer.moment
        tails, at = moment.links_of(slot)
        tails, at = tails[providers.is_present[tails]], at[providers.is_present[tails]]
        flows = dict(flows_of(answer.plan.flow, slot))
        amount: Floats = np.array([flows.get(i, 0.0) for i in tails.tolist()])
        cost = moment.read("cost", at) + 2 * moment.read("congestion", at) * amount
        cost += moment.read("discount", at) * (1 + amount / 2) / (1 + amount) ** 1.5
        capacity = moment.read("capacity", np.arange(providers.slots))[tails]
        load, prices = (own[providers.indices(tails)] for own in (answer.load, answer.prices))
        free = np.where(load < capacity * (1 - _FULL), capacity - load, 0.0)
        names = list(map(providers.name, tails.tolist()))
        is_drained = moment.read("drained", np.arange(providers.slots))[tails] > 0
        self._drained = set(compress(names, is_drained))
        self._free = dict(zip(names, free.tolist(), strict=True))
        self._index = dict(zip(names, providers.indices(tails).tolist(), strict=True))
        self._needs = dict(zip(names, self._read_needs(slot, tails, at), strict=True))
        prices = prices + [sum(need.price for need in self._needs[name]) for name in names]
        rows = np.array([cost, prices, amount, moment.read("limit", at)]).T.tolist()
        links = [Link._make([name, *row, 0.0, None]) for name, row in zip(names, rows, strict=True)]
        return [link._replace(barred=self._bar(link, capacity[k])) for k, link in enumerate(links)]

    def _read_needs(self, slot: int, tails: Ints, at: Ints) -> list[list[_Need]]:
        """For each link."""
        answer, moment = self._answer, self._answer.moment
        needs: list[list[_Need]] = [[] for _ in tails]
        places = answer.frame.providers.indices(tails).tolist()
        for name, prices in answer.resource_prices.items() if self.demand else ():
            own = moment.read(f"{CONNECTION_USE}.{name}", np.array([slot]))
            uses = own + moment.read(f"{LINK_USE}.{name}", at)
            limits, loads = answer.of_providers(f"{RESOURCES}.{name}"), answer.resource_load[name]
            for found, i, use in zip(needs, places, uses.tolist(), strict=True):
                free = limits[i] - loads[i] if loads[i] < limits[i] * (1 - _FULL) else 0.0
                if use:
                    found.append(_Need(name, use, limits[i], free, prices[i] * use / self.demand))
        return needs

    def _lacks(self, provider: str) -> str | None:
        """What keeps the connection out, in words: all of it if it is whole, and else any more."""
        is_whole, free = self._options.single_source, self._free[provider]
        if not free or (is_whole and free < self.demand):
            return f"it has room for only {free:.6g}" if free else "it is full"
        for name, use, limit, free, _ in self._needs[provider]:
            if not free or (is_whole and use - free > _FULL * limit):
                left = f"it has only {free:.6g} of {name} left, for a use of {use:.6g}"
                return left if free else f"it has no {name} left"
        return None

    def _priced(self, link: Link) -> list[str]:
        """Why a link has a price."""
        needs = self._needs[link.provider]
        own = float(self._answer.prices[self._index[link.provider]])
        causes = [f"its {need.resource} adds {need.price:.6g}" for need in needs if need.price > 0]
        if own > 0:
            what = "load" if self._free[link.provider] else "capacity"
            causes.insert(0, f"its {what} has a price of {own:.6g}")
        return causes

    def _load_cost_of_moving(self, link: Link) -> float:
        """Of the whole connection, for each unit. Infinite if that would break a minimum."""
        answer = self._answer
        if not answer.stairs.steps.size:
            return 0.0
        load = answer.load.copy()
        load[[self._index[self.links[0].provider], self._index[link.provider]]] += (
            -self.demand,
            self.demand,
        )
        cost, lack = answer.stairs.charges(load, answer.rounding)
        change = lack.sum() - answer.charges[1].sum()
        if abs(change) > _FULL * self.demand:
            return math.copysign(math.inf, change)
        return float((cost - answer.charges[0]).sum()) / self.demand

    def _bar(self, link: Link, capacity: float) -> str | None:
        if link.cost == math.inf:
            return "its link is down"
        if link.provider in self._drained:
            return "it is drained"
        if self.pin not in (None, link.provider):
            return f"the connection is pinned to {self.pin}"
        least = self.demand if self._options.single_source else 0.0
        for what, value in ("its link's limit", link.limit), ("its capacity", capacity):
            if value == 0 or value < least:
                return f"{what} is {value:.6g}" + (", below the demand" if least else "")
        for name, use, limit, *_ in self._needs[link.provider]:
            if limit == 0 or (least and limit < use * (1 - _FULL)):
                return f"its {name} is {limit:.6g}, below the use of {use:.6g}"
        return None

    def _find_level(self) -> float:
        """The most that a link may cost, with its price, and still be worth taking up."""
        options = self._options
        if self.unmet:  # whoever makes room pays for moving
            return self._answer.charge(self.priority) - options.switching_cost
        needed = [link for link in self.links if link.amount and self.demand]
        dearest = max((link.cost + link.price for link in needed), default=-math.inf)
        floor = -math.inf if self._answer.is_exact else 0.0
        return max(dearest - options.switching_cost, floor)

    def _fall(self, link: Link) -> float:
        if link.amount or link.barred:
            return math.inf if link.barred else 0.0
        fall = link.cost + link.price - self._level
        if self._options.single_source and self.demand:
            # Prices only bound a whole connection's loss, since the gap may make up for some.
            answer = self._answer
            cheapest = min(own.cost + own.price for own in self.links if not own.barred)
            fall = link.cost + link.price - min(cheapest, answer.charge(self.priority))
            gap = answer.plan.cost - answer.bound + TIE * abs(answer.plan.cost)
            fall -= self._options.switching_cost + gap / self.demand
        return fall if fall > TIE * (abs(link.cost) + abs(link.price)) else 0.0

    def _passed_over(self) -> list[str]:
        """The links that have room and are cheaper than one in use, or else the nearest rival."""
        dearest = max((link.cost for link in self.links if link.amount), default=-math.inf)
        cheaper = [link for link in self.links if link.cost < dearest and self._is_denied(link)]
        if cheaper:
            return [
                f"{link.provider} is cheaper, at {link.cost:.6g}, but {self._reason(link)}."
                for link in sorted(cheaper, key=lambda link: link.cost)[:_NAMED]
            ]
        rivals = [link for link in self.links if not link.amount and link.must_fall < math.inf]
        return [
            f"{link.provider} comes next, at {link.cost:.6g}: {self._reason(link)}."
            for link in rivals[:1]
        ]

    def _is_denied(self, link: Link) -> bool:
        """Whether it is unused, or else below its limit at a provider that is full or dear."""
        is_held = self._lacks(link.provider) or self._priced(link)
        return not link.amount or (link.amount < link.limit and bool(is_held))

    def _reason(self, link: Link) -> str:
        options, lack = self._options, self._lacks(link.provider)
        if link.barred or link.amount:
            return link.barred or lack or " and ".join(self._priced(link))
        causes = self._priced(link)
        if options.single_source:
            causes = [lack] if lack and self.demand else []
        if options.switching_cost:
            causes.append(f"a move costs {options.switching_cost:.6g}")
        fits = options.single_source and not (lack and self.demand)
        for_load = self._load_cost_of_moving(link) if fits and self.demand else 0.0
        if for_load == math.inf:
            return f"{self.links[0].provider} would fall short of its min_load"
        if for_load > 0:
            causes.append(f"the load costs would rise by {for_load:.6g} for each unit")
        joint, verdict = self._verdict(link, lack, for_load if fits else None)
        return f"{' and '.join(causes)}, {joint} {verdict}" if causes else verdict

    def _verdict(self, link: Link, lack: str | None, for_load: float | None) -> tuple[str, str]:
        """And the word that joins it to its causes. `for_load` is None unless it fits whole."""
        options = self._options
        advantage = self._level - link.cost - link.price
        noise = TIE * (abs(link.cost) + abs(link.price) + options.switching_cost)
        if self._answer.certificate.resources:
            noise *= _LP_NOISE
        if for_load is not None:
            advantage = self.links[0].cost - options.switching_cost - link.cost - for_load
            noise = TIE * (abs(link.cost) + options.switching_cost + max(for_load, 0.0))
        if link.must_fall:
            bound = "at least " if options.single_source else ""
            return "so", f"its cost must fall by {bound}{link.must_fall:.6g} for it to be chosen"
        if options.single_source and for_load is None:
            return "and", "no way was found to make room there at a gain"
        if advantage < -noise:
            return "so", f"it would cost {-advantage:.6g} more for each unit"
        if advantage <= noise:
            return "so", "it is a tie"
        if lack and not link.price:
            return "and", lack
        if options.max_moved is not None:
            return "and", "max_moved may have held the move back"
        if self._answer.gap > options.tolerance:
            return "and", "this allocation is not proven to be the best"
        return "and", "the move would gain less than the tolerance"

    def _unserved(self) -> list[str]:
        answer, start = self._answer, f"{self.unmet:.6g} is unmet"
        usable = [link for link in self.links if not link.barred]
        open_links = [link for link in usable if link.amount < link.limit]
        if not open_links:
            bars = [f"{link.provider}: {link.barred}" for link in self.links if link.barred]
            cause = "each link that it can use is at its limit"
            cause = cause if usable else "it has no link that it can use"
            detail = f" ({'; '.join(bars[:_NAMED])})" if bars else ""
            return [f"{start}, since {cause}{detail}."]
        needed = self.demand if self._options.single_source else 0.0
        has_room = not all(self._lacks(link.provider) for link in open_links)
        if answer.status is not Status.SHORT or has_room:
            return [f"{start}. No room was found, though there may be some."]
        names = ", ".join(link.provider for link in open_links[:_NAMED])
        more = f" and {len(open_links) - _NAMED:,} more" if len(open_links) > _NAMED else ""
        sentences = [f"{start}, since there is no room for it at {names}{more}."]
        if answer.certificate.resources:
            lacks = (f"at {link.provider} {self._lacks(link.provider)}" for link in open_links)
            return [*sentences, f"That is because {', and '.join(islice(lacks, _NAMED))}."]
        above = answer.charge(self.priority) + answer.certificate.shortage_price / 2
        best = min(open_links, key=lambda link: link.must_fall)
        has_higher = (answer.priorities > self.priority).any()
        if has_higher and all(link.price > above for link in open_links):
            sentences.append(f"The capacity goes to priorities above its own, {self.priority:g}.")
        elif best.must_fall:
            fall = f"{'at least ' if needed else ''}{best.must_fall:.6g}"
            sentences.append(
                "The capacity goes to connections that are cheaper to serve: "
                f"its cost at {best.provider} must fall by {fall} to take their place."
            )
        return sentences
