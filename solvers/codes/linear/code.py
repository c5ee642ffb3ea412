"""A polar code in which every digit that is sent, checks included, is linear in the symbols.

A symbol is an element of a finite abelian group. Each digit of it is a *level*, which is decoded
given the context and the levels before it. Because the code is linear, the sum of several sources'
syndromes is the syndrome of the sum of their symbols. docs/formats/linear.md gives the bytes.
"""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray
from ewcg.solvers.codes.linear import modular
from ewcg.solvers.codes.linear.groups import MAX_ORDER, PRIME_OF, PRIMES, AbelianGroup
from ewcg.solvers.codes.syndrome import digits, evolution, frames, list_decoding
from ewcg.solvers.codes.syndrome.codec import MAX_COUNT, MAX_LIMIT, MIN_FRAME, checked
from ewcg.solvers.codes.syndrome.evolution import Freezing

SCALE = 1 << 30  # The weights of one context sum to about this.
MAX_BELIEFS = 1 << 23  # The most probabilities that the decoder of one level starts from.
NOISE = (0.0, 0.01, 0.06, 0.2)  # The share of digits that each tier assumes to be pure noise.
TAG_BITS = 16


def level_masses(joint: FloatArray, group: AbelianGroup) -> list[FloatArray]:
    """Split a PMF of (context, group element) into one table for each digit of the element.

    A table has a column for each value of its digit, and a row for each combination of a context
    and the earlier digits.
    """
    found = [joint[:, group.by_digits].reshape(-1, 1)]
    for level in reversed(group.levels):
        found.append(found[-1].sum(axis=1).reshape(-1, level.base))
    return found[:0:-1]


def with_noise(masses: FloatArray, tier: int) -> FloatArray:
    """Normalize each row of `masses`, and mix in a share `NOISE[tier]` of the uniform PMF."""
    chances: FloatArray = masses / masses.sum(axis=1, keepdims=True) * (1 - NOISE[tier])
    chances += NOISE[tier] / masses.shape[1]
    return chances


@lru_cache(maxsize=4)
def _key(name: bytes, length: int, modulus: int) -> IntArray:
    """Return pseudorandom numbers below `modulus`, which depend only on the name."""
    words = np.frombuffer(hashlib.shake_128(name).digest(4 * length), dtype="<u4")
    return np.array(words % modulus, dtype=np.int32)


def _hash(name: bytes, string: IntArray, count: int, modulus: int) -> IntArray:
    """Return `count` linear combinations of `string`, by a pseudorandom Hankel matrix."""
    key, wide = _key(name, len(string) + count, modulus), string.astype(np.int32)
    # Only a modulus that is a power of two can overflow the sums, and it does not mind.
    sums = [np.einsum("i,i", key[k : k + len(wide)], wide) for k in range(count)]
    return np.array(np.mod(sums, modulus), dtype=np.int32)


@lru_cache(maxsize=128)
def _frozen(channels: bytes, width: int, rule: Freezing, tier: int) -> BoolArray:
    rows = np.frombuffer(channels, dtype=np.int64).reshape(-1, evolution.POINTS)
    return np.concatenate([rule.frozen(row.copy(), width, tier) for row in rows])


def _read_group(model: Mapping[str, Any], levels: int) -> AbelianGroup:
    if "factors" not in model:
        base = int(checked(model["base"], "base", 2, PRIMES[-1]))
        factors = [base] * levels
    else:
        factors = checked(model["factors"], "factors", 2, MAX_ORDER, -1).tolist()
    if not 0 < len(factors) <= 20 or not PRIME_OF.keys() >= set(factors):
        raise ValueError("the group must have 1 to 20 factors, whose orders are prime powers")
    if len(AbelianGroup(tuple(factors)).levels) != levels:
        raise ValueError("there must be a channel for each digit of the group")
    return AbelianGroup(tuple(factors))


