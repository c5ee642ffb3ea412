"""Twins in a listed table."""

from collections.abc import Sequence

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Classes
from ewcg.solvers.grouping import RowIndex


def twins(columns: Sequence[IntArray], outcomes: IntArray, axis: int, size: int) -> Classes:
    """Return a source's values by the cells that they are in, and the outcomes there."""
    others = RowIndex([*columns[:axis], *columns[axis + 1 :], outcomes], len(outcomes))
    cells = np.sort(columns[axis].astype(np.int64) * others.count + others.ids)
    each = np.split(cells % others.count, np.searchsorted(cells, np.arange(1, size) * others.count))
    labels: dict[bytes, int] = {}
    return Classes.of_labels(np.array([labels.setdefault(e.tobytes(), len(labels)) for e in each]))
