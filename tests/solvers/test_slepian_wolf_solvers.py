"""The mathematics under the Slepian-Wolf coder, against brute force and closed forms."""

import itertools

import numpy as np
import pytest

from ewcg.solvers.arrays import entropy
from ewcg.solvers.codes.syndrome import binning, evolution, list_decoding, polar, smoothing
from ewcg.solvers.codes.syndrome.belief import BitTree


def generator(length):
    index = np.arange(length)
    return ((index[:, None] & index) == index).astype(np.int64)


@pytest.mark.parametrize("length", [1, 2, 5, 16, 37])
def test_the_transform_is_the_subset_matrix_and_its_own_inverse(length):
    bits = np.random.default_rng(length).integers(0, 2, length)
    assert np.array_equal(polar.transform(bits), bits @ generator(length) % 2)
    assert np.array_equal(polar.transform(polar.transform(bits)), bits)


@pytest.mark.parametrize("length", [1, 64, 300, 513, 1023])
def test_density_evolution_on_the_erasure_channel(length):
    channel = np.zeros(evolution.POINTS, dtype=np.int64)
    channel[[0, -1]] = evolution.ONE // 4, 3 * evolution.ONE // 4
    erased = np.zeros((1, 1 << (length - 1).bit_length()))
    erased[0, :length] = 0.25
    while erased.shape[1] > 1:
        a, b = np.hsplit(erased, 2)
        erased = np.stack([a + b - a * b, a * b], axis=1).reshape(2 * len(a), -1)
    truth = erased[:length, 0] / 2
    errors = evolution.error_probabilities(channel, length) / 2**40
    assert np.allclose(errors[errors < 0.5], truth[errors < 0.5], atol=1e-5)
    assert (truth[errors == 0.5] > 0.02).all()
    assert truth[~evolution.Freezing(655, False).frozen(channel, length)].sum() <= 0.0101
    assert np.array_equal(
        evolution.Freezing(655, True).frozen(channel, length), truth > 655 / 2**16
    )
    found = evolution.bhattacharyya_parameters(channel, length) / evolution.ONE
    assert np.allclose(found, 2 * truth, atol=2**-8)


@pytest.mark.parametrize("length", [1, 3, 8, 11])
def test_the_list_holds_the_likeliest_words_in_order(length):
    rng = np.random.default_rng(length)
    words = np.array(list(itertools.product([0, 1], repeat=length)))
    transforms = words @ generator(length) % 2
    for _ in range(20):
        odds = np.exp(rng.normal(0, 2, length)).astype(np.float32)
        frozen, values = rng.random(length) < 0.7, rng.integers(0, 2, length)
        fitting = words[(transforms == values)[:, frozen].all(axis=1)]
        found = np.array(list(list_decoding.candidates(odds, frozen, values)))
        assert np.array_equal(found[0], fitting[(fitting @ np.log(odds)).argmax()])
        assert ((found @ generator(length) % 2)[:, frozen] == values[frozen]).all()
        # Each of the two searches lists its words from the likeliest on.
        assert np.count_nonzero(np.diff(found @ np.log(odds)) > 1e-4) <= 1


def test_the_bit_tree_obeys_the_chain_rule():
    rng = np.random.default_rng(0)
    joint = rng.random((11, 7)) * (rng.random((11, 7)) < 0.3)
    joint[:, 3] = 0
    table = smoothing.from_pmf(joint / joint.sum(), rng.dirichlet(np.ones(11))).table
    symbols, contexts = np.indices(joint.shape).reshape(2, -1)
    misses = np.array(list(BitTree(table, rng.permutation(16)[:11]).misses(symbols, contexts)))
    chances = table.probabilities(symbols, contexts)
    assert np.allclose(np.prod(1 - misses, axis=0), chances, rtol=1e-6, atol=0)
    assert np.allclose(table.columns(np.arange(7)).T.ravel(), chances)
    assert np.allclose(chances.reshape(11, 7) * joint.sum(axis=0), joint, rtol=0.02, atol=1e-4)


def test_smoothing_learns_from_neighboring_contexts():
    rng = np.random.default_rng(0)
    contexts = rng.integers(0, 100, 600)
    symbols = contexts + rng.binomial(4, 0.5, 600)
    allowed, uniform = np.ones((104, 100), dtype=bool), np.full(104, 1 / 104)
    limit = entropy(np.array([1, 4, 6, 4, 1]) / 16)
    estimate = smoothing.from_rows(symbols, contexts, allowed, uniform)
    assert limit - 0.1 < estimate.cross_entropy() < limit + 0.3


@pytest.mark.parametrize("likelihood", [True, False])
def test_binning_finds_the_best_member_of_each_bin(likelihood):
    rng = np.random.default_rng(0)
    joint = rng.dirichlet(np.ones(6)).reshape(3, 2)
    table = smoothing.from_pmf(joint, np.full(3, 1 / 3)).table
    blocks, contexts = rng.integers(0, 3, (4, 6)), rng.integers(0, 2, (4, 6))
    bins = binning.scramble(blocks, 3) % 32
    found = binning.unscramble(bins, 5, contexts, 3, table if likelihood else None)

    def cost(block, known):
        if likelihood:
            return -np.log(table.probabilities(block, known)).sum()
        return entropy(np.bincount(2 * block + known) / 6)

    words = np.array(list(itertools.product(range(3), repeat=6)))
    numbers = np.array([binning.scramble(np.tile(word, (4, 1)), 3) for word in words])
    assert np.array_equal(binning.scramble(found, 3) % 32, bins)
    for k in range(4):
        assert len(set(numbers[:, k])) == len(words)
        best = min(cost(word, contexts[k]) for word in words[numbers[:, k] % 32 == bins[k]])
        assert cost(found[k], contexts[k]) == pytest.approx(best)
