"""A problem under a stream of updates."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ppmstream.solver.compute import Floats
from ppmstream.solver.live.changes import Changes
from ppmstream.solver.live.contents import Contents
from ppmstream.solver.live.editing import Edit
from ppmstream.solver.live.table import Table
from ppmstream.solver.live.update import leavers
from ppmstream.solver.problem import MOST_LINKS, Definition, InputError, Options, Rounding


class Snapshot(NamedTuple):
    """All that a live problem holds."""

    definition: Definition
    filter_arrays: Mapping[str, Floats] = {}  # `weight` and `reading`, once a filter has any
    variance: float = 0.0  # of the noise that the filter sees


class LiveProblem:
    """Applies updates, and remembers what they touched. Updates must not overlap with a solve."""

    def __init__(self, snapshot: Snapshot, options: Options, most_links: int = MOST_LINKS) -> None:
        self.options, self._most_links = options, most_links
        self._contents = Contents(
            snapshot.definition.with_arrays(**snapshot.filter_arrays), snapshot.variance
        )
        self._snapshot: Snapshot | None = snapshot
        self._check_options()

    @property
    def table(self) -> Table:
        self._contents.undo.roll_back()  # of an update whose clean-up was interrupted too
        return self._contents.table

    @property
    def changes(self) -> Changes:
        return self._contents.changes

    def rounding(self) -> Rounding:
        return self._contents.rounding()

    def forget_changes(self) -> None:
        self._contents.changes = Changes(self._contents.undo, is_everything=False)

    def snapshot(self) -> Snapshot:
        """The problem as it stands. Later updates leave it alone."""
        table = self.table
        if self._snapshot is None:
            whole = table.definition()
            arrays = dict(whole.arrays)
            state: dict[str, Floats] = {
                field: arrays.pop(field) for field in ("weight", "reading") if field in arrays
            }
            self._snapshot = Snapshot(whole._replace(arrays=arrays), state, self._contents.variance)
        return self._snapshot

    def packed(self) -> Table:
        """The table, without gaps."""
        if not self.table.is_packed:
            self._contents.pack()
            self._contents.undo.commit()
        return self.table

    def apply(self, update: Mapping[str, Any], *, lenient: bool = False) -> None:
        """Apply all of an update, or raise and change nothing.

        `lenient` is for data that is sent again: what has happened already is then no error.
        """
        undo = self._contents.undo
        undo.roll_back()
        try:
            Edit(self._contents, self.options, self._most_links, lenient).carry_out(update)
            self._check_options()
            self._snapshot = None
            undo.commit()
        finally:
            undo.roll_back()

    def leavers(self, update: Mapping[str, Any]) -> list[tuple[str, str]]:
        """The kind and name of each member that an update would remove."""
        return [
            (roster.kind, roster.members.name(slot))
            for roster in (self.table.providers, self.table.connections)
            for slot in leavers(roster, update.get(f"remove_{roster.kind}s", ()), lenient=True)
        ]

    def _check_options(self) -> None:
        options, table = self.options, self._contents.table
        if options.method == "ppm" and table.is_linear:
            return
        if options.switching_cost and not table.is_convex_by_link:
            raise InputError("switching_cost needs linear costs or congestion")
        fields = ["priority"] * ("priority" in table.arrays) + ["pin"] * bool(table.pins)
        for name in options.linear_only + fields:
            needs = f"the method ppm, not {options.method}" if table.is_linear else "linear costs"
            raise InputError(f"{name} needs {needs}")
