"""Writing and reading the packets of both directions. Invalid bytes raise `ValueError`."""

from collections.abc import Sequence
from typing import NamedTuple

from ewcg.solvers.links.deadline.coder import NumberDecoder, signed
from ewcg.solvers.links.deadline.plan import (
    ABOVE,
    BELOW,
    DEVICE_CONTEXTS,
    FIRST,
    MORE,
    MORE_AFTER_FIRST,
    OFFSET,
    SILENT,
    SLOPE,
    SOURCE_CONTEXTS,
    DevicePlan,
    Forecast,
    Zones,
    next_activity,
    step_context,
)

_LONG, _STARTED, _ASK = 0x80, 0x40, 0x8000
_MASK = (1 << 32) - 1
FOREIGN = "it is damaged, or comes from another device or codebook"

AllZones = tuple[Zones | None, ...]


class Body(NamedTuple):
    """The decoded readings of some consecutive rows, and the count of `silent` rows before them.

    `silent` is None if the row before the first has not been sent and never will be. `zones` has
    the sizes of each source's silent intervals on the silent rows. `symbols` has a list for each
    row, and `forecasts` has each source's prediction for the rows that follow.
    """

    silent: int | None
    zones: AllZones
    symbols: list[list[int]]
    forecasts: tuple[Forecast, ...]


class Packet(NamedTuple):
    """A decoded packet from a device, with its blocks of readings in `bodies`, newest first.

    If it is `long`, `row` is the number of its last row, and otherwise a remainder of that number.
    `started` marks the first long packet after a restart.
    """

    long: bool
    started: bool
    row: int
    bodies: list[Body]


class WindowOrder(NamedTuple):
    """A packet from the receiver to a device, sent after a block of `deadline` rows.

    With `ask`, it requests that block's readings. `zones`, unless None, has the new sizes of the
    intervals in which the device's sources need not be sent.
    """

    ask: bool
    zones: AllZones | None


def digest(key: int, data: bytes) -> int:
    """Return a 32-bit hash. For the same bytes, two different keys never give the same one."""
    for byte in data:
        key = (key ^ byte) * 0x01000193 & _MASK
        key ^= key >> 16
    key = key * 0x2C1B3C6D & _MASK
    return key ^ key >> 16


def long_size(row: int) -> int:
    """Return the bytes of the header and the checksum of a packet with this full row number."""
    return 5 + len(_varint(row >> 6))


def long_packet(plan: DevicePlan, row: int, started: bool, payload: bytes) -> bytes:
    """Return a packet with the whole row number and a 32-bit check."""
    data = bytes([_LONG | _STARTED * started | row & 63]) + _varint(row >> 6) + payload
    return data + digest(plan.key, data).to_bytes(4)


def short_packet(plan: DevicePlan, row: int, payload: bytes) -> bytes:
    """Return a packet whose header is its row plus a checksum, modulo `plan.modulus`."""
    tag = (row + digest(plan.key, payload)) % plan.modulus
    return tag.to_bytes(plan.tag_bytes) + payload


def read_packet(plan: DevicePlan, data: bytes) -> Packet:
    """Decode a packet of this device, or raise `ValueError` if the bytes are invalid."""
    if not plan.tag_bytes < len(data) <= plan.packet_bytes:
        raise ValueError(f"it has {len(data):,} bytes")
    if not data[0] & _LONG:
        tag, payload = int.from_bytes(data[: plan.tag_bytes]), data[plan.tag_bytes :]
        row = (tag - digest(plan.key, payload)) % plan.modulus
        return Packet(False, False, row, _bodies(plan, payload))
    if digest(plan.key, data[:-4]) != int.from_bytes(data[-4:]):
        raise ValueError(FOREIGN)
    high, payload = _read_varint(data[1:-4])
    return Packet(True, bool(data[0] & _STARTED), high << 6 | data[0] & 63, _bodies(plan, payload))


def order_packet(plan: DevicePlan, row: int, order: WindowOrder) -> bytes:
    """Return the bytes of the receiver's request about the block of rows that ends on `row`."""
    zones = [own for own in order.zones or () if own is not None]
    payload = b"".join(_varint(number) for own in zones for number in own)
    tag = (row + digest(plan.key ^ _MASK, payload)) % _ASK | _ASK * order.ask
    return tag.to_bytes(2) + payload


