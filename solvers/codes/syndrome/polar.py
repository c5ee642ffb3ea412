"""The polar transform, and successive cancellation with retries that flip doubtful decisions."""

import heapq
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.jit import kernel

Ratios = NDArray[np.float32]

# Likelihood ratios stay within these, so that the product of two fits a float32.
_LOW, _HIGH = np.float32(1e-18), np.float32(1e18)
_UNIT = np.float32(1)
_DOUBTFUL = 1e-7
_TEMPER = 0.5


@kernel
def _transform(bits: IntArray, start: int, size: int) -> None:
    # Unsigned indices spare the test for negative ones, which would stop vectorization.
    half = 1
    while half < size:
        for block in range(start, start + size, 2 * half):
            for i in range(block, block + half):
                bits[np.uint64(i)] ^= bits[np.uint64(i + half)]
        half *= 2


def transform(bits: IntArray) -> IntArray:
    """Return u, where uᵢ is the parity of the bits at all j with j & i = i. It inverts itself."""
    filled = np.zeros(1 << (len(bits) - 1).bit_length(), dtype=np.uint8)
    filled[: len(bits)] = bits
    _transform(filled, 0, len(filled))
    return filled[: len(bits)]


@kernel
def _cancel(
    ratios: Ratios,
    frozen_before: IntArray,
    values: IntArray,
    flips: IntArray,
    bits: IntArray,
    doubts: Ratios,
) -> None:
    """Decode once. The node of `size` positions keeps P(1)/P(0) in ratios[size : 2·size].

    The walk stops at nodes that are wholly frozen or wholly free. Each position of a free node is
    a decision: it is inverted where `flips` says, and the odds against it go to `doubts`.
    """
    total = len(bits)
    start = 0
    while start < total:
        size = start & -start if start else total
        if start:
            for i in range(size):
                a, b = ratios[np.uint64(2 * size + i)], ratios[np.uint64(3 * size + i)]
                ratio = b / a if bits[np.uint64(start - size + i)] else b * a
                ratio = ratio if ratio > _LOW else _LOW
                ratios[np.uint64(size + i)] = ratio if ratio < _HIGH else _HIGH
        while 0 < frozen_before[start + size] - frozen_before[start] < size:
            size //= 2
            for i in range(size):
                a, b = ratios[np.uint64(2 * size + i)], ratios[np.uint64(3 * size + i)]
                ratios[np.uint64(size + i)] = (a + b) / (_UNIT + a * b)
        if frozen_before[start + size] > frozen_before[start]:
            for i in range(start, start + size):
                bits[np.uint64(i)] = values[np.uint64(i)]
            _transform(bits, start, size)
        else:
            for i in range(size):
                ratio, at = ratios[np.uint64(size + i)], np.uint64(start + i)
                bits[at] = (ratio > _UNIT) ^ flips[at]
                doubts[at] = _UNIT / ratio if ratio > _UNIT else ratio
        start += size
        while not start & size:
            for i in range(start - size, start):
                bits[np.uint64(i - size)] ^= bits[np.uint64(i)]
            size *= 2


def candidates(
    odds: Ratios, frozen: BoolArray, values: IntArray, attempts: int
) -> Iterator[IntArray]:
    """Yield up to `attempts` bit strings whose transform has `values` where it is `frozen`.

    `odds` is each bit's P(1)/P(0).
    """
    length = len(odds)
    size = 1 << (length - 1).bit_length()
    ratios = np.full(2 * size, _LOW, dtype=np.float32)
    ratios[size : size + length] = np.clip(odds, _LOW, _HIGH)
    return retries(partial(_cancel, ratios), frozen, values, attempts)


def retries(
    cancel: Callable[..., None], frozen: BoolArray, values: IntArray, attempts: int
) -> Iterator[IntArray]:
    """Yield what `cancel`, which takes the later arguments of `_cancel`, decodes in each attempt.

    The first is plain successive cancellation. Each later one changes the set of decisions that is
    now likeliest to hold all the mistakes, so only the frames that need it pay for a search.
    """
    length = len(frozen)
    size = 1 << (length - 1).bit_length()
    frozen_before = np.zeros(size + 1, dtype=np.int32)
    np.cumsum(np.pad(frozen, (0, size - length), constant_values=True), out=frozen_before[1:])
    values = np.pad(values.astype(np.uint8), (0, size - length))
    doubts = np.zeros(size, dtype=np.float32)
    queue: list[tuple[float, tuple[int, ...]]] = [(0.0, ())]
    for left in reversed(range(attempts)):
        if not queue:
            return
        cost, flipped = heapq.heappop(queue)
        flips, bits = np.zeros((2, size), dtype=np.uint8)
        flips[list(flipped)] = 1
        cancel(frozen_before, values, flips, bits, doubts)
        yield bits[:length]
        after = flipped[-1] + 1 if flipped else 0
        places = after + np.flatnonzero(doubts[after:] > _DOUBTFUL)
        # −log P(this decision is the next mistake), tempered: a mistake spoils the odds after it.
        against = doubts[places].astype(np.float64) ** _TEMPER
        costs = cost + np.cumsum(np.log1p(against)) - np.log(against)
        for k in np.argsort(costs)[:left].tolist():
            heapq.heappush(queue, (float(costs[k]), (*flipped, int(places[k]))))
