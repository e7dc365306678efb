"""What `demo --fleet` and `simulate --fleet` print."""

import asyncio
import logging
from collections.abc import Iterable

from ppmstream.files.output import as_json
from ppmstream.simulators.fleet import Fleet, FleetStep, FleetVerdict

log = logging.getLogger("ppmstream")


async def follow_fleet(
    fleet: Fleet, steps: Iterable[int], interval: float, is_json: bool = False
) -> FleetVerdict:
    async with fleet.running():
        if not is_json:
            print(" ".join(f"{name:>9}" for name in FleetStep._fields))
        for k in steps:
            step = await fleet.step(k)
            line = as_json(step._asdict()) if is_json else " ".join(f"{x:9,}" for x in step)
            print(line, flush=True)
            await asyncio.sleep(interval)
        log.info("the devices stand still; waiting for the silent ones to be dropped")
        verdict = await fleet.verdict()
    print(
        as_json(vars(verdict) | {"converged": verdict.converged}) if is_json else verdict,
        flush=True,
    )
    return verdict
