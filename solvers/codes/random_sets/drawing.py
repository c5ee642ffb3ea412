"""Draw a string of bits so that it is cheap to describe, and describe it.

Let the bits be independent, each with a probability that only the sender knows. The sender draws
the bits of their polar transform one after another, each from its exact conditional probability, by
comparing that with a pseudorandom number, the *dither*. The bits then have exactly the intended
distribution. Nearly all the conditional probabilities are either 0 or 1, or else the same as they
would be without the sender's knowledge. The receiver knows the dither, so bits of the second kind
cost almost nothing in an arithmetic code.

Only the drawing uses floats. The arithmetic code, which both ends must agree on, uses integers.
"""

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray
from ewcg.solvers.jit import kernel

ONE = 1 << 30  # The unit of the dither and of the receiver's probabilities.
_TINY = 1e-100  # A positive probability stays above this, so that only the impossible has 0.
_BELOW, _ABOVE = 10, 6  # The classes of a number below and above one half.
CLASSES = _BELOW + _ABOVE
CONTEXTS = 2 * CLASSES**3
_TOP = (1 << 48) - 1


def dither(stream: int, length: int) -> IntArray:
    """Return odd pseudorandom numbers below `ONE`. Each `stream` has a sequence of its own."""
    state = (np.arange(1, length + 1, dtype=np.uint64) + (stream << 20)) * 0x9E3779B97F4A7C15
    state = (state ^ state >> 30) * 0xBF58476D1CE4E5B9
    state = (state ^ state >> 27) * 0x94D049BB133111EB
    return (state >> 34 | 1).astype(np.int64)


def draw(masses: FloatArray, dithers: IntArray) -> IntArray:
    """Return random bits, of which bit i is b with the probability `masses[b, i]`.

    The randomness comes from `dithers`, which has a pseudorandom number below `ONE` for each bit.
    """
    length = len(dithers)
    size = 1 << (length - 1).bit_length()
    tree = np.zeros((2, 2 * size))
    tree[0, size + length :] = 1  # The frame is filled with zeros.
    tree[:, size : size + length] = masses
    bits = np.zeros(size, dtype=np.uint8)
    _draw(tree[0], tree[1], dithers, bits)
    return bits[:length]


@kernel
def _complete(bits: IntArray, done: int) -> None:
    """Invert the polar transform in place, in each block of `bits` that ends at `done`."""
    size = 1
    while not done & size:
        for i in range(done - size, done):
            bits[np.uint64(i - size)] ^= bits[np.uint64(i)]
        size *= 2


@kernel
def _draw(zeros: FloatArray, ones: FloatArray, dithers: IntArray, bits: IntArray) -> None:
    """Fill `bits` by successive cancellation, drawing each transformed bit with its dither.

    `zeros` and `ones` hold the probabilities of 0 and 1. A block of n positions uses their entries
    from n to 2·n.
    """
    total = len(bits)
    for start in range(total):
        size = start & -start if start else total
        if start < len(dithers):
            for i in range(size if start else 0):  # The second half, given its parity.
                a, b, at = np.uint64(2 * size + i), np.uint64(3 * size + i), np.uint64(size + i)
                odd = bits[np.uint64(start - size + i)]
                zero = (ones[a] if odd else zeros[a]) * zeros[b]
                one = (zeros[a] if odd else ones[a]) * ones[b]
                scale = 1 / (zero + one)
                zeros[at] = max(zero * scale, _TINY) if zero else 0.0
                ones[at] = max(one * scale, _TINY) if one else 0.0
            while size > 1:
                size //= 2
                for i in range(size):  # The parity of the two halves.
                    a, b, at = np.uint64(2 * size + i), np.uint64(3 * size + i), np.uint64(size + i)
                    zero = zeros[a] * zeros[b] + ones[a] * ones[b]
                    one = zeros[a] * ones[b] + ones[a] * zeros[b]
                    zeros[at], ones[at] = zero, one
            bits[start] = dithers[start] / ONE * (zeros[1] + ones[1]) < ones[1]
        _complete(bits, start + 1)


class ArithmeticCode:
    """An adaptive binary arithmetic code. It reads `data` if given, and otherwise it writes.

    A writer has space for the code of `most` bits. Each method takes the same arguments at both
    ends. A writer reads `bits`, which are those of a polar transform, and a reader fills them in.

    `certainty` holds each position's Bhattacharyya parameter for the sender, in units of 1/`ONE`.
    `counts` has the zeros and ones that each of the `CONTEXTS` starts with.
    """

    def __init__(self, data: bytes | None = None, most: int = 0) -> None:
        reading = data is not None
        self._bytes = np.frombuffer(
            bytes(3 * most + 8) if data is None else data, dtype=np.uint8
        ).copy()
        # The interval's ends, the six bytes being read, the next byte's place, and the direction.
        window = int.from_bytes(self._bytes[:6].tobytes().ljust(6, b"\0"))
        self._state = np.array([0, _TOP, window, 6 * reading, reading], dtype=np.int64)

    def some(
        self,
        bits: IntArray,
        chosen: BoolArray,
        dithers: IntArray,
        certainty: IntArray,
        counts: IntArray,
    ) -> None:
        """Encode or decode only the `chosen` bits, each with a prior probability of 1/2."""
        places = np.flatnonzero(chosen)
        _code_some(self._state, self._bytes, bits, places, dithers, certainty, counts)

    def all(
        self,
        bits: IntArray,
        priors: IntArray,
        dithers: IntArray,
        certainty: IntArray,
        counts: IntArray,
    ) -> None:
        """Encode or decode all the `bits` of a polar transform.

        Before the transform, bit i is 1 with the probability `priors[i] / ONE`.
        """
        size = 1 << (len(bits) - 1).bit_length()
        tree = np.pad(priors.astype(np.int64), (size, size - len(bits)), constant_values=1)
        _code_all(self._state, self._bytes, bits, tree, dithers, certainty, counts)

    def finish(self) -> bytes:
        """Return what has been written. A reader takes all later bytes to be zero."""
        low, _, _, end, _ = self._state.tolist()
        return bytes(self._bytes[:end].tobytes() + bytes([(low >> 40) + 1]))


