"""Streaming from messages to outcomes, in flat memory."""

import io
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ewcg.caps import check_limit
from ewcg.errors import DecodeError, InputError, NeedMore, Unsuitable
from ewcg.formats.message import Header, Kind, Message, Writer, keyed_record
from ewcg.hooks.coders import JointCoder, Payload
from ewcg.model.book import Phase
from ewcg.pipeline.blocks import join_digits, split_digits
from ewcg.pipeline.codec import Batches, Codec, digest
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.grouping import RowIndex


class Decoding:
    """One pass over the messages. Nothing that it yields is proven until it ends without error."""

    def __init__(self, codec: Codec, messages: Sequence[Message]) -> None:
        self._codec, self._book = codec, codec.book
        self._messages = self._sorted(messages)
        self.samples = self._messages[self._book.encoded[0]].header.samples
        self._records = {axis: message.records() for axis, message in self._messages.items()}
        self._content = dict.fromkeys(self._messages, 0)
        self.needs: list[tuple[int, int, NeedMore]] = []
        self._top_ups = defaultdict[tuple[int, int], list[bytes]](list)
        for message in messages:
            if message.header.kind is Kind.TOP_UP:
                self._add_top_up(message)

    def outcomes(self, side: Batches) -> Iterator[IntArray]:
        """Yield the outcome numbers, chunk by chunk."""
        book, side_chunks = self._book, self._codec.chunks(side)
        size = book.chunk_blocks * book.n
        for chunk, start in enumerate(range(0, self.samples, size)):
            count = min(size, self.samples - start)
            values = next(side_chunks, [np.zeros(0, np.int32)]) if book.side_axes else []
            if values and len(values[0]) != count:
                self._refuse_side(start + len(values[0]), side_chunks)
            known = {
                k: join_digits(column, book.alphabets[k].size, book.n)
                for k, column in zip(book.side_axes, values, strict=True)
            }
            blocks = np.arange(start // book.n, -(-(start + count) // book.n))
            outcomes = np.zeros(len(blocks), dtype=np.int32)
            for piece, phase, at in book.turns(chunk, len(blocks)):
                here = {k: column[at] for k, column in known.items()}
                outcomes[at] = self._piece(piece, phase, here, blocks[at])
            if not self.needs:
                yield split_digits(outcomes, len(book.values) + 1, book.n).ravel()[:count]
        if extra := next(side_chunks, None):
            self._refuse_side(self.samples + len(extra[0]), side_chunks)
        self._finish()

    def _piece(
        self, piece: int, phase: Phase, known: dict[int, IntArray], blocks: IntArray
    ) -> IntArray | int:
        records = {axis: next(records, None) for axis, records in self._records.items()}
        for channel in phase.channels:
            axis, fitted, context = channel.axis, self._codec.fitted(channel), None
            name, data = self._messages[axis].name, records[axis]
            if data is None:
                raise DecodeError(f"{name} holds fewer samples than its header claims")
            if isinstance(fitted.coder, JointCoder):
                index = self._codec.contexts(phase, channel, sorted(known))
                context = self._look_up(index, known, blocks)
            top_ups = tuple(self._top_ups[axis, piece])
            try:
                known[axis] = fitted.decode(Payload(data, len(blocks), context, top_ups))
            except NeedMore as need:
                self.needs.append((axis, piece, need))
                return 0
            except DecodeError as error:
                raise DecodeError(f"{name}: {error}") from error
            self._content[axis] = digest(known[axis], self._content[axis])
        return phase.outcomes[self._look_up(phase.table, known, blocks)]

    def _look_up(self, index: RowIndex, known: dict[int, IntArray], blocks: IntArray) -> IntArray:
        found = index.find([known[k] for k in sorted(known)], len(blocks))
        if found.min() < 0:
            n = self._book.n
            first = int(blocks[np.argmin(found)]) * n + 1
            where = f"row {first}" if n == 1 else f"rows {first} to {first + n - 1}"
            raise DecodeError(
                f"the combination of colors at {where} is not in the codebook's table: the "
                "readings are outside its support, or the sources' rows do not belong together"
            )
        return found

    def _finish(self) -> None:
        if self.needs:
            raise self._request()
        for axis, message in self._messages.items():
            if next(self._records[axis], None) is not None:
                raise DecodeError(f"{message.name} holds more samples than its header claims")
            if self._content[axis] != message.header.content:
                coder = self._book.phases[0].channel(axis).coder
                raise DecodeError(
                    f"{message.name}: the coder {coder!r} decoded other colors than were sent"
                )

    def _request(self) -> NeedMore:
        file = io.BytesIO()
        writer = Writer(file)
        for axis, piece, need in self.needs:
            writer.add(keyed_record(axis, piece, need.request))
        writer.finish(Header(Kind.REQUEST, 0, self.samples, self._codec.fingerprint, 0))
        frames = sum(need.frames for _, _, need in self.needs)
        names = ", ".join(dict.fromkeys(self._codec.names[axis] for axis, _, _ in self.needs))
        noun = "frame" if frames == 1 else "frames"
        return NeedMore(
            f"{frames} {noun} of {names} could not be decoded yet", file.getvalue(), frames
        )

    def _refuse_side(self, rows: int, rest: Iterator[list[IntArray]]) -> None:
        rows += sum(len(columns[0]) for columns in rest)
        raise InputError(
            f"the side data have {rows:,} rows, but the messages hold {self.samples:,} samples. "
            "They must cover the same rows"
        )

    def _sorted(self, messages: Sequence[Message]) -> dict[int, Message]:
        """Return each source's message, having checked that they belong together."""
        names, found = self._codec.names, dict[int, Message]()
        for message in messages:
            self._codec.check_origin(message)
            header = message.header
            if header.kind is Kind.REQUEST:
                raise DecodeError(f"{message.name} is a request. Give it to `encode --request`")
            if header.axis not in self._book.encoded:
                raise DecodeError(
                    f"{message.name} names a source that the codebook does not encode"
                )
            try:
                check_limit("samples", header.samples, f"the count that {message.name} claims")
            except Unsuitable as error:
                raise DecodeError(str(error)) from error
            if (
                header.kind is Kind.MESSAGE
                and found.setdefault(header.axis, message) is not message
            ):
                raise DecodeError(
                    f"{found[header.axis].name} and {message.name} are both from source "
                    f"{names[header.axis]}. Give one message from each source"
                )
        if lacking := [names[k] for k in self._book.encoded if k not in found]:
            hint = " (a top-up goes with the first message, not in its place)"
            raise DecodeError(
                f"there is no message from source {', '.join(lacking)}"
                + hint * (len(found) < len(messages))
            )
        if len({message.header.samples for message in found.values()}) > 1:
            counts = ", ".join(f"{names[k]} has {m.header.samples:,}" for k, m in found.items())
            raise DecodeError(
                f"the messages have unequal numbers of samples: {counts}. Encode the same rows at "
                "every source"
            )
        return found

    def _add_top_up(self, top_up: Message) -> None:
        header, first = top_up.header, self._messages[top_up.header.axis]
        if (header.samples, header.content) != (first.header.samples, first.header.content):
            raise DecodeError(
                f"the top-up {top_up.name} was made from other data than {first.name}"
            )
        for _, piece, data in top_up.keyed_records():
            self._top_ups[header.axis, piece].append(data)
