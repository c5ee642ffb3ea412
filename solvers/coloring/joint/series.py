"""A lossy design for a real series, which merges neighboring values within an error budget.

The least entropy often comes from classes of scattered values, but then a label says little about
the next one, and a coder cannot use the series' past. Classes of neighbors avoid that.
"""

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray, phi, sum_by
from ewcg.solvers.coloring.joint.cells import Cells
from ewcg.solvers.grouping import RowIndex

_MAX_WORK = 100_000_000


def merge_neighbors(cells: Cells, rows: list[IntArray], budget: float) -> list[IntArray]:
    """Return a label for each vertex of each source, with an error of at most `budget`.

    `cells` must determine f and have blocks of one sample, and `rows` holds each source's vertices
    in time order. Each step merges the two neighboring labels that save the most of H(label |
    previous label) per unit of added error.
    """
    labels: list[IntArray] = [np.arange(size) for size in cells.sizes]
    steps, sources = sum(cells.sizes), len(cells.sizes)
    if steps * sources * (len(cells.known) + max(cells.sizes) ** 2) > _MAX_WORK:
        return labels
    moves = [_transitions(series, size) for series, size in zip(rows, cells.sizes, strict=True)]
    while True:
        columns = [label[column] for label, column in zip(labels, cells.columns, strict=True)]
        offers = []
        for k in (k for k in range(sources) if len(moves[k]) > 1):
            others = RowIndex([cells.known, *columns[:k], *columns[k + 1 :]], len(cells.known)).ids
            errors = _added_errors(columns[k], others, cells.outcomes[:, 0], cells.probabilities)
            worth = np.where(errors <= budget, _saved_bits(moves[k]) / (errors + 1e-12), 0.0)
            best = int(worth.argmax())
            offers.append((float(worth[best]), k, best, float(errors[best])))
        value, k, low, error = max(offers, default=(0.0, 0, 0, 0.0))
        if value <= 0:
            return labels
        budget -= error
        labels[k] = labels[k] - (labels[k] > low)
        starts = np.delete(np.arange(len(moves[k])), low + 1)
        moves[k] = np.add.reduceat(np.add.reduceat(moves[k], starts, axis=0), starts, axis=1)


def _transitions(series: IntArray, size: int) -> FloatArray:
    """Return the (size, size) matrix of the frequencies of each pair of consecutive values."""
    pairs = series[:-1].astype(np.int64) * size + series[1:]
    return np.bincount(pairs, minlength=size * size).reshape(size, size) / max(len(pairs), 1)


def _saved_bits(moves: FloatArray) -> FloatArray:
    """Return the fall in H(label | previous label) from merging each label with the next."""

    def fall(x: FloatArray, y: FloatArray) -> FloatArray:
        return phi(x) + phi(y) - phi(x + y)

    totals, stay = moves.sum(axis=1), np.diag(moves)
    a, b, c, d = stay[:-1], np.diag(moves, 1), np.diag(moves, -1), stay[1:]
    lines = fall(moves[:-1], moves[1:]).sum(axis=1) + fall(moves.T[:-1], moves.T[1:]).sum(axis=1)
    # The four entries where the two rows and columns cross become one.
    corner = fall(a + c, b + d) - fall(a, b) - fall(c, d)
    saved = lines + corner - fall(totals[:-1], totals[1:])
    return np.where(saved > 1e-12, saved, 0.0)


def _added_errors(
    labels: IntArray, others: IntArray, outcomes: IntArray, masses: FloatArray
) -> FloatArray:
    """Return the rise in the error probability from merging each label with the next."""
    count = int(labels.max()) + 1

    def right(groups: IntArray) -> FloatArray:
        """Return, for each group of cells, the mass on which the likeliest outcome is right."""
        table = RowIndex([groups, others], len(groups))
        entries = RowIndex([table.ids, outcomes], len(groups))
        peaks = np.zeros(table.count)
        np.maximum.at(peaks, table.ids[entries.representatives()], sum_by(entries.ids, masses))
        return sum_by(groups[table.representatives()], peaks, count)

    apart, low = right(labels), np.arange(count - 1)
    merged = np.where(
        low % 2, right((labels + 1) // 2)[(low + 1) // 2], right(labels // 2)[low // 2]
    )
    errors: FloatArray = np.maximum(apart[:-1] + apart[1:] - merged, 0.0)
    return errors
