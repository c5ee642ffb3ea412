"""What `sensor` and `gateway` do: carry one end's packets, and tell it the time."""

import argparse
import json
import math
import os
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from queue import Empty
from threading import Thread
from typing import Any

from ewcg.cli import arguments
from ewcg.cli.arguments import Output
from ewcg.codebook import Codebook
from ewcg.errors import InputError
from ewcg.reports.labels import printable
from ewcg.runtime.ends import Sender
from ewcg.runtime.logs import device_batches
from ewcg.runtime.mqtt import Broker, Connection, Event

_TICK = 0.05  # Seconds, as are the next two.
_GRACE = 0.5  # For answers to come, before the gateway says that f is unknown.
_LINGER = 1.0  # After the last reading.
_LINE = 1 << 16
_UNKNOWN = "null"


class Endpoint(ABC):
    """Handles events in one thread. Each end starts afresh whenever the connection comes up."""

    connection: Connection

    def __init__(self, args: argparse.Namespace) -> None:
        self.broker = Broker.at(args.broker, args.topic, args.ca_file, args.user)
        self.book = Codebook.load(args.book, registry=arguments.registry(args))
        self.heartbeat, self.sent, self.until = args.heartbeat, 0, math.inf
        self._up: bool | None = None
        self._warned: set[str] = set()

    @abstractmethod
    def handle(self, event: Event, now: float) -> None:
        """Take an event, which is "tick" if there was none."""

    @abstractmethod
    def respond(self, now: float) -> None:
        """Send what the events so far call for."""

    def run(self) -> Output:
        self.connection.open()
        while time.monotonic() < self.until:
            events, waiting = [Event("tick")], self.connection.events
            with suppress(Empty):
                events.append(waiting.get(timeout=_TICK))
                events += [waiting.get_nowait() for _ in range(waiting.qsize())]
            now = time.monotonic()
            for event in events:
                self._watch(event)
                self.handle(event, now)
            self.respond(now)
        if not self.sent and not self._up:
            raise InputError("the readings ended before the broker could be reached")
        return Output({"packets": self.sent}, f"The readings ended. Sent {self.sent:,} packets.")

    def feed(self, events: Callable[[], Iterator[Event]]) -> None:
        """Queue these events, and then "end", from a thread that may wait for them."""

        def work() -> None:
            try:
                for event in events():
                    self.connection.events.put(event)
                self.connection.events.put(Event("end"))
            except OSError as error:
                self.connection.events.put(Event("fatal", f"cannot read the readings: {error}"))

        Thread(target=work, daemon=True).start()

    def warn(self, message: str, about: str | None = None) -> None:
        """Say something, but only once `about` one thing."""
        if about not in self._warned:
            print("ewcg:", printable(message), file=sys.stderr, flush=True)
        if about is not None:
            self._warned.add(about)

    def _watch(self, event: Event) -> None:
        if event.kind == "fatal":
            raise InputError(event.data)
        if event.kind == "up":
            self._up = True
            self.warn(f"connected to {self.broker.host}:{self.broker.port}")
        elif event.kind == "down" and self._up is not False:
            self._up = False
            self.warn(f"warning: {event.data}. Trying again")


class Sensor(Endpoint):
    def __init__(self, args: argparse.Namespace) -> None:
        super().__init__(args)
        self._name, self._every = args.source, args.every
        self._sender = self._restarted()
        if not 0 <= args.every < 1e9:
            raise InputError(f"--every must be a number of seconds, not {args.every}")
        self._log = None if args.replay is None else self._read(args.replay, arguments.table(args))
        self._last: list[Any] = []
        self.connection = Connection(self.broker, self.broker.topic("down", self._name))
        if self._log is None:  # Read at once, or old readings would pile up in the pipe.
            self.feed(self._piped)

    def handle(self, event: Event, now: float) -> None:
        if event.kind == "tick":
            self._sender.tick(now)
        elif event.kind == "up":
            self._sender = self._restarted()
            self._sender.tick(now)
            for reading in self._last:
                self._push(reading)
            if self._log is not None:
                self.feed(partial(self._replayed, self._log))
                self._log = None
        elif event.kind == "packet":
            self._sender.receive(event.data)
        elif event.kind == "reading":
            self._push(event.data)
        elif event.kind == "end":
            self.until = now + _LINGER

    def respond(self, now: float) -> None:
        for packet in self._sender.outbox():
            self.sent += self.connection.publish(self.broker.topic("up", self._name), packet)

    def run(self) -> Output:
        """Whatever ends the readings, the gateway should not go on relying on the last."""
        try:
            return super().run()
        finally:
            self._sender.push(None)
            self.respond(0)
            self.connection.drain()

    def _restarted(self) -> Sender:
        return self.book.sender(self._name, heartbeat=self.heartbeat)

    def _push(self, reading: Any) -> None:
        self._last = [reading]
        try:
            self._sender.push(reading)
        except InputError as error:
            self._last = [None]
            self.warn(f"warning: {error}. Sent as no reading")

    def _read(self, path: str, table: dict[str, Any]) -> list[int]:
        codec = self.book._codec
        with device_batches(codec, codec.rule.device(self._name), path, table) as batches:
            return [index for batch in batches for index in batch.columns[0].tolist()]

    def _piped(self) -> Iterator[Event]:
        for number, line in enumerate(_lines()):
            if number or line != self._name:  # A header
                yield Event("reading", line or None)

    def _replayed(self, log: list[int]) -> Iterator[Event]:
        sources = self.book._codec.rule.sources
        alphabet, started = sources.alphabets[sources.axis(self._name)], time.monotonic()
        for row, index in enumerate(log, 1):
            yield Event("reading", alphabet.label(index))
            time.sleep(max(started + row * self._every - time.monotonic(), 0))


