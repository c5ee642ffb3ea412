"""Comparing what the receiver gave with f, computed from the readings themselves."""

from dataclasses import dataclass, replace

import numpy as np

from ewcg.problem.statement import Statement
from ewcg.problem.support import known
from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.boxes import Enclosure, Tolerance, joined

_ROUNDING = 1e-12  # f and the decoded value are each the float nearest to a decimal.


@dataclass(frozen=True, eq=False)
class Verdict:
    """A row is `wrong` if its value misses f, or if it has all its readings and no value."""

    truth: Enclosure
    wrong: int
    unsettled: int
    max_deviation: float | None
    missed: int  # Of the wrong rows, those that have a value.
    faults: BoolArray  # The wrong rows.


@dataclass(frozen=True)
class Loss:
    """The shares of rows on which f is `known`, and `wrong`, if packets are lost this often."""

    probability: float
    known: float
    wrong: float

    @classmethod
    def of(cls, probability: float, decoded: Enclosure, verdict: Verdict) -> "Loss":
        return cls(probability, float(decoded.settled.mean()), verdict.missed / len(decoded.value))


def judge(statement: Statement, readings: IntArray, decoded: Enclosure) -> Verdict:
    complete = known(statement.sources, list(readings))
    truth, tolerance, given = truth_of(statement, readings), statement.tolerance, decoded.settled
    numeric = truth.value.dtype != object and decoded.value.dtype != object
    deviation = None
    if tolerance and numeric:
        value = decoded.value[given].astype(np.float64)
        ends = truth.low[given], truth.high[given]
        misses = [np.abs(value - end) for end in ends]
        fits = [
            np.isfinite(end) & (miss <= tolerance.around(end) + _ROUNDING * np.abs(value))
            for miss, end in zip(misses, ends, strict=True)
        ]
        bad, deviation = ~(fits[0] & fits[1]), float(np.max(misses, initial=0))
    else:
        bad = ~truth.settled[given] | (truth.value[given] != decoded.value[given])
        if numeric:
            miss = np.abs(decoded.value[given].astype(np.float64) - truth.low[given])
            deviation = float(miss.max(initial=0))
    faults = complete & ~given
    faults[given] = bad
    return Verdict(
        truth,
        int(np.count_nonzero(faults)),
        int(np.count_nonzero(~complete & ~given)),
        deviation if deviation is not None and np.isfinite(deviation) else None,
        int(np.count_nonzero(bad)),
        faults,
    )


def truth_of(statement: Statement, readings: IntArray) -> Enclosure:
    """Return f on the complete rows, and on the others what their readings say of it."""
    sources, function = statement.sources, replace(statement, tolerance=Tolerance()).function
    complete = known(sources, list(readings))
    if complete.all():
        return Enclosure.exact(function.evaluate(readings))
    sizes, rest = np.array(sources.sizes)[:, None], readings[:, ~complete]
    bounded = function.enclose(np.where(rest < sizes, rest, 0), np.minimum(rest, sizes - 1))
    there = (rest < sizes)[list(sources.essential)].all(axis=0)
    parts = [replace(bounded, settled=bounded.settled & there)]
    if complete.any():
        parts.append(Enclosure.exact(function.evaluate(readings[:, complete])))
    return joined(parts)[np.argsort(np.argsort(complete, kind="stable"))]
