"""Vertex sets as rows of 64-bit words. Words are signed, so that kernels never mix signs."""

import numpy as np
from numpy.typing import NDArray

from ewcg.solvers.arrays import BoolArray
from ewcg.solvers.jit import kernel

Words = NDArray[np.int64]

# Each 6-bit window of a de Bruijn sequence is unique, so the top one identifies a shift.
_DE_BRUIJN = 0x03F79D71B4CB0A89
_SHIFTS = np.argsort([(_DE_BRUIJN << shift) >> 58 & 63 for shift in range(64)])


def pack(sets: BoolArray) -> Words:
    """Turn a Boolean matrix of shape (sets, vertices) into rows of 64-bit words."""
    count, size = sets.shape
    packed = np.zeros((count, 8 * max(1, -(-size // 64))), dtype=np.uint8)
    packed[:, : -(-size // 8)] = np.packbits(sets, axis=1, bitorder="little")
    return packed.view("<i8").astype(np.int64, copy=False)


def unpack(words: Words, size: int) -> BoolArray:
    """Turn rows of words back into a Boolean matrix of shape (sets, `size`)."""
    packed = np.ascontiguousarray(words, dtype="<i8").view(np.uint8)
    return np.unpackbits(packed, axis=1, count=size, bitorder="little").view(np.bool_)


@kernel
def lowest(word: int) -> int:
    """Return the position of the lowest set bit of a word that is not zero."""
    return int(_SHIFTS[((word & -word) * _DE_BRUIJN) >> 58 & 63])


@kernel
def popcount(word: int) -> int:
    """Return the number of bits that are 1 in a 64-bit word."""
    word -= (word >> 1) & 0x5555555555555555
    word = (word & 0x3333333333333333) + ((word >> 2) & 0x3333333333333333)
    return (((word + (word >> 4)) & 0x0F0F0F0F0F0F0F0F) * 0x0101010101010101) >> 56
