"""Linear problems with an operator's rules: pins, priorities, whole connections, limited moves."""

from ppmstream.solver.rules.budgeted import Budgeted, BudgetedWhole
from ppmstream.solver.rules.ruled import Ruled, Whole
from ppmstream.solver.rules.usable import Usable, with_weights
