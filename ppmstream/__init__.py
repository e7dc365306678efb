"""A streaming re-optimizer for transportation problems."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ppmstream.solver.problem import CostFunction, InputError, Problem
from ppmstream.solver.reoptimizer import Reoptimizer, solve
from ppmstream.solver.result import Allocation, Status

if TYPE_CHECKING:
    from ppmstream.cli.local import local_daemon
    from ppmstream.files.problems import read_problem
    from ppmstream.simulators.experiments import Results, convergence_experiment, table_experiment
    from ppmstream.simulators.instances import Planted, planted, wireless
    from ppmstream.simulators.noise import Noise
    from ppmstream.simulators.regret import Step, Verdict
    from ppmstream.simulators.simulation import simulate
    from ppmstream.stream.client import Client, PublishedAllocation
    from ppmstream.stream.mqtt import BrokerError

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
    "local_daemon",
    "planted",
    "read_problem",
    "simulate",
    "solve",
    "table_experiment",
    "wireless",
]

# Loaded on first use, so that the import needs no MQTT, plotting or web library.
_HOMES = {
    "BrokerError": "ppmstream.stream.mqtt.broker",
    "Client": "ppmstream.stream.client.client",
    "Noise": "ppmstream.simulators.noise",
    "Planted": "ppmstream.simulators.instances",
    "PublishedAllocation": "ppmstream.stream.protocol.published",
    "Results": "ppmstream.simulators.experiments.results",
    "Step": "ppmstream.simulators.regret",
    "Verdict": "ppmstream.simulators.regret",
    "convergence_experiment": "ppmstream.simulators.experiments.convergence",
    "local_daemon": "ppmstream.cli.local",
    "planted": "ppmstream.simulators.instances",
    "read_problem": "ppmstream.files.problems",
    "simulate": "ppmstream.simulators.simulation",
    "table_experiment": "ppmstream.simulators.experiments.tables",
    "wireless": "ppmstream.simulators.instances",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'ppmstream' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
