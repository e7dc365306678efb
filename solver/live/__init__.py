"""A problem under a stream of updates."""

from ppmstream.solver.live.frame import Frame
from ppmstream.solver.live.journal import ANY, Changes
from ppmstream.solver.live.live_problem import LiveProblem, Snapshot
from ppmstream.solver.live.load_costs import LoadCosts, has_load_costs
from ppmstream.solver.live.moment import Moment
from ppmstream.solver.live.roster import Members
from ppmstream.solver.live.table import Table
from ppmstream.solver.live.writes import Write
