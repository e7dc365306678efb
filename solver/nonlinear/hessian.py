"""How the loads respond to the prices, and solving for a step with that.

A connection whose level can move shifts flow between its links: by `w[a] * w[b] / sum(w)` from `a`
to `b`, for each unit that the price of `a` rises. One whose level cannot just sheds `w[a]`.
"""

import numpy as np

from ppmstream.solver.compute import (
    Floats,
    FloatTable,
    Int32s,
    Ints,
    dot,
    kernel,
)
from ppmstream.solver.nonlinear.quadratic import Point
from ppmstream.solver.problem import Data, links_of, provider_of

# The matrix is built and factored if it has at most this many rows, and each link takes at most so
# many additions. Otherwise conjugate gradients go through the links themselves.
_MOST_ROWS, _MOST_ADDITIONS = 1500, 64
_SMALL_WORK = 1_000_000  # additions that are never worth avoiding
_ACCURACY, _MOST_ROUNDS = 1e-10, 500  # of conjugate gradients; the first is in squared residuals


@kernel
def _assemble(
    data: Data,
    point: Point,
    most: int,
    providers: Int32s,
    weights: Floats,
    matrix: FloatTable,
    shed: Floats,
) -> bool:
    """Add each pair's response on one side of the diagonal. Gives up after `most` additions."""
    for j in range(data.demand.size):
        first, count, stride = links_of(data, j)
        size, share = 0, 1 / point.give[j]
        for rank in range(count):
            link = np.uint64(first + rank * stride)
            providers[np.uint64(size)], weights[np.uint64(size)] = (
                provider_of(data, link, rank),
                point.weights[link],
            )
            size += point.weights[link] > 0
        most -= size * size // 2
        if most < 0:
            return False
        for a in range(size):
            i, weight = np.uint64(providers[a]), weights[a]
            shed[i] += weight if share == 0 else 0.0
            for b in range(a):
                matrix[i, np.uint64(providers[np.uint64(b)])] += (
                    weight * share * weights[np.uint64(b)]
                )
    return True


@kernel
def _apply(data: Data, point: Point, step: Floats, is_diagonal: bool, out: Floats) -> None:
    """Add the fall in the loads for a step in the prices; or the matrix's diagonal."""
    for j in range(data.demand.size):
        first, count, stride = links_of(data, j)
        rise, share = 0.0, 1 / point.give[j] if point.give[j] > 0 else 0.0
        for rank in range(count):
            link = np.uint64(first + rank * stride)
            rise += point.weights[link] * share * step[provider_of(data, link, rank)]
        for rank in range(count):
            link = np.uint64(first + rank * stride)
            i, weight = provider_of(data, link, rank), point.weights[link]
            out[i] += weight * (max(1 - weight * share, 0.0) if is_diagonal else step[i] - rise)


class Hessian:
    def __init__(self, data: Data, point: Point) -> None:
        m = data.capacity.size
        self._data, self._point, self._matrix = data, point, None
        self.diagonal = np.zeros(m)
        if m <= _MOST_ROWS:
            pairs, scratch = np.zeros((m, m)), (np.empty(m + 1, np.int32), np.empty(m + 1))
            if _assemble(
                data,
                point,
                _MOST_ADDITIONS * data.links + _SMALL_WORK,
                *scratch,
                pairs,
                self.diagonal,
            ):
                self._matrix = -(pairs + pairs.T)
                self.diagonal -= self._matrix.sum(axis=1)
                np.fill_diagonal(self._matrix, self.diagonal)
                return
        self.diagonal[:] = 0.0
        _apply(data, point, np.zeros(m), True, self.diagonal)

    def times(self, step: Floats) -> Floats:
        if self._matrix is not None:
            return np.einsum("ij,j", self._matrix, step)
        out = np.zeros(step.size)
        _apply(self._data, self._point, step, False, out)
        return out

    def solve(self, damping: Floats, target: Floats, is_free: Ints) -> Floats:
        """The step of the free prices for which `(H + damping) step = target` among them."""
        step = np.zeros(target.size)
        if self._matrix is not None:
            free = np.flatnonzero(is_free)
            system = self._matrix[free[:, None], free]
            system[np.diag_indices(free.size)] += damping[free]
            step[free] = np.linalg.solve(system, target[free])
            return step
        residual, scaling = target * is_free, is_free / (self.diagonal + damping)
        direction = residual * scaling
        energy = first = dot(residual, direction)
        for _ in range(_MOST_ROUNDS):
            if energy <= _ACCURACY * first:
                break
            image = (self.times(direction) + damping * direction) * is_free
            if (curvature := dot(direction, image)) <= 0:  # nothing but rounding is left
                break
            step += energy / curvature * direction
            residual -= energy / curvature * image
            before, energy = energy, dot(residual, residual * scaling)
            direction = residual * scaling + energy / before * direction
        return step
