"""Fit the model of a linear code.

The fit uses floats, but the model holds only integers, and they alone decide what is sent.

Density evolution works on bits. For an odd prime, the first steps of polarization, in which digits
behave least like bits, are simulated. Each of the rows that they give is then treated as a binary
source with the same entropies.
"""

import math
from typing import Any

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray, phi
from ewcg.solvers.codes.linear.code import MAX_BELIEFS, NOISE, SCALE, level_masses, with_noise
from ewcg.solvers.codes.linear.groups import AbelianGroup
from ewcg.solvers.codes.syndrome import evolution
from ewcg.solvers.codes.syndrome.belief import rounded
from ewcg.solvers.codes.syndrome.design import CUTOFF, channel_of
from ewcg.solvers.jit import fast_kernel

_RISK = 0.15  # The expected number of wrong decisions in a frame with one level of odd digits.
_STEPS = 8  # The steps of polarization that are simulated.
_DRAWS = 1 << 14
_SPREAD = 4  # A row's entropy is taken to be higher by this many of its standard errors.
_CROSSOVERS = np.geomspace(1e-12, 0.5, 2000)
_ENTROPIES = phi(_CROSSOVERS) + phi(1 - _CROSSOVERS)


def fit(joint: FloatArray, group: AbelianGroup, frame: int) -> dict[str, Any]:
    """Return the parameters of a `LinearCode` whose codewords have at most `frame` symbols.

    `joint` is the PMF of (context, element of the group).
    """
    totals = np.maximum(joint.sum(axis=1, keepdims=True), 1e-300)
    weights = np.maximum(rounded(joint / totals * SCALE), 1)
    bases = [level.base for level in group.levels]
    rng, channels = np.random.default_rng(0), []
    steps = _STEPS if max(bases) > 2 else 0
    for level in level_masses(weights / weights.sum(axis=1, keepdims=True) * totals, group):
        masses = level.sum(axis=1)
        for tier in range(len(NOISE)):
            chances = with_noise(level, tier)
            if level.shape[1] == 2:
                channels.append(evolution.polarize(channel_of(chances.min(axis=1), masses), steps))
                continue
            draws = min(_DRAWS // 8 if tier else _DRAWS, max(frame, _DRAWS // 16))
            channels.append(np.array(_polarized(_draw(chances, masses, draws, rng), steps, rng)))
    model = {
        "weights": weights,
        "channels": np.array(channels).reshape(len(bases), len(NOISE), 1 << steps, -1),
        "frame": min(frame, 1 << (MAX_BELIEFS // max(bases)).bit_length() - 1),
    }
    model |= {"base": bases[0]} if group.is_vector_space else {"factors": np.array(group.factors)}
    if 2 in bases:
        model["cutoff"] = CUTOFF
    if odd := len(bases) - bases.count(2):
        model["risk"] = round(_RISK / math.sqrt(odd) * (1 << 16 - steps))
    return model


def _binary(entropies: FloatArray) -> IntArray:
    """Return a binary channel with these entropies, plus erasures that cover the sampling error."""
    erased = 1 + _SPREAD * math.sqrt(entropies.sum())
    crossovers = np.append(np.interp(entropies, _ENTROPIES, _CROSSOVERS), 0.5)
    return channel_of(crossovers, np.append(np.ones(len(entropies)), erased))


def _draw(
    chances: FloatArray, masses: FloatArray, count: int, rng: np.random.Generator
) -> FloatArray:
    """Return a stratified sample of `count` posterior PMFs of a digit, one in each row.

    Row r of `chances` occurs with the weight `masses[r]`. Each PMF is shifted so that the true
    digit is 0, and permuted by a random nonzero multiplier.
    """
    base, ends = chances.shape[1], np.cumsum(chances * masses[:, None])
    cells = np.searchsorted(ends, (np.arange(count) + 0.5) / count * ends[-1])
    nodes, truths = np.divmod(cells[:, None], base)
    drawn: FloatArray = chances[
        nodes, (truths + np.arange(base) * rng.integers(1, base, (count, 1))) % base
    ]
    return drawn


def _polarized(beliefs: FloatArray, steps: int, rng: np.random.Generator) -> list[IntArray]:
    """Return the channel of each row after `steps` steps of polarization, estimated by simulation.

    Each row of `beliefs` is a sampled posterior PMF of a digit whose true value is 0.
    """
    count, base = beliefs.shape
    if not steps or beliefs[:, 0].min() > 1 - 1e-9 or beliefs.max() < 1.01 / base:
        return [_binary(phi(beliefs).sum(axis=1) / math.log2(base))] * (1 << steps)
    both, second = _step(beliefs, rng.permutation(count))
    return _polarized(both, steps - 1, rng) + _polarized(second, steps - 1, rng)


@fast_kernel
def _step(beliefs: FloatArray, partners: IntArray) -> tuple[FloatArray, FloatArray]:
    """Apply one step of polarization to sampled posterior PMFs, pairing row i with `partners[i]`.

    Return the posteriors of each pair's sum, and those of its second digit given that sum.
    """
    count, base = beliefs.shape
    both, second = np.empty((count, base)), np.empty((count, base))
    twice = np.empty(2 * base)  # The first digit's PMF, reversed and repeated.
    for i in range(count):
        other, total = beliefs[partners[i]], 0.0
        for x in range(base):
            twice[x] = twice[base + x] = beliefs[i, -x]
            second[i, x] = twice[x] * other[x] + 1e-30
            total += second[i, x]
        for x in range(base):
            chance, turned = 1e-30, twice[base - x :]
            for y in range(base):
                chance += turned[y] * other[y]
            both[i, x] = chance
            second[i, x] /= total
    return both, second
