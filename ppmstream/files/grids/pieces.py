"""A long table in pieces, whose columns can be read without making a string of every cell."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ppmstream.solver.compute import Ints

Row = Sequence[str]
Column = tuple[Sequence[str], Ints]  # texts in order of appearance, and each row's index in them

SMALL = 1 << 15  # characters. A piece of this size is not worth halving
_LONGEST = 256  # bytes of a cell; each eight of them take a pass over the column
_MASKS = np.array([2 ** (8 * k) - 1 for k in range(9)], np.uint64)
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # odd, so that multiplying by it loses nothing


class Piece(NamedTuple):
    """Some rows, unstripped. Whole lines of text with no quotes may be left uncut."""

    content: str | list[Row]
    separator: str = ""

    def rows(self) -> list[Row]:
        if not isinstance(self.content, str):
            return self.content
        return [line.split(self.separator) for line in self.content.removesuffix("\n").split("\n")]

    def halves(self) -> "list[Piece] | None":
        text = self.content
        if not isinstance(text, str) or len(text) <= SMALL:
            return None
        cut = text.find("\n", len(text) // 2, -1) + 1
        return [self._replace(content=half) for half in (text[:cut], text[cut:])] if cut else None

    def columns(self, width: int) -> list[Column] | None:
        """None unless every row has so many cells."""
        if not isinstance(self.content, str):
            if set(map(len, self.content)) != {width}:
                return None
            return [(cells, np.arange(len(cells))) for cells in zip(*self.content, strict=True)]
        if not self.separator.isascii() or not self.content.endswith("\n"):
            return None
        data = self.content.encode(errors="replace") + bytes(_LONGEST + 8)
        codes = np.frombuffer(data, np.uint8)
        is_cut = (codes == ord(self.separator)) | (codes == ord("\n"))
        cuts = np.flatnonzero(is_cut).astype(np.int32)
        if cuts.size != width * self.content.count("\n"):
            return None
        starts, ends = (
            np.append(np.int32(0), cuts[:-1] + 1).reshape(-1, width),
            cuts.reshape(-1, width),
        )
        if (codes[ends[:, -1]] != ord("\n")).any() or (ends - starts).max() > _LONGEST:
            return None
        return [_column(data, starts[:, k], ends[:, k]) for k in range(width)]


def _column(data: bytes, starts: Ints, ends: Ints) -> Column:
    """Equal cells are found by a hash of their bytes, which is then checked."""
    eights: Ints = np.ndarray(len(data) - 7, "<u8", data, strides=(1,))
    sizes, key = ends - starts, np.zeros(starts.size, np.uint64)

    def part(at: int) -> Ints:
        return eights[starts + at] & _MASKS[(sizes - at).clip(0, 8)]

    for at in (steps := range(0, sizes.max(), 8)):
        key = (key ^ key >> np.uint64(32)) * _MIXER + part(at)
    distinct, index = np.unique(key, return_inverse=True)
    firsts, rows = np.full(distinct.size, key.size), np.arange(key.size)
    np.minimum.at(firsts, index, rows)
    like = firsts[index]
    for at in steps if len(steps) > 1 else ():
        own = part(at)
        like = np.where(own == own[like], like, rows)
    is_first = like == rows
    spans = zip(starts[is_first].tolist(), ends[is_first].tolist(), strict=True)
    return [data[start:end].decode() for start, end in spans], (np.cumsum(is_first) - 1)[like]
