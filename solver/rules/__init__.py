"""Linear problems with an operator's rules: pins, priorities, whole connections, limited moves."""

from ppmstream.solver.rules.budgeted import Budgeted
from ppmstream.solver.rules.ruled import Ruled

__all__ = ["Budgeted", "Ruled"]
