"""Range coding of a device's classes into packets of a bounded size."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from math import log2

from ewcg.solvers.links.packets.check import PacketCheck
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
    State,
    StepModel,
    extra_bits,
    token_size,
)

# The range coder's state: the start and the width of its interval, and the number of bytes of the
# start that lie above the four bytes of the width.
Interval = tuple[int, int, int]
_WHOLE: Interval = (0, 2**32 - 1, 0)
_BIT = [0, TOTAL // 2, TOTAL]
_ROWS = 1 << 32
_BAD_END = "it does not end with its readings"
_ROUNDING = 0.003  # The most bits that the coder loses on one symbol.


def _narrow(interval: Interval, starts: list[int], token: int) -> Interval:
    """Code a token, given the running sums of the frequencies of all tokens."""
    low, width, size = interval
    unit = width >> BITS
    low, width = low + unit * starts[token], unit * (starts[token + 1] - starts[token])
    while width < 1 << 24:
        low, width, size = low << 8, width << 8, size + 1
    return low, width, size


def _plain(interval: Interval, value: int, bits: int) -> Interval:
    """Code the lowest `bits` bits of a value, from the highest down."""
    for place in reversed(range(bits)):
        interval = _narrow(interval, _BIT, value >> place & 1)
    return interval


def _most_bits(model: StepModel) -> float:
    """Return an upper bound on the bits of a source's first reading in a packet."""
    costs = []
    for token, frequency in enumerate(model.frequencies[FIRST, GAP:].tolist(), GAP):
        bits = model.class_bits if token == ESCAPE else extra_bits(token_size(token))
        costs.append(log2(TOTAL / frequency) + bits + _ROUNDING * (bits + 1))
    return max(costs)


@dataclass(frozen=True, eq=False)
class PacketCode:
    """Packets of at most `size` bytes and `rows` rows, with a model for each of a device's sources.

    A row's number is sent whole, as its distance from `origin`, so the receiver never guesses it.
    Only the first source's model is used to mark the end of a packet.
    """

    models: Sequence[StepModel]
    size: int
    rows: int
    check: PacketCheck
    origin: int = 0

    def __post_init__(self) -> None:
        ends = {row[END + 1] for row in self.models[0].starts}
        if len(ends) > 1:
            raise ValueError("the end of a packet must have one frequency in all contexts")
        framing = ROW_BITS + log2(TOTAL / ends.pop()) + _ROUNDING * (ROW_BITS + 1)
        if framing + sum(map(_most_bits, self.models)) > 8 * (self.size - self.check.size):
            raise ValueError(f"one row may not fit into {self.size} bytes")

    def fits(self, interval: Interval, count: int) -> bool:
        """Say whether a packet of `count` rows fits, if it ends at the coder's state `interval`."""
        spare = self.size - self.check.size - 1
        # The token that ends a packet adds two bytes at most.
        return interval[2] + 2 <= spare or self._ended(interval, count)[2] <= spare

    def first_states(self) -> list[State]:
        """Return the state of each source's model at the start of a packet."""
        return [(FIRST, model.usual, 0) for model in self.models]

    def begin(self, row: int) -> Interval:
        """Return the range coder's state after it has coded `row` as the first row of a packet."""
        distance = (row - self.origin) % _ROWS
        interval = _WHOLE
        for width in ROW_WIDTHS[:-1]:
            interval = _plain(interval, distance >= 1 << width, 1)
            if distance < 1 << width:
                return _plain(interval, distance, width)
        return _plain(interval, distance, ROW_WIDTHS[-1])

    def finish(self, interval: Interval, count: int) -> bytes:
        """Return the packet of `count` rows that ends at the range coder's state `interval`.

        It is the checksum, followed by the shortest number in that interval.
        """
        low, width, size = self._ended(interval, count)
        point = -(-low >> 32) << 32
        if point >= low + width:
            point = -(-low >> 24) << 24
        body = point.to_bytes(size + 4).rstrip(b"\0")
        return self.check.of(body) + body

    def unpack(self, packet: bytes) -> tuple[int, list[list[int]]]:
        """Return a packet's first row and each row's classes, with -1 for a gap.

        Raise `ValueError` for any bytes that a sender would not write.
        """
        if not self.check.size <= len(packet) <= self.size:
            raise ValueError(f"it has {len(packet):,} bytes, not {self.check.size} to {self.size}")
        body = packet[self.check.size :]
        if not packet.startswith(self.check.of(body)):
            raise ValueError("its check fails")
        reader, states = _Reader(body, self.size), self.first_states()
        width = next((w for w in ROW_WIDTHS[:-1] if not reader.plain(1)), ROW_WIDTHS[-1])
        distance = reader.plain(width)
        rows: list[list[int]] = []
        while len(rows) < self.rows and (labels := self._read_row(reader, states)):
            rows.append(labels)
        count = len(rows)
        if not (rows and self.fits(reader.interval, count)):
            raise ValueError(_BAD_END)
        if self.finish(reader.interval, count) != packet:
            raise ValueError(_BAD_END)
        return self.origin + (distance if distance < _ROWS // 2 else distance - _ROWS), rows

    def _read_row(self, reader: "_Reader", states: list[State]) -> list[int]:
        """Return the next row's classes and update the `states`. At the end, return no classes."""
        before, labels = reader.interval, []
        for source, model in enumerate(self.models):
            context, last, trend = states[source]
            token = reader.token(model.starts[context])
            if token == END:
                if source:
                    raise ValueError(_BAD_END)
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
            states[source] = model.after(context, last, trend, label)
        return labels

    def _ended(self, interval: Interval, count: int) -> Interval:
        """Code the end of a packet, which a packet with the most rows does not need."""
        if count == self.rows:
            return interval
        return _narrow(interval, self.models[0].starts[FIRST], END)


class _Reader:
    """Decodes the tokens and plain bits of a packet of at most `size` bytes."""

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
        raise ValueError(_BAD_END)

    def plain(self, bits: int) -> int:
        value = 0
        for _ in range(bits):
            value = 2 * value + self.token(_BIT)
        return value


class Packer:
    """Fills packets with the classes of ascending rows. Finished packets gather in `packets`."""

    def __init__(self, code: PacketCode) -> None:
        self.packets: list[bytes] = []
        self._code, self._interval, self._count, self._next = code, _WHOLE, 0, 0
        self._states = code.first_states()

    def push(self, row: int, labels: Sequence[int]) -> None:
        """Add a row, given as the class of each source, or -1 for a gap."""
        code = self._code
        if row != self._next:
            self.flush()
        if not self._count:
            self._interval, self._states = code.begin(row), code.first_states()
        interval, states = self._interval, []
        for model, state, label in zip(code.models, self._states, labels, strict=True):
            context, last, trend = state
            token, value, bits = model.spell(last, label)
            interval = _narrow(interval, model.starts[context], token)
            if bits:
                interval = _plain(interval, value, bits)
            states.append(model.after(context, last, trend, label))
        if not code.fits(interval, self._count + 1):  # A packet's first row always fits.
            self.flush()
            return self.push(row, labels)
        self._interval, self._states = interval, states
        self._count, self._next = self._count + 1, row + 1
        if self._count == code.rows:
            self.flush()

    def flush(self) -> None:
        """Finish the packet that is being filled, if there is one, and add it to `packets`."""
        if self._count:
            self.packets.append(self._code.finish(self._interval, self._count))
            self._count = 0
