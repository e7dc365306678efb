"""How loads respond to prices, estimated from the near-tied flow."""

import numpy as np

from ppmstream.solver.compute import (
    Flags,
    Floats,
    FloatTable,
    Int32Table,
    kernel,
)
from ppmstream.solver.ppm import tuning
from ppmstream.solver.ppm.state import LINK, State, takeable


@kernel
def near_ties(
    state: State, ends: Int32Table, weight: Floats, spare: int
) -> tuple[int, float, float]:
    """Pair each used arc with its closest rival: edges of the Laplacian, in `ends` (2, arcs).

    The spare-capacity node gets the number `spare`.
    The weight is the amount that would move per unit of price. Returns the number of pairs,
    their total amount, and the part of it that is tied exactly.
    """
    nodes, count, total, tied = state.nodes, 0, 0.0, 0.0
    for row in state.rows[: state.totals[0].rows]:
        best = second = -1
        best_key = second_key = np.inf
        for k in range(row.begin, row.near_end):
            arc = state.arcs[k]
            key = arc.cost + nodes[arc.node].price if arc.flow < arc.limit else np.inf
            if key < best_key:
                best, best_key, second, second_key = k, key, best, best_key
            elif key < second_key:
                second, second_key = k, key
        for k in range(row.begin, row.near_end):
            arc, rival = state.arcs[k], second if k == best else best
            if rival < 0 or state.arcs[rival].node == arc.node:
                continue
            give, source = state.arcs[rival], nodes[arc.node]
            sink = nodes[give.node]
            amount = min(takeable(arc), give.limit - give.flow)
            if amount == np.inf:
                amount = state.load[give.node] if give.kind >= LINK else 0.0
            # Ties within this reach were noted; the reverse direction has its own.
            if amount > 0 and give.cost + sink.low <= arc.cost + source.high:
                reach = (source.high - source.price) + (sink.price - sink.low)
                reverse = (sink.high - sink.price) + (source.price - source.low)
                ends[0, count], ends[1, count] = min(arc.node, spare), min(give.node, spare)
                weight[count] = amount / (reach + reverse)
                count, total = count + 1, total + amount
                gap = (give.cost + sink.price) - (arc.cost + source.price)
                tied += amount if gap <= tuning.EXACT_TIE * reach else 0.0
    return count, total, tied


@kernel
def newton_step(
    ends: Int32Table, weight: Floats, excess: Floats, free: Flags, tau: float, scratch: FloatTable
) -> None:
    """Solve (H + I / (2 tau)) step = excess over the free providers, by conjugate gradients.

    The others must have no `excess`. `scratch` is (5, m + 1) zeros; its first row gets the step.
    """
    step, diagonal, residual = scratch[0], scratch[1], scratch[2]
    direction, image = scratch[3], scratch[4]
    for k in range(weight.size):
        diagonal[ends[0, k]] += weight[k]
        diagonal[ends[1, k]] += weight[k]
    energy = 0.0
    for i in range(excess.size):
        diagonal[i] += 0.5 / tau
        residual[i] = excess[i]
        direction[i] = residual[i] / diagonal[i]
        energy += residual[i] * direction[i]
    enough = tuning.NEWTON_ACCURACY * energy
    for _ in range(tuning.MOST_NEWTON_ROUNDS):
        if energy <= enough:
            break
        for i in range(image.size):
            image[i] = diagonal[i] * direction[i]
        for k in range(weight.size):
            tail, head = np.uint64(ends[0, k]), np.uint64(ends[1, k])
            image[tail] -= weight[k] * direction[head]
            image[head] -= weight[k] * direction[tail]
        curvature = 0.0
        for i in range(excess.size):
            curvature += direction[i] * image[i]
        length, before, energy = energy / curvature, energy, 0.0
        for i in range(excess.size):
            step[i] += length * direction[i]
            residual[i] -= length * image[i] * free[i]
            energy += residual[i] * residual[i] / diagonal[i]
        for i in range(excess.size):
            direction[i] = residual[i] / diagonal[i] + energy / before * direction[i]
