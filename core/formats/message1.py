"""Reading and writing the files of message format 1. docs/formats.md is the specification."""

import io
import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from typing import IO

from ewcg.errors import DecodeError
from ewcg.solvers.codes.records import varint

VERSION = 1
_HEADER = struct.Struct("<2sBB5s6sI")  # role, version, source, samples, fingerprint, content CRC
_BODY = _HEADER.size + 4  # The file's own CRC stands between the header and the records.


class Role(Enum):
    """The kind of a file, by its first two bytes. A top-up is the answer to a request."""

    MESSAGE = b"EM"
    TOP_UP = b"ET"
    REQUEST = b"ER"


@dataclass(frozen=True)
class Header:
    """A file's kind, source, number of samples, codebook fingerprint and CRC of its content."""

    role: Role
    axis: int
    samples: int
    fingerprint: bytes
    content: int


class Writer:
    """Writes records to a seekable file.

    The header is written last, when the samples are counted.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._crc = 0
        file.write(bytes(_BODY))

    def add(self, record: bytes) -> None:
        """Append a record, after its length."""
        for part in (varint(len(record)), record):
            self._crc = zlib.crc32(part, self._crc)
            self._file.write(part)

    def finish(self, header: Header) -> None:
        """Write the header and the file's CRC at the start of the file."""
        samples = header.samples.to_bytes(5, "little")
        packed = _HEADER.pack(
            header.role.value, VERSION, header.axis, samples, header.fingerprint, header.content
        )
        self._file.seek(0)
        self._file.write(packed + struct.pack("<I", zlib.crc32(packed, self._crc)))
        self._file.seek(0, os.SEEK_END)


class File:
    """A file of any `Role` that is being read. `name` is what errors call it.

    Opening it raises `DecodeError` unless its CRC is right and its fingerprint is `origin`.
    """

    def __init__(self, file: IO[bytes], name: str, origin: bytes) -> None:
        self._file = file if file.seekable() else io.BytesIO(file.read())
        self.name = name
        self._size = self._file.seek(0, os.SEEK_END)
        self._file.seek(0)
        start = self._file.read(_BODY)
        if not any(role.value.startswith(start[:2]) for role in Role):
            hint = "a codebook" if start.startswith(b"EWCG") else "damaged, or some other file"
            raise DecodeError(f"{name} is not an ewcg message for this codebook: it is {hint}")
        if len(start) < _BODY:
            raise DecodeError(f"{name} is truncated: it has only {len(start)} bytes")
        role, version, axis, samples, fingerprint, content = _HEADER.unpack_from(start)
        if version != VERSION:
            raise DecodeError(
                f"{name} has message format {version}, and this ewcg reads {VERSION}. "
                "Upgrade ewcg, unless the file is damaged"
            )
        self.header = Header(
            Role(role), axis, int.from_bytes(samples, "little"), fingerprint, content
        )
        crc = 0
        while block := self._file.read(1 << 20):
            crc = zlib.crc32(block, crc)
        if zlib.crc32(start[: _HEADER.size], crc) != int.from_bytes(start[-4:], "little"):
            for _ in zip(range(100_000), self.records(), strict=False):
                pass  # A truncated record raises a more helpful error than the checksum's.
            raise DecodeError(f"{name} is damaged or truncated: its checksum is wrong")
        if fingerprint != origin:
            raise DecodeError(
                f"{name} was made with another codebook (fingerprint {fingerprint.hex()}, not "
                f"{origin.hex()})"
            )

    def records(self) -> Iterator[bytes]:
        """Yield the file's records in order, or raise `DecodeError` at a truncated one."""
        position = _BODY
        while position < self._size:
            self._file.seek(position)
            size, used = self.varint(self._file.read(6))
            position += used + size
            if position > self._size:
                raise DecodeError(f"{self.name} is truncated, or damaged: it ends inside a record")
            self._file.seek(position - size)
            yield self._file.read(size)

    def keyed_records(self) -> Iterator[tuple[int, int, bytes]]:
        """Yield (source, piece number, coder's bytes) for each record of an answer or a request."""
        for record in self.records():
            piece, used = self.varint(record[1:7])
            yield record[0], piece, record[1 + used :]

    def varint(self, data: bytes) -> tuple[int, int]:
        """Return the LEB128 number at the start of `data`, and how many bytes it takes."""
        value = 0
        for i, byte in enumerate(data):
            value |= (byte & 0x7F) << (7 * i)
            if byte < 0x80:
                return value, i + 1
        raise DecodeError(f"{self.name} is truncated, or damaged: a length is incomplete")


def keyed_record(axis: int, piece: int, data: bytes) -> bytes:
    """Return the record of a top-up or a request that holds `data` for a source and a piece."""
    return bytes([axis]) + varint(piece) + data
