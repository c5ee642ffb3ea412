import math

import numpy as np
import pytest

from ewcg.solvers.arrays import entropy
from ewcg.solvers.information.distortion import conditional_rate_distortion


def bound(pmf, error):
    f, y = np.indices(pmf.shape).reshape(2, -1)
    return conditional_rate_distortion(f, y, pmf.ravel(), error)


def h(p):
    return entropy(np.array([p, 1 - p]))


def blahut_arimoto(pmf, beta):
    """Return the rate and the error of a channel that is nearly optimal at one slope."""
    penalty = np.where(np.eye(len(pmf)), 1, beta)[:, :, None]
    output = np.ones_like(pmf)
    for _ in range(4000):
        channel = penalty * output
        channel /= channel.sum(axis=1, keepdims=True)
        joint = channel * pmf[:, None]
        output = joint.sum(axis=0)
    rate = entropy(pmf) + entropy(output) - entropy(joint) - entropy(pmf.sum(axis=0))
    return rate, 1 - np.trace(joint).sum()


@pytest.mark.parametrize("error", [0, 1e-15, 0.01, 0.29999, 0.3, 1])
def test_binary_source(error):
    expected = h(0.3) - h(min(error, 0.3))
    assert bound(np.array([[0.3], [0.7]]), error) == pytest.approx(expected, abs=1e-9)


def test_uniform_source_meets_fano():
    expected = math.log2(9) - h(0.2) - 0.2 * 3
    assert bound(np.full((9, 4), 1 / 36), 0.2) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_agrees_with_blahut_arimoto(seed):
    rng = np.random.default_rng(seed)
    pmf = rng.random((5, 3)) ** (1 + 2 * seed) * (rng.random((5, 3)) < 0.8)
    pmf /= pmf.sum()
    rate, error = blahut_arimoto(pmf, rng.uniform(0.01, 0.6))
    assert rate - 1e-7 <= bound(pmf, max(error, 0)) <= rate + 1e-10


def test_repeated_cells_add_up_and_numbers_may_have_gaps():
    outcomes, others = np.array([7, 2, 7, 5]), np.array([9, 9, 9, 4])
    masses = np.array([0.1, 0.25, 0.15, 0.5])
    assert conditional_rate_distortion(outcomes, others, masses, 0) == pytest.approx(0.5)
    assert conditional_rate_distortion(outcomes, others, masses, 0.05) == pytest.approx(
        0.5 * (1 - h(0.1))
    )
