"""Write whole numbers, byte strings and sets of rows as bytes, and read them back."""

import io
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np

from ewcg.solvers.arrays import IntArray


def varint(value: int) -> bytes:
    """Return a non-negative number in LEB128.

    Each byte holds seven bits, lowest first, and all but the last byte have their top bit set.
    """
    out = bytearray()
    while value >= 0x80:
        out.append(value & 0x7F | 0x80)
        value >>= 7
    return bytes([*out, value])


def read_varint(file: IO[bytes]) -> int:
    """Read a number that `varint` wrote. Raise `ValueError` if it is cut short or too long."""
    value = 0
    for shift in range(0, 63, 7):
        byte = read_exactly(file, 1)[0]
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            return value
    raise ValueError("a number in it is too long")


def read_exactly(file: IO[bytes], size: int) -> bytes:
    data = file.read(size) if 0 <= size < 1 << 32 else b""
    if len(data) != size:
        raise ValueError("it ends too soon")
    return data


def join_records(records: Sequence[bytes]) -> bytes:
    """Return the records joined, with the length of each but the last written before it."""
    return b"".join([*(varint(len(record)) + record for record in records[:-1]), records[-1]])


def split_records(data: bytes, count: int) -> list[bytes]:
    file = io.BytesIO(data)
    return [*(read_exactly(file, read_varint(file)) for _ in range(count - 1)), file.read()]


def keyed(key: int, record: bytes) -> bytes:
    return varint(key) + varint(len(record)) + record


def read_keyed(data: bytes) -> list[tuple[int, bytes]]:
    """Return the (key, record) pairs in `data`, which is a concatenation of results of `keyed`."""
    file, records = io.BytesIO(data), []
    while file.tell() < len(data):
        records.append((read_varint(file), read_exactly(file, read_varint(file))))
    return records


def pack_runs(rows: IntArray, span: int) -> bytes:
    """Return bytes that say which of `span` rows have readings, given the indices `rows` of those.

    They hold the lengths of the alternating runs of rows with and without readings.
    """
    present = np.zeros(span, dtype=np.bool_)
    present[rows] = True
    runs = np.diff(np.flatnonzero(np.diff(present, prepend=True)), prepend=-1) - 1
    # Exponential Golomb codes, of one order for each kind of run. The last run is implied.
    orders = [
        min(range(16), key=lambda k: int((2 * _widths(runs[kind::2] + (1 << k)) - k).sum()))
        for kind in (0, 1)
    ]
    order = np.resize(orders, len(runs))
    numbers = runs + (1 << order)
    widths = _widths(numbers)
    unary = np.zeros((widths - order + 1).sum(), dtype=np.uint8)
    unary[np.cumsum(widths - order + 1) - 1] = 1
    owner, place = _places(widths)
    bits = np.packbits(np.concatenate([unary, numbers[owner] >> place & 1])).tobytes()
    return varint(len(runs)) + varint(len(bits)) + bytes([orders[0] << 4 | orders[1]]) + bits


def read_runs(file: IO[bytes], span: int) -> IntArray:
    """Read what `pack_runs` wrote for `span` rows, and return the indices of the rows with
    readings.
    """
    count, size, orders = read_varint(file), read_varint(file), read_exactly(file, 1)[0]
    bits = np.unpackbits(np.frombuffer(read_exactly(file, size), dtype=np.uint8))
    ends = np.flatnonzero(bits)[:count]
    if not 0 < len(ends) == count <= span:
        raise ValueError("its gaps make no sense")
    order = np.resize([orders >> 4, orders & 15], count)
    widths = np.diff(ends, prepend=-1) - 1 + order
    if widths.max() > 24 or ends[-1] + 1 + widths.sum() > len(bits):
        raise ValueError("its gaps make no sense")
    owner, place = _places(widths)
    low = np.bincount(owner, bits[ends[-1] + 1 :][: len(owner)] * 2.0**place, count)
    edges = np.cumsum(low.astype(np.int64) + (1 << widths) - (1 << order) + 1) - 1
    if edges[-1] >= span:
        raise ValueError("its gaps make no sense")
    flips = np.zeros(span, dtype=np.bool_)
    flips[edges] = True
    return np.flatnonzero(~np.logical_xor.accumulate(flips))


def _widths(numbers: IntArray) -> IntArray:
    """Return how many bits follow each number's leading one."""
    return np.frexp(numbers)[1].astype(np.int64) - 1


def _places(widths: IntArray) -> tuple[IntArray, IntArray]:
    """Return, for each bit of fields of these `widths`, its field's index and its place in the
    field.

    The bits of a field are listed from the highest place to the lowest.
    """
    owner = np.repeat(np.arange(len(widths)), widths)
    return owner, np.cumsum(widths)[owner] - 1 - np.arange(len(owner))


def digest(labels: IntArray, crc: int) -> int:
    """Return the CRC-32 of these labels, continued from `crc`."""
    return zlib.crc32(np.ascontiguousarray(labels, dtype="<i4").data, crc)


@dataclass
class Pieces:
    """Each source's bytes for its pieces in turn, and what decoding them has found so far.

    A piece is the part of a message that one call to a coder made. `needs` holds the request of
    each piece that could not be decoded, by source and piece.
    """

    records: Mapping[int, Iterator[bytes]]
    top_ups: dict[tuple[int, int], list[bytes]] = field(default_factory=lambda: defaultdict(list))
    digests: dict[int, int] = field(default_factory=lambda: defaultdict(int))
    needs: dict[tuple[int, int], Any] = field(default_factory=dict)
    frames: dict[tuple[int, int], int] = field(default_factory=dict)
