"""The simplex from start to end."""

from collections.abc import Iterator

import numpy as np

from ppmstream.solver.compute import (
    Floats,
    Ints,
    kernel,
)
from ppmstream.solver.ppm import tuning
from ppmstream.solver.ppm.simplex import tree
from ppmstream.solver.ppm.simplex.pivoting import pivot_on
from ppmstream.solver.ppm.simplex.planting import Terms, list_pairs, list_used, plant
from ppmstream.solver.ppm.simplex.pricing import best_links, read_potentials
from ppmstream.solver.ppm.simplex.tree import Network, write_back
from ppmstream.solver.problem import Data, Rounding
from ppmstream.solver.result import Entries, Flow, Repaired, from_entries

Links = tuple[Ints, Ints]  # providers and connections
NO_LINKS = np.empty(0, np.int64), np.empty(0, np.int64)


@kernel
def _write_flows(net: Network) -> None:
    for v in range(net.nodes.size - 1):
        write_back(net, v)


class Simplex:
    """Pivots choose among a short list of arcs. Between them, passes over all links add more."""

    def __init__(
        self, data: Data, rounding: Rounding, terms: Terms, start: Repaired, hints: Links
    ) -> None:
        """`hints` are links that were in an earlier tree."""
        m, n = data.capacity.size, data.demand.size
        self._data, self._rounding, self._terms = data, rounding, terms
        most = m + 2 * n + data.links * (2 if terms.switching_cost else 1) + 1
        self._net = net = Network(
            np.zeros(1, tree.TOTALS),
            np.empty(m + n + 1, tree.NODE),
            np.empty(m + n + 1, tree.PLACE),
            np.empty(m + n + 1),
            np.empty(most, tree.ARC),  # pages that are never written take no memory
            np.empty(most, tree.AMOUNT),
            np.zeros(data.cost.size, bool),
        )
        self._ranks = np.empty(m, np.int32)
        self.passes = 0
        spare = data.capacity - start.load
        spare[spare <= np.minimum(rounding.share * start.load / 4, rounding.grain)] = 0.0
        list_used(data, rounding, net, terms, start.flow, spare, np.zeros((2, m)), self._ranks)
        list_pairs(data, net, terms, *hints, self._ranks)
        by_node = np.empty((2, m + n + 1), np.int32)
        plant(net, by_node[0], np.empty(2 * self._arcs(), np.int32), by_node[1])

    def steps(self) -> Iterator[None]:
        data, net, m = self._data, self._net, self._data.capacity.size
        values, best = np.empty(net.nodes.size - 1), np.empty(net.nodes.size - 1, np.int64)
        providers, connections = np.arange(m), np.arange(data.demand.size)
        work = tuning.PIVOT_WORK_PER_LINK * data.links + tuning.PIVOT_WORK_PER_NODE * values.size
        while True:
            is_done = pivot_on(net, work + tuning.PIVOT_WORK)
            read_potentials(net, m, 1.0, values)
            best_links(data, net.is_listed, values[:m], values[m:] - self._terms.shift, best)
            self.passes += 1
            if is_done and best.max(initial=-1) < 0:
                return
            list_pairs(data, net, self._terms, best[m:], connections, self._ranks)
            list_pairs(data, net, self._terms, providers, best[:m], self._ranks)
            yield

    def prices(self) -> Floats:
        prices = np.empty(self._data.capacity.size)
        read_potentials(self._net, prices.size, 0.0, prices)
        return np.maximum(prices, 0.0)

    def flow(self) -> tuple[Flow, bool]:
        """Always within capacity. Also tells whether it leaves some demand unmet."""
        net, m = self._net, self._data.capacity.size
        _write_flows(net)
        amounts = net.amounts["flow"][: self._arcs()]
        used = self._links_among(np.flatnonzero(amounts > 0))
        entries = Entries(net.arcs["tail"][used], net.arcs["head"][used] - m, amounts[used])
        return from_entries(entries, self._data.demand, self._rounding)

    def tree_links(self) -> Links:
        arcs, links = self._net.arcs, self._links_among(self._net.nodes["arc"][:-1])
        heads = arcs["head"][links] - self._data.capacity.size
        return arcs["tail"][links].astype(np.int64), heads.astype(np.int64)

    def _arcs(self) -> int:
        return int(self._net.totals["arcs"][0])

    def _links_among(self, indices: Ints) -> Ints:
        arcs, root = self._net.arcs, self._net.nodes.size - 1
        return indices[(arcs["tail"][indices] != root) & (arcs["head"][indices] != root)]
