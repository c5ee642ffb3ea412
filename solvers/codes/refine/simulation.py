"""Running the rounds on the design rows, to count their bits and to train the coder."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.codes.refine.binary import BitCoder
from ewcg.solvers.codes.refine.dialog import Hierarchy
from ewcg.solvers.codes.refine.receiver import Matters, ReceiverState, SourceClasses

_FRAMING = 8 * 11.5  # The bits of framing and of padding in a request and its answer.


@dataclass(frozen=True, eq=False)
class RoundState:
    """A simulation after a round: what the receiver knows, what it wants next, and the bits used.

    `wanted` is None before the first round.
    """

    receiver: ReceiverState
    wanted: BoolArray | None
    bits: float


class RoundSimulator:
    """Simulates the senders and the receiver on `readings`, to count the bits of each round.

    `readings` has shape (sources, rows), with -1 for no reading.

    Bits are counted for a batch that is `scale` times as long.
    """

    def __init__(
        self,
        matters: Matters,
        sources: SourceClasses,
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
        self.sent = {k: sources.labels(k, readings[k, own]) for k, own in rows.items()}
        self.start = RoundState(
            ReceiverState.start(sources, rows, side, readings.shape[1]), None, 0.0
        )

    def step(
        self,
        state: RoundState,
        hierarchies: Mapping[int, Hierarchy],
        level: int,
        table: IntArray,
        budget: Budget,
    ) -> RoundState:
        """Run round `level` from `state`, and return the new state.

        The coder trains `table` in place, and the work is charged to `budget`.
        """
        asked, wanted = list(self.sent), state.wanted
        asks = {} if wanted is None else state.receiver.asks(hierarchies, level, wanted)
        if wanted is not None and not (asked := list(asks)):
            return state
        receiver, coder = state.receiver.copy(), BitCoder(table)
        for k, ask in asks.items():
            receiver.dialogs[k].request(coder, hierarchies[k], ask)
        for k in asked:
            receiver.dialogs[k].answer(coder, hierarchies[k], self.sent[k])
            receiver.heard(k)
        if level < len(hierarchies[asked[0]].levels):
            budget.spend(300_000 + 40 * len(receiver.open) * len(receiver.low))
            wanted = receiver.wanted(self.matters)
        budget.spend(100_000 + 30_000 * len(asked) + 10 * receiver.low.size + 100 * coder.decisions)
        return RoundState(
            receiver, wanted, state.bits + self.scale * coder.bits + _FRAMING * len(asks)
        )
