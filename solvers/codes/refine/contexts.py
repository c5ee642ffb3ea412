"""Marks and finer classes as binary decisions, each with its contexts.

Row t of a source is known to lie in `low[t]` ≤ x < `high[t]`. One loop encodes and decodes, so the
two cannot drift apart. `team` sets apart the contexts that like sources share, and `own` those of
one source. `cuts` are where a level's classes start; with none, every x is a class.
"""

from typing import Any

import numpy as np
from numpy import uint64 as at

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.codes.refine.binary import CONTEXTS, decide
from ewcg.solvers.jit import kernel

MARKED, PASSED = 1, 2  # What the last request that could have marked a row did.
_GRADES = np.array([(n * n).bit_length() for n in range(1024)], dtype=np.uint8)
_wide: Any = np.int64


@kernel
def _grade(n: int) -> int:
    """A signed logarithm with two grades to the octave."""
    size, grade = abs(n), 0
    while size >= 1024:
        size, grade = size >> 1, grade + 2
    grade += _GRADES[at(size)]
    return int(grade if n >= 0 else -grade)


@kernel
def _gap(low: int, high: int, cut: int) -> int:
    """How far a class lies above a cut, or below it, or 0 if the cut divides it."""
    return max(low - cut + 1, 0) + min(high - cut - 1, 0)


@kernel
def _key(seed: int, a: int, b: int, c: int) -> Any:
    return ((at(seed) * at(1_000_003) + at(a)) * at(998_244_353) + at(b)) * at(2**31 + 11) + at(c)


