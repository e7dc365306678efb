"""What a solve gives: the flow, its proof, and the start for the next solve."""

from ppmstream.solver.result import flows
from ppmstream.solver.result.algorithm_a import top_up, trim
from ppmstream.solver.result.allocation import Allocation, Answer, Baseline, Status, answer_of
from ppmstream.solver.result.flow_arrays import (
    AMONG_PICKS,
    ARC,
    HUB,
    PICKED,
    PICKS,
    ROW,
    SURPLUS,
    UNMET,
    Flow,
    takeable,
)
from ppmstream.solver.result.flow_kernels import list_unmet
from ppmstream.solver.result.method import Cut, Deadline, Method, MethodResult, Task
from ppmstream.solver.result.warm_start import WarmStart

__all__ = [
    "AMONG_PICKS",
    "ARC",
    "HUB",
    "PICKED",
    "PICKS",
    "ROW",
    "SURPLUS",
    "UNMET",
    "Allocation",
    "Answer",
    "Baseline",
    "Cut",
    "Deadline",
    "Flow",
    "Method",
    "MethodResult",
    "Status",
    "Task",
    "WarmStart",
    "answer_of",
    "flows",
    "list_unmet",
    "takeable",
    "top_up",
    "trim",
]
