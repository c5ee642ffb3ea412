"""What the sensor and the gateway share: their connection, their messages and their input."""

import os
import sys
from collections.abc import Iterator
from queue import Queue
from threading import Thread

from ewcg.errors import InputError
from ewcg.hooks.plugin import blame
from ewcg.hooks.transports import Transport, TransportEvent, TransportSetup
from ewcg.reports.labels import printable

_LINE = 1 << 16  # The bytes of the longest line that is read.
_WAITING_LINES = 10_000


class Notices:
    """Writes messages to standard error."""

    def __init__(self) -> None:
        self._given: set[object] = set()

    def say(self, message: str) -> None:
        """Write a line. A full disk must not stop the work, so a failure is ignored."""
        try:
            print("ewcg:", printable(message), file=sys.stderr, flush=True)
        except OSError:
            return

    def warn(self, message: str, about: object = None) -> bool:
        """Write a warning unless one with the key `about` was written, and return whether it was.

        With `about=None` the warning is always written.
        """
        if about in self._given:
            return False
        self.say(f"warning: {message}")
        if about is not None:
            self._given.add(about)
        return True

    def clear(self, about: object) -> None:
        """Allow another warning about this thing."""
        self._given.discard(about)


class Network:
    """An open transport. It tells the user when the connection comes and goes.

    `up` says whether it is connected, and is None before the first attempt has ended.
    """

    def __init__(self, transport: Transport, setup: TransportSetup, notices: Notices) -> None:
        self.transport, self.setup, self._notices = transport, setup, notices
        self.up: bool | None = None
        with blame(transport):
            transport.open(setup)

    def poll(self, seconds: float) -> list[TransportEvent]:
        """Wait up to `seconds` and return the new events, omitting repeated "down" events."""
        with blame(self.transport):
            events = self.transport.poll(seconds)
        return [event for event in events if self._is_news(event)]

    def send(self, event: TransportEvent) -> bool:
        """Send a packet, and return whether the transport accepted it for sending."""
        with blame(self.transport):
            return bool(self.up) and self.transport.send(event)

    def publish(self, topic: str, text: str, retain: bool = True) -> bool:
        """Publish `text` on `topic`, and return whether the transport accepted it for sending."""
        with blame(self.transport):
            return bool(self.up) and self.transport.publish(topic, text.encode(), retain)

    def acknowledge(self) -> None:
        """Tell the server that all packets so far are stored."""
        with blame(self.transport):
            self.transport.acknowledge()

    def close(self) -> None:
        """End the connection."""
        with blame(self.transport):
            self.transport.close()

    def _is_news(self, event: TransportEvent) -> bool:
        if event.kind == "up":
            self.up = True
            self._notices.say(f"connected to {event.reason or self.setup.address}")
        elif event.kind == "down":
            if self.up is False:
                return False
            self.up = False
            self._notices.warn(f"{event.reason}. Trying again")
        return True


class InputLines:
    """The lines of standard input, which a thread reads so that nobody has to wait for them."""

    def __init__(self) -> None:
        self._queue: Queue[str | OSError | None] = Queue(_WAITING_LINES)
        Thread(target=self._read, daemon=True).start()

    def __iter__(self) -> Iterator[str | None]:
        """Yield the lines that have come, without the spaces around them, and None at the end."""
        for _ in range(self._queue.qsize()):
            if isinstance(line := self._queue.get(), OSError):
                raise InputError(f"cannot read the readings: {line}")
            yield line

    def _read(self) -> None:
        rest = b""
        try:
            # Not `sys.stdin`, whose lock a waiting thread would hold as Python ends.
            while block := os.read(0, _LINE):
                *lines, rest = (rest + block).split(b"\n")
                rest = rest[:_LINE]
                for line in lines:
                    self._queue.put(line.decode("utf-8-sig", "replace").strip())
        except OSError as error:
            self._queue.put(error)
        if rest:
            self._queue.put(rest.decode("utf-8-sig", "replace").strip())
        self._queue.put(None)
