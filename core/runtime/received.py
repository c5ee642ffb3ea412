"""Give a scheme one chunk to decode, match its requests to the answers, and check its result."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ewcg.errors import DecodeError, Error, NeedMore, PluginError, Unsuitable
from ewcg.formats.message import Chunk, Kind, head, sealed, unsealed
from ewcg.hooks.plugin import title
from ewcg.hooks.schemes import Part, Received
from ewcg.runtime.encoding import chained
from ewcg.runtime.loaded import LoadedScheme
from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.boxes import Enclosure

Tally = dict[tuple[int, ...], tuple[int, int]]  # For each piece, its frames and those that failed.


@dataclass(frozen=True)
class Unanswered:
    """The requests of one chunk that have no answer yet, by source, with their round and frames."""

    requests: dict[int, bytes]
    round: int
    frames: int


@dataclass(frozen=True)
class Answers:
    """The answers that have not been matched to a request yet, by source, with their files' names.

    No more will come from the sources in `never`.
    """

    unused: dict[int, dict[bytes, str]]
    never: Collection[int] = ()

    def take(self, axis: int, seed: int) -> list[bytes]:
        """Remove and return a source's answers whose CRC is right with this `seed`."""
        found = {frame: unsealed(frame, seed) for frame in self.unused[axis]}
        fitting = {frame: data for frame, data in found.items() if data is not None}
        for frame in fitting:
            del self.unused[axis][frame]
        return list(fitting.values())

    def check_all_used(self, loaded: LoadedScheme, axes: Collection[int]) -> None:
        """Raise `DecodeError` if an answer from one of the sources `axes` matched no request."""
        for axis, unused in self.unused.items():
            for name in unused.values() if axis in axes or axis not in loaded.senders else ():
                raise DecodeError(
                    f"{name} fits no request to {loaded.names[axis]}: it is damaged, or was made "
                    "from other data or with another codebook"
                    + ", or an earlier answer of that source is missing"
                    * loaded.in_rounds
                )


