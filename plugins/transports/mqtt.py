"""The transport `mqtt`: each packet is the payload of one message."""

import math
from urllib.parse import quote

from ewcg import Plugin, TransportEvent, hookimpl

from .connection import BrokerTransport, topic_level


class Mqtt(BrokerTransport):
    """Any MQTT broker, on the topics ewcg/up/DEVICE and ewcg/down/DEVICE."""

    name = "mqtt"
    reads = (*BrokerTransport.reads, "topic")

    def subscriptions(self) -> list[str]:
        self._prefix = topic_level("the topic", self.setup.topic, levels=True)
        incoming = "up" if self.setup.is_gateway else "down"
        self._devices = {self._topic(incoming, device): device for device in self.setup.devices}
        return [f"{self._prefix}/up/+"] if self.setup.is_gateway else list(self._devices)

    def read(self, topic: str, payload: bytes, properties: dict[str, str]) -> TransportEvent:
        """Return the payload as a packet of the topic's device, or raise `ValueError`.

        The property `ewcg_time`, if present, gives its time in seconds since 1970.
        """
        if topic not in self._devices:
            raise ValueError(f"its topic, {topic[:80]!r}, is that of no source")
        time = None
        if "ewcg_time" in properties:  # A replayed log brings its own time.
            time = float(properties["ewcg_time"][:40])
            if not math.isfinite(time):
                raise ValueError("its time is no number")
        return TransportEvent("packet", self._devices[topic], payload, reason=topic, time=time)

    def send(self, event: TransportEvent) -> bool:
        topic = self._topic("down" if self.setup.is_gateway else "up", event.device)
        if event.time is None:
            return self.transmit(topic, event.data)
        return self.transmit(topic, event.data, ewcg_time=repr(event.time))

    def _topic(self, direction: str, device: str) -> str:
        """Return a device's topic. Its id is escaped as in URLs, so it is never a wildcard."""
        return f"{self._prefix}/{direction}/{quote(device, safe='', errors='surrogatepass')}"


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [Mqtt]
