"""An adaptive binary arithmetic code, computed in integers alone.

The log odds of a decision are the sum of one weight for each of its contexts, which are hashed into
one table. Each weight has a variance and is updated as in a Kalman filter: quickly while it is new,
and slowly once it has been used often. Decoding never fails, whatever the bytes.
"""

import math

import numpy as np
from numpy import uint64 as at  # Unsigned: it may wrap, and is a faster index.

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.jit import kernel

CONTEXTS = 10
MAX_WEIGHT = 1 << 19  # A weight of 2^16 is about one nat.
_UNIT = 1 << 20  # A variance of 1.
NEW = _UNIT // 8  # The variance of a weight that was never updated.
_LEAST = _UNIT // 1000
# The first contexts identify a class, so there can be very many different ones. They are hashed
# into one half of the table, where they cannot disturb the others.
_NAMED = 4
_REACH = 712  # Log odds are clipped here, where a probability has reached 1 in 65,536.
_TOP = (1 << 56) - 1
_LOW, _HIGH, _LENGTH, _CODE, _DECODING, _DECISIONS = range(6)


def _chances() -> IntArray:
    """Return the probability of a yes, in 65,536ths, at odds of (65/64)^i for |i| ≤ _REACH."""
    upper = [(65**i << 16) // (65**i + 64**i) for i in range(_REACH + 1)]
    return np.array([65536 - p for p in reversed(upper[1:])] + upper, dtype=np.int32)


_CHANCES = _chances()


def new_table(size: int) -> IntArray:
    """Return an untrained table: `size` rows, each with a weight and its variance."""
    table = np.zeros((size, 2), dtype=np.int32)
    table[:, 1] = NEW
    return table


class BitCoder:
    """The state of one arithmetic encoder or decoder, which the kernels work on.

    It decodes `data` if that is given, and otherwise encodes into at most `capacity` bytes. Both
    update the weights in `table` in place.
    """

    def __init__(self, table: IntArray, data: bytes | None = None, capacity: int = 0) -> None:
        self.table, self.state = table, np.array([0, _TOP, 0, 0, 0, 0], dtype=np.int64)
        self.data: IntArray = np.empty(capacity, dtype=np.uint8)
        if data is not None:
            self.data = np.frombuffer(bytearray(data), dtype=np.uint8)
            self.state[[_CODE, _DECODING]] = int.from_bytes(data[:7].ljust(7, b"\0")), True

    @property
    def bits(self) -> float:
        """The length of the code so far, in bits, also past the capacity."""
        low, high, length = self.state[[_LOW, _HIGH, _LENGTH]].tolist()
        return float(8 * length + 56 - math.log2(high - low + 1))

    @property
    def decisions(self) -> int:
        """The number of binary decisions coded so far."""
        return int(self.state[_DECISIONS])

    def written(self) -> bytes | None:
        """Return the finished code, or None if it did not fit in the capacity.

        Zeros at the end are left off, since the decoder supplies them.
        """
        low, length = self.state[[_LOW, _LENGTH]].tolist()
        if length > len(self.data):
            return None
        return (self.data[:length].tobytes() + bytes([-(-low >> 48)])).rstrip(b"\0")


@kernel
def decide(state: IntArray, data: IntArray, table: IntArray, keys: IntArray, yes: bool) -> bool:
    """Encode the decision `yes`, or decode one, update the weights, and return the decision.

    `state`, `data` and `table` are those of a `BitCoder`. `keys` holds a number for each context,
    and is overwritten.
    """
    half, odds, uncertainty = len(table) // 2, 512, 0
    for i in range(CONTEXTS):
        mixed = ((keys[i] * at(CONTEXTS) + at(i)) * at(0x9E3779B97F4A7C15)) >> at(32)
        keys[i] = (mixed * at(half) >> at(32)) + at(half if i < _NAMED else 0)
        odds += table[keys[i], 0]
        uncertainty += table[keys[i], 1]
    chance = _CHANCES[at(max(-_REACH, min(odds >> 10, _REACH)) + _REACH)]
    low, high = state[_LOW], state[_HIGH]
    middle = low + ((high - low) >> 16) * (65536 - chance)
    if state[_DECODING]:
        yes = state[_CODE] > middle
    low, high = (middle + 1, high) if yes else (low, middle)
    while low >> 48 == high >> 48:
        place = state[_LENGTH]
        if state[_DECODING]:
            byte = data[place + 7] if place + 7 < len(data) else 0
            state[_CODE] = (state[_CODE] & _TOP >> 8) << 8 | byte
        elif place < len(data):
            data[place] = low >> 48
        low, high, state[_LENGTH] = (low & _TOP >> 8) << 8, (high & _TOP >> 8) << 8 | 255, place + 1
    state[_LOW], state[_HIGH], state[_DECISIONS] = low, high, state[_DECISIONS] + 1

    error = 65536 * yes - chance
    if abs(error) > 16:
        slope = max(chance * (65536 - chance), error * error >> 3) >> 16
        gain = (1 << 36) // (_UNIT + (uncertainty * slope >> 16))
        step, shrink = error * gain >> 12, slope * gain >> 12
        for i in range(CONTEXTS):
            weight, variance = table[keys[i], 0], np.int64(table[keys[i], 1])
            weight += (variance * step + (1 << 23)) >> 24
            table[keys[i], 0] = max(-MAX_WEIGHT, min(weight, MAX_WEIGHT))
            table[keys[i], 1] = max(variance - (variance * variance * shrink >> 40), _LEAST)
    return yes
