"""The tuned method's arrays, and the kernel calls that work on them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ppmstream.solver.compute import Floats, Ints, Records, parallel
from ppmstream.solver.ppm.bands import open_bands
from ppmstream.solver.ppm.certificate import tally
from ppmstream.solver.ppm.finish import BALANCED, OVERFLOW, PAUSED, finish, lower_prices
from ppmstream.solver.ppm.moves import count_moves, link_rows
from ppmstream.solver.ppm.screen import BLOCK, SCRATCH, Part, absorb, screen
from ppmstream.solver.ppm.shortlist import HUB_WIDTH, list_connections, withdraw
from ppmstream.solver.ppm.state import (
    BUNDLE,
    BUNDLE_SIZE,
    CANDIDATE,
    EDGE,
    MOVE,
    NODE,
    QUEUED,
    TOTALS,
    Graph,
    State,
)
from ppmstream.solver.problem import Data, rounding
from ppmstream.solver.result import ARC, PICKS, ROW, Flow, flows

_VIRTUAL_ARCS = 3  # a row's surplus, unmet and hub arcs


class _Share(NamedTuple):
    """What one thread of a sweep writes to."""

    part: Part
    state: State
    rows: Records
    arcs: Records


class Workspace:
    """Prices and a flow that is optimal at them for each connection on its own."""

    def __init__(self, data: Data) -> None:
        m, n, links = data.capacity.size, data.demand.size, data.cost.size
        self.data = data
        hubs = links // (HUB_WIDTH - _VIRTUAL_ARCS) if data.widest > HUB_WIDTH - 2 else 0
        self.state = State(
            totals=np.zeros(1, TOTALS),
            nodes=np.zeros(m + 1 + min(hubs, n), NODE),
            pick_cost=np.empty(n),
            candidates=np.empty(data.widest + 1, CANDIDATE),
            by_slot=np.zeros(data.widest),
        )
        self.totals = self.state.totals[0]
        self.totals["rounding"] = rounding(data)
        self.providers = self.state.nodes[:m]
        self.prices: Floats = self.providers["price"]
        self.load: Floats = self.providers["load"]
        self.radii: Floats = self.providers["radius"]
        self.floors: Floats = self.providers["floor"]
        # Sized for the worst case. Pages that are never written take no memory.
        self._rows = np.empty(2 * n + 16, ROW)
        self._arcs = np.empty(links + _VIRTUAL_ARCS * n + 16 * data.widest, ARC)
        self._row_bytes, self._arc_bytes = self._rows.view(np.uint8), self._arcs.view(np.uint8)
        self._shares = [self._share(*span) for span in parallel.split(n, links)]
        self._graph = _graph(1024, m + 1)
        self._most_arcs = 0
        self.flow = flows.NO_FLOW
        self.objective = self.slack = self.unmet = self.imbalance = 0.0
        self.sweeps = 0
        self.pinned = False

    def _share(self, begin: int, end: int) -> _Share:
        data, m = self.data, self.data.capacity.size
        first_arc = (begin * m if data.dense else data.start[begin]) + _VIRTUAL_ARCS * begin
        state = self.state._replace(
            totals=self.state.totals.copy(),
            candidates=self.state.candidates.copy(),
            by_slot=self.state.by_slot.copy(),
        )
        part = Part(
            begin,
            end,
            np.empty(SCRATCH),
            np.empty((BLOCK, PICKS), np.int32),
            np.empty(BLOCK, np.int32),
            np.empty(m),
        )
        return _Share(part, state, self._rows[begin:], self._arcs[first_arc:])

    def sweep(self, previous: Flow) -> None:
        """Algorithm A for every connection, with ties broken toward `previous`."""
        data, state, n = self.data, self.state, self.data.demand.size
        # New arrays, since snapshots share them.
        picks = np.empty((n, PICKS), np.int32), np.empty((n, PICKS)), np.empty(n, np.int32)
        self.flow = flow = Flow(*picks, self._rows, self._arcs)
        jobs = [
            (share.state, Flow(*picks, share.rows, share.arcs), share.part)
            for share in self._shares
        ]
        shortage_price = float(self.totals["shortage_price"])
        while True:
            open_bands(data, state)
            parallel.run_all(
                lambda job: screen(data, job[0], job[1], previous, job[2], shortage_price), jobs
            )
            for job in jobs:
                absorb(state, flow, *job)
            self.sweeps += 1
            if not self.totals["below_floor"]:
                break
        self._most_arcs = min(
            2 * int(self.totals["arcs"]) + data.cost.size // 50 + 256, self._arcs.size
        )
        self.tally(is_fresh=True)

    def revisit(self, connections: Ints, previous: Flow) -> bool:
        """Sweep only these connections. Returns False if a whole sweep is needed after all."""
        arcs = int(self.totals["arcs"]) + connections.size * (self.data.widest + _VIRTUAL_ARCS)
        if arcs > self._most_arcs or self.totals["rows"] + connections.size > self._rows.size:
            return False
        self.flow = self.flow._replace(row_of=self.flow.row_of.copy())
        if not withdraw(self.data, self.state, self.flow, connections):
            return False
        list_connections(self.data, self.state, self.flow, previous, connections)
        if self.totals["below_floor"]:
            return False
        self.tally(is_fresh=True)
        return True

    def tally(self, is_fresh: bool = False) -> None:
        self.objective, self.slack, self.unmet, self.imbalance = tally(
            self.data, self.state, self.flow, is_fresh
        )

    @property
    def dual_value(self) -> float:
        """A lower bound on the cost of meeting all demand."""
        return self.objective - self.slack + float(self.totals["shortage_price"]) * self.unmet

    def balance(self) -> Iterator[None]:
        """Run the exact finish, yielding now and then. Sets `pinned` if a band stopped it."""
        self.pinned = False
        if self.imbalance == 0 and not self.prices.any():
            return
        if not link_rows(self.data, self.state, self.flow, self._graph):
            self._rebuild_graph()
        # Loads that fell by orders of magnitude carry rounding that a fresh tally exposes.
        for _ in range(4):
            outcome = finish(self.data, self.state, self.flow, self._graph)
            while outcome in (PAUSED, OVERFLOW):
                if outcome == OVERFLOW:
                    self._rebuild_graph()
                yield
                outcome = finish(self.data, self.state, self.flow, self._graph)
            if outcome == BALANCED:
                outcome = lower_prices(self.data, self.state, self.flow, self._graph)
            self.tally()
            self.pinned = outcome != BALANCED
            if self.pinned or self.imbalance == 0:
                return

    def _rebuild_graph(self) -> None:
        moves, hubs = count_moves(self.state, self.flow)
        self._graph = _graph(2 * moves + 8 * self.data.widest + 1024, self.prices.size + 1 + hubs)
        self.totals["linked_rows"] = 0
        link_rows(self.data, self.state, self.flow, self._graph)

    def snapshot(self) -> Flow:
        """The flow, safe from later changes."""
        rows = _copy(self._row_bytes, int(self.totals["rows"]), ROW)
        arcs = _copy(self._arc_bytes, int(self.totals["arcs"]), ARC)
        return self.flow._replace(rows=rows, arcs=arcs)


def _copy(raw: Ints, count: int, record: np.dtype[np.void]) -> Records:
    """numpy copies records field by field, many times slower than it copies bytes."""
    return np.ndarray(count, record, raw[: count * record.itemsize].copy())


def _graph(moves: int, nodes: int) -> Graph:
    edges = min(moves, nodes * nodes)
    return Graph(
        moves=np.empty(moves, MOVE),
        edges=np.empty(edges, EDGE),
        bundles=np.empty(2 * (edges // BUNDLE_SIZE + nodes), BUNDLE),
        table=np.empty(1 << (2 * edges).bit_length(), np.int32),
        queue=np.empty(edges + nodes + 1, QUEUED),
        reached=np.empty(nodes, np.int32),
    )
