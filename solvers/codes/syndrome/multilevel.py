"""A multilevel polar code: one binary code for each bit of the symbols' labels.

Level k is decoded given the context and the levels before it, so by the chain rule the levels'
entropies sum to H(symbol | context). Each later tier is designed for a noisier channel than the
model's, and the decoder doubts the model by as much.
"""

import hashlib
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray
from ewcg.solvers.codes.syndrome import evolution, polar
from ewcg.solvers.codes.syndrome.frames import RAW, Code
from ewcg.solvers.codes.syndrome.table import BitTree

NOISE_UNIT = 1 << 24
_TAG_BITS = 16
_TIER_POINTS = (15, 9, 7, 5)  # Grid points with crossovers of 0, 0.5 %, 3 % and 10 %.
_ATTEMPTS = 64


def blur(chances: FloatArray, crossover: float) -> FloatArray:
    """Return the probabilities of a bit after it is inverted with probability `crossover`."""
    return crossover + chances * (1 - 2 * crossover)


def _tag(bits: IntArray) -> IntArray:
    """Return the hash by which the decoder picks among a level's candidates."""
    digest = hashlib.sha256(np.packbits(bits).tobytes()).digest()
    return np.unpackbits(np.frombuffer(digest, dtype=np.uint8), count=_TAG_BITS)


@lru_cache(maxsize=128)
def _sent(channel: tuple[int, ...], length: int, risk: int, tier: int) -> BoolArray:
    """Return which bits of the tag and the transform have been sent by a tier."""
    frozen = np.ones(length, dtype=np.bool_)
    if tier < RAW:
        noisier = evolution.degrade(np.array(channel), _TIER_POINTS[tier])
        frozen = evolution.frozen_bits(noisier, length, risk >> 3 if tier else risk)
    if tier:
        return _sent(channel, length, risk, tier - 1) | np.pad(frozen, (_TAG_BITS, 0))
    tagged = bool(np.count_nonzero(~frozen) > _TAG_BITS)  # Or else the raw bits are cheaper.
    return np.append([tagged] * _TAG_BITS, frozen | (not tagged))


class Multilevel(Code):
    """`channels` and `noise` have an entry for each level. `risk` is that of `frozen_bits`."""

    def __init__(
        self, tree: BitTree, channels: IntArray, noise: IntArray, risk: int, length: int
    ) -> None:
        self.length, self.parts = length, tree.depth
        self._tree, self._noise, self._risk = tree, noise / NOISE_UNIT, risk
        self._channels = [tuple(channel) for channel in channels.tolist()]

    def sent(self, part: int, tier: int) -> BoolArray:
        return _sent(self._channels[part], self.length, self._risk, tier)

    def spell(self, symbols: IntArray) -> list[IntArray]:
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
        tag, values = np.split(bits, [_TAG_BITS])
        frozen = self.sent(level, tier)[_TAG_BITS:]
        if frozen.all():
            return polar.transform(values)
        doubt = evolution.CROSSOVERS[_TIER_POINTS[tier]] / evolution.ONE
        ones = blur(blur(self._tree.ones(level), self._noise[level]), doubt)
        odds = (ones / np.maximum(1 - ones, 1e-18)).astype(np.float32).take(nodes)
        guesses = polar.candidates(odds, frozen, values, _ATTEMPTS)
        return next((guess for guess in guesses if np.array_equal(_tag(guess), tag)), None)
