"""Random binning: a short block is sent as the number of its bin, and decoded by exhaustive search.

A block is read as a number in the base of the alphabet and scrambled by a bijection. The low bits
of the result name its bin. The decoder picks the member of least empirical entropy given the
contexts, which needs no model, or else the likeliest member.
"""

from collections.abc import Sequence

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray
from ewcg.solvers.codes.syndrome.belief import Belief
from ewcg.solvers.codes.syndrome.frames import RAW, Code
from ewcg.solvers.jit import kernel

BLOCKS = 16  # The most blocks in a frame.
MAX_WIDTH = 62
MAX_SEARCH = 12  # A bin has at most 2¹² members.

_MULTIPLIERS = (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
_INVERSES = np.array([pow(m, -1, 1 << 64) for m in reversed(_MULTIPLIERS)], dtype=np.uint64)


def width(size: int, block: int) -> int:
    """Return the number of bits in a block of symbols from an alphabet of `size`."""
    return int(size**block - 1).bit_length()


def scramble(blocks: IntArray, size: int) -> IntArray:
    """Return the scrambled number of each row. Each row has a bijection of its own."""
    count, block = blocks.shape
    bits = width(size, block)
    numbers = (blocks @ size ** np.arange(block)).astype(np.uint64)
    for multiplier in _MULTIPLIERS:
        numbers = (numbers + np.arange(1, count + 1, dtype=np.uint64)) * multiplier % (1 << bits)
        numbers ^= numbers >> (bits + 1) // 2
    return numbers.astype(np.int64)


@kernel
def _search(
    key: int, low: int, known: int, bits: int, groups: IntArray, costs: FloatArray, out: IntArray
) -> None:
    """Search a bin for the block of least cost, and write its symbols to `out`.

    The bin holds the numbers of `bits` bits whose `known` lowest bits equal `low`. The symbol x at
    position i costs `costs[groups[i], x, t]`, where t counts the earlier positions of the same
    group that hold x, and is capped at the last index of that axis.
    """
    size, last = np.uint64(costs.shape[1]), costs.shape[2] - 1
    mask, shift = np.uint64((1 << bits) - 1), np.uint64((bits + 1) // 2)
    seen = np.zeros((costs.shape[0], costs.shape[1]), dtype=np.int64)
    member = np.zeros(len(out), dtype=np.int64)
    best = np.inf
    for high in range(1 << (bits - known)):
        number = np.uint64(high << known | low)
        for inverse in _INVERSES:
            number = ((number ^ number >> shift) * inverse - np.uint64(key)) & mask
        cost = 0.0
        for i in range(len(out)):
            member[i] = x = np.int64(number % size)
            number //= size
            cost += costs[groups[i], x, min(last, seen[groups[i], x])]
            seen[groups[i], x] += 1
        for i in range(len(out)):
            seen[groups[i], member[i]] = 0
        if not number and cost < best:
            best = cost
            for i in range(len(out)):
                out[i] = member[i]


def unscramble(
    bins: IntArray, known: int, contexts: IntArray, size: int, table: Belief | None
) -> IntArray:
    """Decode a block of symbols for each row of `contexts`, from the `known` bits that name its
    bin.

    With a `table`, the result is the most likely block in the bin. Without one, it is the block of
    least empirical H(X | Y), which has the greatest Σ n·log n over the counts n of the pairs (x,
    y).
    """
    block = contexts.shape[1]
    counts = np.arange(block + 1)
    by_count = -np.diff(counts * np.log2(np.maximum(counts, 1)))
    blocks = np.zeros(contexts.shape, dtype=np.int64)
    for k, (low, row) in enumerate(zip(bins.tolist(), contexts, strict=True)):
        distinct, groups = np.unique(row, return_inverse=True)
        if table is None:
            costs = np.tile(by_count, (len(distinct), size, 1))
        else:
            costs = -np.log2(table.columns(distinct)).reshape(len(distinct), size, 1).copy()
        _search(k + 1, low, known, width(size, block), groups, costs, blocks[k])
    return blocks


class Binning(Code):
    """Frames of `blocks` blocks of `block` symbols. Tier 0 has `known` bits of each block's number.

    `size` is the number of different symbols, and `table` is as in `unscramble`.
    """

    bases = (2,)

    def __init__(
        self, size: int, block: int, blocks: int, known: int, table: Belief | None
    ) -> None:
        self.length = block * blocks
        self._size, self._blocks, self._known, self._table = size, blocks, known, table
        self._width = width(size, block)

    def _bin_bits(self, tier: int) -> int:
        return self._width - (self._width - self._known) * (RAW - tier) // RAW

    def sent(self, part: int, tier: int) -> BoolArray:
        return np.tile(np.arange(self._width) < self._bin_bits(tier), self._blocks)

    def strings(self, symbols: IntArray) -> list[IntArray]:
        numbers = scramble(symbols.reshape(self._blocks, -1), self._size)
        return [(numbers[:, None] >> np.arange(self._width) & 1).astype(np.uint8).ravel()]

    def solve(
        self, bits: Sequence[IntArray], tiers: Sequence[int], contexts: IntArray
    ) -> IntArray | int:
        known = self._bin_bits(tiers[0])
        bins = bits[0].reshape(self._blocks, -1)[:, :known] @ (1 << np.arange(known))
        rows = contexts.reshape(self._blocks, -1)
        return unscramble(bins, known, rows, self._size, self._table).ravel()
