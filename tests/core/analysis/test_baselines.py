"""The general compressors that ewcg is set against."""

import bz2
import lzma

import numpy as np
import pytest

from ewcg.analysis.baselines import best_general


@pytest.mark.parametrize("size", [2, 200, 70_000, 2**24])
def test_the_rival_is_at_least_as_good_as_plain_compressors(size):
    values = np.cumsum(np.random.default_rng(size).integers(-1, 2, 3000)) % size
    data = values.astype(np.min_scalar_type(size - 1)).tobytes()
    plain = min(len(bz2.compress(data)), len(lzma.compress(data)))
    assert best_general(values, size).rate <= 8 * plain / len(values)


def test_the_rival_nears_the_entropy_of_a_wide_random_walk():
    steps = np.rint(np.random.default_rng(0).normal(0, 300, 20_000)).astype(int)
    best = best_general(2**23 + np.cumsum(steps), 2**24)
    entropy = np.log2(300 * np.sqrt(2 * np.pi * np.e))
    assert best.method.startswith("pcodec") and entropy - 0.05 < best.rate < entropy + 0.2
