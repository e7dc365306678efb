"""An MQTT connection that comes back by itself."""

import asyncio
import contextlib
import logging
import random
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from typing import NamedTuple, TypeVar

import aiomqtt

from ppmstream.solver.problem import InputError
from ppmstream.stream.mqtt.broker import Broker, BrokerError, new_client_id
from ppmstream.stream.mqtt.failures import explain, lacks_retained
from ppmstream.stream.mqtt.internals import ClosedAtLoginError
from ppmstream.stream.mqtt.link import Link, LinkLostError, Login, Memory, open_link
from ppmstream.stream.mqtt.wire import Delivery
from ppmstream.stream.protocol import Limits
from ppmstream.stream.tasks import Tasks, in_background

log = logging.getLogger("ppmstream")

_FIRST_WAIT, LONGEST_WAIT = 0.1, 5.0  # seconds between attempts
_PATIENCE = 4.0  # for the first connection of anything but a daemon
_MOST_HANG_UPS = 4  # in a row; some brokers refuse a subscription so
# So many connections in a row that each last under so many seconds suggest a rival for the id.
_BRIEF_CONNECTIONS, _BRIEF_SECONDS = 3, 8.0

Result = TypeVar("Result")


async def _nothing(_link: Link) -> None:
    pass


class Handlers(NamedTuple):
    on_message: Callable[[Delivery], None]
    on_connect: Callable[[], None] = lambda: None
    on_login: Callable[[Link, bool], None] = lambda link, is_present: None  # before any message
    check_session: Callable[[Link], Awaitable[None]] = _nothing  # before any subscription
    catch_up: Callable[[Link], Awaitable[None]] = _nothing  # once subscribed, before `connected`
    on_disconnect: Callable[[], None] = lambda: None


class _Subscription(NamedTuple):
    qos: int
    is_needed: bool
    is_renewed: bool


