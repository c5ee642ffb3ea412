"""Reading and writing the JSON of LoRaWAN network servers, in which a zero may be left out."""

import base64
import json
from datetime import UTC, datetime
from typing import Any

from ewcg import TransportEvent

DEFAULT_PORT = 1
_LAST_PORT = 223  # Port 0 carries the network's own commands, and those from 224 on are reserved.


def parse(payload: bytes) -> dict[str, Any]:
    """Return a JSON object, or raise `ValueError`."""
    try:
        message = json.loads(payload)
    except (ValueError, RecursionError):
        message = None
    if not isinstance(message, dict):
        raise ValueError("it is not a JSON object")
    return message


def member(message: Any, key: str, kind: type) -> Any:
    """Return `message[key]`, or `kind()` if it is absent or null.

    Raise `ValueError` if the value is not of the type `kind`.
    """
    value = message.get(key) if isinstance(message, dict) else None
    if value is not None and type(value) is not kind:
        raise ValueError(f"its {key} has the wrong type")
    return kind() if value is None else value


def frame(device: str, data: str, port: int, counter: int | None, time: str = "") -> TransportEvent:
    """Return the event for a LoRaWAN frame with the base64 payload `data`, or raise `ValueError`.

    Its kind is "packet" if it has a payload on an application port (1 to 223), and otherwise
    "frame". `counter` is the frame counter, and `time` is in RFC 3339 form.
    """
    if not (0 <= port < 256 and 0 <= (counter or 0) < 2**32):
        raise ValueError("its port or its frame counter is out of range")
    try:
        packet = base64.b64decode(data, validate=True)
    except ValueError:
        raise ValueError("its payload is not base64") from None
    kind: Any = "packet" if packet and 1 <= port <= _LAST_PORT else "frame"
    return TransportEvent(kind, device, packet, time=seconds(time), counter=counter, port=port)


def seconds(text: str) -> float | None:
    """Return an RFC 3339 time as seconds since 1970, or None for an empty text."""
    if not text:
        return None
    try:
        moment = datetime.fromisoformat(text)
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        raise ValueError("its time is not written as in RFC 3339") from None


def timestamp(time: float) -> str:
    """Return seconds since 1970 as an RFC 3339 time."""
    return datetime.fromtimestamp(time, UTC).isoformat().replace("+00:00", "Z")


def encoded(packet: bytes) -> str:
    """Return a packet in base64."""
    return base64.b64encode(packet).decode()
