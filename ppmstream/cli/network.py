"""The `network` commands: looking at a daemon's networks, and changing them."""

import asyncio
import logging
from argparse import ArgumentParser, Namespace
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

from ppmstream.cli import flags, network_report
from ppmstream.cli.running import run
from ppmstream.files.output import check_output, problem_file
from ppmstream.solver.live import LiveProblem, Snapshot
from ppmstream.solver.problem import (
    MODEL_OPTIONS,
    InputError,
    Options,
    Problem,
    brief,
    definition_of,
)
from ppmstream.stream.client import Client, Inspection, client_of, line_of
from ppmstream.stream.mqtt import BrokerError
from ppmstream.stream.protocol import Fields, inbound
from ppmstream.writing import write_files

log = logging.getLogger("ppmstream")

_BROKER = "--broker mqtt://localhost:1883"
_LOOK_SECONDS = 0.25  # between looks at whether the daemon is still there

Command = Callable[[Client, Namespace], Awaitable[None]]


def add_network(commands: flags.Commands) -> None:
    about = "look at a daemon's networks, or change one"
    parser = flags.command(commands, "network", None, about, f"network list {_BROKER}")
    own = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(name: str, command: Command, about: str, example: str) -> ArgumentParser:
        line = f"network {name} {example} {_BROKER}".replace("  ", " ")
        parser = flags.command(
            own, name, lambda given: run(_with_client(command, given)), about, line
        )
        if name != "list":
            parser.add_argument("network", metavar="NETWORK")
        flags.add_json(parser)
        flags.add_broker(parser)
        return parser

    add("list", _list, "list the networks, those in trouble first", "")
    showing = add("show", _show, "show a network, or one of its members", "campus dev12")
    showing.add_argument("member", metavar="MEMBER", nargs="?")
    setting = add("set", _set, "change a network's options", "campus switching_cost=3")
    setting.add_argument("options", metavar="OPTION=VALUE", nargs="+", help="or OPTION=default")
    draining = add("drain", _drain, "let a provider serve nothing", "campus ap7")
    draining.add_argument("provider", metavar="PROVIDER")
    draining.add_argument("--undo", action="store_true", help="let it serve again")
    for changing in setting, draining:
        changing.add_argument("--dry-run", action="store_true", help="say it, and change nothing")
    saving = add("save", _save, "save a network as a problem file", "campus campus.json")
    saving.add_argument("file", type=Path, metavar="FILE", help="a .json file")
    add("remove", _remove, "remove a network", "campus")


async def _with_client(command: Command, arguments: Namespace) -> None:
    async with client_of(flags.broker_of(arguments).beside()) as client:
        await command(client, arguments)


async def _list(client: Client, arguments: Namespace) -> None:
    network_report.networks(await line_of(client).requests.listing(), arguments.json)


async def _show(client: Client, arguments: Namespace) -> None:
    seen = await line_of(client).requests.inspection(arguments.network)
    if arguments.member is None:
        network_report.network(arguments.network, seen, arguments.json)
    else:
        network_report.member(arguments.network, arguments.member, seen, arguments.json)


async def _set(client: Client, arguments: Namespace) -> None:
    options = dict(map(_option, arguments.options))
    inbound.changed_options({}, options)
    seen = await line_of(client).requests.inspection(arguments.network)
    await _change(client, arguments, seen, {"options": options}, _local_options(seen, options))


def _option(text: str) -> tuple[str, Any]:
    name, is_pair, value = text.partition("=")
    if not is_pair:
        raise InputError(f"{brief(text)} must look like OPTION=VALUE, such as switching_cost=3")
    name = name.strip().lstrip("-").replace("-", "_")
    return name, flags.option_value(value)


def _local_options(seen: Inspection, given: Fields) -> Fields:
    """The update of a snapshot that does what the daemon will do."""
    values = {name: seen.defaults[name] if own is None else own for name, own in given.items()}
    values = inbound.read_options(values) | {name: None for name in values if values[name] is None}
    update: Fields = {"options": inbound.solver_options(values)}
    if (most := values.get("max_demand", seen.options["max_demand"])) is not None:
        problem = seen.optimizer.problem
        demands = dict(zip(problem.connections, problem.demand.tolist(), strict=True))
        update["remove_connections"] = [name for name in seen.reporting if demands[name] > most]
        is_linear = problem.congestion is None and problem.discount is None
        if is_linear and values.get("method", seen.options["method"]) == "ppm":
            update["options"]["exact_demand"] = True
    return update


async def _drain(client: Client, arguments: Namespace) -> None:
    seen, name = await line_of(client).requests.inspection(arguments.network), arguments.provider
    update = local = {"drained": {name: not arguments.undo}}
    if name not in seen.optimizer.problem.providers:
        if name not in seen.providers_away:
            raise network_report.unknown("provider", name, seen.optimizer.problem.providers)
        log.info("%s has left for now, so this counts from its return", name)
        local = {}
    await _change(client, arguments, seen, update, local)


async def _change(
    client: Client, arguments: Namespace, seen: Inspection, update: Fields, local: Fields
) -> None:
    """The snapshot takes it first, so that a mistake is told before anything is sent."""
    seen.optimizer.update(**local)
    if arguments.dry_run:
        network_report.change(arguments.network, seen, seen.optimizer.solve(), arguments.json)
        return
    k = await client.update(arguments.network, **update)
    answering = asyncio.create_task(client.allocation(arguments.network, k))
    while not (await asyncio.wait([answering], timeout=_LOOK_SECONDS))[0]:
        if client.state != "online":
            answering.cancel()
            raise BrokerError(
                "the daemon or the broker went away; the change may still take effect"
            )
    network_report.change(arguments.network, seen, answering.result(), arguments.json)


async def _save(client: Client, arguments: Namespace) -> None:
    check_output(arguments.file, (".json",))
    seen = await line_of(client).requests.inspection(arguments.network)
    problem = await asyncio.to_thread(_with_pinned_providers, seen.optimizer.problem)
    rules = {name: seen.options[name] for name in MODEL_OPTIONS if seen.options[name]}
    write_files({arguments.file: problem_file(problem, {"id": seen.about["problem"], **rules})})
    network_report.saved(arguments.network, arguments.file, seen, arguments.json)


def _with_pinned_providers(problem: Problem) -> Problem:
    """A file's pins must name its providers. One that has left is saved with no capacity."""
    absent = set(problem.pin.values()) - set(problem.providers)
    if not absent:
        return problem
    live = LiveProblem(Snapshot(definition_of(problem)), Options())
    live.apply(live.read({"add_providers": dict.fromkeys(sorted(absent), 0)}))
    return Problem(live.snapshot().definition)


async def _remove(client: Client, arguments: Namespace) -> None:
    requests, name = line_of(client).requests, arguments.network
    names = [line["name"] for line in await requests.listing()]
    if name not in names:
        raise network_report.unknown("network", name, names)
    await client.remove(name)
    if any(
        line["name"] == name and line["status"] != "waiting" for line in await requests.listing()
    ):
        raise BrokerError(f"network {name!r} is still served; check the broker's access rules")
    network_report.removed(name, arguments.json)
