"""Density evolution in integers: which bits of a polar transform the encoder must send.

A *channel* is what the decoder knows about one bit, as a mixture of binary symmetric channels.
It is an array of masses that sum to `ONE`, over a fixed grid of Bhattacharyya parameters
Z = 2·√(p·(1 − p)). A value between grid points is split between them so that its mean Z is kept.
Encoder and decoder must get the same answer on any machine, so there are no floats here.
"""

from collections.abc import Callable
from functools import cache
from math import isqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.jit import kernel

ONE = 1 << 31
GRID = np.array(
    [32768, 32123, 30311, 27641, 23693, 19639, 15235, 11055, 7531, 4607, 2537, 1200, 442, 99, 13, 0]
) * (1 << 16)
_BIASES = [isqrt(ONE * ONE - z * z) for z in GRID.tolist()]  # 1 − 2p, for the crossover p.
CROSSOVERS = (ONE - np.array(_BIASES)) // 2
POINTS = len(GRID)

_SHARE_BITS = 20
_NEGLIGIBLE = 1 << 34  # An error probability of 2⁻²⁸, in units of 1/ONE².
_LEAF_SHIFT = 22  # Sums are in units of 2⁻⁴⁰, so that a million terms cannot overflow.
_HOPELESS = 1 << 39  # An error probability of 1/2.

_Settle = Callable[[IntArray, int, IntArray, int], tuple[BoolArray, BoolArray]]


def _split(z: int, share: int) -> list[tuple[int, int]]:
    """Divide the mass `share` between the two grid points around `z`, so that its mean stays `z`.

    Return the index and the mass of each of the two points.
    """
    below = max(1, int(np.count_nonzero(z < GRID)))
    high, low = int(GRID[below - 1]), int(GRID[below])
    upper = share * (min(z, ONE) - low) // (high - low)
    return [(below - 1, upper), (below, share - upper)]


