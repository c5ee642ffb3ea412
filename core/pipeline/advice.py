"""What a design can tell its user about a better way to state the problem."""

import numpy as np

from ewcg.problem.statement import Statement
from ewcg.solvers.arrays import IntArray

_READINGS = 1 << 20


def advice_on_gaps(statement: Statement, readings: IntArray) -> list[str]:
    """Return a note if `gaps` in place of `missing` would give f on more rows, or else none."""
    essential, sizes = list(statement.sources.essential), np.array(statement.sources.sizes)[:, None]
    lacking, most = (readings >= sizes)[essential].any(axis=0), max(_READINGS // len(sizes), 1)
    rows = (readings[:, lacking] if lacking.any() else readings)[:, :most].copy()
    if not lacking.any():  # Try each source's absence in turn.
        turns = np.resize(essential, rows.shape[1])
        rows[turns, np.arange(len(turns))] = sizes[turns, 0]
    found = statement.function.enclose(np.where(rows < sizes, rows, 0), np.minimum(rows, sizes - 1))
    if not found.settled.any():
        return []
    return [
        f"The other readings settle f on {100 * found.settled.mean():.3g}% of the rows that lack "
        "one. To get f there, name those sources under `gaps` in place of `missing`."
    ]
