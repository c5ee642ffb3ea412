"""The random numbers that kernels draw."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.jit import kernel

wide = cast(Callable[[Any], int], np.int64)
"""Casts the arguments of a kernel's helpers, which would otherwise compile once for each type."""


def random_state(seed: int) -> IntArray:
    """Return the state that `draw` advances."""
    return np.random.SeedSequence(seed % 2**64).generate_state(1, np.uint64)


@kernel
def draw(state: IntArray, limit: int) -> int:
    """Return a random number below `limit` ≤ 2³¹, from a linear congruential generator."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return (wide(state[0] >> np.uint64(33)) * limit) >> 31
