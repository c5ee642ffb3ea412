"""A reduction of a group that no formula can express: one with `present`, or a tolerant argmax."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.model.alphabet import Alphabet, Grid
from ewcg.model.function import Function
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Classes, Enclosure, Tolerance
from ewcg.solvers.formula.classes.findings import Findings
from ewcg.solvers.formula.classes.windows import Windows
from ewcg.solvers.rules.intervals import Known, truth
from ewcg.solvers.rules.kinds import BOOLEAN, TEXT, ValueKind, common_unit
from ewcg.solvers.rules.receiver import reduced


@dataclass(frozen=True, eq=False)
class GroupFunction(Function):
    """The reduction `name`, with its `argument`, of all its sources, which share one `grid`.

    With `optional`, the grid's last index stands for a member that is left out, and its first for
    one that counts but whose value is unknown. The result is of the given `kind`. For "argmax" and
    "argmin", the `tolerance` is how far the member that is named may be from the extreme.
    """

    name: str
    argument: Fraction | tuple[str, ...] | None
    grid: Grid
    optional: bool
    kind: ValueKind
    tolerance: Tolerance

    def evaluate(self, readings: IntArray) -> NDArray[Any]:
        return self._reduced(readings, readings, Fraction(0)).values().ravel()

    def enclose(self, low: IntArray, high: IntArray) -> Enclosure:
        return self._reduced(low, high, self.tolerance.amount).enclosure(self.tolerance)

    def findings(self, senders: Sequence[int], members: int) -> Findings:
        """Return classes for the senders that settle the reduction, whichever `members` are
        present.
        """
        grid, edge, amount = self.grid, int(self.grid.overflow), self.tolerance.amount
        if self.tolerance.relative:
            starts, windows = self._geometric_starts(), None
        else:
            reach = amount / {"sum": members, "argmax": 2, "argmin": 2}.get(self.name, 1)
            width = min(int(2 * reach / grid.spacing) + 1, grid.points)
            starts = np.arange(0, grid.points, width)
            windows = Windows.even(edge, grid.points - 1 + edge, width) if width > 1 else None
        starts = np.r_[0, starts + 1, len(grid) - 1] if edge else starts
        classes = Classes(starts, np.arange(len(starts)), len(grid))
        return Findings(
            dict.fromkeys(senders, classes), dict.fromkeys(senders, windows) if windows else {}
        )

    def _geometric_starts(self) -> IntArray:
        """Return the first grid index of each class, such that one value is within tolerance of a
        class.
        """
        grid, share, starts = self.grid, self.tolerance.amount, [0]
        if grid.start < 0 or self.name == "std":  # Terms may cancel, which magnifies an error.
            return np.arange(grid.points)
        while True:
            top = (grid.start + starts[-1] * grid.spacing) * (1 + share) / (1 - share)
            if (after := int((top - grid.start) / grid.spacing) + 1) >= grid.points:
                return np.array(starts)
            starts.append(after)

    def _reduced(self, low: IntArray, high: IntArray, slack: Fraction) -> Known:
        """Return bounds on the reduction, for readings whose indices lie from `low` to `high`."""
        there, last = None, len(self.grid) - 1
        if self.optional:
            there = Known.flags(high < last, low < last)
            low, high = (
                np.minimum(low, last - 1),
                np.where(low == 0, last, np.minimum(high, last - 1)),
            )
        x = known_readings(Alphabet("", self.grid), low, high)
        x = truth(x) if self.name in ("count", "any", "all") else x
        return reduced(self.name, self.argument, self.kind, x, there, slack)


def kind_of(alphabet: Alphabet) -> ValueKind:
    """Return the kind of a source's values."""
    values = alphabet.values
    if isinstance(values, Grid):
        return ValueKind("i" if values.whole else "f", common_unit(values.start, values.spacing))
    if alphabet.kind != "number":
        return TEXT if alphabet.kind == "text" else BOOLEAN
    unit = common_unit(*(Fraction(str(value)) for value in values))
    return ValueKind(
        "i" if alphabet.array.dtype.kind == "i" else "f", unit if unit.denominator < 2**40 else None
    )


def known_readings(alphabet: Alphabet, low: IntArray, high: IntArray) -> Known:
    """Return bounds on the values of readings whose indices lie from `low` to `high`.

    The values of a list are in no order, so there a wider interval than one index is all of them.
    """
    kind, values = kind_of(alphabet), alphabet.values
    if isinstance(values, Grid):
        last, edge = len(values) - 1, int(values.overflow)
        first, second = (
            values.at(ends.ravel()).reshape(ends.shape)
            for ends in (np.minimum(low, last - edge), np.maximum(high, edge))
        )
        return Known(kind, first.astype(np.float64), second.astype(np.float64))
    found = Known.exactly(kind, alphabet.array[low], low == high)
    if kind == TEXT:
        return found
    return Known(
        kind,
        np.maximum(found.low, alphabet.array.min()),
        np.minimum(found.high, alphabet.array.max()),
    )
