"""How the loads respond to the prices, and solving for a step with that.

A connection whose level can move shifts flow between its links: by `r[a] * r[b] / sum(r)` from `a`
to `b`, for each unit that the price of `a` rises. One whose level cannot just sheds `r[a]`.
"""

from collections.abc import Generator

import numpy as np

from ppmstream.kernels import kernel
from ppmstream.solver.compute import Flags, Floats, FloatTable, Int32s, Laplacian, solve_laplacian
from ppmstream.solver.nonlinear.quadratic import Point
from ppmstream.solver.problem import Data, add_up, ends_of, links_of, provider_of

# The matrix is built and factored if it has at most this many rows, and each link takes at most so
# many additions. Otherwise conjugate gradients go through the links themselves.
_MOST_ROWS, _MOST_ADDITIONS = 1500, 64
_SMALL_WORK = 1_000_000  # additions that are never worth avoiding
_ACCURACY, _MOST_ROUNDS = 1e-10, 1000  # of conjugate gradients; the first is in squared residuals


@kernel
def _assemble(
    data: Data, point: Point, most: int, providers: Int32s, own: Floats, matrix: FloatTable
) -> bool:
    """Add each pair's response to `matrix` (m, m) on one side, and what is shed to its diagonal.

    `providers` and `own` are scratch (m + 1,). Gives up after `most` additions.
    """
    for j in range(data.demand.size):
        first, count, stride = links_of(data, j)
        size = 0
        for rank in range(count):  # written without a branch, and overwritten if zero
            link = np.uint64(first + rank * stride)
            providers[np.uint64(size)] = provider_of(data, link, rank)
            own[np.uint64(size)] = point.responses[link]
            size += point.responses[link] > 0
        most -= size * size // 2
        if most < 0:
            return False
        share = 1 / point.give[j]
        for a in range(size):
            i = np.uint64(providers[a])
            matrix[i, i] += own[a] if share == 0 else 0.0
            for b in range(a):
                matrix[i, np.uint64(providers[np.uint64(b)])] += own[a] * share * own[np.uint64(b)]
    return True


class Hessian:
    """As a matrix by provider, or as the Laplacian of the providers and the connections."""

    def __init__(self, data: Data, point: Point) -> None:
        m = data.capacity.size
        self._matrix: Floats | None = None
        if m <= _MOST_ROWS:
            most = _MOST_ADDITIONS * data.links + _SMALL_WORK
            pairs = np.zeros((m, m))
            if _assemble(data, point, most, np.empty(m + 1, np.int32), np.empty(m + 1), pairs):
                shed = pairs.diagonal().copy()
                np.fill_diagonal(pairs, 0.0)
                self._matrix = -(pairs + pairs.T)
                self.diagonal = shed - self._matrix.sum(axis=1)
                np.fill_diagonal(self._matrix, self.diagonal)
                return
        links = np.flatnonzero(point.responses)
        (tails, heads), response = ends_of(data, links), point.responses[links]
        passed_on = np.maximum(1 - response / point.give[heads], 0.0)
        self.diagonal = add_up(tails, response * passed_on, m)
        self._graph = Laplacian(tails.astype(np.int32), (m + heads).astype(np.int32), response)
        self._can_move = point.give < np.inf

    def solve(
        self, damping: Floats, target: Floats, is_free: Flags, fixed: Floats
    ) -> Generator[None, None, Floats]:
        """The step with `(H + damping) step = target` at the free prices, else `fixed`."""
        if self._matrix is not None:
            step, free = fixed.copy(), np.flatnonzero(is_free)
            system = self._matrix[free[:, None], free]
            system[np.diag_indices(free.size)] += damping[free]
            rest = target - np.einsum("ij,j", self._matrix, fixed) if fixed.any() else target
            step[free] = np.linalg.solve(system, rest[free])
            return step
        padding = 0, self._can_move.size
        damping, target, step = (np.pad(own, padding) for own in (damping, target, fixed))
        is_free = np.append(is_free, self._can_move)
        limits = _ACCURACY, _MOST_ROUNDS
        yield from solve_laplacian(self._graph, damping, target, is_free, step, *limits)
        return step[: fixed.size]