def read_order(plan: DevicePlan, row: int, data: bytes) -> WindowOrder:
    """Decode the receiver's request about the block of rows that ends on `row`.

    Raise `ValueError` if it is damaged, or is for another block or device.
    """
    rest, zones = data[2:], list[Zones | None]()
    for source in plan.sources if rest else ():
        if source.zones is None:
            zones.append(None)
            continue
        below, rest = _read_varint(rest)
        above, rest = _read_varint(rest)
        if max(below, above) > len(source.inner):
            raise ValueError(FOREIGN)
        zones.append(Zones(below, above))
    order = WindowOrder(data[:1] >= b"\x80", tuple(zones) or None)
    if data != order_packet(plan, row, order):
        raise ValueError(f"it is late, or {FOREIGN.removeprefix('it ')}")
    return order


def _bodies(plan: DevicePlan, payload: bytes) -> list[Body]:
    if plan.copies == 1:
        return [_body(plan, payload)] if payload else []
    bodies: list[Body] = []
    while payload:
        unlinked = bodies and bodies[-1].silent is None
        if unlinked or len(bodies) == plan.copies or not 0 < payload[0] < len(payload):
            raise ValueError(FOREIGN)
        bodies.append(_body(plan, payload[1 : 1 + payload[0]]))
        payload = payload[1 + payload[0] :]
    return bodies


def _body(plan: DevicePlan, data: bytes) -> Body:
    decoder = NumberDecoder(plan.tables, data)
    starts = range(DEVICE_CONTEXTS, len(plan.tables), SOURCE_CONTEXTS)
    each = list(zip(plan.sources, starts, strict=True))

    def get(context: int) -> int:
        return signed(decoder.get(context))

    silent = decoder.get(SILENT) - 1
    zones = tuple(
        s.zones and Zones(s.zones.below + get(at + BELOW), s.zones.above + get(at + ABOVE))
        for s, at in each
    )
    for source, own in zip(plan.sources, zones, strict=True):
        _check_range(own or (), len(source.inner))
    rows = [[source.usual + get(at + FIRST) for source, at in each]]
    activities = [s.first_activity(max(x, 0)) for s, x in zip(plan.sources, rows[0], strict=True)]
    directions = [1] * len(each)
    while len(rows) < plan.deadline and decoder.get(MORE if rows[1:] else MORE_AFTER_FIRST):
        row = rows[-1].copy()
        for i, at in enumerate(starts):
            if step := directions[i] * get(at + step_context(activities[i])):
                row[i], directions[i] = row[i] + step, 1 if step > 0 else -1
            activities[i] = next_activity(activities[i], step)
        rows.append(row)
    for source, column in zip(plan.sources, zip(*rows, strict=True), strict=True):
        _check_range(column, source.count)
    _check_range([silent + len(rows)], plan.heartbeat)
    forecasts = tuple(
        Forecast(symbol, get(at + OFFSET), get(at + SLOPE) if source.slope_unit else 0)
        if source.has_band(symbol, own)
        else Forecast(symbol)
        for (source, at), symbol, own in zip(each, rows[-1], zones, strict=True)
    )
    decoder.check_end()
    return Body(None if silent < 0 else silent, zones, rows, forecasts)


def _check_range(numbers: Sequence[int], most: int) -> None:
    if numbers and not 0 <= min(numbers) <= max(numbers) <= most:
        raise ValueError(FOREIGN)


def _varint(number: int) -> bytes:
    """Return seven bits a byte, lowest first. The top bit of a byte says that more follow."""
    return bytes([number]) if number < 128 else bytes([128 | number & 127]) + _varint(number >> 7)


def _read_varint(data: bytes) -> tuple[int, bytes]:
    number = 0
    for at, byte in enumerate(data[:8]):
        number |= (byte & 127) << 7 * at
        if byte < 128:
            return number, data[at + 1 :]
    raise ValueError(FOREIGN)
