"""The default method for linear costs, as one loop of steps.

Between any two steps, and at each pause outside the simplex, the workspace holds prices and a flow
that is optimal at them for each connection on its own. The steps bring the loads to fit.

It ends. At one shortage price the paths get a budget of work, then the simplex runs once, then the
paths get one more budget, and then the simplex's flow is taken as it is. Each rise multiplies the
shortage price, and that has a ceiling.
"""

import logging
import math
from collections.abc import Generator, Iterator
from enum import Enum, auto

import numpy as np

from ppmstream.solver.compute import TIE, Floats, dot
from ppmstream.solver.ppm import guessing, penalty, tuning
from ppmstream.solver.ppm.shortage import ShortageProof
from ppmstream.solver.ppm.simplex.solving import NO_LINKS, Simplex
from ppmstream.solver.ppm.squeezing import is_too_high, squeezed, squeezed_stairs
from ppmstream.solver.ppm.sweep.bands import renew_bands
from ppmstream.solver.ppm.workspace import Workspace
from ppmstream.solver.problem import FORBIDDEN, CostScale, add_up, cost_scale, largest_cost
from ppmstream.solver.result import (
    NO_FLOW,
    Certificate,
    Flow,
    Prices,
    ProviderStates,
    Result,
    Savings,
    Task,
    amounts_of,
    best_of,
    entries_of,
    lower_bound,
    plan_of,
    repaired,
)

log = logging.getLogger("ppmstream.solver")


class _Memory(Enum):
    """What the last solve has left to the next."""

    NOTHING = auto()
    PRICES = auto()  # and bands that suit them
    ROWS = auto()  # too, so that an event needs no sweep


class _Step(Enum):
    REVISIT = auto()  # list again the connections that an event has touched
    SWEEP = auto()  # solve every connection, at the last prices or a guess
    PENALTY = auto()  # move all prices at once
    PATHS = auto()  # move flow along shortest paths, as far as the bands allow
    WIDEN = auto()  # the bands that stopped the paths
    SIMPLEX = auto()
    WRITE = auto()  # the result, once the loads fit
    PROVE = auto()  # any shortage, or else raise the shortage price
    SQUEEZE = auto()  # choose the ordinary flows again, if prices were too high to tell them apart
    KEEP = auto()  # the previous flow, if it is as good
    DONE = auto()


_Next = Generator[None, None, _Step]


