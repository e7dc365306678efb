"""The `serve` command."""

import gc
import logging
import sys
from argparse import Action, ArgumentError, ArgumentParser, Namespace
from collections.abc import Mapping
from contextlib import AsyncExitStack
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from ppmstream import kernels
from ppmstream.cli import flags, logs
from ppmstream.cli.running import run
from ppmstream.solver.problem import InputError, Options
from ppmstream.stream.daemon import Daemon, Settings, ray_session, serve_on_ray
from ppmstream.stream.monitoring import web
from ppmstream.stream.mqtt import USUAL_QUEUE, embedded_broker
from ppmstream.stream.protocol import Limits, check_network, inbound

log = logging.getLogger("ppmstream")

_USUAL_PORT = 1883
# Python's default of 5 ms would make a short job wait that long behind each step of a long one.
_THREAD_TURN_SECONDS = 0.0005
# At Python's default of 700, a batch of reports outlives collections, and brings on a full one.
_OBJECTS_PER_COLLECTION = 50_000


class _Gather(Action):
    """As `extend`, but a default from the environment is text, and is replaced."""

    def __call__(self, _: Any, arguments: Namespace, values: Any, __: Any = None) -> None:
        known = getattr(arguments, self.dest)
        setattr(arguments, self.dest, [*known, *values] if isinstance(known, list) else values)


def add_serve(commands: flags.Commands) -> None:
    example = "serve --broker mqtt://localhost:1883 --state-dir state --http 8080"
    parser = flags.command(commands, "serve", _serve, "run the daemon", example, is_service=True)
    parser.add_argument(
        "--state-dir",
        type=Path,
        metavar="DIR",
        help="keep each network's state here, safe from crashes",
    )
    parser.add_argument(
        "--every-update",
        action="store_true",
        help="answer each update, and not just the newest state",
    )
    parser.add_argument(
        "--http", metavar="ADDR", help="serve health, metrics and a live page on PORT or HOST:PORT"
    )
    parser.add_argument(
        "--changes", action="store_true", help="also publish only the flows that changed"
    )
    parser.add_argument(
        "--json-messages", action="store_true", help="publish JSON in place of msgpack"
    )
    parser.add_argument(
        "--assignments",
        action="store_true",
        help="publish an assignment for every connection, and not only for those that report",
    )
    parser.add_argument(
        "--allocation-interval",
        type=flags.seconds,
        metavar="SECONDS",
        help="the least time between whole allocations; default: 1 once members report, else 0",
    )
    parser.add_argument(
        "--max-age",
        type=flags.seconds,
        metavar="SECONDS",
        help="after which a member that has stopped reporting leaves",
    )
    parser.add_argument(
        "--max-demand",
        type=float,
        metavar="AMOUNT",
        help="the most that a connection may ask for by report",
    )
    parser.add_argument(
        "--broker-queue",
        type=flags.count,
        default=USUAL_QUEUE,
        metavar="N",
        help="what a broker other than mosquitto queues for one client; default: %(default)s",
    )
    parser.add_argument(
        "--network",
        type=flags.several(str),
        action=_Gather,
        metavar="NAME",
        help="serve only these, each by its own subscriptions; repeat it, or use commas",
    )
    parser.add_argument(
        "--ray", metavar="ADDRESS", help="spread the networks over a running Ray cluster"
    )
    parser.add_argument(
        "--workers",
        type=flags.count,
        metavar="N",
        help="with --ray; default: as last time, or one per node",
    )
    flags.add_broker(parser, without="an embedded one starts on loopback")
    flags.add_solver(parser)
    group = parser.add_argument_group("limits")
    for limit in fields(Limits):
        flag = f"--max-{limit.name.replace('_', '-')}"
        group.add_argument(
            flag, type=flags.count, default=limit.default, metavar="N", help="default: %(default)s"
        )


def _settings(arguments: Namespace, embedded_url: str | None = None) -> Settings:
    return Settings(
        broker=flags.broker_of(arguments, embedded_url),
        options=Options().with_values(flags.solver_options(arguments)),
        limits=Limits(
            **{limit.name: getattr(arguments, f"max_{limit.name}") for limit in fields(Limits)}
        ),
        state_dir=arguments.state_dir and arguments.state_dir.absolute(),
        every_update=arguments.every_update,
        changes=arguments.changes,
        json_messages=arguments.json_messages,
        allocation_interval=arguments.allocation_interval,
        assignments=arguments.assignments,
        **inbound.read_options({name: getattr(arguments, name) for name in inbound.FLEET_OPTIONS}),
        broker_queue=arguments.broker_queue,
        networks=tuple(dict.fromkeys(map(check_network, arguments.network or ()))),
        owns_broker=embedded_url is not None,
    )


def _serve(arguments: Namespace) -> None:
    if not arguments.broker and (
        arguments.ray or arguments.username or arguments.ca_file or arguments.cert_file
    ):
        raise InputError(
            "--ray, a login and certificates need --broker; the embedded broker is open, "
            "on loopback"
        )
    if arguments.workers and not arguments.ray:
        raise InputError("--workers needs --ray")
    flags.solver_options(arguments)
    if not arguments.ray:
        sys.setswitchinterval(_THREAD_TURN_SECONDS)
        run(_serve_here(arguments))
        return
    if arguments.http:
        raise InputError("--http shows one process, so it cannot be used with --ray")
    settings = _settings(arguments)
    with ray_session(arguments.ray) as ray:
        run(
            serve_on_ray(
                ray, settings, arguments.workers, partial(logs.set_up, arguments.log_format, True)
            )
        )


def parse_keywords(keywords: Mapping[str, Any]) -> Namespace:
    """As if they were flags. A switch takes true or false, and `network` a list."""
    commands = ArgumentParser("ppmstream", exit_on_error=False).add_subparsers()
    add_serve(commands)
    parser, line = commands.choices["serve"], []
    parser.exit_on_error = False
    defaults = vars(parser.parse_args([]))
    for name, value in keywords.items():
        flag = f"--{name.replace('_', '-')}"
        if name not in defaults or name in ("run", "is_service"):
            raise InputError(f"serve has no flag {flag}")
        if value is True:
            line.append(flag)
        elif value is not None and value is not False:
            line += [
                f"{flag}={own}" for own in (value if isinstance(value, list | tuple) else [value])
            ]
    try:
        return parser.parse_args(line)
    except ArgumentError as error:
        raise InputError(str(error)) from None


async def set_up(
    stack: AsyncExitStack, arguments: Namespace, preferred_port: int
) -> tuple[Daemon, str | None]:
    """A daemon that has yet to run, and the URL of its embedded broker if it has one."""
    http = web.parse_address(arguments.http) if arguments.http else None
    flags.solver_options(arguments)
    url = (
        None
        if arguments.broker
        else await stack.enter_async_context(embedded_broker(preferred_port))
    )
    daemon = Daemon(_settings(arguments, url))
    stack.enter_context(kernels.in_background())
    if http:
        log.info(
            "the live page is at %s",
            await stack.enter_async_context(web.serving(http, daemon.view)),
        )
    return daemon, url


async def _serve_here(arguments: Namespace) -> None:
    async with AsyncExitStack() as stack:
        daemon, url = await set_up(stack, arguments, _USUAL_PORT)
        gc.freeze()  # else each full collection goes through all of numba, and stalls for 0.1 s
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        # The URL is printed once the daemon listens, so that whoever reads it loses no message.
        await daemon.run(on_ready=lambda: print(url, flush=True) if url else None)
