"""Build a problem's table: the combinations of readings that can occur, with their masses and f."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ewcg.errors import BadReading, InputError
from ewcg.model.formula import Formula
from ewcg.model.group_function import GroupFunction
from ewcg.model.instance import Instance, estimate, find_cells, with_gaps
from ewcg.model.sources import Sources
from ewcg.problem import support as supports
from ewcg.problem.outcomes import cell_name, evaluate, number_outcomes
from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.boxes import Enclosure, Tolerance, joined
from ewcg.solvers.formula.hulls import Hulls, agreed, hulls_by
from ewcg.solvers.grouping import RowIndex


def list_masses(
    sources: Sources, function: object, support: object, key: str, masses: object
) -> Instance:
    """Return the table of a problem whose `masses` are a `pmf` or `counts`, as `key` says."""
    columns, probabilities = supports.table_masses(sources, masses, key, support)
    return _table(sources, function, columns, probabilities)


def list_rows(sources: Sources, function: object, support: object, readings: IntArray) -> Instance:
    """Return the table of a problem with sample rows.

    Raises `BadReading` for a row that is outside the support.
    """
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
    table = _table(sources, function, columns, estimate(rows, len(columns[0])))
    return replace(table, rows=rows, observed=observed)


def list_group_function(sources: Sources, function: GroupFunction, readings: IntArray) -> Instance:
    """Return the table of a reduction such as `max(group)` on all combinations of readings.

    The table ignores the reduction's tolerance.
    """
    columns = supports.permitted_cells(sources, "all")
    low, high = np.array([columns, columns], dtype=np.int32)
    for k, size in enumerate(sources.sizes):
        gap = columns[k] == size
        low[k, gap], high[k, gap] = sources.defaults.get(k, 0), sources.defaults.get(k, size - 1)
    found = replace(function, tolerance=Tolerance()).enclose(low, high)
    there = np.array(columns) < np.array(sources.sizes)[:, None]
    found = found.only(np.logical_and.reduce(there[list(sources.essential)]))
    values, ids = number_outcomes(found.value[found.settled])
    outcomes = np.full(len(found.value), len(values), dtype=np.int32)
    outcomes[found.settled] = ids
    rows, hulls = find_cells(columns, list(readings)), (found.low, found.high)
    masses = estimate(rows, len(outcomes))
    return Instance(
        tuple(columns), masses, outcomes, values, sources.alphabets, (), rows, hulls=hulls
    )


def _table(
    sources: Sources, function: object, columns: Sequence[IntArray], probabilities: FloatArray
) -> Instance:
    """Return the table of the combinations of readings in `columns`, with the value of f on each.

    A cell with a reading that is missing or past its range has a value only if the others settle
    it.
    """
    alphabets, whole = sources.alphabets, supports.known(sources, columns)
    if not whole.any():
        raise InputError("every sample row lacks a reading")
    cells = columns if whole.all() else [column[whole] for column in columns]
    results = evaluate(function, alphabets, cells, "`function`", sources.groups)
    overflows = any(alphabet.overflow for alphabet in alphabets)
    parts, places = [Enclosure.exact(results)] * bool(overflows or sources.gaps), [whole]
    if overflows:
        there = [column < size for column, size in zip(columns, sources.sizes, strict=True)]
        places.append(np.logical_and.reduce(there) & ~whole)
        box = np.array([column[places[1]] for column in columns], dtype=np.int32)
        parts.append(Formula(str(function), alphabets, sources.groups).enclose(box, box))
    at = np.concatenate([np.flatnonzero(place) for place in places])
    found = joined(parts) if parts else None
    values, ids = number_outcomes(found.value[found.settled] if found else results)
    outcomes = np.full(len(whole), len(values), dtype=np.int32)
    outcomes[at[found.settled] if found else at] = ids
    hulls = None
    if found:
        hulls = np.full(len(whole), -np.inf), np.full(len(whole), np.inf)
        hulls[0][at], hulls[1][at] = found.low, found.high
        _fill_gaps(sources, columns, outcomes, len(values), hulls)
    return Instance(tuple(columns), probabilities, outcomes, values, alphabets, hulls=hulls)


def _fill_gaps(
    sources: Sources, columns: Sequence[IntArray], outcomes: IntArray, none: int, hulls: Hulls
) -> None:
    """Fill in, in place, the outcomes and hulls of the cells that lack a reading of a gap source.

    Such a cell gets the outcome that all its completions share, or `none` if they differ.
    """
    for k in map(sources.axis, sources.gaps):
        gap = columns[k] == sources.sizes[k]
        others = [column for j, column in enumerate(columns) if j != k]
        groups = RowIndex([column[~gap] for column in others], int((~gap).sum()))
        at = groups.find([column[gap] for column in others], int(gap.sum()))
        cells, at = np.flatnonzero(gap)[at >= 0], at[at >= 0]
        outcomes[cells] = agreed(groups, outcomes[~gap], none)[at]
        for end, ends in zip(hulls, hulls_by(groups, hulls[0][~gap], hulls[1][~gap]), strict=True):
            end[cells] = ends[at]
