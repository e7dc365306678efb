"""Reading all of the retained messages on some topics."""

import logging
from collections.abc import Callable

from ppmstream.stream.mqtt.broker import Broker, BrokerError
from ppmstream.stream.mqtt.connection import Connection, Handlers
from ppmstream.stream.mqtt.internals import Delivery
from ppmstream.stream.protocol import Limits

log = logging.getLogger("ppmstream")

# A broker queues only so many messages at QoS 1, and drops the rest with no word. This is the
# smallest default of mosquitto's, so fewer retained messages than this were all that there are.
SURELY_QUEUED = 100


async def survey(
    broker: Broker,
    filters: list[str],
    on_message: Callable[[Delivery], None],
    most_payload: int = Limits.message_bytes,
) -> None:
    """At QoS 0, which that queue does not hold back, and on a connection of its own.

    So no subscription is left behind in a persistent session.
    """
    handlers = Handlers(lambda delivery: on_message(delivery) if delivery.retained else None)
    connection = Connection(broker.beside(), handlers, most_payload=most_payload)
    await connection.subscribe(filters, qos=0, is_needed=False)
    try:
        async with connection.kept_up():
            await connection.retained_ended()
    except BrokerError as error:
        log.warning("could not read the retained messages on a second connection: %s", error)
