"""The packets of the link `live`, which docs/formats/live.md specifies."""

from binascii import crc_hqx
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

Interval = tuple[int, int]

OFFER, ASK, RENUMBER = 0, 1, 2
EMPTY: Interval = (1, 0)
NUMBERS = 1 << 16
_UP, _DOWN = b"\0", b"\1"


class Status(NamedTuple):
    """A source's reading, and the interval in which it stays silent unless that is the default."""

    reading: int | None
    kept: Interval | None = None


class Report(NamedTuple):
    """A packet from a device, with the status of each of its sources."""

    number: int
    sources: tuple[Status, ...] = ()


class Order(NamedTuple):
    """A packet from the receiver to a device.

    OFFER and ASK give each source a `safe` interval in which it cannot change f, or None to keep
    the one that it has. ASK also demands a report. RENUMBER sets the device's sequence `number`,
    and demands a report too.
    """

    kind: int
    safe: tuple[Interval | None, ...] = ()
    number: int = 0


def is_after(number: int, other: int) -> bool:
    """Say whether the sequence number `number` is later than `other`, allowing for wraparound.

    Of two numbers that are far apart, neither is later.
    """
    return 0 < (number - other) % NUMBERS < NUMBERS // 4


@dataclass(frozen=True)
class Wire:
    """Writes and reads the packets of a device whose sources have `sizes` indices.

    Their checks start from `key`. With several sources, a few bits of each packet say how many
    fields each source has. With one, the packet's length says so.
    """

    sizes: tuple[int, ...]
    key: int

    @classmethod
    def of(cls, fingerprint: bytes, source: int, sizes: Sequence[int]) -> "Wire":
        """Return the packet format of the device whose first source is `source`.

        Its checksums depend on that number and on the codebook's `fingerprint`.
        """
        return cls(tuple(sizes), crc_hqx(fingerprint + source.to_bytes(2, "big"), 0xFFFF))

    @cached_property
    def widths(self) -> list[int]:
        """The bytes of an index of each source."""
        return [max(1, ((size - 1).bit_length() + 7) // 8) for size in self.sizes]

    @property
    def longest(self) -> int:
        """The most bytes that a packet can have."""
        return 4 + self._count_bytes(2) + 3 * sum(self.widths)

    def write_report(self, report: Report) -> bytes:
        """Return the bytes of a report."""
        fields = [() if at is None else (at, *(kept or ())) for at, kept in report.sources]
        return self._sealed(_UP, report.number.to_bytes(2, "big") + self._packed(fields, 2, 1))

    def write_order(self, order: Order) -> bytes:
        """Return the bytes of an order."""
        if order.kind == RENUMBER:
            rest = order.number.to_bytes(2, "big")
        else:
            rest = self._packed([safe or () for safe in order.safe], 1, 2)
        return self._sealed(_DOWN, bytes([order.kind]) + rest)

    def read_report(self, packet: bytes) -> Report | None:
        """Return the report, or None for bytes that are not a report of this device."""
        body = packet[:-2]
        if len(body) < 2 or self._sealed(_UP, body) != packet:
            return None
        if (each := self._unpacked(body[2:], 2, 1)) is None:
            return None
        statuses = []
        for fields in each:
            if len(fields) == 3 and fields[1] <= fields[0] <= fields[2]:
                statuses.append(Status(fields[0], (fields[1], fields[2])))
            elif len(fields) < 2:
                statuses.append(Status(fields[0] if fields else None))
            else:
                return None
        return Report(int.from_bytes(body[:2], "big"), tuple(statuses))

    def read_order(self, packet: bytes) -> Order | None:
        """Return the order, or None for bytes that are not an order to this device."""
        body = packet[:-2]
        if len(body) < 3 or self._sealed(_DOWN, body) != packet:
            return None
        if body[0] == RENUMBER and len(body) == 3:
            return Order(RENUMBER, number=int.from_bytes(body[1:], "big"))
        if body[0] not in (OFFER, ASK) or (each := self._unpacked(body[1:], 1, 2)) is None:
            return None
        return Order(body[0], tuple((own[0], own[1]) if own else None for own in each))

    def _sealed(self, direction: bytes, body: bytes) -> bytes:
        return body + crc_hqx(direction + body, self.key).to_bytes(2, "big")

    def _count_bytes(self, bits: int) -> int:
        """Return the bytes that hold a count of so many bits for each source."""
        return (bits * len(self.sizes) + 7) // 8 if self.sizes[1:] else 0

    def _packed(self, each: Sequence[Sequence[int]], bits: int, unit: int) -> bytes:
        """Return each source's fields, after their counts. A count is in units of `unit` fields."""
        data = b""
        if length := self._count_bytes(bits):
            counts = sum(len(fields) // unit << bits * k for k, fields in enumerate(each))
            data = counts.to_bytes(length, "little")
        pairs = zip(each, self.widths, strict=True)
        return data + b"".join(n.to_bytes(width, "big") for fields, width in pairs for n in fields)

    def _unpacked(self, data: bytes, bits: int, unit: int) -> list[list[int]] | None:
        """Undo `_packed`. Return None for a wrong length, or a last field that is no index."""
        at, each = self._count_bytes(bits), []
        counts = int.from_bytes(data[:at], "little") if at else len(data) // (unit * self.widths[0])
        for size, width in zip(self.sizes, self.widths, strict=True):
            counts, count = divmod(counts, 1 << bits)
            starts = range(at, at := at + count * unit * width, width)
            each.append([int.from_bytes(data[i : i + width], "big") for i in starts])
            if count and each[-1][-1] >= size:
                return None
        return each if at == len(data) and not counts else None
