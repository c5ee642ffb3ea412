"""The topics on which the gateway publishes its results, and their Home Assistant discovery."""

import hashlib
import re
from collections.abc import Iterator, Mapping, Sequence
from urllib.parse import quote

from ewcg.errors import InputError
from ewcg.gateway.network import Network
from ewcg.gateway.service import Record, as_json

REPEAT = 20.0  # The seconds after which the outputs and the availability are published again.
_EXPIRY = 3 * int(REPEAT)


class Retained:
    """Publishes retained messages when they change, and again once `period` seconds have passed.

    The repeats undo the will of an earlier gateway, which a broker may publish late.
    """

    def __init__(self, network: Network, period: float) -> None:
        self.network, self._period = network, period
        self._sent: dict[str, tuple[str, float]] = {}

    def set(self, topic: str, text: str, now: float, repeat: bool = True) -> None:
        """Make this the topic's retained message."""
        last, then = self._sent.get(topic, (None, now))
        is_due = text != last or (repeat and not 0 <= now - then < self._period)
        if is_due and self.network.publish(topic, text):
            self._sent[topic] = text, now

    def reset(self) -> None:
        """Forget what was published, since a broker that has restarted may have lost it."""
        self._sent.clear()


class Topics:
    """The names of the gateway's topics. A user's name is one level, escaped as in URLs."""

    def __init__(self, prefix: str) -> None:
        if not prefix or not prefix.isprintable() or set(prefix) & set("+#$"):
            raise InputError(f"the topic must be text without +, # or $, not {prefix!r}")
        self.prefix = prefix = prefix.rstrip("/")
        self.value, self.rows = f"{prefix}/f", f"{prefix}/rows"
        self.availability, self.gateway = f"{prefix}/status", f"{prefix}/gateway"

    def output(self, name: str) -> str:
        """Return the topic of an output's present value."""
        return f"{self.prefix}/output/{quote(name, safe='', errors='surrogatepass')}"

    def device(self, name: str) -> str:
        """Return the topic of a device's status."""
        return f"{self.prefix}/device/{quote(name, safe='', errors='surrogatepass')}"


def discovery(
    topics: Topics, kinds: Mapping[str, str], devices: Sequence[str]
) -> Iterator[tuple[str, str]]:
    """Yield the topic and the payload that announce each entity to Home Assistant.

    `kinds` has the kind of NumPy's type of each output. The ids depend only on the topics' prefix
    and on the names, so an entity keeps its history when the codebook changes.
    """
    node = _identifier(topics.prefix)

    def entity(component: str, group: str, name: str, **fields: object) -> tuple[str, str]:
        own = f"{group}_{_identifier(name)}"
        config: Record = {"name": name, "unique_id": f"{node}_{own}", **fields}
        config["device"] = {"identifiers": [node], "name": topics.prefix, "model": "ewcg gateway"}
        config["origin"] = {"name": "ewcg"}
        return f"homeassistant/{component}/{node}/{own}/config", as_json(config)

    def follows(topic: str, template: str) -> Record:
        fields = {"state_topic": topic, "json_attributes_topic": topic, "value_template": template}
        return fields | {"availability_topic": topics.availability}

    for name, kind in kinds.items():
        # A template writes JSON's null as None, which is Home Assistant's word for unknown.
        fields = follows(topics.output(name), "{{ value_json.value }}") | {"expire_after": _EXPIRY}
        if kind == "b":
            fields |= {"payload_on": "True", "payload_off": "False"}
        elif kind in "iuf":  # An infinite value comes as text, which a measurement cannot be.
            number = "{{ value_json.value if value_json.value is number else None }}"
            fields |= {"state_class": "measurement", "value_template": number}
        yield entity("binary_sensor" if kind == "b" else "sensor", "output", name, **fields)
    for name in devices:
        fields = follows(topics.device(name), "{{ value_json.state }}")
        yield entity("sensor", "device", name, entity_category="diagnostic", **fields)
    yield entity(
        "binary_sensor",
        "gateway",
        "Gateway",
        state_topic=topics.availability,
        json_attributes_topic=topics.gateway,
        payload_on="online",
        payload_off="offline",
        device_class="connectivity",
        entity_category="diagnostic",
    )


def _identifier(name: str) -> str:
    """Return letters, digits and underscores that stand for a name, and for no other."""
    digest = hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()[:8]
    return f"{re.sub('[^A-Za-z0-9]+', '_', name)[:32]}_{digest}"
