"""The commands that feed a daemon: `demo` and `simulate`."""

import asyncio
import logging
from argparse import ArgumentParser, Namespace
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack
from itertools import count
from pathlib import Path

from ppmstream import kernels
from ppmstream.cli import flags, noises, report
from ppmstream.cli.fleet import follow_fleet
from ppmstream.cli.running import run
from ppmstream.simulators.fleet import Fleet, World
from ppmstream.simulators.instances import curved, wireless
from ppmstream.simulators.noise import Noise
from ppmstream.simulators.regret import Step, Verdict
from ppmstream.simulators.remote import Remote
from ppmstream.simulators.simulation import simulate_remotely
from ppmstream.solver.problem import InputError
from ppmstream.stream.client import client_of
from ppmstream.stream.daemon import Settings, running
from ppmstream.stream.monitoring import web
from ppmstream.stream.mqtt import Broker, embedded_broker
from ppmstream.stream.protocol import Fields

log = logging.getLogger("ppmstream")

_DEMO_NOISE, _DEMO_STEPS = Noise("exponential", 0.1), 150
_DEMO_FLEET, _DEMO_FLEET_STEPS, _DEMO_SWITCHING_COST = (12, 200), 20, 1.0
_DEMO_INTERVAL = 0.2  # seconds between steps, while the page is shown and for a fleet


def add_demo(commands: flags.Commands) -> None:
    parser = flags.command(
        commands,
        "demo",
        _demo,
        "run a broker, the daemon and the simulator together",
        "demo --http",
    )
    parser.add_argument(
        "--http",
        nargs="?",
        const="8080",
        metavar="ADDR",
        help="keep running, and show the live page; default: port 8080",
    )
    _add_fleet(parser)


def _add_fleet(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--fleet",
        action="store_true",
        help="devices that move, join, leave and go silent, and report on their own topics",
    )


def add_simulate(commands: flags.Commands) -> None:
    example = "simulate --broker mqtt://localhost:1883 --noise power:1 --steps 500"
    parser = flags.command(
        commands,
        "simulate",
        _simulate,
        "publish costs under decaying noise, and follow the convergence",
        example,
    )
    parser.add_argument(
        "problem",
        nargs="?",
        type=Path,
        metavar="PROBLEM",
        help="the true problem; default: a wireless instance",
    )
    parser.add_argument(
        "--size",
        type=flags.size,
        default="10x1000",
        metavar="MxN",
        help="of that instance; default: %(default)s",
    )
    parser.add_argument(
        "--noise",
        default="power:1",
        metavar="SCHEDULE",
        help="power:RATE, exponential:RATE or constant; default: %(default)s",
    )
    noises.add_noise(parser)
    parser.add_argument(
        "--steps", type=flags.count, default=200, metavar="N", help="default: %(default)s"
    )
    parser.add_argument(
        "--seed", type=flags.whole, default=0, metavar="N", help="default: %(default)s"
    )
    flags.add_curves(parser)
    _add_fleet(parser)
    parser.add_argument("--max-age", type=flags.seconds, metavar="SECONDS", help="with --fleet")
    add_feeding(parser, "default: simulation", None)


def add_feeding(parser: ArgumentParser, network_help: str, without_broker: str | None) -> None:
    parser.add_argument("--network", metavar="NAME", help=network_help)
    parser.add_argument(
        "--interval",
        type=flags.seconds,
        default=0.0,
        metavar="SECONDS",
        help="to pause between steps",
    )
    parser.add_argument(
        "--timeout",
        type=flags.seconds,
        default=60.0,
        metavar="SECONDS",
        help="to wait for an answer; default: 60",
    )
    flags.add_json(parser)
    flags.add_broker(parser, without_broker)
    flags.add_solver(parser)
    flags.add_reading(parser)


def _demo(arguments: Namespace) -> int:
    http = web.parse_address(arguments.http) if arguments.http else None
    arguments.is_service = http is not None
    with kernels.in_background():
        return run(_run_demo(http, arguments.fleet))


