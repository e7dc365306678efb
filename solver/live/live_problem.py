"""A problem under a stream of updates."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ppmstream.solver.compute import Floats
from ppmstream.solver.live.editing import Edit
from ppmstream.solver.live.table import Checkpoint, Table
from ppmstream.solver.live.writes import Write
from ppmstream.solver.problem import (
    FIELDS,
    LINK,
    MOST_LINKS,
    Definition,
    InputError,
    Layout,
    Options,
    Role,
    Update,
    by_id,
    check_bounded,
    fields_with,
    read_update,
)


class Snapshot(NamedTuple):
    """All that a live problem holds."""

    definition: Definition
    memory: Mapping[str, Floats] = {}  # a filter's, by field, once it has any
    variance: float = 0.0  # of the noise that the filter sees


class LiveProblem:
    """Applies updates, each whole or not at all. Updates must not overlap with a solve."""

    def __init__(self, snapshot: Snapshot, options: Options, most_links: int = MOST_LINKS) -> None:
        self._options = options
        self._most_links = most_links
        self._table = Table(snapshot.definition.with_arrays(**snapshot.memory), snapshot.variance)
        self._checkpoint: tuple[Checkpoint, Options] | None = (
            None  # of an update that has not ended
        )
        self._snapshot: Snapshot | None = snapshot
        self._check_options()

    @property
    def table(self) -> Table:
        self._roll_back()  # an update whose clean-up was interrupted too
        return self._table

    @property
    def options(self) -> Options:
        self._roll_back()
        return self._options

    def snapshot(self) -> Snapshot:
        """The problem as it stands. Later updates leave it alone."""
        table = self.table
        if self._snapshot is None:
            whole = table.definition()
            arrays = dict(whole.arrays)
            memory = {name: arrays.pop(name) for name in fields_with(Role.MEMORY) if name in arrays}
            self._snapshot = Snapshot(whole._replace(arrays=arrays), memory, table.variance)
        return self._snapshot

    def packed(self) -> Table:
        """The table, without gaps."""
        if not self.table.is_packed:
            self._table = Table(self._table.definition(), self._table.variance)
        return self._table

    def free_links(self, connections: Iterable[str], spared: int) -> None:
        """Remove those connections' links that are down, but for the first `spared` of all links.

        It takes time in proportion to the problem, and gives the later links new numbers.
        """
        whole = self.table.definition()
        layout = whole.layout
        if layout.dense:
            return
        is_meant = np.zeros(layout.connections.count, bool)
        is_meant[[layout.connections.index[name] for name in connections]] = True
        tails, heads = map(layout.as_given, layout.ends())
        stays = (layout.as_given(whole.arrays["cost"]) < np.inf) | ~is_meant[heads]
        stays[:spared] = True
        if stays.all():
            return
        fewer = Layout.of_links(layout.providers, layout.connections, tails[stays], heads[stays])
        arrays = dict(whole.arrays)
        for name in (name for name in arrays if FIELDS[name].by == LINK):
            arrays[name] = fewer.as_stored(layout.as_given(arrays[name])[stays])
        self._table = Table(whole._replace(layout=fewer, arrays=arrays), self._table.variance)
        self._snapshot = None

    def read(self, given: Mapping[str, Any]) -> Update:
        """An update to apply next."""
        is_array = not isinstance(given.get("cost", {}), dict) and "links" not in given
        update = read_update(
            given, self.table.take_spare() if is_array else None, self._provider_at
        )
        if self.table.providers.members.ids is None:
            return update
        sides = {side: roster.members for side, roster in self.table.rosters.items()}
        ids = {side: own.ids for side, own in sides.items() if own.ids}
        return by_id(update, ids, lambda side, name: sides[side].has(name))

    def apply(
        self, update: Update, *, is_resent: bool = False, options: Options | None = None
    ) -> dict[str, Write]:
        """Apply all of an update, or raise and change nothing. Returns its values by place.

        It takes the update's arrays over. For one that `is_resent`, what has happened is no error.
        `options` stand in for the update's own, where they have other defaults.
        """
        self._checkpoint = self.table.checkpoint(), self._options
        try:
            if update.options:
                self._change_options(options or self._options.updated(update.options))
            writes = self._carry_out(update, is_resent)
            self._snapshot = self._checkpoint = None
        finally:
            self._roll_back()
        return writes

    def try_out(self, update: Update) -> None:
        """Raise if it would be rejected. Nothing changes either way."""
        self._checkpoint = self.table.checkpoint(), self._options
        try:
            self._carry_out(update, False)
        finally:
            self._roll_back()

    def repack(self) -> None:
        """So that the next solve starts a new method from the last answer, as a copy's would."""
        self._table = Table(self.table.definition(), self._table.variance)

    def leavers(self, update: Update) -> list[tuple[str, str]]:
        """The side and name of each member that an update would remove."""
        rosters = self.table.rosters
        return [
            (side, rosters[side].members.name(slot))
            for side, keys in update.leavers.items()
            for slot in rosters[side].leavers(keys, may_be_gone=True)
        ]

    def _carry_out(self, update: Update, is_resent: bool) -> dict[str, Write]:
        edit = Edit(self._table, self._options, self._most_links, is_resent)
        writes = edit.carry_out(update)
        self._table = edit.table
        self._check_options()
        return writes

    def _provider_at(self, index: int) -> str:
        names = self._table.providers.members.names
        return names.name(index) if index < names.count else str(index)

    def _roll_back(self) -> None:
        if self._checkpoint is not None:
            self._table = self._checkpoint[0].restore()
            self._options = self._checkpoint[1]
            self._checkpoint = None

    def _change_options(self, options: Options) -> None:
        """On a new table, so that a new method starts. Another filter starts from the readings."""
        if options == self._options:
            return
        whole, variance = self._table.definition(), self._table.variance
        if options.filter != self._options.filter and "reading" in whole.arrays:
            arrays = dict(whole.arrays, cost=whole.arrays["reading"])
            for name in fields_with(Role.MEMORY):
                del arrays[name]
            whole, variance = whole._replace(arrays=arrays), 0.0
            check_bounded(whole)
        self._table = Table(whole, variance)
        self._options = options

    def _check_options(self) -> None:
        options, table = self._options, self._table
        if table.resources and options.max_moved is not None:
            raise InputError(
                "resources do not go with max_moved; a switching_cost limits moves too"
            )
        if options.method == "ppm" and table.is_linear:
            return
        curves = [name for name in fields_with(Role.CURVE) if name in table.arrays]
        other = "a cost function" if table.function else next(iter(curves), "")
        other = other if options.method == "ppm" else f"the method {options.method}"
        if table.resources:
            raise InputError(f"resources need linear costs and the method ppm, not {other}")
        loads = [name for name in fields_with(Role.LOAD) if table.uses(name)]
        for name in [*loads, "balance"] if options.balance else loads:
            if other != "congestion":
                raise InputError(f"{name} does not go with {other}")
        if options.switching_cost and (table.function or "discount" in table.arrays):
            raise InputError("switching_cost needs linear costs or congestion")
        rules = [name for name in fields_with(Role.RULE) if table.uses(name)]
        for name in options.linear_only + rules:
            needs = f"the method ppm, not {options.method}" if table.is_linear else "linear costs"
            raise InputError(f"{name} needs {needs}")
