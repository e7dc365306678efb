"""The paper's tables, and grids of simulations."""

from ppmstream.simulators.experiments.convergence import convergence_experiment
from ppmstream.simulators.experiments.results import Results
from ppmstream.simulators.experiments.tables import table_experiment

__all__ = ["Results", "convergence_experiment", "table_experiment"]
