"""Makes a failing history smaller, and writes it as a script."""

import inspect
import re
import time
from math import isfinite
from unittest import mock

import numpy as np

from tests.solver.checker import clock
from tests.solver.checker.fields import AMOUNT_OF, CONNECTION, FIELDS, LINK, PROVIDER
from tests.solver.checker.history import AMPLE, Copy, Solve, Update
from tests.solver.checker.network import Event, Network, is_of_links
from tests.solver.checker.player import play

_SIDES = PROVIDER, CONNECTION


def shrunk(history, kind, seconds):
    """A history with a failure of the same kind, as small as the time allows."""
    if "does not end" not in kind:
        return _shrunk(history, kind, seconds)
    # To wait for each candidate in full would use up the time.
    with mock.patch.multiple(clock, MOST_READINGS=clock.MOST_READINGS // 25, TICK=clock.TICK / 10):
        smaller = _shrunk(history, kind, seconds)
    return smaller if any(failure.kind == kind for failure in play(smaller).failures) else history


def _shrunk(history, kind, seconds):
    end = time.monotonic() + seconds

    def fails(candidate):
        failures = play(candidate).failures if _is_valid(candidate) else []
        return any(failure.kind == kind for failure in failures)

    steps = (failure.step for failure in play(history).failures if failure.kind == kind)
    step = next(steps, len(history.steps))
    if fails(cut := history._replace(steps=history.steps[: step + 1])):
        history = cut
    last = None
    while history != last and time.monotonic() < end:
        last = history
        while (folded := _folded(history)) and fails(folded):
            history = folded
        for parts_of, without in _CUTS:
            history = _cut(history, parts_of(history), without, fails, end)
    return history


def _cut(history, parts, without, fails, end):
    """Takes out large runs of parts first, and single ones last."""
    gone, length = set(), len(parts)
    while length:
        for first in range(0, len(parts), length):
            more = gone | set(parts[first : first + length])
            if time.monotonic() < end and more != gone and fails(without(history, more)):
                gone = more
        length //= 2
    return without(history, gone)


def _is_valid(history):
    """Whether its events name only members that are there."""
    network = Network.empty(history.is_matrix)
    try:
        for step in [Update(history.first, 0), *history.steps]:
            if event := _event_of(step):
                for side in _SIDES:
                    staying = set(network.names[side])
                    for name in event.leaving.get(side, ()):
                        staying.remove(name)
                    if not staying.isdisjoint(event.joining.get(side, ())):
                        return False
                after = network.after(event)
                if not {*event.values.get("pin", {}).values()} <= {None, *after.providers}:
                    return False
                if event is history.first and (after.is_unbounded or not after.size):
                    return False
                if isinstance(step, Update) and not (step.spoiler or after.is_unbounded):
                    network = after
    except KeyError:
        return False
    return history.is_matrix or {*(history.start or ())} <= {*history.first.pairs}


def _event_of(step):
    return step.event if isinstance(step, Update) else getattr(step, "what_if", None)


def _folded(history):
    """With the first update made part of the problem, and what came before it left out."""
    at = next((k for k, step in enumerate(history.steps) if isinstance(step, Update)), None)
    if at is None:
        return None
    network = Network.empty(history.is_matrix).after(history.first)
    if not history.steps[at].spoiler:
        network = network.after(history.steps[at].event)
    keys, values = network.names | {LINK: network.pairs}, {}
    for name in history.first.values | history.steps[at].event.values:
        own = keys[FIELDS[name].of]
        amounts = network.values[name][network.places(FIELDS[name].of, own)].tolist()
        values[name] = dict(zip(own, amounts, strict=True))
    first = Event(values, {side: list(names) for side, names in network.names.items()})
    return history._replace(first=first, start=None, steps=history.steps[at + 1 :])


def _with_events(history, change):
    """`change` gets each event and its number. The first has -1."""
    steps = []
    for k, step in enumerate(history.steps):
        if event := _event_of(step):
            name = "event" if isinstance(step, Update) else "what_if"
            steps.append(step._replace(**{name: change(event, k)}))
        else:
            steps.append(step)
    return history._replace(first=change(history.first, -1), steps=steps)


def _events(history):
    events = [(-1, history.first), *enumerate(map(_event_of, history.steps))]
    return [(k, event) for k, event in events if event]


def _filtered(event, is_kept):
    """`is_kept` gets a field and a key. A newcomer goes with its amount."""
    values = {
        name: {key: value for key, value in entries.items() if is_kept(name, key)}
        for name, entries in event.values.items()
    }
    joining, leaving = (
        {
            side: kept
            for side in sides
            if (kept := [x for x in sides[side] if is_kept(AMOUNT_OF[side], x)])
        }
        for sides in (event.joining, event.leaving)
    )
    return Event({name: entries for name, entries in values.items() if entries}, joining, leaving)


def _without_steps(history, gone):
    return history._replace(steps=[step for k, step in enumerate(history.steps) if k not in gone])


def _settings(history):
    return [
        *history.options,
        *(name for name, row in FIELDS.items() if row.chance < 1),
        "start",
        "late",
        "links",
    ]


def _without_settings(history, gone):
    history = _with_events(
        history, lambda event, _: _filtered(event, lambda name, _: name not in gone)
    )
    return history._replace(
        options={name: value for name, value in history.options.items() if name not in gone},
        start=None if "start" in gone else history.start,
        reads_late=history.reads_late and "late" not in gone,
        is_matrix=history.is_matrix or "links" in gone,
    )


def _members(history):
    return [
        name for _, event in _events(history) for names in event.joining.values() for name in names
    ]


def _without_members(history, gone):
    def is_kept(name, key):
        return gone.isdisjoint(key) if is_of_links(name) else key not in gone

    history = _with_events(history, lambda event, _: _filtered(event, is_kept))
    start = history.start and {
        pair: x for pair, x in history.start.items() if gone.isdisjoint(pair)
    }
    return history._replace(start=start)


def _entries(history):
    """A link's fields go together."""
    keys = (
        (k, LINK if is_of_links(name) else name, key)
        for k, event in _events(history)
        for name, entries in event.values.items()
        for key in entries
        if k >= 0 or name not in AMOUNT_OF.values()
    )
    return list(dict.fromkeys(keys))


def _without_entries(history, gone):
    def change(event, k):
        return _filtered(
            event, lambda name, key: (k, LINK if is_of_links(name) else name, key) not in gone
        )

    return _with_events(history, change)


def _frills(history):
    plain = {Update: {"form": 0}, Copy: {"what_if": None}}
    plain[Solve] = {"readings": AMPLE, "reads_problem": False, "goes_on": False, "explained": None}
    steps = enumerate(history.steps)
    return [(k, *item) for k, step in steps for item in plain.get(type(step), {}).items()]


def _without_frills(history, gone):
    steps = list(history.steps)
    for k, name, value in gone:
        steps[k] = steps[k]._replace(**{name: value})
    return history._replace(steps=steps)


def _numbers(history):
    events = _events(history)
    values = (
        x for _, event in events for entries in event.values.values() for x in entries.values()
    )
    return sorted({x for x in values if isinstance(x, float) and isfinite(x)})


def _rounded(digits):
    def without(history, gone):
        def change(event, _):
            values = {
                name: {
                    key: float(f"{x:.{digits}g}") if x in gone else x for key, x in entries.items()
                }
                for name, entries in event.values.items()
            }
            return Event(values, event.joining, event.leaving)

        return _with_events(history, change)

    return without


_CUTS = [
    (lambda history: list(range(len(history.steps))), _without_steps),
    (_settings, _without_settings),
    (_members, _without_members),
    (_frills, _without_frills),
    (_entries, _without_entries),
    (_numbers, _rounded(1)),
    (_numbers, _rounded(3)),
]


def script(history, kind):
    """Needs only ppmstream. It ends by printing the allocation at fault."""
    report = play(history)
    failure = next(failure for failure in report.failures if failure.kind == kind)
    has_clock = "time_limit" in history.options or "does not end" in kind
    body = "\n".join(_line(source, values) for source, values in report.calls)
    if not has_clock:
        body = re.sub(r"clock\.solve\((\w+), \d+\)", r"\1.solve()", body)
    shown = min(failure.solve, body.count("allocations.append") - 1)
    modules = [name for name in ("copy", "pickle") if re.search(rf"\b{name}\.", body)]
    lines = [f'"""{kind}', "", failure.figures, '"""', ""]
    lines += [f"import {name}" for name in modules]
    lines += [
        "from math import inf, nan",
        "",
        "from ppmstream import InputError, Problem, Reoptimizer",
        "",
    ]
    if has_clock:
        lines += [inspect.getsource(clock).partition("\n\n")[2], "", "clock = Clock()"]
    lines += ["allocations = []", body, f"allocation = allocations[{shown}]"]
    lines += ["print(allocation, allocation.flow, sep='\\n')"]
    lines += [
        "for name in 'lower_bound', 'prices', 'shortage_price', 'unmet', 'moved':",
        "    print(name, getattr(allocation, name))",
        "print('changes', allocation.changes())",
    ]
    if explained := getattr(history.steps[failure.step], "explained", None):
        lines += [f"print(allocation.explain({explained!r}))"]
    return "\n".join(lines)


def _line(source, values):
    line = source
    for name, value in values.items():
        if isinstance(value, dict):
            keywords = ", ".join(f"{key}={_plain(part)!r}" for key, part in value.items())
            line = line.replace(f"**{name}", keywords).replace(", )", ")")
        else:
            line = line.replace(name, repr(value))
    if "rejected" in values:
        return f"try:\n    {line}\nexcept InputError:\n    pass"
    return line


def _plain(value):
    return value.tolist() if isinstance(value, np.ndarray) else value