async def _run_demo(http: tuple[str, int] | None, is_fleet: bool) -> int:
    async with (
        embedded_broker() as url,
        running(Settings(Broker(url), owns_broker=True)) as daemon,
        AsyncExitStack() as stack,
    ):
        remote = Remote(await stack.enter_async_context(client_of(Broker(url))), "demo")
        log.info("a broker and the daemon run at %s", url)
        if http:
            log.info(
                "the live page is at %s; stop with Ctrl-C",
                await stack.enter_async_context(web.serving(http, daemon.view)),
            )
        if is_fleet:
            log.info("%d stations serve %d devices, with one station each", *_DEMO_FLEET)
            fleet = Fleet(
                remote, World(*_DEMO_FLEET, seed=0), {"switching_cost": _DEMO_SWITCHING_COST}
            )
            ticks = count(1) if http else range(1, _DEMO_FLEET_STEPS + 1)
            return 0 if (await follow_fleet(fleet, ticks, _DEMO_INTERVAL)).converged else 1
        log.info(
            "10 stations serve 1,000 devices; the noise on every cost decays as %s", _DEMO_NOISE
        )
        for seed in count():
            steps = simulate_remotely(remote, wireless(), _DEMO_NOISE, _DEMO_STEPS, seed)
            verdict = await _follow(
                steps, remote, _DEMO_STEPS, _DEMO_INTERVAL if http else 0, every=10
            )
            if not http:
                break
        return 0 if verdict.converged else 1


def _simulate(arguments: Namespace) -> None:
    broker, options = flags.broker_of(arguments), flags.solver_options(arguments)
    if arguments.fleet:
        _simulate_fleet(arguments, broker, options)
        return
    if arguments.max_age is not None:
        raise InputError("--max-age needs --fleet, since only members that report can fall silent")
    if arguments.problem:
        problem, options = flags.problem_of(arguments)
    else:
        problem = wireless(arguments.size[0], arguments.size[1], arguments.seed)
    problem = curved(problem, arguments.congestion, arguments.discount)
    [noise] = noises.noises_of(arguments, [arguments.noise], problem)

    async def simulate() -> None:
        async with client_of(broker) as client:
            remote = Remote(client, arguments.network or "simulation", arguments.timeout)
            steps = simulate_remotely(
                remote, problem, noise, arguments.steps, arguments.seed, **options
            )
            await _follow(
                steps, remote, arguments.steps, arguments.interval, is_json=arguments.json
            )

    run(simulate())


def _simulate_fleet(arguments: Namespace, broker: Broker, options: Fields) -> None:
    if arguments.problem or arguments.congestion or arguments.discount:
        raise InputError("--fleet makes its own network, with linear costs; give --size")
    if arguments.bias != "0" or arguments.correlation or arguments.memory:
        raise InputError("--fleet has no noise, so it takes no --bias, --correlation or --memory")
    if arguments.max_age is not None:
        options = options | {"max_age": arguments.max_age}
    world = World(arguments.size[0], arguments.size[1], arguments.seed)

    async def simulate() -> None:
        async with client_of(broker) as client:
            remote = Remote(client, arguments.network or "simulation", arguments.timeout)
            steps = range(1, arguments.steps + 1)
            await follow_fleet(
                Fleet(remote, world, options), steps, arguments.interval, arguments.json
            )

    run(simulate())


async def _follow(
    steps: AsyncIterator[Step],
    remote: Remote,
    last: int,
    interval: float,
    every: int = 1,
    is_json: bool = False,
) -> Verdict:
    seen = []
    async for step in steps:
        seen.append(step)
        if is_json and remote.latest:
            verdict = {"converged": Verdict.of(seen).converged} if step.k == last else {}
            report.show(remote.latest, step._asdict() | verdict, is_json)
        elif step.k % every == 0:
            if step.k == 0:
                print(
                    f"{'k':>6} {'true cost':>16} {'limit optimum':>16} {'regret':>10} "
                    f"{'violation':>10} {'moved':>9} {'solve ms':>9}"
                )
            print(
                f"{step.k:6} {step.cost:16.10g} {step.optimum:16.10g} {step.regret:10.2e} "
                f"{step.violation:10.2g} {step.moved:9.6g} {1000 * step.seconds:9.2f}",
                flush=True,
            )
        await asyncio.sleep(interval)
    if is_json:
        log.info("%s", Verdict.of(seen))
    else:
        print(Verdict.of(seen), flush=True)
    return Verdict.of(seen)
