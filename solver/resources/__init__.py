"""Linear problems in which a connection takes several resources, perhaps more on some links."""

from ppmstream.solver.resources.method import Resourced
from ppmstream.solver.resources.tuning import LOAD_ROUNDING
