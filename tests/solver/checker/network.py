"""The network as the manual says that events leave it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from tests.solver.checker.fields import CONNECTION, FIELDS, LINK, PROVIDER


@dataclass(frozen=True)
class Event:
    """All by name. A link's name is a pair, and the fields of links all name the same pairs."""

    values: dict = field(default_factory=dict)  # by field, then by member or link
    joining: dict = field(default_factory=dict)  # by side
    leaving: dict = field(default_factory=dict)

    @property
    def pairs(self):
        return next((list(self.values[name]) for name in self.values if is_of_links(name)), [])


def is_of_links(name):
    return FIELDS[name].of == LINK


@dataclass(frozen=True)
class Network:
    """Immutable. A field of links is a matrix in either form, with defaults where no link is."""

    names: dict  # by side
    values: dict  # by field
    links: tuple | None  # pairs in the order of their numbers; None in matrix form
    has_resources: bool = False

    @staticmethod
    def empty(is_matrix):
        values = {
            name: _defaults(row, {PROVIDER: (), CONNECTION: ()}) for name, row in FIELDS.items()
        }
        return Network({PROVIDER: (), CONNECTION: ()}, values, None if is_matrix else ())

    @property
    def providers(self):
        return self.names[PROVIDER]

    @property
    def connections(self):
        return self.names[CONNECTION]

    @cached_property
    def index(self):
        return {
            side: {name: k for k, name in enumerate(names)} for side, names in self.names.items()
        }

    @property
    def pairs(self):
        if self.links is None:
            return [(i, j) for i in self.providers for j in self.connections]
        return self.links

    @property
    def size(self):
        return self.values["cost"].size if self.links is None else len(self.links)

    @cached_property
    def ends(self):
        """Picks the links from a matrix, in the shape of the problem's `cost`."""
        return ... if self.links is None else self.places(LINK, self.links)

    def places(self, of, keys):
        if of != LINK:
            return np.array([self.index[of][key] for key in keys], int)
        rows, columns = self.index[PROVIDER], self.index[CONNECTION]
        provider = np.array([rows[pair[0]] for pair in keys], int)
        return provider, np.array([columns[pair[1]] for pair in keys], int)

    def as_given(self, name):
        """A field in the form that `Problem` has it in."""
        values = self.values[name]
        if values.dtype == object:
            members = zip(self.names[FIELDS[name].of], values, strict=True)
            return {member: value for member, value in members if value}
        return values[self.ends] if is_of_links(name) else values

    @property
    def is_unbounded(self):
        values = self.values
        is_endless = (values["limit"] == np.inf) & (values["capacity"] == np.inf)[:, None]
        return bool((is_endless & (values["cost"] < 0) & (values["congestion"] == 0)).any())

    @property
    def is_refused(self):
        has_too_much = (self.values["min_load"] > self.values["capacity"]).any()
        return bool(has_too_much) or (self.is_unbounded and not self.has_resources)

    def after(self, event):
        """Members leave first, newcomers go last, and the values refer to the network then."""
        network = self.with_members(event).with_links(event.pairs).with_values(event.values)
        has_resources = self.has_resources or "resources.air" in event.values
        return (
            network
            if network.has_resources == has_resources
            else replace(network, has_resources=True)
        )

    def with_members(self, event):
        network = self
        if event.leaving:
            network = network._renamed(
                {
                    side: tuple(name for name in names if name not in event.leaving.get(side, ()))
                    for side, names in self.names.items()
                }
            )
        if event.joining:
            network = network._renamed(
                {
                    side: (*names, *event.joining.get(side, ()))
                    for side, names in network.names.items()
                }
            )
        return network

    def with_links(self, pairs):
        if self.links is None or not pairs:
            return self
        known = set(self.links)
        new = [pair for pair in pairs if pair not in known]
        return replace(self, links=(*self.links, *new)) if new else self

    def with_values(self, given):
        values = dict(self.values)
        for name, entries in given.items():
            values[name] = values[name].copy()
            new = np.fromiter(entries.values(), values[name].dtype, len(entries))
            values[name][self.places(FIELDS[name].of, entries)] = new
        return self.with_arrays(values)

    def with_arrays(self, values):
        network = Network(self.names, values, self.links, self.has_resources)
        # The members and links are the same, so what was worked out about them still holds.
        vars(network).update(vars(self) | {"values": values})
        return network

    def _renamed(self, names):
        network = Network(names, {}, self.links, self.has_resources)
        old, new = network.shared_with(self)
        for name, row in FIELDS.items():
            network.values[name] = _defaults(row, names)
            network.values[name][new[row.of]] = self.values[name][old[row.of]]
        if not self.links:
            return network
        rows, columns = network.index[PROVIDER], network.index[CONNECTION]
        links = tuple(pair for pair in self.links if pair[0] in rows and pair[1] in columns)
        return replace(network, links=links)

    def shared_with(self, earlier):
        """Where the members and pairs that both have are in `earlier`, and where they are here."""
        old, new = {}, {}
        for side, index in self.index.items():
            names = [name for name in earlier.names[side] if name in index]
            old[side], new[side] = earlier.places(side, names), self.places(side, names)
        for places in old, new:
            places[LINK] = places[PROVIDER][:, None], places[CONNECTION]
        return old, new


def _defaults(row, names):
    sides = (PROVIDER, CONNECTION) if row.of == LINK else (row.of,)
    return np.full([len(names[side]) for side in sides], row.default)
