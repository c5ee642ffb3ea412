"""The support, which is the set of combinations of readings that can occur, and its masses."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from ewcg.caps import check_limit
from ewcg.errors import EwcgWarning, InputError
from ewcg.model.alphabet import Alphabet
from ewcg.model.instance import find_cells, with_gaps
from ewcg.model.sources import Sources
from ewcg.problem.outcomes import cell_name, evaluate, nested_table
from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray

# The total mass given to cells that are in the support but have probability 0 in the PMF.
_UNLISTED_MASS = 1e-9
# How far a PMF's sum may be from 1. This allows three masses of 0.33.
_SUM_TOLERANCE = 0.0100001


def check_combinations(alphabets: Sequence[Alphabet]) -> None:
    """Raise `Unsuitable` if the combinations of these alphabets' values are too many to list."""
    for alphabet in alphabets:
        check_limit("alphabet", len(alphabet.values), f"the number of values of {alphabet.name}")
    count = math.prod(alphabet.size for alphabet in alphabets)
    check_limit("cells", count, "the number of cells (combinations of the sources' values)")


def known(sources: Sources, columns: Sequence[IntArray]) -> BoolArray:
    """Return for each cell whether all its readings are present and within their ranges."""
    whole = np.ones(len(columns[0]), dtype=np.bool_)
    for alphabet, column in zip(sources.alphabets, columns, strict=True):
        if alphabet.missing or alphabet.overflow:
            whole &= (alphabet.overflow <= column) & (
                column < len(alphabet.values) - alphabet.overflow
            )
    return whole


def permitted_cells(sources: Sources, support: object) -> list[IntArray]:
    """Return the cells of a support that is "all", an expression or a callable.

    The cells are sorted, and come as a column of value indices for each source.
    """
    alphabets = sources.alphabets
    check_combinations(alphabets)
    shape = [len(alphabet.values) for alphabet in alphabets]
    columns: list[IntArray] = [
        np.tile(
            np.repeat(
                np.arange(size, dtype=np.min_scalar_type(-size - 1)), math.prod(shape[k + 1 :])
            ),
            math.prod(shape[:k]),
        )
        for k, size in enumerate(shape)
    ]
    if not (isinstance(support, str) and support == "all"):
        holds = evaluate(support, alphabets, columns, "`support`", sources.groups)
        if holds.dtype != np.bool_:
            raise InputError('`support` must be "all", "observed" or a true-or-false condition')
        if not holds.any():
            raise InputError("`support` is false for every combination of the sources' values")
        columns = [column[holds] for column in columns]
    return with_gaps(alphabets, columns) if any(a.missing for a in alphabets) else columns


def table_masses(
    sources: Sources, table: object, key: str, support: object
) -> tuple[list[IntArray], FloatArray]:
    """Return the cells of the support and their probabilities, from a `pmf` or from `counts`.

    `key` says which of the two `table` is. It may be a nested list or an expression.
    """
    alphabets = sources.alphabets
    if isinstance(table, str):
        check_combinations(alphabets)
        shape = [len(alphabet.values) for alphabet in alphabets]
        every = list(np.indices(shape, dtype=np.int32).reshape(len(shape), -1))
        table = evaluate(table, alphabets, every, f"`{key}`", sources.groups).reshape(shape) * 1
    masses = _checked_masses(alphabets, table, key)
    positive: list[IntArray] = [axis.astype(np.int32) for axis in np.nonzero(masses)]
    if support is None or (isinstance(support, str) and support == "observed"):
        columns = with_gaps(alphabets, positive)
    else:
        columns = permitted_cells(sources, support)
    at = find_cells(columns, positive)
    if (at < 0).any():
        cell = cell_name(alphabets, [column[np.argmin(at)] for column in positive])
        raise InputError(f"`{key}` gives mass to {cell}, which `support` rules out")
    probabilities = np.full(len(columns[0]), _UNLISTED_MASS / max(len(columns[0]) - len(at), 1))
    probabilities[at] = masses[masses > 0]
    return columns, probabilities / probabilities.sum()


def warn_of_unseen_mass(rows: IntArray) -> None:
    """Warn how often new rows will fall outside an observed support.

    `rows` has the cell of each sample row. The share is the Good-Turing estimate.
    """
    singletons = int((np.bincount(rows) == 1).sum())
    warnings.warn(
        f'with support = "observed", an estimated {max(singletons, 1) / len(rows):.2%} of new '
        "rows will be unseen combinations (more if the data drift), and f may be wrong on them",
        EwcgWarning,
        stacklevel=3,
    )


def _checked_masses(alphabets: Sequence[Alphabet], table: object, key: str) -> FloatArray:
    """Return a table of masses as an array that sums to 1, or raise `InputError` for a bad one."""
    check_combinations(alphabets)
    given = nested_table(table, alphabets, f"`{key}`")
    if given.dtype.kind not in "biuf":
        for cell, entry in np.ndenumerate(given):
            if isinstance(entry, bool) or not isinstance(entry, int | float | np.number):
                where = cell_name(alphabets, cell)
                raise InputError(f"`{key}` has {entry!r} at {where}, where a number is needed")
    try:
        masses = given.astype(np.float64)
    except OverflowError as error:
        raise InputError(f"`{key}` has a number too large for a float") from error
    for fault, bad in (("not finite", ~np.isfinite(masses)), ("negative", masses < 0)):
        if bad.any():
            cell = tuple(np.argwhere(bad)[0])
            raise InputError(f"`{key}` is {fault} at {cell_name(alphabets, cell)}: {masses[cell]}")
    with np.errstate(over="ignore"):
        total = float(masses.sum())
    if key == "pmf" and abs(total - 1) > _SUM_TOLERANCE:
        raise InputError(
            f"`pmf` sums to {total:.6g}, not 1. Correct it, or call it `counts` to have it "
            "normalized"
        )
    if not 0 < total < math.inf:
        raise InputError(f"`{key}` must have a positive, finite sum, not {total:g}")
    return masses / total
