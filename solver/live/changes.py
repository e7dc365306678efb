"""What updates have touched since the last solve."""

from array import array
from itertools import repeat

import numpy as np

from ppmstream.solver.compute import Ints
from ppmstream.solver.live.undo import Undo

ANY = -1  # in place of a provider or a connection: the member at the other end changed itself
# Going through more than this share of the links, and this many, takes longer than a sweep.
_MOST_SHARE, _MOST_FIXED = 1 / 48, 64


class Changes:
    def __init__(self, undo: Undo, is_everything: bool) -> None:
        self._undo, self.is_everything = undo, is_everything
        self._tails, self._heads = array("q"), array("q")

    def __bool__(self) -> bool:
        return self.is_everything or bool(self._tails)

    def note_everything(self) -> None:
        self._undo.set(self, "is_everything", True)

    def note(self, tails: Ints | None, heads: Ints | None, links: int) -> None:
        """Links by their ends; or, with None for the other end, members. `links` counts all."""
        size, known = (
            next(ends.size for ends in (tails, heads) if ends is not None),
            len(self._tails),
        )
        if self.is_everything:
            return
        if known + size > _MOST_SHARE * links + _MOST_FIXED:
            self.note_everything()
            return
        self._undo.note(self._cut_to, known)
        for target, ends in (self._tails, tails), (self._heads, heads):
            if ends is None:
                target.extend(repeat(ANY, size))
            else:
                target.frombytes(ends.tobytes())

    def ends(self) -> tuple[Ints, Ints] | None:
        """The provider and connection slots of the changes. None if anything may have changed."""
        return None if self.is_everything else (np.array(self._tails), np.array(self._heads))

    def _cut_to(self, size: int) -> None:
        del self._tails[size:], self._heads[size:]
