"""Why a connection failed, in words."""

from aiomqtt.exceptions import MqttConnectError

from ppmstream.solver.problem import InputError
from ppmstream.stream.mqtt.broker import Broker, BrokerError

_REFUSED_LOGIN = {4, 5, 134, 135}  # in MQTT 3 and in MQTT 5
_NO_RETAINED = 154


def lacks_retained(broker: Broker) -> str:
    return (
        f"{broker.url} refuses a retained will, so it does not support retained messages, or does "
        "not allow them to this login; ppmstream needs them (in mosquitto: retain_available true)"
    )


def explain(broker: Broker, error: Exception) -> tuple[str, bool]:
    """The cause, and whether trying again is pointless."""
    url, text = broker.url, str(error)
    if isinstance(error, BrokerError | InputError):
        return text, True
    code = getattr(error.rc, "value", error.rc) if isinstance(error, MqttConnectError) else None
    if code == _NO_RETAINED:
        return lacks_retained(broker), True
    if code in _REFUSED_LOGIN:
        who = (
            f"the login of {broker.username!r}" if broker.username else "a login without a username"
        )
        return f"{url} refused {who}: {text}", True
    if "[SSL" in text and "EOF" not in text:
        return f"TLS with {url} failed: {text}", True
    if text.startswith("Disconnected"):
        return f"lost the connection to {url}", False
    if "hung up" in text and broker.is_secure and not broker.cert_file:
        text += " (does it need a client certificate?)"
    return f"cannot connect to {url}: {text}", False
