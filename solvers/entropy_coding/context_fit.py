"""Designs the prior of the context coder. Floats are safe here: only their rounding is stored."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.entropy_coding import context
from ewcg.solvers.entropy_coding.checks import checked_pmf, checked_symbols
from ewcg.solvers.entropy_coding.context import FIXED, FORECAST, PREVIOUS, Prior, learn

_TRAINING_ROWS = 1 << 18
_TRIAL_ROWS = 1 << 15
_FEWEST_ROWS = 32
_TAPS = 8
_WIDTH = 64  # The most nodes that get weights for the contexts.
_RATES = (0, 1, 4, 12, 32, 80, 200, 500)


def fit(probabilities: FloatArray, rows: IntArray | None = None) -> Prior:
    """Return a prior for series like `rows`, or else for independent draws from a PMF."""
    pmf = checked_pmf(probabilities, context.MAX_SYMBOLS)
    if rows is None or len(rows) < _FEWEST_ROWS or len(pmf) == 1:
        rate = 1 if rows is None else 32
        return _untrained(pmf, FIXED, 0, rate, *_forecaster(np.zeros(0)))
    rows = checked_symbols(rows, len(pmf))[-_TRAINING_ROWS:]
    size = len(pmf)
    steps = (np.diff(rows, prepend=rows[0]) + size // 2) % size - size // 2
    lags, taps = _forecaster(steps.astype(np.float64))

    def start(origin: int, count: int) -> Prior:
        tokens = _tokens(origin, size, rows[:count], steps[:count], lags, taps)
        spread = np.abs(tokens - size // 2 if origin == FORECAST else steps).mean()
        scale = int(np.log2(max(spread, 1)))
        masses = _smoothed(tokens, size) if origin != FIXED else _smoothed(tokens, size)
        return _untrained(masses, origin, scale, 32, lags, taps)

    trial = rows[-_TRIAL_ROWS:]
    early, late = np.split(trial, [len(trial) // 2])

    def cost(prior):
        return learn(learn(prior, early)[1], late)[0]

    best = min((start(o, len(rows) - len(late)) for o in (PREVIOUS, FORECAST, FIXED)), key=cost)
    best = _tune(best, cost)
    final = replace(start(int(best.settings[0]), len(rows)), rates=best.rates)
    return learn(final, rows)[1]


def _tune(prior: Prior, cost: Callable[[Prior], int]) -> Prior:
    """Move each learning rate down or up the ladder for as long as that lowers the cost."""
    least = cost(prior)
    for i in range(len(prior.rates)):
        rung = _RATES.index(prior.rates[i])
        for ladder in (_RATES[:rung][::-1], _RATES[rung + 1 :]):
            for rate in ladder:
                trial = replace(prior, rates=np.where(np.arange(6) == i, rate, prior.rates))
                if (length := cost(trial)) >= least:
                    break
                prior, least = trial, length
            if prior.rates[i] != _RATES[rung]:
                break
    return prior


def _forecaster(steps: FloatArray) -> tuple[IntArray, IntArray]:
    """Return the lags and taps of a sparse linear forecast of each step from earlier ones.

    Lags are added greedily while they pay their way, which finds seasons as well as trends, and
    the taps solve the Yule-Walker equations on those lags.
    """
    lags, taps = np.zeros(0, dtype=np.int64), np.zeros(0)
    if steps.any():
        every = np.arange(1, min(len(steps) // 4, context.MAX_LAG) + 1)
        padded = 1 << (len(steps) + len(every)).bit_length()
        covariance = np.fft.irfft(np.abs(np.fft.rfft(steps, padded)) ** 2)
        correlation = covariance[: len(every) + 1] / covariance[0]
        for _ in range(_TAPS):
            left = correlation[1:] - taps @ correlation[np.abs(lags[:, None] - every)]
            variance = max(1 - taps @ correlation[lags], 1e-6)
            # A long lag must stand out from more rivals, and helps only the end of a message.
            gain = len(steps) * left**2 / variance - 4 * np.log(4 * every)
            if gain.max() <= 0:
                break
            lags = np.append(lags, every[gain.argmax()])
            gram = correlation[np.abs(lags[:, None] - lags)] + 1e-6 * np.eye(len(lags))
            taps = np.linalg.solve(gram, correlation[lags])
    whole = np.clip(np.rint(taps * 2**context.TAP_BITS), -context.MAX_TAP, context.MAX_TAP)
    return lags, whole.astype(np.int64)


def _tokens(
    origin: int, size: int, rows: IntArray, steps: IntArray, lags: IntArray, taps: IntArray
) -> IntArray:
    """Return what the tree is asked to find for each row."""
    if origin == FIXED:
        return rows
    forecast = np.zeros(len(steps), dtype=np.int64)
    if origin == FORECAST:
        for lag, tap in zip(lags, taps, strict=True):
            forecast[lag:] += tap * steps[:-lag].astype(np.int64)
    jump = np.clip(np.rint(forecast / 2**context.TAP_BITS), -(size // 2), size // 2)
    return (steps - jump.astype(np.int64) + size // 2) % size


def _smoothed(tokens: IntArray, size: int) -> FloatArray:
    counts = np.bincount(tokens, minlength=size).astype(np.float64)
    once = max(1, (counts == 1).sum())
    distance = np.abs(np.arange(size) - np.median(tokens))
    tail = 1 / (distance + 1 + np.abs(tokens - np.median(tokens)).mean()) ** 2
    return counts + 2 * once * tail / tail.sum()


def _untrained(
    masses: FloatArray, origin: int, scale: int, rate: int, lags: IntArray, taps: IntArray
) -> Prior:
    """Return the prior that codes tokens by `masses` alone, on a tree that halves them."""
    # The floor bounds the depth of the tree, and keeps differences of the running sum positive.
    below = np.append(0, np.cumsum(np.maximum(masses / masses.sum(), 2.0**-32)))
    none = np.zeros(0, dtype=np.int64)
    levels = [(none, none, none)]
    low, high = np.array([0]), np.array([len(masses)])
    while (inner := high - low > 1).any():
        low, high = low[inner], high[inner]
        half = (below[low] + below[high]) / 2
        split = np.searchsorted(below, half)
        split = np.clip(split - (half - below[split - 1] < below[split] - half), low + 1, high - 1)
        levels.append((low, split, high))
        low, high = np.column_stack([low, split]).ravel(), np.column_stack([split, high]).ravel()
    low, split, high = map(np.concatenate, zip(*levels, strict=True))
    log_odds = np.log((below[high] - below[split]) / (below[split] - below[low]))
    busy = np.flatnonzero(below[high[:_WIDTH]] - below[low[:_WIDTH]] > 0.002)
    return Prior(
        settings=np.array([origin, scale]),
        splits=split,
        biases=np.rint(log_odds / context.UNIT).astype(np.int64),
        weights=np.zeros((context.ROWS, busy.max(initial=-1) + 1), dtype=np.int64),
        rates=np.full(6, rate),
        lags=lags,
        taps=taps,
    )
