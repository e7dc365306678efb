"""The default method, for costs that are not linear."""

from ppmstream.solver.nonlinear.nonlinear import Nonlinear
