"""Steer Wi-Fi devices through a broker: one access point each, within its clients and airtime.

python examples/steering.py [mqtt://127.0.0.1:1883]

With no address, it starts a broker and a daemon of its own.
"""

import asyncio
import random
import sys
from collections import Counter
from contextlib import AsyncExitStack
from typing import Any

from ppmstream import Client, Problem, local_daemon

POSITIONS = {"hall": 0.0, "cafe": 30.0, "library": 60.0}  # of the access points, in metres
MOST_CLIENTS, DEVICES = 8, 20


def report_from(position: float) -> dict[str, Any]:
    """A weak signal costs more, and takes more airtime for the same traffic."""
    loss = {name: 40 + abs(position - own) for name, own in POSITIONS.items()}
    airtime = {name: 0.002 * value for name, value in loss.items()}
    return {"demand": 1, "cost": loss, "use": {"airtime": airtime}}


async def steer(client: Client) -> None:
    access_points = Problem.from_matrix(
        {name: {} for name in POSITIONS},
        capacity=float("inf"),
        demand={},
        resources={"clients": MOST_CLIENTS, "airtime": 1},
        use={"clients": 1},
    )
    await client.publish_problem("campus", access_points, single_source=True, switching_cost=3)
    rng = random.Random(1)
    for number in range(DEVICES):  # most of them crowd the hall
        report = report_from(rng.triangular(0, 60, 0))
        assignment = await client.assign("campus", f"phone{number}", report)
        print(f"phone{number} joins", *(assignment["flow"] if assignment else ()))

    allocation = (await client.snapshot("campus")).solve()
    clients = Counter(ap for name in allocation.connections for ap in allocation.assignment(name))
    for name, airtime in zip(POSITIONS, allocation.resource_load["airtime"], strict=True):
        print(f"{name}: {clients[name]} clients, {airtime:.0%} of its airtime")


async def main() -> None:
    async with AsyncExitStack() as stack:
        url = sys.argv[1] if len(sys.argv) > 1 else await stack.enter_async_context(local_daemon())
        await steer(await stack.enter_async_context(Client(url)))


if __name__ == "__main__":
    asyncio.run(main())
