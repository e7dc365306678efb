"""Moves that can be taken back. A trial is kept if it serves more, or as much and does better."""

from ppmstream.kernels import helper, inline
from ppmstream.solver.compute import DUST, wide
from ppmstream.solver.problem import lack_of, rise_of
from ppmstream.solver.result import weight_of
from ppmstream.solver.whole import tuning
from ppmstream.solver.whole.candidates import announce
from ppmstream.solver.whole.state import (
    NONE,
    Assignment,
    Instance,
    activate,
    note_change,
    price_of,
    value_of,
)


@inline
def open_trial(state: Assignment) -> None:
    totals = state.totals[0]
    totals.steps, totals.gain, totals.size, totals.trial_moved = 0, 0.0, 0.0, 0.0
    totals.trial_lack = 0.0


@inline
def _add_load(instance: Instance, state: Assignment, i: int, change: float) -> None:
    totals, provider = state.totals[0], state.providers[i]
    if instance.steps.size:
        cost = rise_of(instance.steps, i, provider.load, change, 0.0, 0.0)
        totals.gain -= cost
        totals.size += abs(cost)
        totals.trial_lack += lack_of(instance.steps, i, provider.load + change, instance.rounding)
        totals.trial_lack -= lack_of(instance.steps, i, provider.load, instance.rounding)
    provider.load += change


@helper
def move(instance: Instance, state: Assignment, j: int, i: int) -> None:
    """A forced move is final at once."""
    totals, connection = state.totals[0], state.connections[j]
    old = wide(connection.provider)
    before, moved_before = value_of(instance, state, j, old)
    after, moved_after = value_of(instance, state, j, i)
    step = state.journal[totals.steps]
    step.connection, step.provider, step.loss = j, old, connection.loss
    spread = price_of(instance, i) - price_of(instance, old)
    connection.loss += after - before + connection.demand * spread
    connection.provider = i
    if old != NONE:
        step.load_before = state.providers[old].load
        _add_load(instance, state, old, -connection.demand)
    if i != NONE:
        step.load_after = state.providers[i].load
        _add_load(instance, state, i, connection.demand)
    totals.gain += before - after
    totals.size += abs(before) + abs(after)
    totals.trial_moved += moved_after - moved_before
    totals.steps += 1
    if totals.is_forced or totals.steps == state.journal.size:
        totals.is_forced = 1  # a trial too long to take back must end well
        keep_trial(instance, state)


@helper
def keep_trial(instance: Instance, state: Assignment) -> None:
    totals = state.totals[0]
    for step in state.journal[: totals.steps]:
        j = wide(step.connection)
        note_change(state, j)
        activate(state, wide(step.provider))
        activate(state, wide(state.connections[j].provider))
        announce(instance, state, j)
    totals.moved += totals.trial_moved
    totals.total_gain += totals.gain
    open_trial(state)


@inline
def _take_back(state: Assignment) -> None:
    totals = state.totals[0]
    for k in range(totals.steps - 1, -1, -1):
        step = state.journal[k]
        connection = state.connections[step.connection]
        if connection.provider != NONE:
            state.providers[connection.provider].load = step.load_after
        if step.provider != NONE:
            state.providers[step.provider].load = step.load_before
        connection.provider, connection.loss = step.provider, step.loss
    open_trial(state)


@inline
def close_trial(instance: Instance, state: Assignment, is_kept: bool) -> bool:
    if is_kept:
        keep_trial(instance, state)
    else:
        _take_back(state)
    return is_kept


@inline
def _service(instance: Instance, state: Assignment) -> float:
    """How much more the trial serves, of the highest priority that it changes."""
    steps, top, gained = state.journal[: state.totals[0].steps], 0, 0.0
    for k in range(steps.size - 1, -1, -1):  # backward, to tell where each step led
        step = steps[k]
        connection = state.connections[step.connection]
        weight = int(weight_of(instance.weights, step.connection))
        placed = wide(step.provider == NONE) - wide(connection.provider == NONE)
        change = connection.demand * placed
        state.unmet[2 * weight] += change
        state.unmet[2 * weight + 1] += abs(change)
        connection.provider, step.provider = step.provider, connection.provider
    for step in steps:
        connection = state.connections[step.connection]
        connection.provider, step.provider = step.provider, connection.provider
        weight = int(weight_of(instance.weights, step.connection))
        if weight > top and abs(state.unmet[2 * weight]) > DUST * state.unmet[2 * weight + 1]:
            top, gained = weight, state.unmet[2 * weight]
        state.unmet[2 * weight] = state.unmet[2 * weight + 1] = 0.0
    return gained


@helper
def is_better(instance: Instance, state: Assignment) -> bool:
    totals, service = state.totals[0], _service(instance, state)
    if totals.moved + totals.trial_moved > totals.most_moved:
        return False
    least = tuning.NOISE * totals.size - totals.temperature
    # Serving a sliver more is not worth any cost, but serving one more connection is.
    is_plain = totals.locked < 0 or service >= state.connections[totals.locked].demand * (1 - DUST)
    is_as_near = abs(totals.trial_lack) <= tuning.LACK_NOISE * totals.usual  # to the minimums
    has_gained = totals.gain > least if is_as_near else totals.trial_lack < 0
    return bool((service > 0 and is_plain) or (service >= 0 and has_gained))
