"""The transport `chirpstack`: the MQTT integration of ChirpStack v4, with JSON."""

import json
import re
import time

from ewcg import InputError, Plugin, TransportEvent, hookimpl

from .connection import BrokerTransport, topic_level
from .lorawan import DEFAULT_PORT, encoded, frame, member, parse, seconds, timestamp


class ChirpStack(BrokerTransport):
    """ChirpStack v4. A sensor on it imitates the server, for trials on a plain broker."""

    name = "chirpstack"
    reads = (*BrokerTransport.reads, "application", "lifetime", "port")

    def subscriptions(self) -> list[str]:
        """Return the topics to read, or raise `InputError` for a bad application or DevEUI."""
        setup = self.setup
        if not setup.application:
            raise InputError("ChirpStack needs --application, with the application's UUID")
        self._root = f"application/{topic_level('the application', setup.application)}/device/"
        for device in setup.devices:
            if not re.fullmatch("[0-9a-fA-F]{16}", device):
                raise InputError(
                    f"{device!r} is no DevEUI, which has 16 hexadecimal digits. Give each "
                    "device's DevEUI with --devices"
                )
        self._devices = {device.lower(): device for device in setup.devices}
        if len(self._devices) < len(setup.devices):
            raise InputError("two devices have the same DevEUI, in small and in capital letters")
        self._counter = 0
        if setup.is_gateway:
            return [f"{self._root}+/event/up", f"{self._root}+/event/join"]
        return [f"{self._root}{eui}/command/down" for eui in self._devices]

    def read(self, topic: str, payload: bytes, properties: dict[str, str]) -> TransportEvent | None:
        """Parse a ChirpStack uplink, join or downlink into an event, or raise `ValueError`.

        Return None for a downlink that has expired.
        """
        eui, _, kind = topic.removeprefix(self._root).lower().partition("/")
        if eui not in self._devices:
            raise ValueError(f"it is from {eui[:40]!r}, which is not one of the devices")
        device, message = self._devices[eui], parse(payload)
        data, port = member(message, "data", str), member(message, "fPort", int)
        if not self.setup.is_gateway:
            expiry = seconds(member(message, "expiresAt", str))
            return None if expiry and expiry < time.time() else frame(device, data, port, None)
        if member(member(message, "deviceInfo", dict), "devEui", str).lower() != eui:
            raise ValueError("its DevEUI is not that of its topic")
        received = member(message, "time", str)
        if kind == "event/join":
            return TransportEvent("join", device, time=seconds(received))
        if member(message, "joinServerContext", dict).get("appSKey"):
            raise ValueError("its payload is still encrypted. Let the server decrypt payloads")
        return frame(device, data, port, member(message, "fCnt", int), received)

    def send(self, event: TransportEvent) -> bool:
        """Publish a gateway's downlink or a sensor's simulated uplink. Return True if queued."""
        eui = event.device.lower()
        message = {"fPort": event.port or DEFAULT_PORT, "data": encoded(event.data)}
        if self.setup.is_gateway:  # A queue cannot be cleared over MQTT, so each entry expires.
            expiry = timestamp(time.time() + self.setup.lifetime)
            message |= {"devEui": eui, "confirmed": False, "expiresAt": expiry}
            return self.transmit(f"{self._root}{eui}/command/down", json.dumps(message).encode())
        message |= {
            "time": timestamp(time.time() if event.time is None else event.time),
            "deviceInfo": {"devEui": eui, "applicationId": self.setup.application},
            "fCnt": self._counter,
        }
        self._counter += 1
        return self.transmit(f"{self._root}{eui}/event/up", json.dumps(message).encode())


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [ChirpStack]
