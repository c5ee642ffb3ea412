"""The receiver of whole messages. It works chunk by chunk, so its memory does not grow."""

import heapq
import io
import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import IO

import numpy as np

from ewcg.caps import check_limit
from ewcg.errors import DecodeError, NeedMore, Unsuitable
from ewcg.formats.message import Chunk, Kind, Message, bundle, read_head, refusal, unbundle
from ewcg.runtime.batches import Batch, Batches
from ewcg.runtime.checks import SideRows, check_senders, short_list, warn_of_times
from ewcg.runtime.loaded import LoadedScheme
from ewcg.runtime.received import Answers, ReceivedChunk, Tally, Unanswered
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Enclosure

Opened = tuple[str, IO[bytes]]  # What errors call a file, and the file.


class Decoding:
    """Decodes one scheme's messages and answers, in one pass over the files.

    A check may fail late, so trust nothing that it yields until it has ended without an error.

    `senders` holds each file's source, if it has one. `rows` is the number of rows, or None if rows
    are matched by time. `local` then says that no log's times had a known zone. `names` are what
    errors call each source's sender.
    """

    def __init__(
        self,
        loaded: LoadedScheme,
        files: Sequence[Opened],
        absent: Collection[int],
        names: Sequence[str] = (),
    ) -> None:
        self._loaded, self._absent = loaded, absent
        self._answers = Answers(defaultdict(dict), absent)
        self._messages: dict[int, Message] = {}
        self.tally: Tally = {}
        self.senders = [self._add(name, file) for name, file in files]
        counts = {k: sum(c.span for c in m.chunks()) for k, m in self._messages.items()}
        try:
            for k, count in counts.items():
                check_limit("samples", count, f"the count that {self._messages[k].name} claims")
        except Unsuitable as error:
            raise DecodeError(str(error)) from error
        check_senders(loaded, counts, absent, len(counts) < len(files), names)
        self.rows = None if loaded.layout.timed else max(counts.values())
        self._stamps = {loaded.names[k]: m.stamp for k, m in self._messages.items() if counts[k]}
        self.local = None not in self._stamps.values()

    def enclosures(
        self, side: Iterable[Batch], partial: bool = False, whole_spans: bool = False
    ) -> Iterator[tuple[IntArray | None, Enclosure]]:
        """Yield each chunk's time slots (or None) and the decoded values and bounds of f.

        `side` has the receiver's own readings. If more data is needed from a source, `NeedMore` is
        raised at the end, and incomplete chunks are yielded only with `partial`. With
        `whole_spans`, slots in which no source has a reading are included.
        """
        loaded, side_rows = self._loaded, SideRows.of(self._loaded, side, self.rows)
        waiting: list[Unanswered] = []
        start = 0
        for number, chunks in self._aligned():
            slots = self._slots(chunks, side_rows.slots(number), whole_spans)
            count = next(iter(chunks.values())).span if slots is None else len(slots)
            if not count:
                continue
            held = side_rows.take(number, count, slots)
            received = ReceivedChunk(loaded, chunks, slots, held, start, count, self._answers)
            start += count
            found = received.decode(may_be_open=bool(self._absent))
            self.tally |= {(number, *key): pair for key, pair in received.tallies.items()}
            waiting += [received.unanswered] if received.unanswered else []
            if partial or not waiting:
                yield slots, found
        side_rows.finish()
        if isinstance(side, Batches) and loaded.side:
            self._stamps["the side data"] = next(iter(side.stamp), None)
        warn_of_times(self._stamps, loaded.layout.timed)
        asked = {axis for asking in waiting for axis in asking.requests}
        self._answers.check_all_used(loaded, asked if waiting else loaded.senders)
        if waiting:
            raise self._need(waiting)

    def _add(self, name: str, file: IO[bytes]) -> int | None:
        """Check and store a file of a message or of answers.

        Return its source, or None if it is empty.
        """
        loaded = self._loaded
        if not file.read(1):
            return None  # A source that was not asked answers with an empty file.
        file.seek(0)
        kind, axis = read_head(file, name)
        if kind in (Kind.MESSAGE, Kind.STAMPED):
            message = Message(file, name, loaded.layout)
            if (first := self._messages.setdefault(axis, message)) is not message:
                raise DecodeError(
                    f"{first.name} and {name} are both from source "
                    f"{loaded.names[min(axis, len(loaded.names) - 1)]}. Give one message from each"
                )
            return axis
        file.seek(0)
        data = file.read()
        frames = [(axis, data)]
        if kind is Kind.OTHER and axis:
            frames = unbundle(data, loaded.layout.seed, name)[1]
        if not loaded.layout.feedback or not all(k < len(loaded.names) for k, _ in frames):
            raise refusal(name, data)
        for axis, frame in frames:
            if read_head(io.BytesIO(frame), name)[0] is not Kind.ANSWER:
                raise DecodeError(f"{name} is damaged, or is a request, for `encode --request`")
            self._answers.unused[axis][frame] = name
        return axis if frames else None

    def _aligned(self) -> Iterator[tuple[int, dict[int, Chunk]]]:
        """Yield each chunk's number, with that chunk of every message that has it, by source."""
        size = self._loaded.layout.size

        def numbered(axis: int) -> Iterator[tuple[int, int, Chunk]]:
            return ((c.start // size, axis, c) for c in self._messages[axis].chunks())

        merged = heapq.merge(*map(numbered, sorted(self._messages)))
        for number, group in itertools.groupby(merged, key=lambda item: item[0]):
            yield number, {axis: chunk for _, axis, chunk in group}

    def _slots(self, chunks: Mapping[int, Chunk], side: IntArray, every: bool) -> IntArray | None:
        """Return the time slots of a chunk in which some source has a reading.

        Return None without `time`.

        With `every`, return all slots that the messages span.
        """
        if not self._loaded.layout.timed:
            return None
        first = min(chunk.start for chunk in chunks.values())
        used = np.full(max(c.start + c.span for c in chunks.values()) - first, every)
        for chunk in chunks.values():
            used[chunk.start - first :][slice(chunk.span) if chunk.rows is None else chunk.rows] = 1
        used[side[(side >= first) & (side < first + len(used))] - first] = True
        return first + np.flatnonzero(used)

    def _need(self, waiting: Sequence[Unanswered]) -> NeedMore:
        """Return the `NeedMore` that carries the requests of all chunks that wait for answers."""
        loaded, by_source = self._loaded, defaultdict[int, list[bytes]](list)
        for asking in waiting:
            for axis, frame in asking.requests.items():
                by_source[axis].append(frame)
        round_ = max(asking.round for asking in waiting)

        def bundled(axes: Iterable[int]) -> bytes:
            entries = [(axis, frame) for axis in axes for frame in by_source[axis]]
            return bundle(round_, self.rows or 0, entries, loaded.layout.seed)

        own = {
            loaded.names[axis]: frames[0] if len(frames) == 1 else bundled([axis])
            for axis, frames in sorted(by_source.items())
        }
        frames = sum(asking.frames for asking in waiting)
        what = f"{frames} frame{'s' * (frames != 1)} of {short_list(own)} could not be decoded yet"
        if loaded.in_rounds:
            what = f"some rows are not settled yet: round {round_ + 1} needs {short_list(own)}"
        return NeedMore(what, bundled(sorted(by_source)), frames, own)