class LinearCode(frames.Code):
    """A linear polar code for `count` elements of a finite abelian group.

    `model` holds the fitted parameters, and raises an error if it is invalid. The symbols of one
    codeword are laid out in rows of equal width, each padded with zeros to a power of two. The
    syndrome of each digit of the elements starts with a *tag*, a hash by which the decoder picks
    among its candidates.
    """

    def __init__(self, model: Mapping[str, Any], count: int) -> None:
        shape = -1, len(NOISE), -1, evolution.POINTS
        channels = checked(model["channels"], "channels", 0, evolution.ONE, *shape)
        self._channels, rows = channels.astype(np.int64), channels.shape[2]
        if rows > 256 or rows.bit_count() != 1 or (channels.sum(axis=3) != evolution.ONE).any():
            raise ValueError(f"there must be 2ᵏ channels, which each sum to {evolution.ONE}")
        self.group = group = _read_group(model, len(channels))
        self.bases = [level.base for level in group.levels]
        self._weights = checked(model["weights"], "weights", 1, SCALE, -1, group.order)
        if not (contexts := len(self._weights)):
            raise ValueError("the weights must have a context")
        self.contexts, self._rules = contexts, {}
        for base in self.bases:
            name = "cutoff" if base == 2 and "cutoff" in model else "risk"
            limit = int(checked(model[name], name, 0, MAX_LIMIT))
            self._rules[base] = Freezing(limit, name == "cutoff")
        most = min(MAX_COUNT, MAX_BELIEFS // max(self.bases))
        longest = int(checked(model["frame"], "frame", MIN_FRAME, most))
        self._width = -(-count // (-(-count // longest) * rows))
        self.length = rows * self._width
        self._used = np.tile(np.arange(1 << (self._width - 1).bit_length()) < self._width, rows)

    def sent(self, part: int, tier: int) -> BoolArray:
        factor = self.group.levels[part].factor
        sent = np.full(self.length, tier == frames.RAW)
        # Adding a digit takes the carries, and therefore the lower digits of the same factor.
        for later, level in enumerate(self.group.levels[part:], part):
            for k in range(tier + 1) if tier < frames.RAW and level.factor == factor else ():
                channels = self._channels[later, k].tobytes()
                sent |= _frozen(channels, self._width, self._rules[level.base], min(k, 1))
        return np.pad(sent, (self._tag_length(factor), 0), constant_values=True)

    def required(self, tiers: list[int]) -> list[int]:
        factors = [level.factor for level in self.group.levels]
        return [max(tiers[k : k + factors[k:].count(own)]) for k, own in enumerate(factors)]

    def check(self, symbols: IntArray) -> IntArray:
        base, parts = self.bases[0], zip(self.group.split(symbols), self.group.factors, strict=True)
        lowest = np.concatenate([part % base for part, order in parts if not order % base])
        count = digits.needed(frames.CHECK_BITS, base)
        return _hash(b"check", lowest, count, base).astype(np.uint8)

    def strings(self, symbols: IntArray) -> list[IntArray]:
        return self._digits([self._encoded(k, x) for k, x in enumerate(self.group.split(symbols))])

    def add(self, terms: Sequence[Sequence[IntArray]]) -> Sequence[IntArray]:
        check, *totals = np.array([term[0] for term in terms]).sum(axis=0), *self._zeros()
        for term in terms:
            for (factor, _, unit), string in zip(self.group.levels, term[1:], strict=True):
                totals[factor] += unit * string.astype(np.int32)
        return [check % self.bases[0], *self._digits(totals)]

    def solve(
        self, bits: Sequence[IntArray], tiers: Sequence[int], contexts: IntArray
    ) -> IntArray | int:
        nodes, group = contexts.astype(np.int64), self.group
        masses = level_masses(self._weights.astype(np.float64), group)
        parts: list[IntArray] = [np.zeros(self.length, dtype=np.int32) for _ in group.factors]
        received = self._zeros()
        for k, (factor, base, unit) in enumerate(group.levels):
            received[factor] += unit * bits[k].astype(np.int32)
            # Without what the lower digits contribute, the rest is linear in this digit alone.
            rest = received[factor] - (self._encoded(factor, parts[factor]) if unit > 1 else 0)
            found = self._solve_level(k, rest // unit % base, tiers[k], masses[k], nodes)
            if found is None:
                return k
            nodes = nodes * base + found
            parts[factor] += unit * found
        return group.join(parts)

    def _solve_level(
        self, part: int, string: IntArray, tier: int, masses: FloatArray, nodes: IntArray
    ) -> IntArray | None:
        """Decode digit number `part` of every symbol, from the hash and syndrome in `string`.

        Return None if no candidate matches the hash.
        """
        factor, base, _ = self.group.levels[part]
        tag, values = np.split(string, [self._tag_length(factor)])
        frozen, short = self.sent(part, tier)[len(tag) :], digits.needed(TAG_BITS, base)
        for guess in self._guesses(masses, tier, nodes, frozen, values):
            if np.array_equal(self._tag(factor, guess, short) % base, tag[:short]):
                # The rest of a long tag is a check, so it must not take part in the choice.
                if tag[short:].size and (self._tag(factor, guess, len(tag)) % base != tag).any():
                    return None
                inverses = np.array([pow(x, base - 2, base) for x in range(base)], dtype=np.int32)
                unscaled: IntArray = guess * inverses[self._scales(base)] % base
                return unscaled
        return None

    def _guesses(
        self, masses: FloatArray, tier: int, nodes: IntArray, frozen: BoolArray, values: IntArray
    ) -> Iterator[IntArray]:
        """Yield candidates for one digit of every symbol, the likeliest first.

        Their polar transform has `values` where it is `frozen`. Each digit is still multiplied by
        its entry of `_scales`.
        """
        base = masses.shape[1]
        if frozen.all():
            return iter([self._transform(values, base, -1)])
        # One more row of the table stands for the zeros that pad the frame.
        table = np.vstack([with_noise(masses, tier), np.arange(base) == 0]).astype(np.float32)
        nodes = self._filled(nodes, len(masses))
        known = self._filled(frozen, 1), self._filled(values, 0)
        if base == 2:
            found = list_decoding.candidates((table[:, 1] / table[:, 0])[nodes], *known)
        else:
            found = modular.candidates(table[nodes], self._filled(self._scales(base), 1), *known)
        return (guess[self._used] for guess in found)

    def _encoded(self, factor: int, part: IntArray) -> IntArray:
        """Return a hash followed by the polar transform, for one cyclic factor of the symbols."""
        order = self.group.factors[factor]
        scaled = part * self._scales(PRIME_OF[order]) % order
        tag = self._tag(factor, scaled, self._tag_length(factor))
        return np.append(tag, self._transform(scaled, order, 1))

    def _digits(self, strings: Sequence[IntArray]) -> list[IntArray]:
        """Split an array for each cyclic factor of the group into an array for each digit."""
        levels = self.group.levels
        return [(strings[k] // unit % base).astype(np.uint8) for k, base, unit in levels]

    def _zeros(self) -> list[IntArray]:
        """Return a string of zeros for each factor."""
        lengths = [self._tag_length(k) + self.length for k in range(len(self.group.factors))]
        return [np.zeros(length, dtype=np.int32) for length in lengths]

    def _tag_length(self, factor: int) -> int:
        """Return the number of digits in the hash that precedes one cyclic factor's syndrome.

        It is longer if the codeword's own checksum does not cover that factor.
        """
        order = self.group.factors[factor]
        extra = 0 if order == self.bases[0] else digits.needed(frames.CHECK_BITS, PRIME_OF[order])
        return digits.needed(TAG_BITS, PRIME_OF[order]) + extra

    def _tag(self, factor: int, scaled: IntArray, count: int) -> IntArray:
        return _hash(b"tag", scaled, count, self.group.factors[factor])

    def _scales(self, base: int) -> IntArray:
        """Return a multiplier for each position, so that errors of one kind do not all agree."""
        return np.ones(1, np.int32) if base == 2 else 1 + _key(b"scale", self.length, base - 1)

    def _transform(self, values: IntArray, modulus: int, sign: int) -> IntArray:
        sums: IntArray = modular.transform(self._filled(values, 0), modulus, sign)[self._used]
        return sums

    def _filled(self, values: Any, filler: int) -> Any:
        """Return the values with each row filled to a power of two."""
        filled = np.full(len(self._used), filler, dtype=values.dtype)
        filled[self._used] = values
        return filled
