"""The packets of live mode. docs/live.md specifies them."""

from binascii import crc_hqx
from dataclasses import dataclass
from typing import NamedTuple

Interval = tuple[int, int]

OFFER, ASK, RENUMBER = 0, 1, 2
NO_ROOM: Interval = (1, 0)
NUMBERS = 1 << 16
_UP, _DOWN = b"\0", b"\1"


class Report(NamedTuple):
    """From a source. Without `kept`, it keeps its plain interval."""

    number: int
    reading: int | None
    kept: Interval | None = None


class Order(NamedTuple):
    """To a source. RENUMBER has a `number`, and the other kinds a `room`."""

    kind: int
    room: Interval = NO_ROOM
    number: int = 0


def is_after(number: int, other: int) -> bool:
    """Compare two numbers, which wrap. Of two that are far apart, neither is after the other."""
    return 0 < (number - other) % NUMBERS < NUMBERS // 4


@dataclass(frozen=True)
class Wire:
    """The packets of one source, which has `size` indices. Their checks start from `key`."""

    size: int
    key: int

    @classmethod
    def of(cls, fingerprint: bytes, source: int, size: int) -> "Wire":
        """Return a wire that refuses the packets of other sources and other codebooks."""
        return cls(size, crc_hqx(fingerprint + source.to_bytes(2, "big"), 0xFFFF))

    @property
    def width(self) -> int:
        """The bytes of an index."""
        return max(1, ((self.size - 1).bit_length() + 7) // 8)

    def write_report(self, report: Report) -> bytes:
        fields = () if report.reading is None else (report.reading, *(report.kept or ()))
        return self._sealed(_UP, report.number.to_bytes(2, "big") + self._packed(fields))

    def write_order(self, order: Order) -> bytes:
        rest = order.number.to_bytes(2, "big") if order.kind == RENUMBER else None
        return self._sealed(_DOWN, bytes([order.kind]) + (rest or self._packed(order.room)))

    def read_report(self, packet: bytes) -> Report | None:
        """Return None for bytes that are not a report of this source."""
        body, width = packet[:-2], self.width
        if len(body) - 2 not in (0, width, 3 * width) or self._sealed(_UP, body) != packet:
            return None
        number, fields = int.from_bytes(body[:2], "big"), self._unpacked(body[2:])
        if not fields:
            return Report(number, None)
        reading, low, high = fields if fields[1:] else fields * 3
        if not low <= reading <= high < self.size:
            return None
        return Report(number, reading, (low, high) if fields[1:] else None)

    def read_order(self, packet: bytes) -> Order | None:
        """Return None for bytes that are not an order to this source."""
        body = packet[:-2]
        if len(body) not in (3, 1 + 2 * self.width) or self._sealed(_DOWN, body) != packet:
            return None
        if body[0] == RENUMBER and len(body) == 3:
            return Order(RENUMBER, number=int.from_bytes(body[1:], "big"))
        if body[0] not in (OFFER, ASK) or len(body) != 1 + 2 * self.width:
            return None
        low, high = self._unpacked(body[1:])
        return Order(body[0], (low, high)) if high < self.size else None

    def _sealed(self, direction: bytes, body: bytes) -> bytes:
        return body + crc_hqx(direction + body, self.key).to_bytes(2, "big")

    def _packed(self, fields: tuple[int, ...]) -> bytes:
        return b"".join(field.to_bytes(self.width, "big") for field in fields)

    def _unpacked(self, data: bytes) -> list[int]:
        width = self.width
        return [int.from_bytes(data[i : i + width], "big") for i in range(0, len(data), width)]
