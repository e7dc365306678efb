"""A table, and what must be kept up to date as it is written to."""

import weakref

import numpy as np

from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.live.changes import Changes
from ppmstream.solver.live.past import Past
from ppmstream.solver.live.table import Table
from ppmstream.solver.live.undo import Undo
from ppmstream.solver.live.update import Pairs
from ppmstream.solver.problem import MOST_EXACT, Definition, Rounding, are_whole


class Contents:
    def __init__(self, definition: Definition, variance: float) -> None:
        self.undo = Undo()
        self.table = Table(definition, self.undo)
        self.changes = Changes(self.undo, is_everything=True)
        self.variance = variance  # of the noise that the filter sees
        self.has_unlimited = bool(np.isinf(self.table.data.capacity).any())  # or had
        # Earlier costs, to be written over once no allocation refers to them.
        self._spare: tuple[Floats, weakref.ref[Past]] | None = None
        self._rounding: Rounding | None = None
        self._whole_limits: bool | None = None

    def rounding(self) -> Rounding:
        if self._rounding is None:
            data = self.table.data
            is_whole = are_whole(data.capacity) and are_whole(data.demand)
            if is_whole and self._whole_limits is None:
                rows = data.capacity.size * data.stride  # spare rows hold anything
                self._whole_limits = are_whole(data.limit[:rows] if data.dense else data.limit)
            is_whole = is_whole and bool(self._whole_limits)
            self._rounding = Rounding.of(data, float(data.demand.sum()), is_whole)
        return self._rounding

    def pack(self, joining: tuple[int, int] = (0, 0)) -> Table:
        """Close the gaps, which gives the members new slots."""
        self.undo.set(self, "table", Table(self.table.definition(), self.undo, joining))
        for name in "_spare", "_rounding", "_whole_limits":
            self.undo.set(self, name, None)
        self.changes.note_everything()
        return self.table

    def take_spare(self) -> Floats | None:
        """A fresh array would have to be paged in first, which takes as long as filling it."""
        spare, self._spare = self._spare, None
        return spare[0] if spare and spare[1]() is None else None

    def note_variance(self, variance: float) -> None:
        self.undo.set(self, "variance", variance)

    def replace_links(self, field: str, values: Floats) -> None:
        before = self.table.replace(field, values)
        if field == "cost":
            self.undo.set(self, "_spare", before and (before.values, weakref.ref(before)))
        elif field == "limit":
            self.undo.set(self, "_whole_limits", None)
            self.undo.set(self, "_rounding", None)
        self.changes.note_everything()

    def write_links(self, field: str, pairs: Pairs, at: Ints, values: Floats) -> None:
        self.table.write(field, at, values)
        self.changes.note(pairs.tails, pairs.heads, self.table.links)
        if field == "limit" and not are_whole(values):
            self.undo.set(self, "_whole_limits", False)
            self._note_amounts(values, 0.0)

    def write_amounts(self, field: str, slots: Ints, values: Floats, is_all: bool = False) -> None:
        """Capacities or demands. With `is_all`, the others were given too, and are unchanged."""
        self.table.write(field, slots, values)
        if field == "demand":
            self.changes.note(None, slots, self.table.links)
        else:
            self.changes.note(slots, None, self.table.links)
            self.has_unlimited |= np.inf in values
        if is_all and slots.size:
            self.undo.set(self, "_rounding", None)
        else:
            self._note_amounts(values, sum(values.tolist()) if field == "demand" else 0.0)

    def write_priorities(self, slots: Ints, values: Floats) -> None:
        if "priority" in self.table.arrays or values.any():
            self.table.write("priority", slots, values)
            self.changes.note(None, slots, self.table.links)

    def pin(self, slot: int, provider: str | None) -> None:
        table = self.table
        if table.pins.get(name := table.connections.members.name(slot)) != provider:
            table.pin(name, provider)
            self.changes.note(None, np.array([slot]), table.links)

    def remove_providers(self, slots: list[int]) -> None:
        table = self.table
        for slot, heads in zip(slots, table.remove_providers(slots), strict=True):
            self.changes.note(np.full(heads.size, slot), heads, table.links)
        self.changes.note(np.array(slots), None, table.links)

    def remove_connections(self, slots: list[int]) -> None:
        self.table.remove_connections(slots)
        self.changes.note(None, np.array(slots), self.table.links)

    def _note_amounts(self, values: Floats, more_demand: float) -> None:
        """Keep the rounding true without a pass over all amounts: its total only ever rises."""
        if self._rounding is None:
            return
        share, grain, total = self._rounding
        if total <= MOST_EXACT < total + more_demand:
            self.undo.set(self, "_rounding", None)
        else:
            grain = grain if are_whole(values) else np.inf
            self.undo.set(self, "_rounding", Rounding(share, grain, total + more_demand))
