"""Each solver behind one interface. Only the call that `prepare` returns is timed.

Peers get their integer scaling, their graph and their arrays for free. Each import is local,
since the peers' libraries clash in one process.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from benchmarks.workloads import Instance, Step
from ppmstream import Reoptimizer, kernels
from ppmstream.solver.compute import Floats

Job = Callable[[], float]  # solves, and returns the objective
SHORTAGE_PRICE = 100.0  # above any cost here, so that as much as possible is served
_COUNTS = 1e9  # in a histogram; enough for the objectives to agree
_DOWN = 1e4  # what POT's matrix has for a link that is down


class Contender(Protocol):
    def prepare(self, step: Step, is_cold: bool) -> Job: ...


class Ours:
    """Through the public calls, with the input checks and the certificate."""

    def __init__(self, instance: Instance) -> None:
        kernels.load_all()
        self._instance = instance

    def prepare(self, step: Step, is_cold: bool) -> Job:
        cost = step.cost.reshape(self._instance.shape)
        problem = replace(self._instance, cost=step.cost).problem() if is_cold else None

        def job() -> float:
            if problem:
                self._optimizer = Reoptimizer(problem, balance=self._instance.balance)
            else:
                self._optimizer.update(cost=cost, capacity=step.capacity)
            allocation = self._optimizer.solve()
            if step.reads_flows:
                allocation.nonzero()
            if allocation.status == "short":
                return allocation.objective + SHORTAGE_PRICE * float(allocation.unmet.sum())
            if allocation.status != "optimal":
                raise RuntimeError(f"not solved: {allocation}")
            return allocation.objective

        return job


def _in_whole_amounts(instance: Instance) -> tuple[float, Instance]:
    """Histograms become counts, rounded so that their sums stay equal. Returns the factor too."""
    if (instance.demand == np.round(instance.demand)).all():
        return 1.0, instance
    unit = _COUNTS / instance.demand.sum()
    capacity, demand = (
        np.diff(np.round(np.append(0, np.cumsum(amounts)) * unit))
        for amounts in (instance.capacity, instance.demand)
    )
    return unit, replace(instance, capacity=capacity, demand=demand, limit=instance.limit * unit)


class _Network:
    """A balanced flow network in whole numbers, with a last node that takes what is spare."""

    def __init__(self, instance: Instance) -> None:
        self.unit, instance = _in_whole_amounts(instance)
        m, n = instance.capacity.size, instance.demand.size
        self._instance, self._links, self.nodes = instance, instance.cost.size, m + n + 1
        total, spare = instance.capacity.sum() + instance.demand.sum(), m + n
        groups: list[tuple[Any, ...]] = [
            (instance.provider, m + instance.connection, instance.limit.clip(max=total), 0)
        ]
        # The coarsest scale at which the objectives still agree; a finer one would slow the peers.
        self.scale = 1 if (instance.cost == np.round(instance.cost)).all() else 10_000
        self._all_steps = 0
        if instance.balance:  # a step that is left unused saves its cost
            provider, size, cost = instance.steps
            groups.append((provider, spare, size, -cost))
            self._all_steps = round(float(size @ cost) * self.scale)
        else:
            groups.append((np.arange(m), spare, total, 0))
        if instance.cost.min() < 0:  # surplus
            groups.append((m + np.arange(n), spare, total, 0))
        if instance.may_be_short:
            groups.append((spare, m + np.arange(n), instance.demand, SHORTAGE_PRICE))
        columns = zip(*(np.broadcast_arrays(*group) for group in groups), strict=True)
        *whole, costs = map(np.concatenate, columns)
        tails, heads, limits = (own.astype(np.int64) for own in whole)
        costs = np.round(costs * self.scale).astype(np.int64)
        self._order = np.lexsort((heads, tails))
        self.tails, self.heads = tails[self._order], heads[self._order]
        self._limits, self._costs, self._from_provider = limits, costs, tails < m
        self._capacity = instance.capacity

    def arrays(self, step: Step) -> tuple[Any, Any, Any, int]:
        """Costs (none negative), limits, supplies, and what the costs add to the objective."""
        is_up = step.cost < np.inf
        costs, limits = self._costs.copy(), self._limits.copy()
        costs[: self._links] = np.round(np.where(is_up, step.cost, 0) * self.scale)
        limits[: self._links] *= is_up
        lift = max(-int(costs.min()), 0)  # each unit of capacity leaves its provider once
        costs += lift * self._from_provider
        self._capacity = self._capacity if step.capacity is None else step.capacity
        supply = np.concatenate([self._capacity, -self._instance.demand])
        supply = np.append(supply, -supply.sum()).astype(np.int64)
        added = lift * int(self._capacity.sum()) - self._all_steps
        return costs[self._order], limits[self._order], supply, added


class Lemon:
    """pylmcf's network simplex. It keeps its basis between solves."""

    def __init__(self, instance: Instance, first: str, pivot_rule: str) -> None:
        self._network, self._first, self._pivot_rule = _Network(instance), first, pivot_rule

    def prepare(self, step: Step, is_cold: bool) -> Job:
        from pylmcf import Graph

        network = self._network
        costs, limits, supply, added = network.arrays(step)
        if is_cold:
            self._graph = Graph(network.nodes, network.tails, network.heads)
            self._graph.set_edge_capacities(limits)
            self._graph.set_node_supply(supply)
        graph = self._graph
        graph.set_pivot_rule(self._first if is_cold else self._pivot_rule)
        has_new_limits = not np.array_equal(limits, graph.get_edge_capacities())
        has_new_supply = not np.array_equal(supply, graph.get_node_supply())

        def job() -> float:
            graph.set_edge_costs(costs)
            if has_new_limits:
                graph.set_edge_capacities(limits)
            if has_new_supply:
                graph.set_node_supply(supply)
            graph.solve()
            if step.reads_flows:
                graph.result()
            return (graph.total_cost() - added) / network.scale / network.unit

        return job


