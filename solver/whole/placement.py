"""A whole assignment, kept up from solve to solve."""

import logging
import math
from collections.abc import Generator, Iterator

import numpy as np

from ppmstream.kernels import clock
from ppmstream.solver.compute import DUST, QUEUED, Ints, Records
from ppmstream.solver.problem import Options
from ppmstream.solver.result import (
    NO_FLOW,
    Entries,
    Flow,
    Prices,
    Task,
    blank_flow,
    entries_of,
    from_entries,
)
from ppmstream.solver.whole import state as layout
from ppmstream.solver.whole import tuning
from ppmstream.solver.whole.exhaustive import is_small, search_all
from ppmstream.solver.whole.filling import fill
from ppmstream.solver.whole.following import follow, refresh, write_records
from ppmstream.solver.whole.improving import improve, mend, try_moves
from ppmstream.solver.whole.state import NONE, Board, Scene

log = logging.getLogger("ppmstream.solver")

_NO_HEADS = np.empty(0, np.int64)
_SPARE_STEPS, _SPARE_RECORDS = 4096, 256


class Placement:
    """For each solve: `begin`, then `steps` or `hurry`, then `write_down`."""

    _scene: Scene
    _relaxed: Flow

    def __init__(self, room: tuple[int, int], options: Options) -> None:
        m, n = room
        self._board = board = Board(
            totals=np.zeros(1, layout.TOTALS),
            members=np.zeros(n, layout.MEMBER),
            providers=np.zeros(m, layout.PROVIDER),
            offers=np.empty((m, tuning.OFFERS), layout.OFFER),
            labels=np.zeros(m * tuning.LABELS + 1, layout.LABEL),
            queue=np.empty(tuning.QUEUE, QUEUED),
            options=np.zeros(2 * tuning.OFFERS + 3, layout.OFFER),
            journal=np.empty(2 * n + _SPARE_STEPS, layout.STEP),
            dirty=np.empty(n, np.int32),
            waiting=np.empty(n, np.int32),
            active=np.empty(m, np.int32),
            ranks=np.empty(m, np.int32),
            unmet=np.zeros(2 * n + 6),
            below=np.zeros(n + 4),
        )
        board.members["provider"], board.options["connection"] = NONE, -1
        self._totals = totals = board.totals[0]
        totals["switching_cost"], totals["locked"], totals["seed"] = options.switching_cost, -1, 1
        totals["most_moved"] = totals["most_weight"] = totals["least"] = np.inf
        self._is_warm = options.warm_start
        self._heads: Ints | None = None
        self._flow: Flow | None = None  # the last, if later records can be appended to its log
        self._is_followed = self._is_mended = self._is_written = self._is_new_data = False
        self._best: Records | None = None  # while annealing: the places that it began with
        self.shortage_price = 0.0
        self.is_valid = False  # whether the places that the solve began with fit the capacities
        self.is_proven = False  # whether no assignment serves more

    @property
    def may_stay(self) -> bool:
        """Whether the places that the solve began with can do without a search."""
        return self.is_valid and not is_small(self._scene)

    def begin(self, task: Task, prices: Prices, relaxed: Flow, heads: Ints | None) -> None:
        """`heads` are the connections whose data or split flows have changed; None for all."""
        self._best, self._totals["heat"] = None, 0.0
        self._scene = Scene(
            task.data, task.reach, task.rounding, task.previous, task.weights, prices.by_provider
        )
        self._totals["shortage_price"] = self.shortage_price = prices.shortage_price
        self._heads, self._is_new_data = heads, task.changes is None
        self._is_followed = self._is_mended = self._is_written = False
        self._relaxed = relaxed
        if heads is None:
            self._start_from(task.previous if self._is_warm else NO_FLOW)
        else:
            self.is_valid = refresh(self._scene, self._board, NO_FLOW, heads, False)

    def steps(self, is_exact: bool, size: float, end: float) -> Iterator[None]:
        """With equal demands the relaxation `is_exact`. `size` is its cost, to judge a loss by.

        Until the time `end`, the search may go on beyond its usual length.
        """
        scene, board, totals = self._scene, self._board, self._totals
        self._follow(is_exact)
        most = tuning.LABELS * scene.data.capacity.size + 1
        while not self._is_mended:
            self._is_mended = mend(scene, board, most, totals["work"] + tuning.WORK_PER_PAUSE)
            if not self._is_mended:
                yield
        if not is_exact or totals["unplaced"]:
            yield from self._search(is_exact, size, end)
            fill(scene, board)

    def _search(self, is_exact: bool, size: float, end: float) -> Iterator[None]:
        scene, totals = self._scene, self._totals
        if is_exact:
            yield from self._improve(0)
            return
        fill(scene, self._board)
        if is_small(scene):
            yield from self._improve(tuning.EVENT_WORK)
            self._search_all(tuning.MOST_STEPS)
            if self.is_proven:
                return
        if not self._is_new_data:
            yield from self._improve(tuning.EVENT_WORK)
            return
        work, idle = tuning.WORK * min(totals["active"] / tuning.MANY_PROVIDERS, 1.0) ** 2, 0
        work *= min(totals["followed"] / (tuning.MANY_MOVED * scene.data.demand.size + 1), 1) ** 2
        share = self._loss() / (tuning.WIDE_GAP * size) if size and not totals["waiting"] else 1
        yield from self._improve(work * min(max(share, tuning.LEAST_SHARE), 1) + tuning.EVENT_WORK)
        while work and idle < tuning.PATIENCE and clock() < end:
            has_gained = yield from self._anneal(work, end)
            work, idle = tuning.ROUND_GROWTH * work, 0 if has_gained else idle + 1

    def hurry(self) -> None:
        """Come to a valid assignment at once."""
        self._return_to_best()
        if not self._is_followed:
            self._follow(False)
        if not self._is_mended:
            self._is_mended = mend(self._scene, self._board, 1, math.inf)
            until = self._totals["work"] + tuning.WORK_PER_PAUSE
            improve(self._scene, self._board, int(self._totals["waiting"]), until, 0.0)
        fill(self._scene, self._board)

    def approach(self, start: Flow, target: Flow, budget: float) -> None:
        """Go from one assignment toward another, by the moves that gain most for what they move."""
        scene, board, totals, is_proven = self._scene, self._board, self._totals, self.is_proven
        totals["most_moved"] = 0.0  # so that what the start has moved is counted
        self._start_from(start)
        totals["most_moved"] = (totals["moved"] + budget) * (1 + DUST)
        provider, connection, _ = entries_of(target)
        homes = np.full(target.slots, NONE)
        homes[connection] = provider
        heads = np.flatnonzero(homes != board.members["provider"][: homes.size])
        most = tuning.RATED_MOVES + int(4 * budget / totals["usual"])
        for how in range(3):
            try_moves(scene, board, heads, homes[heads], rates := np.empty(heads.size), how)
            heads = heads[np.argsort(-rates, kind="stable")[:most]]
        fill(scene, board)
        if is_small(scene):
            self._search_all(tuning.MOST_STEPS)
        totals["most_moved"], self.is_proven = np.inf, is_proven

    def write_down(self) -> tuple[Flow, Ints | None]:
        """The assignment, and the connections whose cost may have changed; None for all."""
        board, flow, n = self._board, self._flow, self._scene.data.demand.size
        dirty = board.dirty[: self._totals["dirty"]]
        # One solve's records must not name a connection twice.
        if flow is None or self._is_written or flow.length + 2 * dirty.size >= flow.log.size:
            flow, heads = blank_flow(board.members.size, 2 * n + _SPARE_RECORDS), None
        else:
            heads = dirty.astype(np.int64)
        flow = Flow(*flow[:6], n, NO_FLOW.former)
        length = write_records(board, flow, heads is None)
        self._flow, self._is_written = Flow(*flow[:5], length, n, NO_FLOW.former), True
        return self._flow, heads

    def _start_from(self, flow: Flow) -> None:
        self.is_valid, self._flow = refresh(self._scene, self._board, flow, _NO_HEADS, True), None

    def _follow(self, is_exact: bool) -> None:
        heads, self.is_proven = self._heads, False
        self._totals["is_forced"] = is_exact or not self.is_valid or not self._scene.baseline.slots
        some = _NO_HEADS if heads is None else heads
        follow(self._scene, self._board, self._relaxed, some, heads is None, is_exact)
        self._is_followed = True

    def _improve(self, work: float, end: float = math.inf) -> Iterator[None]:
        """Each waiting connection gets a turn, even if that takes several times the work."""
        totals = self._totals
        turns, until = int(totals["waiting"]), totals["work"] + work
        while clock() < end:
            limit = until + tuning.WAITING_WORK * bool(turns)
            pause = min(totals["work"] + tuning.WORK_PER_PAUSE, limit)
            turns = improve(self._scene, self._board, turns, pause, until)
            if totals["work"] < pause or totals["work"] >= (limit if turns else until):
                break
            yield
        log.debug("whole: work %d, %d waiting for a place", totals["work"], totals["waiting"])

    def _loss(self) -> float:
        """Roughly, against the relaxation."""
        prices, board = self._scene.prices, self._board
        providers = board.providers[: prices.size]
        unused = prices @ (providers["capacity"] - providers["load"])
        return float(unused + board.members["loss"].clip(0).sum())

    def _anneal(self, work: float, end: float) -> Generator[None, None, bool]:
        """Let trials lose a little, then ever less. Returns whether that led to a better place."""
        members, totals, loss = self._board.members, self._totals, self._loss()
        if loss <= 0 and not totals["waiting"]:
            return False
        self._best, totals["won"] = members[["provider", "loss"]].copy(), 0.0
        for share in np.linspace(1, 0, tuning.COOLING_STEPS) ** 2:
            totals["heat"] = (
                share * tuning.HEAT * loss / totals["active"] * (self._best is not None)
            )
            yield from self._improve(work / tuning.COOLING_STEPS, end)
        has_gained = bool(totals["won"] > tuning.LEAST_GAIN * loss)
        self._return_to_best()
        return has_gained

    def _return_to_best(self) -> None:
        """End any annealing, and undo it unless it has gained."""
        best, self._best, self._totals["heat"] = self._best, None, 0.0
        if best is None or self._totals["won"] > 0:
            return
        board, scene = self._board, self._scene
        active = board.active[: self._totals["active"]].copy()
        placed = np.flatnonzero(best["provider"] != NONE)
        entries = Entries(best["provider"][placed], placed, scene.data.demand[placed])
        self._start_from(from_entries(entries, scene.data.demand, scene.rounding)[0])
        board.members["loss"], board.providers["is_active"][active] = best["loss"], 1
        board.active[: active.size], self._totals["active"] = active, active.size

    def _search_all(self, most_steps: int) -> None:
        found, self.is_proven = search_all(self._scene, self._board, self._relaxed, most_steps)
        if found is not None:
            self._start_from(found)
