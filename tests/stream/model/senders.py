"""Honest senders, and the states that the network truly goes through."""

import itertools

import msgpack

PROVIDERS, DEVICES = ("a", "b"), ("d0", "d1", "d2", "d3")
_VALUES = 4  # so few that a sender often returns to an earlier one


class Senders:
    """Devices report. A feed with `k` sets the costs of `fixed`. An operator sets capacities."""

    def __init__(self, rng, broker):
        self._rng, self._broker = rng, broker
        self._retains = {name: rng.random() < 0.5 for name in DEVICES}
        self._costs, self._capacity = {"fixed": (1, 2)}, {"a": 9, "b": 9}
        self._spoken, self._k, self._has_operator = set(), 0, False
        self._last = None
        self.requests, self.history = [], []
        problem = {"id": "p", "providers": PROVIDERS, "connections": ["fixed"], "demand": [1]}
        self._send("problem", problem | {"cost": [[1], [2]], "capacity": [9, 9]}, retain=True)

    def report(self, name=None):
        name = name or self._rng.choice(DEVICES)
        self._costs[name] = tuple(self._rng.randrange(_VALUES) for _ in PROVIDERS)
        self._speak_for(name)

    def leave(self):
        self._costs.pop(name := self._rng.choice(DEVICES), None)
        self._speak_for(name)

    def feed(self):
        provider, costs = self._rng.randrange(2), list(self._costs["fixed"])
        costs[provider] = self._rng.randrange(_VALUES)
        self._costs["fixed"] = tuple(costs)
        self._update({"cost": {PROVIDERS[provider]: {"fixed": costs[provider]}}})

    def operate(self):
        provider = self._rng.choice(PROVIDERS)
        self._capacity[provider] = 3 + self._rng.randrange(_VALUES)
        self._has_operator = True
        self._send("update", {"capacity": {provider: self._capacity[provider]}})

    def repeat(self):
        """As a sender does whose own connection broke."""
        if self._last[0] != "problem":
            self._broker.publish(*self._last)

    def answer(self):
        requests, self.requests = self.requests, []
        is_for_all = any(request.get("reports") for request in requests)
        sources = {request["source"] for request in requests if "source" in request}
        for name in sorted(self._spoken) if is_for_all else ():
            self._speak_for(name)
        if "feed" in sources:
            costs = zip(PROVIDERS, self._costs["fixed"], strict=True)
            cost = {provider: {"fixed": value} for provider, value in costs}
            self._update({"cost": cost, "resent": True, "full": True})
        elif is_for_all and self._k:
            self.probe()
        if self._has_operator and (is_for_all or None in sources):
            self._send("update", {"capacity": list(self._capacity.values())})

    def probe(self):
        self._send("update", {"source": "feed", "k": self._k, "from_one": True, "probe": True})

    def _update(self, fields):
        self._k += 1
        self._send("update", {"source": "feed", "k": self._k, "from_one": True, **fields})

    def _speak_for(self, name):
        costs = self._costs.get(name)
        self._spoken.add(name)
        report = costs and {"cost": dict(zip(PROVIDERS, costs, strict=True))}
        self._send(f"connection/{name}", report, self._retains[name])

    def _send(self, topic, fields, retain=False):
        self._last = topic, msgpack.packb(fields) if fields else b"", retain
        self.history.append((tuple(self._capacity.values()), dict(self._costs)))
        self._broker.publish(*self._last)


def least_cost(capacity, costs):
    """By trying every assignment of the connections, which all ask for one unit."""
    choices = itertools.product(range(len(capacity)), repeat=len(costs))
    return min(
        sum(own[i] for own, i in zip(costs.values(), choice, strict=True))
        for choice in choices
        if all(choice.count(i) <= most for i, most in enumerate(capacity))
    )
