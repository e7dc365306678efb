"""The default method, for linear costs."""

from ppmstream.solver.ppm.linear import LinearSolver
from ppmstream.solver.ppm.model_step import Model, top_of
from ppmstream.solver.ppm.repricing import Repricer, has_dear_links, prohibitive_cost
from ppmstream.solver.ppm.squeezing import is_too_high, squeezed, squeezed_stairs
