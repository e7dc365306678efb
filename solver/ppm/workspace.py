"""The default method's arrays, and the kernel calls that work on them."""

import sys
from collections.abc import Generator

import numpy as np

from ppmstream.kernels import fields_of
from ppmstream.solver.compute import EPSILON, NO_FLOATS, QUEUED, Floats
from ppmstream.solver.live import Changes
from ppmstream.solver.ppm import state as layout
from ppmstream.solver.ppm import tuning
from ppmstream.solver.ppm.paths.lowering import lower_prices
from ppmstream.solver.ppm.paths.moves import count_moves, link_rows
from ppmstream.solver.ppm.paths.search import BALANCED, OVERFLOW, PAUSED, follow_paths
from ppmstream.solver.ppm.records import close_solve, write_rows
from ppmstream.solver.ppm.state import Graph, State
from ppmstream.solver.ppm.sweep.bands import fit_radii, open_bands
from ppmstream.solver.ppm.sweep.revisit import revisit, widen
from ppmstream.solver.ppm.sweep.shortlist import HUB_WIDTH, VIRTUAL_ARCS
from ppmstream.solver.ppm.sweep.sweeper import Sweeper, new_scratch
from ppmstream.solver.ppm.tally import tally
from ppmstream.solver.problem import NO_STAIRS, Data, Reach, Rounding
from ppmstream.solver.result import (
    ENTRY,
    NO_FLOW,
    PICKS,
    PROVIDER_STATE,
    Before,
    Certificate,
    Flow,
    Plan,
    ProviderStates,
    Task,
    scarcity_at,
)

_DRIFT = 1e-12  # of the objective: a running sum that may be off by more is added up afresh


