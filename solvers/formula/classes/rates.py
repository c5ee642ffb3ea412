"""Quick estimates of the bits per row that a source's classes need, from its design readings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray, entropy
from ewcg.solvers.boxes import Classes
from ewcg.solvers.formula.classes.windows import Windows

_ROWS = 1 << 14
_SPAN = 1 << 12  # Differences between consecutive symbols are counted modulo this.


@dataclass(frozen=True, eq=False)
class Sample:
    """Some of a source's readings: in time order for a `series`, and else independent draws."""

    readings: IntArray
    series: bool

    @classmethod
    def of(cls, rows: IntArray, size: int, series: bool) -> "Sample":
        """Return the last readings of a source of `size` values. In `rows`, -1 is no reading."""
        readings = rows[rows >= 0][-_ROWS:].astype(np.int64)
        return cls(readings if len(readings) else np.array([size // 2]), series)

    @cached_property
    def middle(self) -> int:
        """The median reading."""
        return int(np.median(self.readings))

    def rate(self, classes: Classes) -> float:
        """Estimate the bits per row needed to send the classes of these design readings."""
        return symbol_rate(classes.of(self.readings), self.series)

    def rate_in(self, windows: Windows) -> float:
        """Estimate the bits per row for these allowed intervals, from a few partitions into
        them.
        """
        offers = [windows.partition(window) for window in windows.around(self.middle, 4)]
        return sum(map(self.rate, offers)) / len(offers)

    def rate_at(self, width: float) -> float:
        """Estimate the bits per row for intervals of this width, averaged over their offsets."""
        moves = self._moves / width
        whole = np.floor(moves)
        place, rest = whole.astype(np.int64) % _SPAN, moves - whole
        counts = np.bincount(place, 1 - rest, _SPAN) + np.roll(np.bincount(place, rest, _SPAN), 1)
        return entropy(counts[counts > 0] / len(moves))

    @cached_property
    def _moves(self) -> FloatArray:
        """Each reading less the one before it or, for independent draws, less the median."""
        readings = (
            self.readings[-_ROWS // 8 :] if len(self.readings) > _ROWS // 2 else self.readings
        )
        start = np.append(readings[0], readings[:-1]) if self.series else self.middle
        return np.asarray(readings - start, dtype=np.float64)


def symbol_rate(symbols: IntArray, series: bool) -> float:
    """Return the entropy of the symbols in bits or, for a `series`, that of their steps if less."""
    forms = [symbols, np.diff(symbols, prepend=symbols[0])] if series else [symbols]
    counts = [np.bincount((form - form.min()) % _SPAN) for form in forms]
    return min(entropy(count[count > 0] / len(symbols)) for count in counts)
