"""An exact peer for amounts of any size: NetworkX's simplex, on Python's unbounded integers."""

from fractions import Fraction

import networkx as nx
import numpy as np


def _whole(*arrays):
    """Floats are fractions with powers of two below, so one scale makes them all whole."""
    lists = [
        [Fraction(x) if x < np.inf else None for x in array.ravel().tolist()] for array in arrays
    ]
    scale = max((x.denominator for values in lists for x in values if x), default=1)
    return scale, [[None if x is None else int(x * scale) for x in values] for values in lists]


def exact_optimum(problem):
    """The least unmet demand, and the least cost with that. For costs of zero or more."""
    unit, (capacity, demand, limit) = _whole(problem.capacity, problem.demand, problem.limit)
    price, (cost,) = _whole(problem.cost)
    m, graph = len(capacity), nx.DiGraph()
    charge = (max(filter(None, cost), default=0) + 1) * (m + 2)
    graph.add_node("root", demand=sum(capacity) - sum(demand))
    for i, amount in enumerate(capacity):
        graph.add_node(i, demand=-amount)
        graph.add_edge(i, "root", weight=0)
    for j, amount in enumerate(demand):
        graph.add_node(m + j, demand=amount)
        graph.add_edge("root", m + j, weight=charge, capacity=amount)
    ends = problem.provider.ravel().tolist(), problem.connection.ravel().tolist()
    for i, j, weight, most in zip(*ends, cost, limit, strict=True):
        if weight is not None:
            graph.add_edge(i, m + j, weight=weight, capacity=demand[j] if most is None else most)
    total, flows = nx.network_simplex(graph)
    unmet = sum(flows["root"].values())
    return Fraction(unmet, unit), float(Fraction(total - charge * unmet, unit * price))
