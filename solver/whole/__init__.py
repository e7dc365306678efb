"""Placing each connection whole on one provider, guided by the optimum with split flows."""

from ppmstream.solver.whole.placement import Placement
from ppmstream.solver.whole.wear import Wear
