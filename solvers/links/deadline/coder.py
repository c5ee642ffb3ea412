"""A range coder for whole numbers, with fixed tables, small enough for an 8-bit processor.

A number is sent as a token, which gives its size and its two leading bits, and then its other
bits as they are. A table lists, for each token, the sum of the frequencies of all before it, and
ends with `TOTAL`.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ewcg.solvers.arrays import FloatArray

TOTAL_BITS = 12
TOTAL = 1 << TOTAL_BITS
_FULL, _LEAST = (1 << 32) - 1, 1 << 24

Table = Sequence[int]


def token_of(number: int) -> int:
    """Return the range coder's symbol for a number that is not negative.

    A number below 4 is its own symbol. A larger one's gives its bit length and two leading bits.
    """
    if number < 4:
        return number
    extra = number.bit_length() - 2
    return 2 * extra + (number >> extra)


def extra_bits(token: int) -> int:
    """Return how many low bits of a number are written raw after this token (see `token_of`)."""
    return max(token // 2 - 1, 0)


def unsigned(number: int) -> int:
    """Return the place of a number in the order 0, -1, 1, -2, 2 and so on."""
    return 2 * number if number >= 0 else -2 * number - 1


def signed(place: int) -> int:
    """Return the number at this place in the order 0, -1, 1, -2, 2 and so on."""
    return -(place + 1) // 2 if place & 1 else place // 2


def fitted_table(weights: FloatArray) -> list[int]:
    """Return cumulative frequencies from 0 to `TOTAL`, about in proportion to the weights.

    Every frequency is at least 1.
    """
    frequencies = 1 + ((TOTAL - len(weights)) * weights / weights.sum()).astype(np.int64)
    frequencies[weights.argmax()] += TOTAL - frequencies.sum()
    return [0, *np.cumsum(frequencies).tolist()]


def most_bits(table: Table) -> float:
    """Return a bound on the bits that any number takes with this table, rounding included."""
    costs = (
        math.log2(TOTAL / (end - start)) + extra_bits(token)
        for token, (start, end) in enumerate(pairwise(table))
    )
    return max(costs, default=0) + 0.001


class NumberEncoder:
    """A range encoder for whole numbers, with a table of cumulative frequencies for each context.

    `finish` returns at most `size` + 1 bytes.
    """

    def __init__(self, tables: Sequence[Table]) -> None:
        self._tables, self._low, self._range, self.size = tables, 0, _FULL, 0

    def put(self, context: int, number: int) -> None:
        """Write a number with the table of this context."""
        table, token = self._tables[context], number if number < 4 else token_of(number)
        self._narrow(table[token], table[token + 1] - table[token], TOTAL_BITS)
        left = token // 2 - 1
        while left > 0:
            bits = min(left, 8)
            left -= bits
            self._narrow(number >> left & (1 << bits) - 1, 1, bits)

    def mark(self) -> tuple[int, int, int]:
        """Return the present state, for `rewind`."""
        return self._low, self._range, self.size

    def rewind(self, mark: tuple[int, int, int]) -> None:
        """Take back all that was written since `mark`."""
        self._low, self._range, self.size = mark

    def finish(self) -> bytes:
        """Return the bytes, which are at least one. The decoder continues them with zeros."""
        value = -(-self._low >> 32) << 8
        if value << 24 >= self._low + self._range:
            value = -(-self._low >> 24)
        return value.to_bytes(self.size + 1).rstrip(b"\0") or b"\0"

    def _narrow(self, start: int, width: int, bits: int) -> None:
        unit = self._range >> bits
        self._low += unit * start
        self._range = unit * width
        while self._range < _LEAST:
            self._low, self._range, self.size = self._low << 8, self._range << 8, self.size + 1


class NumberDecoder:
    """Decodes the bytes of a `NumberEncoder`, and raises `ValueError` if they are invalid."""

    def __init__(self, tables: Sequence[Table], data: bytes) -> None:
        self._tables, self._data, self._at, self._range = tables, data, 4, _FULL
        self._value = int.from_bytes(data[:4].ljust(4, b"\0"))

    def get(self, context: int) -> int:
        """Read a number with the table of this context."""
        table = self._tables[context]
        token = bisect_right(table, self._peek(TOTAL_BITS)) - 1
        self._narrow(table[token], table[token + 1] - table[token], TOTAL_BITS)
        if token < 4:
            return token
        number, left = 2 + token % 2, token // 2 - 1
        while left > 0:
            bits = min(left, 8)
            part = self._peek(bits)
            self._narrow(part, 1, bits)
            number, left = number << bits | part, left - bits
        return number

    def check_end(self) -> None:
        """Raise `ValueError` if there are more bytes than the numbers so far can have taken."""
        if len(self._data) > self._at - 3:
            raise ValueError("it is too long")

    def _peek(self, bits: int) -> int:
        if (place := self._value // (self._range >> bits)) >> bits:
            raise ValueError("it does not decode")
        return place

    def _narrow(self, start: int, width: int, bits: int) -> None:
        unit = self._range >> bits
        self._value -= unit * start
        self._range = unit * width
        while self._range < _LEAST:
            byte = self._data[self._at] if self._at < len(self._data) else 0
            self._value, self._range = self._value << 8 | byte, self._range << 8
            self._at += 1