class LinearSolver:
    """Solves a sequence of linear problems, each from what the last one left."""

    _task: Task
    _scale: CostScale
    _result: Result

    def __init__(
        self,
        room: tuple[int, int],
        switching_cost: float,
        prices: Prices | None,
        follows_before: bool,
    ) -> None:
        """`room` is the most providers and connections that there will be.

        Unless it `follows_before`, the previous flow counts only for the switching cost.
        """
        self._room = room
        self._work = Workspace(room, switching_cost)
        self._first_prices = prices
        self._follows_before = follows_before
        self._memory = _Memory.NOTHING
        self._drift = guessing.Drift()
        self._proof = ShortageProof()
        self._tree = NO_LINKS  # that the simplex last ended with
        self._other_sweeps = 0
        self._step = _Step.DONE
        self._simplex: Simplex | None = None  # that runs or has run, at the present shortage price
        self._best: Result | None = None  # of this solve's pauses
        self._bands: tuple[Floats, Floats] | None = None  # prices and radii, as the paths began
        self._start = NO_FLOW  # for the simplex
        self._swing = 0.0  # how far events have moved the prices, under a switching cost
        self._most_work = 0.0  # of the paths
        self._sweeps_again = self._digit_retries = 0  # of the paths too

    @property
    def sweeps(self) -> int:
        passes = self._simplex.passes if self._simplex else 0
        return self._work.sweeps + self._other_sweeps + passes

    @property
    def prices(self) -> Prices:
        """The present ones, with the shortage price whether or not anything is short."""
        return Prices(self._work.prices.copy(), self._work.totals.shortage_price)

    def steps(self, task: Task, may_squeeze: bool = True) -> Iterator[None]:
        """Solve, yielding wherever the caller may pause and ask for `best`."""
        self._task = task
        self._work.take(task)
        if task.switching_cost:
            swing = self._swing + task.switching_cost
            self._work.totals.least_radius = 0.0 if task.changes is None else swing
        self._drop_simplex()
        self._best = self._bands = None
        has_rows = self._memory is _Memory.ROWS and self._step is _Step.DONE
        self._step = _Step.REVISIT if has_rows and task.changes is not None else _Step.SWEEP
        is_logging = log.isEnabledFor(logging.DEBUG)
        while (step := self._step) is not _Step.DONE:
            match step:  # an event's steps come first, since each case takes time
                case _Step.REVISIT:
                    self._step = self._revisit()
                case _Step.PATHS:
                    self._step = yield from self._follow_paths()
                case _Step.WRITE:
                    self._step = self._write()
                case _Step.SWEEP:
                    self._step = yield from self._sweep()
                case _Step.PENALTY:
                    self._step = yield from self._penalise()
                case _Step.WIDEN:
                    self._step = yield from self._widen()
                case _Step.SIMPLEX:
                    self._step = yield from self._pivot()
                case _Step.PROVE:
                    self._step = self._prove()
                case _Step.SQUEEZE:
                    self._step = (yield from self._squeeze()) if may_squeeze else _Step.DONE
                case _Step.KEEP:
                    self._step = self._keep_previous()
            if is_logging:
                self._log(step)

    def best(self) -> Result:
        """The answer, or while paused the best allocation within capacity so far."""
        if self._step in (_Step.DONE, _Step.SQUEEZE):
            return self._result
        work, task = self._work, self._task
        flows = [self._previous()] if self._best is None and self._previous().slots else []
        if self._step is _Step.SIMPLEX and self._simplex:
            flows.append(self._simplex.flow()[0])
            work.prices[:] = self._simplex.prices()
            work.sweep(NO_FLOW, is_narrow=True)
            certificate = work.certificate()
        else:
            certificate = work.certificate()
            flows.append(certificate.reference.flow)
        for flow in flows:
            found = Result(repaired(task, flow, work.prices)[0], certificate)
            self._best = found if self._best is None else best_of(self._best, found, task)
        assert self._best is not None
        return self._best

    def _revisit(self) -> _Step:
        assert self._task.changes is not None
        return self._begin_paths() if self._work.revisit(self._task.changes) else _Step.SWEEP

    def _sweep(self) -> _Next:
        work, previous = self._work, self._previous()
        work.totals.work = 0.0
        self._rescale()
        renew_bands(work.providers, work.data.capacity, work.stairs.steps)
        if self._suits_simplex():
            self._start = previous
            return _Step.SIMPLEX
        is_cold = self._memory is _Memory.NOTHING
        if is_cold and previous.slots and guessing.fit_to_flow(work, previous):
            self._memory = _Memory.PRICES
        self._drift.follow(work)
        guessing.follow_supply(work)
        work.sweep(previous)
        if work.imbalance > 0:
            yield
            if penalty.is_large(work, self._memory is not _Memory.NOTHING):
                return _Step.PENALTY
        self._note_bands()
        return self._begin_paths() if work.imbalance > 0 or work.prices.any() else _Step.WRITE

    def _penalise(self) -> _Next:
        for _ in penalty.penalty_steps(self._work, self._previous(), self._scale.ordinary):
            if log.isEnabledFor(logging.DEBUG):
                self._log(_Step.PENALTY)
            yield
        self._note_bands()
        return self._begin_paths()

    def _begin_paths(self) -> _Step:
        self._most_work = self._work.totals.work + self._work.path_work
        self._sweeps_again = self._digit_retries = 0
        return _Step.PATHS

    def _follow_paths(self) -> _Next:
        work = self._work
        is_balanced = yield from work.balance(self._most_work)
        # Prices that fell from a great height lost digits on the way, which a sweep restores.
        has_lost_digits = work.slack and work.slack > tuning.LOST_DIGITS * abs(work.objective)
        if is_balanced and not (has_lost_digits and self._digit_retries < tuning.PRECISION_RETRIES):
            return _Step.WRITE
        if work.totals.work > self._most_work:
            if self._simplex:
                return self._take_vertex(self._simplex)
            self._start = work.snapshot()
            return _Step.SIMPLEX
        if not is_balanced:
            return _Step.WIDEN
        self._digit_retries += 1
        return (yield from self._sweep_again())

    def _widen(self) -> _Next:
        if self._work.widen():
            return _Step.PATHS
        return (yield from self._sweep_again())

    def _sweep_again(self) -> _Next:
        work = self._work
        if self._sweeps_again and self._task.changes is None and not self._simplex:
            work.radii[:] *= tuning.COMMON_WIDENING
        if work.totals.least_radius:
            self._swing = max(self._swing, tuning.SWING_MARGIN * float(np.ptp(work.prices)))
            work.totals.least_radius = self._swing + self._task.switching_cost
        self._sweeps_again += 1
        work.sweep(work.snapshot())
        yield
        return _Step.PATHS

    def _pivot(self) -> _Next:
        """Run the simplex. A sweep at its prices then gives each connection its digits back."""
        work, task, flow = self._work, self._task, self._start
        for stretch in 1.0, 1 + task.rounding.share / 2:
            # Sums that should agree may differ in their last digits. The providers must bear that.
            data = task.data._replace(capacity=task.data.capacity * stretch)
            start = work.totals.shortage_price, flow, work.prices, self._tree
            self._drop_simplex()
            self._simplex = simplex = Simplex(task._replace(data=data), *start)
            yield from simplex.steps()
            flow, unmet = simplex.flow()
            self._tree = simplex.tree_links()
            if not self._may_be_rounding(unmet):
                break
        work.prices[:] = simplex.prices()
        work.providers["widenings"] = 0
        work.sweep(flow, is_narrow=True)
        # Among fractions, a crumb of flow that is now gone may have held a price up.
        is_whole = task.rounding.grain < math.inf and not task.switching_cost
        return _Step.WRITE if is_whole and work.imbalance == 0 else self._begin_paths()

    def _write(self) -> _Step:
        work = self._work
        if self._bands:
            work.fit_radii(*self._bands, self._memory is not _Memory.NOTHING)
            self._bands = None
        certificate = work.write_down()
        self._result = Result(certificate.reference, certificate)
        # After the simplex the bands are narrow. After a first solve, links in use get a bonus.
        is_first = self._task.switching_cost and not self._task.before.flow.slots
        self._memory = _Memory.PRICES if self._simplex or is_first else _Memory.ROWS
        return _Step.PROVE if certificate.reference.shortfall else self._after_proof()

    def _take_vertex(self, simplex: Simplex) -> _Step:
        """Where rounding keeps the paths from ending, the simplex's own optimum stands."""
        work, task = self._work, self._task
        work.prices[:] = prices = simplex.prices()
        flow, _ = simplex.flow()
        work.sweep(flow, is_narrow=True)
        vertex, (provider, _, amount) = plan_of(task, flow), entries_of(flow)
        load = add_up(provider, amount, prices.size)
        own = Certificate(vertex, 0.0, ProviderStates(prices, load), work.totals.shortage_price)
        fits = task.rounding.overload(load, task.data.capacity) is None
        plan = vertex if fits else repaired(task, flow, prices)[0]
        self._result = Result(plan, own if simplex.is_optimal else work.certificate())
        self._memory = _Memory.PRICES
        return _Step.PROVE

    def _prove(self) -> _Step:
        work, task = self._work, self._task
        plan, certificate = self._result.plan, self._result.certificate
        if self._may_be_rounding(plan.shortfall) and not self._simplex:
            self._start = plan.flow
            return _Step.SIMPLEX
        if plan.shortfall and plan is certificate.reference:
            cut, leak = self._proof.check(task, certificate, work.prices, self._scale)
            if cut is not None:
                self._result = Result(plan, certificate._replace(cut=cut))
            elif work.totals.shortage_price < tuning.LAST_SHORTAGE_PRICE:
                return self._raise_shortage_price(leak)
        return self._after_proof()

    def _after_proof(self) -> _Step:
        certificate = self._result.certificate
        if certificate.cut is None:
            self._proof.forget()
        is_high = is_too_high(certificate.shortage_price, self._scale, self._task.switching_cost)
        return _Step.SQUEEZE if is_high else _Step.KEEP if self._simplex else _Step.DONE

    def _raise_shortage_price(self, leak: float) -> _Step:
        """Demand is unmet that a link of cost `leak` might serve. The scarce prices rise too."""
        work, flow = self._work, self._result.plan.flow
        work.raise_shortage_price(leak, self._task)
        self._drop_simplex()
        if self._previous().slots and guessing.fit_to_flow(work, self._previous()):
            flow = self._previous()
        if self._suits_simplex():
            self._start = flow
            return _Step.SIMPLEX
        work.sweep(flow)
        return self._begin_paths()

    def _squeeze(self) -> _Next:
        """Solve again with the dear costs squeezed, so that the ordinary ones show."""
        task, work, (plan, certificate, *_) = self._task, self._work, self._result
        # What the prices could not see: on each unit, their rounding or an ordinary cost's worth.
        largest = largest_cost(task.data, np.arange(task.data.demand.size)) + task.stairs.highest
        unseen = np.minimum(TIE * np.abs(work.prices), 2 * (largest + task.switching_cost))
        blur = dot(unseen, work.load)
        self._result = Result(plan, certificate._replace(slack=certificate.slack + blur))
        self._memory = _Memory.PRICES
        high = self._scale.high + task.switching_cost
        stairs = squeezed_stairs(task.stairs, high)
        easier = task._replace(data=squeezed(task.data, high), stairs=stairs, changes=None)
        inner = LinearSolver(self._room, task.switching_cost, None, self._follows_before)
        yield from inner.steps(easier, may_squeeze=False)
        self._other_sweeps += inner.sweeps
        found, own = inner.best(), plan_of(easier, plan.flow)
        # A better flow gains no more than the squeezed costs show, or it takes flow off dear links.
        on_dear = amounts_of(task.data, plan.flow)[easier.data.cost < task.data.cost].sum()
        dear_steps = stairs.with_costs(stairs.steps["cost"] < task.stairs.steps["cost"])
        on_dear += dear_steps.charges(work.load, task.rounding)[0].sum()
        gain = own.cost - lower_bound(own, found.certificate, easier)
        if not is_too_high(
            found.certificate.shortage_price, cost_scale(easier.data), task.switching_cost
        ):
            blur = min(blur, gain + on_dear * 2 * unseen.sum())
        first = Result(plan, certificate._replace(slack=certificate.slack + blur))
        self._result = best_of(first, found._replace(plan=plan_of(task, found.plan.flow)), task)
        return _Step.KEEP

    def _keep_previous(self) -> _Step:
        """The simplex and squeezing break ties their own way. Unchanged data must move nobody."""
        task, plan = self._task, self._result.plan
        if task.may_be_unchanged and self._previous().slots and plan.moved:
            kept, _ = repaired(task, self._previous(), self._work.prices)
            # Rounding on a forbidden link could outweigh all that the others save.
            saved = max(Savings(task, top).between(kept, plan) for top in (FORBIDDEN, math.inf))
            if saved <= 0 and kept.shortfall_beyond(plan, task) <= 0 and not kept.moved:
                self._result = self._result._replace(plan=kept)
        return _Step.DONE

    def _previous(self) -> Flow:
        return self._task.before.flow if self._follows_before else NO_FLOW

    def _note_bands(self) -> None:
        if self._task.changes is None:
            self._bands = self._work.prices.copy(), self._work.radii.copy()

    def _drop_simplex(self) -> None:
        self._other_sweeps += self._simplex.passes if self._simplex else 0
        self._simplex = None

    def _may_be_rounding(self, unmet: float) -> bool:
        """Whether demand is unmet, but so little that it could come from the last digits."""
        rounding = self._task.rounding
        return rounding.grain == math.inf and 0 < unmet <= rounding.share * rounding.total

    def _suits_simplex(self) -> bool:
        data = self._work.data
        m, n = data.capacity.size, data.demand.size
        is_wide = data.links > tuning.WIDE_SHARE * m * n
        return m > tuning.MOST_PATH_PROVIDERS and is_wide and n < tuning.FEWEST_FOR_WIDE_PATHS * m

    def _rescale(self) -> None:
        """Drop the prices and bands if the new data has outdated them."""
        work, scale = self._work, cost_scale(self._work.data)
        factor = scale.high / self._scale.high if work.totals.shortage_price else math.inf
        is_alike = 1 / tuning.RESCALE_FACTOR < factor < tuning.RESCALE_FACTOR
        price = work.totals.shortage_price
        if not is_alike or is_too_high(price, self._scale, self._task.switching_cost):
            self._scale = scale
            self._memory = _Memory.NOTHING
            self._swing = 0.0
            work.providers["price"] = 0.0
            work.providers["radius"] = tuning.FIRST_RADIUS * scale.ordinary
            high = scale.high + self._task.switching_cost
            work.totals.shortage_price = tuning.FIRST_SHORTAGE_PRICE * high
        start = self._first_prices
        self._first_prices = None
        highest = np.abs(start.by_provider).max(initial=start.shortage_price) if start else 0.0
        if start and not is_too_high(highest, scale, 0):
            work.prices[:] = start.by_provider
            if start.shortage_price * tuning.SHORTAGE_GROWTH > work.totals.shortage_price:
                work.totals.shortage_price = start.shortage_price  # which those prices go with
            self._memory = _Memory.PRICES

    def _log(self, step: _Step) -> None:
        work = self._work
        if step in (_Step.SWEEP, _Step.PENALTY, _Step.PATHS, _Step.SIMPLEX) and work.sweeps:
            work.tally()
            figures = step.name.lower(), self.sweeps, work.imbalance, work.dual_value
            log.debug("%s: sweeps %d, imbalance %.6g, bound %.12g", *figures)
