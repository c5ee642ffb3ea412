"""Fit a `StepModel` to a series of classes, for packets of a given size."""

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray
from ewcg.solvers.links.packets.model import (
    AFTER_GAP,
    END,
    ESCAPE,
    FIRST,
    GAP,
    MEMORY,
    MOVING,
    ROW_BITS,
    ROW_WIDTHS,
    STAY,
    TOTAL,
    StepModel,
    extra_bits,
    size_of,
    token_size,
)

ENTRIES = 640  # The most frequencies in a model, at two bytes of flash each.
_ROWS = 1 << 17  # How many of the last rows are looked at.
_PRIOR = 12.0  # How many readings the mean of all contexts counts for in each.
_CONTEXT_BITS = 4.0  # What a further context must save.
_LEVELS = 16
_FADED = np.array([1, 9, 17, 25, 29, 31, 32, 33, 34, 35, 36, 38, 40, 44, 48])
_PACES = np.concatenate([1 - _FADED[::-1], _FADED])  # The edges to choose from.


def least_size(count: int) -> int:
    """Return the fewest bytes that hold a packet of any one reading, out of `count` classes."""
    return next(size for size in range(1, 99) if _spare_bits(count, size) >= 6)


def fit(labels: IntArray, count: int, size: int, rows: int) -> StepModel:
    """Return a model for packets of `size` bytes and `rows` readings. The label -1 is a gap."""
    labels = labels[-_ROWS:].astype(np.int64)
    # The model depends on how long packets are, and that on the model.
    bits = _fit(labels, count, size, rows, rows)[1]
    room = 8 * (size - 1) - ROW_WIDTHS[0] - 1
    return _fit(labels, count, size, rows, _length(bits, room, rows))[0]


def _spare_bits(count: int, size: int) -> int:
    return 8 * (size - 1) - ROW_BITS - max((count - 1).bit_length(), 1) - 1


def _length(bits: FloatArray, room: int, rows: int) -> float:
    """Return the rows for each packet that ends early, if the readings take so many bits."""
    sums = np.concatenate([[0.0], np.cumsum(bits)])
    reach = np.searchsorted(sums, sums + room - min(np.log2(rows) + 4, room / 2), "right") - 1
    at = early = 0
    while at < len(bits):
        early += reach[at] < min(at + rows, len(bits))
        at = max(min(reach[at], at + rows), at + 1)
    return (len(bits) + 1) / (early + 0.25)


