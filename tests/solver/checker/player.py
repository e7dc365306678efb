"""Plays a history to a `Reoptimizer` and to the model, and holds one against the other."""

import copy
import pickle
import traceback
import warnings
from collections import Counter
from functools import cache
from typing import NamedTuple

import numpy as np

from ppmstream import InputError, Problem, Reoptimizer
from tests.solver.checker import load_claims
from tests.solver.checker.case import CLOSE, Broken, Case, require
from tests.solver.checker.claims import CLAIMS, flow_keeps_the_rules
from tests.solver.checker.clock import MOST_READINGS, Clock
from tests.solver.checker.explanations import the_explanation_holds
from tests.solver.checker.fields import DEAR, FIELDS, FORBIDDEN, LARGE, LINK
from tests.solver.checker.forms import problem_arguments, update_arguments
from tests.solver.checker.history import AMPLE, Copy, Restart, Solve, Update
from tests.solver.checker.network import Network
from tests.solver.checker.programme import Undecided
from tests.solver.checker.task import Previous, Task

MOST_RESUMES = 20_000  # of a solve that runs out of time at once, again and again
_AMPLE_TO_ANNEAL = 400  # readings, each after about a millisecond
_CHECKED_RESUMES = 6  # after these, only the last is held against the oracles


class Failure(NamedTuple):
    kind: str
    figures: str
    step: int
    solve: int  # how many allocations came before it
    setting: str = ""  # the method that the options and fields call for


class Report(NamedTuple):
    counts: Counter
    undecided: Counter  # by reason
    failures: list  # the first of each kind
    calls: list  # source text, and the values that it names


def play(history, tamper=None):
    """`tamper` gets each allocation and its task, and returns what is checked in its place."""
    player = _Player(history, tamper)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        player.play()
    return player.report


@cache
def _compiled(source):
    return compile(source, "<history>", "exec")


