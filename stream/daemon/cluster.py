"""Daemons as Ray actors. A network's owner follows from its name, and Ray does the restarting."""

import asyncio
import contextlib
import logging
import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from ppmstream import kernels
from ppmstream.extras import require
from ppmstream.solver.problem import InputError
from ppmstream.stream.daemon.daemon import Daemon
from ppmstream.stream.daemon.settings import Settings, Shard
from ppmstream.stream.mqtt import BrokerError
from ppmstream.stream.storage import Claim, StateError, last_worker_count

log = logging.getLogger("ppmstream")

_STOP_SECONDS = 10.0
_IDLE_BYTES = 200_000_000
_RAY_DEFAULTS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_DEDUP_LOGS": "0",  # it would hide one worker's line behind another's
    "RAY_COLOR_PREFIX": "0",
}


@contextlib.contextmanager
def ray_session(address: str) -> Iterator[Any]:
    """Join a running cluster; never start one."""
    for name, value in _RAY_DEFAULTS.items():
        os.environ.setdefault(name, value)
    ray = require("ray", "ray")
    if ray.is_initialized():  # the caller's own session
        yield ray
        return
    if address == "local":
        raise InputError("give the address of a running Ray cluster, such as 127.0.0.1:6379")
    with contextlib.redirect_stdout(sys.stderr):  # standard output is for results
        ray.init(address, logging_level=logging.WARNING)
    try:
        yield ray
    finally:
        ray.shutdown()


class _Actor:
    def __init__(self, settings: Settings, set_up_logging: Callable[[], None]) -> None:
        set_up_logging()
        kernels.start_for_service()
        self._settings = settings
        self._serving: asyncio.Task[None] | None = None

    async def serve(self) -> None:
        assert self._settings.shard is not None
        log.info("%s runs as process %d", self._settings.shard.name, os.getpid())
        self._serving = asyncio.create_task(Daemon(self._settings).run())
        with contextlib.suppress(asyncio.CancelledError):
            await self._serving

    async def stop(self) -> None:
        if self._serving:
            self._serving.cancel()
            await asyncio.wait([self._serving])


async def serve_on_ray(
    ray: Any, settings: Settings, workers: int | None, set_up_logging: Callable[[], None]
) -> None:
    """Run until cancelled, with so many workers; else as many as last time, or one per node."""
    claim = Claim(settings.state_dir, is_shared=True) if settings.state_dir else None
    # Ray's SPREAD may put all on one node. A soft affinity still lets a worker leave a dead one.
    affinity = ray.util.scheduling_strategies.NodeAffinitySchedulingStrategy
    alive = [node for node in ray.nodes() if node["Alive"]]
    # A head without processors is meant to run nothing.
    nodes = [node for node in alive if node["Resources"].get("CPU")] or alive
    homes = [affinity(node["NodeID"], soft=True) for node in nodes]
    # The sessions at the broker belong to the count, so a node that is down must not change it.
    count = workers or (claim and last_worker_count(claim)) or len(homes)
    if claim:
        claim.write({"workers": count})
    # A restarted actor is sent its `serve` call again. One that asks for nothing lands at random.
    actor = ray.remote(max_restarts=-1, max_task_retries=-1, num_cpus=0, memory=_IDLE_BYTES)(_Actor)
    actors = [
        actor.options(scheduling_strategy=homes[index % len(homes)]).remote(
            replace(settings, shard=Shard(index, count)), set_up_logging
        )
        for index in range(count)
    ]
    log.info("spreading networks over %d Ray workers", count)
    try:
        await asyncio.gather(*(_keep_serving(actor) for actor in actors))
    finally:
        stops = [actor.stop.remote() for actor in actors]
        await asyncio.to_thread(ray.wait, stops, num_returns=count, timeout=_STOP_SECONDS)
        if claim:
            claim.close()


async def _keep_serving(actor: Any) -> None:
    """A refusal at the start ends the daemon. Later, one worker's trouble must not end the rest."""
    loop = asyncio.get_running_loop()
    await actor.stop.remote()  # returns once the actor is up
    began = loop.time()
    while True:
        try:
            await actor.serve.remote()
        except (BrokerError, StateError, InputError) as error:
            cause = getattr(error, "cause", error)
            if loop.time() - began < _STOP_SECONDS:
                raise cause from None
            log.error("%s; trying again", cause)
        await asyncio.sleep(2)
