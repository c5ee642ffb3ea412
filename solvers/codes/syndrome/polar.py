"""The binary polar transform."""

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.jit import kernel


@kernel
def transform_in_place(bits: IntArray, size: int) -> None:
    """Replace the first `size` bits by their transform. `size` must be a power of two."""
    # Unsigned indices avoid Numba's test for negative ones, which would prevent vectorization.
    half = 1
    while half < size:
        for block in range(0, size, 2 * half):
            for i in range(block, block + half):
                bits[np.uint64(i)] ^= bits[np.uint64(i + half)]
        half *= 2


def transform(bits: IntArray) -> IntArray:
    """Return u, where uᵢ is the parity of the bits at all j with j & i = i.

    The transform is its own inverse, and `bits` may have any length.
    """
    filled = np.zeros(1 << (len(bits) - 1).bit_length(), dtype=np.uint8)
    filled[: len(bits)] = bits
    transform_in_place(filled, len(filled))
    return filled[: len(bits)]