class _Player:
    """Each call to the API is made from its source text, so a script does what was played."""

    def __init__(self, history, tamper):
        self.history, self.options, self.tamper = history, history.options, tamper
        self.report = Report(Counter(), Counter(), [], [])
        self.clock = Clock()
        self.scope = {"Problem": Problem, "Reoptimizer": Reoptimizer, "clock": self.clock}
        self.scope |= {"copy": copy, "pickle": pickle, "allocations": []}
        self.network = Network.empty(history.is_matrix).after(history.first)
        # A search for whole assignments may go on for as long as it is given.
        self.ample = MOST_READINGS // 2 if "single_source" in self.options else AMPLE
        if "single_source" in self.options and self.network.has_resources:
            self.ample = _AMPLE_TO_ANNEAL
        self.step = 0
        self.previous = self.last = None
        self.is_unchanged = self.is_drafting = False
        self.unchecked = []

    def play(self):
        acts = {Update: self._update, Solve: self._solve, Copy: self._copy, Restart: self._restart}
        if self._guarded(self._begin):
            for self.step, step in enumerate(self.history.steps):  # noqa: B020
                if not self._guarded(acts[type(step)], step):
                    break
        self._guarded(self._check)

    def _guarded(self, act, *arguments, place=None):
        """Returns whether nothing was found wrong."""
        try:
            act(*arguments)
            return True
        except Undecided as reason:
            self.report.undecided[str(reason)] += 1
            return True
        except Broken as broken:
            kind, figures = broken.args
        except TimeoutError as error:
            kind, figures = str(error), ""
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            kind, figures = f"{type(error).__name__} in {frame.name}", traceback.format_exc()
        if all(kind != failure.kind for failure in self.report.failures):
            place = place or (self.step, len(self.scope["allocations"]), self._setting())
            self.report.failures.append(Failure(kind, figures, *place))
        return False

    def _setting(self):
        names = [name for name in ("congestion", "discount") if self.network.values[name].any()]
        names += ["resources"] * self.network.has_resources
        return " ".join(
            names + [name for name in ("single_source", "max_moved") if name in self.options]
        )

    def _call(self, source, **values):
        self.report.calls.append((source, values))
        self.scope.update(values)
        exec(_compiled(source), self.scope)

    def _begin(self):
        history, network, options = self.history, self.network, self.options
        form = "matrix" if history.is_matrix else "links"
        arguments = problem_arguments(network, history.first.values)
        self._call(f"problem = Problem.from_{form}(**arguments)", arguments=arguments)
        if history.start is not None:
            flow = np.zeros(network.values["cost"].shape)
            flow[network.places(LINK, history.start)] = list(history.start.values())
            self.previous, options = (
                Previous(network, flow),
                options | {"start": flow[network.ends].copy()},
            )
        self._call("optimizer = Reoptimizer(problem, **arguments)", arguments=options)

    def _arguments(self, event, form):
        after = self.network.after(event)
        has_sigma = self.options.get("filter") == "inverse-variance"
        return after, update_arguments(self.network, after, event, form, has_sigma)

    def _update(self, step):
        after, arguments = self._arguments(step.event, step.form)
        if step.spoiler or after.is_refused:
            try:
                self._call(
                    "optimizer.update(**rejected)", rejected=arguments | (step.spoiler or {})
                )
            except InputError:
                return self._compare_problem()
            require(False, "a bad update is taken")
        self._call("optimizer.update(**arguments)", arguments=arguments)
        self.is_unchanged = False
        if "filter" in self.options:
            after = self._filtered(after, step.event)
        self.network = after

    def _filtered(self, after, event):
        """Checks the filter's estimates, and goes on with them as the costs."""
        old = self.network.with_members(event).values["cost"]
        reading, estimate = after.values["cost"], old.copy()
        estimate[after.ends] = self._problem().cost
        is_new = np.zeros(old.shape, bool)
        is_new[after.places(LINK, event.values.get("cost", ()))] = True
        is_sudden = ~is_new | (np.maximum(old, reading) >= FORBIDDEN)
        is_right = (estimate == reading)[is_sudden].all()
        old, reading, new = old[~is_sudden], reading[~is_sudden], estimate[~is_sudden]
        slack = CLOSE * (np.abs(old) + np.abs(reading))
        is_right &= (
            np.abs(new - old) + np.abs(reading - new) <= np.abs(reading - old) + slack
        ).all()
        if self.options["filter"] == "exponential":
            right = old + self.options.get("smoothing", 0.2) * (reading - old)
            # The manual leaves open whether a dear cost is a reading or forbids the link.
            is_right &= (
                (np.abs(new - right) <= slack) | (np.maximum(old, reading) >= DEAR / 100)
            ).all()
        require(is_right, "a filter's estimate is wrong", old=old, reading=reading, estimate=new)
        return after.with_arrays(after.values | {"cost": estimate})

    def _problem(self):
        self._call("problem = optimizer.problem")
        return self.scope["problem"]

    def _compare_problem(self):
        problem, network = self._problem(), self.network
        is_same = (problem.providers, problem.connections) == (
            network.providers,
            network.connections,
        )
        require(is_same, "the problem has the wrong members")
        if network.links is not None:
            is_same = np.array_equal((problem.provider, problem.connection), network.ends)
            require(is_same, "the problem has the wrong links")
        for name, row in FIELDS.items():
            key, _, resource = name.partition(".")
            told, right = getattr(problem, key), network.as_given(name)
            if resource:
                told = told.get(resource)
                if key == "use" and told is not None and not told.any():
                    told = None  # by connection, until it is given by link
            elif name == "tiers":
                told = {provider: tuple(own) for provider, own in told.items()}
            is_same = (right == row.default).all() if told is None else np.array_equal(told, right)
            require(is_same, f"the problem has the wrong {name}", told=told, right=right)

    def _copy(self, step):
        self._call(f"original, optimizer = optimizer, {step.way.format('optimizer')}")
        if step.what_if:
            after, arguments = self._arguments(step.what_if, 0)
            if not after.is_refused:
                self._call("original.update(**arguments)", arguments=arguments)
                self._call("clock.solve(original, readings)", readings=self.ample)

    def _restart(self, _):
        if self.scope["allocations"]:
            source = (
                "optimizer = Reoptimizer(optimizer.problem, start=allocations[-1], **arguments)"
            )
            self._call(source, arguments=self.options)

    def _solve(self, step):
        is_final = self._solve_once(step, step.readings)
        if step.goes_on and not is_final:
            self._go_on(step)
        if step.reads_problem:
            self._compare_problem()

    def _go_on(self, step):
        """Some methods have no status that says final. They get ample time in the end."""
        has_proof = not (self.network.values["discount"].any() or "single_source" in self.options)
        has_proof &= "max_moved" not in self.options
        for resumes in range(MOST_RESUMES if has_proof else _CHECKED_RESUMES // 2):
            if self.scope["allocations"][-1].status in ("optimal", "short"):
                break
            if self._solve_once(step, step.readings, resumes < _CHECKED_RESUMES):
                return
        else:
            require(not has_proof, "solving on never reaches the final answer")
        self._solve_once(step, AMPLE)

    def _solve_once(self, step, readings, is_checked=True):
        readings = min(readings, self.ample)
        self._call("allocations.append(clock.solve(optimizer, readings))", readings=readings)
        # A search for whole assignments stops a little before the limit.
        is_final = "time_limit" not in self.options or self.clock.count < 0.9 * readings
        if self.is_drafting:  # its last draft takes one more solve
            self.is_drafting, is_final = not is_final, False
        elif len(self.scope["allocations"]) == 1 and self.options.get("switching_cost"):
            self.is_drafting = not is_final
        place = self.step, len(self.scope["allocations"]) - 1, self._setting()
        self.unchecked.append((place, self.network, step, is_final, self.is_unchanged, is_checked))
        self.is_unchanged = is_final
        if not self.history.reads_late:
            self._check()
        return is_final

    def _check(self):
        unchecked, self.unchecked = self.unchecked, []
        for place, network, step, is_final, is_unchanged, is_checked in unchecked:
            task = Task(network, self.options, self.previous)
            allocation = self.scope["allocations"][place[1]]
            is_timed = "time_limit" in self.options and task.is_whole
            case = Case(
                task,
                self.tamper(allocation, task) if self.tamper else allocation,
                is_final=is_final,
                is_warm=task.has_previous and self.options.get("warm_start", True),
                is_repeat=is_unchanged and not is_timed,
                explained=step.explained,
                last=self.last,
            )
            if is_checked:
                self._check_case(case, place)
            self.previous, self.last, case.last = Previous(network, case.flow), case, None

    def _check_case(self, case, place):
        counts, undecided = self.report.counts, self.report.undecided.total()
        place = (*place[:2], f"{place[2]}{'' if case.is_final else ' out of time'}".strip())
        if self._guarded(flow_keeps_the_rules, case, place=place):
            for claim in (
                load_claims.CLAIMS if case.task.has_loads else (*CLAIMS, the_explanation_holds)
            ):
                self._guarded(claim, case, place=place)
        counts["solves"] += 1
        counts["large solves"] += case.task.network.size > LARGE
        counts["solves out of time"] += not case.is_final
        counts["solves with a claim undecided"] += self.report.undecided.total() > undecided