class Gateway(Endpoint):
    """Prints f as a line of JSON, and publishes the same. `null` is an f that is not known."""

    def __init__(self, args: argparse.Namespace) -> None:
        super().__init__(args)
        if args.json:
            raise InputError("the gateway never ends, and prints lines of JSON anyway: drop --json")
        self._receiver = self.book.receiver(heartbeat=self.heartbeat)
        self._names = {self.broker.topic("up", name): name for name in self.book.sources}
        self._result = f"{self.broker.prefix}/f"
        self._side: dict[str, str | None] = {}
        self._shown, self._published, self._known_at = _UNKNOWN, "", -math.inf
        will = self._result, _UNKNOWN.encode()
        self.connection = Connection(self.broker, f"{self.broker.prefix}/up/+", will)
        if self.book.side:
            self.feed(lambda: (Event("reading", line) for line in _lines() if line))

    def handle(self, event: Event, now: float) -> None:
        if event.kind == "tick":
            self._receiver.tick(now)
        elif event.kind in ("up", "down"):  # Reports may have been missed.
            self._receiver, self._published = self.book.receiver(heartbeat=self.heartbeat), ""
            self._receiver.tick(now)
            for name, reading in self._side.items():
                self._hold(name, reading)
        elif event.kind == "packet":
            self._take(event.topic, event.data)
        elif event.kind == "reading":
            named = [name for name in self.book.side if f"{event.data} ".startswith(f"{name} ")]
            if name := max(named, key=len, default=""):
                self._hold(name, event.data[len(name) :].strip() or None)
            else:
                self.warn(f"warning: {event.data[:60]!r} is not a line of NAME READING")
        elif event.kind == "end":
            for name in self.book.side:
                self._hold(name, None)

    def respond(self, now: float) -> None:
        for name, packet in self._receiver.outbox():
            self.connection.publish(self.broker.topic("down", name), packet)
        value = self._receiver.value
        if value is not None:
            self._known_at = now
        elif now - self._known_at < _GRACE:
            return
        text = json.dumps(value)
        if text != self._shown:
            self._shown = text
            print(text, flush=True)
        if text != self._published and self.connection.publish(self._result, text.encode(), True):
            self._published = text

    def _take(self, topic: str, packet: bytes) -> None:
        if topic not in self._names:
            self.warn(f"warning: ignoring topics of no source, such as {topic[:80]!r}", "")
            return
        refused = self._receiver.refused
        self._receiver.receive(self._names[topic], packet)
        if self._receiver.refused > refused:
            reason = "are damaged, or from another source or codebook"
            self.warn(f"warning: ignoring packets on {topic} that {reason}", topic)

    def _hold(self, name: str, reading: str | None) -> None:
        self._side[name] = reading
        try:
            self._receiver.push(name, reading)
        except InputError as error:
            self._side[name] = None
            self.warn(f"warning: {error}. Taken as no reading")


def _lines() -> Iterator[str]:
    """Read past `sys.stdin`, whose lock a waiting thread would hold as Python ends."""
    rest = b""
    while block := os.read(0, _LINE):
        *lines, rest = (rest + block).split(b"\n")
        rest = rest[:_LINE]
        yield from (line.decode("utf-8-sig", "replace").strip() for line in lines)
    if rest:
        yield rest.decode("utf-8-sig", "replace").strip()
