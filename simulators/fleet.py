"""Devices that move about, join, leave and go silent, each reporting on its own topic."""

import asyncio
import contextlib
import time
from collections import Counter
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ppmstream.simulators.remote import Remote
from ppmstream.solver.compute import Floats
from ppmstream.solver.problem import Problem
from ppmstream.solver.reoptimizer import Reoptimizer
from ppmstream.stream.protocol import Fields

_REACH = 5  # stations that a device hears
_SPARE = 1.3  # capacity over the first demand; devices drift into crowds
_STRIDE = 0.3  # of a move, in distances between stations
# The share of the devices that do each in a step. As many join as leave or go silent.
_MOVING, _LEAVING, _FALLING_SILENT = 0.1, 0.004, 0.002
_LEAST_AGE, _AGE_PER_DEVICE = 3.0, 0.003  # seconds; it leaves time for all devices' heartbeats
_HEARTBEATS = 3  # within `max_age`
_SENT_AT_ONCE, _POLL_SECONDS = 100, 0.1
_NEAR = 0.02  # above the bound: what whole assignments may cost
_SLOP = 1 + 1e-9


class FleetStep(NamedTuple):
    k: int
    devices: int
    reports: int
    joined: int
    left: int
    silent: int
    handovers: int


@dataclass(frozen=True)
class FleetVerdict:
    fault: str | None  # why the assignments are not valid
    devices: int
    unserved: int
    cost: float
    lower_bound: float

    @property
    def converged(self) -> bool:
        return self.fault is None

    def __str__(self) -> str:
        if self.fault:
            return f"NOT SETTLED: {self.fault}"
        above = max(self.cost / self.lower_bound - 1, 0.0) if self.lower_bound > 0 else 0.0
        served = f"{self.devices - self.unserved:,} of {self.devices:,} devices are served"
        return (
            f"SETTLED: {served}, within every capacity, and those that left or went silent are "
            f"cleared; the cost is {above:.2%} above the bound"
        )


class World:
    """Stations and devices in a unit square. A cost is 1 plus 10 station spacings of distance."""

    def __init__(self, stations: int, devices: int, seed: int) -> None:
        self._rng = np.random.default_rng([seed, stations, devices])
        self._stations, self._born = self._rng.random((stations, 2)), 0
        self._places: dict[str, Floats] = {}
        self.states: dict[str, Fields] = {}  # the report of each device that is there
        load: Counter[str] = Counter()
        for state in (self.states[self._join()] for _ in range(devices)):
            load.update(dict.fromkeys(state["cost"], state["demand"] / len(state["cost"])))
        names = [f"ap{i}" for i in range(stations)]
        self.capacity = {name: float(np.ceil(_SPARE * load[name] + 3)) for name in names}

    def step(self) -> tuple[list[str], list[str], list[str], list[str]]:
        """The devices that move, join, leave and go silent."""
        names, draws = np.array(list(self.states)), self._rng.random(len(self.states))
        edges = np.cumsum([_MOVING, _LEAVING, _FALLING_SILENT])
        moved, left, silent = (names[np.digitize(draws, edges) == k].tolist() for k in range(3))
        for name in moved:
            stride = self._rng.normal(0, _STRIDE / len(self._stations) ** 0.5, 2)
            self._place(name, 1 - np.abs(1 - np.abs(self._places[name] + stride)))
        for name in *left, *silent:
            del self.states[name], self._places[name]
        return moved, [self._join() for _ in (*left, *silent)], left, silent

    def problem(self, is_empty: bool = False) -> Problem:
        states, index = {} if is_empty else self.states, {n: i for i, n in enumerate(self.capacity)}
        links = [
            (index[name], j, cost)
            for j, state in enumerate(states.values())
            for name, cost in state["cost"].items()
        ]
        provider, connection, cost = np.reshape(links, (-1, 3)).T
        amounts = [*self.capacity.values()], [state["demand"] for state in states.values()]
        return Problem.from_links(
            provider, connection, cost, *amounts, None, index.keys(), states.keys()
        )

    def judge(self, assignments: Mapping[str, Fields], options: Mapping[str, Any]) -> FleetVerdict:
        """Against a solve of its own, which has no switching cost."""
        is_whole = bool(options.get("single_source"))
        best = Reoptimizer(self.problem(), single_source=is_whole).solve()
        fault = self.fault_in(assignments, is_whole)
        flows = {} if fault else {name: assignments[name]["flow"] for name in self.states}
        cost = sum(
            self.states[j]["cost"][i] * x for j, flow in flows.items() for i, x in flow.items()
        )
        unmet = [assignments[name]["unmet"] for name in flows]
        is_free = not (options.get("switching_cost") or options.get("max_moved") is not None)
        if not fault and sum(unmet) > best.unmet.sum() + _NEAR * best.load.sum():
            fault = f"{sum(unmet):g} is unmet, where {best.unmet.sum():g} need be"
        elif not fault and is_free and cost > (1 + _NEAR) * best.objective:
            fault = f"the cost is {cost:.6g}, where {best.objective:.6g} would do"
        return FleetVerdict(
            fault, len(self.states), int(np.count_nonzero(unmet)), cost, best.lower_bound
        )

    def fault_in(self, assignments: Mapping[str, Fields], is_whole: bool) -> str | None:
        for name in assignments.keys() - self.states.keys():
            return f"{name} has gone, and still has an assignment"
        load: Counter[str] = Counter()
        for name, state in self.states.items():
            if name not in assignments:
                return f"{name} has no assignment"
            flow, unmet = assignments[name]["flow"], assignments[name]["unmet"]
            is_split = len(flow) + (unmet > 0) > 1
            is_met = abs(sum(flow.values()) + unmet - state["demand"]) < _SLOP - 1
            if not flow.keys() <= state["cost"].keys() or not is_met or (is_whole and is_split):
                return f"the assignment of {name}, {flow}, does not fit its report"
            load.update(flow)
        over = (name for name in load if load[name] > _SLOP * self.capacity[name])
        return next((f"{name} is over its capacity" for name in over), None)

    def _join(self) -> str:
        name, self._born = f"dev{self._born}", self._born + 1
        self.states[name] = {"demand": int(self._rng.integers(1, 4))}
        self._place(name, self._rng.random(2))
        return name

    def _place(self, name: str, place: Floats) -> None:
        distance = np.linalg.norm(self._stations - place, axis=1) * len(self._stations) ** 0.5
        cost = {
            f"ap{i}": round(1 + 10 * distance.item(i), 2) for i in np.argsort(distance)[:_REACH]
        }
        self._places[name], self.states[name] = place, self.states[name] | {"cost": cost}


