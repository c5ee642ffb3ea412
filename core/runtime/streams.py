"""Whole messages of a rule. A device sends a stream for each source that it has in each part.

Each stream is the message of a plain problem. See docs/formats/rules.md for how they are joined.
"""

import heapq
import io
import itertools
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack
from typing import IO

import numpy as np

from ewcg.errors import DecodeError, InputError, NeedMore
from ewcg.model.rule import Outputs
from ewcg.runtime import encoding
from ewcg.runtime.batches import Batch, Batches, CountedBatches, with_holes
from ewcg.runtime.checks import SideRows, short_list
from ewcg.runtime.codec import Codec
from ewcg.runtime.decoding import Decoding, Opened
from ewcg.runtime.encoding import Named
from ewcg.runtime.logs import derived
from ewcg.runtime.received import Tally
from ewcg.runtime.reception import enclose_part
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Enclosure, joined
from ewcg.solvers.codes.records import keyed, read_keyed, read_varint, varint

_IN_MEMORY = 1 << 22  # A stream of more bytes waits on disk for its turn.
Chunk = tuple[IntArray | None, Enclosure]


def encode_streams(
    codec: Codec,
    device: int,
    batches: Iterable[Batch],
    file: IO[bytes],
    requests: Sequence[Named],
    stamp: Sequence[int],
) -> int:
    """Write one coded stream to `file` for each value a device sends. Return the row count.

    `batches` has the device's readings. If there are `requests` from the receiver, the streams hold
    the answers to the last of them.
    """
    own, streams = codec.rule.devices[device], codec.streams[device]
    counted = CountedBatches(batches)
    # A window may still have a value in the first slots of a hole in the log.
    sizes, reach = (
        [codec.rule.sources.sizes[k] for k in own.reads],
        own.program.lookback if own.program else 0,
    )
    sent = derived(codec, [own], with_holes(counted, sizes, lambda holes: np.minimum(holes, reach)))

    def write(
        stream: tuple[int, int], log: Iterable[Batch], out: IO[bytes], asked: Sequence[Named]
    ) -> None:
        """Write the message or answer of one stream, which is a (part, source) pair, to `out`."""
        part, place = (
            codec.parts[stream[0]],
            own.sends.index(codec.rule.parts[stream[0]][stream[1]]),
        )
        column = (Batch([batch.columns[place]], batch.slots) for batch in log)
        encoding.encode(part, stream[1], column, out, asked, stamp)

    if _is_bare(codec):
        write(streams[0], sent, file, requests)
        return counted.rows
    numbers, asked = _stream_numbers(codec), _requests_by_stream(requests)
    with ExitStack() as stack:
        spool = _Spool(stack.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY)), sent)
        for stream in (s for s in streams if not requests or numbers[s] in asked):
            out = stack.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY))
            write(stream, spool, out, asked.get(numbers[stream], []))
            file.write(varint(numbers[stream]) + varint(out.tell()))
            out.seek(0)
            shutil.copyfileobj(out, file)
    return counted.rows


