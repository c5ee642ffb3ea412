"""A polar code in which every digit that is sent, checks included, is linear in the symbols.

A symbol is an element of (Z_p)^d, written as a number with d digits in base p. Each digit is a
level, decoded given the context and the levels before it. docs/formats/linear.md gives the bytes.
"""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray
from ewcg.solvers.codes.linear import modular
from ewcg.solvers.codes.linear.structure import PRIMES
from ewcg.solvers.codes.syndrome import digits, evolution, frames, polar
from ewcg.solvers.codes.syndrome.codec import MAX_COUNT, MIN_FRAME, checked

SCALE = 1 << 30
BELIEFS = 1 << 23  # The most chances that a frame's decoder starts from.
DOUBTS = (0.0, 0.01, 0.06, 0.2)  # The share of digits that each tier takes for pure noise.
_TAG_BITS = 16


def levels(joint: FloatArray, base: int) -> list[FloatArray]:
    """Return, for each level, the masses of its digit by context and earlier digits."""
    found = [joint.reshape(-1, base)]
    while len(found[0]) > len(joint):
        found.insert(0, found[0].sum(axis=1).reshape(-1, base))
    return found


def blurred(masses: FloatArray, tier: int) -> FloatArray:
    """Return the PMF in each row, as a tier doubts it."""
    chances: FloatArray = masses / masses.sum(axis=1, keepdims=True) * (1 - DOUBTS[tier])
    chances += DOUBTS[tier] / masses.shape[1]
    return chances


@lru_cache(maxsize=4)
def _key(name: bytes, length: int, base: int) -> IntArray:
    words = np.frombuffer(hashlib.shake_128(name).digest(4 * length), dtype="<u4")
    return np.array(words % base, dtype=np.int32)


def _hash(name: bytes, string: IntArray, bits: int, base: int) -> IntArray:
    """Multiply by a Hankel matrix. Over its keys, two strings collide with a chance of 2^-bits."""
    count = digits.worth(bits, base)
    key, wide = _key(name, len(string) + count, base), string.astype(np.int32)
    sums = [np.einsum("i,i", key[k : k + len(wide)], wide) for k in range(count)]
    return np.array(np.mod(sums, base), dtype=np.uint8)


@lru_cache(maxsize=64)
def _frozen(channels: bytes, width: int, risk: int) -> BoolArray:
    rows = np.frombuffer(channels, dtype=np.int64).reshape(-1, evolution.POINTS)
    return np.concatenate([evolution.frozen_bits(row.copy(), width, risk) for row in rows])


class LinearCode(frames.Code):
    """The code that a model gives for `count` symbols.

    A frame is laid out in rows of equal width, each filled with zeros to a power of two.
    """

    def __init__(self, model: Mapping[str, Any], count: int) -> None:
        def number(name: str, low: int, high: int) -> int:
            return int(checked(model[name], name, low, high))

        self.base, self._risk = number("base", 2, PRIMES[-1]), number("risk", 0, (1 << 15) - 1)
        self._weights = checked(model["weights"], "weights", 1, SCALE, -1, -1)
        shape = -1, len(DOUBTS), -1, evolution.POINTS
        channels = checked(model["channels"], "channels", 0, evolution.ONE, *shape)
        self._channels, self.parts, rows = (
            channels.astype(np.int64),
            len(channels),
            channels.shape[2],
        )
        if self.base not in PRIMES or not self._weights.size or not 0 < self.parts <= 20:
            raise ValueError("the base must be a prime, with 1 to 20 levels and a context")
        if self._weights.shape[1] != self.base**self.parts:
            raise ValueError("the weights do not fit the group")
        if rows > 256 or rows.bit_count() != 1 or (channels.sum(axis=3) != evolution.ONE).any():
            raise ValueError(f"there must be 2ᵏ channels, which each sum to {evolution.ONE}")
        longest = number("frame", MIN_FRAME, min(MAX_COUNT, BELIEFS // self.base))
        self._width = -(-count // (-(-count // longest) * rows))
        self.length, self._tag = rows * self._width, digits.worth(_TAG_BITS, self.base)
        self._used = np.tile(np.arange(1 << (self._width - 1).bit_length()) < self._width, rows)

    def sent(self, part: int, tier: int) -> BoolArray:
        sent = np.full(self.length, tier == frames.RAW)
        for k in range(tier + 1) if tier < frames.RAW else ():
            risk = self._risk >> 3 if k else self._risk
            sent |= _frozen(self._channels[part, k].tobytes(), self._width, risk)
        return np.pad(sent, (self._tag, 0), constant_values=True)

    def check(self, symbols: IntArray) -> IntArray:
        return _hash(b"check", np.concatenate(self._digits(symbols)), frames.CHECK_BITS, self.base)

    def spell(self, symbols: IntArray) -> list[IntArray]:
        scaled = [level * self._scales() % self.base for level in self._digits(symbols)]
        return [np.append(self._tag_of(x), self._transform(x, 1)) for x in scaled]

    def solve(
        self, bits: Sequence[IntArray], tiers: Sequence[int], contexts: IntArray
    ) -> IntArray | int:
        nodes = contexts.astype(np.int64)
        inverses = np.array([pow(x, self.base - 2, self.base) for x in range(self.base)])
        for level, masses in enumerate(levels(self._weights.astype(np.float64), self.base)):
            tag, values = np.split(bits[level], [self._tag])
            guesses = self._guesses(masses, nodes, values, level, tiers[level])
            found = next((x for x in guesses if np.array_equal(self._tag_of(x), tag)), None)
            if found is None:
                return level
            nodes = nodes * self.base + found * inverses[self._scales()] % self.base
        symbols: IntArray = nodes % self.base**self.parts
        return symbols

    def _guesses(
        self, masses: FloatArray, nodes: IntArray, values: IntArray, level: int, tier: int
    ) -> Iterator[IntArray]:
        frozen = self.sent(level, tier)[self._tag :]
        if frozen.all():
            return iter([self._transform(values, -1)])
        # One more node stands for the zeros that fill the rows.
        chances = np.vstack([blurred(masses, tier), np.arange(self.base) == 0]).astype(np.float32)
        nodes, known = (
            self._filled(nodes, len(masses)),
            (self._filled(frozen, 1), self._filled(values, 0)),
        )
        if self.base == 2:
            found = polar.candidates((chances[:, 1] / chances[:, 0])[nodes], *known, 64)
        else:
            found = modular.candidates(chances[nodes], self._filled(self._scales(), 1), *known, 16)
        return (guess[self._used] for guess in found)

    def _digits(self, symbols: IntArray) -> list[IntArray]:
        return [symbols // self.base**k % self.base for k in reversed(range(self.parts))]

    def _scales(self) -> IntArray:
        """Return a factor for each position, which keeps errors of one kind from agreeing."""
        scales: IntArray = 1 + _key(b"scale", self.length, self.base - 1)
        return scales

    def _tag_of(self, level: IntArray) -> IntArray:
        return _hash(b"tag", level, _TAG_BITS, self.base)

    def _transform(self, level: IntArray, sign: int) -> IntArray:
        sums: IntArray = modular.transform(self._filled(level, 0), self.base, sign)[self._used]
        return sums

    def _filled(self, values: Any, filler: int) -> Any:
        filled = np.full(len(self._used), filler, dtype=values.dtype)
        filled[self._used] = values
        return filled
