"""Listing a problem's table: the cells of the support, their masses, and f on each."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.errors import InputError
from ewcg.model.alphabet import BadReading
from ewcg.model.instance import Instance, estimate, find_cells, with_gaps
from ewcg.model.sources import Sources
from ewcg.problem import support as supports
from ewcg.problem.outcomes import cell_name, evaluate, number_outcomes
from ewcg.solvers.arrays import IntArray


def list_masses(
    sources: Sources, function: object, support: object, key: str, masses: object
) -> Instance:
    """Return the table of a problem with a `pmf` or `counts`."""
    columns, probabilities = supports.table_masses(sources, masses, key, support)
    values, outcomes = _outcomes(function, sources, columns)
    return Instance(tuple(columns), probabilities, outcomes, values, sources.alphabets)


def list_rows(sources: Sources, function: object, support: object, readings: IntArray) -> Instance:
    """Return the table of a problem with sample rows. A row off the support is a `BadReading`."""
    alphabets, observed = sources.alphabets, isinstance(support, str) and support == "observed"
    if observed:
        columns = with_gaps(alphabets, list(readings))
    else:
        columns = supports.permitted_cells(sources, support)
    rows = find_cells(columns, list(readings))
    if (rows < 0).any():
        row = int(np.argmin(rows))
        raise BadReading(f"`support` rules out {cell_name(alphabets, list(readings[:, row]))}", row)
    if observed:
        supports.warn_of_unseen_mass(rows)
    values, outcomes = _outcomes(function, sources, columns)
    probabilities = estimate(rows, len(outcomes))
    return Instance(tuple(columns), probabilities, outcomes, values, alphabets, (), rows, observed)


def _outcomes(
    function: object, sources: Sources, columns: Sequence[IntArray]
) -> tuple[NDArray[Any], IntArray]:
    whole = supports.known(sources, columns)
    if not whole.any():
        raise InputError("every sample row lacks a reading")
    cells = columns if whole.all() else [column[whole] for column in columns]
    results = evaluate(function, sources.alphabets, cells, "`function`", sources.groups)
    values, ids = number_outcomes(results)
    outcomes = np.full(len(whole), len(values), dtype=np.int32)
    outcomes[whole] = ids
    return values, outcomes
