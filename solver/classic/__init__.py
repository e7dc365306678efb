"""The paper's two methods, as printed."""

from ppmstream.solver.classic.conditional_gradient import Classic

__all__ = ["Classic"]
