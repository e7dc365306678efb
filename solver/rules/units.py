"""What all demands are a multiple of. Whole connections can use only multiples of it."""

import math

import numpy as np

from ppmstream.solver.compute import DUST, Floats, Ints
from ppmstream.solver.live import ANY
from ppmstream.solver.problem import MOST_EXACT, are_whole, same


class Units:
    """Of the demands above zero. Events keep it up to date without a pass over them."""

    def __init__(self, room: int) -> None:
        self._known = np.zeros(room)
        self._usual = 0.0  # some connection's demand
        self._count = self._usual_count = 0
        self._divisor = 0  # common to all, though perhaps not the greatest; -1 with fractions
        self.largest = 0.0  # or more

    @property
    def are_equal(self) -> bool:
        return self._usual_count == self._count

    @property
    def unit(self) -> float:
        """Zero if there is none."""
        if not self._count:
            return 0.0
        return self._usual if self.are_equal else max(self._divisor, 0)

    def rounded(self, capacity: Floats) -> Floats:
        if not (unit := self.unit):
            return capacity
        slop = 0.0 if self._divisor > 0 else DUST  # 0.3 holds three times 0.1
        return np.floor(capacity / unit * (1 + slop)) * unit

    def follow(self, demand: Floats, heads: Ints | None) -> None:
        """`heads` are the connections that may have changed; None for all."""
        if heads is None:
            if not same(self._known[: demand.size], demand):
                self._recount(demand)
            return
        for j in set(heads.tolist()) - {ANY}:
            old, new = self._known.item(j), demand.item(j)
            if old != new:
                self._known[j] = new
                self.largest = max(self.largest, new)
                self._count += (new > 0) - (old > 0)
                self._usual_count += (0 < new == self._usual) - (0 < old == self._usual)
                is_whole = self._divisor >= 0 and new.is_integer() and new <= MOST_EXACT
                self._divisor = math.gcd(self._divisor, int(new)) if is_whole else -1
        if self._count and not self._usual_count:
            self._recount(demand)

    def _recount(self, demand: Floats) -> None:
        self._known[: demand.size] = demand
        positive = demand[demand > 0]
        self.largest = float(positive.max(initial=0.0))
        self._usual = float(positive[positive.size // 2]) if positive.size else 0.0
        self._count = positive.size
        self._usual_count = int((positive == self._usual).sum())
        is_whole = self.largest <= MOST_EXACT and are_whole(positive)
        self._divisor = int(np.gcd.reduce(positive.astype(np.int64))) if is_whole else -1
