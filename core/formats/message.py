"""Reading and writing messages, requests and answers. docs/formats.md is the specification.

Each ends in a CRC-32 whose starting value, the seed, is something that both ends know, such as the
codebook's fingerprint. So the same four bytes detect both damage and a file of another codebook.
"""

import io
import os
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import IO

from ewcg.errors import DecodeError
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.codes.records import (
    keyed,
    pack_runs,
    read_exactly,
    read_keyed,
    read_runs,
    read_varint,
    varint,
)

_CHECK = 4


class Kind(IntEnum):
    """The kind of a file.

    A file starts with the number 4·x + kind, where x is the source, except in `OTHER`.
    """

    MESSAGE = 0
    STAMPED = 1  # A message that also has a digest of its log's time column.
    ANSWER = 2
    OTHER = 3  # A request if x is 0, and else a bundle of round x.


@dataclass(frozen=True)
class Layout:
    """What a codebook fixes about its messages.

    `seed` starts the CRC, and `size` is the most rows in a chunk. Chunks say where they start if
    the message is `timed`, and carry a digest if there is `feedback`.
    """

    seed: int
    size: int
    timed: bool
    feedback: bool


@dataclass(frozen=True, eq=False)
class Chunk:
    """One source's coded `data` for `span` rows or time slots from `start` on.

    `rows` lists those that have a reading, or is None if all do. `digest` is a CRC of the readings,
    if the receiver may ask about them.
    """

    start: int
    span: int
    rows: IntArray | None
    digest: int
    data: bytes

    @property
    def count(self) -> int:
        """The number of readings in the chunk."""
        return self.span if self.rows is None else len(self.rows)


def sealed(body: bytes, seed: int) -> bytes:
    """Return `body` followed by its CRC-32, which starts from `seed`."""
    return body + zlib.crc32(body, seed).to_bytes(_CHECK, "little")


def unsealed(frame: bytes, seed: int) -> bytes | None:
    """Return a frame's bytes between its first number and its CRC, or None if the CRC is wrong."""
    if len(frame) <= _CHECK or sealed(frame[:-_CHECK], seed) != frame:
        return None
    return frame[len(varint(read_varint(io.BytesIO(frame)))) : -_CHECK]


def head(kind: Kind, number: int = 0) -> bytes:
    """Return the first bytes of a file of this kind, for a source or a round with this number."""
    return varint(4 * number + kind)


def read_head(file: IO[bytes], name: str) -> tuple[Kind, int]:
    """Read a file's kind and its source or round, or raise a `DecodeError` that has its `name`."""
    try:
        number, kind = divmod(read_varint(file), 4)
    except ValueError:
        raise DecodeError(f"{name} is damaged or truncated, or is not an ewcg message") from None
    return Kind(kind), number


def bundle(round_: int, rows: int, frames: Iterable[tuple[int, bytes]], seed: int) -> bytes:
    """Return the bytes of one file that holds all `frames` of a round, each given with its source.

    `rows` is the number of rows that they cover, and `seed` starts the checksum.
    """
    entries = b"".join(keyed(axis, frame) for axis, frame in frames)
    return sealed(head(Kind.OTHER, round_) + varint(rows) + entries, seed)


def unbundle(data: bytes, seed: int, name: str) -> tuple[int, list[tuple[int, bytes]]]:
    """Parse a file that holds a round's frames, and return its row count and (source, frame) pairs.

    Raise `DecodeError`, with the file's `name`, if it is malformed or fails the checksum from
    `seed`.
    """
    if (body := unsealed(data, seed)) is None:
        raise refusal(name, data)
    try:
        file = io.BytesIO(body)
        return read_varint(file), read_keyed(file.read())
    except ValueError as error:
        raise DecodeError(f"{name} is malformed: {error}") from error


def refusal(name: str, start: bytes) -> DecodeError:
    """Return the error for a file with a wrong CRC, which says what its `start` looks like."""
    if start.startswith(b"EWCGBOOK"):
        return DecodeError(f"{name} is not an ewcg message: it is a codebook")
    if start.startswith((b"EM\1", b"ET\1", b"ER\1")):
        return DecodeError(f"{name} was made with another codebook, one of format 1")
    if len(start) > 12 and all(c in b"\t\r\n" or 32 <= c < 127 for c in start[:64]):
        return DecodeError(f"{name} is not an ewcg message: it is text")
    return DecodeError(
        f"{name} is damaged or truncated, or was made with another codebook: its checksum is wrong"
    )


