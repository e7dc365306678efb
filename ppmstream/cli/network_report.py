"""What the `network` commands print."""

import difflib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ppmstream.cli import report
from ppmstream.files.output import as_json
from ppmstream.solver.problem import InputError, Options, brief
from ppmstream.solver.result import Allocation
from ppmstream.stream.client import Inspection, PublishedAllocation
from ppmstream.stream.protocol import Fields, explanation_fields

_SHOWN = 40  # rows of a table; --json has them all
_HEALTHY = ("optimal", "feasible", "solving")

Flows = dict[str, dict[str, float]]  # by connection, then by provider


def unknown(kind: str, name: str, known: Sequence[str]) -> InputError:
    by_case = {own.casefold(): own for own in known}
    like = difflib.get_close_matches(name.casefold(), by_case, 1, 0.7)
    hint = f"; did you mean {brief(by_case[like[0]])}?" if like else ""
    return InputError(f"there is no {kind} named {brief(name)}{hint}")


def networks(lines: list[Fields], is_json: bool) -> None:
    lines.sort(key=lambda own: (own["status"] in _HEALTHY and not own.get("stale"), own["name"]))
    if is_json:
        for line in lines:
            print(as_json({"network": line.pop("name")} | line))
    elif lines:
        sizes = "providers", "connections", "unmet", "objective"
        rows = [
            [own["name"], _status(own), *(own.get(key, "") for key in sizes), _age(own["age"])]
            for own in lines
        ]
        _table(["network", "status", *sizes, "age"], rows, len(rows))
    else:
        print("no networks")


def network(name: str, seen: Inspection, is_json: bool) -> None:
    problem, about, providers = seen.optimizer.problem, seen.about, _providers(seen)
    drained = [own["provider"] for own in providers if own["drained"]] + about["drained_away"]
    priorities = {
        j: own for j, own in zip(problem.connections, problem.priority.tolist(), strict=True) if own
    }
    fields = {"network": name} | about | {"connections": len(problem.connections)}
    if is_json:
        rules = {"pins": problem.pin, "priorities": priorities, "drained": drained}
        print(as_json(fields | {"options": seen.options, "providers": providers} | rules))
        return
    _say(
        f"{name}: {_status(about)}, objective {about['objective']:.12g}, unmet {about['unmet']:.6g}"
    )
    _say(
        f"problem {about['problem']}: {len(providers):,} providers, "
        f"{len(problem.connections):,} connections"
    )
    _alerts(about)
    usual = vars(Options())
    chosen = [f"{key}={_value(own)}" for key, own in seen.options.items() if own != usual.get(key)]
    _say(f"options: {' '.join(chosen) or 'the defaults'}")
    _say(f"pins: {_some(f'{j} to {i}' for j, i in problem.pin.items())}")
    _say(f"priorities: {_some(f'{j} has {own}' for j, own in priorities.items())}")
    _say(f"drained: {_some(drained)}")
    providers.sort(key=lambda own: (not own["drained"], -own["price"]))
    rows = [[*list(own.values())[:4], "drained" if own["drained"] else ""] for own in providers]
    _table(["provider", "load", "capacity", "price", ""], rows)


def member(name: str, wanted: str, seen: Inspection, is_json: bool) -> None:
    problem = seen.optimizer.problem
    if wanted not in (*problem.connections, *problem.providers):
        raise unknown("member", wanted, problem.connections + problem.providers)
    fields: Fields = {"network": name, "member": wanted, "stale": seen.about["stale"]}
    flows = _held(seen)
    if not is_json:
        _alerts(seen.about)
    if wanted in problem.providers:
        own = _providers(seen)[problem.providers.index(wanted)]
        serves = {j: flow[wanted] for j, flow in flows.items() if wanted in flow}
        fields |= own | {
            "serves": serves,
            "pinned": [j for j, i in problem.pin.items() if i == wanted],
        }
        if not is_json:
            state = ", drained" if own["drained"] else ""
            _say(
                f"{wanted} carries {own['load']:.6g} of {own['capacity']:.6g}, "
                f"at a price of {own['price']:.6g}{state}"
            )
            _say(f"pinned to it: {_some(fields['pinned'])}")
            _table(["connection", "amount"], list(serves.items()))
    if wanted in problem.connections:
        if seen.options["max_moved"] is not None:  # another solve would spend another budget
            seen.optimizer.update(options={"max_moved": 0})
        explanation = seen.optimizer.solve().explain(wanted)
        fields |= {"flow": flows.get(wanted, {}), "explanation": explanation_fields(explanation)}
        if not is_json:
            report.show_explanation(explanation, seen.options["single_source"])
    if is_json:
        print(as_json(fields))


