"""Links and their costs, from where the providers and the connections are."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ppmstream.extras import require
from ppmstream.solver.compute import Floats, Ints
from ppmstream.solver.problem.checks import InputError, brief, number

EARTH_RADIUS = 6371.0088  # km, the mean
MOST_PAIRS = 50_000_000  # a few small tables must not take all of the memory unasked
_SLACK = 1 + 1e-9  # the index leaves out what is exactly at its bound, and it rounds
_CHUNK = 1 << 16  # connections at a time, so that what is made on the way stays small


class Points(NamedTuple):
    east: Floats  # the longitude, or x
    north: Floats
    are_degrees: bool

    def in_space(self) -> Floats:
        """Degrees go on the unit sphere, where the nearest by chord is the nearest by arc."""
        if not self.are_degrees:
            return np.column_stack([self.east, self.north])
        lon, lat = np.radians(self.east), np.radians(self.north)
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    def distance(self, straight: Floats) -> Floats:
        """From the straight line in space."""
        if not self.are_degrees:
            return straight
        return 2 * EARTH_RADIUS * np.arcsin(np.minimum(straight / 2, 1.0))

    def straight(self, distance: float) -> float:
        if not self.are_degrees or distance == np.inf:
            return distance
        return 2 * float(np.sin(min(distance / (2 * EARTH_RADIUS), np.pi / 2)))


@dataclass(frozen=True)
class Vicinity:
    """Which providers a connection gets a link to."""

    nearest: int | None = None
    max_distance: float | None = None

    def __post_init__(self) -> None:
        count: Any = self.nearest
        is_count = isinstance(count, Integral) and not isinstance(count, bool) and int(count) > 0
        if count is not None and not is_count:
            raise InputError(f"nearest is {brief(count)}; expected a whole number above zero")
        if self.max_distance is not None:
            number("max_distance", self.max_distance, 0.0, np.inf)

    @property
    def is_all(self) -> bool:
        return self.nearest is None and self.max_distance is None


def links_between(providers: Points, connections: Points, vicinity: Vicinity) -> dict[str, Any]:
    """The `cost` as a matrix; or within a vicinity, with the `provider` and `connection`."""
    sites, users = providers.in_space(), connections.in_space()
    if vicinity.is_all:
        _check_count(len(sites) * len(users))
        cost = np.empty((len(sites), len(users)))
        for row, site in zip(cost, sites, strict=True):
            row[:] = providers.distance(np.linalg.norm(users - site, axis=1))
        return {"cost": cost}
    spatial = require("scipy.spatial", "nearest")
    tree, farthest = spatial.KDTree(sites), vicinity.max_distance
    farthest = np.inf if farthest is None else farthest
    bound = providers.straight(farthest) * _SLACK + (_SLACK - 1)
    most = min(vicinity.nearest or 0, len(sites))
    if most and farthest == np.inf:
        _check_count(most * len(users))
    elif not most or most * len(users) > MOST_PAIRS:
        counts = tree.query_ball_point(users, bound, return_length=True)
        _check_count(int(np.minimum(counts, most or len(sites)).sum()))
    parts: list[tuple[Ints, Ints, Floats]] = []
    step = max(1, min(_CHUNK, MOST_PAIRS // 10 // max(most, 1)))
    for begin in range(0, len(users), step):
        some = users[begin : begin + step]
        if most:
            straight, tails = (a.ravel() for a in tree.query(some, most, 0, 2, bound))
            heads = np.repeat(np.arange(len(some)), most)
        else:
            found = spatial.KDTree(some).sparse_distance_matrix(tree, bound, output_type="ndarray")
            found = found[np.lexsort((found["v"], found["i"]))]
            heads, tails, straight = found["i"], found["j"], found["v"]
        cost = providers.distance(straight)
        kept = (tails < len(sites)) & (cost <= farthest)
        ends = tails[kept].astype(np.int32), (heads[kept] + begin).astype(np.int32)
        parts.append((*ends, cost[kept]))
    columns = map(np.concatenate, zip(*parts, strict=True))
    return dict(zip(("provider", "connection", "cost"), columns, strict=True))


def _check_count(links: int) -> None:
    if links > MOST_PAIRS:
        raise InputError(
            f"that would be {links:,} links, and the limit is {MOST_PAIRS:,}; keep fewer with "
            "nearest or max_distance (--nearest, --max-distance)"
        )
