"""The values of f in a model that holds only whole numbers.

The model stores a cell of the table for each outcome, and f is evaluated there when it is loaded.
"""

from collections.abc import Sequence

import numpy as np

from ewcg.solvers.arrays import IntArray


def outcome_cells(
    columns: Sequence[IntArray], outcomes: IntArray, wanted: IntArray
) -> tuple[IntArray, IntArray]:
    """Return a cell for each of a table's `outcomes`, and the number of the cell for each `wanted`.

    The cells have a row for each source. A wanted outcome of -1 gets the number -1.
    """
    distinct, first = np.unique(outcomes, return_index=True)
    cells = np.array([column[first] for column in columns])
    return cells, np.where(wanted < 0, -1, np.searchsorted(distinct, wanted))


def checked_cells(cells: IntArray, sizes: Sequence[int]) -> IntArray:
    """Return stored cells, or raise `ValueError` unless they fit sources of these sizes."""
    from ewcg.solvers.codes.syndrome.codec import checked

    cells = checked(cells, "cells", 0, max(sizes), len(sizes), -1)
    if (cells >= np.array(sizes)[:, None]).any():
        raise ValueError("a cell lies outside the sources' values")
    return cells
