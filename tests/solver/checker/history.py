"""A problem, its options and all that happens to it, drawn from one seed."""

from math import inf
from random import Random
from typing import NamedTuple

from tests.solver.checker.fields import (
    AMOUNT_OF,
    CONNECTION,
    FIELDS,
    LINK,
    OPTIONS,
    PROVIDER,
    RESOURCES,
    SEEDS_PER_FAMILY,
    Style,
)
from tests.solver.checker.network import Event, Network, is_of_links

ROUNDS = 12  # each ends in a solve
AMPLE = 10**9  # readings of the clock, which no solve reaches
COPIES = ["{}.copy()", "copy.deepcopy({})", "pickle.loads(pickle.dumps({}))"]
# Each makes any update one that must be rejected.
SPOILERS = [
    {"demand": {"nobody": 1}},
    {"capacity": {0: -1}},
    {"limit": {0: {0: float("nan")}}},
    {"priority": {0: 0.5}},
    {"pin": {0: "nobody"}},
]


class Update(NamedTuple):
    event: Event
    form: int  # seeds the choice among the ways to spell it; 0 is by name
    spoiler: dict | None = None


class Solve(NamedTuple):
    readings: int  # of the clock, until a time limit is reached
    explained: str | None  # a connection
    reads_problem: bool  # not always, since that changes how the next update is stored
    goes_on: bool = False  # after a time-out, until the answer is final


class Copy(NamedTuple):
    way: str
    what_if: Event | None  # happens to the original, and must not reach the copy


class Restart(NamedTuple):
    """A new optimizer, which has the last allocation as its start."""


class History(NamedTuple):
    is_matrix: bool
    first: Event  # makes the problem out of an empty network
    options: dict
    start: dict | None  # amounts by link
    steps: list
    reads_late: bool  # the allocations are first read when all is over


