"""Draw the combinations that can occur as a bipartite graph, with one source against the others."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from ewcg.reports.figures import FAINT, GRAY, INK, PALETTE, hue, title
from ewcg.reports.labels import label_text, shortened
from ewcg.reports.matrices import HUES, RAMP, Side, cell_matrix
from ewcg.reports.rings import MAX_NOTES, note_lines
from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.grouping import RowIndex

_TITLE = "Bipartite graph of one sample"


@dataclass(frozen=True, eq=False)
class Bipartite:
    """The cells of a support, to be drawn with source `axis` on one side and the rest on the other.

    `labels` has each source's values by name. The other fields are those of a `Listing`.
    """

    axis: int
    labels: Mapping[str, Sequence[Hashable]]
    columns: Sequence[IntArray]
    masses: FloatArray
    outcomes: IntArray
    values: np.ndarray

    def draw(self, axes: Axes) -> None:
        """Draw a line for each cell of a small support, and a matrix of f for a large one."""
        sides, columns = list(self.labels.items()), list(self.columns)
        left, own = sides.pop(self.axis), columns.pop(self.axis)
        others = RowIndex(columns, len(own))
        rows = zip(*(column[others.representatives()] for column in columns), strict=True)
        texts = [[label_text(s[1][v]) for s, v in zip(sides, row, strict=True)] for row in rows]
        right = ", ".join(name for name, _ in sides), list(map(", ".join, texts))
        if max(len(left[1]), others.count) <= 12 and len(own) <= 30:
            return self._lines(axes, left, right, own, others.ids)
        title(axes, _TITLE, "f on each cell, white off the support")
        few = (last := int(self.outcomes.max())) < len(PALETTE)
        look, ticks = (HUES, range(last + 1)) if few else (RAMP, (0, last))
        image = cell_matrix(axes, left, right, (own, others.ids), self.outcomes, **look)
        bar = axes.figure.colorbar(image, shrink=0.6, values=ticks if few and last else None)
        return bar.set_ticks(ticks, labels=[f"f = {self._value(k)}" for k in ticks])

    def _lines(self, axes: Axes, left: Side, right: Side, own: IntArray, others: IntArray) -> None:
        """Draw the two sides as columns of points, and each cell as a line between them."""
        title(axes, _TITLE, "lines show f, and probability as thickness")
        places = []
        for x, (name, labels) in ((0, left), (200, right)):
            places.append(at := x - 1j * np.linspace(0, 170, len(labels)))
            axes.text(x, 14, shortened(name), c=GRAY, ha="center")
            axes.plot(at.real, at.imag, "o", ms=10, mfc=FAINT, mec=INK, zorder=3)
            for y, text in zip(at.imag, map(shortened, labels), strict=True):
                axes.text(x * 1.1 - 10, y, text, ha="left" if x else "right", va="center")
        ends, notes = np.column_stack([places[0][own], places[1][others]]), []
        for line, mass, outcome in zip(ends, self.masses, self.outcomes, strict=True):
            axes.plot(line.real, line.imag, c=hue(outcome), lw=0.6 + 2.6 * mass / self.masses.max())
            notes.append(self._value(outcome) + f" ({mass:.2g})" * (len(ends) <= MAX_NOTES))
        note_lines(axes, ends, notes)
        axes.set(xlim=(-10, 210), ylim=(-180, 28))
        axes.set_axis_off()

    def _value(self, outcome: int) -> str:
        """Return the value of an outcome as a short label."""
        [value] = self.values[outcome : outcome + 1].tolist() or [None]
        return f"{value:.4g}" if isinstance(value, float) else shortened(value, 10)
