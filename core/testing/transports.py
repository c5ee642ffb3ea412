"""Checks for transports. Each opens a gateway's end and two devices' ends, and joins them."""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

import numpy as np

from ewcg.codebook import design
from ewcg.errors import Unsuitable
from ewcg.gateway.broker import local_broker
from ewcg.hooks.transports import Transport, TransportEvent, TransportSetup
from ewcg.testing.general import examples
from ewcg.testing.rules import Subject, on, once, require

ADDRESS = "EWCG_TEST_ADDRESS"
_IDS = ("70b3d57ed0000001", "70b3d57ed0000002")  # These are valid ids on LoRaWAN servers too.
_PATIENCE, _QUIET = 10.0, 0.1  # In seconds: for an event that must come, and one that must not.
_PACKETS = [b"\0", b"\xff", b"\n", b"\n", b"+/#", bytes(range(222))]


@dataclass
class _End:
    """An open transport, and the events that it has returned."""

    transport: Transport
    events: list[TransportEvent] = field(default_factory=list)

    def packets(self) -> list[tuple[str, bytes]]:
        return [(event.device, event.data) for event in self.events if event.kind == "packet"]

    def send(self, device: str, packet: bytes) -> None:
        require(
            self.transport.send(TransportEvent("packet", device, packet)), "a packet did not leave"
        )


def _wait(ends: list[_End], end: _End, count: int, kind: str = "packet") -> None:
    """Poll all ends until one of them has had so many events of a kind."""
    deadline = time.monotonic() + _PATIENCE
    while (came := sum(event.kind == kind for event in end.events)) < count:
        require(time.monotonic() < deadline, f"{came} of {count} {kind!r} events came in time")
        for each in ends:
            each.events += each.transport.poll(0.005 if each is end else 0)


@contextmanager
def _connected(subject: Subject) -> Iterator[list[_End]]:
    """Yield the gateway's end, and then each device's."""
    with ExitStack() as stack:
        if not (address := os.environ.get(ADDRESS)):
            if "server" in subject.plugin.needs:
                raise Unsuitable(f"it needs a server. Put the address of one in ${ADDRESS}")
            place = (
                local_broker if "broker" in subject.plugin.needs else tempfile.TemporaryDirectory
            )
            address = str(stack.enter_context(place()))
        ends = []
        for devices in (_IDS, _IDS[:1], _IDS[1:]):
            ends.append(end := _End(subject.new()))
            end.transport.open(
                TransportSetup(address, devices, devices == _IDS, application="test")
            )
            stack.callback(end.transport.close)
            _wait(ends, end, 1, "up")
        yield ends


@on(once)
def carries_packets_both_ways(subject: Subject, _: None) -> None:
    """Check that any bytes arrive unchanged, once, under the right id, and at no other device."""
    with _connected(subject) as ends:
        gateway, first, second = ends
        for count, packet in enumerate(_PACKETS, 1):
            first.send(_IDS[0], packet)
            gateway.send(_IDS[1], packet[::-1])
            _wait(ends, gateway, count)
            _wait(ends, second, count)
        for end in ends:
            end.events += end.transport.poll(_QUIET)
    require(gateway.packets() == [(_IDS[0], p) for p in _PACKETS], "the gateway got other packets")
    require(
        second.packets() == [(_IDS[1], p[::-1]) for p in _PACKETS], "a device got other packets"
    )
    require(not first.packets(), "a device got a packet that was meant for another")


@on(once)
def carries_readings(subject: Subject, _: None) -> None:
    """Check that the packets of two devices, sent in a burst, give the right f on every row."""
    example = examples()["a five-cycle"]
    book, columns = design(example.problem(), packet_rows=8), example.draw(2)
    receiver, names, count = book.receiver(), dict(zip(_IDS, book.sources, strict=True)), 0
    with _connected(subject) as ends:
        for end, (own, name) in zip(ends[1:], names.items(), strict=True):
            sender = book.sender(name)
            for reading in columns[name].tolist():
                sender.push(reading)
            sender.flush()
            for packet in sender.outbox():
                end.send(own, packet)
                count += 1
        _wait(ends, ends[0], count)
    for own, packet in ends[0].packets():
        receiver.receive(names[own], packet)
    require(np.array_equal(receiver.values(), example.function(*columns.values())), "f is wrong")


RULES = [carries_packets_both_ways, carries_readings]