class Workspace:
    """Prices and a flow that is optimal at them for each connection on its own."""

    data: Data
    _reach: Reach
    _before: Before

    def __init__(self, room: tuple[int, int], switching_cost: float) -> None:
        """`room` is the most providers and connections that there will be."""
        m, n = room
        self._pieces = 2 if switching_cost else 1
        nodes = m + 1 + (n if self._pieces * m + VIRTUAL_ARCS > HUB_WIDTH else 0)
        rows = 2 * n + tuning.SPARE_ARCS
        # Sized for the worst case. Pages that are never written take no memory.
        self.state = State(
            totals=np.zeros(1, layout.TOTALS),
            nodes=np.zeros(nodes, layout.NODE),
            load=np.zeros(m),
            paid=np.zeros(n),
            row_of=np.full(n, layout.PICKED, np.int32),
            pick_provider=NO_FLOW.pick_provider,
            pick_amount=NO_FLOW.pick_amount,
            weights=NO_FLOATS,
            steps=NO_STAIRS.steps,
            charges=np.zeros((m, 2)),
            rows=np.empty(rows, layout.ROW),
            arcs=np.empty(0, layout.ARC),
            touched_rows=np.empty(rows, np.int32),
            touched_nodes=np.empty(nodes, np.int32),
            shifted=np.empty(n, np.int32),
        )
        self.totals = fields_of(self.state.totals)
        self.totals.spare, self.totals.switching_cost = m, switching_cost
        self.providers = self.state.nodes[:m]  # with those who may join
        self._prices = self.providers["price"]
        self._radii = self.providers["radius"]
        self.stairs = NO_STAIRS
        self.rounding = Rounding(0.0, 0.0, 0.0)
        self._scratch = new_scratch(m, m)
        self.graph = _graph(0, m + 1)
        self._swept: tuple[Sweeper, tuple[int, ...]] | None = None
        self._demand = NO_FLOATS  # at the last sweep
        # The last that were written down, if later ones can be appended to their logs.
        self._flow: Flow | None = None
        self._states: ProviderStates | None = None
        self._entries = 0
        self.slack = self.imbalance = 0.0
        self.sweeps = 0

    def take(self, task: Task) -> None:
        totals = self.totals
        self.data = task.data
        self._reach = task.reach
        self._before = task.before
        if not task.is_own:
            totals.shifted = 0
        if task.weights is not self.state.weights:
            self.state = self.state._replace(weights=task.weights)
        if task.stairs is not self.stairs:
            self.stairs = task.stairs
            self.state = self.state._replace(steps=task.stairs.steps)
        if task.rounding is not self.rounding or task.changes is None:
            self.rounding = task.rounding
            totals.share, totals.grain, totals.total = task.rounding
            totals.is_exact = task.is_exact

    @property
    def prices(self) -> Floats:
        return self._prices[: self.data.capacity.size]

    @property
    def radii(self) -> Floats:
        return self._radii[: self.data.capacity.size]

    @property
    def load(self) -> Floats:
        return self.state.load[: self.data.capacity.size]

    @property
    def objective(self) -> float:
        objective = self.totals.objective
        if EPSILON * self.totals.churn > _DRIFT * abs(objective):
            objective = self._add_up_costs()
        return objective + self.totals.load_cost

    @property
    def dual_value(self) -> float:
        """A lower bound on the cost, with unmet demand at the shortage price."""
        shortfall = self.totals.shortfall + self.totals.underload
        return self.objective - self.slack + float(self.totals.shortage_price * shortfall)

    @property
    def path_work(self) -> float:
        """That paths may take before another method is better."""
        return tuning.PATH_WORK_PER_LINK * self.data.links + tuning.PATH_WORK

    def sweep(self, previous: Flow, is_narrow: bool = False) -> None:
        """Algorithm A for every connection, with ties broken toward `previous`.

        If it `is_narrow`, it holds only for the present prices, and lists nothing but ties.
        """
        data, n, sweeper = self.data, self.data.demand.size, self._sweeper()
        # New arrays, since results share them.
        providers, amounts = np.empty((n, PICKS), np.int32), np.empty((n, PICKS))
        self.state = state = self.state._replace(pick_provider=providers, pick_amount=amounts)
        self._demand = data.demand.copy()
        self._flow = None
        for _ in range(2):  # the first may find prices below their floors, and raises them to those
            open_bands(data, state, is_narrow)
            sweeper.sweep(data, state, self._before.flow, previous)
            self.sweeps += 1
            if not self.totals.below_floor:
                break
        arcs = self.totals.arcs
        more = arcs + int(tuning.SPARE_ARCS_SHARE * data.links) + tuning.SPARE_ARCS
        self.totals.most_arcs = min(arcs + more + 4 * data.widest, state.arcs.size)
        self.totals.work += tuning.WORK_PER_LINK * data.links + tuning.WORK_PER_ARC * arcs
        self._add_up_costs()
        self.tally(is_fresh=True)

    def revisit(self, changes: Changes) -> bool:
        """Sweep only what has changed. Returns False if a whole sweep is needed after all."""
        return revisit(self.data, self.state, self._scratch, self._before.flow, *changes)

    def widen(self) -> bool:
        """Widen the bands of pinned prices. Returns False if that needs a whole sweep."""
        return widen(self.data, self._reach, self.state, self._scratch, self._before.flow)

    def tally(self, is_fresh: bool = False) -> None:
        figures = tally(self.data, self._reach, self.state, is_fresh)
        self.imbalance, self.slack, self._entries = figures

    def balance(self, most_work: float, lowers: bool = True) -> Generator[None, None, bool]:
        """Follow paths until the loads fit. Returns False if a band or `most_work` stopped them.

        If it `lowers` them, the prices end as low as the flow allows.
        """
        data, state = self.data, self.state
        if not link_rows(data, state, self.graph):
            self._rebuild_graph()
        while True:
            outcome = follow_paths(data, state, self.graph)
            if outcome == OVERFLOW:
                self._rebuild_graph()
            elif outcome == PAUSED:
                yield
            else:
                if outcome != BALANCED or (lowers and not lower_prices(state, self.graph)):
                    return False
                # Loads that fell by orders of magnitude carry rounding, which a tally exposes.
                self.tally()
                if self.imbalance == 0:
                    return True
                yield
            if self.totals.work > most_work:  # every round adds to it
                return False

    def fit_radii(self, prices: Floats, radii: Floats, is_warm: bool) -> None:
        """For the next update, from the prices and radii with which the paths began."""
        cheap = tuning.CHEAP_MOVES + tuning.CHEAP_MOVES_PER_CONNECTION * self.data.demand.size
        cheap += tuning.CHEAP_MOVES_PER_PROVIDER * prices.size
        fit_radii(self.state, prices, radii, bool(self.totals.moves > cheap), is_warm)

    def raise_shortage_price(self, leak: float, task: Task) -> None:
        """To above a leak's cost. The scarce providers' prices rise too. It needs a sweep next."""
        before = self.totals.shortage_price
        self.totals.shortage_price = price = tuning.SHORTAGE_GROWTH * max(before, leak)
        self.prices[:] += scarcity_at(self.prices, before, task) * (price - before)

    def certificate(self) -> Certificate:
        """At a pause."""
        self.tally()
        states = ProviderStates(self.prices.copy(), self.load.copy())
        return Certificate(
            self._plan(self.snapshot()), self.slack, states, self.totals.shortage_price
        )

    def snapshot(self, spare: int = 0) -> Flow:
        """The flow, safe from later changes. Its log has room for `spare` more entries."""
        state, totals = self.state, self.totals
        log = np.empty(int(totals.rows + totals.arcs) + spare + 1, ENTRY)
        head = np.full(state.row_of.size, -1, np.int32)
        picks = state.pick_provider, state.pick_amount, self._demand
        return self._written(Flow(*picks, head, log, 0, 0, NO_FLOW.former), is_all=True)

    def write_down(self) -> Certificate:
        """Once the loads fit. After an event, this appends to the logs of the one before."""
        flow, states, m = self._flow, self._states, self.data.capacity.size
        if flow is None or states is None or flow.length + self._entries >= flow.log.size:
            spare = int(tuning.LOG_SHARE * self.data.demand.size) + tuning.LEAST_LOG
            flow, states = self.snapshot(spare), None
        else:
            flow = self._written(flow, is_all=False)
        log, length = (states.log, states.length) if states else (np.empty(0, PROVIDER_STATE), 0)
        length = close_solve(self.data, self.state, log, length)
        if states is None or length > log.size:
            log = np.empty(m + tuning.LEAST_LOG, PROVIDER_STATE)
            states = ProviderStates(self.prices.copy(), np.maximum(self.load, 0.0), log, 0)
        else:
            states = ProviderStates(states.first_prices, states.first_loads, log, length)
        self._flow = flow
        self._states = states
        return Certificate(
            self._plan(flow), max(self.slack, 0.0), states, self.totals.shortage_price
        )

    def _plan(self, flow: Flow) -> Plan:
        totals = self.totals
        shortfall = max(totals.shortfall, sys.float_info.min) if totals.short else 0.0
        return Plan(flow, self.objective, shortfall + totals.underload, self._before)

    def _written(self, flow: Flow, is_all: bool) -> Flow:
        length = write_rows(self.data, self.state, self._scratch.ranks, flow, is_all)
        return Flow(*flow[:5], length, self.data.demand.size, NO_FLOW.former)

    def _add_up_costs(self) -> float:
        objective = float(self.state.paid[: self.data.demand.size].sum())
        self.totals.objective, self.totals.churn = objective, 0.0
        return objective

    def _sweeper(self) -> Sweeper:
        data = self.data
        shape = data.capacity.size, data.demand.size, data.links
        if self._swept is None or self._swept[1] != shape:
            needed = self._pieces * data.links + VIRTUAL_ARCS * data.demand.size
            needed += tuning.SPARE_ARCS + 4 * data.widest
            if needed > self.state.arcs.size:
                self.state = self.state._replace(arcs=np.empty(needed + needed // 4, layout.ARC))
            self._swept = Sweeper(data, self.state, self._pieces), shape
        return self._swept[0]

    def _rebuild_graph(self) -> None:
        moves, hubs = count_moves(self.state)
        moves = 2 * moves + 8 * self.data.widest + tuning.SPARE_ARCS
        self.graph = _graph(moves, self.providers.size + 1 + 2 * hubs + tuning.SPARE_HUBS)
        self.totals.linked_rows = layout.UNLINKED
        link_rows(self.data, self.state, self.graph)


def _graph(moves: int, nodes: int) -> Graph:
    edges = min(moves, nodes * nodes)
    return Graph(
        moves=np.empty(moves, layout.MOVE),
        edges=np.empty(edges, layout.EDGE),
        bundles=np.empty(2 * (edges // layout.BUNDLE_SIZE + nodes), layout.BUNDLE),
        table=np.empty(1 << (2 * edges).bit_length(), np.int32),
        queue=np.empty(edges + nodes + 1, QUEUED),
        reached=np.empty(nodes, np.int32),
        path=np.empty(nodes, layout.MOVE),
    )
