"""Conjugate gradients on a graph's Laplacian, for a Newton step on the prices."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ppmstream.kernels import kernel
from ppmstream.solver.compute.arrays import Flags, Floats, FloatTable, Int32s

_EDGES_PER_PAUSE = 1_000_000  # the clock is then read about every millisecond
_DIAGONAL, _RESIDUAL, _DIRECTION, _IMAGE = range(4)  # the rows of the scratch array


class Laplacian(NamedTuple):
    """By edge: `response` moves from one end to the other for each unit that their prices part."""

    tails: Int32s
    heads: Int32s
    response: Floats


@kernel
def _begin(graph: Laplacian, is_free: Flags, step: Floats, scratch: FloatTable) -> float:
    """Add the Laplacian to the damping and the target in `scratch`. Returns the energy."""
    diagonal, residual = scratch[_DIAGONAL], scratch[_RESIDUAL]
    for k in range(graph.response.size):
        tail, head = graph.tails[k], graph.heads[k]
        diagonal[tail] += graph.response[k]
        diagonal[head] += graph.response[k]
        residual[tail] += graph.response[k] * step[head]
        residual[head] += graph.response[k] * step[tail]
    energy = 0.0
    for v in range(step.size):
        if not (is_free[v] and diagonal[v] > 0):
            residual[v], diagonal[v] = 0.0, 1.0
        scratch[_DIRECTION, v] = residual[v] / diagonal[v]
        energy += residual[v] * scratch[_DIRECTION, v]
    return energy


@kernel
def _advance(
    graph: Laplacian,
    is_free: Flags,
    step: Floats,
    scratch: FloatTable,
    energy: float,
    enough: float,
    rounds: int,
) -> float:
    """Returns the energy that is left: the residuals' squares over the diagonal."""
    diagonal, residual = scratch[_DIAGONAL], scratch[_RESIDUAL]
    direction, image = scratch[_DIRECTION], scratch[_IMAGE]
    for _ in range(rounds):
        if energy <= enough:
            break
        for v in range(step.size):
            image[v] = diagonal[v] * direction[v]
        for k in range(graph.response.size):
            tail, head = np.uint64(graph.tails[k]), np.uint64(graph.heads[k])
            image[tail] -= graph.response[k] * direction[head]
            image[head] -= graph.response[k] * direction[tail]
        curvature = 0.0
        for v in range(step.size):
            curvature += direction[v] * image[v]
        if curvature <= 0:  # nothing but rounding is left
            return 0.0
        left = 0.0
        length = energy / curvature
        for v in range(step.size):
            step[v] += length * direction[v]
            residual[v] -= length * image[v] if is_free[v] else 0.0
            left += residual[v] * residual[v] / diagonal[v]
        for v in range(step.size):
            direction[v] = residual[v] / diagonal[v] + left / energy * direction[v]
        energy = left
    return energy


def solve_laplacian(
    graph: Laplacian,
    damping: Floats | float,
    target: Floats,
    is_free: Flags,
    step: Floats,
    accuracy: float,
    most_rounds: int,
) -> Iterator[None]:
    """Solve `(Laplacian + damping) step = target` at the free nodes, where `step` must be zero.

    The arrays are by node. It ends at `accuracy` of the first energy, or after about `most_rounds`.
    """
    scratch = np.empty((4, step.size))
    scratch[_DIAGONAL], scratch[_RESIDUAL] = damping, target
    energy = _begin(graph, is_free, step, scratch)
    enough = accuracy * energy
    rounds = min(_EDGES_PER_PAUSE // (graph.response.size + 1) + 1, most_rounds)
    for _ in range(0, most_rounds, rounds):
        energy = _advance(graph, is_free, step, scratch, energy, enough, rounds)
        if energy <= enough:
            return
        yield
