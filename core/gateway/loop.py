"""The gateway's loop, which joins any link's receiver to any transport."""

import math
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from typing import TextIO

from ewcg.errors import DecodeError, EwcgWarning, InputError
from ewcg.gateway.network import Network, Notices
from ewcg.gateway.present import PresentService
from ewcg.gateway.results import Retained, Topics, discovery
from ewcg.gateway.service import Service, as_json
from ewcg.gateway.state import StateStore
from ewcg.gateway.status import DeviceTally
from ewcg.hooks.transports import TransportEvent

_TICK = 0.05  # Seconds, as are the next five.
_COMMIT = 0.1  # Between two writes of the state.
_RETRY = 1.0  # After a write has failed.
_BACKLOG = 1.0  # After connecting, for the packets that the server has held to come.
_STATUS = 0.25  # At least, between two rounds of the devices' statuses.
_LATEST = 2**33  # No time of arrival is later.
_BATCH = 2000  # The most events in one step.
_LARGEST = 4096  # The bytes of the largest packet of any link.
_UNSTORED = 100_000  # The most changes that wait in memory while the disk is full.
_JUNK_WARNINGS = 10
_ROW = re.compile(r"@(\d{1,15}) +(.*)", re.ASCII)


@dataclass(frozen=True)
class Publishing:
    """The MQTT topics and publishers for the gateway's results.

    `value` publishes only the current value of the function, under the link `live`. `details`
    publishes the full output records and the statuses.
    """

    topics: Topics
    value: Retained | None = None
    details: Retained | None = None
    home_assistant: bool = False


