"""Streaming from value indices to messages, in flat memory."""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import IO

import numpy as np

from ewcg.caps import check_limit
from ewcg.errors import DecodeError, InputError
from ewcg.formats.message import Header, Kind, Message, Writer, keyed_record
from ewcg.hooks.registry import Registry
from ewcg.model.alphabet import BadReading
from ewcg.model.book import Book, Channel, Phase
from ewcg.pipeline.blocks import join_digits
from ewcg.pipeline.coding import Fitted
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.grouping import RowIndex

Batches = Iterable[Sequence[IntArray]]


class Codec:
    """A codebook at work."""

    def __init__(self, book: Book, fingerprint: bytes, registry: Registry) -> None:
        self.book = book
        self.fingerprint = fingerprint
        self._registry = registry
        self._fitted: dict[Channel, Fitted] = {}
        self._contexts: dict[Channel, RowIndex] = {}

    @cached_property
    def names(self) -> list[str]:
        return [alphabet.name for alphabet in self.book.alphabets]

    def fitted(self, channel: Channel) -> Fitted:
        if channel not in self._fitted:
            self._fitted[channel] = Fitted.load(channel, self._registry)
        return self._fitted[channel]

    def contexts(self, phase: Phase, channel: Channel, axes: list[int]) -> RowIndex:
        """Number what the receiver can know when it comes to decode a channel."""
        if channel not in self._contexts:
            self._contexts[channel] = RowIndex(
                [phase.columns[k] for k in axes], len(phase.outcomes)
            )
        return self._contexts[channel]

    def chunks(self, batches: Batches) -> Iterator[list[IntArray]]:
        """Cut batches of any size into the chunks of the message format."""
        size = self.book.chunk_blocks * self.book.n
        held: list[Sequence[IntArray]] = []
        count = 0
        for batch in batches:
            held.append(batch)
            count += len(batch[0])
            if count >= size:
                columns = [np.concatenate(parts) for parts in zip(*held, strict=True)]
                for start in range(0, count - size + 1, size):
                    yield [column[start : start + size] for column in columns]
                held, count = [[column[count - count % size :] for column in columns]], count % size
        if count:
            yield [np.concatenate(parts) for parts in zip(*held, strict=True)]

    def check_origin(self, message: Message) -> None:
        if message.header.fingerprint != self.fingerprint:
            raise DecodeError(
                f"{message.name} was made with another codebook (fingerprint "
                f"{message.header.fingerprint.hex()}, not {self.fingerprint.hex()})"
            )

    def encode(
        self, axis: int, batches: Batches, file: IO[bytes], request: Message | None = None
    ) -> int:
        """Write a source's message, or its answer to a request. Return the number of samples."""
        book, writer = self.book, Writer(file)
        asked = None if request is None else self._asked(axis, request)
        samples = content = 0
        for chunk, (values,) in enumerate(self.chunks(batches)):
            check_limit("samples", samples + len(values), "the number of samples")
            self._check_support(axis, values, samples)
            vertices = join_digits(values, book.alphabets[axis].size, book.n)
            for piece, phase, at in book.turns(chunk, len(vertices)):
                channel = phase.channel(axis)
                labels = symbols = channel.sending.symbols[vertices[at]]
                if asked is None:
                    data, labels = self.fitted(channel).encode(symbols)
                    writer.add(data)
                elif piece in asked:
                    data = self.fitted(channel).top_up(symbols, asked[piece])
                    writer.add(keyed_record(axis, piece, data))
                content = digest(labels, content)
            samples += len(values)
        if request is not None and request.header.samples != samples:
            raise InputError(
                f"{request.name} asks about {request.header.samples:,} samples, but the data have "
                f"{samples:,}. Answer from the data that were encoded"
            )
        kind = Kind.MESSAGE if request is None else Kind.TOP_UP
        writer.finish(Header(kind, axis, samples, self.fingerprint, content))
        return samples

    def frames(self, samples: int) -> int:
        """Return how many frames that could fail the messages of all sources hold."""
        book, total = self.book, 0
        blocks = -(-samples // book.n)
        for chunk, start in enumerate(range(0, blocks, book.chunk_blocks)):
            here = np.arange(min(book.chunk_blocks, blocks - start))
            for _, phase, at in book.turns(chunk, len(here)):
                total += sum(self.fitted(c).frames(len(here[at])) for c in phase.channels)
        return total

    def _asked(self, axis: int, request: Message) -> dict[int, bytes]:
        self.check_origin(request)
        if request.header.kind is not Kind.REQUEST:
            raise InputError(f"{request.name} is a message, not a request that `decode` wrote")
        return {piece: data for k, piece, data in request.keyed_records() if k == axis}

    def _check_support(self, axis: int, values: IntArray, first: int) -> None:
        alphabet = self.book.alphabets[axis]
        constant = join_digits(
            np.arange(alphabet.size).repeat(self.book.n), alphabet.size, self.book.n
        )
        possible = self.book.phases[0].channel(axis).sending.symbols[constant] >= 0
        if not possible.all() and not possible[values].all():
            row = int(np.argmin(possible[values]))
            value = alphabet.labels[values[row]]
            raise BadReading(
                f"{alphabet.name} = {value!r} is outside the codebook's support. Design with a "
                "support that includes it",
                first + row,
            )


def digest(labels: IntArray, crc: int) -> int:
    """Extend the checksum of what the receiver should decode."""
    return zlib.crc32(np.ascontiguousarray(labels, dtype="<i4").data, crc)
