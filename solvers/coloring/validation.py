"""Splitting sample rows, so that an error can be measured on rows that a search did not see."""

import numpy as np

from ewcg.solvers.arrays import IntArray

_RUN = 64  # Neighboring rows are correlated, so runs of this many stay in the same part.
FEWEST_ROWS = 6


def thirds(rows: IntArray) -> list[IntArray]:
    """Split the rows into three parts, in runs, so that each part spans the whole log."""
    part = np.arange(len(rows)) // max(1, min(_RUN, len(rows) // 30)) % 3
    return [rows[part == number] for number in range(3)]
