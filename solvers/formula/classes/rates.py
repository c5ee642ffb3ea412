"""Quick guesses at what a coder will spend, from a stretch of a source's readings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray, entropy
from ewcg.solvers.boxes import Classes
from ewcg.solvers.formula.classes.windows import Windows

_ROWS = 1 << 14
_SPAN = 1 << 12  # Steps are counted modulo this.


@dataclass(frozen=True, eq=False)
class Sample:
    """Readings in time order if they are a `series`, and else independent draws."""

    readings: IntArray
    series: bool

    @classmethod
    def of(cls, rows: IntArray, size: int, series: bool) -> "Sample":
        """Take the last readings of a row with gaps."""
        readings = rows[rows >= 0][-_ROWS:].astype(np.int64)
        return cls(readings if len(readings) else np.array([size // 2]), series)

    @cached_property
    def middle(self) -> int:
        return int(np.median(self.readings))

    def rate(self, classes: Classes) -> float:
        """Return the bits a row for these classes: the entropy of them or of their steps."""
        return symbol_rate(classes.of(self.readings), self.series)

    def rate_in(self, windows: Windows) -> float:
        """Return the mean rate of a few partitions into these windows."""
        offers = [windows.partition(window) for window in windows.around(self.middle, 4)]
        return sum(map(self.rate, offers)) / len(offers)

    def rate_at(self, width: float) -> float:
        """Return the bits a row for classes of about this width, whatever their offset."""
        moves = self._moves / width
        whole = np.floor(moves)
        place, rest = whole.astype(np.int64) % _SPAN, moves - whole
        counts = np.bincount(place, 1 - rest, _SPAN) + np.roll(np.bincount(place, rest, _SPAN), 1)
        return entropy(counts[counts > 0] / len(moves))

    @cached_property
    def _moves(self) -> FloatArray:
        readings = (
            self.readings[-_ROWS // 8 :] if len(self.readings) > _ROWS // 2 else self.readings
        )
        start = np.append(readings[0], readings[:-1]) if self.series else self.middle
        return np.asarray(readings - start, dtype=np.float64)


def symbol_rate(symbols: IntArray, series: bool) -> float:
    forms = [symbols, np.diff(symbols, prepend=symbols[0])] if series else [symbols]
    counts = [np.bincount((form - form.min()) % _SPAN) for form in forms]
    return min(entropy(count[count > 0] / len(symbols)) for count in counts)
