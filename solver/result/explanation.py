"""Why one connection got what it got. The words say only what the figures show."""

import math
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from ppmstream.solver.compute import TIE, Floats
from ppmstream.solver.problem import InputError
from ppmstream.solver.result.answer import Answer, Status
from ppmstream.solver.result.flow import demand_and_unmet, flows_of

_NAMED = 3  # links that the words go into
_FULL = 1e-9  # of a capacity: less room than this is rounding


class Link(NamedTuple):
    provider: str
    cost: float  # of one more unit
    price: float  # the provider's
    amount: float
    limit: float
    # How far `cost` must fall for the next solve to choose it at these prices; for a whole
    # connection, how far at least. Zero if it is in use, and infinite if it is `barred`.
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
        rows = np.array([cost, prices, amount, moment.read("limit", at)]).T.tolist()
        links = [Link._make([name, *row, 0.0, None]) for name, row in zip(names, rows, strict=True)]
        return [link._replace(barred=self._bar(link, capacity[k])) for k, link in enumerate(links)]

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
        return None

    def _find_level(self) -> float:
        """The most that a link may cost, with its price, and still be worth taking up."""
        options = self._options
        if self.unmet:  # whoever makes room pays for moving
            return self._answer.charge(self.priority) - options.switching_cost
        needed = [link for link in self.links if link.amount and self.demand]
        dearest = max((link.cost + link.price for link in needed), default=-math.inf)
        floor = -math.inf if options.exact_demand or options.single_source else 0.0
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
        return fall if fall > TIE * (abs(link.cost) + link.price) else 0.0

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
        """Whether it is unused, or else below its limit at a provider that is full."""
        return not link.amount or (link.amount < link.limit and not self._free[link.provider])

    def _reason(self, link: Link) -> str:
        options, free = self._options, self._free[link.provider]
        if link.barred or link.amount:
            return link.barred or "it is full"
        causes = []
        if options.single_source and free < self.demand:
            causes.append(f"it has room for only {free:.6g}" if free else "it is full")
        elif link.price > 0 and not options.single_source:
            causes.append(f"its capacity has a price of {link.price:.6g}")
        if options.switching_cost:
            causes.append(f"a move costs {options.switching_cost:.6g}")
        joint, verdict = self._verdict(link, free)
        return f"{' and '.join(causes)}, {joint} {verdict}" if causes else verdict

    def _verdict(self, link: Link, free: float) -> tuple[str, str]:
        """And the word that joins it to its causes."""
        options = self._options
        advantage = self._level - link.cost - link.price
        noise = TIE * (abs(link.cost) + link.price + options.switching_cost)
        if options.single_source and free >= self.demand:
            advantage = self.links[0].cost - options.switching_cost - link.cost
            noise = TIE * (abs(link.cost) + options.switching_cost)
        if link.must_fall:
            bound = "at least " if options.single_source else ""
            return "so", f"its cost must fall by {bound}{link.must_fall:.6g} for it to be chosen"
        if options.single_source and free < self.demand:
            return "and", "no way was found to make room there at a gain"
        if advantage < -noise:
            return "so", f"it would cost {-advantage:.6g} more for each unit"
        if advantage <= noise:
            return "so", "it is a tie"
        if not (free or link.price):
            return "and", "it is full"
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
        has_room = any(0 < self._free[link.provider] >= needed for link in open_links)
        if answer.status is not Status.SHORT or has_room:
            return [f"{start}. No room was found, though there may be some."]
        names = ", ".join(link.provider for link in open_links[:_NAMED])
        more = f" and {len(open_links) - _NAMED:,} more" if len(open_links) > _NAMED else ""
        sentences = [f"{start}, since there is no room for it at {names}{more}."]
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