def _fit(
    labels: IntArray, count: int, size: int, rows: int, early: float
) -> tuple[StepModel, FloatArray]:
    """Return the model, if one packet ends early in so many rows, and the bits of each reading."""
    present = labels >= 0
    seen = labels[present] if present.any() else np.zeros(1, dtype=np.int64)
    usual = int(np.quantile(seen, 0.5, method="lower"))
    places = np.arange(len(labels))
    known = np.maximum.accumulate(np.where(present, places, -1))
    last = np.concatenate([[usual], np.where(known >= 0, labels[known], usual)])[:-1]
    length = max(1, min(rows, round(early)))
    resumed = ~np.concatenate([[False], present])[:-1]
    moving = ~resumed & (places % length > 0)

    steps, offsets = np.where(present, labels - last, 0), np.where(present, labels - usual, 0)
    reach = _reach(steps, offsets, length, count)
    width = STAY + 1 + 2 * reach
    tokens, firsts = (_tokens(each, present, reach) for each in (steps, offsets))
    paces = _paces(np.where(moving, steps, 0), moving)

    quantiles = np.sort(seen)[np.arange(1, _LEVELS) * len(seen) // _LEVELS]
    candidates = np.setdiff1d(np.append(quantiles, [usual + 1, seen.max()]), [0, count])
    counts = np.zeros((len(candidates) + 1, len(_PACES) + 1, width))
    cells = np.searchsorted(candidates, last, "right"), np.searchsorted(_PACES, paces, "right")
    np.add.at(counts, (cells[0][moving], cells[1][moving], tokens[moving]), 1)
    mean = counts.sum(axis=(0, 1)) + 0.2
    mean /= mean.sum()
    level_cuts, pace_cuts = _cuts(counts, mean)
    levels, edges = candidates[level_cuts[1:] - 1], _PACES[pace_cuts[1:] - 1]

    opening = np.bincount(firsts, minlength=width) * 200.0 / (len(labels) + 1)
    after_gap = np.bincount(tokens[resumed][1:], minlength=width)
    pooled = _pooled(counts, level_cuts, pace_cuts).reshape(-1, width)
    masses = np.vstack([opening + 0.5, after_gap + 0.5, pooled + _PRIOR * mean])

    # However few the bytes, the rarest first reading and the packet's end must fit.
    half = min(_spare_bits(count, size) // 2, 12)
    least_rates = np.ones(masses.shape, dtype=np.int64)
    extras = np.array([extra_bits(token_size(token)) for token in range(width)])
    class_bits = extras[ESCAPE] = max((count - 1).bit_length(), 1)
    least_rates[FIRST] = np.ceil(TOTAL * 2.0 ** (extras - class_bits - half))
    least_rates[:, END] = np.clip(TOTAL / early, TOTAL >> half, TOTAL // 8)
    masses[:, END] = 0
    model = StepModel(count, usual, levels, edges, _frequencies(masses, least_rates))

    place = np.searchsorted(levels, last, "right") * (len(edges) + 1)
    contexts = np.where(resumed, AFTER_GAP, MOVING + place + np.searchsorted(edges, paces, "right"))
    return model, np.log2(TOTAL / model.frequencies[contexts, tokens]) + extras[tokens]


def _sizes(steps: IntArray) -> IntArray:
    distinct, at = np.unique(np.abs(steps), return_inverse=True)
    return np.array([size_of(step) for step in distinct.tolist()], dtype=np.int64)[at]


def _reach(steps: IntArray, offsets: IntArray, length: int, count: int) -> int:
    """Return the largest size of step to give a token: enough for all but the rarest."""
    if not len(steps):
        return 0
    shares = (steps, 0.998), (offsets, max(0.5, 1 - 0.002 * length))
    far = max(int(np.quantile(np.abs(each), share, method="higher")) for each, share in shares)
    return min(size_of(far) + 1, size_of(count - 1))


def _tokens(steps: IntArray, present: BoolArray, reach: int) -> IntArray:
    sizes = _sizes(steps)
    moves = np.where(sizes > reach, ESCAPE, 2 * sizes + 2 + (steps < 0))
    return np.where(present, np.where(sizes == 0, STAY, moves), GAP)


def _paces(steps: IntArray, moving: BoolArray) -> IntArray:
    """Return the pace before each reading, as `StepModel.after` would give it."""
    places = np.arange(len(steps))
    event = np.maximum.accumulate(np.where((steps != 0) | ~moving, places, 0))
    age = places - event
    strength = np.where(age == 0, MEMORY + _sizes(steps), np.maximum(MEMORY + 1 - age, 1))
    return np.concatenate([[0], np.sign(steps[event]) * strength])[:-1]


def _pooled(counts: FloatArray, levels: IntArray, paces: IntArray) -> FloatArray:
    return np.add.reduceat(np.add.reduceat(counts, levels, axis=0), paces, axis=1)


def _cuts(counts: FloatArray, mean: FloatArray) -> list[IntArray]:
    """Cut the levels and the paces, greedily, while that helps to predict a reading left out."""

    def cost(cuts: list[IntArray]) -> float:
        table = _pooled(counts, *cuts)
        if table.size + MOVING * len(mean) > ENTRIES:
            return np.inf
        others = np.maximum(table - 1, 0) + _PRIOR * mean
        shares = others / (table.sum(axis=2, keepdims=True) - 1 + _PRIOR)
        return float(_CONTEXT_BITS * table.size / len(mean) - (table * np.log2(shares)).sum())

    cuts: list[IntArray] = [np.zeros(1, dtype=np.int64)] * 2
    least = cost(cuts)
    used = [np.flatnonzero(counts.sum(axis=(1 - axis, 2)))[1:] for axis in (0, 1)]
    while True:
        trials = [
            [np.sort(np.append(cuts[a], cut)) if a == axis else cuts[a] for a in (0, 1)]
            for axis in (0, 1)
            for cut in np.setdiff1d(used[axis], cuts[axis])
        ]
        costs = list(map(cost, trials))
        if min(costs, default=least) >= least:
            return cuts
        least, cuts = min(costs), trials[int(np.argmin(costs))]


def _frequencies(masses: FloatArray, least_rates: IntArray) -> IntArray:
    """Return whole numbers that add up to `TOTAL` in each row, from the least_rates upward."""
    left = TOTAL - least_rates.sum(axis=1, keepdims=True)
    wanted = np.maximum(masses / masses.sum(axis=1, keepdims=True) * TOTAL - least_rates, 0)
    table: IntArray = least_rates + (wanted / wanted.sum(axis=1, keepdims=True) * left).astype(
        np.int64
    )
    table[np.arange(len(table)), wanted.argmax(axis=1)] += TOTAL - table.sum(axis=1)
    return table
