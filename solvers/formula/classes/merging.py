"""Merge classes that give a subexpression the same value, whatever the other sources read.

`each` holds a partition for each source of the part. For `whole`, see `Subtree.keys`.
"""

import math
from collections.abc import Sequence
from itertools import count

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.boxes import Classes
from ewcg.solvers.budget import Budget
from ewcg.solvers.formula.classes.partitions import ends, firsts, grid, merged, tidy
from ewcg.solvers.formula.classes.scope import Subtree
from ewcg.solvers.formula.classes.windows import pieces
from ewcg.solvers.grouping import RowIndex

_BATCH = 1 << 15
_PROBES = 1 << 10
_FANOUT = 64
_LISTED = 1 << 20


def of_one_source(part: Subtree, whole: bool) -> Classes:
    """Return the partition of a subexpression's only source by the value that it gives."""
    size = part.sources[0].size
    starts = pieces(part.settled, 0, size - 1, _FANOUT)
    keys = part.keys(starts, whole)
    new = np.append(True, (keys[:, 1:] != keys[:, :-1]).any(axis=0))
    if not new.all():
        starts, keys = starts[new], keys[:, new]
    return tidy(starts, _numbers(keys), size)


def _numbers(keys: IntArray) -> IntArray:
    """Number the distinct columns of `keys`, which has two rows and no two equal neighbors."""
    if not np.ptp(keys[1]):
        steps = keys[0, 1:] > keys[0, :-1]
        if steps.all() or not steps.any():
            return np.arange(keys.shape[1])
        if int(keys[0].max()) - int(keys[0].min()) < 2**30:
            return RowIndex([keys[0] - keys[0].min()], keys.shape[1]).ids
    one, other = (np.unique(row, return_inverse=True)[1] for row in keys)
    return np.unique(one * len(one) + other, return_inverse=True)[1]


