"""Overlapping classes: of the allowed intervals that hold a reading, the sender picks a cheap
one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.formula.classes.windows import Windows

MOST_LAYERS = 64
MOST_COST = 1 << 12
_REACH = 32  # A longer step between windows costs as much as one of this length.
_BIT = 16  # Costs are in sixteenths of a bit.
_PASSES = 4


@dataclass(frozen=True, eq=False)
class Overlap:
    """A source's windows, and the cost of each step from one row's window to the next row's.

    `costs` has an odd length, with the step 0 in the middle. A step counts as positive if it has
    the direction of the last step that was not 0.
    """

    windows: Windows
    costs: IntArray

    @classmethod
    def trained(cls, windows: Windows, series: Sequence[IntArray]) -> "Overlap":
        """Return the windows with costs that are fitted to these series of readings.

        This alternates between finding the cheapest paths and setting each step's cost to its code
        length.
        """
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
        """Return a window that holds each reading, chosen for low cost by the Viterbi algorithm."""
        from ewcg.solvers.formula.classes.viterbi import cheapest

        first, last = self.windows.holding(readings)
        counts = np.minimum(last - first + 1, MOST_LAYERS)
        back = np.empty((len(readings), counts.max()), dtype=np.uint8)
        cheapest(first, counts, self.costs, back, np.zeros((4, MOST_LAYERS), dtype=np.int64))
        return first
