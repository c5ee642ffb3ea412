"""The conditional rate-distortion function for the probability of error."""

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray, entropy, sum_by
from ewcg.solvers.grouping import RowIndex

_STEPS = 200


def conditional_entropy(values: IntArray, others: IntArray, probabilities: FloatArray) -> float:
    """Return H(value | other) in bits, from the value, other and probability of each cell.

    The probabilities of repeated cells are added.
    """
    pairs = RowIndex([others, values], len(values)).ids
    return max(0.0, entropy(sum_by(pairs, probabilities)) - entropy(sum_by(others, probabilities)))


def conditional_rate_distortion(
    outcomes: IntArray, others: IntArray, probabilities: FloatArray, error: float
) -> float:
    """Return a tight lower bound on min I(F; F' | Y) subject to P(F' ≠ F) ≤ error, in bits.

    For any 0 < β ≤ 1 and positive w(f, y), duality bounds the minimum by
    Σ p(f,y)·log₂(w(f,y) / (p(f|y)·M(y))) + error·log₂ β, with M(y) = β·Σ_f w + (1 - β)·max_f w.
    The best weights are min(level(y), p(f,y)/β), which is reverse water-filling.
    """
    if not error >= 0:
        raise ValueError("the error probability must not be negative")
    if error < 1e-100:
        return conditional_entropy(outcomes, others, probabilities)
    groups, masses = _merge(outcomes, others, probabilities)
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    totals, peaks = np.add.reduceat(masses, starts), np.maximum.reduceat(masses, starts)
    if error >= (totals - peaks).sum():
        return 0.0
    beta, levels = _water_levels(groups, masses, peaks, error)
    weights = np.minimum(levels[groups], masses / beta)
    norms = beta * np.add.reduceat(weights, starts) + (1 - beta) * np.minimum(levels, peaks / beta)
    bound = masses @ np.log2(weights / masses) + totals @ np.log2(totals / norms)
    return max(0.0, float(bound + error * np.log2(beta)))


def _merge(
    values: IntArray, others: IntArray, probabilities: FloatArray
) -> tuple[IntArray, FloatArray]:
    """Add up repeated (value, other) cells, and drop those of no mass.

    Return each remaining cell's group and mass, sorted by group. Groups number `others` from 0.
    """
    index = RowIndex([others, values], len(values))
    masses = sum_by(index.ids, probabilities)
    keys = others[index.representatives()[masses > 0]]
    return np.cumsum(np.diff(keys, prepend=keys[:1]) != 0), masses[masses > 0]


def _water_levels(
    groups: IntArray, masses: FloatArray, peaks: FloatArray, error: float
) -> tuple[float, FloatArray]:
    """Return the β at which the error is met, and the level for each y.

    If k outcomes of total mass S are ever reproduced, the level is S / (1 + (k-1)·β) and the error
    is 1 - Σ level, a concave function of β. So Newton's method rises to the root from 0, and an
    outcome whose mass has fallen below β·level can be dropped for good. No sorting is needed.
    """
    beta = dropped = 0.0
    for _ in range(_STEPS):
        sums, extra = sum_by(groups, masses), np.bincount(groups) - 1
        levels = sums / (1 + extra * beta)
        slope = float((levels / (1 + extra * beta)) @ extra)
        step = (error - dropped - beta * float(levels @ extra)) / slope if slope else 0.0
        beta = min(1.0, beta + max(0.0, step))
        levels = sums / (1 + extra * beta)
        keep = masses >= np.minimum(beta * levels, peaks)[groups]
        if not keep.all():
            dropped += float(masses[~keep].sum())
            groups, masses = groups[keep], masses[keep]
        elif step <= 1e-10 * beta:
            break
    return beta, levels
