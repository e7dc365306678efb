"""How loads respond to prices, estimated from the near-tied flow."""

import numpy as np

from solver.kernels.arrays import Floats, Flow, Ints, State, takeable
from solver.kernels.jit import kernel


@kernel
def near_ties(state: State, flow: Flow, ends: Ints, weight: Floats) -> tuple[int, float]:
    """Pair each used arc with its closest rival: edges of the Laplacian, in `ends` (2, arcs).

    The weight is the amount that would move per unit of price. Returns the number of pairs and
    their total amount.
    """
    nodes, count, total = state.nodes, 0, 0.0
    for row in flow.rows[: state.totals[0].rows]:
        best = second = -1
        best_key = second_key = np.inf
        for k in range(row.begin, row.near_end):
            arc = flow.arcs[k]
            key = arc.cost + nodes[arc.node].price if arc.flow < arc.limit else np.inf
            if key < best_key:
                best, best_key, second, second_key = k, key, best, best_key
            elif key < second_key:
                second, second_key = k, key
        for k in range(row.begin, row.near_end):
            arc, rival = flow.arcs[k], second if k == best else best
            if rival < 0 or flow.arcs[rival].node == arc.node:
                continue
            give, source = flow.arcs[rival], nodes[arc.node]
            sink = nodes[give.node]
            amount = min(takeable(arc), give.limit - give.flow)
            if amount == np.inf:
                amount = sink.load
            # Ties within this reach were noted; the reverse direction has its own.
            if amount > 0 and give.cost + sink.low <= arc.cost + source.high:
                reach = (source.high - source.price) + (sink.price - sink.low)
                reverse = (sink.high - sink.price) + (source.price - source.low)
                ends[0, count], ends[1, count] = arc.node, give.node
                weight[count] = amount / (reach + reverse)
                count, total = count + 1, total + amount
    return count, total
