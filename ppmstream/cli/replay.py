"""The `replay` command."""

import asyncio
import secrets
from argparse import Namespace
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from ppmstream import kernels
from ppmstream.cli import flags, report
from ppmstream.cli.running import run
from ppmstream.cli.streams import add_feeding
from ppmstream.files.grids.source import Hints
from ppmstream.files.link_values import LinkValues
from ppmstream.files.traces import read_trace
from ppmstream.simulators.remote import Remote
from ppmstream.simulators.traces import Truth, replay
from ppmstream.solver.problem import Problem
from ppmstream.stream.client import client_of
from ppmstream.stream.daemon import Settings, running
from ppmstream.stream.mqtt import Broker, embedded_broker
from ppmstream.stream.protocol import Fields

_MEASURES = ("cost", "optimum", "regret", "distance", "violation")


def add_replay(commands: flags.Commands) -> None:
    parser = flags.command(
        commands,
        "replay",
        _replay,
        "send a recorded trace through a daemon",
        "replay problem.csv trace.csv --json",
    )
    parser.add_argument("problem", type=Path, metavar="PROBLEM")
    parser.add_argument(
        "trace",
        type=Path,
        metavar="TRACE",
        help="with the columns k, provider, connection and cost",
    )
    parser.add_argument(
        "--truth",
        type=Path,
        metavar="PROBLEM",
        help="a file with the true costs, to measure each step's regret and distance against",
    )
    parser.add_argument(
        "--start", choices=("warm", "cold"), help="of each step; default: as recorded, or warm"
    )
    add_feeding(
        parser,
        "default: a new one, which is removed afterwards",
        "it starts its own broker and daemon",
    )


def _replay(arguments: Namespace) -> None:
    flagged = flags.solver_options(arguments)  # a mistake is told before a long file is read
    if arguments.start:
        flagged["warm_start"] = arguments.start == "warm"
    loaded, hints = flags.loaded_of(arguments), Hints(None, arguments.encoding, arguments.decimal)
    problem, options = loaded.problem, {**loaded.recorded, **loaded.options, **flagged}
    trace = read_trace(arguments.trace, problem, hints)
    for update in trace.values():  # a flag holds throughout
        for name in flagged.keys() & update.get("options", {}).keys():
            update["options"][name] = flagged[name]
    truth = arguments.truth and Truth(problem, options, LinkValues(arguments.truth, hints).of)
    if not arguments.broker:
        kernels.compile_all()  # the steps are timed, and each has a time-out
    run(_run(arguments, problem, trace, options, truth))


async def _run(
    arguments: Namespace,
    problem: Problem,
    trace: dict[int, Fields],
    options: Fields,
    truth: Truth | None,
) -> None:
    async with _served_broker(arguments) as broker, client_of(broker) as client:
        network = arguments.network or f"replay-{secrets.token_hex(4)}"
        remote = Remote(client, network, arguments.timeout)
        try:
            async for k, allocation in replay(remote, problem, trace, **options):
                label: Fields = {"k": k}
                if truth:
                    step = await asyncio.to_thread(truth.measure, k, trace.get(k, {}), allocation)
                    label |= {name: getattr(step, name) for name in _MEASURES}
                report.show(allocation, label, arguments.json)
                await asyncio.sleep(arguments.interval)
        finally:
            if not arguments.network:
                await remote.remove()


@asynccontextmanager
async def _served_broker(arguments: Namespace) -> AsyncIterator[Broker]:
    if arguments.broker:
        yield flags.broker_of(arguments)
        return
    async with (
        embedded_broker() as url,
        running(Settings((broker := flags.broker_of(arguments, url)).beside(), owns_broker=True)),
    ):
        yield broker