class StreamDecoding:
    """Decodes the messages of a split rule, with the same methods as `MessageDecoding`."""

    def __init__(self, codec: Codec, files: Sequence[Opened], absent: Collection[int]) -> None:
        self._codec, self._records = codec, 0
        self._device_of = {
            s: codec.rule.devices[d].name for d, own in enumerate(codec.streams) for s in own
        }
        by_part: list[list[Opened]] = [[] for _ in codec.parts]
        self.senders = [self._sort(name, file, by_part) for name, file in files]
        silent = {stream for device in absent for stream in codec.streams[device]}
        self._decodings: dict[int, Decoding] = {}
        for number, (part, own) in enumerate(zip(codec.parts, by_part, strict=True)):
            axes = {axis for axis in part.senders if (number, axis) in silent}
            names = [self._device_of.get((number, k), name) for k, name in enumerate(part.names)]
            if own or len(axes) < len(part.senders):
                self._decodings[number] = Decoding(part, own, axes, names)
        if _is_bare(codec) and self._decodings:
            self.senders = [
                None if k is None else self._device_of[0, k] for k in self._decodings[0].senders
            ]
        counts = {decoding.rows for decoding in self._decodings.values()}
        if len(counts) != 1:
            raise DecodeError(
                "the messages have unequal numbers of samples. Encode the same rows at every "
                "device, or give the problem `time`"
                if counts
                else "there is no message at all"
            )
        self.rows, self.local = counts.pop(), all(d.local for d in self._decodings.values())

    @property
    def tally(self) -> Tally:
        each = self._decodings.items()
        return {(number, *key): pair for number, own in each for key, pair in own.tally.items()}

    def outputs(
        self, side: Iterable[Batch], partial: bool = False
    ) -> Iterator[tuple[IntArray | None, Outputs]]:
        """Yield each chunk's time slots, if it has any, and the outputs computed from all parts."""
        codec, rule, needs = self._codec, self._codec.rule, dict[int, NeedMore]()
        axes, size = [k for held in rule.held for k in held.sends], codec.parts[0].layout.size
        copies = iter(itertools.tee(derived(codec, rule.held, side), len(self._decodings) + 1))

        def chunks(number: int, batches: Iterable[Batch]) -> Iterator[tuple[int, int, Chunk]]:
            """Decode one part, and yield (chunk number, part number, result) for each chunk."""
            places = [axes.index(rule.parts[number][k]) for k in codec.parts[number].side]
            columns = (Batch([b.columns[p] for p in places], b.slots) for b in batches)
            own = Batches((b for b in columns if places), getattr(side, "stamp", ()))
            try:
                for at, (slots, found) in enumerate(
                    self._decodings[number].enclosures(own, True, True)
                ):
                    yield at if slots is None else int(slots[0]) // size, number, (slots, found)
            except NeedMore as need:
                needs[number] = need

        held = SideRows(
            [rule.sent.sizes[k] for k in axes], axes, size, next(copies) if axes else (), self.rows
        )
        merged = heapq.merge(*(chunks(number, next(copies)) for number in self._decodings))
        combiner = rule.combiner()
        for at, group in itertools.groupby(merged, key=lambda item: item[0]):
            each = {number: chunk for _, number, chunk in group}
            spans = [slots for slots, _ in each.values() if slots is not None]
            if spans:
                rows = np.arange(min(s[0] for s in spans), max(s[-1] for s in spans) + 1)
            else:
                rows = at * size + np.arange(len(next(iter(each.values()))[1].value))
            held.slots(at)
            taken = held.take(at, len(rows), rows if spans else None)
            columns = {k: np.where(c < rule.sent.sizes[k], c, -1) for k, c in taken.items()}
            parts = [
                self._on_rows(number, each.get(number), rows, columns)
                for number in range(len(codec.parts))
            ]
            yield rows if spans else None, combiner.combine(rows, parts, columns)
        held.finish()
        if needs:
            raise self._joined(needs)

    def _on_rows(
        self, number: int, chunk: Chunk | None, rows: IntArray, side: dict[int, IntArray]
    ) -> Enclosure:
        """Return the decoded values of the rule's part `number` on all `rows`.

        `chunk` holds the rows that its devices sent. On the others, only side information is used.
        """
        if chunk and (chunk[0] is None or len(chunk[0]) == len(rows)):
            return chunk[1]
        part, axes = self._codec.parts[number], self._codec.rule.parts[number]
        rest = (
            np.flatnonzero(~np.isin(rows, chunk[0]))
            if chunk and chunk[0] is not None
            else np.arange(len(rows))
        )
        found = Enclosure.exact(*np.zeros((2, len(rest)), dtype=np.bool_))
        if part.sources.defaults and part.stored_function is not None:
            low = np.array(
                [side[k][rest] if k in side else np.full(len(rest), -1) for k in axes], np.int32
            )
            found = enclose_part(part, low, low.copy(), by_class=False)
        if not chunk or chunk[0] is None:
            return found
        return joined([chunk[1], found])[np.argsort(np.concatenate([chunk[0], rows[rest]]))]

    def _sort(self, name: str, file: IO[bytes], by_part: list[list[Opened]]) -> str | None:
        """Add each stream in a message file to the list of its part in `by_part`.

        Return the name of the device that sent the file, or None if the file does not say.
        """
        if _is_bare(self._codec):
            by_part[0].append((name, file))
            return None
        streams, size, device = list(_stream_numbers(self._codec)), file.seek(0, io.SEEK_END), None
        file.seek(0)
        while file.tell() < size:
            try:
                stream, length = streams[read_varint(file)], read_varint(file)
            except (ValueError, IndexError):
                stream, length = streams[0], size
            if file.tell() + length > size or device not in (None, self._device_of[stream]):
                raise DecodeError(
                    f"{name} is truncated or damaged, or is no message of this codebook"
                )
            by_part[stream[0]].append((name, io.BytesIO(file.read(length))))
            device, self._records = self._device_of[stream], self._records + 1
        return device

    def _joined(self, needs: dict[int, NeedMore]) -> NeedMore:
        """Return the requests of all parts as one, each device's under the device's name."""
        by_device, numbers = defaultdict[str, bytes](bytes), _stream_numbers(self._codec)
        for number, need in needs.items():
            for source, request in need.requests.items():
                stream = number, self._codec.parts[number].sources.axis(source)
                by_device[self._device_of[stream]] += (
                    request if _is_bare(self._codec) else keyed(numbers[stream], request)
                )
        frames, what = (
            sum(need.frames for need in needs.values()),
            f"some rows need more from {short_list(by_device)}",
        )
        if _is_bare(self._codec):
            return NeedMore(what, needs[0].request, frames, by_device)
        head = varint(self._records)  # It rises from round to round, which tells the last request.
        return NeedMore(
            what,
            head + b"".join(by_device.values()),
            frames,
            {k: head + v for k, v in by_device.items()},
        )


