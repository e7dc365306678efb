"""The providers' staircases, kept up with a table at a cost in proportion to its changes."""

from collections.abc import Container

import numpy as np

from ppmstream.solver.compute import Ints
from ppmstream.solver.live.journal import ANY, Changes
from ppmstream.solver.live.table import Table
from ppmstream.solver.problem import (
    BALANCE_STEPS,
    FIELDS,
    STEP,
    Stairs,
    are_whole,
    steps_of,
)

_FIELDS = ("capacity", "min_load", "tiers")


class LoadCosts:
    """Of one table, under one `balance`. Only a solve may use its rows, which are reused."""

    def __init__(self, table: Table, balance: float) -> None:
        self.table = table
        self._balance = balance
        self._known = [np.full(table.room[0], FIELDS[name].default) for name in _FIELDS]
        self._is_whole = np.ones(table.room[0], bool)
        self._has_small_capacity = False
        self.stairs = Stairs(steps_of(self._known[0], balance, *self._known[1:]))
        self.are_whole = True  # the loads at which steps begin

    def follow(self, changes: Changes | None) -> bool:
        """Returns whether the solve can go on as an event, since no price has lost its step."""
        table = self.table
        if changes is None:
            slots = np.arange(table.data.capacity.size)
        elif not (slots := changes.providers[changes.connections == ANY]).size:
            return True
        given = [table.values(name)[slots] for name in _FIELDS]
        differ = np.any([new != old[slots] for new, old in zip(given, self._known, strict=True)], 0)
        return not differ.any() or self._renew(slots[differ], [own[differ] for own in given])

    def is_coarse(self) -> bool:
        """Whether `balance` has steps of whole units, which fractional demands may all fit in."""
        return self._has_small_capacity and not are_whole(self.table.data.demand)

    def _renew(self, slots: Ints, given: list[Ints]) -> bool:
        capacity, minimum, tiers = given
        rows, (steps, had_minimums) = steps_of(capacity, self._balance, minimum, tiers), self.stairs
        steps, rows = _widened(steps, rows.shape[1]), _widened(rows, steps.shape[1])
        first, last = rows[:, 0], steps[slots, 0]
        has_risen = (first["cost"] > last["cost"]) | (first["wanted"] < last["wanted"])
        steps[slots] = rows
        self._is_whole[slots] = (rows["begin"] == np.floor(rows["begin"])).all(axis=1)
        self.are_whole = bool(self._is_whole.all())
        self.stairs = Stairs(steps, bool(steps["wanted"][:, 0].any()))
        for known, own in zip(self._known, given, strict=True):
            known[slots] = own
        is_small = (self._known[0] > 0) & (self._known[0] < BALANCE_STEPS)
        self._has_small_capacity = bool(self._balance and is_small.any())
        return self.stairs.has_minimums == had_minimums and not has_risen.any()


def has_load_costs(fields: Container[str], balance: float) -> bool:
    return bool(balance) or "tiers" in fields or "min_load" in fields


def _widened(steps: Ints, width: int) -> Ints:
    if steps.shape[1] >= width:
        return steps
    wider = np.full((steps.shape[0], width), np.array((np.inf, np.inf, 0.0), STEP))
    wider[:, : steps.shape[1]] = steps
    return wider
