"""A problem under a stream of updates."""

from ppmstream.solver.live.filters import CostFilter
from ppmstream.solver.live.live_problem import LiveProblem, Loan
from ppmstream.solver.live.membership import carry
from ppmstream.solver.live.update import MEMBERSHIP, PER_LINK, UPDATE_FIELDS, is_pairs

__all__ = [
    "MEMBERSHIP",
    "PER_LINK",
    "UPDATE_FIELDS",
    "CostFilter",
    "LiveProblem",
    "Loan",
    "carry",
    "is_pairs",
]
