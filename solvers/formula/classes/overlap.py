"""Overlapping classes: of the windows that hold each reading, send the cheapest path."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.formula.classes.windows import Windows

MOST_LAYERS = 64
MOST_COST = 1 << 12
_REACH = 32  # Longer steps cost as much as this one.
_BIT = 16
_PASSES = 4


@dataclass(frozen=True, eq=False)
class Overlap:
    """`costs` has the price of each step between windows, from -R to R.

    A step counts as positive if it goes the way of the last one that moved.
    """

    windows: Windows
    costs: IntArray

    @classmethod
    def trained(cls, windows: Windows, series: Sequence[IntArray]) -> "Overlap":
        """Alternate between the cheapest paths and the code lengths of their steps."""
        steps = np.arange(-_REACH, _REACH + 1)
        overlap = cls(windows, np.where(steps == 0, 0, 4 * _BIT + np.abs(steps)))
        for _ in range(_PASSES):
            counts = 1 / (1.0 + np.abs(steps))
            for readings in series:
                every = np.diff(overlap.path(readings))
                moves = every[every != 0]
                turned = np.clip(moves[1:] * np.sign(moves[:-1]), -_REACH, _REACH)
                counts += np.bincount(turned + _REACH, minlength=len(steps))
                counts[_REACH] += len(every) - len(moves)
            overlap = cls(windows, np.rint(-_BIT * np.log2(counts / counts.sum())).astype(np.int64))
        return overlap

    def path(self, readings: IntArray) -> IntArray:
        """Return a window for each reading, by Viterbi's search."""
        from ewcg.solvers.formula.classes.viterbi import cheapest

        first, last = self.windows.holding(readings)
        counts = np.minimum(last - first + 1, MOST_LAYERS)
        trail = np.empty((len(readings), counts.max()), dtype=np.uint8)
        cheapest(first, counts, self.costs, trail, np.zeros((4, MOST_LAYERS), dtype=np.int64))
        return first
