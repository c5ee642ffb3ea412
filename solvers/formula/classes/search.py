"""The search for a formula's classes, exact or within a tolerance, and the final check of them."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ewcg.solvers.boxes import Classes, Tolerance
from ewcg.solvers.budget import Budget, OutOfTime
from ewcg.solvers.formula.classes.exact import ExactSearch
from ewcg.solvers.formula.classes.findings import Findings
from ewcg.solvers.formula.classes.merging import deciding_ends, undecidable
from ewcg.solvers.formula.classes.partitions import (
    MOST_RUNS,
    Partitions,
    each_value,
    grid,
    intervals,
    with_point_first,
)
from ewcg.solvers.formula.classes.scope import Scope, Subtree
from ewcg.solvers.formula.classes.slack import SAFE, Slack
from ewcg.solvers.formula.classes.tolerant import Allowance, ToleranceSearch
from ewcg.solvers.formula.classes.windows import Windows

_BOXES = 1 << 24
_GRACE = 0.75  # Seconds.
_OFFSETS = 8
_LISTED = 1 << 19
_CHECKED = 1 << 12
_SHARES = Fraction(1), SAFE**100, Fraction(9, 10), Fraction(1, 2), Fraction(1, 8)


def find_classes(scope: Scope, tolerance: Tolerance, seconds: float | None = None) -> Findings:
    """Return classes for the senders such that f is settled on every box of classes.

    After `seconds`, the steps that only make the classes coarser are abandoned. The others get a
    quarter as long again and `_GRACE`. If that is not enough, each value is a class of its own.
    """
    budget = Budget(_BOXES, Budget.of(1, seconds).deadline)
    scope.deadline = budget.deadline + (seconds or 0) / 4 + _GRACE
    try:
        return replace(_search(scope, tolerance, budget), timed_out=budget.late)
    except OutOfTime:
        sizes = {k: s.size for k, s in enumerate(scope.sources) if s.name in scope.root.sources}
        if max(sizes.values(), default=0) > MOST_RUNS:
            raise
    every = {size: each_value(size) for size in set(sizes.values())}
    return Findings(_for_senders(scope, {k: every[n] for k, n in sizes.items()}), timed_out=True)


def _search(scope: Scope, tolerance: Tolerance, budget: Budget) -> Findings:
    """Return classes that use the tolerance if any pass the check, and else exact classes."""
    exact = ExactSearch(scope, budget)
    root = scope.root
    whole = Subtree(scope, root, tolerance)
    corner = np.ones((len(whole.axes), 0), dtype=np.int64)
    if whole.enclose(corner, corner).value.dtype == np.bool_:
        tolerance = Tolerance()
    # The rules bound the true f. If the receiver's bounds are looser, try again with less
    # tolerance.
    for share in _SHARES if tolerance and whole.axes else ():
        search = ToleranceSearch(exact, search=share > Fraction(1, 2))
        found = _chosen(search, whole, search.allow(root, Slack.of(tolerance).times(share)))
        if _passes(whole, found):
            return found if _passes(whole, found, True) else replace(found, windows={})
    classes = exact.of(root, whole=True)
    if not _passes(whole, Findings(classes)):
        exact.loose.update(classes)
    narrowed = {c: with_point_first(c) for c in {classes[k] for k in exact.loose}}
    classes |= {k: narrowed[classes[k]] for k in exact.loose}
    fewest = exact.fewest and not tolerance and not any(s.overflow for s in whole.sources)
    return Findings(_for_senders(scope, classes), fewest=fewest)


def _for_senders(scope: Scope, classes: Partitions) -> Partitions:
    """Return a partition for each sender. One that f does not depend on gets a single class."""
    return {
        k: classes.get(k) or intervals(np.zeros(1, dtype=np.int32), source.size)
        for k, source in enumerate(scope.sources)
        if source.sample
    }


def _chosen(search: ToleranceSearch, whole: Subtree, allowance: Allowance) -> Findings:
    """Choose each source's classes among the partitions whose classes fit its allowed intervals.

    The partition that takes the fewest bits on the design rows wins.
    """
    scope, classes, windows = search.scope, dict(allowance.exact), dict(allowance.windows)
    runs: dict[Classes | tuple[int, ...], Windows] = {}
    for k in classes.keys() & search.exact.loose:
        classes[k] = each_value(classes[k].size) if k in windows else with_point_first(classes[k])
    for k in classes.keys() & windows.keys():
        cuts = runs.get(classes[k]) or runs.setdefault(classes[k], Windows.runs(classes[k]))
        windows[k] = search.meet(windows[k], cuts)
    if any(source.gaps or source.overflow for source in whole.sources):
        # A reading that determines f whatever the others are must not share a class with one that
        # does not.
        for k, below, above in zip(whole.axes, *deciding_ends(whole).tolist(), strict=True):
            size = scope.sources[k].size
            starts = tuple(sorted({0, below, size - above} - {size}))
            if k in windows and len(starts) > 1:
                cuts = Windows.runs(intervals(np.array(starts), size))
                windows[k] = search.meet(windows[k], runs.setdefault((*starts, size), cuts))
    users: dict[Windows, list[int]] = {}
    samples = {k: s.sample for k, s in enumerate(scope.sources) if s.sample and k in windows}
    for k in samples:
        users.setdefault(windows[k], []).append(k)
    for shared, axes in users.items():
        middle = int(np.median([samples[k].middle for k in axes]))
        offers = [shared.partition(window) for window in shared.around(middle, _OFFSETS)]
        for k in axes:
            late = search.exact.budget.late
            classes[k] = offers[len(offers) // 2] if late else min(offers, key=samples[k].rate)
    return Findings(_for_senders(scope, classes), {k: windows[k] for k in samples})


def _passes(whole: Subtree, found: Findings, windows: bool = False) -> bool:
    """Return whether the receiver's bounds settle f on the boxes of classes, or of `windows`.

    With a tolerance and few boxes of classes, all are tried. Otherwise a sample is tried: at design
    rows, at random readings, at the ends of the ranges, and where all readings are alike.
    """
    if not whole.axes or (windows and not found.windows):
        return True
    each = list(zip(whole.axes, whole.sources, strict=True))
    counts = [found.classes[k].count if k in found.classes else s.size for k, s in each]
    if whole.tolerance and not windows and math.prod(counts) <= _LISTED:
        low = grid(counts, np.arange(math.prod(counts)))
        high = low.copy()
        for axis, k in enumerate(whole.axes):
            if k in found.classes:
                low[axis], high[axis] = found.classes[k].run(low[axis])
        return bool(undecidable(whole, low[:, ~whole.settled(low, high)]).all())
    rng, count = np.random.default_rng(0), min(_CHECKED, (_CHECKED << 6) // len(whole.axes))
    together, manner = rng.random(count), np.arange(count) % 4
    low, high = np.empty((2, len(whole.axes), count), dtype=np.int64)
    for axis, (k, source) in enumerate(each):
        own, (first, last) = rng.random(count), source.inside
        place = np.choose(manner, [own, own, np.rint(own), together])
        readings = first + np.rint(place * (last - first)).astype(np.int64)
        if source.sample:
            seen = source.sample.readings[(together * len(source.sample.readings)).astype(int)]
            readings = np.where(manner == 0, np.clip(seen, first, last), readings)
        low[axis] = high[axis] = readings
        if windows and k in found.windows:
            offered = found.windows[k]
            chosen = rng.integers(*offered.holding(readings), endpoint=True)
            low[axis], high[axis] = offered.low[chosen], offered.high[chosen]
        elif k in found.classes:
            low[axis], high[axis] = found.classes[k].run(found.classes[k].of(readings))
    failed = ~whole.settled(low, high)
    return bool(undecidable(whole, low[:, failed]).all())
