"""The transport `tts`: the MQTT server of The Things Stack v3."""

import json
import re
import time

from ewcg import InputError, Plugin, TransportEvent, hookimpl

from .connection import BrokerTransport, topic_level
from .lorawan import DEFAULT_PORT, encoded, frame, member, parse, seconds, timestamp

_DEVICE_ID = re.compile(r"[a-z0-9](?:-?[a-z0-9]){2,}")


class ThingsStack(BrokerTransport):
    """The Things Stack v3. A sensor on it imitates the server, for trials on a plain broker."""

    name = "tts"
    reads = (*BrokerTransport.reads, "application", "lifetime", "port")
    publishes = False
    basic = True

    def subscriptions(self) -> list[str]:
        """Check the application and device ids or raise `InputError`. Return the topics to read."""
        setup = self.setup
        if not (setup.application or setup.user):
            raise InputError("The Things Stack needs --application, such as weather@ttn")
        application = setup.application or setup.user
        if setup.user and setup.user.partition("@")[0] == application:
            application = setup.user  # Topics have the tenant, as the user's name does.
        self._application = topic_level("the application", application)
        for device in setup.devices:
            if not _DEVICE_ID.fullmatch(device) or len(device) > 36:
                raise InputError(
                    f"{device!r} is no device id of The Things Stack, which has 3 to 36 small "
                    "letters, digits and inner hyphens. Give each device's id with --devices"
                )
        self._known, self._root = set(setup.devices), f"v3/{self._application}/devices/"
        self._expiry: dict[str, float] = {}  # When each device's queued downlink goes stale.
        self._counter = 0
        if setup.is_gateway:
            return [f"{self._root}+/up", f"{self._root}+/join"]
        return [f"{self._root}{d}/down/{way}" for d in setup.devices for way in ("push", "replace")]

    def read(self, topic: str, payload: bytes, properties: dict[str, str]) -> TransportEvent | None:
        """Parse an uplink, join or downlink message into an event, or raise `ValueError`.

        Return None for an empty list of downlinks.
        """
        device, _, kind = topic.removeprefix(self._root).partition("/")
        if device not in self._known:
            raise ValueError(f"it is from {device[:40]!r}, which is not one of the devices")
        message = parse(payload)
        if not self.setup.is_gateway:
            for downlink in member(message, "downlinks", list)[-1:]:
                data, port = member(downlink, "frm_payload", str), member(downlink, "f_port", int)
                return frame(device, data, port, None)
            return None
        if member(member(message, "end_device_ids", dict), "device_id", str) not in ("", device):
            raise ValueError("its device is not that of its topic")
        received = member(message, "received_at", str)
        if kind == "join":
            if device in self._expiry:  # A queued downlink was meant for the session before.
                self._expiry[device] = 0
            return TransportEvent("join", device, time=seconds(received))
        if "uplink_message" not in message:
            raise ValueError("it has no uplink_message")
        uplink = member(message, "uplink_message", dict)
        if uplink.get("app_s_key"):
            raise ValueError("its payload is still encrypted. Let the server decrypt payloads")
        counter = None if message.get("simulated") else member(uplink, "f_cnt", int)
        data, port = member(uplink, "frm_payload", str), member(uplink, "f_port", int)
        return frame(device, data, port, counter, member(uplink, "received_at", str) or received)

    def poll(self, seconds: float) -> list[TransportEvent]:
        """Return the new events, and clear each device's queued downlink if it has expired."""
        events, now = super().poll(seconds), time.monotonic()
        for device in [device for device, expiry in self._expiry.items() if expiry <= now]:
            if self._replace(device, []):  # The server itself lets no downlink expire.
                del self._expiry[device]
        return events

    def send(self, event: TransportEvent) -> bool:
        """Publish a gateway's downlink or a sensor's simulated uplink. Return whether it is queued.

        A downlink replaces any that the server still holds for the device.
        """
        fields = {"f_port": event.port or DEFAULT_PORT, "frm_payload": encoded(event.data)}
        if self.setup.is_gateway:
            self._expiry[event.device] = time.monotonic() + self.setup.lifetime
            return self._replace(event.device, [{**fields, "priority": "NORMAL"}])
        application = {"application_id": self._application.partition("@")[0]}
        message = {
            "end_device_ids": {"device_id": event.device, "application_ids": application},
            "received_at": timestamp(time.time() if event.time is None else event.time),
            "uplink_message": fields | ({"f_cnt": self._counter} if self._counter else {}),
        }
        self._counter += 1
        return self.transmit(f"{self._root}{event.device}/up", json.dumps(message).encode())

    def _replace(self, device: str, downlinks: list[dict[str, object]]) -> bool:
        """Overwrite a device's queue, so that old downlinks never pile up in it."""
        payload = json.dumps({"downlinks": downlinks}).encode()
        return self.transmit(f"{self._root}{device}/down/replace", payload)


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [ThingsStack]
