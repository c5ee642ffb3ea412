"""Encode and decode the messages of a codebook of format 1, whose scheme is always `coloring`."""

import io
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import IO, Protocol, cast

import numpy as np

from ewcg.caps import check_limit
from ewcg.errors import BadReading, DecodeError, InputError, NeedMore, Unsuitable
from ewcg.formats.message1 import File, Header, Role, Writer, keyed_record
from ewcg.hooks.fitted import FittedCoder
from ewcg.runtime.batches import Batch, in_chunks
from ewcg.runtime.checks import SideRows, check_senders
from ewcg.runtime.loaded import LoadedScheme
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Enclosure
from ewcg.solvers.codes.records import Pieces, digest


class _Scheme(Protocol):
    """What this format needs of its scheme, whose pieces are numbered through the whole message."""

    def symbols(
        self, axis: int, readings: IntArray, chunk: int
    ) -> list[tuple[int, FittedCoder, IntArray]]: ...

    def look_up(
        self,
        pieces: Pieces,
        rows: Mapping[int, IntArray | slice],
        side: Mapping[int, IntArray],
        count: int,
        start: int,
        chunk: int,
    ) -> Enclosure: ...


def encode(
    loaded: LoadedScheme,
    axis: int,
    batches: Iterable[Batch],
    file: IO[bytes],
    requests: Sequence[tuple[str, bytes]],
) -> int:
    """Write a source's message in format 1, or its answer to the last request. Return its rows."""
    scheme, writer = cast(_Scheme, loaded.scheme), Writer(file)
    request, asked = None, {}
    for name, data in requests:
        request = File(io.BytesIO(data), name, loaded.fingerprint)
        if request.header.role is not Role.REQUEST:
            raise InputError(f"{name} is a message, not a request that `decode` wrote")
        asked = {piece: data for k, piece, data in request.keyed_records() if k == axis}
    samples = content = 0
    for chunk, batch in in_chunks(batches, loaded.layout.size):
        check_limit("samples", samples + len(batch), "the number of samples")
        try:
            pieces = scheme.symbols(axis, batch.columns[0], chunk)
        except BadReading as error:
            error.position += samples
            raise
        for piece, fitted, labels in pieces:
            if request is None:
                data, labels = fitted.encode(labels)
                writer.add(data)
            elif piece in asked:
                writer.add(keyed_record(axis, piece, fitted.top_up(labels, asked[piece])))
            content = digest(labels, content)
        samples += len(batch)
    if request is not None and request.header.samples != samples:
        raise InputError(
            f"{request.name} asks about {request.header.samples:,} samples, but the data have "
            f"{samples:,}. Answer from the data that were encoded"
        )
    role = Role.MESSAGE if request is None else Role.TOP_UP
    writer.finish(Header(role, axis, samples, loaded.fingerprint, content))
    return samples


class Decoding1:
    """Decodes messages of format 1, with the same attributes and methods as `Decoding`."""

    def __init__(
        self, loaded: LoadedScheme, files: Sequence[tuple[str, IO[bytes]]], absent: Collection[int]
    ) -> None:
        self._loaded, self._messages = loaded, dict[int, File]()
        opened = [File(file, name, loaded.fingerprint) for name, file in files]
        for file in opened:
            self._add(file)
        counts = {axis: message.header.samples for axis, message in self._messages.items()}
        check_senders(loaded, counts, absent, len(counts) < len(opened))
        self.rows, self.senders = max(counts.values()), [file.header.axis for file in opened]
        self._pieces = Pieces({axis: message.records() for axis, message in self._messages.items()})
        for file in (file for file in opened if file.header.role is Role.TOP_UP):
            header, first = file.header, self._messages.get(file.header.axis, file)
            if (header.samples, header.content) != (first.header.samples, first.header.content):
                raise DecodeError(
                    f"the top-up {file.name} was made from other data than {first.name}"
                )
            for _, piece, data in file.keyed_records():
                self._pieces.top_ups[header.axis, piece].append(data)

    def enclosures(
        self, side: Iterable[Batch], partial: bool = False
    ) -> Iterator[tuple[IntArray | None, Enclosure]]:
        """Yield None and f for each chunk. Raise `NeedMore` at the end if answers are lacking."""
        loaded, pieces, size = self._loaded, self._pieces, self._loaded.layout.size
        side_rows, parts = (
            SideRows.of(loaded, side, self.rows),
            dict.fromkeys(self._messages, slice(None)),
        )
        scheme = cast(_Scheme, loaded.scheme)
        for chunk, start in enumerate(range(0, self.rows, size)):
            count = min(size, self.rows - start)
            known = side_rows.take(chunk, count, None)
            found = scheme.look_up(pieces, parts, known, count, start, chunk)
            if not pieces.needs:
                yield None, found
            elif partial:
                yield None, Enclosure.exact(found.value, np.zeros(count, dtype=np.bool_))
        side_rows.finish()
        if pieces.needs:
            raise self._need()
        for axis, message in self._messages.items():
            if next(pieces.records[axis], None) is not None:
                raise DecodeError(f"{message.name} holds more samples than its header claims")
            if pieces.digests[axis] != message.header.content:
                raise DecodeError(f"{message.name}: the coder decoded other colors than were sent")

    def _add(self, file: File) -> None:
        """Check a file's header, and store the file if it is a source's message."""
        header, names = file.header, self._loaded.names
        if header.role is Role.REQUEST:
            raise DecodeError(f"{file.name} is a request. Give it to `encode --request`")
        if header.axis not in self._loaded.senders:
            raise DecodeError(f"{file.name} names a source that the codebook does not encode")
        try:
            check_limit("samples", header.samples, f"the count that {file.name} claims")
        except Unsuitable as error:
            raise DecodeError(str(error)) from error
        if header.role is Role.MESSAGE and self._messages.setdefault(header.axis, file) is not file:
            raise DecodeError(
                f"{self._messages[header.axis].name} and {file.name} are both from source "
                f"{names[header.axis]}. Give one message from each source"
            )

    def _need(self) -> NeedMore:
        """Return a `NeedMore` with a request for every piece that could not be decoded."""
        file, frames = io.BytesIO(), defaultdict[str, int](int)
        writer = Writer(file)
        for (axis, piece), need in self._pieces.needs.items():
            writer.add(keyed_record(axis, piece, need.request))
            frames[self._loaded.names[axis]] += need.frames
        writer.finish(Header(Role.REQUEST, 0, self.rows, self._loaded.fingerprint, 0))
        total, request = sum(frames.values()), file.getvalue()
        what = f"{total} frame{'s' * (total != 1)} of {', '.join(frames)} could not be decoded yet"
        return NeedMore(what, request, total, dict.fromkeys(frames, request))
