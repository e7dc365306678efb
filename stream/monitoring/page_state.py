"""What the live page is sent."""

import shlex
from collections.abc import Iterable, Mapping

from ppmstream.solver.problem import InputError, brief
from ppmstream.solver.result import Allocation
from ppmstream.stream.monitoring.monitor import Latest, Record, View
from ppmstream.stream.protocol import PREFIX, Fields, explanation_fields

_LISTED = 200  # networks at once
_EXPLAINED_LINKS = 12
_SUGGESTED = 10


def page_state(view: View, query: Mapping[str, str]) -> Fields:
    """The query may have a `network`, a `search` among networks, and a `connection`."""
    records = view.monitor.networks.copy()
    solved = {name: latest for name, record in records.items() if (latest := record.latest)}
    by_trouble = sorted(solved, key=lambda name: (not _is_troubled(solved[name]), name))
    found = _matches(by_trouble, query.get("search", ""))
    waiting = [name for name, record in records.items() if not record.summary.has_problem]
    prefix = [] if view.prefix == PREFIX else ["--prefix", view.prefix]
    state: Fields = {
        "trouble": view.trouble,
        "connected": view.connected,
        "compiling": view.compiling and view.compiling._asdict(),
        "command": shlex.join(["ppmstream", "simulate", "--broker", view.broker, *prefix]),
        "total": len(solved),
        "troubled": sum(map(_is_troubled, solved.values())),
        "found": len(found),
        "networks": [_line(name, solved[name]) for name in found[:_LISTED]],
        "waiting": waiting[:_SUGGESTED],
        "rejections": list(view.monitor.rejections),
    }
    name = query.get("network") or next(iter(by_trouble), "")
    if name in solved:
        state["chosen"] = _chosen(name, records[name], solved[name])
        state["chosen"] |= solved[name].limits
        if (allocation := records[name].allocation) and query.get("connection"):
            state["explanation"] = _explained(allocation, query["connection"])
    return state


def _is_troubled(latest: Latest) -> bool:
    return bool(latest.summary["stale"]) or latest.summary["status"] in ("short", "approximate")


def _matches(names: Iterable[str], search: str) -> list[str]:
    """In any letter case. The exact one comes first, then those that start so."""
    wanted = search.casefold()
    found = [name for name in names if wanted in name.casefold()]
    ranks = {
        name: (name != search, name.casefold() != wanted, not name.casefold().startswith(wanted))
        for name in found
    }
    return sorted(found, key=ranks.__getitem__)


def _line(name: str, latest: Latest) -> Fields:
    return {"name": name} | {key: latest.summary[key] for key in ("status", "stale")}


def _chosen(name: str, record: Record, latest: Latest) -> Fields:
    summary = {key: value for key, value in latest.summary.items() if "_by_" not in key}
    return summary | {
        "name": name,
        "providers": latest.providers.all,
        "capacity": latest.capacity,
        "drained": latest.drained,
        "links": latest.links,
        "unserved": latest.unserved,
        "unserved_names": latest.unserved_names,
        "history": list(record.history),
        "data_age": record.data_age,
        "oldest_report_age": record.oldest_report_age,
    }


def _explained(allocation: Allocation, search: str) -> Fields:
    """Of the connection with that name, or of the only one that has it in another letter case."""
    found = _matches(allocation.connections, search)
    alike = [name for name in found[:2] if name.casefold() == search.casefold()]
    fields: Fields = {"suggestions": found[:_SUGGESTED], "links": []}
    if search not in alike and len(alike) != 1:
        others = (
            f"Names that contain it: {', '.join(found[:_SUGGESTED])}." if found else "No match."
        )
        return fields | {"text": f"There is no connection named {brief(search)}. {others}"}
    try:
        fields |= explanation_fields(allocation.explain(alike[0]))
    except InputError as error:
        return fields | {"text": str(error)}
    return fields | {"links": fields["links"][:_EXPLAINED_LINKS]}
