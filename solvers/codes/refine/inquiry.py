"""The receiver's part in the rounds: the box of each row, and whom to ask for what."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.boxes import Classes
from ewcg.solvers.codes.refine.dialog import Ask, Dialog, SourceLadder

Matters = Callable[[IntArray, IntArray], BoolArray]


@dataclass(frozen=True, eq=False)
class Shape:
    """The sources' `sizes`, and their one-way `classes`, numbered in the order of the values.

    A source without classes keeps all its values apart. A row that lacks the reading of an
    `essential` source has no f, and so needs no answers.
    """

    sizes: tuple[int, ...]
    classes: Mapping[int, Classes]
    essential: tuple[int, ...] = ()

    def count(self, source: int) -> int:
        return self.classes[source].count if source in self.classes else self.sizes[source]

    def labels(self, source: int, readings: IntArray) -> IntArray:
        own = self.classes[source].of(readings) if source in self.classes else readings
        return np.array(own, dtype=np.int32)


@dataclass(eq=False)
class Inquiry:
    """`low` and `high` hold the boxes, as value indices. Source k reads on the rows `rows[k]`.

    `open` lists the rows on which some source may still matter.
    """

    classes: Mapping[int, Classes]
    rows: Mapping[int, IntArray | slice]
    dialogs: dict[int, Dialog]
    low: IntArray
    high: IntArray
    open: IntArray

    @classmethod
    def start(
        cls,
        shape: Shape,
        rows: Mapping[int, IntArray | slice],
        side: Mapping[int, IntArray],
        count: int,
    ) -> "Inquiry":
        """Return what is known before any message. `side` has -1 for no reading."""
        low = np.zeros((len(shape.sizes), count), dtype=np.int32)
        high = low + np.array(shape.sizes, dtype=np.int32)[:, None] - 1
        read = {k: np.flatnonzero(readings >= 0) for k, readings in side.items()}
        for k, own in read.items():
            low[k, own] = high[k, own] = side[k][own]
        present = np.zeros(count, dtype=np.int32)
        for k in shape.essential:
            present[rows.get(k, read.get(k, slice(0)))] += 1
        dialogs = {k: Dialog.start(k, shape.count(k), len(low[k, own])) for k, own in rows.items()}
        open_ = np.flatnonzero(present == len(shape.essential))
        return cls(shape.classes, rows, dialogs, low, high, open_)

    def copy(self) -> "Inquiry":
        dialogs = {k: dialog.copy() for k, dialog in self.dialogs.items()}
        return replace(self, dialogs=dialogs, low=self.low.copy(), high=self.high.copy())

    def heard(self, source: int) -> None:
        """Narrow the boxes to what a source has said."""
        dialog, classes = self.dialogs[source], self.classes.get(source)
        low, high = dialog.low, dialog.high - 1
        if classes is not None:
            low, high = classes.run(low)[0], classes.run(high)[1]
        self.low[source, self.rows[source]], self.high[source, self.rows[source]] = low, high

    def wanted(self, matters: Matters) -> BoolArray:
        """Say for each source and row whether the source can help to settle the row."""
        wanted = np.zeros(self.low.shape, dtype=np.bool_)
        if len(self.open):
            found = matters(self.low[:, self.open], self.high[:, self.open])
            wanted[:, self.open] = found
            self.open = self.open[found.any(axis=0)]
        return wanted

    def narrow_idle(self, chosen: BoolArray) -> None:
        """On the chosen rows, put each source in the first one-way class that it may be in.

        After the last round, a source that is still wider cannot change f, but it can keep a
        loose enclosure from showing that the row is settled.
        """
        for k, dialog in self.dialogs.items():
            own = chosen[self.rows[k]]
            dialog.high[own] = dialog.low[own] + 1
            self.heard(k)

    def asks(
        self, ladders: Mapping[int, SourceLadder], level: int, wanted: BoolArray
    ) -> dict[int, Ask]:
        """Return a round's requests. A source that has nothing to add gets none."""
        asks = {}
        for k in np.flatnonzero(wanted.any(axis=1)).tolist():
            if (dialog := self.dialogs.get(k)) and (
                ask := dialog.choose(ladders[k], level, wanted[k, self.rows[k]])
            ):
                asks[k] = ask
        return asks
