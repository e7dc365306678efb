"""How far a stream of events has worn an assignment down, by its gap to the relaxation."""

import math
from enum import Enum, auto

from ppmstream.solver.whole import tuning


class Cure(Enum):
    NONE = auto()
    POLISH = auto()  # search a little more widely, with new candidate lists
    RENEW = auto()  # and start from the relaxation again


class Wear:
    def __init__(self, may_renew: bool) -> None:
        self._may_renew = may_renew
        self._gap = 0.0
        self._least = 0.0  # since the last search for new costs throughout
        self._least_renewed = 0.0  # and since the last new start, which may have been in vain

    def forget(self) -> None:
        """Before a search for new costs throughout."""
        self._gap = 0.0
        self._least = self._least_renewed = math.inf

    def cure(self) -> Cure:
        """For the next event."""
        if self._may_renew and self._gap > self._least_renewed + tuning.WORN_OUT:
            self._least_renewed = math.inf
            return Cure.RENEW
        return Cure.POLISH if self._gap > self._least + tuning.MOST_WEAR else Cure.NONE

    def note(self, gap: float) -> None:
        self._gap = gap
        self._least = min(self._least, gap)
        self._least_renewed = min(self._least_renewed, gap)
