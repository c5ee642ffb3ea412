"""What the schemes share that look f up in a table of their own."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg import Listing, SchemeTask, Setup
from ewcg.solvers.arrays import IntArray


def has_whole_rows(task: SchemeTask) -> bool:
    """Return whether every row has a reading of every source, within the source's range."""
    return not (task.gaps or task.essential or any(task.overflow))


def outcome_cells(table: Listing, outcomes: IntArray) -> tuple[IntArray, IntArray]:
    """Return a cell for each outcome of the table, one in each column, and where `outcomes` are.

    A model holds only whole numbers, so it stores these cells in place of the values of f. An
    outcome of -1 stays -1.
    """
    distinct, first = np.unique(table.outcomes, return_index=True)
    cells = np.array([column[first] for column in table.columns])
    return cells, np.where(outcomes < 0, -1, np.searchsorted(distinct, outcomes))


def values_at(setup: Setup, cells: IntArray) -> NDArray[Any]:
    """Return f at the stored cells of `outcome_cells`, or raise `ValueError`."""
    from ewcg.solvers.codes.syndrome.codec import checked

    cells = checked(cells, "cells", 0, max(setup.sizes), len(setup.sizes), -1)
    if (cells >= np.array(setup.sizes)[:, None]).any():
        raise ValueError("a cell lies outside the sources' values")
    return setup.function.evaluate(cells)