def least_framing(axis: int, rows: int) -> int:
    """Return the bytes of header and checksum in the smallest message of `rows` rows of a
    source.
    """
    return len(head(Kind.MESSAGE, axis)) + len(varint(4 * rows)) + _CHECK


def write_message(
    file: IO[bytes], layout: Layout, axis: int, chunks: Iterator[Chunk], stamp: Sequence[int] = ()
) -> None:
    """Write the chunks of source `axis` to a seekable file, as one message.

    `stamp` is read only after the last chunk, so the caller may fill it meanwhile. If it then holds
    a number, that is written as the digest of the log's time column.
    """
    start = file.tell()
    file.write(head(Kind.MESSAGE, axis))
    crc, end, chunk = layout.seed, 0, next(chunks, None)
    while chunk is not None:
        after = next(chunks, None)
        fields = [varint(4 * chunk.span + 2 * (chunk.rows is not None) + (after is not None))]
        if layout.timed:
            skip = chunk.start - end
            fields.append(varint(2 * abs(skip) - (skip < 0)))
        if chunk.rows is not None:
            fields.append(pack_runs(chunk.rows, chunk.span))
        if layout.feedback:
            fields.append(chunk.digest.to_bytes(4, "little"))
        if after is not None:
            fields.append(varint(len(chunk.data)))
        for field in (*fields, chunk.data):
            crc = zlib.crc32(field, crc)
            file.write(field)
        end, chunk = chunk.start + chunk.span, after
    first = head(Kind.STAMPED if stamp else Kind.MESSAGE, axis)
    last = stamp[0].to_bytes(2, "little") if stamp else b""
    file.write(last + zlib.crc32(last + first, crc).to_bytes(_CHECK, "little"))
    file.seek(start)
    file.write(first)
    file.seek(0, os.SEEK_END)


class Message:
    """A message that is being read from a file. Opening it checks the CRC, or raises `DecodeError`.

    `name` is what errors call it. `axis` is its source, and `stamp` the digest of its time column,
    or None.
    """

    def __init__(self, file: IO[bytes], name: str, layout: Layout) -> None:
        self._file, self.name, self._layout = file, name, layout
        size = file.seek(0, os.SEEK_END)
        file.seek(0)
        kind, self.axis = read_head(file, name)
        self._start, crc = file.tell(), layout.seed
        self._end = size - _CHECK - 2 * (kind is Kind.STAMPED)
        while (left := size - _CHECK - file.tell()) > 0:
            crc = zlib.crc32(file.read(min(left, 1 << 20)), crc)
        check = zlib.crc32(head(kind, self.axis), crc).to_bytes(_CHECK, "little")
        if self._end < self._start or file.read() != check:
            file.seek(0)
            raise refusal(name, file.read(64))
        file.seek(self._end)
        self.stamp = int.from_bytes(file.read(2), "little") if kind is Kind.STAMPED else None

    def chunks(self) -> Iterator[Chunk]:
        """Yield the chunks in order, or raise `DecodeError` at a malformed one."""
        file, layout = self._file, self._layout
        position, end, last, more = self._start, 0, None, self._start < self._end
        while more:
            file.seek(position)
            try:
                span, flags = divmod(read_varint(file), 4)
                skip = read_varint(file) if layout.timed else 0
                start, more = end + (-(skip + 1) // 2 if skip % 2 else skip // 2), flags % 2 > 0
                number, offset = divmod(start, layout.size)
                if not 0 < span <= layout.size - offset or (last is not None and number <= last):
                    raise ValueError("its chunks overlap")
                rows = read_runs(file, span) if flags & 2 else None
                digest = int.from_bytes(read_exactly(file, 4 * layout.feedback), "little")
                size = read_varint(file) if more else self._end - file.tell()
                data = read_exactly(file, size if file.tell() + size <= self._end else -1)
            except ValueError as error:
                raise DecodeError(f"{self.name} is malformed: {error}") from error
            position, end, last = file.tell(), start + span, number
            yield Chunk(start, span, rows, digest, data)
