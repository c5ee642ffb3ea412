"""Running ladders on the design rows, to count their bits and to prime their coder."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.codes.refine.binary import Tape
from ewcg.solvers.codes.refine.dialog import SourceLadder
from ewcg.solvers.codes.refine.inquiry import Inquiry, Matters, Shape

_FRAMING = 8 * 11.5  # Bits for a request and its answer, with the codes' last part bytes.


@dataclass(frozen=True, eq=False)
class Stage:
    """Where a rehearsal stands after a round: the bits so far, and what would be `wanted` next."""

    inquiry: Inquiry
    wanted: BoolArray | None
    bits: float


class Rehearsal:
    """Rows of readings, with -1 for none. They stand for a batch that is `scale` times as long."""

    def __init__(
        self,
        matters: Matters,
        shape: Shape,
        senders: tuple[int, ...],
        readings: IntArray,
        scale: float = 1.0,
    ) -> None:
        self.matters, self.scale = matters, scale
        rows: dict[int, IntArray | slice] = {
            k: np.flatnonzero(readings[k] >= 0) if readings[k].min() < 0 else slice(None)
            for k in senders
        }
        side = {k: own for k, own in enumerate(readings) if k not in rows}
        self.sent = {k: shape.labels(k, readings[k, own]) for k, own in rows.items()}
        self.start = Stage(Inquiry.start(shape, rows, side, readings.shape[1]), None, 0.0)

    def step(
        self,
        stage: Stage,
        ladders: Mapping[int, SourceLadder],
        level: int,
        table: IntArray,
        budget: Budget,
    ) -> Stage:
        """Run one round."""
        asked, wanted = list(self.sent), stage.wanted
        asks = {} if wanted is None else stage.inquiry.asks(ladders, level, wanted)
        if wanted is not None and not (asked := list(asks)):
            return stage
        inquiry, tape = stage.inquiry.copy(), Tape(table)
        for k, ask in asks.items():
            inquiry.dialogs[k].request(tape, ladders[k], ask)
        for k in asked:
            inquiry.dialogs[k].answer(tape, ladders[k], self.sent[k])
            inquiry.heard(k)
        if level < len(ladders[asked[0]].levels):
            budget.spend(300_000 + 40 * len(inquiry.open) * len(inquiry.low))
            wanted = inquiry.wanted(self.matters)
        budget.spend(100_000 + 30_000 * len(asked) + 10 * inquiry.low.size + 100 * tape.decisions)
        return Stage(inquiry, wanted, stage.bits + self.scale * tape.bits + _FRAMING * len(asks))
