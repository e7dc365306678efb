"""Small events by name, as devices cause them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.workloads import Instance

Update = dict[str, Any]


class Devices:
    """Makes events. A newcomer is like a founder chosen at random, with its costs disturbed."""

    def __init__(self, instance: Instance, seed: int) -> None:
        self._rng, self._instance, n = np.random.default_rng(seed), instance, instance.demand.size
        self._links = np.argsort(instance.connection, kind="stable").reshape(n, -1)
        self._reach = np.split(
            np.argsort(instance.provider), np.cumsum(np.bincount(instance.provider))
        )
        self._names, self._models, self._born = list(map(str, range(n))), list(range(n)), 0

    def _any(self) -> int:
        return int(self._rng.integers(len(self._names)))

    def _rows(self, name: str, model: int, values: Any) -> Update:
        providers = self._instance.provider[self._links[model]].tolist()
        return {str(i): {name: value} for i, value in zip(providers, values.tolist(), strict=True)}

    def _costs(self, name: str, model: int) -> Update:
        cost = self._instance.cost[self._links[model]]
        return self._rows(name, model, cost + self._rng.normal(0, 0.3, cost.size))

    def report(self) -> Update:
        at = self._any()
        return {"cost": self._costs(self._names[at], self._models[at])}

    def demand(self) -> Update:
        at = self._any()
        usual = self._instance.demand[self._models[at]]
        return {"demand": {self._names[at]: float(self._rng.integers(1, 2 * usual + 1))}}

    def join(self) -> Update:
        self._born += 1
        name, model = f"new{self._born}", int(self._rng.integers(len(self._links)))
        self._names.append(name)
        self._models.append(model)
        limit = self._instance.limit[self._links[model]]
        update = {
            "add_connections": {name: float(self._instance.demand[model])},
            "cost": self._costs(name, model),
            "limit": self._rows(name, model, limit),
        }
        if congestion := self._instance.congestion:
            update["congestion"] = self._rows(name, model, np.full(limit.size, congestion))
        return update

    def leave(self) -> Update:
        at = self._any()
        name, self._names[at], self._models[at] = self._names[at], self._names[-1], self._models[-1]
        del self._names[-1], self._models[-1]
        return {"remove_connections": [name]}

    def link(self, prepare: Callable[..., object]) -> Update:
        """To a provider near the connection's own.

        A matrix has it already, so it first goes down.
        """
        at, provider = self._any(), self._instance.provider
        own = provider[self._links[self._models[at]]]
        neighbour = self._instance.connection[self._rng.choice(self._reach[own[-1]])]
        others = np.setdiff1d(provider[self._links[neighbour]], own)
        name, chosen = self._names[at], str(self._rng.choice(others if others.size else own))
        if not others.size:
            prepare(cost={chosen: {name: math.inf}})
        return {
            "cost": {
                chosen: {
                    name: float(
                        self._rng.choice(self._instance.cost[self._links[self._models[at]]])
                    )
                }
            }
        }
