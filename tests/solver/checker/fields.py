"""The fields and options that a history may have, and how their values are drawn."""

from collections.abc import Callable
from math import inf
from random import Random
from typing import NamedTuple

from tests.solver.checker.clock import TIME_LIMIT

PROVIDER, CONNECTION, LINK = "provider", "connection", "link"
FORBIDDEN = 1e20  # from here up, a cost means "only if nothing else will do"
# A seed's family says what its history may have. Each has all that the earlier ones have.
LOAD_COSTS, RESOURCES, SEEDS_PER_FAMILY = 1, 2, 10_000_000
DEAR = 1e7  # no ordinary cost comes near this

# The least and most providers, the least and most connections, and the weight of the shape.
SHAPES = [
    ((1, 3), (1, 4), 22),
    ((2, 4), (3, 7), 33),
    ((3, 8), (8, 30), 18),
    ((17, 24), (2, 8), 12),  # many providers with few connections go to the simplex
    ((17, 20), (10, 30), 4),
]
LARGE_SHAPES = [((4, 6), (265, 280), 2), ((9, 16), (120, 130), 4), ((30, 60), (36, 40), 4)]
LARGE = 1000  # links
LARGE_SHARE = 0.11  # a little over a tenth, since leavers make some networks smaller


def _wide(random):
    return 10 ** random.uniform(-4, 6)


AMOUNTS = {
    "whole": lambda random: float(random.randint(1, 6)),
    "equal": lambda random: 2.0,
    "equal tenths": lambda random: 0.1,
    "decimals": lambda random: round(random.uniform(0.1, 6), random.randint(1, 2)),
    "fractions": lambda random: random.uniform(0.1, 6),
    "tiny": lambda random: random.uniform(1e-4, 1e-3),
    "huge": lambda random: random.uniform(1e5, 1e6),
    "wide": _wide,
    "wide decimals": lambda random: float(f"{_wide(random):.0e}"),
    "wide and whole": lambda random: float(round(10 ** random.uniform(0, 6))),
    "a few wide": lambda random: _wide(random) if random.random() < 0.15 else 1.0,
}
COSTS = {
    "fractions": lambda random: random.uniform(1, 10),
    "whole": lambda random: float(random.randint(0, 9)),
    "tied": lambda random: float(random.randint(1, 2)),
    "mostly free": lambda random: float(max(random.randint(-12, 9), 0)),
    "tenths": lambda random: random.randint(1, 6) / 10,
    "wide": lambda random: 10 ** random.uniform(-2, 2),
    "some gains": lambda random: random.uniform(-4, 9),
    "tied gains": lambda random: float(random.randint(-2, 2)),
}
HIGH_COSTS = [(1e30,), (1e30,), (1e20,), (1e9,), (1e9, 4e12), (1e9, 4e12, 1e20, 1e30)]


