"""A connection to an MQTT broker, which the built-in transports share."""

import select
import ssl
import time
import warnings
from abc import abstractmethod
from concurrent.futures import Future
from contextlib import suppress
from threading import Thread
from typing import Any, ClassVar
from urllib.parse import urlsplit

from ewcg import EwcgWarning, InputError, Transport, TransportEvent, TransportSetup

_KEEPALIVE, _LONGEST_PAUSE, _SESSION = 30, 15, 7 * 86_400  # In seconds.
_BATCH = 500  # The most events that one poll returns.
_UNACKNOWLEDGED = 10_000  # The most packets that the broker may send ahead.
_LARGEST = 1 << 16  # The bytes of the largest payload that is read.
_UNSENT = 20_000  # The most messages that may wait for a slow broker.


class BrokerTransport(Transport):
    """Connects with MQTT 5, or 3.1.1 if the broker has nothing newer, and reconnects for ever.

    Each connection has a new client, so a packet from before a break is never sent after it.
    """

    reads: ClassVar[tuple[str, ...]] = (
        "user",
        "password",
        "ca_file",
        "cert_file",
        "key_file",
        "client_id",
    )
    needs = ("broker",)
    publishes: ClassVar[bool] = True
    basic: ClassVar[bool] = False  # Whether the server has only MQTT 3.1.1 and QoS 0.

    @abstractmethod
    def subscriptions(self) -> list[str]:
        """Check `self.setup` or raise `InputError`, and return the topics to listen to."""

    @abstractmethod
    def read(self, topic: str, payload: bytes, properties: dict[str, str]) -> TransportEvent | None:
        """Parse an MQTT message into an event, or return None if it is to be ignored.

        Raise `ValueError`, with the reason, if it is malformed or from an unknown device.
        """

    def open(self, setup: TransportSetup) -> None:
        """Check and store the settings, or raise `InputError`. The first `poll` connects."""
        self.setup = setup
        self._topics = self.subscriptions()
        self._host, self._port, secure = _address(setup.address)
        self._tls = _tls(setup) if secure or setup.ca_file or setup.cert_file else None
        self._port = self._port or (8883 if self._tls else 1883)
        self._where = f"the broker {self._host}:{self._port}"
        if setup.password and not self._tls:
            warnings.warn("without TLS, the password is sent in the clear", EwcgWarning, 2)
        self._modern, self._worked, self._ready = not self.basic, False, False
        self._events: list[TransportEvent] = []
        self._refusal: Any = None
        self._to_acknowledge: list[int] = []
        self._unsent = 0
        self._retry_at, self._pause = 0.0, 0.5
        self._client: Any = None
        self._connecting: Future[Any] | None = None
        self._new_client()  # A missing library is reported now, and not in `poll`.

    def poll(self, seconds: float) -> list[TransportEvent]:
        """Connect or exchange messages, waiting up to about `seconds`, and return new events."""
        if self._client is None:
            self._connect(seconds)
        elif self._exchange(seconds) or self._refusal:
            self._lost()
        events, self._events = self._events, []
        return events

    def transmit(self, topic: str, payload: bytes, retain: bool = False, **properties: str) -> bool:
        """Queue an MQTT message, and return False if disconnected or if the queue is full.

        `properties` become MQTT 5 user properties. A device publishes with QoS 1 where the server
        has it, and a gateway with QoS 0.
        """
        from paho.mqtt.packettypes import PacketTypes
        from paho.mqtt.properties import Properties

        if not self._ready or self._unsent >= _UNSENT:
            return False
        extra: Any = None
        if properties and self._modern:
            extra = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            extra.UserProperty = list(properties.items())
        confirmed = not (self.setup.is_gateway or self.basic)
        self._unsent += 1
        return not self._client.publish(topic, payload, int(confirmed), retain, extra).rc

    def publish(self, topic: str, payload: bytes, retain: bool) -> bool:
        return self.publishes and self.transmit(topic, payload, retain)

    def acknowledge(self) -> None:
        waiting, self._to_acknowledge = self._to_acknowledge, []
        for number in waiting:
            self._client.ack(number, 1)

    def close(self) -> None:
        """Send the queued messages for as long as that makes progress, then close the socket."""
        if self._client is None:
            return
        before = None
        while self._unsent and self._unsent != before:  # For as long as waiting messages leave.
            before, self._events = self._unsent, []
            if self._exchange(0.2):
                break
        self._drop()

    def _new_client(self) -> Any:
        try:
            from paho.mqtt import client as paho
            from paho.mqtt.enums import CallbackAPIVersion
        except ImportError:
            raise InputError("MQTT needs paho-mqtt 2: pip install 'ewcg[mqtt]'") from None
        setup, durable = self.setup, self.setup.durable and not self.basic
        client = paho.Client(
            CallbackAPIVersion.VERSION2,
            setup.client_id or "",
            clean_session=None if self._modern else not durable,
            protocol=paho.MQTTv5 if self._modern else paho.MQTTv311,
            reconnect_on_failure=False,
            manual_ack=durable,
        )
        if self._tls:
            client.tls_set_context(self._tls)
        if setup.user is not None:
            client.username_pw_set(setup.user, setup.password)
        if setup.will and self.publishes:
            client.will_set(*setup.will, retain=True)
        client.on_connect, client.on_subscribe = self._connected, self._subscribed
        client.on_message, client.on_publish = self._message, self._published
        return client

    def _dial(self, result: "Future[Any]") -> None:
        """Open the socket. This can block for seconds, so it has a thread of its own."""
        from paho.mqtt.packettypes import PacketTypes
        from paho.mqtt.properties import Properties

        try:
            client, options = self._new_client(), {}
            if self._modern:
                asked: Any = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
                asked.ReceiveMaximum = _UNACKNOWLEDGED
                asked.SessionExpiryInterval = _SESSION * self.setup.durable
                options = {"clean_start": not self.setup.durable, "properties": asked}
            client.connect(self._host, self._port, _KEEPALIVE, **options)
            result.set_result(client)
        except Exception as error:
            result.set_exception(error)

    def _connect(self, seconds: float) -> None:
        if self._connecting is None:
            if (pause := self._retry_at - time.monotonic()) > 0:
                time.sleep(min(pause, seconds))
                return
            self._connecting = Future()
            Thread(target=self._dial, args=[self._connecting], daemon=True).start()
        with suppress(TimeoutError):
            error = self._connecting.exception(seconds)
            done, self._connecting = self._connecting, None
            if isinstance(error, OSError):
                self._failed(str(error), isinstance(error, ssl.SSLCertVerificationError))
            else:
                self._client, self._answered = done.result(), False

    def _exchange(self, seconds: float) -> bool:
        """Read and write what the socket allows, and say whether the connection has ended."""
        client, end = self._client, time.monotonic() + seconds + 0.1
        while len(self._events) < _BATCH and time.monotonic() < end and not self._refusal:
            if (sock := client.socket()) is None:
                return True
            if not (self._tls and sock.pending()):
                writing = [sock] if client.want_write() else []
                if not any(select.select([sock], writing, [], 0 if self._events else seconds)):
                    break
            seconds = 0
            try:
                if client.loop_read() or (client.want_write() and client.loop_write()):
                    return True
            except Exception:  # paho lets its parser's errors out, and they are of many types.
                return True
        return bool(client.loop_misc())

    def _lost(self) -> None:
        refusal, self._refusal = self._refusal, None
        self._drop()
        too_new = refusal == "Unsupported protocol version"
        if not (self.basic or self._worked) and (too_new or not self._answered):
            self._modern = not self._modern  # An old broker may close without an answer.
            if not self._modern:
                return
        if refusal:
            busy = refusal in ("Server unavailable", "Server busy")
            self._failed(f"it refused: {refusal}", lasting=not busy)
        elif self._answered:
            shared = ", as it does if another client has the same id" * bool(self.setup.client_id)
            self._failed(f"the connection closed{shared}")
        else:
            hint = ". It may want a client certificate" if self._tls else ". It may want TLS"
            self._failed(f"the connection closed before any answer{hint}")

    def _drop(self) -> None:
        if (sock := self._client.socket()) is not None:
            sock.close()
        self._client, self._ready, self._to_acknowledge, self._unsent = None, False, [], 0

    def _failed(self, reason: str, lasting: bool = False) -> None:
        """Schedule a reconnection with exponential backoff, and queue a "down" event.

        Raise `InputError` instead if the fault is `lasting` and no connection has ever succeeded.
        """
        if lasting and not self._worked:
            raise InputError(f"no link to {self._where}: {reason}")
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        self._retry_at = time.monotonic() + self._pause
        self._events.append(TransportEvent("down", reason=f"no link to {self._where}: {reason}"))

    def _connected(self, client: Any, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        self._answered = True
        if reason.is_failure:
            self._refusal = str(reason)
        elif self._topics and self.setup.devices:
            quality = int(self.setup.durable and not self.basic)
            client.subscribe([(topic, quality) for topic in self._topics])
        else:
            self._subscribed(client, None, None, [], None)

    def _subscribed(self, client: Any, _: Any, number: Any, reasons: Any, properties: Any) -> None:
        if any(reason.is_failure for reason in reasons):
            self._refusal = f"it will not send {', '.join(self._topics)}"
        else:
            self._worked, self._ready, self._pause = True, True, 0.5
            self._events.append(TransportEvent("up", reason=f"{self._host}:{self._port}"))

    def _published(self, client: Any, _: Any, number: Any, reason: Any, properties: Any) -> None:
        self._unsent -= 1
        if self._modern and not self.setup.is_gateway:  # MQTT 3.1.1 confirms what it discards.
            kind: Any = "denied" if reason.is_failure else "accepted"
            self._events.append(TransportEvent(kind, reason=f"{self._where} says: {reason}"))

    def _message(self, client: Any, _: Any, message: Any) -> None:
        if message.qos and self.setup.durable:
            self._to_acknowledge.append(message.mid)
        if message.retain:  # A retained message is ignored, since its age is unknown.
            return
        try:
            if len(message.payload) > _LARGEST:
                raise ValueError(f"it has more than {_LARGEST:,} bytes")
            properties = dict(getattr(message.properties, "UserProperty", ()))
            event = self.read(message.topic, message.payload, properties)
        except ValueError as error:
            event = TransportEvent("junk", reason=str(error))
        if event is not None:
            self._events.append(event)


def topic_level(what: str, text: str | None, levels: bool = False) -> str:
    """Return `text`, checked for use in an MQTT topic, or raise `InputError` naming `what`.

    Slashes are allowed only with `levels`, and trailing ones are removed.
    """
    if not text or not text.isprintable() or set(text) & set("+#$" if levels else "+#$/"):
        banned = "+, # or $" if levels else "+, #, $ or /"
        raise InputError(f"{what} must be text without {banned}, not {text!r}")
    return text.rstrip("/")


def _address(address: str) -> tuple[str, int | None, bool]:
    """Return the host, the port and whether to use TLS, from HOST[:PORT] or mqtts://HOST[:PORT]."""
    if "@" in address:
        raise InputError("give the user with --user, and the password in $EWCG_MQTT_PASSWORD")
    try:
        parts = urlsplit(address if "://" in address else f"mqtt://{address}")
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        host = ""
    if not host or port == 0 or parts.scheme not in ("mqtt", "mqtts") or parts.path.strip("/"):
        raise InputError(f"write the broker as HOST:PORT or mqtts://HOST:PORT, not {address!r}")
    return host, port, parts.scheme == "mqtts"


def _tls(setup: TransportSetup) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=setup.ca_file)
    except OSError as error:
        raise InputError(f"cannot read certificates from {setup.ca_file}: {error}") from None
    if setup.cert_file:
        try:
            context.load_cert_chain(setup.cert_file, setup.key_file, password="")
        except OSError as error:
            raise InputError(
                f"cannot use the client certificate {setup.cert_file} with the key in "
                f"{setup.key_file or 'the same file'}, which must not be encrypted: {error}"
            ) from None
    return context
