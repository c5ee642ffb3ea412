"""Windows for two or three sources that no rule separates, searched together and then checked.

The sources take turns. Each gets the widest windows that keep within a share of the tolerance,
given the windows of the sources before it and single readings of those after it. The last one takes
what is left. Every box of the resulting windows is then checked.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import permutations

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.formula.classes.partitions import grid
from ewcg.solvers.formula.classes.scope import Axis, Subtree
from ewcg.solvers.formula.classes.windows import Test, Windows, farthest, widest

MOST_MIXED = 3
_SHARES: dict[int, list[tuple[float, ...]]] = {
    2: [(0.3,), (0.5,), (0.7,), (0.9,)],
    3: [(0.33, 0.67), (0.6, 0.85)],
}
# The share for a source at the receiver, whose windows serve only the check.
_SIDE = Fraction(1, 32)
# The search tests only some boxes, so it leaves a margin of the tolerance unused.
_LAST = Fraction(199, 200)
_LAYERS = 4
_BOXES = 1 << 21
_REPAIRS = 5
Plan = list[tuple[int, Fraction]]
"""Each axis in its turn, with the share of the tolerance that it and those before it may use."""


class _TooFine(Exception):
    """The windows are so narrow that their combinations are too many to check."""


def mix(part: Subtree, budget: Budget) -> list[Windows] | None:
    """Search for intervals of each source's readings that keep a subexpression within its
    tolerance.

    The guarantee holds for every combination of the intervals. Return None if the search fails.
    """
    if budget.spent:
        return None
    probes = [_probes(source, 9 if len(part.axes) == 2 else 4) for source in part.sources]
    guesses = [(*_guess(part, plan, probes, budget), plan) for plan in _plans(part)]
    feasible = [guess for guess in guesses if guess[1] <= _BOXES]
    if not feasible:
        return None
    _, boxes, plan = min(feasible, key=lambda guess: guess[0])
    layers = int(min((_BOXES / 2 / boxes) ** (1 / len(plan)), _LAYERS)) or 1
    for _ in range(_REPAIRS):
        try:
            found = _build(part, plan, probes, layers, budget)
        except _TooFine:
            return None
        failed = _unsettled(part, found, budget)
        if not failed.shape[1]:
            return [windows.padded() for windows in found]
        picks = failed[:, np.linspace(0, failed.shape[1] - 1, 4).astype(int)]
        probes = [np.union1d(old, new) for old, new in zip(probes, picks, strict=True)]
        plan = [(axis, share * Fraction(49, 50)) for axis, share in plan]
        if budget.spent:
            break
    return None


def _plans(part: Subtree) -> list[Plan]:
    """Return the orders of the sources and the shares of the tolerance that are worth trying."""
    held = [axis for axis, source in enumerate(part.sources) if not source.sample]
    senders = [axis for axis in range(len(part.axes)) if axis not in held]
    start = [(axis, _SIDE * (i + 1)) for i, axis in enumerate(held)]
    return [
        [*start, *zip(order, [*(Fraction(str(s)) for s in shares), _LAST], strict=True)]
        for order in permutations(senders)
        for shares in _SHARES.get(len(senders), [()])
    ]


def _probes(source: Axis, count: int) -> IntArray:
    """Return `count` readings spread evenly over a source's range, and its median reading."""
    spread = np.linspace(*source.inside, count).astype(np.int64)
    return np.union1d(spread, np.clip(_middle(source), *source.inside))


def _middle(source: Axis) -> int:
    """Return a source's median design reading, or its first index if it has no sample."""
    return int(np.clip(source.sample.middle if source.sample else 0, *source.inside))


def _test(
    part: Subtree, axis: int, share: Fraction, sides: Sequence[IntArray], budget: Budget
) -> Test:
    """Return a test of whether one source's intervals keep a subexpression within its `share`.

    `sides[k]` holds the low and the high ends of some intervals of source k. The test passes if it
    holds for every combination of the other sources' intervals.
    """
    tolerance = replace(part.tolerance, amount=part.tolerance.amount * share)
    narrow = Subtree(part.scope, part.node, tolerance)
    counts = [1 if k == axis else side.shape[1] for k, side in enumerate(sides)]
    places = grid(counts, np.arange(math.prod(counts)))
    others = np.stack([side[:, place] for side, place in zip(sides, places, strict=True)], axis=1)

    def test(low: IntArray, high: IntArray) -> BoolArray:
        """Say for each interval from `low` to `high` whether it is narrow enough."""
        if len(low) * others.shape[2] > _BOXES:
            raise _TooFine
        boxes = np.tile(others, len(low))
        boxes[:, axis] = np.repeat([low, high], others.shape[2], axis=1)
        budget.spend(boxes.shape[2] + 1000)
        return np.asarray(narrow.settled(*boxes).reshape(-1, others.shape[2]).all(axis=1))

    return test


def _guess(
    part: Subtree, plan: Plan, probes: list[IntArray], budget: Budget
) -> tuple[float, float]:
    """Estimate the bits per row and the number of boxes that a division of the tolerance leads to.

    `plan` has each source's share of the tolerance, and `probes` has a few readings to test.
    """
    sides, rate, boxes = [np.stack([points, points]) for points in probes], 0.0, 1.0
    for axis, share in plan:
        source, low = part.sources[axis], probes[axis]
        first, last = source.inside
        high = farthest(_test(part, axis, share, sides, budget), low, last)
        widths = np.where(high < last, high - low + 1, np.maximum.accumulate(high - low + 1))
        sides[axis] = np.stack([np.maximum(np.minimum(low, last + 1 - widths), first), high])
        boxes *= 1 + (last - first) / float(np.median(widths))
        if source.sample:
            rate += source.sample.rate_at(widths[np.searchsorted(low, _middle(source))])
    return rate, boxes


def _build(
    part: Subtree, plan: Plan, probes: list[IntArray], layers: int, budget: Budget
) -> list[Windows]:
    """Return, for each source, the intervals of readings that its share of the tolerance allows.

    `plan` has those shares. At most `layers` of a source's intervals hold any one reading.
    """
    sides, found = [np.stack([points, points]) for points in probes], {}
    for axis, share in plan:
        source = part.sources[axis]
        windows = widest(_test(part, axis, share, sides, budget), *source.inside, phases=12)
        found[axis] = windows = windows.thinned(_middle(source), layers if source.sample else 1)
        at = windows.holding(probes[axis])[1]
        sides[axis] = np.stack([windows.low[at], windows.high[at]])
    if math.prod(len(windows.low) for windows in found.values()) > 4 * _BOXES:
        raise _TooFine
    return [found[axis] for axis in range(len(plan))]


def _unsettled(part: Subtree, each: list[Windows], budget: Budget) -> IntArray:
    """Return the lowest corner of each combination of intervals on which the tolerance is not
    met.
    """
    counts = [len(windows.low) for windows in each]
    failed, total = [], math.prod(counts)
    budget.spend(total)
    for start in range(0, total, _BOXES // 8):
        places = grid(counts, np.arange(start, min(start + _BOXES // 8, total)))
        pairs = [(w.low[at], w.high[at]) for w, at in zip(each, places, strict=True)]
        low, high = np.stack(pairs, axis=1)
        failed.append(low[:, ~part.settled(low, high)])
    return np.concatenate(failed, axis=1)
