"""One source's hierarchy of partitions, and the requests and answers that it exchanges."""

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.codes.refine import contexts
from ewcg.solvers.codes.refine.binary import BitCoder

FINEST = np.zeros(0, dtype=np.int32)
"""The cuts of the finest level, in which every one-way class is a class of its own."""
_HEAD, _MARKS, _CLASSES = range(1, 4)


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """Nested partitions of a source's one-way classes. A level lists where its classes start.

    Round r asks for level r, and after the listed `levels` comes the finest. `few` saves the
    framing of a round that would carry little: a source with at most `few[r]` marked rows is asked
    for the finest level at once, and if `few[r]` is negative, one with at most -`few[r]` is not
    asked in round r. Sources with the same `pool` number share the coder's weights.
    """

    levels: tuple[IntArray, ...]
    few: tuple[int, ...]
    pool: int

    @cached_property
    def rounds(self) -> tuple[int, ...]:
        """A hash of each round's partition and threshold, by which the search tells hierarchies
        apart.
        """
        pairs = zip(self.levels, self.few, strict=True)
        return tuple(hash((zlib.crc32(cuts.data), few)) for cuts, few in pairs)

    def cuts(self, level: int) -> IntArray:
        """Return the first index of each class in the partition `level`, or `FINEST` past the last
        one.
        """
        return self.levels[level] if level < len(self.levels) else FINEST


@dataclass(frozen=True, eq=False)
class Ask:
    """A request for the classes, at a `level`, of a source's `wanted` rows.

    `again` says that an earlier request could have marked some of these rows and did not.
    """

    wanted: BoolArray
    level: int
    again: bool


@dataclass(eq=False)
class Dialog:
    """What a source and the receiver both know of the source's rows.

    The one-way class of row t is at least `low[t]` and below `high[t]`. `marks` and `level` are
    those of the last request. `request` and `answer` encode their last argument or, without it,
    decode.
    """

    source: int
    low: IntArray
    high: IntArray
    marks: IntArray
    level: int = 0

    @classmethod
    def start(cls, source: int, size: int, count: int) -> "Dialog":
        """Return the dialog before the first message, for `count` rows and `size` classes."""
        low, high = np.zeros(count, dtype=np.int32), np.full(count, size, dtype=np.int32)
        return cls(source, low, high, np.full(count, contexts.MARKED, dtype=np.int8))

    def copy(self) -> "Dialog":
        """Return a copy that shares no array with this one."""
        return Dialog(self.source, self.low.copy(), self.high.copy(), self.marks.copy(), self.level)

    def choose(self, hierarchy: Hierarchy, level: int, wanted: BoolArray) -> Ask | None:
        """Return the request to this source for the `wanted` rows in round `level`, or None to ask
        nothing.
        """
        cuts = hierarchy.cuts(level)
        count, again = contexts.count_marks(cuts, self.low, self.high, self.marks, wanted)
        few = hierarchy.few[level] if level < len(hierarchy.levels) else 0
        if count <= max(0, -few):
            return None
        if count <= few:
            return self.choose(hierarchy, len(hierarchy.levels), wanted)
        return Ask(wanted, level, again)

    def request(self, coder: BitCoder, hierarchy: Hierarchy, ask: Ask | None = None) -> None:
        """Encode the request `ask`, or decode one, and store which partition and which rows it asks
        for.
        """
        ask = ask or Ask(np.zeros(len(self.low), dtype=np.bool_), 0, False)
        args, seed = (coder.state, coder.data, coder.table), self._keys(hierarchy, _HEAD)[0]
        self.level = contexts.code_number(*args, seed, ask.level, len(hierarchy.levels))
        again = bool(contexts.code_number(*args, -seed, int(ask.again), 1))
        contexts.code_marks(
            *args, *self._keys(hierarchy, _MARKS), hierarchy.cuts(self.level),
            self.low, self.high, self.marks, ask.wanted, again,
        )  # fmt: skip

    def answer(self, coder: BitCoder, hierarchy: Hierarchy, labels: IntArray | None = None) -> None:
        """Encode the classes of the requested rows, or decode them, and narrow those rows'
        intervals.
        """
        contexts.code_classes(
            coder.state, coder.data, coder.table, *self._keys(hierarchy, _CLASSES),
            hierarchy.cuts(self.level), self.low, self.high, self.marks,
            self.low if labels is None else labels,
        )  # fmt: skip

    def narrow(self, hierarchy: Hierarchy, labels: IntArray) -> None:
        """Narrow the intervals of the requested rows as if an answer had come, given their true
        `labels`.
        """
        rows, cuts = np.flatnonzero(self.marks == contexts.MARKED), hierarchy.cuts(self.level)
        low, high = labels[rows], labels[rows] + 1
        if len(cuts):
            above = np.searchsorted(cuts, low, "right")
            low, high = cuts[above - 1], np.append(cuts, 2**31 - 1)[above]
        self.low[rows] = np.maximum(self.low[rows], low)
        self.high[rows] = np.minimum(self.high[rows], high)

    def _keys(self, hierarchy: Hierarchy, part: int) -> tuple[int, int]:
        """Return two hash seeds for the coder's contexts: one shared by similar sources, one for
        this source.
        """
        kind = 4 * self.level + part
        return hierarchy.pool << 9 | kind, self.source << 9 | 256 | kind
