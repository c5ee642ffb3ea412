"""Pack strings of digits in a small base into bytes.

The digits are split into groups, and each group is written as a number of a fixed width, with the
highest digit and the highest bit first. In base 2 that is ordinary bit packing.
"""

from functools import cache

import numpy as np

from ewcg.solvers.arrays import IntArray


def _width(count: int, base: int) -> int:
    return int(base**count - 1).bit_length()


@cache
def _group(base: int) -> int:
    """Return the number of digits per group, of at most 32 bits, that wastes the fewest bits.

    The shortest group wins a tie.
    """
    fits = [count for count in range(1, 33) if _width(count, base) <= 32]
    return min(fits, key=lambda count: _width(count, base) / count)


def needed(bits: int, base: int) -> int:
    """Return the least number of digits that have at least 2^`bits` different values."""
    return next(count for count in range(bits + 1) if base**count >= 2**bits)


def size(count: int, base: int) -> int:
    """Return the number of bytes that `pack` makes of this many digits."""
    return -(-(-(-count // _group(base)) * _width(_group(base), base)) // 8)


def pack(digits: IntArray, base: int) -> bytes:
    """Return the digits as bytes. Zeros fill the last group and the last byte."""
    if base > 2:
        group = _group(base)
        rows = np.pad(digits, (0, -len(digits) % group)).reshape(-1, group)
        numbers = (rows @ base ** np.arange(group)[::-1]).astype(">u4")
        digits = np.unpackbits(numbers.view(np.uint8)).reshape(-1, 32)[:, -_width(group, base) :]
    return np.packbits(digits).tobytes()


def unpack(data: bytes, count: int, base: int) -> IntArray:
    """Return the `count` digits that `pack` made into `data`, which must have the right size."""
    digits: IntArray = np.unpackbits(np.frombuffer(data, dtype=np.uint8))
    if base > 2:
        group = _group(base)
        width = _width(group, base)
        numbers = (
            digits[: -(-count // group) * width].reshape(-1, width) @ 2 ** np.arange(width)[::-1]
        )
        digits = (
            (numbers[:, None] // base ** np.arange(group)[::-1] % base).astype(np.uint8).ravel()
        )
    if pack(digits[:count], base) != data:
        raise ValueError("a frame's padding is not zero, or it holds what is not a digit")
    return digits[:count]