def deciding_ends(part: Subtree) -> IntArray:
    """Count each source's lowest, and highest, readings that alone determine a subexpression.

    A reading does so if the part is settled whatever the other sources read. The result has shape
    (2, sources).
    """
    sizes = np.array([source.size for source in part.sources])
    good, bad = np.zeros(2 * len(sizes), dtype=np.int64), np.tile(sizes + 1, 2)
    while len(open_ := np.flatnonzero(bad - good > 1)):
        trial = np.where(good == 0, 1, (good + bad) // 2)[open_]
        upper, axes = np.divmod(open_, len(sizes))
        high = np.repeat(sizes[:, None] - 1, len(open_), axis=1).astype(np.int32)
        low, boxes = np.zeros_like(high), np.arange(len(open_))
        low[axes, boxes] = np.where(upper, sizes[axes] - trial, 0)
        high[axes, boxes] = np.where(upper, sizes[axes], trial) - 1
        passed = part.settled(low, high)
        good[open_[passed]], bad[open_[~passed]] = trial[passed], trial[~passed]
    return good.reshape(2, -1)


def merge_ends(part: Subtree, each: Sequence[Classes]) -> list[Classes]:
    """Return the classes `each`, with the lowest readings that alone determine the value merged.

    The same is done for the highest.
    """
    done: dict[tuple[Classes, int, int], Classes] = {}
    keys = list(zip(each, *deciding_ends(part).tolist(), strict=True))
    for key in dict.fromkeys(keys):
        classes, below, above = key
        for last, length in enumerate((below, above)):
            if length > 1:
                inside = ends(classes) >= classes.size - length if last else classes.starts < length
                labels = np.arange(classes.count)
                labels[classes.labels[inside]] = classes.labels[inside][0]
                classes = merged(classes, labels)
        done[key] = classes
    return [done[key] for key in keys]


def merge_neighbors(
    part: Subtree, each: Sequence[Classes], whole: bool, budget: Budget
) -> list[Classes]:
    """Return `each` with neighboring classes merged where they are equivalent.

    Boxes of classes are halved along the places where the part's value changes. The halves share
    their middle, so any two neighboring cells end up in one box. The cut between two classes is
    needed if two cells across it differ. A box is dropped once it is settled or all its cuts are
    needed. If the budget runs out, nothing is merged.
    """
    points, counts = [firsts(classes) for classes in each], [classes.count for classes in each]
    needed = [np.zeros(n - 1, dtype=np.bool_) for n in counts]
    rng, last = np.random.default_rng(0), np.array(counts)[:, None] - 1
    if _boundary(part, points, rng) > budget.work / 4:
        return list(each)
    stack = [np.stack([0 * last, last])]
    while stack:
        if budget.spent:
            return list(each)
        boxes = stack.pop()
        budget.spend(boxes.shape[2] + sum(counts) // 256)
        spare = [np.append(0, np.cumsum(~cuts)) for cuts in needed]
        boxes = boxes[:, :, (_at(spare, boxes[1]) > _at(spare, boxes[0])).any(axis=0)]
        boxes = boxes[:, :, ~part.settled(_at(points, boxes[0]), _at(points, boxes[1]))]
        small = (boxes[1] - boxes[0] <= 1).all(axis=0)
        _mark(part, points, boxes[:, :, small], needed, whole)
        halves = _halves(boxes[:, :, ~small], 1)
        # Shuffled, so that a batch finds many different cuts.
        halves = halves[:, :, rng.permutation(halves.shape[2])]
        stack += [halves[:, :, at : at + _BATCH] for at in range(0, halves.shape[2], _BATCH)]
    return [
        classes if cuts.all() else merged(classes, np.append(0, np.cumsum(cuts)))
        for classes, cuts in zip(each, needed, strict=True)
    ]


def _boundary(part: Subtree, points: list[IntArray], rng: np.random.Generator) -> float:
    """Estimate how many cells of a subexpression's table have a neighbor with a different value."""
    counts = np.array([len(each) for each in points])
    sides = np.minimum(counts, max(counts.max() // 64, 2))
    low = rng.integers(0, (counts - sides + 1)[:, None], (len(counts), _PROBES))
    crossed = ~part.settled(_at(points, low), _at(points, low + sides[:, None] - 1))
    return float(crossed.mean() * counts.prod(dtype=np.float64) / sides.max())


def _mark(
    part: Subtree, points: list[IntArray], boxes: IntArray, needed: list[BoolArray], whole: bool
) -> None:
    """Mark in `needed` each boundary between a source's classes across which the value changes.

    The `boxes` to examine are at most two classes wide. `points` has one reading of each class.
    """
    axes = boxes.shape[1]
    sides = np.indices((2,) * axes).reshape(axes, -1)
    corners = np.stack([boxes[sides[axis], axis].ravel() for axis in range(axes)])
    keys = part.keys(_at(points, corners), whole).reshape(2, *(2,) * axes, boxes.shape[2])
    for axis, cuts in enumerate(needed):
        differ = (keys.take(0, axis + 1) != keys.take(1, axis + 1)).any(axis=tuple(range(axes)))
        cuts[boxes[0, axis, differ & (boxes[0, axis] < boxes[1, axis])]] = True


def _halves(boxes: IntArray, shared: int) -> IntArray:
    """Halve each box across its longest side. With `shared` 1, both halves hold the middle.

    `boxes` has shape (2, axes, boxes): the low ends and the high ends.
    """
    axis, at = np.argmax(boxes[1] - boxes[0], axis=0), np.arange(boxes.shape[2])
    middle = (boxes[0, axis, at] + boxes[1, axis, at]) // 2
    lower, upper = boxes.copy(), boxes.copy()
    lower[1, axis, at], upper[0, axis, at] = middle, middle + 1 - shared
    return np.concatenate([lower, upper], axis=2)


def _at(tables: Sequence[IntArray], places: IntArray) -> IntArray:
    """Return `tables[k][places[k]]` for each source k, as one array."""
    return np.stack([table[place] for table, place in zip(tables, places, strict=True)])


def merge_listed(
    part: Subtree, each: Sequence[Classes], whole: bool, budget: Budget
) -> tuple[list[Classes], bool]:
    """Return `each` with all equivalent classes merged, and whether all could be compared.

    Classes are compared on every combination of the other sources' classes. A source for which that
    exceeds the budget keeps its classes.
    """
    found, complete = list(each), True
    for axis, classes in enumerate(each):
        labels = _equivalence_labels(part, found, axis, whole, budget)
        complete &= labels is not None
        if labels is not None and (labels != np.arange(len(labels))).any():
            found[axis] = merged(classes, labels)
    return found, complete


def _equivalence_labels(
    part: Subtree, each: Sequence[Classes], axis: int, whole: bool, budget: Budget
) -> IntArray | None:
    """Return for each class of one source the first class that is equivalent to it.

    Returns None if the budget does not allow the comparison.
    """
    counts = [1 if k == axis else classes.count for k, classes in enumerate(each)]
    cells = math.prod(counts)
    if max(cells, each[axis].count) > min(budget.work, _LISTED):
        return None
    # Take two opposite corners and then scattered cells, to tell most classes apart early.
    stride = next(s for s in count(int(0.618 * cells)) if math.gcd(s, cells) == 1)
    points, labels = [firsts(classes) for classes in each], np.zeros(each[axis].count, dtype=int)
    alike, seen = np.arange(len(labels)), 0
    while len(alike) > 1 and seen < cells:
        if budget.spent:
            return None
        step = min(cells - seen, seen + 1, max(8 * _BATCH // len(alike), 1))
        others = np.arange(seen, seen + step) * stride % cells
        others = others if seen else np.array([0, cells - 1])
        places = np.tile(grid(counts, others), len(alike))
        places[axis] = np.repeat(alike, len(others))
        keys = part.keys(_at(points, places), whole).T.reshape(len(alike), -1)
        rows = np.ascontiguousarray(np.column_stack([labels[alike], keys]))
        _, first, which, sizes = np.unique(rows.view(f"V{rows[0].nbytes}")[:, 0], True, True, True)
        labels[alike] = alike[first][which]
        alike, seen = alike[sizes[which] > 1], seen + step
        budget.spend(places.size // 8 + 1)
    return labels


def all_settled(part: Subtree, each: Sequence[Classes], budget: Budget) -> bool:
    """Say whether the subexpression is shown, within the budget, to be determined by the classes
    `each`.
    """
    lows, highs = [classes.starts for classes in each], [ends(classes) for classes in each]
    last = np.array([len(starts) - 1 for starts in lows])[:, None]
    stack = [np.stack([0 * last, last])]
    while stack and not budget.spent:
        boxes = stack.pop()
        budget.spend(boxes.shape[2])
        boxes = boxes[:, :, ~part.settled(_at(lows, boxes[0]), _at(highs, boxes[1]))]
        single = (boxes[0] == boxes[1]).all(axis=0)
        if not undecidable(part, _at(lows, boxes[0])[:, single]).all():
            return False
        halves = _halves(boxes[:, :, ~single], 0)
        stack += [halves[:, :, at : at + _BATCH] for at in range(0, halves.shape[2], _BATCH)]
    return not stack


def undecidable(part: Subtree, low: IntArray) -> BoolArray:
    """Return a mask of the cells on which even exact readings give no value, as beyond a source's
    range.

    If a box holds such a cell, it is no fault of the classes that f is not determined on it.
    """
    return ~part.settled(low, low)