def change(
    name: str, seen: Inspection, after: Allocation | PublishedAllocation, is_json: bool
) -> None:
    """A local allocation is that of a dry run."""
    is_dry = isinstance(after, Allocation)
    old = _held(seen)
    new = _flows(after.providers, after.connections, *after.nonzero())
    moves: list[Fields] = [
        {"connection": j, "from": old.get(j, {}), "to": new.get(j, {})}
        for j in old | new
        if not _are_alike(old.get(j, {}), new.get(j, {}))
    ]
    before, unmet = seen.about["objective"], float(after.unmet.sum())
    stale = seen.about["stale"] if isinstance(after, Allocation) else after.stale
    fields = {"network": name, "dry_run": is_dry, "status": after.status.value, "stale": stale}
    fields |= {"objective_before": before, "objective": after.objective, "moved": after.moved}
    fields |= {
        "switching_cost": after.switching_cost,
        "unmet": unmet,
        "bottleneck": after.bottleneck,
    }
    if is_json:
        print(as_json(fields | {"moves": moves}))
        return
    count = "1 connection" if len(moves) == 1 else f"{len(moves):,} connections"
    _say(
        f"{count} {'would move' if is_dry else 'moved'}"
        + ("; nothing was changed" if is_dry else "")
    )
    _table(
        ["connection", "from", "to"],
        [[own["connection"], _flow(own["from"]), _flow(own["to"])] for own in moves],
    )
    cost = f"objective {before:.12g} to {after.objective:.12g} ({after.objective - before:+.6g})"
    switching = f", switching cost {after.switching_cost:.6g}" if after.switching_cost else ""
    _say(f"{_status(fields)}, {cost}{switching}, unmet {unmet:.6g}")
    _alerts({"bottleneck": after.bottleneck})


def saved(name: str, path: Path, seen: Inspection, is_json: bool) -> None:
    if is_json:
        print(as_json({"network": name, "file": str(path), "stale": seen.about["stale"]}))
    else:
        _say(f"saved {name} as {path}")
        _alerts({"stale_reason": seen.about.get("stale_reason")})


def removed(name: str, is_json: bool) -> None:
    _say(as_json({"network": name, "removed": True}) if is_json else f"removed {name}")


def _providers(seen: Inspection) -> list[Fields]:
    problem, flows = seen.optimizer.problem, seen.flows
    assert flows.prices is not None
    load = np.bincount(flows.provider, flows.amount, len(problem.providers))
    columns = load, problem.capacity, flows.prices, problem.drained
    rows = zip(problem.providers, *(column.tolist() for column in columns), strict=True)
    return [
        dict(zip(("provider", "load", "capacity", "price", "drained"), row, strict=True))
        for row in rows
    ]


def _held(seen: Inspection) -> Flows:
    own = seen.flows
    return _flows(own.providers.all, own.connections.all, own.provider, own.connection, own.amount)


def _flows(
    providers: Sequence[str], connections: Sequence[str], *entries: np.ndarray[Any, Any]
) -> Flows:
    flows: Flows = {}
    for i, j, amount in zip(*(column.tolist() for column in entries), strict=True):
        flows.setdefault(connections[j], {})[providers[i]] = amount
    return flows


def _are_alike(old: dict[str, float], new: dict[str, float]) -> bool:
    """But for rounding."""
    noise = 1e-9 * max(sum(old.values()), sum(new.values()))
    return old == new or all(abs(old.get(i, 0) - new.get(i, 0)) <= noise for i in old | new)


def _flow(flow: dict[str, float]) -> str:
    return (
        " + ".join(f"{provider} ({amount:.6g})" for provider, amount in flow.items()) or "nothing"
    )


def _status(fields: Fields) -> str:
    if fields["status"] == "waiting":
        return "has no problem"
    return f"{fields['status']}, stale" if fields.get("stale") else str(fields["status"])


def _alerts(about: Fields) -> None:
    for key, label in ("stale_reason", "stale"), ("bottleneck", "bottleneck"):
        if about.get(key):
            _say(f"{label}: {about[key]}")


def _age(seconds: float) -> str:
    for size, unit in (86_400, "d"), (3600, "h"), (60, "min"):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"


def _value(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _some(items: Iterable[str]) -> str:
    listed = list(items)
    more = f" and {len(listed) - _SHOWN:,} more" if listed[_SHOWN:] else ""
    return ", ".join(listed[:_SHOWN]) + more or "none"


def _table(headings: list[str], rows: Sequence[Sequence[object]], most: int = _SHOWN) -> None:
    if not rows:
        return
    cells = [headings, *([report.printable(_value(cell)) for cell in row] for row in rows[:most])]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print(
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        )
    if rows[most:]:
        print(f"and {len(rows) - most:,} more; --json has them all")


def _say(text: str) -> None:
    print(report.printable(text))
