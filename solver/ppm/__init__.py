"""The default method, for linear costs."""

from ppmstream.solver.ppm.linear import LinearSolver
from ppmstream.solver.ppm.state import weight_of

__all__ = ["LinearSolver", "weight_of"]