class Style:
    """What stays the same throughout a history."""

    def __init__(self, random: Random, family=0):
        self.random, choice = random, random.choice
        self.is_large = random.random() < LARGE_SHARE
        shapes = LARGE_SHAPES if self.is_large else SHAPES
        providers, connections, _ = random.choices(shapes, [shape[2] for shape in shapes])[0]
        self.m, self.n = random.randint(*providers), random.randint(*connections)
        self.is_matrix = random.random() < 0.5
        self.density = choice([1, 1, 0.8, 0.5, min(1, 2.5 / self.m)])
        if self.is_large and not self.is_matrix:
            self.density = choice([1, 0.8, 0.5])
            self.n = round(self.n / self.density)
        self.amounts = choice(["whole"] * 4 + ["decimals", "fractions", *AMOUNTS])
        self.costs = choice(list(COSTS))
        self.cost_unit = choice([1, 1, 1, 1, 1e-3, 1e3])
        self.high_costs, self.high_share = choice(HIGH_COSTS), choice([0, 0, 0, 0, 0.1, 0.4])
        self.down_share, self.zero_share = choice([0, 0.05, 0.3]), choice([0, 0, 0.05, 0.3])
        self.unlimited_share, self.flat_share = choice([0, 0, 0, 0.2]), choice([0, 0.2, 0.8])
        self.supply = choice([0.6, 1, 1.1, 1.3, 2, 4])
        self.amount_unit = AMOUNTS[self.amounts](random)
        self.names = self._names(family)
        self.use_units = {"memory": 1.0, "air": 1.0}
        if family:
            # Their oracle has one objective, in which higher costs would drown the ordinary ones.
            self.high_costs = (1e6 * self.cost_unit,)
            self.high_share *= 0 if "filter" in self.names else 0.5
            self.use_units = {"memory": choice([1, 1, 2.0**30]), "air": choice([1, 1e-3])}
            self.stairs_share = choice([0.3, 0.6, 1])
        if "filter" in self.names and "gains" in self.costs:
            # An estimate's sign is the filter's affair, and would decide what is unbounded.
            self.unlimited_share = 0

    def _names(self, family):
        """Of the fields and options in use."""
        rows = {
            name: row
            for name, row in (FIELDS | OPTIONS).items()
            if row.family <= family
            and self.happens(row.chance / (2 if 0 < row.family < family else 1))
        }
        if family == LOAD_COSTS and not any(row.family for row in rows.values()):
            rows["balance"] = OPTIONS["balance"]
        if family == LOAD_COSTS and "congestion" not in rows and self.happens(0.05):
            rows["congestion"] = FIELDS["congestion"]
        if family:  # or a field that is itself barred would bar others
            rows.pop("discount", None)
        if family == RESOURCES:
            rows.pop("congestion", None)
        barred = {name for row in rows.values() for name in row.excludes}
        return [name for name in rows if name not in barred]

    def happens(self, chance):
        return self.random.random() < chance

    def amount(self):
        return 0.0 if self.happens(self.zero_share) else AMOUNTS[self.amounts](self.random)

    def amount_times(self, factor):
        amount = self.amount() * factor
        if "whole" in self.amounts or self.amounts == "equal":
            return float(round(amount))
        return float(f"{amount:.2g}") if self.happens(0.5) else amount

    def capacity(self, _):
        if self.happens(self.unlimited_share):
            return inf
        return self.amount_times(self.supply * max(self.n / self.m, 0.5))

    def limit(self, _):
        return inf if self.happens(0.4) else self.amount_times(self.random.choice([0.5, 1, 2]))

    def cost(self, _):
        if self.happens(self.down_share):
            return inf
        if self.happens(self.high_share):
            return self.random.choice(self.high_costs)
        return COSTS[self.costs](self.random) * self.cost_unit

    def curve(self, unit):
        if self.happens(self.flat_share):
            return 0.0
        return float(f"{unit * 10 ** self.random.uniform(-2, 1):.2g}")

    def congestion(self, _):
        return self.curve(self.cost_unit / self.amount_unit)

    def discount(self, _):
        return self.curve(self.cost_unit)

    def priority(self, _):
        return self.random.choice([-1, 0, 0, 1, 5])

    def pin(self, providers):
        return self.random.choice(providers) if providers and self.happens(0.3) else None

    def min_load(self, _):
        if not self.happens(self.stairs_share):
            return 0.0
        return self.amount_times(
            self.random.choice([0.2, 0.5, 1]) * min(self.supply, 1.5) * self.n / self.m
        )

    def tiers(self, _):
        count = self.random.randint(1, 3) if self.happens(self.stairs_share) else 0
        share = max(self.n / self.m, 0.5)
        loads = sorted(
            {self.amount_times(self.random.uniform(0, 1.3) * share) for _ in range(count)}
        )
        costs = sorted(self.random.choice([0, 0.3, 1, 2, 7, 1000]) * self.cost_unit for _ in loads)
        return Tiers(zip(loads, costs, strict=True)) if loads else None

    def use(self, resource):
        size = self.random.choice([1, 1, 2, 3, self.random.uniform(0.1, 4)])
        return 0.0 if self.happens(0.1) else size * self.use_units[resource]

    def resource(self, resource):
        if self.happens(0.15):
            return self.random.choice([inf, inf, inf, 0.0])
        share = self.supply * max(self.n / self.m, 1)
        return self.random.choice([1, 2, 2, 3]) * round(share, 1) * self.use_units[resource]

    def balance(self):
        return self.random.choice([0.5, 1, 3, 20, 400]) * self.cost_unit

    def switching_cost(self):
        return self.random.choice([0.2, 0.7, 1, 3, 50]) * self.cost_unit

    def max_moved(self):
        return self.amount_times(self.random.choice([0, 0.5, 1, 1, 3]))


