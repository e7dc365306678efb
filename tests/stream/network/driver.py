"""One network's core, driven with no broker."""

import json

import msgpack
import numpy as np

from ppmstream import Problem
from ppmstream.solver.problem import Options
from ppmstream.stream.network import Arrival, Kind, Network, Packet, Rules, own_event, take
from ppmstream.stream.protocol import Budget, Limits, codec
from ppmstream.stream.storage import saved_form
from tests.support import SMALL


def stored_and_restored(network):
    stored = msgpack.unpackb(codec.encode(saved_form.capture(network)))
    return saved_form.restore(stored, network.rules)[0]


class Driver:
    def __init__(self, **bounds):
        bounds = Limits(**bounds)
        self.network = Network(Rules(Options(), bounds, Budget(bounds.waiting_bytes)))
        self.notices = []

    def take(self, *packets):
        self.notices += [each for each in take(self.network, packets).notices if each[0] != "log"]

    def packet(self, kind, payload, now=0.0, retained=False, **details):
        details = {"arrival": Arrival.COPY if retained else Arrival.LIVE} | details
        self.take(Packet(kind, payload, time=now, **details))

    def event(self, kind, now=0.0, **fields):
        self.take(own_event(kind, now, **fields))

    def tick(self, now):
        self.event(Kind.TICK, now, max_age=self.network.max_age)

    def lose(self, cause, now=0.0):
        self.event(Kind.LOST, now, cause=cause)
        self.event(Kind.ASKING, now)

    def problem(self, retained=False, **fields):
        self.packet("problem", msgpack.packb({"id": "p", **SMALL, **fields}), retained=retained)
        return self

    def update(self, **fields):
        self.packet("update", msgpack.packb(fields))

    def set_first(self, value, **fields):
        self.update(cost=[value], links=[0], **fields)

    @property
    def first_cost(self):
        return self.network.live.snapshot().definition.arrays["cost"][0]

    @property
    def stale(self):
        return self.network.stamp()["stale"]

    def said(self, kind):
        return [fields for topic, fields in self.notices if topic == kind]


PROVIDERS = {"id": "p", "providers": ["a", "b"], "capacity": [5, 6]}


class Fleet(Driver):
    def start(self, **fields):
        self.packet("problem", msgpack.packb(PROVIDERS | fields))
        return self

    def report(self, name, state, kind="connection", now=0.0, **flags):
        self.packet(
            kind, b"" if state is None else json.dumps(state).encode(), now, member=name, **flags
        )

    @property
    def problem_now(self):
        return Problem(self.network.live.snapshot().definition)

    def links(self, field="cost"):
        problem = self.problem_now
        columns = problem.provider, problem.connection, getattr(problem, field)
        return {
            problem.providers[i] + problem.connections[j]: value
            for i, j, value in zip(*(column.ravel() for column in columns), strict=True)
            if value < np.inf
        }

    def demands(self):
        return dict(zip(self.problem_now.connections, self.problem_now.demand, strict=True))
