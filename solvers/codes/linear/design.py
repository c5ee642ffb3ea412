"""Fit the integer model of a linear code. Only here do floats shape what is sent.

Density evolution is for bits. For an odd prime, the first steps of polarization, in which digits
are least like bits, are simulated. Each of the rows that they give then counts as a binary source
with the same entropies.
"""

import math
from typing import Any

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray, phi
from ewcg.solvers.codes.linear.code import BELIEFS, DOUBTS, SCALE, blurred, levels
from ewcg.solvers.codes.syndrome.design import RISK, channel_of
from ewcg.solvers.codes.syndrome.table import rounded
from ewcg.solvers.jit import fast_kernel

_STEPS = 8
_DRAWS = 1 << 14
_SPREAD = 4  # A row's entropy is taken to be higher by so many of its standard errors.
_CROSSOVERS = np.geomspace(1e-12, 0.5, 2000)
_ENTROPIES = phi(_CROSSOVERS) + phi(1 - _CROSSOVERS)


def fit(joint: FloatArray, base: int, frame: int) -> dict[str, Any]:
    """Return the model for a PMF of (context, symbol)."""
    totals = np.maximum(joint.sum(axis=1, keepdims=True), 1e-300)
    weights = np.maximum(rounded(joint / totals * SCALE), 1)
    rng, channels = np.random.default_rng(0), []
    for level in levels(weights / weights.sum(axis=1, keepdims=True) * totals, base):
        masses = level.sum(axis=1)
        for tier in range(len(DOUBTS)):
            chances = blurred(level, tier)
            if base == 2:
                channels.append([channel_of(chances.min(axis=1), masses)])
                continue
            draws = min(_DRAWS // 8 if tier else _DRAWS, max(frame, _DRAWS // 16))
            channels.append(_polarized(_draw(chances, masses, draws, rng), _STEPS, rng))
    table = np.array(channels).reshape(-1, len(DOUBTS), *np.shape(channels[0]))
    return {
        "base": base,
        "weights": weights,
        "channels": table,
        "risk": round(RISK / math.sqrt(len(table)) / table.shape[2] * (1 << 16)),
        "frame": min(frame, 1 << (BELIEFS // base).bit_length() - 1),
    }


def _binary(entropies: FloatArray) -> IntArray:
    """Return the binary channel with these entropies, and erasures for what a sample can miss."""
    erased = 1 + _SPREAD * math.sqrt(entropies.sum())
    crossovers = np.append(np.interp(entropies, _ENTROPIES, _CROSSOVERS), 0.5)
    return channel_of(crossovers, np.append(np.ones(len(entropies)), erased))


def _draw(
    chances: FloatArray, masses: FloatArray, count: int, rng: np.random.Generator
) -> FloatArray:
    """Return evenly spread beliefs about a scaled digit, each turned so that the truth is 0."""
    base, ends = chances.shape[1], np.cumsum(chances * masses[:, None])
    cells = np.searchsorted(ends, (np.arange(count) + 0.5) / count * ends[-1])
    nodes, truths = np.divmod(cells[:, None], base)
    drawn: FloatArray = chances[
        nodes, (truths + np.arange(base) * rng.integers(1, base, (count, 1))) % base
    ]
    return drawn


def _polarized(beliefs: FloatArray, steps: int, rng: np.random.Generator) -> list[IntArray]:
    """Return the channel of each row that these steps make of a sample of beliefs."""
    count, base = beliefs.shape
    if not steps or beliefs[:, 0].min() > 1 - 1e-9 or beliefs.max() < 1.01 / base:
        return [_binary(phi(beliefs).sum(axis=1) / math.log2(base))] * (1 << steps)
    both, second = _step(beliefs, rng.permutation(count))
    return _polarized(both, steps - 1, rng) + _polarized(second, steps - 1, rng)


@fast_kernel
def _step(beliefs: FloatArray, partners: IntArray) -> tuple[FloatArray, FloatArray]:
    """Return the beliefs about each pair's sum, and about its second digit once that is known."""
    count, base = beliefs.shape
    both, second = np.empty((count, base)), np.empty((count, base))
    twice = np.empty(2 * base)  # The first digit's belief, negated and repeated.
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