class ReceivedChunk(Received):
    """One chunk of all the messages, as a scheme gets it.

    It matches requests to the answers so far.
    """

    def __init__(
        self,
        loaded: LoadedScheme,
        chunks: Mapping[int, Chunk],
        slots: IntArray | None,
        side: Mapping[int, IntArray],
        start: int,
        count: int,
        answers: Answers,
    ) -> None:
        self._loaded, self._answers, self.start, self.count = loaded, answers, start, count
        self.side = {k: np.where(c < loaded.sizes[k], c, -1) for k, c in side.items()}
        self._seeds: dict[int, int] = {}
        self._sent = dict.fromkeys(chunks, 1)
        self._known: Enclosure | None = None
        self._round = 0
        self.tallies: Tally = {}
        self.unanswered: Unanswered | None = None
        parts = {}
        for axis, chunk in chunks.items():
            rows: IntArray | slice = slice(None) if chunk.rows is None else chunk.rows
            if slots is not None and chunk.count < count:
                rows = np.searchsorted(slots, chunk.start + np.arange(chunk.span)[rows])
            self._seeds[axis], bound = loaded.seeds(axis, chunk.start, chunk.span, chunk.digest)
            top_ups = () if loaded.in_rounds else tuple(answers.take(axis, bound))
            if chunk.count:
                rows = slice(None) if chunk.count == count else rows
                parts[axis] = Part(chunk.data, chunk.count, rows, top_ups)
        self.parts = parts

    def box(self, known: Mapping[int, tuple[IntArray, IntArray]]) -> tuple[IntArray, IntArray]:
        """Return the lowest and highest possible value index of each source on each row.

        `known` has the decoded bounds of some sources. Side information is exact. Any other reading
        gets its source's default, if there is one, and otherwise the whole range.
        """
        sizes, defaults = self._loaded.sources.sizes, self._loaded.sources.defaults
        low, high = np.empty((2, len(sizes), self.count), dtype=np.int32)
        for k, size in enumerate(sizes):
            rows = self.parts[k].rows if k in known else None
            if not isinstance(rows, slice):
                low[k], high[k] = defaults.get(k, 0), defaults.get(k, size - 1)
            if rows is not None:
                low[k, rows], high[k, rows] = known[k]
            elif k in self.side:
                rows = np.flatnonzero((self.side[k] >= 0) & (self.side[k] < size))
                low[k, rows] = high[k, rows] = self.side[k][rows]
        return low, high

    def ask(
        self, requests: Mapping[int, bytes], known: Enclosure | None = None, frames: int = 1
    ) -> dict[int, bytes]:
        """Return the answers to these requests by source.

        Raise `NeedMore` if one has not come.
        """
        loaded, answers, lacking = self._loaded, {}, {}
        if not loaded.layout.feedback or not requests.keys() <= self.parts.keys():
            raise PluginError(
                f"{title(loaded.scheme)} asked a source with no readings, or without `feedback`"
            )
        self._round += (
            1 if loaded.in_rounds else 1 + max(len(p.top_ups) for p in self.parts.values())
        )
        for axis, request in requests.items():
            frame, found = sealed(head(Kind.OTHER) + request, self._seeds[axis]), []
            if loaded.in_rounds:
                self._sent[axis] += 1
                if self._sent[axis] > loaded.settings["rounds"]:
                    raise Unsuitable(
                        f"{title(loaded.scheme)} needs a way back: give it --rounds "
                        f"{self._sent[axis]} or more"
                    )
                self._seeds[axis] = chained(self._seeds[axis], frame)
                found = self._answers.take(axis, self._seeds[axis])
            if found:
                answers[axis] = found[0]
            elif axis not in self._answers.never:
                lacking[axis] = frame
        if lacking:
            self.unanswered, self._known = Unanswered(lacking, self._round, frames), known
            raise NeedMore("an answer has not come")
        return answers

    def tally(self, source: int, piece: int, frames: int, failed: int) -> None:
        self.tallies[source, piece] = frames, failed

    def decode(self, may_be_open: bool) -> Enclosure:
        """Run the scheme's `decode` on this chunk, and return the checked values and bounds of f.

        If the scheme needs more data, set `unanswered` and return what is known so far. A row with
        no value raises `DecodeError`, unless `may_be_open` or the problem allows such rows.
        """
        scheme, sources = self._loaded.scheme, self._loaded.sources
        try:
            found = scheme.decode(self)
        except NeedMore as need:
            if self.unanswered is None:
                raise PluginError(f"{title(scheme)} raised NeedMore: call `ask`") from need
            nothing = np.zeros(self.count, dtype=np.bool_)
            found = self._known or Enclosure.exact(nothing, nothing)
        except (Error, MemoryError):
            raise
        except (Exception, SystemExit) as error:
            raise DecodeError(f"{title(scheme)} cannot decode the messages: {error}") from error
        if not isinstance(found, Enclosure) or any(
            getattr(array, "shape", None) != (self.count,)
            for array in (found.value, found.settled, found.low, found.high)
        ):
            raise PluginError(f"{title(scheme)} did not return an Enclosure of {self.count} rows")
        may_be_open |= not sources.always_settled or self._loaded.layout.timed
        if not (may_be_open or self.unanswered or found.settled.all()):
            row = self.start + int(np.argmin(found.settled)) + 1
            raise DecodeError(
                f"{title(scheme)} left row {row} unsettled: the readings are outside "
                "the support, or the sources' rows do not belong together"
            )
        if not sources.essential:
            return found
        there = np.logical_and.reduce([self._has_readings(k) for k in sources.essential])
        return found.only(there)

    def _has_readings(self, axis: int) -> BoolArray:
        """Say for each row of the chunk whether this source has a reading."""
        if axis in self.side:
            return (self.side[axis] >= 0) & (self.side[axis] < self._loaded.sources.sizes[axis])
        there = np.zeros(self.count, dtype=np.bool_)
        if axis in self.parts:
            there[self.parts[axis].rows] = True
        return there
