"""A client's side of one network: numbering updates, and making up for lost ones."""

import asyncio
import contextlib
import logging
import secrets
from collections import deque

from ppmstream.solver.problem import Layout, Update
from ppmstream.stream.client.sent_values import SentValues
from ppmstream.stream.mqtt import BrokerError, Connection
from ppmstream.stream.protocol import Fields, Id, codec, inbound

log = logging.getLogger("ppmstream")

_FIRST_PROBE, _SLOWEST_PROBE = 1.0, 30.0  # seconds of silence


class Feed:
    """One source. Its name is new each time, since its k starts again at 1."""

    def __init__(
        self,
        connection: Connection,
        topics: tuple[str, str],
        label: str,
        problem: tuple[Id, bytes] | None = None,
    ) -> None:
        self._connection, (self._problem_topic, self._update_topic) = connection, topics
        self.source = f"{label}-{secrets.token_hex(4)}"
        self.problem_id = problem[0] if problem else None
        self._problem = problem[1] if problem else None
        self.k = 0
        self.layout: Layout | None = None  # as published, until this source changes the members
        self.unwanted = -1  # the last k that found no network
        self.rejections: deque[Fields] = deque(maxlen=256)
        self._sent, self._sending = SentValues(), asyncio.Lock()
        self._request: Fields | None = None
        self._resent_until = self._published_on = 0
        self._silence, self._last_sent = _FIRST_PROBE, asyncio.get_running_loop().time()
        self._wake = asyncio.Event()

    async def publish_problem(self) -> None:
        assert self._problem is not None
        await self._connection.publish(self._problem_topic, self._problem, retain=True)
        self._published_on = self._connection.connections

    async def send(self, update: Update) -> int:
        async with self._sending:
            payload = self._payload(inbound.update_fields(update), self.k + 1)
            self._sent.add(self.k + 1, update)
            self.k += 1
            await self._connection.publish(self._update_topic, payload)
            self._last_sent = asyncio.get_running_loop().time()
            if self._silence != _FIRST_PROBE:
                self._silence = _FIRST_PROBE
                self._wake.set()
            return self.k

    async def sign_off(self) -> None:
        """Else the daemon would wait for this source after every later loss."""
        if self.k:
            payload = self._payload({"probe": True, "last": True}, self.k)
            await self._connection.publish(self._update_topic, payload)

    def refusal(self, k: int) -> str | None:
        """Why the daemon rejected the problem or the update `k`, if it did so for good."""
        for rejection in self.rejections:
            if rejection.get("k", k) == k and not rejection.get("behind"):
                return str(rejection["reason"])
        return None

    @property
    def _can_publish_again(self) -> bool:
        """On an unbroken connection the broker cannot have lost the problem: someone removed it."""
        return self._problem is not None and self._published_on != self._connection.connections

    def on_rejected(self, fields: Fields) -> None:
        if fields.get("source") == self.source and "k" in fields:
            if not fields.get("behind"):
                self._sent.take_back(fields["k"])
            elif fields.get("no_problem") and not self._can_publish_again:
                self.unwanted = max(self.unwanted, fields["k"])
        elif (
            "source" in fields
            or self.problem_id is None
            or fields.get("problem") != self.problem_id
        ):
            return
        self.rejections.append(fields)
        log.warning(
            "the daemon rejected a message on %s: %s", fields.get("topic"), fields.get("reason")
        )

    def on_request(self, fields: Fields) -> None:
        if (
            fields.get("source") == self.source
            and fields.get("no_problem")
            and not self._can_publish_again
        ):
            self.unwanted = max(self.unwanted, fields.get("seen", -1))
        is_new = fields.get("no_problem") or fields.get("seen", self.k) >= self._resent_until
        if fields.get("source") == self.source and is_new:
            self._request = fields
            self._wake.set()

    def probe_soon(self) -> None:
        self._silence = 0.05
        self._wake.set()

    async def run(self) -> None:
        """Answer requests. In a pause, repeat the last k: a lost last update leaves no gap."""
        loop = asyncio.get_running_loop()
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout_at(self._last_sent + self._silence):
                    await self._wake.wait()
            self._wake.clear()
            async with self._sending:
                try:
                    request, self._request = self._request, None
                    if request:
                        await self._answer(request)
                    elif loop.time() >= self._last_sent + self._silence:
                        self._last_sent = loop.time()
                        self._silence = min(2 * self._silence, _SLOWEST_PROBE)
                        await self._connection.publish(
                            self._update_topic, self._payload({"probe": True}, self.k)
                        )
                except BrokerError as error:
                    log.error("%s", error)

    async def _answer(self, request: Fields) -> None:
        if request.get("no_problem"):
            if not self._can_publish_again:
                return
            await self.publish_problem()
        first = self.k + 1
        updates, is_full = self._sent.again(request["k"], first)
        if not is_full:
            log.warning(
                "%s cannot be made whole from what this client holds; publish the problem again",
                self._update_topic,
            )
            if self._resent_until == self.k:
                return
        self._resent_until = self.k + len(updates)
        for k, update in enumerate(updates, first):
            ending = (
                {"full": True, "full_from": first} if is_full and k == self._resent_until else {}
            )
            self.k = k
            await self._connection.publish(
                self._update_topic, self._payload(update | ending | {"resent": True}, k)
            )
        self._last_sent, self._silence = asyncio.get_running_loop().time(), _FIRST_PROBE

    def _payload(self, update: Fields, k: int) -> bytes:
        origin = {"problem": self.problem_id, "source": self.source, "k": k, "from_one": True}
        return codec.encode(inbound.versioned(origin | update))
