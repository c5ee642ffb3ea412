"""A connection to an MQTT broker, whose events come through one queue."""

import os
import ssl
import sys
import warnings
from contextlib import suppress
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Any
from urllib.parse import quote, urlsplit

from ewcg.errors import EwcgWarning, InputError

PASSWORD = "EWCG_MQTT_PASSWORD"
_KEEPALIVE, _LONGEST_WAIT = 30, 15


@dataclass(frozen=True)
class Event:
    """The connection is "up" or "down", a "packet" came on a topic, or what the caller adds."""

    kind: str
    data: Any = None
    topic: str = ""


@dataclass(frozen=True)
class Broker:
    """Where a broker is, and the `prefix` of our topics there."""

    host: str
    port: int
    prefix: str
    tls: bool
    ca_file: str | None
    user: str | None

    @classmethod
    def at(cls, address: str, prefix: str, ca_file: str | None, user: str | None) -> "Broker":
        """Read HOST[:PORT], after mqtt:// or, for TLS, mqtts://."""
        try:
            parts = urlsplit(address if "://" in address else f"mqtt://{address}")
            host, port = parts.hostname or "", parts.port
            host.encode("idna")
        except ValueError:
            host = ""
        if not prefix or not prefix.isprintable() or set(prefix) & set("+#$"):
            raise InputError(f"the topic must be text without +, # or $, not {prefix!r}")
        if "@" in address:
            raise InputError(f"give the user with --user, and the password in ${PASSWORD}")
        if not host or port == 0 or parts.scheme not in ("mqtt", "mqtts") or parts.path.strip("/"):
            raise InputError(f"write the broker as HOST:PORT or mqtts://HOST:PORT, not {address!r}")
        if PASSWORD in os.environ and user is None:
            raise InputError(f"${PASSWORD} is set, so --user is needed")
        tls = parts.scheme == "mqtts" or ca_file is not None
        return cls(host, port or (8883 if tls else 1883), prefix.rstrip("/"), tls, ca_file, user)

    def topic(self, direction: str, name: str) -> str:
        """A name is one level, escaped as in URLs, so it is never a wildcard or a path."""
        return f"{self.prefix}/{direction}/{quote(name, safe='', errors='surrogatepass')}"


class Connection:
    """Listens to one topic, and reconnects for ever. Failures that need the user are "fatal".

    Packets go at QoS 0 and are not kept: both ends start afresh when the connection is "up".
    """

    def __init__(self, broker: Broker, listen: str, will: tuple[str, bytes] | None = None) -> None:
        try:
            from paho.mqtt import client as paho
            from paho.mqtt.enums import CallbackAPIVersion
        except ImportError:
            raise InputError("MQTT needs paho-mqtt 2: pip install 'ewcg[mqtt]'") from None
        self.events: SimpleQueue[Event] = SimpleQueue()
        self._broker, self._listen, self._worked = broker, listen, False
        self._sent: Any = None
        self._client = client = paho.Client(CallbackAPIVersion.VERSION2)
        if broker.tls:
            try:
                client.tls_set_context(ssl.create_default_context(cafile=broker.ca_file))
            except OSError as error:
                raise InputError(
                    f"cannot read certificates from {broker.ca_file}: {error}"
                ) from None
        if broker.user is not None:
            password = os.environ.get(PASSWORD)
            client.username_pw_set(broker.user, password)
            if password and not broker.tls:
                warnings.warn("without TLS, the password is sent in the clear", EwcgWarning, 2)
        if will:
            client.will_set(*will, retain=True)
        client.reconnect_delay_set(1, _LONGEST_WAIT)
        client.on_connect, client.on_subscribe = self._connected, self._subscribed
        client.on_connect_fail, client.on_disconnect = self._failed, self._closed
        client.on_message = self._message

    def open(self) -> None:
        """Start connecting. There is no polite end, so the broker always publishes the will."""
        self._client.connect_async(self._broker.host, self._broker.port, _KEEPALIVE)
        self._client.loop_start()

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> bool:
        """Say whether there was a connection to send on."""
        if not self._client.is_connected():
            return False
        self._sent = self._client.publish(topic, payload, retain=retain)
        return not self._sent.rc

    def drain(self) -> None:
        """Wait a little for the last packet to leave."""
        if self._sent is not None:
            with suppress(RuntimeError, ValueError):
                self._sent.wait_for_publish(1)

    def _connected(self, client: Any, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            self._trouble(f"it refused: {reason}", str(reason) != "Server unavailable")
        else:
            client.subscribe(self._listen)

    def _subscribed(self, client: Any, _: Any, mid: Any, reasons: Any, properties: Any) -> None:
        if any(reason.is_failure for reason in reasons):
            self.events.put(Event("fatal", f"{self._where} refused to send {self._listen}"))
        else:
            self._worked = True
            self.events.put(Event("up"))

    def _failed(self, *_: Any) -> None:
        error = sys.exception()  # paho calls this while it handles the error.
        self._trouble(str(error), isinstance(error, ssl.SSLCertVerificationError))

    def _closed(self, *_: Any) -> None:
        self._trouble("the connection closed", False)

    def _trouble(self, reason: str, lasting: bool) -> None:
        kind = "fatal" if lasting and not self._worked else "down"
        self.events.put(Event(kind, f"no link to {self._where}: {reason}"))

    def _message(self, client: Any, _: Any, message: Any) -> None:
        try:
            topic = message.topic
        except UnicodeDecodeError:
            return
        if not message.retain:  # A retained packet is of unknown age.
            self.events.put(Event("packet", message.payload, topic))

    @property
    def _where(self) -> str:
        return f"the broker {self._broker.host}:{self._broker.port}"
