"""The two ends of a live link, in the problem's names and values."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from ewcg.errors import InputError, Unsuitable, unknown
from ewcg.formats.tables.cells import MISSING
from ewcg.hooks.live import LiveScheme
from ewcg.hooks.plugin import Plugin, title
from ewcg.hooks.schemes import SchemeChoice
from ewcg.model.alphabet import Alphabet
from ewcg.runtime.codec import Codec
from ewcg.runtime.ends import Receiver, Sender
from ewcg.runtime.logs import sender_axis
from ewcg.runtime.packets.sender import reading_index


class LiveSender(Sender):
    """Silent while the reading stays in its interval. `refused` counts packets that were none."""

    def __init__(self, codec: Codec, name: str, heartbeat: float | None) -> None:
        axis = sender_axis(codec, name)
        self._end = live_scheme(codec).sender(axis, _heartbeat(heartbeat))
        self._alphabet, self.refused = codec.book.sources.alphabets[axis], 0

    def push(self, reading: Any) -> None:
        """Take a reading, or None. A bad one raises, and counts as None, so that f is not stale."""
        index = None
        try:
            index = _index(self._alphabet, reading)
        finally:
            self._end.push(index)

    def flush(self) -> None:
        """Nothing is ever held back."""

    def tick(self, now: float) -> None:
        """Tell the time, in the heartbeat's unit."""
        self._end.tick(_time(now))

    def receive(self, packet: bytes) -> None:
        self.refused += not self._end.receive(_bytes(packet))

    def outbox(self) -> list[bytes]:
        return self._end.outbox()


class LiveReceiver(Receiver):
    """Holds f. `refused` counts packets that were damaged, or from another source or codebook."""

    def __init__(self, codec: Codec, heartbeat: float | None) -> None:
        self._end = live_scheme(codec).receiver(_heartbeat(heartbeat))
        self._sources = sources = codec.book.sources
        self._senders = {sources.names[k]: k for k in sources.senders}
        self._essential, self.refused = frozenset(sources.essential), 0

    @property
    def value(self) -> Any:
        """f now, or None while it is not settled."""
        known = self._end.known
        if known.settled[0] and self._essential.isdisjoint(self._end.absent):
            return known.value.tolist()[0]
        return None

    @property
    def absent(self) -> tuple[str, ...]:
        """The sources that have no reading, are overdue, or were never heard."""
        return tuple(self._sources.names[k] for k in sorted(self._end.absent))

    def push(self, name: str, reading: Any) -> None:
        """Take a reading of side information, as a sender would."""
        if name not in self._sources.side:
            raise unknown("side information", name, self._sources.side)
        axis, index = self._sources.axis(name), None
        try:
            index = _index(self._sources.alphabets[axis], reading)
        finally:
            self._end.push(axis, index)

    def tick(self, now: float) -> None:
        """Tell the time, in the heartbeat's unit. Packets count as received at the last tick."""
        self._end.tick(_time(now))

    def receive(self, name: str, packet: bytes) -> None:
        if name not in self._senders:
            raise unknown("source", name, self._senders)
        self.refused += not self._end.receive(self._senders[name], _bytes(packet))

    def outbox(self) -> list[tuple[str, bytes]]:
        return [(self._sources.names[k], packet) for k, packet in self._end.outbox()]


def check_live(scheme: Plugin, settings: Mapping[str, Any]) -> None:
    """Refuse settings that contradict live mode, before any work."""
    if settings["live"] and not isinstance(scheme, LiveScheme | SchemeChoice):
        raise Unsuitable(f"{title(scheme)} sends batches, so it does not go with --live")
    live = settings["live"] or isinstance(scheme, LiveScheme)
    if (live and settings["packet_bytes"]) or (settings["live"] and settings["rounds"] > 1):
        raise Unsuitable("live mode has no batches: drop --rounds, --packet-bytes, --packet-rows")


def live_scheme(codec: Codec) -> LiveScheme:
    if not isinstance(codec.scheme, LiveScheme):
        raise InputError("this is not a live codebook. Design one with --live")
    return codec.scheme


def _heartbeat(heartbeat: Any) -> float | None:
    if heartbeat is not None and not (isinstance(heartbeat, Real) and 0 < float(heartbeat) < 1e300):
        raise InputError(f"the heartbeat must be a positive number, not {heartbeat!r}")
    return None if heartbeat is None else float(heartbeat)


def _time(now: Any) -> float:
    if not (isinstance(now, Real) and math.isfinite(now)):
        raise InputError(f"the time must be a number, not {now!r}")
    return float(now)


def _bytes(packet: object) -> bytes:
    if not isinstance(packet, bytes | bytearray | memoryview):
        raise InputError(f"a packet must be bytes, not {type(packet).__name__}")
    return bytes(packet)


def _index(alphabet: Alphabet, reading: Any) -> int | None:
    """Any source may lack a reading here, since any may be overdue."""
    if reading is None or (isinstance(reading, float | np.floating) and math.isnan(reading)):
        return None
    if alphabet.kind != "text" and isinstance(reading, str) and reading.strip() in MISSING:
        return None
    index = reading_index(alphabet, reading)
    return index if index < len(alphabet.values) else None
