"""The default method, for costs that are not linear."""

from ppmstream.solver.nonlinear.descent import Nonlinear
from ppmstream.solver.nonlinear.switching import Switching

__all__ = ["Nonlinear", "Switching"]