class Field(NamedTuple):
    of: str
    default: object  # of a member or link that was given no value
    chance: float  # that a history has the field
    weight: float  # how often it is the subject of an event
    draw: Callable  # takes the style and the providers' names
    excludes: tuple = ()
    family: int = 0


class Option(NamedTuple):
    chance: float
    draw: Callable  # takes the style
    excludes: tuple = ()
    family: int = 0


class Tiers(tuple):
    """A provider's. Arrays of objects hold it whole."""


_NOT_WITH_RESOURCES = ("congestion", "discount", "max_moved")
RULES = ("priority", "pin", "single_source", "exact_demand", "max_moved")
FIELDS = {
    "capacity": Field(PROVIDER, 0.0, 1, 3, Style.capacity),
    "demand": Field(CONNECTION, 0.0, 1, 3, lambda style, _: style.amount()),
    "cost": Field(LINK, inf, 1, 8, Style.cost),
    "limit": Field(LINK, inf, 0.5, 2, Style.limit),
    "congestion": Field(LINK, 0.0, 0.1, 2, Style.congestion, RULES),
    "discount": Field(LINK, 0.0, 0.04, 2, Style.discount, (*RULES, "switching_cost")),
    "priority": Field(CONNECTION, 0, 0.3, 2, Style.priority),
    "pin": Field(CONNECTION, None, 0.2, 2, Style.pin),
    "min_load": Field(PROVIDER, 0.0, 0.5, 3, Style.min_load, ("discount",), LOAD_COSTS),
    "tiers": Field(PROVIDER, None, 0.6, 3, Style.tiers, ("discount",), LOAD_COSTS),
    **{
        name: Field(of, default, 1, 2, draw, _NOT_WITH_RESOURCES, RESOURCES)
        for name, of, default, draw in (
            ("resources.memory", PROVIDER, inf, lambda style, _: style.resource("memory")),
            ("use.memory", CONNECTION, 0.0, lambda style, _: style.use("memory")),
            ("resources.air", PROVIDER, inf, lambda style, _: style.resource("air")),
            ("use.air", LINK, 0.0, lambda style, _: style.use("air")),
        )
    },
}
AMOUNT_OF = {PROVIDER: "capacity", CONNECTION: "demand"}
OPTIONS = {
    "switching_cost": Option(0.35, Style.switching_cost),
    "single_source": Option(0.25, lambda _: True),
    "exact_demand": Option(0.25, lambda _: True),
    "max_moved": Option(0.2, Style.max_moved),
    "warm_start": Option(0.1, lambda _: False),
    "time_limit": Option(0.3, lambda _: TIME_LIMIT),
    "tolerance": Option(0.05, lambda style: style.random.choice([1e-6, 1e-3])),
    "filter": Option(0.08, lambda style: style.random.choice(["exponential", "inverse-variance"])),
    "smoothing": Option(0.3, lambda style: style.random.choice([0.5, 1.0])),
    "balance": Option(0.5, Style.balance, ("discount",), LOAD_COSTS),
}
