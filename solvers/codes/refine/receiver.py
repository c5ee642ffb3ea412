"""The receiver's side of the rounds: what it knows of each row, and what it asks each source."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.boxes import Classes
from ewcg.solvers.codes.refine.dialog import Ask, Dialog, Hierarchy

Matters = Callable[[IntArray, IntArray], BoolArray]
"""Takes boxes as `Function.matters` does, and returns which sources matter on each."""


@dataclass(frozen=True, eq=False)
class SourceClasses:
    """The sources' numbers of values, and their one-way `classes`, numbered in value order.

    For a source that is not in `classes`, each value is a class. A row that lacks the reading of an
    `essential` source has no f, so nothing is asked about it.
    """

    sizes: tuple[int, ...]
    classes: Mapping[int, Classes]
    essential: tuple[int, ...] = ()

    def count(self, source: int) -> int:
        """Return the number of a source's one-way classes."""
        return self.classes[source].count if source in self.classes else self.sizes[source]

    def labels(self, source: int, readings: IntArray) -> IntArray:
        """Return the one-way class of each of a source's readings."""
        own = self.classes[source].of(readings) if source in self.classes else readings
        return np.array(own, dtype=np.int32)


@dataclass(eq=False)
class ReceiverState:
    """What the receiver knows of a batch of rows.

    `low` and `high` have shape (sources, rows), and bound each reading's value index. Source k has
    readings on the rows `rows[k]`. `open` lists the rows on which some source may still matter.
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
        sources: SourceClasses,
        rows: Mapping[int, IntArray | slice],
        side: Mapping[int, IntArray],
        count: int,
    ) -> "ReceiverState":
        """Return what is known of `count` rows before any message.

        `side` has the readings of the sources at the receiver, with -1 for a missing one.
        """
        low = np.zeros((len(sources.sizes), count), dtype=np.int32)
        high = low + np.array(sources.sizes, dtype=np.int32)[:, None] - 1
        read = {k: np.flatnonzero(readings >= 0) for k, readings in side.items()}
        for k, own in read.items():
            low[k, own] = high[k, own] = side[k][own]
        present = np.zeros(count, dtype=np.int32)
        for k in sources.essential:
            present[rows.get(k, read.get(k, slice(0)))] += 1
        dialogs = {
            k: Dialog.start(k, sources.count(k), len(low[k, own])) for k, own in rows.items()
        }
        open_ = np.flatnonzero(present == len(sources.essential))
        return cls(sources.classes, rows, dialogs, low, high, open_)

    def copy(self) -> "ReceiverState":
        """Return a copy that can be narrowed without changing this one."""
        dialogs = {k: dialog.copy() for k, dialog in self.dialogs.items()}
        return replace(self, dialogs=dialogs, low=self.low.copy(), high=self.high.copy())

    def heard(self, source: int) -> None:
        """Narrow the bounds `low` and `high` on a source's readings by its latest message or
        answer.
        """
        dialog, classes = self.dialogs[source], self.classes.get(source)
        low, high = dialog.low, dialog.high - 1
        if classes is not None:
            low, high = classes.run(low)[0], classes.run(high)[1]
        self.low[source, self.rows[source]], self.high[source, self.rows[source]] = low, high

    def wanted(self, matters: Matters) -> BoolArray:
        """Return a mask by source and row: whether asking that source could help to determine f
        there.

        Rows on which no source can help are removed from `open`.
        """
        wanted = np.zeros(self.low.shape, dtype=np.bool_)
        if len(self.open):
            found = matters(self.low[:, self.open], self.high[:, self.open])
            wanted[:, self.open] = found
            self.open = self.open[found.any(axis=0)]
        return wanted

    def narrow_idle(self, chosen: BoolArray) -> None:
        """On the chosen rows, narrow each source to the first one-way class that it may be in.

        After the last round, a source that is still wider than one class cannot change f. But its
        width can keep loose bounds from showing that the row is settled.
        """
        for k, dialog in self.dialogs.items():
            own = chosen[self.rows[k]]
            dialog.high[own] = dialog.low[own] + 1
            self.heard(k)

    def asks(
        self, hierarchies: Mapping[int, Hierarchy], level: int, wanted: BoolArray
    ) -> dict[int, Ask]:
        """Return the requests of round `level`, by source, for the `wanted` sources and rows."""
        asks = {}
        for k in np.flatnonzero(wanted.any(axis=1)).tolist():
            if (dialog := self.dialogs.get(k)) and (
                ask := dialog.choose(hierarchies[k], level, wanted[k, self.rows[k]])
            ):
                asks[k] = ask
        return asks
