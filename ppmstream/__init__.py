"""A streaming re-optimizer for transportation problems."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from solver.allocation import Allocation, Status
from solver.checks import InputError
from solver.problem import CostFunction, Problem
from solver.reoptimizer import Reoptimizer, solve

if TYPE_CHECKING:
    from ppmstream.files.problems import read_problem
    from simulators.convergence import convergence_experiment
    from simulators.instances import Planted, planted, wireless
    from simulators.limit import Step, Verdict
    from simulators.noise import Noise
    from simulators.results import Results
    from simulators.simulation import simulate
    from simulators.tables import table_experiment
    from stream.broker import BrokerError
    from stream.client import Client
    from stream.published import PublishedAllocation

__all__ = [
    "Allocation",
    "BrokerError",
    "Client",
    "CostFunction",
    "InputError",
    "Noise",
    "Planted",
    "Problem",
    "PublishedAllocation",
    "Reoptimizer",
    "Results",
    "Status",
    "Step",
    "Verdict",
    "convergence_experiment",
    "planted",
    "read_problem",
    "simulate",
    "solve",
    "table_experiment",
    "wireless",
]

# Loaded on first use, so that the import needs no MQTT, plotting or web library.
_HOMES = {
    "BrokerError": "stream.broker",
    "Client": "stream.client",
    "Noise": "simulators.noise",
    "Planted": "simulators.instances",
    "PublishedAllocation": "stream.published",
    "Results": "simulators.results",
    "Step": "simulators.limit",
    "Verdict": "simulators.limit",
    "convergence_experiment": "simulators.convergence",
    "planted": "simulators.instances",
    "read_problem": "ppmstream.files.problems",
    "simulate": "simulators.simulation",
    "table_experiment": "simulators.tables",
    "wireless": "simulators.instances",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'ppmstream' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
