"""The polar transform modulo any number, and its decoder modulo an odd prime."""

import heapq
from collections.abc import Iterator

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.codes.syndrome.list_decoding import Ratios
from ewcg.solvers.jit import fast_kernel

_LEAST = np.float32(1e-15)  # A floor on probabilities, so that a product fits a float32.
_ATTEMPTS = 16
_DOUBTFUL = 1e-7  # A decision is never changed if the odds against it are below this.


def transform(digits: IntArray, modulus: int, sign: int = 1) -> IntArray:
    """Return u, where uᵢ is the sum of the digits at all j with j & i = i.

    The number of digits must be a power of two. A `sign` of -1 gives the inverse transform.
    """
    sums = digits.astype(np.int32)
    for level in range((len(digits) - 1).bit_length()):
        halves = sums.reshape(-1, 2, 1 << level)
        halves[:, 0] += sign * halves[:, 1]  # 2²⁰ digits below 2¹⁰ cannot overflow.
    return sums % modulus


def candidates(
    chances: Ratios, scales: IntArray, frozen: BoolArray, values: IntArray
) -> Iterator[IntArray]:
    """Yield likely strings of digits whose transform has `values` wherever it is `frozen`.

    Digit i is `scales[i]` times a draw from the PMF `chances[i]`, and the number of digits is a
    power of two. The first candidate comes from plain successive cancellation. Each later one
    changes the set of decisions that is then the likeliest to hold all the mistakes.
    """
    size, base = chances.shape
    beliefs = np.empty((2 * size, base), dtype=np.float32)
    for digit in range(base):
        beliefs[np.arange(size, 2 * size), digit * scales % base] = chances[:, digit].clip(_LEAST)
    frozen_before = np.append(0, np.cumsum(frozen)).astype(np.int32)
    values, doubts = values.astype(np.uint8), np.zeros(size, dtype=np.float32)
    queue: list[tuple[float, tuple[int, ...]]] = [(0.0, ())]
    for left in reversed(range(_ATTEMPTS)):
        if not queue:
            return
        cost, changed = heapq.heappop(queue)
        flips, digits = np.zeros((2, size), dtype=np.uint8)
        flips[list(changed)] = 1
        _cancel(beliefs, frozen_before, values, flips, digits, doubts)
        yield digits
        after = changed[-1] + 1 if changed else 0
        places = after + np.flatnonzero(doubts[after:] > _DOUBTFUL)
        # The cost is −log P(this decision is the next mistake). The square root allows for the
        # fact that the odds after a mistake are unreliable.
        against = np.sqrt(doubts[places].astype(np.float64))
        costs = cost + np.cumsum(np.log1p(against)) - np.log(against)
        for k in np.argsort(costs)[:left].tolist():
            heapq.heappush(queue, (float(costs[k]), (*changed, int(places[k]))))


@fast_kernel
def _cancel(
    beliefs: Ratios,
    frozen_before: IntArray,
    values: IntArray,
    flips: IntArray,
    digits: IntArray,
    doubts: Ratios,
) -> None:
    """Run successive cancellation decoding once, and write the result to `digits`.

    A block of n positions keeps its PMFs in beliefs[n : 2·n]. Blocks that are wholly frozen or
    wholly free are not split further. Each position of a free block takes its likeliest digit, or
    the second likeliest where `flips` says so. The odds against the likeliest are written to
    `doubts`.
    """
    total, base = len(digits), beliefs.shape[1]
    turned = np.empty(2 * base, dtype=np.float32)
    start = 0
    while start < total:
        size = start & -start if start else total
        for i in range(size if start else 0):  # The second half, given the sum of the two.
            first, mass = np.int64(digits[start - size + i]), np.float32(0)
            for t in range(base):
                chance = beliefs[2 * size + i, first] * beliefs[3 * size + i, t]
                turned[t] = chance
                mass += chance
                first = first - 1 if first else base - 1
            for t in range(base):
                beliefs[size + i, t] = max(turned[t] / mass, _LEAST)
        while 0 < frozen_before[start + size] - frozen_before[start] < size:
            size //= 2
            for i in range(size):  # The sum of the two halves.
                for t in range(base):
                    turned[base - 1 - t] = turned[2 * base - 1 - t] = beliefs[2 * size + i, t]
                for s in range(base):
                    mass = np.float32(0)
                    for t in range(base):
                        mass += turned[np.uint64(base - 1 - s + t)] * beliefs[3 * size + i, t]
                    beliefs[size + i, s] = mass
        if frozen_before[start + size] > frozen_before[start]:
            for i in range(start, start + size):
                digits[i] = values[i]
            half = 1
            while half < size:
                for block in range(start, start + size, 2 * half):
                    for i in range(block, block + half):
                        digits[i] += base * (digits[i] < digits[i + half]) - digits[i + half]
                half *= 2
        else:
            for i in range(size):
                best, second = 0, 1
                for t in range(1, base):
                    if beliefs[size + i, t] > beliefs[size + i, best]:
                        best, second = t, best
                    elif beliefs[size + i, t] > beliefs[size + i, second]:
                        second = t
                digits[start + i] = second if flips[start + i] else best
                doubts[start + i] = beliefs[size + i, second] / beliefs[size + i, best]
        start += size
        while not start & size:
            for i in range(start - size, start):
                digits[i - size] += base * (digits[i - size] < digits[i]) - digits[i]
            size *= 2
