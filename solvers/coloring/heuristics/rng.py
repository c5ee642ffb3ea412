"""A small random number generator that compiled kernels can call."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.jit import kernel

as_int64 = cast(Callable[[Any], int], np.int64)
"""Cast an argument of a kernel to int64, or the kernel is compiled once for each integer type."""


def random_state(seed: int) -> IntArray:
    """Return a generator's state for this seed: an array of one word, which `draw` advances."""
    return np.random.SeedSequence(seed % 2**64).generate_state(1, np.uint64)


@kernel
def draw(state: IntArray, limit: int) -> int:
    """Return a random number below `limit` ≤ 2³¹, from a linear congruential generator."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return (as_int64(state[0] >> np.uint64(33)) * limit) >> 31