@kernel
def _magnitude(number: int) -> int:
    """Quantize a number from 0 to `ONE` by the logarithm of its distance from the nearer end."""
    upper = 2 * number >= ONE
    distance, octave = ONE - number if upper else number, 0
    while octave < (_ABOVE if upper else _BELOW) - 1 and distance << octave + 2 < ONE:
        octave += 1
    return _BELOW + octave if upper else _BELOW - 1 - octave


@kernel
def _code(
    state: IntArray, data: IntArray, bit: int, prior: int, d: int, z: int, counts: IntArray
) -> int:
    """Encode or decode one bit, and return it.

    Its context comes from the receiver's probability of a 1 (`prior`), the pseudorandom number with
    which it was drawn (`d`), and its Bhattacharyya parameter for the sender (`z`).
    """
    flipped = 2 * prior > ONE
    if flipped:
        prior, d = ONE - prior, ONE - d
    # The gap is 1 less the ratio of the two numbers' odds. It is no clue if the sender is certain.
    gap = abs(d - prior) * ONE // (max(d, prior) * (ONE - min(d, prior)) // ONE + 1)
    knowledge = _magnitude(ONE - z) if ONE - z > ONE >> 9 else 0
    if not knowledge:  # A sender who knows next to nothing matters only if the gap is tiny.
        gap = gap * 16 if ONE - z > ONE >> 15 else gap * 512
    distance = 0 if knowledge == CLASSES - 1 else _magnitude(min(gap, ONE))
    context = ((knowledge * CLASSES + _magnitude(2 * prior)) * CLASSES + distance) * 2 + (d < prior)
    zeros, ones = counts[context, 0], counts[context, 1]
    chance = min(max((4 * ones + 1 << 16) // (4 * (zeros + ones) + 2), 1), (1 << 16) - 1)
    low, high, window, at, reading = state[0], state[1], state[2], state[3], state[4]
    middle = low + (high - low >> 16) * chance
    rare = int(window <= middle) if reading else bit ^ flipped
    low, high = (low, middle) if rare else (middle + 1, high)
    counts[context, rare] += 1
    while low >> 40 == high >> 40:
        if reading:
            window = window << 8 & _TOP | (data[at] if at < len(data) else 0)
        elif at < len(data):
            data[at] = low >> 40
        low, high, at = low << 8 & _TOP, high << 8 & _TOP | 255, at + 1
    state[0], state[1], state[2], state[3] = low, high, window, at
    return rare ^ flipped


@kernel
def _code_some(
    state: IntArray,
    data: IntArray,
    bits: IntArray,
    places: IntArray,
    dithers: IntArray,
    certainty: IntArray,
    counts: IntArray,
) -> None:
    for i in places:
        bits[i] = _code(state, data, int(bits[i]), ONE // 2, dithers[i], certainty[i], counts)


@kernel
def _code_all(
    state: IntArray,
    data: IntArray,
    bits: IntArray,
    tree: IntArray,
    dithers: IntArray,
    certainty: IntArray,
    counts: IntArray,
) -> None:
    """Encode or decode `bits` in order, with probabilities from successive cancellation.

    The second half of `tree` has the probability of a 1 for each bit before the transform.
    """
    total = len(tree) // 2
    plain = np.zeros(total, dtype=np.uint8)
    for start in range(len(bits)):
        size = start & -start if start else total
        for i in range(size if start else 0):
            a, b = tree[np.uint64(2 * size + i)], tree[np.uint64(3 * size + i)]
            a = ONE - a if plain[np.uint64(start - size + i)] else a
            chance = a * b // ((a * b + (ONE - a) * (ONE - b)) >> 30)
            tree[np.uint64(size + i)] = min(max(chance, 1), ONE - 1)
        while size > 1:
            size //= 2
            for i in range(size):
                a, b = tree[np.uint64(2 * size + i)], tree[np.uint64(3 * size + i)]
                tree[np.uint64(size + i)] = (a * (ONE - b) + (ONE - a) * b) >> 30
        bit = _code(
            state, data, int(bits[start]), tree[1], dithers[start], certainty[start], counts
        )
        bits[start] = plain[start] = bit
        _complete(plain, start + 1)
