"""Find the distribution on given color classes that minimizes the rate of a covering code.

With a(v) the probability that the drawn class holds v, the rate is -Σ p(v)·log₂ a(v). Any positive
vertex weights w bound it from below by Σ p(v)·log₂(w(v)/p(v)) - log₂ max_S w(S), by Jensen's
inequality, with equality at the optimum, where w = p/a.
"""

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray, sum_by
from ewcg.solvers.budget import Budget
from ewcg.solvers.jit import fast_kernel

# This replaces a mass of zero, so that every vertex has a class of positive probability.
TINY = 1e-20
_NEWTON_STEPS = 80


def class_distribution(classes: BoolArray, masses: FloatArray) -> tuple[FloatArray, float]:
    """Return the distribution of least rate on the rows of `classes`, and that rate in bits.

    The rate is -Σ p(v)·log₂ a(v), where p is `masses` and a(v) is the probability of the classes
    that hold v.
    """
    covered = np.flatnonzero(classes.any(axis=0))
    if np.count_nonzero(masses[covered]) < np.count_nonzero(masses):
        raise ValueError("a vertex of positive mass is in no class")
    classes, masses = classes[:, covered], np.maximum(masses[covered], TINY)
    distribution, _ = fit(classes, masses / masses.sum(), 1e-10, Budget.of(1.0, None))
    return distribution, rate(classes, distribution, masses)


def needed(classes: BoolArray, distribution: FloatArray, least: float) -> IntArray:
    """Return the indices of the classes that matter to at least one of their members.

    A class matters to a vertex if its probability is at least `least` times the mean probability of
    that vertex's classes.
    """
    rows, members = np.divmod(np.flatnonzero(classes), classes.shape[1])
    shares = distribution[rows]
    enough = shares * np.bincount(members)[members] >= least * sum_by(members, shares)[members]
    return np.flatnonzero(np.bincount(rows[enough]))


def rate(classes: BoolArray, distribution: FloatArray, masses: FloatArray) -> float:
    """Return -Σ p(v)·log₂ a(v), where a(v) is the probability of the classes that hold v."""
    return max(0.0, -float(masses @ np.log2(np.einsum("c,cv->v", distribution, classes))))


def dual_bound(masses: FloatArray, weights: FloatArray, heaviest: float) -> float:
    """Return the rate's lower bound from vertex `weights`, if no class outweighs `heaviest`."""
    return float(masses @ np.log2(weights / masses) - np.log2(heaviest))


def fit(
    classes: BoolArray,
    masses: FloatArray,
    tolerance: float,
    budget: Budget,
    guess: FloatArray | None = None,
) -> tuple[FloatArray, FloatArray]:
    """Return a distribution on `classes` of nearly least rate, and vertex weights that certify it.

    It stops within `tolerance` bits of the optimum, or when the budget is spent. `guess` is a
    distribution to start from.
    """
    count, size = classes.shape
    step = 1e5 + size * (size * (count + size) / 25 + 6 * count)
    if 15 * step > budget.work or budget.late:
        return _multiplicative(classes, masses, tolerance, budget, guess)
    return _interior_point(classes.astype(np.float64), masses, tolerance, budget, step)


def _interior_point(
    classes: FloatArray, masses: FloatArray, tolerance: float, budget: Budget, step_work: float
) -> tuple[FloatArray, FloatArray]:
    """Minimize the rate over distributions on the classes, by Newton steps that each cost
    `step_work`.

    They follow the path w·a = p + μ, q·(1 - w(S)) = μ. Adding μ keeps tiny masses harmless.
    """
    count, size = classes.shape
    weights = (masses + 1 / size) / classes.sum(axis=0)
    scale = 2 * (classes @ weights).max()
    q, weights = np.full(count, scale), weights / scale
    slack = 1 - classes @ weights
    best, best_gap, length = (q / q.sum(), weights), np.inf, 0.0
    for _ in range(_NEWTON_STEPS):
        budget.spend(step_work)
        held = q @ classes
        upper = -float(masses @ np.log2(held / q.sum()))
        gap = upper - dual_bound(masses, weights, (classes @ weights).max())
        if gap < best_gap:
            best, best_gap = (q / q.sum(), weights), gap
        mu = max(float(q @ slack) / count * max(0.05, (1 - length) / 2), 1e-16)
        if gap <= tolerance or budget.late:
            break
        scaled = classes * np.sqrt(q / slack)[:, None]
        normal = scaled.T @ scaled
        normal.flat[:: size + 1] += held / weights
        try:
            dw = np.linalg.solve(normal, (masses + mu) / weights - (mu / slack) @ classes)
        except np.linalg.LinAlgError:  # Rounding has ended the progress.
            break
        ds = -(classes @ dw)
        dq = (mu - q * ds) / slack - q
        length = 0.95 / max(0.95, -(dq / q).min(), -(ds / slack).min(), -(dw / weights).min())
        q, slack, weights = q + length * dq, slack + length * ds, weights + length * dw
    return best


def _multiplicative(
    classes: BoolArray,
    masses: FloatArray,
    tolerance: float,
    budget: Budget,
    guess: FloatArray | None,
) -> tuple[FloatArray, FloatArray]:
    """Minimize the rate over distributions q on the `classes`, by the update q(S) ← q(S)·w(S).

    Here w(S) is the sum over v in S of p(v)/a(v), and a(v) is the mass of the classes that hold v.
    Return q and each p(v)/a(v). The steps have momentum, which resets if the rate rises.
    """
    count, size = classes.shape
    rows, members = np.divmod(np.flatnonzero(classes), size)
    starts = np.searchsorted(rows, np.arange(count + 1))
    budget.spend(classes.size + 20 * len(members))
    q = np.full(count, 1 / count) if guess is None else guess / guess.sum()
    best, best_rate, streak = q, np.inf, 0
    held, totals = np.empty(size), np.empty(count)
    while True:
        budget.spend(4e4 + 3 * len(members) + 30 * (count + size))
        _weigh_classes(starts, members, q, masses, held, totals)
        value = -float(masses @ np.log2(held))
        if value > best_rate and streak > 1:
            q, streak = best, 0
            continue
        previous, best, best_rate = best, np.maximum(q * totals, TINY**2), value
        if np.log2(totals.max()) <= tolerance or budget.spent:
            return best / best.sum(), masses / held
        q = best * (best / previous).clip(0.1, 10) ** (streak / (streak + 3))
        q /= q.sum()
        streak += 1


@fast_kernel
def _weigh_classes(
    starts: IntArray,
    members: IntArray,
    q: FloatArray,
    masses: FloatArray,
    held: FloatArray,
    totals: FloatArray,
) -> None:
    """Set `held[v]` to the mass q of the classes that hold v, and `totals[c]` to Σ p(v)/held[v]
    over c.
    """
    for v in range(len(held)):
        held[v] = 0.0
    for c in range(len(q)):
        for i in range(starts[c], starts[c + 1]):
            held[members[i]] += q[c]
    for c in range(len(q)):
        total = 0.0
        for i in range(starts[c], starts[c + 1]):
            total += masses[members[i]] / held[members[i]]
        totals[c] = total
