"""Measuring allocations against the limit problem, which has the true costs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ppmstream.solver.problem import MODEL_OPTIONS, Objective, Problem, Sums, definition_of
from ppmstream.solver.reoptimizer import solve
from ppmstream.solver.result import Allocation
from ppmstream.stream.client import PublishedAllocation

EXACT = 1e-9  # an error this small is rounding
CLOSE = 1e-3
_STEADY_STEPS = 3  # whose median passes over one lucky step


class Step(NamedTuple):
    k: int
    cost: float  # of the allocation, under the true costs
    optimum: float  # of the limit problem
    regret: float  # cost minus the optimum, over the optimum's total of absolute costs
    distance: float  # sum of |flow - limit flow|, over the limit's total flow
    violation: float  # overload, and avoidable unmet demand and underload, over the total demand
    sweeps: int
    moved: float
    seconds: float

    @property
    def error(self) -> float:
        """An infeasible point can cost less than the optimum, so both kinds of miss count."""
        return max(abs(self.regret), self.violation)


class LimitProblem:
    def __init__(self, problem: Problem, options: Mapping[str, Any]) -> None:
        """Of the options, only those count that change which allocation is the best."""
        rules = {name: options[name] for name in MODEL_OPTIONS if options.get(name)}
        definition, best = definition_of(problem), solve(problem, **rules)
        self._layout, self._objective = (
            definition.layout,
            Objective(definition, Sums(definition.data)),
        )
        self.links = self._layout.size
        self._flow = self._layout.as_stored(best.flow.ravel())
        self._total = float(self._flow.sum()) or 1.0
        self.optimum = self._objective.value(self._flow) + best.load_cost
        self._size = float(np.abs(self._objective.cost * self._flow).sum()) or 1.0
        self._size = max(self._size, abs(self.optimum))
        self._lacking = float(best.unmet.sum() + best.underload.sum())
        self._demand = float(problem.demand.sum()) or 1.0

    def measure(self, k: int, allocation: Allocation | PublishedAllocation) -> Step:
        provider, connection, amount = allocation.nonzero()
        flow, used = np.zeros(self._layout.size), self._layout.find(provider, connection)
        flow[used] = amount
        # A noise may show a link as up that is truly down.
        cost = self._objective.value(flow) if self._objective.up[used].all() else np.inf
        cost += allocation.load_cost  # which no noise disturbs
        lacking = allocation.unmet.sum() + allocation.underload.sum()
        violation = allocation.overload.sum() + max(lacking - self._lacking, 0.0)
        flow -= self._flow
        distance = np.abs(flow, out=flow).sum() / self._total
        return Step(
            k,
            cost,
            self.optimum,
            (cost - self.optimum) / self._size,
            float(distance),
            float(violation / self._demand),
            allocation.sweeps,
            allocation.moved,
            allocation.seconds,
        )


def settled_at(steps: Sequence[Step]) -> int | None:
    """The step from which every allocation is optimal for the limit problem."""
    k = None
    for step in reversed(steps):
        if step.error > EXACT:
            break
        k = step.k
    return k


@dataclass(frozen=True)
class Verdict:
    """Compares the error over the last tenth of the steps with that at the start."""

    first_error: float
    last_error: float
    settled_at: int | None

    @staticmethod
    def of(steps: Sequence[Step]) -> "Verdict":
        errors = [step.error for step in steps]
        few = max(min(_STEADY_STEPS, len(errors) // 2), 1)  # so that the two ends do not overlap
        head, tail = errors[:few], errors[-max(len(errors) // 10, few) :]
        return Verdict(float(np.median(head)), float(np.median(tail)), settled_at(steps))

    @property
    def converged(self) -> bool:
        """Small is not enough: faint constant noise leaves a small error that never falls."""
        return self.last_error <= max(EXACT, min(CLOSE, self.first_error / 5))

    def __str__(self) -> str:
        if max(self.first_error, self.last_error) <= EXACT:
            return (
                "CONVERGED, but this shows little: the first allocations were already optimal "
                "for the limit problem; try more noise or a larger problem"
            )
        first, last = (error * (error > EXACT) for error in (self.first_error, self.last_error))
        change = f"the error went from {first:.2g} to {last:.2g}"
        if not self.converged:
            hint = (
                "it is falling, so try more steps"
                if self.last_error < self.first_error / 3
                else "it is not falling"
            )
            return f"NOT CONVERGED: {change}; {hint}"
        settled = (
            ""
            if self.settled_at is None
            else f", and the allocation is the limit's from step {self.settled_at} on"
        )
        return f"CONVERGED to the limit optimum: {change}{settled}"