def history_of(seed):
    return _Author(Style(Random(seed), min(seed // SEEDS_PER_FAMILY, RESOURCES))).history()


class _Author:
    def __init__(self, style):
        self.style, self.random, self.happens = style, style.random, style.happens
        self.fields = [name for name in FIELDS if name in style.names]
        self.network = Network.empty(style.is_matrix)
        self.born = 0
        self.gone = {PROVIDER: [], CONNECTION: []}

    def history(self):
        style = self.style
        options = {name: OPTIONS[name].draw(style) for name in OPTIONS if name in style.names}
        if options.get("filter") != "exponential":
            options.pop("smoothing", None)
        first = self._first()
        start = self._start() if self.happens(0.15) else None
        steps = [self._solve()]
        for _ in range(ROUNDS - 1):
            for _ in range(self.random.choice([0, 1, 1, 1, 1, 1, 2, 4])):
                steps += self._interlude() if self.happens(0.12) else []
                steps.append(self._update())
            steps += self._interlude() if self.happens(0.05) else []
            steps.append(self._solve())
            if "max_moved" in options and self.happens(0.15):
                steps += [self._solve() for _ in range(3)]  # each must go further
        return History(style.is_matrix, first, options, start, steps, self.happens(0.3))

    def _first(self):
        style = self.style
        joining = {PROVIDER: self._names(PROVIDER, style.m)}
        joining[CONNECTION] = self._names(CONNECTION, style.n)
        network = self.network.with_members(Event(joining=joining))
        pairs = [(i, j) for i in network.providers for j in network.connections]
        pairs = [pair for pair in pairs if self.happens(style.density)]
        self.random.shuffle(pairs)
        # A field may also first appear in an update.
        fields = [name for name in self.fields if FIELDS[name].chance == 1 or self.happens(0.85)]
        values = self._values(fields, joining | {LINK: pairs}, network)
        if self.happens(0.15):
            values["capacity"] = self._balanced(network.providers, values["demand"].values())
        if self.network.after(Event(values, joining)).is_unbounded:
            capacity = values["capacity"]
            capacity |= {i: style.amount() for i in capacity if capacity[i] == inf}
        for name, least in values.get("min_load", {}).items():
            values["min_load"][name] = min(least, values["capacity"][name])
        self.network = self.network.after(Event(values, joining))
        return Event(values, joining)

    def _start(self):
        """Feasible or not: mostly whole demands, each on one link."""
        pairs = list(self.network.pairs)
        self.random.shuffle(pairs)
        demand = dict(
            zip(self.network.connections, self.network.values["demand"].tolist(), strict=True)
        )
        start = {(i, j): demand[j] for j, i in {j: i for i, j in pairs}.items()}
        return start | {
            pair: self.style.amount() for pair in pairs[: self.random.choice([0, 0, 4])]
        }

    def _solve(self):
        readings = self.random.choice([1, 1, 2, 2, 3, 4, 5, 7, 10, 20, AMPLE, AMPLE, AMPLE])
        goes_on = self.happens(0.1)
        if "single_source" in self.style.names and self.style.n > 30 and self.happens(0.85):
            # With time to spare, the search for a better assignment would take most of the run.
            readings, goes_on = min(readings, 20), False
        explained = self._some(self.network.connections, 1)
        return Solve(readings, next(iter(explained), None), self.happens(0.2), goes_on)

    def _interlude(self):
        kind = self.random.random()
        if kind < 0.4:
            return [Update(self._event(), self._form(), self.random.choice(SPOILERS))]
        if kind < 0.8:
            return [Copy(self.random.choice(COPIES), self._event() if self.happens(0.5) else None)]
        return [Restart()]

    def _form(self):
        return self.random.getrandbits(30)

    def _update(self):
        event = self._event()
        network = self.network.after(event)
        if not network.is_refused:
            self.network = network
            for side, names in event.leaving.items():
                self.gone[side] += names
        return Update(event, self._form())

    def _event(self):
        if not (self.network.providers and self.network.connections) or self.happens(0.3):
            return self._turnover()
        weights = [FIELDS[name].weight for name in self.fields]
        fields = dict.fromkeys(
            self.random.choices(self.fields, weights, k=self.random.choice([1, 1, 2]))
        )
        keys = {side: self._members(side) for side in AMOUNT_OF}
        keys[LINK] = self._pairs() if any(map(is_of_links, fields)) else []
        values = self._values(fields, keys, self.network)
        if "cost" in values and self.happens(0.3):
            values["cost"] = self._nudged(keys[LINK])
        if "capacity" in values and self.happens(0.15):
            demands = self.network.values["demand"].tolist()
            values["capacity"] = self._balanced(self.network.providers, demands)
        if "min_load" in values and "capacity" not in values and self.happens(0.8):
            most = dict(
                zip(self.network.providers, self.network.values["capacity"].tolist(), strict=True)
            )
            values["min_load"] = {i: min(own, most[i]) for i, own in values["min_load"].items()}
        for name in sorted(values.keys() & {"capacity", "demand", "limit"}):
            if values[name] and self.happens(0.1):
                values[name] = dict.fromkeys(values[name], next(iter(values[name].values())))
        return Event(values)

    def _members(self, side):
        names = self.network.names[side]
        return names if self.happens(0.25) else self._some(names, self.random.choice([1, 1, 3]))

    def _pairs(self):
        """All links, a connection's, a provider's, or a few. Some may be new."""
        network, kind = self.network, self.random.random()
        if kind < 0.25:
            return network.pairs
        providers, connections = network.providers, network.connections
        if kind < 0.55:
            return self._between(providers, self._some(connections, 1), self.style.density)
        if kind < 0.7:
            return self._between(self._some(providers, 1), connections, self.style.density)
        return self._between(self._some(providers, 2), self._some(connections, 2), 0.6)

    def _between(self, providers, connections, share):
        """By provider, which is the order in which a mapping names new links."""
        return [(i, j) for i in providers for j in connections if self.happens(share)]

    def _nudged(self, pairs):
        """Costs that change a little, or all by the same amount, or not at all."""
        costs = self.network.values["cost"][self.network.places(LINK, pairs)].tolist()
        unit = self.style.cost_unit
        shift, noise = self.random.choice([(0, 0), (0, 0.3), (0, 0.3), (1, 0), (100, 0)])
        return {
            pair: cost + unit * (shift + noise * self.random.random())
            for pair, cost in zip(pairs, costs, strict=True)
        }

    def _balanced(self, providers, demands):
        """Capacities that hold the demands with nothing to spare."""
        capacity = dict.fromkeys(providers, 0.0)
        for demand in demands:
            capacity[self.random.choice(providers)] += demand
        return capacity

    def _turnover(self):
        random, network = self.random, self.network
        sides = random.choice([[CONNECTION]] * 5 + [[PROVIDER]] * 2 + [[PROVIDER, CONNECTION]])
        leaving, joining = {}, {}
        for side in sides:
            kind, count = random.random(), random.choice([1, 1, 1, 2])
            if kind < 0.55 and network.names[side]:
                leaving[side] = self._some(network.names[side], count)
            if kind > 0.4 or not network.names[side]:
                joining[side] = self._names(side, count, leaving.get(side, []))
        network = network.with_members(Event({}, joining, leaving))
        keys = {side: joining.get(side, []) for side in AMOUNT_OF}
        keys[LINK] = [
            (i, j)
            for i in network.providers
            for j in (network.connections if i in keys[PROVIDER] else keys[CONNECTION])
            if self.happens(self.style.density)
        ]
        fields = [name for name in self.fields if FIELDS[name].chance == 1 or self.happens(0.5)]
        return Event(self._values(fields, keys, network), joining, leaving)

    def _names(self, side, count, leaving=()):
        """Of newcomers. Some have been here before, or leave in the same update."""
        present = self.network.index[side]
        former = dict.fromkeys(
            [*leaving, *(name for name in self.gone[side] if name not in present)]
        )
        names = [name for name in former if self.happens(0.5)][:count]
        while len(names) < count:
            names.append(f"{side[0]}{self.born}")
            self.born += 1
        return names

    def _some(self, names, count):
        return self.random.sample(names, min(count, len(names)))

    def _values(self, fields, keys, network):
        style, providers, values = self.style, network.providers, {}
        for name in fields:
            draw = FIELDS[name].draw
            if names := keys[FIELDS[name].of]:
                values[name] = {key: draw(style, providers) for key in names}
        return values
