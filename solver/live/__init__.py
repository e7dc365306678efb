"""A problem under a stream of updates."""

from ppmstream.solver.live.changes import ANY
from ppmstream.solver.live.frame import Frame
from ppmstream.solver.live.live_problem import LiveProblem, Snapshot
from ppmstream.solver.live.past import Moment
from ppmstream.solver.live.roster import Members
from ppmstream.solver.live.table import Table
from ppmstream.solver.live.update import MEMBERSHIP, PER_LINK, UPDATE_FIELDS, is_pairs

__all__ = [
    "ANY",
    "MEMBERSHIP",
    "PER_LINK",
    "UPDATE_FIELDS",
    "Frame",
    "LiveProblem",
    "Members",
    "Moment",
    "Snapshot",
    "Table",
    "is_pairs",
]
