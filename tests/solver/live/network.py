"""A network in plain dictionaries, with random events, to hold a `Reoptimizer` against."""

import copy

import numpy as np

from ppmstream import Problem


class Network:
    def __init__(self, seed, m=4, n=30, **extra):
        self.rng = rng = np.random.default_rng(seed)
        self.is_matrix, self.is_whole = rng.random(2) < 0.5
        self.has_ties, self.has_limits, self.has_gains = rng.random(3) < (0.4, 0.6, 0.25)
        self.size, self.extra, self.born = (m, n), extra, 0
        self.supply = rng.choice([0.7, 1.0, 1.3, 2]) * n / m
        self.capacity = {f"p{i}": self.amount(self.supply) for i in range(m)}
        self.demand = {f"c{j}": self.amount() for j in range(n)}
        pairs = [(i, j) for j in self.demand for i in self.capacity if rng.random() < 0.7]
        self.cost = {pairs[k]: self.new_cost() for k in rng.permutation(len(pairs))}
        self.limit = {pair: self.new_limit() for pair in self.cost}
        self.gone = {"providers": [], "connections": []}

    def copy(self):
        return copy.deepcopy(self)

    def amount(self, scale=1.0):
        value = self.rng.uniform(0, 6) * scale
        return float(round(value)) if self.is_whole else value * (self.rng.random() > 0.05)

    def new_cost(self):
        cost = self.rng.uniform(-2 if self.has_gains else 1, 9)
        return np.inf if self.rng.random() < 0.08 else float(round(cost)) if self.has_ties else cost

    def new_limit(self):
        return self.amount() + 1 if self.has_limits and self.rng.random() < 0.8 else np.inf

    def problem(self):
        names = {"providers": list(self.capacity), "connections": list(self.demand)}
        amounts = list(self.capacity.values()), list(self.demand.values())
        if self.is_matrix:
            cost, limit = (self.laid_out(values) for values in (self.cost, self.limit))
            return Problem.from_matrix(cost, *amounts, limit, **names, **self.extra)
        ends = (
            [side.index(pair[k]) for pair in self.cost] for k, side in enumerate(names.values())
        )
        cost, limit = (self.laid_out(values) for values in (self.cost, self.limit))
        return Problem.from_links(*ends, cost, *amounts, limit, **names, **self.extra)

    def pairs(self):
        """In the order of the link numbers."""
        return (
            [(i, j) for i in self.capacity for j in self.demand]
            if self.is_matrix
            else list(self.cost)
        )

    def laid_out(self, values):
        flat = np.array([values.get(pair, np.inf) for pair in self.pairs()])
        return flat.reshape(len(self.capacity), len(self.demand)) if self.is_matrix else flat

    def event(self):
        """Change, and return the update that says so."""
        kinds = {
            self.report: 6, self.demand_change: 2, self.limit_change: 1, self.capacity_change: 2,
            self.join: 3, self.leave: 3, self.provider_join: 0.5, self.provider_leave: 0.5,
            self.replacement: 1, self.by_number: 0.3, self.every_cost: 0.2,
        }  # fmt: skip
        if not self.capacity or not self.demand:
            return self.join() if self.capacity else self.provider_join()
        weights = np.array(list(kinds.values()))
        return list(kinds)[self.rng.choice(len(kinds), p=weights / weights.sum())]()

    def any_of(self, members):
        return list(members)[self.rng.integers(len(members))]

    def key(self, members, name):
        return list(members).index(name) if self.rng.random() < 0.2 else name

    def set_links(self, pairs, field="cost"):
        rows = {}
        for i, j in pairs:
            self.cost.setdefault((i, j), np.inf)
            value = self.new_cost() if field == "cost" else self.new_limit()
            getattr(self, field)[i, j] = rows.setdefault(i, {})[self.key(self.demand, j)] = value
        return {field: rows}

    def some(self, members):
        return [name for name in members if self.rng.random() < 0.6]

    def report(self):
        name = self.any_of(self.demand)
        return self.set_links([(i, name) for i in self.some(self.capacity)])

    def limit_change(self):
        return self.set_links([(self.any_of(self.capacity), self.any_of(self.demand))], "limit")

    def demand_change(self):
        self.demand[name := self.any_of(self.demand)] = self.amount()
        return {"demand": {self.key(self.demand, name): self.demand[name]}}

    def capacity_change(self):
        self.capacity[name := self.any_of(self.capacity)] = self.amount(self.supply)
        return {
            "capacity": list(self.capacity.values())
            if self.rng.random() < 0.2
            else {name: self.capacity[name]}
        }

    def new_name(self, side):
        self.born += 1
        returns = self.gone[side] and self.rng.random() < 0.4
        return self.gone[side].pop() if returns else f"{side[0]}+{self.born}"

    def join(self):
        if len(self.demand) > 2 * self.size[1]:
            return self.leave()
        self.demand[name := self.new_name("connections")] = self.amount()
        links = self.set_links([(i, name) for i in self.some(self.capacity)])
        return {"add_connections": {name: self.demand[name]}} | links

    def provider_join(self):
        if len(self.capacity) > 2 * self.size[0]:
            return self.provider_leave()
        self.capacity[name := self.new_name("providers")] = self.amount(self.supply)
        links = self.set_links([(name, j) for j in self.some(self.demand)])
        return {"add_providers": {name: self.capacity[name]}} | links

    def remove(self, side, members):
        key = self.key(members, name := self.any_of(members))
        del members[name]
        self.gone[side].append(name)
        for values in self.cost, self.limit:
            for pair in [pair for pair in values if name in pair]:
                del values[pair]
        return {f"remove_{side}": [key]}

    def leave(self):
        return self.remove("connections", self.demand)

    def provider_leave(self):
        return self.remove("providers", self.capacity)

    def replacement(self):
        return self.leave() | self.join() if len(self.demand) <= 2 * self.size[1] else self.leave()

    def by_number(self):
        if not (pairs := self.pairs()):
            return self.report()
        self.cost[pairs[link := self.rng.integers(len(pairs))]] = cost = self.new_cost()
        return {"cost": [cost], "links": [link]}

    def every_cost(self):
        leave = self.leave() if self.rng.random() < 0.3 else {}
        self.cost = {pair: self.new_cost() for pair in self.pairs()}
        return leave | {"cost": self.laid_out(self.cost)}
