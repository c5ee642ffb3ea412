"""One source's ladder, and the bytes that pass between that source and the receiver."""

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.codes.refine import contexts
from ewcg.solvers.codes.refine.binary import Tape

FINEST = np.zeros(0, dtype=np.int32)
"""In place of a level's cuts: every one-way class on its own."""
_HEAD, _MARKS, _CLASSES = range(1, 4)


@dataclass(frozen=True, eq=False)
class SourceLadder:
    """Nested partitions of the one-way classes. Each level lists where its classes start.

    Round r asks for level r, and after the listed `levels` comes the finest. A source with at most
    `few[r]` marks is asked for the finest at once, and one with at most -`few[r]` is left for
    later: either may save a round's framing. Sources of one `team` share what their coder learns.
    """

    levels: tuple[IntArray, ...]
    few: tuple[int, ...]
    team: int

    @cached_property
    def rounds(self) -> tuple[int, ...]:
        """A hash of what each round does."""
        pairs = zip(self.levels, self.few, strict=True)
        return tuple(hash((zlib.crc32(cuts.data), few)) for cuts, few in pairs)

    def cuts(self, level: int) -> IntArray:
        return self.levels[level] if level < len(self.levels) else FINEST


@dataclass(frozen=True, eq=False)
class Ask:
    """A request: the `wanted` rows of a source, narrowed to a `level`.

    With `again`, some were passed over by an earlier request.
    """

    wanted: BoolArray
    level: int
    again: bool


@dataclass(eq=False)
class Dialog:
    """What a source and the receiver both know of the source's rows, and the last `level` asked.

    `request` and `answer` encode their last argument or, without it, decode.
    """

    source: int
    low: IntArray
    high: IntArray
    marks: IntArray
    level: int = 0

    @classmethod
    def start(cls, source: int, size: int, count: int) -> "Dialog":
        low, high = np.zeros(count, dtype=np.int32), np.full(count, size, dtype=np.int32)
        return cls(source, low, high, np.full(count, contexts.MARKED, dtype=np.int8))

    def copy(self) -> "Dialog":
        return Dialog(self.source, self.low.copy(), self.high.copy(), self.marks.copy(), self.level)

    def choose(self, ladder: SourceLadder, level: int, wanted: BoolArray) -> Ask | None:
        """Return what to ask in a round, if anything."""
        cuts = ladder.cuts(level)
        count, again = contexts.count_marks(cuts, self.low, self.high, self.marks, wanted)
        few = ladder.few[level] if level < len(ladder.levels) else 0
        if count <= max(0, -few):
            return None
        if count <= few:
            return self.choose(ladder, len(ladder.levels), wanted)
        return Ask(wanted, level, again)

    def request(self, tape: Tape, ladder: SourceLadder, ask: Ask | None = None) -> None:
        """Code a level, and the rows that are to be narrowed to it."""
        ask = ask or Ask(np.zeros(len(self.low), dtype=np.bool_), 0, False)
        args, seed = (tape.state, tape.data, tape.table), self._keys(ladder, _HEAD)[0]
        self.level = contexts.code_number(*args, seed, ask.level, len(ladder.levels))
        again = bool(contexts.code_number(*args, -seed, int(ask.again), 1))
        contexts.code_marks(
            *args, *self._keys(ladder, _MARKS), ladder.cuts(self.level),
            self.low, self.high, self.marks, ask.wanted, again,
        )  # fmt: skip

    def answer(self, tape: Tape, ladder: SourceLadder, labels: IntArray | None = None) -> None:
        """Code the marked rows' classes at the level that was asked for."""
        contexts.code_classes(
            tape.state, tape.data, tape.table, *self._keys(ladder, _CLASSES),
            ladder.cuts(self.level), self.low, self.high, self.marks,
            self.low if labels is None else labels,
        )  # fmt: skip

    def narrow(self, ladder: SourceLadder, labels: IntArray) -> None:
        """Do what an answer does to what is known, without coding it."""
        rows, cuts = np.flatnonzero(self.marks == contexts.MARKED), ladder.cuts(self.level)
        low, high = labels[rows], labels[rows] + 1
        if len(cuts):
            above = np.searchsorted(cuts, low, "right")
            low, high = cuts[above - 1], np.append(cuts, 2**31 - 1)[above]
        self.low[rows] = np.maximum(self.low[rows], low)
        self.high[rows] = np.minimum(self.high[rows], high)

    def _keys(self, ladder: SourceLadder, part: int) -> tuple[int, int]:
        stage = 4 * self.level + part
        return ladder.team << 9 | stage, self.source << 9 | 256 | stage