class OrTools:
    """It has no warm start, so it gets a new graph of the links that are up."""

    def __init__(self, instance: Instance) -> None:
        self._network = _Network(instance)

    def prepare(self, step: Step, is_cold: bool) -> Job:
        from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

        network, flow = self._network, SimpleMinCostFlow()
        costs, limits, supply, added = network.arrays(step)
        up = limits > 0
        arcs = flow.add_arcs_with_capacity_and_unit_cost(
            network.tails[up], network.heads[up], limits[up], costs[up]
        )
        flow.set_nodes_supplies(np.arange(network.nodes), supply)

        def job() -> float:
            if (status := flow.solve()) != flow.OPTIMAL:
                raise RuntimeError(f"OR-Tools: {status}")
            if step.reads_flows:
                flow.flows(arcs)
            return (flow.optimal_cost() - added) / network.scale / network.unit

        return job


class Highs:
    """One model that keeps its basis. It has no time limit of its own, which would add up."""

    def __init__(self, instance: Instance, first: str, strategy: int) -> None:
        # Its tolerance would let it leave a histogram's thin tails unserved.
        self._unit, self._instance = _in_whole_amounts(instance)
        self._first, self._strategy = first, strategy

    def _build(self) -> Any:
        import highspy

        instance, model = self._instance, highspy.Highs()
        m, n, links = instance.capacity.size, instance.demand.size, instance.cost.size
        model.silent()
        lower = np.append(np.full(m, -np.inf), instance.demand)
        model.addRows(m + n, lower, np.append(instance.capacity, np.full(n, np.inf)), 0, [], [], [])
        rows = np.column_stack([instance.provider, m + instance.connection]).ravel()
        zeros: Floats = np.zeros(links)
        model.addCols(
            links,
            zeros,
            zeros,
            instance.limit,
            rows.size,
            2 * np.arange(links),
            rows,
            np.ones(rows.size),
        )
        if instance.balance:  # a provider has only what it buys, step by step
            provider, size, cost = instance.steps
            model.changeRowsBounds(m, np.arange(m), np.full(m, -np.inf), np.zeros(m))
            entries = size.size, np.arange(size.size), provider, -np.ones(size.size)
            model.addCols(size.size, cost, 0 * size, size, *entries)
        if instance.may_be_short:
            price = np.full(n, SHORTAGE_PRICE)
            model.addCols(
                n,
                price,
                np.zeros(n),
                instance.demand,
                n,
                np.arange(n),
                m + np.arange(n),
                np.ones(n),
            )
        return model

    def prepare(self, step: Step, is_cold: bool) -> Job:
        if is_cold:
            self._model, self._was_up = self._build(), np.ones(step.cost.size, bool)
            self._cost = np.zeros(step.cost.size)
        model, is_up = self._model, step.cost < np.inf
        model.setOptionValue("solver", self._first if is_cold else "simplex")
        model.setOptionValue("simplex_strategy", 1 if is_cold else self._strategy)
        links, cost = np.arange(step.cost.size, dtype=np.int32), np.where(is_up, step.cost, 0)
        changed, self._cost = links[cost != self._cost], cost
        new_cost, switched = cost[changed], links[is_up != self._was_up]
        limits, self._was_up = (self._instance.limit * is_up)[switched], is_up

        def job() -> float:
            model.changeColsCost(changed.size, changed, new_cost)
            if switched.size:
                model.changeColsBounds(switched.size, switched, np.zeros(switched.size), limits)
            for row, capacity in enumerate(() if step.capacity is None else step.capacity):
                model.changeRowBounds(row, -np.inf, capacity)
            model.run()
            if model.getModelStatus().name != "kOptimal":
                raise RuntimeError(f"HiGHS: {model.getModelStatus().name}")
            if step.reads_flows:
                _ = model.getSolution().col_value
            return model.getObjectiveValue() / self._unit

        return job


