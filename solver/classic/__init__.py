"""The paper's two methods, as printed."""

from ppmstream.solver.classic.conditional_gradient import Classic
from ppmstream.solver.classic.schedule import Schedule
