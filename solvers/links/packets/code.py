"""Range coding of one source's classes into packets of a bounded size."""

from bisect import bisect_right
from dataclasses import dataclass

from ewcg.solvers.links.packets.model import (
    BITS,
    END,
    ESCAPE,
    FIRST,
    GAP,
    ROW_BITS,
    ROW_WIDTHS,
    STAY,
    TOTAL,
    StepModel,
    extra_bits,
    token_size,
)

# Its start, its width, and how many bytes lie above the four that hold the width.
Interval = tuple[int, int, int]
_WHOLE: Interval = (0, 2**32 - 1, 0)
_BIT = [0, TOTAL // 2, TOTAL]
_ROWS = 1 << 32


def _crc_of(byte: int) -> int:
    for _ in range(8):
        byte = (byte << 1) ^ (0x12F if byte & 0x80 else 0)
    return byte


_CRC = [_crc_of(byte) for byte in range(256)]


def _narrow(interval: Interval, starts: list[int], token: int) -> Interval:
    low, width, size = interval
    unit = width >> BITS
    low, width = low + unit * starts[token], unit * (starts[token + 1] - starts[token])
    while width < 1 << 24:
        low, width, size = low << 8, width << 8, size + 1
    return low, width, size


def _plain(interval: Interval, value: int, bits: int) -> Interval:
    for place in reversed(range(bits)):
        interval = _narrow(interval, _BIT, value >> place & 1)
    return interval


@dataclass(frozen=True, eq=False)
class PacketCode:
    """Packets of at most `size` bytes and `rows` readings. The byte `key` starts their check.

    Row numbers are sent whole, as their distance from `origin`, so that none is ever guessed.
    """

    model: StepModel
    size: int
    rows: int
    key: int
    origin: int = 0

    def __post_init__(self) -> None:
        starts = self.model.starts
        if len({row[1] for row in starts}) > 1:
            raise ValueError("the end of a packet must have one frequency in all contexts")
        for token in range(GAP, len(starts[FIRST]) - 1):
            bits = self.model.class_bits if token == ESCAPE else extra_bits(token_size(token))
            interval = _plain(_narrow(_plain(_WHOLE, 0, ROW_BITS), starts[FIRST], token), 0, bits)
            if not self.fits(interval, 1):
                raise ValueError(f"one reading may not fit into {self.size} bytes")

    def fits(self, interval: Interval, count: int) -> bool:
        """Tell whether a packet of `count` readings could end here."""
        if interval[2] + 4 <= self.size:  # An end adds two bytes at most.
            return True
        return self._ended(interval, count)[2] + 2 <= self.size

    def begin(self, row: int) -> Interval:
        """Return the interval of a packet that starts at this row."""
        distance = (row - self.origin) % _ROWS
        interval = _WHOLE
        for width in ROW_WIDTHS[:-1]:
            interval = _plain(interval, distance >= 1 << width, 1)
            if distance < 1 << width:
                return _plain(interval, distance, width)
        return _plain(interval, distance, ROW_WIDTHS[-1])

    def finish(self, interval: Interval, count: int) -> bytes:
        """Return the check, and the shortest number in the interval."""
        low, width, size = self._ended(interval, count)
        point = -(-low >> 32) << 32
        if point >= low + width:
            point = -(-low >> 24) << 24
        body = point.to_bytes(size + 4).rstrip(b"\0")
        return bytes([self._check(body)]) + body

    def unpack(self, packet: bytes) -> tuple[int, list[int]]:
        """Return a packet's first row and its classes, -1 for a gap, or raise `ValueError`."""
        if not 1 <= len(packet) <= self.size:
            raise ValueError(f"it has {len(packet):,} bytes, not 1 to {self.size}")
        if packet[0] != self._check(packet[1:]):
            raise ValueError("its check fails")
        model, reader = self.model, _Reader(packet[1:], self.size)
        width = next((w for w in ROW_WIDTHS[:-1] if not reader.plain(1)), ROW_WIDTHS[-1])
        distance = reader.plain(width)
        context, last, pace = FIRST, model.usual, 0
        labels: list[int] = []
        while len(labels) < self.rows:
            before = reader.interval
            token = reader.token(model.starts[context])
            if token == END:
                reader.interval = before
                break
            label = last if token == STAY else -1
            if token == ESCAPE:
                label = reader.plain(model.class_bits)
            elif token > STAY:
                size = token_size(token)
                bits = extra_bits(size)
                step = (size - 2 * bits) << bits | reader.plain(bits)
                label = last - step if token % 2 else last + step
            if token != GAP and not 0 <= label < model.count:
                raise ValueError("it names a class that does not exist")
            labels.append(label)
            context, last, pace = model.after(context, last, pace, label)
        if not labels or self.finish(reader.interval, len(labels)) != packet:
            raise ValueError("it does not end with its readings")
        return self.origin + (distance if distance < _ROWS // 2 else distance - _ROWS), labels

    def _ended(self, interval: Interval, count: int) -> Interval:
        return interval if count == self.rows else _narrow(interval, self.model.starts[0], END)

    def _check(self, body: bytes) -> int:
        crc = self.key
        for byte in body:
            crc = _CRC[crc ^ byte]
        return crc


class _Reader:
    def __init__(self, body: bytes, size: int) -> None:
        self.interval, self._size = _WHOLE, size
        self._point = int.from_bytes(body.ljust(size + 4, b"\0"))

    def token(self, starts: list[int]) -> int:
        low, width, size = self.interval
        place = ((self._point >> 8 * (self._size - size)) - low) // (width >> BITS)
        if place < TOTAL:
            token = bisect_right(starts, place) - 1
            self.interval = _narrow(self.interval, starts, token)
            if self.interval[2] + 2 <= self._size:
                return token
        raise ValueError("it does not end with its readings")

    def plain(self, bits: int) -> int:
        value = 0
        for _ in range(bits):
            value = 2 * value + self.token(_BIT)
        return value


class Packer:
    """Fills packets with the classes of rising rows. Whole packets gather in `packets`."""

    def __init__(self, code: PacketCode) -> None:
        self.packets: list[bytes] = []
        self._code, self._interval, self._count, self._next = code, _WHOLE, 0, 0
        self._state = FIRST, code.model.usual, 0

    def push(self, row: int, label: int) -> None:
        """Add a row's class, or -1 for a gap."""
        code, model = self._code, self._code.model
        if row != self._next:
            self.flush()
        if not self._count:
            self._interval, self._state = code.begin(row), (FIRST, model.usual, 0)
        context, last, pace = self._state
        token, value, bits = model.spell(last, label)
        interval = _narrow(self._interval, model.starts[context], token)
        if bits:
            interval = _plain(interval, value, bits)
        if not code.fits(interval, self._count + 1):  # A packet's first reading always fits.
            self.flush()
            return self.push(row, label)
        self._interval, self._state = interval, model.after(context, last, pace, label)
        self._count, self._next = self._count + 1, row + 1
        if self._count == code.rows:
            self.flush()

    def flush(self) -> None:
        """End the open packet, if there is one."""
        if self._count:
            self.packets.append(self._code.finish(self._interval, self._count))
            self._count = 0
