"""Choose the rows that a run designs its codebook on, and the rows that it measures it on."""

import warnings

import numpy as np

from ewcg.caps import check_limit
from ewcg.errors import EwcgWarning, InputError
from ewcg.hooks.plugin import parse_option
from ewcg.hooks.settings import HOLDOUT, SAMPLES
from ewcg.model.instance import find_cells
from ewcg.problem.statement import Statement
from ewcg.solvers.arrays import IntArray


def split_rows(
    whole: Statement, samples: int | None, holdout: float | None, seed: int
) -> tuple[Statement, IntArray, IntArray | None, int]:
    """Split a problem's rows into those to design on and those to measure on.

    Return the problem to design for, the readings to measure on, their time slots, and the number
    of held-out rows that were dropped because an observed support lacks them.
    """
    count = SAMPLES.default if samples is None else parse_option(SAMPLES, samples, "samples")
    share = HOLDOUT.default if holdout is None else parse_option(HOLDOUT, holdout, "holdout")
    if whole.readings is None:
        if holdout is not None:
            warnings.warn(
                "`holdout` is ignored: the problem has no rows", EwcgWarning, stacklevel=4
            )
        check_limit("rows", count, "the number of samples to draw")
        return whole, whole.draw(count, seed), None, 0
    if samples is not None:
        warnings.warn(
            "`samples` is ignored: the problem has its own rows", EwcgWarning, stacklevel=4
        )
    if share == 0:
        return whole, whole.readings, whole.slots, 0
    rows = whole.readings.shape[1]
    first = int(rows * (1 - share) + 1e-9)
    if not 0 < first < rows:
        raise InputError(
            f"a holdout of {share:g} of {rows:,} rows leaves none to design on or "
            "none to measure on. Choose another, or 0 to use all rows for both"
        )
    designed, held = whole.first(first), whole.readings[:, first:]
    slots = None if whole.slots is None else whole.slots[first:]
    if designed.listed is None or not designed.listed.observed:
        return designed, held, slots, 0
    inside = find_cells(designed.listed.columns, list(held)) >= 0
    if not inside.any():
        raise InputError('no held-out row is in the observed support. Use support = "all"')
    slots = None if slots is None else slots[inside]
    return designed, held[:, inside], slots, int(np.count_nonzero(~inside))
