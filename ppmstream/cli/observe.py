"""The commands that listen: `watch` and `record`."""

import asyncio
import logging
from argparse import Namespace
from contextlib import aclosing
from pathlib import Path

from ppmstream.cli import flags, report
from ppmstream.cli.running import run
from ppmstream.files.output import check_output, problem_file
from ppmstream.files.recordings import HEADER, append_step
from ppmstream.simulators.traces import Start, follow
from ppmstream.solver.problem import InputError
from ppmstream.stream.client import Client, client_of, line_of
from ppmstream.writing import write_files

log = logging.getLogger("ppmstream")

_STATES = {
    "online": "a daemon serves again",
    "no-daemon": "no daemon is online, so what was shown last may be old",
    "no-broker": "the broker is gone, so what was shown last may be old",
}


def add_watch(commands: flags.Commands) -> None:
    about = "show allocations as they are published"
    example = "watch --broker mqtt://localhost:1883"
    parser = flags.command(
        commands, "watch", lambda arguments: run(_watch(arguments)), about, example, is_service=True
    )
    parser.add_argument("--network", metavar="NAME", help="default: all")
    parser.add_argument("--count", type=flags.count, metavar="N", help="stop after this many")
    flags.add_json(parser)
    flags.add_broker(parser)


async def _watch(arguments: Namespace) -> None:
    shown = 0
    async with (
        client_of(flags.broker_of(arguments)) as client,
        aclosing(client.allocations(arguments.network)) as allocations,
    ):
        log.info("watching %s", arguments.broker)
        telling = asyncio.create_task(_tell_states(client))
        try:
            async for allocation in allocations:
                label = {
                    key: getattr(allocation, key) for key in ("network", "problem", "source", "k")
                }
                report.show(allocation, label | {"state": client.state}, arguments.json)
                if (shown := shown + 1) == arguments.count:
                    return
        finally:
            telling.cancel()


async def _tell_states(client: Client) -> None:
    last = "online"
    while True:
        if (state := client.state) != last:
            log.warning("%s: %s", state, _STATES[state])
        last = state
        await line_of(client).next_news()


def add_record(commands: flags.Commands) -> None:
    about = "save a live network as a problem and a trace, for replay"
    example = "record problem.json trace.csv --broker mqtt://localhost:1883 --network campus"
    parser = flags.command(commands, "record", _record, about, example, is_service=True)
    parser.add_argument("problem", type=Path, metavar="PROBLEM", help="a new .json file")
    parser.add_argument("trace", type=Path, metavar="TRACE", help="a new .csv file")
    parser.add_argument("--network", metavar="NAME", required=True)
    parser.add_argument(
        "--steps", type=flags.count, metavar="N", help="stop after this many; default: at Ctrl-C"
    )
    flags.add_broker(parser)


def _record(arguments: Namespace) -> None:
    for path, suffix in (arguments.problem, ".json"), (arguments.trace, ".csv"):
        check_output(path, (suffix,))
        if path.exists():
            raise InputError(
                f"{path} exists already; a recording cannot be made again, so choose another name"
            )
    run(_write_recording(arguments))


async def _write_recording(arguments: Namespace) -> None:
    async with aclosing(follow(flags.broker_of(arguments), arguments.network)) as steps:
        start, k = await anext(steps), 0
        assert isinstance(start, Start)
        write_files({arguments.problem: problem_file(*start), arguments.trace: HEADER})
        log.info("saved %s; recording to %s", arguments.problem, arguments.trace)
        try:
            while k != arguments.steps and isinstance(events := await anext(steps, None), list):
                append_step(arguments.trace, k + 1, events)
                k += 1
        finally:
            log.info("recorded %d steps", k)