class Pot:
    """POT's `emd`, which has no limits on links. A last column takes what is spare."""

    def __init__(self, instance: Instance, is_warm: bool, is_sparse: bool) -> None:
        self._instance, self._is_warm, self._is_sparse = instance, is_warm, is_sparse
        self._potentials: Any = None

    def prepare(self, step: Step, is_cold: bool) -> Job:
        from ot import emd
        from scipy.sparse import coo_matrix

        instance, is_up = self._instance, step.cost < np.inf
        m, n, spare = (
            instance.capacity.size,
            instance.demand.size,
            instance.capacity.sum() - instance.demand.sum(),
        )
        extra = int(spare > 1e-9 * instance.demand.sum())
        demand = np.append(instance.demand, [spare] * extra)
        rows = np.append(instance.provider[is_up], np.arange(m * extra))
        columns = np.append(instance.connection[is_up], np.full(m * extra, n))
        costs = np.append(step.cost[is_up], np.zeros(m * extra))
        if self._is_sparse:
            matrix = coo_matrix((costs, (rows, columns)), (m, n + extra))
        else:
            matrix = np.full((m, n + extra), _DOWN)
            matrix[rows, columns] = costs
        start = self._potentials if self._is_warm and not is_cold else None

        def job() -> float:
            _, log = emd(
                instance.capacity,
                demand,
                matrix,
                10**10,
                True,
                check_marginals=False,
                potentials_init=start,
            )
            self._potentials = log["u"], log["v"]
            return log["cost"]

        return job


Builder = Callable[[Instance], Contender]
# For each peer, the settings that are tried.
PEERS: dict[str, dict[str, Builder]] = {
    "pylmcf": {
        f"{first}, then {rule}": partial(Lemon, first=first, pivot_rule=rule)
        for first, rule in (
            ("block_search", "block_search"),
            ("candidate_list", "candidate_list"),
            ("altering_list", "altering_list"),
            # It can be the fastest warm, but a large cold solve with it would be stopped.
            ("candidate_list", "first_eligible"),
        )
    },
    "OR-Tools": {"": OrTools},
    "HiGHS": {
        f"{first}, then {name}": partial(Highs, first=first, strategy=strategy)
        for first in ("simplex", "ipm")
        for name, strategy in (("dual", 1), ("primal", 4))
    },
}
POT: dict[str, Builder] = {
    f"{start}, {form}": partial(Pot, is_warm=start == "warm", is_sparse=form == "sparse")
    for start in ("cold", "warm")
    for form in ("matrix", "sparse")
}