class _Spool:
    """Batches that are kept in a file, so that they can be read once for each stream."""

    def __init__(self, file: IO[bytes], batches: Iterable[Batch]) -> None:
        self._file, self._shapes = file, list[tuple[int, int, bool]]()
        for batch in batches:
            self._shapes.append((len(batch.columns), len(batch), batch.slots is not None))
            file.write(np.array(batch.columns, dtype=np.int32).tobytes())
            file.write(b"" if batch.slots is None else batch.slots.astype(np.int64).tobytes())

    def __iter__(self) -> Iterator[Batch]:
        self._file.seek(0)
        for width, rows, timed in self._shapes:
            columns = np.frombuffer(self._file.read(4 * width * rows), np.int32).reshape(
                width, rows
            )
            yield Batch(
                list(columns), np.frombuffer(self._file.read(8 * rows), np.int64) if timed else None
            )


def _is_bare(codec: Codec) -> bool:
    """Say whether messages need no framing: the rule has one part, and each device one stream."""
    return len(codec.parts) == 1 and len(codec.parts[0].senders) == len(codec.rule.devices)


def _stream_numbers(codec: Codec) -> dict[tuple[int, int], int]:
    return {stream: number for number, stream in enumerate(itertools.chain(*codec.streams))}


def _requests_by_stream(requests: Sequence[Named]) -> dict[int, list[Named]]:
    """Return, for each stream that the last round asks about, all its requests so far."""
    each, rounds = defaultdict[int, list[Named]](list), defaultdict[int, set[int]](set)
    for name, data in requests:
        try:
            file = io.BytesIO(data)
            asked = rounds[read_varint(file)]
            for stream, request in read_keyed(file.read()):
                each[stream].append((name, request))
                asked.add(stream)
        except ValueError:
            raise InputError(
                f"{name} is damaged, or is not a request that `decode` wrote"
            ) from None
    return {stream: each[stream] for stream in rounds[max(rounds, default=0)]}