@cache
def _rules() -> tuple[IntArray, IntArray]:
    """Return what one step of the transform makes of each pair of grid points.

    The first table is for the parity of two bits, and the second for the second bit given that
    parity. Each lists the resulting grid points with their shares.
    """
    whole = 1 << _SHARE_BITS
    minus = np.zeros((POINTS, POINTS, 2, 2), dtype=np.int64)
    plus = np.zeros((POINTS, POINTS, 4, 2), dtype=np.int64)
    for i, j in np.ndindex(POINTS, POINTS):
        bias = _BIASES[i] * _BIASES[j] // ONE
        product = int(GRID[i]) * int(GRID[j])
        differ = whole * (ONE - bias) // (2 * ONE)
        minus[i, j] = _split(isqrt(ONE * ONE - bias * bias), whole)
        plus[i, j, :2] = _split(product // (ONE + bias), whole - differ)
        plus[i, j, 2:] = _split(product // max(1, ONE - bias), differ)
    return minus, plus


@kernel
def _mix(left: IntArray, right: IntArray, rule: IntArray, out: IntArray) -> None:
    """Write the channel that one of the `_rules` makes of each row's two channels."""
    for row in range(len(out)):
        sums = out[row]
        for i in range(POINTS):
            for j in range(i + 1):
                mass = left[row, i] * right[row, j]
                if j < i:
                    mass += left[row, j] * right[row, i]
                mass >>= _SHARE_BITS
                if mass:
                    for k in range(rule.shape[2]):
                        sums[np.uint64(rule[i, j, k, 0])] += mass * rule[i, j, k, 1]
        total = largest = 0
        for i in range(POINTS):
            sums[i] = (sums[i] + ONE // 2) >> 31
            total += sums[i]
            if sums[i] > sums[largest]:
                largest = i
        sums[largest] += ONE - total


def _children(left: IntArray, right: IntArray) -> IntArray:
    """Return the channels that one polarization step makes of the bits a (`left`) and b (`right`).

    The rows for a ⊕ b come first, and then those for b given a ⊕ b.
    """
    out = np.zeros((2, *left.shape), dtype=np.int64)
    for rule, half in zip(_rules(), out, strict=True):
        _mix(left, right, rule, half)
    return out.reshape(-1, POINTS)


def _pure(point: int) -> IntArray:
    """Return, as one row, the channel with all its mass on one grid point."""
    return ONE * np.eye(POINTS, dtype=np.int64)[point : point + 1]


def degrade(channel: IntArray, point: int) -> IntArray:
    """Return the channel with more noise: followed by the binary symmetric channel at grid
    `point`.
    """
    noisier: IntArray = _children(np.array([channel], dtype=np.int64), _pure(point))[0]
    return noisier


def polarize(channel: IntArray, steps: int) -> IntArray:
    """Return the channels of the 2^`steps` rows into which that many steps split a frame."""
    rows: IntArray = np.array([channel], dtype=np.int64)
    for _ in range(steps):
        rows = _children(rows, rows).reshape(2, -1, POINTS).swapaxes(0, 1).reshape(-1, POINTS)
    return rows


def _positions(
    channel: IntArray, length: int, measure: IntArray, settle: _Settle
) -> NDArray[np.int64]:
    """Return the mean of `measure`, which has a value for each grid point, at each position.

    The frame is filled to a power of two with known zeros. In every node of the transform's tree,
    the first `cut` positions then share the channel `first`, and the others the channel `rest`.
    Most nodes soon polarize. `settle` says which of them tell nothing and which tell all. They get
    the first value of `measure` and 0, and are not followed to their leaves.
    """
    size = 1 << (length - 1).bit_length()
    found = np.zeros(size, dtype=np.int64)
    starts = np.zeros(1, dtype=np.int64)
    first: IntArray = np.array([channel], dtype=np.int64)
    rest, cut = first if length == size else _pure(POINTS - 1), length
    while size > 1:
        useless, perfect = settle(first, cut, rest, size - cut)
        found.reshape(-1, size)[starts[useless] // size] = ONE * int(measure[0])
        keep = ~useless & ~perfect
        starts, first, rest = starts[keep], first[keep], rest[keep]
        size //= 2
        starts = np.concatenate([starts, starts + size])
        if cut == 2 * size:
            first = rest = _children(first, first)
        elif cut == size:
            first = rest = _children(first, rest)
        elif cut > size:
            first, rest = _children(first, first), _children(first, rest)
        else:
            first, rest = _children(first, rest), _children(rest, rest)
        cut = (cut - 1) % size + 1
    found[starts] = first @ measure
    return found[:length]


def error_probabilities(channel: IntArray, length: int) -> IntArray:
    """Return, in units of 2⁻⁴⁰, the chance of guessing each bit wrongly given those before it.

    Bits that are far too doubtful to be guessed may be given the chance 1/2.
    """

    def settle(a: IntArray, many_a: int, b: IntArray, many_b: int) -> tuple[BoolArray, BoolArray]:
        wrong = many_a * ((a @ CROSSOVERS) >> 20) + many_b * ((b @ CROSSOVERS) >> 20)
        gaps = ONE - (a @ GRID >> 31), ONE - (b @ GRID >> 31)
        useless = many_a * gaps[0] + many_b * gaps[1] <= 2 * ONE
        return useless & (np.maximum(*gaps) <= ONE // 2), wrong <= _NEGLIGIBLE >> 20

    return _positions(channel, length, CROSSOVERS, settle) >> _LEAF_SHIFT


def bhattacharyya_parameters(channel: IntArray, length: int) -> IntArray:
    """Return the Bhattacharyya parameter Z of each bit of a polar code, given the bits before it.

    Z is in units of 1/`ONE`.
    It is 0 for a bit that can be told for certain, and `ONE` for a bit of which nothing is known.
    """

    def settle(a: IntArray, many_a: int, b: IntArray, many_b: int) -> tuple[BoolArray, BoolArray]:
        total = many_a * (a @ GRID >> 31) + many_b * (b @ GRID >> 31)
        return (many_a + many_b) * ONE - total <= ONE >> 16, total <= ONE >> 8

    return _positions(channel, length, GRID, settle) >> 31


class Freezing(NamedTuple):
    """The rule that says which bits must be sent. `limit` is a probability in units of 2⁻¹⁶.

    With `each`, it bounds the error probability of each bit that is left out, which suits a list
    decoder. Without, it bounds the sum of those probabilities.
    """

    limit: int
    each: bool

    def frozen(self, channel: IntArray, length: int, tier: int = 0) -> BoolArray:
        """Return which bits to send. A top-up, which has a `tier` above 0, is more careful."""
        errors = error_probabilities(channel, length)
        if self.each:
            return errors > (self.limit >> 2 if tier else self.limit) << 24
        ordered = np.append(np.sort(errors), _HOPELESS)
        budget = (self.limit >> 3 if tier else self.limit) << 24
        spared = np.searchsorted(np.cumsum(ordered), budget, side="right")
        frozen: BoolArray = errors >= ordered[min(int(spared), length)]
        return frozen
