"""Fit a `StepModel` to each source of a device, for packets of a given size."""

from collections.abc import Sequence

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
_ROWS = 1 << 17  # Only this many of the last rows are used.
_PRIOR = 12.0  # The mean of all contexts is added to each, with the weight of so many readings.
_CONTEXT_BITS = 4.0  # The bits that a further context must save.
_LEAST_TOKEN_BITS = 3
_LEVELS = 16  # The quantiles of the classes at which contexts may be cut.
_FADED = np.array([1, 9, 17, 25, 29, 31, 32, 33, 34, 35, 36, 38, 40, 44, 48])
_TRENDS = np.concatenate([1 - _FADED[::-1], _FADED])  # The candidate boundaries of trends.


def least_size(counts: Sequence[int]) -> int:
    """Return the least packet size, without the checksum, in which any single row fits.

    Source k has `counts[k]` classes.
    """
    return -(-(_fixed_bits(counts) + _LEAST_TOKEN_BITS * (len(counts) + 1)) // 8)


def fit(labels: IntArray, counts: Sequence[int], size: int, rows: int) -> list[StepModel]:
    """Return each source's model, for packets of `rows` rows and `size` bytes after the check.

    `labels` has the shape (sources, rows), with -1 for a gap, and source k has `counts[k]` classes.
    """
    labels = labels[:, -_ROWS:].astype(np.int64)
    # Even the rarest first row must fit, so its tokens and the end share the bits that are left.
    token_bits = min((8 * size - _fixed_bits(counts)) // (len(counts) + 1), 12)

    def fit_all(early: float) -> list[tuple[StepModel, FloatArray]]:
        pairs = enumerate(zip(labels, counts, strict=True))
        return [_fit(own, count, token_bits, rows, early, k == 0) for k, (own, count) in pairs]

    # The models depend on how long the packets are, which depends on the models. So fit twice.
    bits = np.sum([bits for _, bits in fit_all(rows)], axis=0)
    early = _rows_per_early_end(bits, 8 * size - ROW_WIDTHS[0] - 1, rows)
    return [model for model, _ in fit_all(early)]


def _fixed_bits(counts: Sequence[int]) -> int:
    """Return the bits for the longest row number, one raw class for each source, and rounding."""
    spelled = sum(max((count - 1).bit_length(), 1) for count in counts)
    return ROW_BITS + spelled + 1 + len(counts) // 8


def _rows_per_early_end(bits: FloatArray, capacity: int, rows: int) -> float:
    """Estimate the number of rows for each packet that fills up before it has `rows` rows.

    Each row takes so many `bits`, and a packet holds `capacity` bits.
    """
    sums = np.concatenate([[0.0], np.cumsum(bits)])
    usable = capacity - min(np.log2(rows) + 4, capacity / 2)
    reach = np.searchsorted(sums, sums + usable, "right") - 1
    at = early = 0
    while at < len(bits):
        early += reach[at] < min(at + rows, len(bits))
        at = max(min(reach[at], at + rows), at + 1)
    return (len(bits) + 1) / (early + 0.25)


def _fit(
    labels: IntArray, count: int, token_bits: int, rows: int, early: float, marks_end: bool
) -> tuple[StepModel, FloatArray]:
    """Return one source's model, and the bits that each of its readings then takes.

    One packet ends early in every `early` rows. No first reading takes more than `token_bits`
    beyond its class spelled out. With `marks_end`, this model codes the end of a packet.
    """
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
    trends = _trends(np.where(moving, steps, 0), moving)

    quantiles = np.sort(seen)[np.arange(1, _LEVELS) * len(seen) // _LEVELS]
    candidates = np.setdiff1d(np.append(quantiles, [usual + 1, seen.max()]), [0, count])
    counts = np.zeros((len(candidates) + 1, len(_TRENDS) + 1, width))
    cells = np.searchsorted(candidates, last, "right"), np.searchsorted(_TRENDS, trends, "right")
    np.add.at(counts, (cells[0][moving], cells[1][moving], tokens[moving]), 1)
    mean = counts.sum(axis=(0, 1)) + 0.2
    mean /= mean.sum()
    level_cuts, trend_cuts = _cuts(counts, mean)
    levels, edges = candidates[level_cuts[1:] - 1], _TRENDS[trend_cuts[1:] - 1]

    opening = np.bincount(firsts, minlength=width) * 200.0 / (len(labels) + 1)
    after_gap = np.bincount(tokens[resumed][1:], minlength=width)
    pooled = _pooled(counts, level_cuts, trend_cuts).reshape(-1, width)
    masses = np.vstack([opening + 0.5, after_gap + 0.5, pooled + _PRIOR * mean])

    least = np.ones(masses.shape, dtype=np.int64)
    extras = np.array([extra_bits(token_size(token)) for token in range(width)])
    class_bits = extras[ESCAPE] = max((count - 1).bit_length(), 1)
    least[FIRST] = np.ceil(TOTAL * 2.0 ** (extras - class_bits - token_bits))
    if marks_end:
        least[:, END] = np.clip(TOTAL / early, TOTAL >> token_bits, TOTAL >> _LEAST_TOKEN_BITS)
    masses[:, END] = 0
    model = StepModel(count, usual, levels, edges, _frequencies(masses, least))

    place = np.searchsorted(levels, last, "right") * (len(edges) + 1)
    contexts = np.where(
        resumed, AFTER_GAP, MOVING + place + np.searchsorted(edges, trends, "right")
    )
    return model, np.log2(TOTAL / model.frequencies[contexts, tokens]) + extras[tokens]


def _sizes(steps: IntArray) -> IntArray:
    distinct, at = np.unique(np.abs(steps), return_inverse=True)
    return np.array([size_of(step) for step in distinct.tolist()], dtype=np.int64)[at]


def _reach(steps: IntArray, offsets: IntArray, length: int, count: int) -> int:
    """Return the largest step size that gets a token of its own. Rare larger steps are escaped."""
    if not len(steps):
        return 0
    shares = (steps, 0.998), (offsets, max(0.5, 1 - 0.002 * length))
    far = max(int(np.quantile(np.abs(each), share, method="higher")) for each, share in shares)
    return min(size_of(far) + 1, size_of(count - 1))


def _tokens(steps: IntArray, present: BoolArray, reach: int) -> IntArray:
    """Return the coder's symbol for each change of class, or GAP where no reading is present.

    A change whose size class is above `reach` gets ESCAPE.
    """
    sizes = _sizes(steps)
    moves = np.where(sizes > reach, ESCAPE, 2 * sizes + 2 + (steps < 0))
    return np.where(present, np.where(sizes == 0, STAY, moves), GAP)


def _trends(steps: IntArray, moving: BoolArray) -> IntArray:
    """Return the trend before each reading, as `StepModel.after` would give it."""
    places = np.arange(len(steps))
    event = np.maximum.accumulate(np.where((steps != 0) | ~moving, places, 0))
    age = places - event
    strength = np.where(age == 0, MEMORY + _sizes(steps), np.maximum(MEMORY + 1 - age, 1))
    return np.concatenate([[0], np.sign(steps[event]) * strength])[:-1]


def _pooled(counts: FloatArray, levels: IntArray, trends: IntArray) -> FloatArray:
    """Sum `counts` over the ranges that start at `levels` on axis 0, and at `trends` on axis 1."""
    return np.add.reduceat(np.add.reduceat(counts, levels, axis=0), trends, axis=1)


def _cuts(counts: FloatArray, mean: FloatArray) -> list[IntArray]:
    """Choose how to merge the first two axes of `counts` into the coder's contexts.

    Return the starts of the ranges on each axis (the last class, and the trend). Cuts are added
    greedily while they shorten the leave-one-out code length. `mean` is the tokens' prior.
    """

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


def _frequencies(masses: FloatArray, least: IntArray) -> IntArray:
    """Return whole numbers that add up to `TOTAL` in each row, and are at least `least`."""
    left = TOTAL - least.sum(axis=1, keepdims=True)
    wanted = np.maximum(masses / masses.sum(axis=1, keepdims=True) * TOTAL - least, 0)
    table: IntArray = least + (wanted / wanted.sum(axis=1, keepdims=True) * left).astype(np.int64)
    table[np.arange(len(table)), wanted.argmax(axis=1)] += TOTAL - table.sum(axis=1)
    return table
