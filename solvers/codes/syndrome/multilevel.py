"""A multilevel polar code: one binary code for each bit of the symbols' labels.

Level k is decoded given the context and the levels before it, so by the chain rule the levels'
entropies sum to H(symbol | context). Each later tier is designed for a noisier channel than the
model's, and the decoder then assumes that much more noise.
"""

import hashlib
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray
from ewcg.solvers.codes.syndrome import evolution, list_decoding, polar
from ewcg.solvers.codes.syndrome.belief import BitTree
from ewcg.solvers.codes.syndrome.evolution import Freezing
from ewcg.solvers.codes.syndrome.frames import RAW, Code

NOISE_UNIT = 1 << 24
_TAG_BITS = 16
_TIER_POINTS = (15, 9, 7, 5)  # Grid points with crossovers of 0, 0.5 %, 3 % and 10 %.


def blur(chances: FloatArray, crossover: float) -> FloatArray:
    """Return the probabilities of a bit after it is inverted with probability `crossover`."""
    return crossover + chances * (1 - 2 * crossover)


def _tag(bits: IntArray) -> IntArray:
    """Return a short hash of a level's bits, by which the decoder chooses among its candidates."""
    digest = hashlib.sha256(np.packbits(bits).tobytes()).digest()
    return np.unpackbits(np.frombuffer(digest, dtype=np.uint8), count=_TAG_BITS)


@lru_cache(maxsize=128)
def _sent(channel: tuple[int, ...], length: int, rule: Freezing, tier: int) -> BoolArray:
    """Return a mask of the bits of a level's hash and transform that are sent up to this `tier`."""
    frozen = np.ones(length, dtype=np.bool_)
    if tier < RAW:
        noisier = evolution.degrade(np.array(channel), _TIER_POINTS[tier])
        frozen = rule.frozen(noisier, length, tier)
    if tier:
        return _sent(channel, length, rule, tier - 1) | np.pad(frozen, (_TAG_BITS, 0))
    tagged = bool(np.count_nonzero(~frozen) > _TAG_BITS)  # Otherwise the raw bits are shorter.
    return np.append([tagged] * _TAG_BITS, frozen | (not tagged))


class Multilevel(Code):
    """The code for frames of `length` symbols, whose labels and belief are in `tree`.

    For each level, `channels` has the channel that the code is built for, and `noise` has the
    probability with which the decoder takes a bit to be inverted, in units of 1/`NOISE_UNIT`.
    """

    def __init__(
        self, tree: BitTree, channels: IntArray, noise: IntArray, rule: Freezing, length: int
    ) -> None:
        self.length, self.bases = length, [2] * tree.depth
        self._tree, self._noise, self._rule = tree, noise / NOISE_UNIT, rule
        self._channels = [tuple(channel) for channel in channels.tolist()]

    def sent(self, part: int, tier: int) -> BoolArray:
        return _sent(self._channels[part], self.length, self._rule, tier)

    def strings(self, symbols: IntArray) -> list[IntArray]:
        parts = []
        for shift in reversed(range(self.parts)):
            bits = (self._tree.labels >> shift & 1).astype(np.uint8).take(symbols)
            parts.append(np.append(_tag(bits), polar.transform(bits)))
        return parts

    def solve(
        self, bits: Sequence[IntArray], tiers: Sequence[int], contexts: IntArray
    ) -> IntArray | int:
        nodes = self._tree.roots(contexts)
        labels = np.zeros(self.length, dtype=np.int32)
        for level in range(self.parts):
            found = self._solve_level(level, bits[level], tiers[level], nodes)
            if found is None:
                return level
            labels = 2 * labels + found
            if level + 1 < self.parts:
                nodes = self._tree.descend(level, nodes, found)
        symbols = np.full(1 << self.parts, -1, dtype=np.int32)
        symbols[self._tree.labels] = np.arange(len(self._tree.labels))
        decoded = symbols.take(labels)
        return decoded if decoded.min() >= 0 else 0

    def _solve_level(
        self, level: int, bits: IntArray, tier: int, nodes: IntArray
    ) -> IntArray | None:
        """Return the first candidate for a level's bits that matches its tag, if there is one."""
        tag, values = np.split(bits, [_TAG_BITS])
        frozen = self.sent(level, tier)[_TAG_BITS:]
        if frozen.all():
            return polar.transform(values)
        added = evolution.CROSSOVERS[_TIER_POINTS[tier]] / evolution.ONE
        ones = blur(blur(self._tree.ones(level), self._noise[level]), added)
        odds = (ones / np.maximum(1 - ones, 1e-18)).astype(np.float32).take(nodes)
        guesses = list_decoding.candidates(odds, frozen, values)
        return next((guess for guess in guesses if np.array_equal(_tag(guess), tag)), None)