class Gateway:
    """Receives and stores packets, prints and publishes the outputs, and replies to the devices.

    Nothing is printed, published or acknowledged before the packets it depends on are stored.
    `side` yields lines of readings taken at the gateway, and None at their end. Frames on a port
    other than `port` are ignored. By default each device's port is that of its first packet.
    """

    def __init__(
        self,
        service: Service,
        network: Network,
        store: StateStore,
        publishing: Publishing,
        notices: Notices,
        side: Iterable[str | None] = (),
        port: int | None = None,
        clock: Callable[[], float] = time.time,
        out: TextIO | None = None,
    ) -> None:
        self._service, self._network, self._store = service, network, store
        self._publishing, self._notices, self._side = publishing, notices, side
        self._clock, self._out = clock, out or sys.stdout
        self._names = [device.name for device in service.codec.rule.devices]
        self._numbers = {own: number for number, own in enumerate(network.setup.devices)}
        self._ports = [port] * len(self._names)
        self._outlets = [own for own in (publishing.value, publishing.details) if own]
        self.tallies = [DeviceTally(**store.note(f"device {n}") or {}) for n in self._names]
        self._changed: set[int] = set()
        self.junk = 0
        self._junk_warnings = 0
        self._fault: str | None = None  # Why the state cannot be written.
        self._up_at = math.inf
        self._commit_at = self._status_at = self._present_at = -math.inf
        self._announced = False

    def run(self) -> None:
        """Work until an error or an interrupt."""
        warnings.simplefilter("always", EwcgWarning)  # Python would remember each text for ever.
        warnings.showwarning = lambda message, *_, **__: self._warn(str(message))
        try:
            while True:
                self.step(_TICK)
        finally:
            self.close()

    def step(self, seconds: float) -> None:
        """Wait up to `seconds` for network events, handle them, then print and publish results."""
        events = more = self._network.poll(seconds)
        while more and len(events) < _BATCH:
            events = events + (more := self._network.poll(0))
        now = self._clock()
        for event in events:
            self._handle(event, now)
        for line in self._side:
            self._hold(line, now)
        for outlet in self._outlets:
            own = events if outlet.network is self._network else outlet.network.poll(0)
            if any(event.kind == "up" for event in own):
                outlet.reset()
                self._announced, self._status_at = False, -math.inf
        if self._stored(now):
            for device, packet in self._service.outbox():
                own_id, port = self._network.setup.devices[device], self._ports[device]
                self._network.send(TransportEvent("packet", own_id, packet, port=port))
            self._service.advance(now, not more and now >= self._up_at + _BACKLOG)
            self._print()
        self._publish(now)

    def close(self) -> None:
        """Commit the state and disconnect, so that the brokers publish the MQTT last wills."""
        self._note_tallies()
        self._store.commit()
        self._store.close()
        for network in {self._network, *(outlet.network for outlet in self._outlets)}:
            network.close()

    def _warn(self, message: str) -> None:
        """Pass on a link's warning, unless one that differs only in its numbers has been given."""
        self._notices.warn(message, re.sub(r" [\d,-]+", " ", message))

    def _handle(self, event: TransportEvent, now: float) -> None:
        if event.kind in ("up", "down"):
            is_up, is_durable = event.kind == "up", self._network.setup.durable
            self._up_at = now - _BACKLOG * (not is_durable) if is_up else math.inf
            self._service.interrupted()
        elif event.kind == "junk":
            self._drop(event.reason)
        elif event.kind in ("packet", "frame", "join"):
            if event.device not in self._numbers:
                self._drop(f"it is from {event.device[:40]!r}, which is not one of the devices")
            elif event.time is not None and not 0 <= event.time < _LATEST:
                self._drop("its time of arrival is before 1970 or centuries ahead")
            else:
                self._take(self._numbers[event.device], event, now)

    def _take(self, device: int, event: TransportEvent, now: float) -> None:
        tally, name, port = self.tallies[device], self._names[device], self._ports[device]
        self._changed.add(device)
        if event.counter is not None:
            tally.count_frame(event.counter)
        if event.kind == "join":
            tally.join()
        elif event.kind == "frame":
            tally.other_frames += 1
        elif None not in (port, event.port) and event.port != port:
            tally.other_frames += 1
            message = f"ignoring frames of {name} on port {event.port}, since it uses port {port}"
            self._notices.warn(message, ("port", device))
        elif self._store.waiting >= _UNSTORED:
            self._drop("the state cannot be written, and too many packets wait for that")
        else:
            try:
                if len(event.data) > _LARGEST:
                    raise DecodeError(f"it has more than {_LARGEST:,} bytes")
                if self._service.receive(device, event.data, event.time, now):
                    self._ports[device] = event.port if port is None else port
            except DecodeError as error:
                tally.refused += 1
                where = f"on {event.reason}" if event.reason else f"of {name}"
                self._notices.warn(
                    f"ignoring packets {where} that are damaged, or from another source, codebook "
                    f"or time. The first: {error}",
                    ("refused", device),
                )
            else:
                tally.packets += 1
                tally.last_heard = now if event.time is None else event.time

    def _drop(self, reason: str) -> None:
        self.junk += 1
        if self._junk_warnings < _JUNK_WARNINGS and self._notices.warn(
            f"ignoring a message, because {reason}", ("junk", reason)
        ):
            self._junk_warnings += 1

    def _hold(self, line: str | None, now: float) -> None:
        """Parse a `[@ROW] NAME READING` line of side information, or None for the end of input."""
        names = [held.name for held in self._service.codec.rule.held]
        if line is None:
            self._service.side_ended(now)
            return
        row = None
        if self._service.codec.linked().has_rows and (found := _ROW.fullmatch(line)):
            row, line = int(found[1]), found[2]
        if name := max((n for n in names if f"{line} ".startswith(f"{n} ")), key=len, default=""):
            held, index = names.index(name), None
            try:
                index = self._service.side_readers[held].index(line[len(name) :].strip())
            except InputError as error:
                self._notices.warn(f"{error}. Taken as no reading")
            self._service.hold(held, index, row, now)
        elif line:
            self._notices.warn(f"{line[:60]!r} is not a line of NAME READING")

    def _stored(self, now: float) -> bool:
        """Write the state if it is time, and say whether all that was taken is stored."""
        if 0 < self._commit_at - now <= _RETRY:
            return not (self._store.waiting or self._fault)
        self._note_tallies()
        fault = self._store.commit()
        self._commit_at = now + (_RETRY if fault else _COMMIT)
        if fault and not self._fault:
            self._notices.warn(
                f"cannot write the state in {self._store.folder}: {fault}. No result is given "
                "until it can be written. Is the disk full?"
            )
        elif self._fault and not fault:
            self._notices.say("the state can be written again")
        self._fault = fault
        if not fault:
            self._network.acknowledge()
        return not fault

    def _note_tallies(self) -> None:
        if self._store.folder is not None:
            for device in self._changed:
                self._store.set_note(f"device {self._names[device]}", asdict(self.tallies[device]))
        self._changed.clear()

    def _print(self) -> None:
        lines, self._service.lines = self._service.lines, []
        if lines:
            self._out.write("".join(f"{line}\n" for line in lines))
            self._out.flush()
            self._service.printed()
            self._present_at = -math.inf
        if (details := self._publishing.details) and self._service.codec.linked().has_rows:
            for line in lines:
                details.network.publish(self._publishing.topics.rows, line, retain=False)

    def _publish(self, now: float) -> None:
        service, topics = self._service, self._publishing.topics
        value, details = self._publishing.value, self._publishing.details
        if value and isinstance(service, PresentService):
            value.set(topics.value, "null" if self._fault else service.text, now)
        if not (details and details.network.up):
            return
        if self._publishing.home_assistant and not self._announced:
            for topic, text in discovery(topics, service.kinds(), self._names):
                details.set(topic, text, now, repeat=False)
            self._announced = True
        if not 0 <= now - self._present_at < _STATUS:
            self._present_at, working = now, bool(self._network.up) and not self._fault
            for name, record in service.present(now).items():
                if not working:
                    record = record | {"value": None, "low": None, "high": None, "final": False}
                details.set(topics.output(name), as_json(record), now)
            # The outputs go first, so that no old value is ever shown as available.
            details.set(topics.availability, "online" if working else "offline", now)
        if not 0 < self._status_at - now <= 60:
            started = time.process_time()
            each = zip(self._names, self.tallies, service.conditions(now), strict=True)
            for name, tally, condition in each:
                details.set(topics.device(name), as_json(tally.status(name, condition)), now, False)
            own = {"codebook": service.codec.fingerprint.hex(), "junk": self.junk}
            details.set(topics.gateway, as_json(own | {"state_error": self._fault}), now, False)
            # With many devices, the statuses must not take more than a small share of the time.
            self._status_at = now + min(max(_STATUS, 30 * (time.process_time() - started)), 60)
