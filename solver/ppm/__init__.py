"""The default method, for linear costs."""

from ppmstream.solver.ppm.linear import LinearSolver

__all__ = ["LinearSolver"]
