"""The default method, for costs that are not linear."""

from ppmstream.solver.nonlinear.congested import Congested
from ppmstream.solver.nonlinear.descending import Descending
