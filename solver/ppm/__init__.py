"""The default method, for linear costs."""

from ppmstream.solver.ppm.linear import Linear, LinearSolver

__all__ = ["Linear", "LinearSolver"]
