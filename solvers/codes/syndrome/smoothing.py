"""Estimate P(symbol | context) from rows, and hold out rows to see how well that predicts.

Symbols and contexts are numbered in the order of their values, so a row (x, y) also says something
about its neighbors. It adds `kernel[k]` to the cell at each of a few offsets, and every context
gets the symbols' own PMF, weighted as `prior` rows. Both are tuned to maximize the likelihood of
held-out rows.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray, sum_by
from ewcg.solvers.codes.syndrome.belief import Belief, look_up

_FOLDS = 6
_REACH = 2
_STEPS = 40
_SPREAD_CELLS = 1 << 14  # With more distinct cells than this, there is no smoothing.
_TRIAL_CELLS = 1 << 17


class HeldOut(NamedTuple):
    """Held-out pairs with their masses, and a table that was fitted without them."""

    table: Belief
    symbols: IntArray
    contexts: IntArray
    masses: FloatArray


class Estimate(NamedTuple):
    """The table to use, and held-out pairs from which its performance is estimated."""

    table: Belief
    trials: list[HeldOut]

    def cross_entropy(self) -> float:
        """Return the bits per symbol that an entropy coder would spend on the held-out pairs."""
        bits = sum(-t.masses @ np.log2(t.table.probabilities(*t[1:3])) for t in self.trials)
        return float(bits / sum(trial.masses.sum() for trial in self.trials))


@dataclass(frozen=True, eq=False)
class _Counts:
    """Distinct pairs of a symbol x and a context y, numbered y·size + x, and the mass of each."""

    cells: IntArray
    masses: FloatArray

    def thinned(self) -> "_Counts":
        """Return these counts, or an evenly spaced sample of their mass if there are many cells."""
        if len(self.cells) <= _TRIAL_CELLS:
            return self
        ends = np.cumsum(self.masses)
        step = ends[-1] / _TRIAL_CELLS
        # The golden ratio moves each point within its step, to avoid any period of the table.
        ranks = np.arange(_TRIAL_CELLS)
        points = (ranks + ranks * 0.6180339887 % 1) * step
        sample = _count(self.cells[np.searchsorted(ends, points)])
        return _Counts(sample.cells, sample.masses * step)

    def trial(self, table: Belief) -> HeldOut:
        contexts, symbols = np.divmod(self.cells, len(table.fallback))
        return HeldOut(table, symbols, contexts, self.masses)


def _count(cells: IntArray) -> _Counts:
    distinct, counts = np.unique(cells, return_counts=True)
    return _Counts(distinct, counts.astype(np.float64))


def from_pmf(joint: FloatArray, fallback: FloatArray) -> Estimate:
    """Return the estimate for a PMF of (symbol, context) that is known exactly."""
    flat = joint.T.ravel()
    cells = np.flatnonzero(flat > 1e-13 * flat.max())
    table = Belief.of(cells, flat[cells], np.zeros(joint.shape[1]), fallback)
    return Estimate(table, [_Counts(cells, flat[cells]).thinned().trial(table)])


def from_rows(
    symbols: IntArray, contexts: IntArray, allowed: BoolArray, fallback: FloatArray
) -> Estimate:
    """Estimate P(symbol | context) from two or more observed pairs, by kernel smoothing.

    Mass is spread only to the cells that `allowed[symbol, context]` marks. Each fold of the
    cross-validation is a stretch of time, since neighboring rows of a real series predict each
    other far better than they predict the future.
    """
    size, width = allowed.shape
    cells = contexts.astype(np.int64) * size + symbols
    everything = _count(cells)
    tests = [_count(fold) for fold in np.array_split(cells, min(_FOLDS, len(cells)))]
    others = [
        _Counts(everything.cells, everything.masses - look_up(t.cells, t.masses, everything.cells))
        for t in tests
    ]
    tests = [test.thinned() for test in tests]
    reach = _REACH if len(everything.cells) <= _SPREAD_CELLS else 0
    offsets = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T

    def moved(counts: _Counts, dx: int, dy: int) -> _Counts:
        y, x = np.divmod(counts.cells, size)
        x, y = x + dx, y + dy
        inside = (x >= 0) & (x < size) & (y >= 0) & (y < width)
        inside[inside] = allowed[x[inside], y[inside]]
        return _Counts((y * size + x)[inside], counts.masses[inside])

    # A held-out cell's probability is (hits @ kernel) / (totals @ kernel), with the prior last.
    hits, totals = [], []
    for other, test in zip(others, tests, strict=True):
        shifts = [moved(other, dx, dy) for dx, dy in offsets]
        y, x = np.divmod(test.cells, size)
        hits.append([*(look_up(s.cells, s.masses, test.cells) for s in shifts), fallback[x]])
        totals.append([*(sum_by(s.cells // size, s.masses, width)[y] for s in shifts), x * 0 + 1])
    *kernel, prior = _tune(
        np.hstack(hits).T, np.hstack(totals).T, np.concatenate([test.masses for test in tests])
    )

    def table(counts: _Counts) -> Belief:
        shifts = [moved(counts, dx, dy) for dx, dy in offsets]
        distinct, index = np.unique(np.concatenate([s.cells for s in shifts]), return_inverse=True)
        masses = np.concatenate([w * s.masses for w, s in zip(kernel, shifts, strict=True)])
        return Belief.of(distinct, sum_by(index, masses), np.full(width, prior), fallback)

    trials = [test.trial(table(other)) for other, test in zip(others, tests, strict=True)]
    return Estimate(table(everything), trials)


def _tune(hits: FloatArray, totals: FloatArray, masses: FloatArray) -> FloatArray:
    """Return weights w that make Σ mass·log((hits @ w) / (totals @ w)) large.

    That is the log-likelihood of the held-out cells. It is maximized by multiplicative updates.
    """
    weights = np.full(hits.shape[1], 0.05)
    weights[[(len(weights) - 1) // 2, -1]] = 1  # The row's own cell, and the prior.
    for _ in range(_STEPS):
        gain, loss = masses / (hits @ weights) @ hits, masses / (totals @ weights) @ totals
        weights *= (gain + 1e-9) / (loss + 1e-9)
        weights /= weights[:-1].max()
        weights[-1] = max(weights[-1], 0.05)  # Data cannot prove that a pair is impossible.
    return weights
