"""Answering operators' requests. They come at QoS 0, so that no session keeps one for later."""

import asyncio
import contextlib
import logging
import time

from ppmstream.solver.problem import InputError
from ppmstream.stream.daemon.inspection import line_on
from ppmstream.stream.daemon.recovery import Recovery
from ppmstream.stream.daemon.settings import Shared
from ppmstream.stream.monitoring import Monitor
from ppmstream.stream.mqtt import BrokerError, Delivery, Link, LinkLostError
from ppmstream.stream.protocol import Limits, codec, reports
from ppmstream.stream.tasks import Tasks

log = logging.getLogger("ppmstream")

_MOST_AT_ONCE = 16  # requests; a snapshot takes memory in proportion to its network
_APPLYING_SECONDS = 1.0  # that a list waits for problems and removals that have just come
_REQUEST = Limits(message_bytes=1000)


class Desk:
    def __init__(self, shared: Shared, monitor: Monitor, recovery: Recovery) -> None:
        self._shared, self._monitor, self._recovery = shared, monitor, recovery
        topics = shared.topics
        self.filters = [
            topics.listing(),
            *(topics.of(own, "inspect") for own in shared.settings.scopes),
        ]
        self._open: set[str] = set()  # the topics of the answers that are being made
        self._tasks = Tasks()

    def hear(self, delivery: Delivery) -> bool:
        """Returns whether the message was on one of the `filters`."""
        topic, topics = delivery.topic, self._shared.topics
        address = topics.parse(topic) if topic.endswith("/inspect") else None
        network = address.network if address and address.kind == "inspect" else None
        if network is None and topic != self.filters[0]:
            return False
        link = self._recovery.router.link
        if (
            link is None
            or delivery.retained
            or not (network is None or self._shared.settings.owns(network))
        ):
            return True
        try:
            request = codec.decode(delivery.payload, _REQUEST)
            asker = reports.check_member_name(request.get("id", ""))
        except InputError as error:
            log.warning("ignored a request on %r: it needs an id: %s", topic[:300], error)
            return True
        reply = (
            topics.listing(asker) if network is None else topics.of(network, f"snapshot/{asker}")
        )
        if reply in self._open or len(self._open) >= _MOST_AT_ONCE:
            link.tell(reply, codec.encode({"pending": True}))
        elif reply != topic:
            self._open.add(reply)
            self._tasks.spawn(self._answer(link, reply, network, request.get("whole") is True))
        return True

    async def stop(self) -> None:
        await self._tasks.cancel_all()

    async def _answer(self, link: Link, topic: str, network: str | None, is_whole: bool) -> None:
        """With all that was sent before the request."""
        try:
            with contextlib.suppress(LinkLostError):
                await self._recovery.intake.settle()
                await link.publish(
                    topic, await (self._snapshot(network, is_whole) if network else self._list())
                )
        except BrokerError as error:
            log.warning("%s", error)
        finally:
            self._open.discard(topic)

    async def _snapshot(self, network: str, is_whole: bool) -> bytes:
        worker = self._recovery.router.workers.get(network)
        payload = await worker.snapshot(is_whole) if worker else None
        return payload or codec.encode({"no_problem": True})

    async def _list(self) -> bytes:
        shard = self._shared.settings.shard
        give_up = time.monotonic() + _APPLYING_SECONDS
        async for worker in self._recovery.router.each_worker():
            while worker.has_problem_waiting and time.monotonic() < give_up:
                await asyncio.sleep(_APPLYING_SECONDS / 200)

        def encoded() -> bytes:
            lines = [
                line_on(*pair)
                for pair in self._monitor.networks.copy().items()
                if not pair[1].summary.is_empty
            ]
            place = [shard.index, shard.count] if shard else [0, 1]
            return codec.encode({"worker": place, "networks": lines})

        return await asyncio.to_thread(encoded)