@kernel
def code_classes(
    state: IntArray,
    data: IntArray,
    table: IntArray,
    team: int,
    own: int,
    cuts: IntArray,
    low: IntArray,
    high: IntArray,
    marks: IntArray,
    readings: IntArray,
) -> None:
    """Narrow the `MARKED` rows to their classes, by bisection."""
    keys, last = np.empty(CONTEXTS, dtype=np.uint64), len(low) - 1
    mean, unrest, run, trend, seen = 0, 0, 0, 0, 0
    for t in range(last + 1):
        if marks[t] != MARKED:
            continue
        for u in range(max(seen, t - 16), t):  # Catch up with the rows before.
            here = _wide(low[u]) + high[u]
            move = here - low[u - 1] - high[u - 1] if u else 0
            mean = mean + ((here << 3) - mean >> 2) if u > max(0, t - 16) else here << 3
            unrest += (abs(move) << 3) - unrest >> 2
            run, trend = (0, np.sign(move)) if move else (run + 1, trend)
        seen = t
        a, b = _wide(low[t]), _wide(high[t])
        p, n = t - 1 if t else t, min(t + 1, last)
        first, stop = a, b
        if len(cuts):
            first, stop = _rank(cuts, a) - 1, _rank(cuts, b - 1)
        while stop - first > 1:
            middle = (first + stop) >> 1
            cut = _wide(cuts[middle]) if len(cuts) else middle
            before, after = _gap(low[p], high[p], cut), _gap(low[n], high[n], cut)
            side, sides = np.sign(before), 0
            for u in (t - 2, t - 3, t - 4, t + 1, t + 2):
                u = max(0, min(u, last))
                sides = 3 * sides + np.sign(_gap(low[u], high[u], cut))
            u = max(t - 2, 0)
            earlier = _gap(low[u], high[u], cut)
            width, near = _grade(b - a), _grade(before)
            node, both = _wide(_key(cut, a, b, 0)), side + 3 * np.sign(after)
            keys[0] = _key(team, node, both, 0)
            keys[1] = _key(own, node, 0, 0)
            keys[2] = _key(own, cut, near >> 1, width >> 1)
            keys[3] = _key(team, cut, _grade((mean >> 4) - cut) >> 1, side)
            keys[4] = _key(team, near, width, _grade(high[p] - low[p]) >> 1)
            keys[5] = _key(team, _grade(2 * before // (b - a)), _grade(2 * after // (b - a)), both)
            keys[6] = _key(team, near >> 1, _grade(unrest >> 2) >> 1, width >> 1)
            keys[7] = _key(team, side, sides, 0)
            keys[8] = _key(team, near >> 1, _grade(run) >> 1, trend)
            keys[9] = _key(team, near >> 1, _grade(earlier) >> 1, 0)
            if decide(state, data, table, keys, readings[t] >= cut):
                first, a = middle, cut
            else:
                stop, b = middle, cut
        low[t], high[t] = a, b


@kernel
def _rank(cuts: IntArray, reading: int) -> int:
    """Count the cuts at or below a reading."""
    first, stop = 0, len(cuts)
    while first < stop:
        middle = (first + stop) >> 1
        first, stop = (middle + 1, stop) if cuts[middle] <= reading else (first, middle)
    return first


@kernel
def code_number(
    state: IntArray, data: IntArray, table: IntArray, seed: int, number: int, most: int
) -> int:
    """Code a number from 0 to `most`, in unary."""
    keys, count = np.empty(CONTEXTS, dtype=np.uint64), 0
    while count < most:
        for i in range(CONTEXTS):
            keys[i] = _key(seed, count, 0, 0)
        if not decide(state, data, table, keys, number > count):
            break
        count += 1
    return count


@kernel
def code_marks(
    state: IntArray,
    data: IntArray,
    table: IntArray,
    team: int,
    own: int,
    cuts: IntArray,
    low: IntArray,
    high: IntArray,
    marks: IntArray,
    wanted: BoolArray,
    again: bool,
) -> None:
    """Mark the `wanted` rows among those that the cuts divide and, unless `again`, none passed."""
    keys, last = np.empty(CONTEXTS, dtype=np.uint64), len(low) - 1
    history, run, share, latest = 0, 0, 0, -1
    open_ = np.empty(len(low), dtype=np.int8)
    for t in range(last + 1):
        open_[t] = (again or marks[t] != PASSED) and _divides(cuts, low[t], high[t])
    for t in range(last + 1):
        if not open_[t]:
            continue
        a, b = _wide(low[t]), _wide(high[t])
        p, n, q, m = max(t - 1, 0), min(t + 1, last), max(t - 2, 0), min(t + 2, last)
        before = 2 * marks[p] + open_[p]
        after = 2 * marks[n] + open_[n]
        came, goes = _grade(low[p] + high[p] - a - b), _grade(low[n] + high[n] - a - b)
        node, since = _wide(_key(a, b, marks[t], 0)), _grade(t - latest) >> 1
        earlier = 2 * marks[q] + open_[q]
        keys[0] = _key(team, node, before, 0)
        keys[1] = _key(own, node, 0, 0)
        keys[2] = _key(team, node, np.sign(came), np.sign(goes))
        keys[3] = _key(own, history & 1, before, 0)
        keys[4] = _key(team, before, after, marks[t])
        keys[5] = _key(team, history & 31, before, 0)
        keys[6] = _key(team, before, came >> 1, np.sign(goes))
        keys[7] = _key(team, history & 1, _grade(run) >> 1, since)
        keys[8] = _key(team, share >> 9, _grade(b - a), history & 1)
        keys[9] = _key(team, earlier, before, 2 * marks[m] + open_[m])
        yes = decide(state, data, table, keys, wanted[t] != 0)
        run = run + 1 if yes == history & 1 else 0
        history, share = (history << 1 | yes) & 255, share + ((yes << 12) - share >> 4)
        marks[t], latest = MARKED if yes else PASSED, t


@kernel
def _divides(cuts: IntArray, low: int, high: int) -> bool:
    return high - low > 1 and (not len(cuts) or _rank(cuts, low) < _rank(cuts, high - 1))


@kernel
def count_marks(
    cuts: IntArray, low: IntArray, high: IntArray, marks: IntArray, wanted: BoolArray
) -> tuple[int, bool]:
    """Count the `wanted` rows that these cuts divide, and say whether one was `PASSED` before."""
    count, again = 0, False
    for t in range(len(low)):
        if wanted[t] and _divides(cuts, low[t], high[t]):
            count, again = count + 1, again or marks[t] == PASSED
    return count, again