class Connection:
    """With a `session` id, the broker keeps each message until it is acknowledged."""

    def __init__(
        self,
        broker: Broker,
        handlers: Handlers,
        session: str | None = None,
        most_payload: int = Limits.message_bytes,
    ) -> None:
        broker.tls()  # so that a bad file is an error at once
        self.broker = broker
        self.client_id = broker.client_id or session or new_client_id()
        self.will: tuple[str, bytes] | None = None
        self.held: frozenset[str] = frozenset()  # the filters that the session has at the broker
        self.link: Link | None = None  # once subscribed
        self.connected = asyncio.Event()
        self.connections = 0
        self._handlers = handlers
        self._login = Login(self.client_id, session is not None, None, most_payload)
        self._memory = Memory()
        self._filters: dict[str, _Subscription] = {}
        self._refused: set[str] = set()
        self._must_reconnect = asyncio.Event()
        self._logins = self._hang_ups = 0
        self._has_worked = self._is_closed = False
        self._has_changed = asyncio.Event()  # it has connected, or been closed

    async def run(self, patience: float = float("inf")) -> None:
        """Stay connected until cancelled.

        Raises BrokerError if the first connection is refused or not made within `patience`
        seconds. Once it has worked, it is tried for ever.
        """
        loop, wait, brief = asyncio.get_running_loop(), _FIRST_WAIT, 0
        give_up, reported = loop.time() + patience, ""
        while True:
            began, logins = loop.time(), self._logins
            try:
                await self._serve()
                continue
            except (aiomqtt.MqttError, BrokerError, InputError) as error:
                reason, is_final = await self._diagnose(error)
            if not self._has_worked and (is_final or loop.time() > give_up):
                raise BrokerError(reason)
            lasted = loop.time() - began if self._logins > logins else None
            brief = brief + 1 if lasted is not None and lasted < _BRIEF_SECONDS else 0
            if brief >= _BRIEF_CONNECTIONS and not is_final:
                reason += (
                    f", {brief} times in a row; this looks like a client id clash: "
                    f"is another client connecting as {self.client_id!r}?"
                )
            if reason != reported or lasted is not None:
                log.log(logging.ERROR if is_final else logging.WARNING, "%s; trying again", reason)
            reported = reason
            wait = _FIRST_WAIT if lasted and lasted > 1 else wait
            await asyncio.sleep(wait * random.uniform(0.5, 1))
            wait = min(2 * wait, LONGEST_WAIT)

    @property
    def is_held(self) -> bool:
        """Whether the session has every lasting subscription, or nothing is known of that."""
        wanted = (
            name for name, own in self._filters.items() if own.is_needed and not own.is_renewed
        )
        return not self.held or self.held.issuperset(wanted)

    def reconnect(self) -> None:
        """Disconnect cleanly, which sends no will, and log in again at once."""
        self._must_reconnect.set()

    @contextlib.asynccontextmanager
    async def kept_up(self, patience: float = _PATIENCE) -> AsyncIterator[None]:
        """Connect, or fail; then stay connected in the background."""
        try:
            async with in_background(self.run(patience), self.connected):
                yield
        finally:
            self._is_closed = True
            self._has_changed.set()

    async def subscribe(
        self, filters: list[str], qos: int = 1, is_needed: bool = True, is_renewed: bool = True
    ) -> None:
        """Subscribe now and after each reconnection. Retained messages are sent again.

        A refusal is only a warning, unless the subscription `is_needed`. One that the session
        holds is left as it is, unless it `is_renewed`.
        """
        self._filters |= dict.fromkeys(filters, _Subscription(qos, is_needed, is_renewed))
        if self.link:
            with contextlib.suppress(aiomqtt.MqttError):  # reconnecting subscribes again
                await self._subscribe(self.link, filters)

    async def unsubscribe(self, filters: list[str]) -> None:
        for name in filters:
            self._filters.pop(name, None)
        if self.link and filters:
            with contextlib.suppress(aiomqtt.MqttError):
                await self.link.unsubscribe(filters)
                self.held = self.held.difference(set(filters) - self._filters.keys())

    async def publish(self, topic: str, payload: bytes, retain: bool = False) -> int:
        """As a link does, on as many as it takes."""
        return await self._insist(lambda link: link.publish(topic, payload, retain))

    async def publish_all(self, packets: Sequence[tuple[str, bytes]], retain: bool) -> None:
        await self._insist(lambda link: link.publish_all(packets, retain))

    async def _insist(self, send: Callable[[Link], Awaitable[Result]]) -> Result:
        while True:
            while not (self.connected.is_set() and self.link):
                if self._is_closed:
                    raise BrokerError("the connection to the broker has been closed")
                self._has_changed.clear()
                await self._has_changed.wait()
            try:
                return await send(self.link)
            except LinkLostError:
                await asyncio.sleep(_FIRST_WAIT)

    async def _serve(self) -> None:
        """Returns if it is told to reconnect."""
        tasks, login = Tasks(), self._login._replace(will=self.will)
        handlers = self._handlers.on_message, self._note_login
        self._must_reconnect.clear()
        async with open_link(self.broker, login, *handlers, self._memory) as link:
            lost = tasks.spawn(link.until_lost())
            ends = {lost, tasks.spawn(self._must_reconnect.wait())}
            preparing = tasks.spawn(self._prepare(link))
            try:
                done, _ = await asyncio.wait(
                    {*ends, preparing}, return_when=asyncio.FIRST_COMPLETED
                )
                if done == {preparing}:
                    preparing.result()
                    await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
                if lost.done():
                    lost.result()
            finally:
                link.is_open = False
                self.link = None
                self.connected.clear()
                self._handlers.on_disconnect()
                await tasks.cancel_all()

    def _note_login(self, link: Link, is_present: bool) -> None:
        self._logins += 1
        if not is_present:
            self.held = frozenset()
        self._handlers.on_login(link, is_present)

    async def _prepare(self, link: Link) -> None:
        await self._handlers.check_session(link)
        filters = self._filters
        subscribed = {
            name for name in self.held if name in filters and not filters[name].is_renewed
        }
        while wanted := [name for name in filters if name not in subscribed]:
            await self._subscribe(link, [name for name in wanted if filters[name].is_needed])
            optional = [name for name in wanted if name in filters and not filters[name].is_needed]
            self._hang_ups += 1  # unless it gets past them
            if self._hang_ups <= _MOST_HANG_UPS:
                await self._subscribe(link, optional)
                self._hang_ups = 0
            elif optional and self._hang_ups == _MOST_HANG_UPS + 1:
                log.warning(
                    "the broker hangs up on a subscription to one of %s; check its access rules. "
                    "Going on without them",
                    ", ".join(optional),
                )
            subscribed.update(wanted)
        self.link = link
        self._has_worked = True
        await self.unsubscribe([name for name in self.held if name not in filters])
        await self._handlers.catch_up(link)
        self.connections += 1
        self.connected.set()
        self._has_changed.set()
        self._handlers.on_connect()

    async def _subscribe(self, link: Link, names: list[str]) -> None:
        wanted = {name: self._filters[name] for name in names if name in self._filters}
        refused = await link.subscribe([(name, own.qos) for name, own in wanted.items()])
        if self._login.is_persistent:
            self.held = self.held.union(wanted.keys() - refused)
        for name in refused:
            reason = f"the broker refused the subscription to {name}; check its access rules"
            if wanted[name].is_needed:
                raise BrokerError(reason)
            if name not in self._refused:
                self._refused.add(name)
                log.warning("%s. Going on without it", reason)

    async def _diagnose(self, error: Exception) -> tuple[str, bool]:
        """Under 3.1.1, a broker that keeps no retained messages hangs up on a retained will."""
        if isinstance(error, ClosedAtLoginError) and self.will:
            wills = None, self.will  # the second again, in case the broker was only starting
            if [await self._lets_in(will) for will in wills] == [True, False]:
                return lacks_retained(self.broker), True
        return explain(self.broker, error)

    async def _lets_in(self, will: tuple[str, bytes] | None) -> bool:
        login = Login(self.broker.beside().client_id or new_client_id(), will=will)
        try:
            async with open_link(self.broker, login, lambda _: None):
                return True
        except aiomqtt.MqttError:
            return False
