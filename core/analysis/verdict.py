"""Check the receiver's values against f, computed directly from the readings."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from ewcg.model.function import Function
from ewcg.model.sources import Sources
from ewcg.problem.statement import Statement
from ewcg.problem.support import known
from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.boxes import Enclosure, Tolerance, joined

# The relative error allowed because f and the decoded value are both rounded to floats.
_ROUNDING = 1e-12
# The most readings that are tried in place of missing ones, to check rows with gaps.
_LISTED = 1 << 26


@dataclass(frozen=True, eq=False)
class Verdict:
    """How the decoded values of one output compare with the `truth`.

    A row is wrong if its value misses f, or if it has all its readings and yet no value.
    """

    truth: Enclosure
    faults: BoolArray  # The wrong rows.
    empty: BoolArray  # The rows that rightly have no value.
    max_deviation: float | None

    @property
    def wrong(self) -> int:
        return int(np.count_nonzero(self.faults))

    @property
    def unsettled(self) -> int:
        return int(np.count_nonzero(self.empty))


@dataclass(frozen=True)
class Loss:
    """The shares of rows on which f is `known`, and `wrong`, if packets are lost this often.

    The other packets are late by up to `delay` rows. On a link that takes silence as no news,
    `provisionally_wrong` is the share of rows whose provisional value was wrong when it was due.
    """

    probability: float
    known: float
    wrong: float
    delay: int = 0
    provisionally_wrong: float | None = None


def judge(statement: Statement, readings: IntArray, decoded: Enclosure) -> Verdict:
    """Compare the decoded values with f on these readings, and return which rows are wrong."""
    complete, given = known(statement.sources, list(readings)), decoded.settled
    function = replace(statement, tolerance=Tolerance()).function
    truth = _truth(statement.sources, function, readings, complete)
    bad, deviation = _misses(truth, decoded, statement.tolerance)
    doubted = np.flatnonzero(given)[bad & ~complete[given]]
    # The bounds on the true f may be loose, so check these rows exactly.
    if len(doubted) and not statement.by_table:
        truth = _listed(statement.sources, function, readings, truth, doubted)
        bad, deviation = _misses(truth, decoded, statement.tolerance)
    faults = complete & ~given
    faults[given] = bad
    return Verdict(truth, faults, ~complete & ~given, deviation if np.isfinite(deviation) else None)


def together(verdicts: Collection[Verdict]) -> Verdict:
    """Combine the verdicts of several outputs.

    A row is wrong, or has no value, if it is so in any.
    """
    first, *others = verdicts
    if not others:
        return first
    faults, empty = (
        np.any([getattr(v, key) for v in verdicts], axis=0) for key in ("faults", "empty")
    )
    return Verdict(first.truth, faults, empty & ~faults, None)


def _misses(truth: Enclosure, decoded: Enclosure, tolerance: Tolerance) -> tuple[BoolArray, float]:
    """Return which of the decoded values are wrong, and the largest error, which is NaN for
    text.
    """
    truth, value = truth[decoded.settled], decoded.value[decoded.settled]
    bad = ~truth.settled | (truth.value != value)
    if object in (truth.value.dtype, value.dtype):
        return bad, np.nan
    value, ends = value.astype(np.float64), np.array([truth.low, truth.high])
    misses = np.abs(value - ends)
    if tolerance:
        allowed = np.array([tolerance.around(end) for end in ends]) + _ROUNDING * np.abs(value)
        bad = ~(np.isfinite(ends) & (misses <= allowed)).all(axis=0)
    return bad, float(misses.max(initial=0))


def _truth(
    sources: Sources, function: Function, readings: IntArray, complete: BoolArray
) -> Enclosure:
    """Return the true f on the rows that are `complete`, and bounds on it on the other rows."""
    if complete.all():
        return Enclosure.exact(function.evaluate(readings))
    sizes, rest = np.array(sources.sizes)[:, None], readings[:, ~complete]
    bounded = function.enclose(np.where(rest < sizes, rest, 0), np.minimum(rest, sizes - 1))
    there = (rest < sizes)[list(sources.essential)].all(axis=0)
    parts = [replace(bounded, settled=bounded.settled & there)]
    if complete.any():
        parts.append(Enclosure.exact(function.evaluate(readings[:, complete])))
    return joined(parts)[np.argsort(np.argsort(complete, kind="stable"))]


def _listed(
    sources: Sources, function: Function, readings: IntArray, truth: Enclosure, rows: IntArray
) -> Enclosure:
    """Return the true f on these `rows`, found by trying every value of their missing readings.

    `truth` holds the bounds known so far. They are kept once a fixed number of readings have been
    tried.
    """
    parts, order, budget = [truth], np.arange(readings.shape[1]), _LISTED
    distinct, which = np.unique(readings[:, rows], axis=1, return_inverse=True)
    for i, row in enumerate(distinct.T):
        gaps = np.flatnonzero(row == sources.sizes)
        shape = [sources.sizes[k] for k in gaps]
        count = math.prod(shape)
        if not shape or count * len(row) > budget or set(gaps) & set(sources.essential):
            continue
        budget -= count * len(row)
        cells = np.repeat(row[:, None], count, axis=1)
        cells[gaps] = np.indices(shape).reshape(len(shape), -1)
        each = function.enclose(cells, cells)
        agree = (each.settled & (each.value == each.value[0])).all(keepdims=True)
        order[rows[which.ravel() == i]] = len(order) + len(parts) - 1
        hull = each.low.min(keepdims=True), each.high.max(keepdims=True)
        parts.append(Enclosure(each.value[:1], agree, *hull))
    return joined(parts)[order]