class Fleet:
    """A world whose devices talk to a daemon."""

    def __init__(self, remote: Remote, world: World, options: Mapping[str, Any]) -> None:
        max_age = max(_LEAST_AGE, _AGE_PER_DEVICE * len(world.states))
        self._remote, self._world = remote, world
        self._options = {"single_source": True, "max_age": max_age, **options}
        self._assignments: dict[str, Fields] = {}
        self._sent_at: dict[str, float] = {}
        self._handovers = 0

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Replace any network of this name, with all of its members."""
        await self._remote.remove()
        await self._remote.start(self._world.problem(is_empty=True), **self._options)
        listening = asyncio.create_task(self._listen())
        try:
            await self._send([])
            yield
        finally:
            listening.cancel()

    async def step(self, k: int) -> FleetStep:
        moved, joined, left, silent = self._world.step()
        reports = await self._send([*moved, *left])
        handovers, self._handovers = self._handovers, 0
        counts = len(joined), len(left), len(silent)
        return FleetStep(k, len(self._world.states), reports, *counts, handovers)

    async def verdict(self) -> FleetVerdict:
        """Once the devices stand still, and the silent ones have had time to leave."""
        give_up = time.monotonic() + self._options["max_age"] + self._remote.timeout
        while True:
            await self._send([])
            await asyncio.sleep(_POLL_SECONDS)
            is_late = time.monotonic() > give_up
            if is_late or self._assignments.keys() == self._world.states.keys():
                verdict = self._world.judge(self._assignments, self._options)
                if is_late or verdict.converged:
                    return verdict

    async def _send(self, names: list[str]) -> int:
        """These devices' reports, and the heartbeats that are due. Returns their number."""
        states, now, client = self._world.states, time.monotonic(), self._remote.client
        since = now - self._options["max_age"] / _HEARTBEATS
        due = [name for name in states if self._sent_at.get(name, since) <= since]
        names = list(dict.fromkeys([*names, *due]))
        self._sent_at = {name: self._sent_at.get(name, now) for name in states} | dict.fromkeys(
            names, now
        )
        for begin in range(0, len(names), _SENT_AT_ONCE):
            await asyncio.gather(
                *(
                    client.report(self._remote.network, "connection", name, states.get(name))
                    for name in names[begin : begin + _SENT_AT_ONCE]
                )
            )
        return len(names)

    async def _listen(self) -> None:
        async for name, assignment in self._remote.client.assignments(self._remote.network):
            before = self._assignments.pop(name, None)
            if assignment:
                self._assignments[name] = assignment
                self._handovers += bool(
                    before and before["flow"].keys() != assignment["flow"].keys()
                )
