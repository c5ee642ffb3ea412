"""Kernels that code marks and classes as binary decisions, and choose the contexts of each.

The one-way class x of a source's row t is known to lie in `low[t]` ≤ x < `high[t]`. `cuts` are the
values of x at which a level's classes start; with no cuts, every x is a class. `pool` seeds the
contexts that similar sources share, and `own` those of this source alone. Each kernel both encodes
and decodes, so that the two cannot differ.
"""

from typing import Any

import numpy as np
from numpy import uint64 as at

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.codes.refine.binary import CONTEXTS, decide
from ewcg.solvers.jit import kernel

MARKED, PASSED = 1, 2  # Whether the last request that could have marked a row did so or not.
_BUCKETS = np.array([(n * n).bit_length() for n in range(1024)], dtype=np.uint8)
_wide: Any = np.int64


@kernel
def _log_bucket(n: int) -> int:
    """Return about 2 * log2(|n|), with the sign of n, to serve as a context."""
    size, bucket = abs(n), 0
    while size >= 1024:
        size, bucket = size >> 1, bucket + 2
    bucket += _BUCKETS[at(size)]
    return int(bucket if n >= 0 else -bucket)


@kernel
def _distance(low: int, high: int, cut: int) -> int:
    """Return how far an interval is above a cut: negative if below, 0 if the cut divides it."""
    return max(low - cut + 1, 0) + min(high - cut - 1, 0)


@kernel
def _key(seed: int, a: int, b: int, c: int) -> Any:
    """Return a 64-bit hash of four numbers."""
    return ((at(seed) * at(1_000_003) + at(a)) * at(998_244_353) + at(b)) * at(2**31 + 11) + at(c)


@kernel
def code_classes(
    state: IntArray,
    data: IntArray,
    table: IntArray,
    pool: int,
    own: int,
    cuts: IntArray,
    low: IntArray,
    high: IntArray,
    marks: IntArray,
    readings: IntArray,
) -> None:
    """Code each `MARKED` row's class by bisection, and narrow `low` and `high` to that class.

    `readings` holds the rows' one-way classes, and is ignored when decoding.
    """
    keys, last = np.empty(CONTEXTS, dtype=np.uint64), len(low) - 1
    mean, activity, run, trend, seen = 0, 0, 0, 0, 0
    for t in range(last + 1):
        if marks[t] != MARKED:
            continue
        for u in range(max(seen, t - 16), t):  # Update the running statistics.
            here = _wide(low[u]) + high[u]
            move = here - low[u - 1] - high[u - 1] if u else 0
            mean = mean + ((here << 3) - mean >> 2) if u > max(0, t - 16) else here << 3
            activity += (abs(move) << 3) - activity >> 2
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
            before, after = _distance(low[p], high[p], cut), _distance(low[n], high[n], cut)
            side, sides = np.sign(before), 0
            for u in (t - 2, t - 3, t - 4, t + 1, t + 2):
                u = max(0, min(u, last))
                sides = 3 * sides + np.sign(_distance(low[u], high[u], cut))
            u = max(t - 2, 0)
            earlier = _distance(low[u], high[u], cut)
            width, near = _log_bucket(b - a), _log_bucket(before)
            node, both = _wide(_key(cut, a, b, 0)), side + 3 * np.sign(after)
            keys[0] = _key(pool, node, both, 0)
            keys[1] = _key(own, node, 0, 0)
            keys[2] = _key(own, cut, near >> 1, width >> 1)
            keys[3] = _key(pool, cut, _log_bucket((mean >> 4) - cut) >> 1, side)
            keys[4] = _key(pool, near, width, _log_bucket(high[p] - low[p]) >> 1)
            keys[5] = _key(
                pool, _log_bucket(2 * before // (b - a)), _log_bucket(2 * after // (b - a)), both
            )
            keys[6] = _key(pool, near >> 1, _log_bucket(activity >> 2) >> 1, width >> 1)
            keys[7] = _key(pool, side, sides, 0)
            keys[8] = _key(pool, near >> 1, _log_bucket(run) >> 1, trend)
            keys[9] = _key(pool, near >> 1, _log_bucket(earlier) >> 1, 0)
            if decide(state, data, table, keys, readings[t] >= cut):
                first, a = middle, cut
            else:
                stop, b = middle, cut
        low[t], high[t] = a, b


@kernel
def _rank(cuts: IntArray, reading: int) -> int:
    """Return the number of cuts at or below a reading."""
    first, stop = 0, len(cuts)
    while first < stop:
        middle = (first + stop) >> 1
        first, stop = (middle + 1, stop) if cuts[middle] <= reading else (first, middle)
    return first


@kernel
def code_number(
    state: IntArray, data: IntArray, table: IntArray, seed: int, number: int, most: int
) -> int:
    """Encode `number`, or decode one, in unary, and return it. It lies from 0 to `most`."""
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
    pool: int,
    own: int,
    cuts: IntArray,
    low: IntArray,
    high: IntArray,
    marks: IntArray,
    wanted: BoolArray,
    again: bool,
) -> None:
    """Code which rows are `wanted`, and set their `marks` to `MARKED` or `PASSED`.

    Only rows whose interval the cuts divide are coded. Unless `again`, rows that an earlier request
    passed over are left out too. `wanted` is ignored when decoding.
    """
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
        came, goes = _log_bucket(low[p] + high[p] - a - b), _log_bucket(low[n] + high[n] - a - b)
        node, since = _wide(_key(a, b, marks[t], 0)), _log_bucket(t - latest) >> 1
        earlier = 2 * marks[q] + open_[q]
        keys[0] = _key(pool, node, before, 0)
        keys[1] = _key(own, node, 0, 0)
        keys[2] = _key(pool, node, np.sign(came), np.sign(goes))
        keys[3] = _key(own, history & 1, before, 0)
        keys[4] = _key(pool, before, after, marks[t])
        keys[5] = _key(pool, history & 31, before, 0)
        keys[6] = _key(pool, before, came >> 1, np.sign(goes))
        keys[7] = _key(pool, history & 1, _log_bucket(run) >> 1, since)
        keys[8] = _key(pool, share >> 9, _log_bucket(b - a), history & 1)
        keys[9] = _key(pool, earlier, before, 2 * marks[m] + open_[m])
        yes = decide(state, data, table, keys, wanted[t] != 0)
        run = run + 1 if yes == history & 1 else 0
        history, share = (history << 1 | yes) & 255, share + ((yes << 12) - share >> 4)
        marks[t], latest = MARKED if yes else PASSED, t


@kernel
def _divides(cuts: IntArray, low: int, high: int) -> bool:
    """Return whether the interval from `low` up to `high` spans several of a level's classes."""
    return high - low > 1 and (not len(cuts) or _rank(cuts, low) < _rank(cuts, high - 1))


@kernel
def count_marks(
    cuts: IntArray, low: IntArray, high: IntArray, marks: IntArray, wanted: BoolArray
) -> tuple[int, bool]:
    """Count the `wanted` rows whose intervals these `cuts` divide.

    Also say if one is marked `PASSED`.
    """
    count, again = 0, False
    for t in range(len(low)):
        if wanted[t] and _divides(cuts, low[t], high[t]):
            count, again = count + 1, again or marks[t] == PASSED
    return count, again
