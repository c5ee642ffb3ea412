"""A receiver written from docs/formats/deadline.md alone reads what the senders write."""

import hashlib
import itertools
import json
import struct

import deadlines
import numpy as np
import pytest
from common import ROOT

import ewcg
from ewcg.formats.codebook import unpack_tree

GOLDEN = ROOT / "tests" / "golden"
SETTINGS = ("deadline", "heartbeat", "copies", "packet_bytes")
NUMBERS = ("first", "last", "width", "offset_unit", "slope_unit", "lead", "smoothing", "usual")


def hashed(key, data):
    for byte in data:
        key = (key ^ byte) * 0x01000193 % 2**32
        key ^= key >> 16
    key = key * 0x2C1B3C6D % 2**32
    return key ^ key >> 16


def varints(data):
    """Yield each varint, and the bytes after it."""
    while data:
        size = next(at for at, byte in enumerate(data, 1) if byte < 128)
        number, data = sum((b & 127) << 7 * i for i, b in enumerate(data[:size])), data[size:]
        yield number, data


def token(number):
    e = max(number.bit_length() - 2, 0)
    return 2 * e + (number >> e)


class Source:
    def __init__(self, entry, size):
        self.__dict__.update(entry)
        if self.width:
            inner = range(self.first, self.last + 1, self.width)
            self.starts = [*range(self.first), *inner, *range(self.last + 1, size)]
            self.labels = range(len(self.starts))
        self.runs = {0: (-1, -1)}
        for start, stop, label in zip(
            self.starts, [*self.starts[1:], size], self.labels, strict=True
        ):
            self.runs.setdefault(label + 1, (start, stop - 1))
        self.greatest = int(max(self.runs))
        self.inner = range(self.first + 1, self.greatest - (size - 1 - self.last) + 1)

    def zone(self, symbol, sizes):
        below, above = sizes or (0, 0)
        zones = self.inner[:below], self.inner[len(self.inner) - above :]
        return next((zone for zone in zones if symbol in zone), None)

    def silent(self, n, symbol, offset, slope, sizes):
        if zone := self.zone(symbol, sizes):
            return self.runs[zone[0]][0], self.runs[zone[-1]][1]
        if not self.width or symbol not in self.inner:
            return self.runs[symbol]
        speed, distance = abs(slope) * self.slope_unit, 0
        for _ in range(n):
            distance, speed = distance + speed, speed - (speed + 19) // 20
        start = self.runs[symbol][0] + offset * self.offset_unit + np.sign(slope) * (distance // 16)
        start = min(max(start, self.first), self.last - self.width + 1)
        return start, start + self.width - 1


class Device:
    def __init__(self, entry, sizes, identity):
        self.deadline, self.heartbeat, self.copies = (entry[key] for key in SETTINGS[:3])
        self.sources = list(map(Source, entry["sources"], sizes))
        numbers = [entry[key] for key in SETTINGS]
        greatest = {"silent": self.heartbeat}
        greatest |= {("more", rows): 1 for rows in (1, 2) if self.deadline > rows}
        for i, s in enumerate(self.sources):
            numbers += [*(getattr(s, key) for key in NUMBERS), s.activity, s.gain]
            numbers += s.zones or [-1, -1]
            numbers += [] if s.width else [len(s.starts), *s.starts, *s.labels]
            greatest[i, "first"] = 2 * s.greatest
            greatest |= {(i, "offset"): 2 * (s.width // s.offset_unit + 1)} if s.offset_unit else {}
            greatest |= {(i, "slope"): 126} if s.slope_unit else {}
            greatest |= {(i, end): 2 * len(s.inner) for end in ("below", "above") if s.zones}
            greatest |= {(i, k): 2 * s.greatest for k in range(10) if self.deadline > 1}
        numbers += entry["frequencies"].tolist()
        packed = struct.pack(f"<{len(numbers)}q", *numbers)
        self.id = int.from_bytes(hashlib.sha256(b"deadline" + identity + packed).digest()[:4])
        rest = iter(entry["frequencies"].tolist())
        self.tables = {k: list(itertools.islice(rest, token(n) + 1)) for k, n in greatest.items()}
        assert next(rest, None) is None

    def place(self, bits, table=None):
        unit = self.range >> bits
        found = start = self.value // unit
        width = 1
        if table:
            found = next(t for t in range(len(table)) if sum(table[: t + 1]) > start)
            start, width = sum(table[:found]), table[found]
        self.value, self.range = self.value - unit * start, unit * width
        while self.range < 2**24:
            self.value, self.range = 256 * self.value + next(self.bytes, 0), 256 * self.range
        return found

    def number(self, context):
        found = self.place(12, self.tables[context])
        left = max(found // 2 - 1, 0)
        found -= 2 * left
        while bits := min(left, 8):
            found, left = found << bits | self.place(bits), left - bits
        return found

    def signed(self, *context):
        n = self.number(context)
        return -(n + 1) // 2 if n % 2 else n // 2

    def body(self, data):
        self.bytes, self.range = iter(data), 2**32 - 1
        self.value = int.from_bytes(bytes(next(self.bytes, 0) for _ in range(4)))
        silent, each = self.number("silent") - 1, list(enumerate(self.sources))
        zones = [
            s.zones and [s.zones[0] + self.signed(i, "below"), s.zones[1] + self.signed(i, "above")]
            for i, s in each
        ]
        rows = [[s.usual + self.signed(i, "first") for i, s in each]]
        active = [min(s.activity + min(rows[0][i], 16000) * s.gain // 256, 16000) for i, s in each]
        directions = [1] * len(each)
        while len(rows) < self.deadline and self.number(("more", min(len(rows), 2))):
            rows.append(list(rows[-1]))
            for i, _ in each:
                d = directions[i] * self.signed(i, min(active[i].bit_length(), 9))
                rows[-1][i] += d
                directions[i] = (d > 0) - (d < 0) or directions[i]
                active[i] = (3 * active[i] + 16 * min(abs(d), 1000)) // 4
        lasts = []
        for (i, s), symbol in zip(each, rows[-1], strict=True):
            given = s.offset_unit and symbol in s.inner and not s.zone(symbol, zones[i])
            offset = self.signed(i, "offset") if given else 0
            lasts.append((symbol, offset, self.signed(i, "slope") if given and s.slope_unit else 0))
        return silent, zones, rows, lasts

    def intervals(self, packets):
        """Return each row's intervals, from packets in the order in which they were sent."""
        bodies, long_row = {}, None
        for packet in packets:
            if packet[0] >= 128:
                assert hashed(self.id, packet[:-4]) == int.from_bytes(packet[-4:])
                high, payload = next(varints(packet[1:-4]))
                long_row = row = 64 * high + packet[0] % 64
            else:
                payload, least = packet[2:], (long_row or 0) - self.heartbeat
                row = (
                    least + (int.from_bytes(packet[:2]) - hashed(self.id, payload) - least) % 2**15
                )
            while payload:
                size = payload[0] + 1 if self.copies > 1 else len(payload)
                bodies[row] = body = self.body(payload[self.copies > 1 : size])
                row, payload = row - len(body[2]) - body[0], payload[size:]
        found = {}
        for end, (silent, zones, rows, _) in bodies.items():
            before = end - len(rows) - silent
            for row, symbols in enumerate(rows, end - len(rows) + 1):
                found[row] = [s.runs[x] for s, x in zip(self.sources, symbols, strict=True)]
            for n in range(1, silent + 1) if before in bodies else ():
                each = zip(self.sources, bodies[before][3], zones, strict=True)
                found[before + n] = [s.silent(n, *last, own) for s, last, own in each]
        return found


def device_of(book, number):
    codec = book._codec
    entry = unpack_tree(codec.data, codec.version)["link"]["model"]["devices"][number]
    sizes = [codec.link_setup.sizes[k] for k in codec.link_setup.devices[number]]
    return Device(entry, sizes, codec.link_setup.identity(number))


@pytest.mark.parametrize("kind", deadlines.EACH_KIND)
def test_a_receiver_written_from_the_page_gives_the_same_intervals(kind):
    run = deadlines.faulty_run(kind, 2, faults=False, rows=150, first_row=9000)
    device, sources = device_of(run.codebook, 1), list(run.codebook._codec.link_setup.devices[1])
    found = device.intervals(run.packets[1])
    low, high = run.simulator.receiver.intervals(run.rows)
    assert np.array_equal(
        [found[row] for row in run.rows], np.array([low[sources], high[sources]]).T
    )
    for sent in run.simulator.log:
        if not sent.up and sent.device == 1:
            check = hashed(device.id ^ 0xFFFFFFFF, sent.packet[2:])
            assert (int.from_bytes(sent.packet[:2]) - sent.row - check) % 2**15 == 0
            assert len(list(varints(sent.packet[2:]))) in (0, 2 * len(sources))


@pytest.mark.parametrize("case", ["deadline-slopes", "deadline-orders"])
def test_a_stored_exchange_means_the_same(case):
    """The stored orders are replayed, so that a later receiver is free to choose others."""
    book = ewcg.Codebook.load(GOLDEN / case / "code.book")
    senders, receiver = {name: book.sender(name) for name in book.sources}, book.receiver()
    waiting, stored = (
        {name: [] for name in senders},
        json.loads((GOLDEN / case / "exchange.json").read_text()),
    )
    for what, name, content in stored["events"]:
        if what == "up":
            waiting[name] += senders[name].outbox()
            assert waiting[name].pop(0).hex() == content
            receiver.receive(name, bytes.fromhex(content))
        elif what == "down":
            senders[name].receive(bytes.fromhex(content))
        elif what == "flush":
            senders[name].flush()
        else:
            senders[name].push(content)
    assert receiver.values().tolist() == stored["values"]
    assert None not in stored["values"]
    orders = [content for what, _, content in stored["events"] if what == "down"]
    assert orders or deadlines.plans(book)[0].sources[0].slope_unit
