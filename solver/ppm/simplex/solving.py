"""The simplex from start to end."""

from collections.abc import Iterator

import numpy as np

from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.ppm import tuning
from ppmstream.solver.ppm.guessing import cheapest_costs, first_order, first_ranking
from ppmstream.solver.ppm.simplex import tree
from ppmstream.solver.ppm.simplex.pivoting import pivot_on
from ppmstream.solver.ppm.simplex.pricing import best_links, read_potentials
from ppmstream.solver.ppm.simplex.starting import Terms, grow_tree, list_pairs, list_used
from ppmstream.solver.result import Entries, Flow, Task, from_entries, repaired

Links = tuple[Ints, Ints]  # providers and connections
NO_LINKS = np.empty(0, np.int64), np.empty(0, np.int64)


class Simplex:
    """Pivots choose among a short list of arcs. Between them, passes over all links add more."""

    def __init__(
        self, task: Task, shortage_price: float, flow: Flow, prices: Floats, hints: Links
    ) -> None:
        """It starts from any flow. `hints` are links that were in an earlier tree."""
        data, rounding = task.data, task.rounding
        m, n = data.capacity.size, data.demand.size
        self._task = task
        self._ranks = np.empty(m, np.int32)
        self.passes = 0
        self.is_optimal = False
        most = m + 2 * n + data.links * (2 if task.switching_cost else 1) + 1
        most += task.stairs.steps.size
        self._net = net = tree.Network(
            np.zeros(1, tree.TOTALS),
            np.empty(m + n + 1, tree.NODE),
            np.empty(m + n + 1, tree.PLACE),
            np.empty(m + n + 1),
            np.empty(most, tree.ARC),  # pages that are never written take no memory
            np.empty(most, tree.AMOUNT),
            np.zeros(data.cost.size, bool),
        )
        surplus_price = 0.0
        if task.is_exact:
            gain = task.switching_cost - cheapest_costs(data).min(initial=0.0)
            surplus_price = tuning.SURPLUS_MARGIN * gain or shortage_price
            surplus_price += shortage_price if task.stairs.has_minimums else 0.0
        charges = shortage_price, surplus_price, task.switching_cost
        by_member = np.zeros(n), task.weights, task.stairs.steps
        self._terms = terms = Terms(*charges, task.before.flow, *by_member)
        prices = prices if flow.slots else first_ranking(data)
        order = None if flow.slots else first_order(data, prices)
        start, load = repaired(task, flow, prices, rounding.grain < np.inf, order)
        list_used(data, rounding, net, terms, start.flow, load, np.zeros((2, m)), self._ranks)
        list_pairs(data, net, terms, *hints, self._ranks)
        by_node = np.empty((2, m + n + 1), np.int32)
        grow_tree(net, by_node[0], np.empty(2 * self._arcs(), np.int32), by_node[1])

    def steps(self) -> Iterator[None]:
        """The tree rules out cycling but for rounding, against which the passes have a bound."""
        data, net, m = self._task.data, self._net, self._task.data.capacity.size
        values, best = np.empty(net.nodes.size - 1), np.empty(net.nodes.size - 1, np.int64)
        providers, connections = np.arange(m), np.arange(data.demand.size)
        work = tuning.PIVOT_WORK_PER_LINK * data.links + tuning.PIVOT_WORK_PER_NODE * values.size
        for _ in range(tuning.PASSES + tuning.PASSES_PER_NODE * values.size):
            self.passes += 1
            is_done = pivot_on(net, work + tuning.PIVOT_WORK)
            read_potentials(net, m, 1.0, values)
            best_links(data, net.is_listed, values[:m], values[m:] - self._terms.shift, best)
            if is_done and best.max(initial=-1) < 0:
                self.is_optimal = True
                return
            list_pairs(data, net, self._terms, best[m:], connections, self._ranks)
            list_pairs(data, net, self._terms, providers, best[:m], self._ranks)
            yield

    def prices(self) -> Floats:
        prices = np.empty(self._task.data.capacity.size)
        read_potentials(self._net, prices.size, 0.0, prices)
        return np.maximum(prices, -self._net.arcs["cost"][: prices.size]) + 0.0

    def flow(self) -> tuple[Flow, float]:
        """Always within capacity. Also gives the demand that it leaves unmet, however little."""
        net, task, m = self._net, self._task, self._task.data.capacity.size
        tree.write_flows(net)
        arcs, amounts = net.arcs[: self._arcs()], net.amounts["flow"][: self._arcs()]
        used = self._links_among(np.flatnonzero(amounts > 0))
        entries = Entries(arcs["tail"][used], arcs["head"][used] - m, amounts[used])
        unmet = float(amounts[(arcs["tail"] == net.nodes.size - 1) & (arcs["head"] >= m)].sum())
        return from_entries(entries, task.data.demand, task.rounding)[0], unmet

    def tree_links(self) -> Links:
        arcs, links = self._net.arcs, self._links_among(self._net.nodes["arc"][:-1])
        heads = arcs["head"][links] - self._task.data.capacity.size
        return arcs["tail"][links].astype(np.int64), heads.astype(np.int64)

    def _arcs(self) -> int:
        return int(self._net.totals["arcs"][0])

    def _links_among(self, indices: Ints) -> Ints:
        arcs, root = self._net.arcs, self._net.nodes.size - 1
        return indices[(arcs["tail"][indices] != root) & (arcs["head"][indices] != root)]
