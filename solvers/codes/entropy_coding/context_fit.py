"""Fit the prior of the context coder. The fit uses floats, but only integers are stored."""

from dataclasses import replace

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.codes.entropy_coding import context
from ewcg.solvers.codes.entropy_coding.checks import checked_pmf, checked_symbols
from ewcg.solvers.codes.entropy_coding.context import FIXED, FORECAST, PREVIOUS, Prior, learn

_TRAINING_ROWS = 1 << 18
_TRIAL_ROWS = 1 << 15
_FEWEST_ROWS = 32
_WIDTH = 256  # The most nodes that get weights for the contexts.
_GRAIN = 8  # Weights are rounded to multiples of this, so that those that are noise become 0.
_RATES = (0, 1, 4, 12, 32, 80, 200, 500, 1000)
_USUAL_RATE = 32
_PATIENCES = (context.STRIDE, 64, 1024, context.MAX_PATIENCE)
_SURPRISE = 2.0**-7  # This mass is spread evenly, in case later rows are unlike the design's.
_FEW_SYMBOLS = 32  # An alphabet of up to this size is learned quickly enough without that mass.
_GATE_ODDS = 10


def fit(probabilities: FloatArray, rows: IntArray | None = None, series: int = 1) -> Prior:
    """Return a prior for series like `rows`, or else for independent draws from a PMF.

    The settings and the learning rates are those that best code the last rows after learning from
    the ones before. The prior is then the coder's state after it has coded the rows, which may be
    several `series` end to end.
    """
    pmf = checked_pmf(probabilities, context.MAX_SYMBOLS)
    size = len(pmf)
    if rows is None or len(rows) < _FEWEST_ROWS or size == 1:
        # Wait for a run that independent draws would hardly ever give.
        patience = np.clip(12 / max(1 - pmf.max(), 1e-9), context.STRIDE, context.MAX_PATIENCE)
        plain = _untrained(pmf, FIXED, 0, int(patience))
        return replace(plain, rates=np.array([1, 1, 1, 0])) if rows is None else plain
    farthest = min(len(rows) // series, _TRAINING_ROWS) // 4
    rows = checked_symbols(rows, size)[-_TRAINING_ROWS:]
    steps = (np.diff(rows, prepend=rows[0]).astype(np.int64) + size // 2) % size - size // 2
    lags, taps = _forecaster(steps, farthest)
    misses = steps - _jumps(steps, lags, taps, size // 2)
    offsets = {PREVIOUS: steps, FORECAST: misses, FIXED: rows - size // 2}

    def untrained(origin: int, patience: int, count: int) -> Prior:
        masses = _smoothed((offsets[origin][:count] + size // 2) % size, size)
        spread = np.abs(misses if origin == FORECAST else steps).mean()
        scale = int(np.log2(max(spread, 1)))
        return replace(_untrained(masses, origin, scale, patience), lags=lags, taps=taps)

    early, late = np.array_split(rows[-_TRIAL_ROWS:], 2)
    trials = (untrained(origin, _PATIENCES[-1], len(rows) - len(late)) for origin in offsets)
    best = min(trials, key=lambda prior: _cost(prior, early, late))
    best = replace(best, rates=_tuned_rates(best, early, late))
    final = untrained(best.settings[0], _patience(best, early, late), len(rows))
    prior = learn(replace(final, rates=best.rates), rows)[1]
    return replace(prior, weights=(prior.weights + _GRAIN // 2) // _GRAIN * _GRAIN)


def _cost(prior: Prior, early: IntArray, late: IntArray) -> int:
    """Return the bytes that the `late` rows take, after learning from the `early` ones."""
    return learn(learn(prior, early)[1], late)[0]


def _patience(prior: Prior, early: IntArray, late: IntArray) -> int:
    """Return the run length after which the coder switches to its faster mode for repeated symbols.

    It is the shortest that costs almost no bits on the readings `late`, after training on `early`.
    """
    trials = (replace(prior, settings=np.append(prior.settings[:2], p)) for p in _PATIENCES)
    costs = np.array([_cost(trial, early, late) for trial in trials])
    return _PATIENCES[np.argmax(costs <= 1.01 * costs.min() + len(late) / 4096)]


def _tuned_rates(prior: Prior, early: IntArray, late: IntArray) -> IntArray:
    """Return the learning rates of the `prior`, each moved along `_RATES` while that shortens the
    code.
    """
    rates, least = prior.rates, _cost(prior, early, late)
    usual = _RATES.index(_USUAL_RATE)
    for i in range(len(rates)):
        # The biases never stop learning, since new rows may differ from all those seen.
        for direction in (_RATES[i == 0 : usual][::-1], _RATES[usual + 1 :]):
            for rate in direction:
                trial = np.where(np.arange(len(rates)) == i, rate, rates)
                if (cost := _cost(replace(prior, rates=trial), early, late)) >= least:
                    break
                rates, least = trial, cost
            if rates[i] != _USUAL_RATE:
                break
    return rates


def _forecaster(steps: IntArray, farthest: int) -> tuple[IntArray, IntArray]:
    """Return the lags and taps of a sparse linear forecast of each step from earlier ones.

    Lags are added greedily while they save enough bits, which finds seasons as well as trends, and
    the taps solve the Yule-Walker equations on those lags.
    """
    lags, taps = np.zeros(0, dtype=np.int64), np.zeros(0)
    if farthest and steps.any():
        every = np.arange(1, min(farthest, context.MAX_LAG) + 1)
        padded = 1 << (len(steps) + len(every)).bit_length()
        covariance = np.fft.irfft(np.abs(np.fft.rfft(steps, padded)) ** 2)
        correlation = covariance[: len(every) + 1] / covariance[0]
        for _ in range(context.MAX_TAPS):
            left = correlation[1:] - taps @ correlation[np.abs(lags[:, None] - every)]
            variance = max(1 - taps @ correlation[lags], 1e-6)
            # A long lag must gain more: it is one of many, and helps only the end of a message.
            gain = len(steps) * left**2 / variance - 4 * np.log(4 * every)
            if gain.max() <= 0:
                break
            lags = np.append(lags, every[gain.argmax()])
            gram = correlation[np.abs(lags[:, None] - lags)] + 1e-6 * np.eye(len(lags))
            taps = np.linalg.solve(gram, correlation[lags])
    whole = np.clip(np.rint(taps * 2**context.TAP_BITS), -context.MAX_TAP, context.MAX_TAP)
    return lags, whole.astype(np.int64)


def _jumps(steps: IntArray, lags: IntArray, taps: IntArray, most: int) -> IntArray:
    """Return the linear forecast of each step from earlier steps, rounded as the coder rounds
    it.
    """
    forecast = np.full(len(steps), 1 << context.TAP_BITS - 1)
    for lag, tap in zip(lags, taps, strict=True):
        forecast[lag:] += tap * steps[:-lag]
    jumps: IntArray = np.clip(forecast >> context.TAP_BITS, -most, most)
    return jumps


def _smoothed(tokens: IntArray, size: int) -> FloatArray:
    """Return the tokens' histogram plus a heavy tail, smoothed to best predict held-out tokens."""
    counts = np.bincount(tokens, minlength=size)
    center = np.median(tokens)
    tail: FloatArray = (np.abs(np.arange(size) - center) + np.abs(tokens - center).mean() + 1) ** -2
    below, place = np.append(0, np.cumsum(counts)), np.arange(size)
    best, masses = -np.inf, tail
    # With no blur, the unseen tokens get as much mass as those seen once (Good-Turing).
    for reach in (0, *(4 ** np.arange(7))):
        low, high = np.maximum(place - reach, 0), np.minimum(place + reach + 1, size)
        unseen = 2 + (0 if reach else (counts == 1).sum())
        trial = (below[high] - below[low]) / (high - low) + unseen * tail / tail.sum()
        left_out = (trial - 1 / (high - low))[counts > 0] / trial.sum()
        if (likelihood := counts[counts > 0] @ np.log(left_out)) > best:
            best, masses = likelihood, trial
    return np.asarray(masses / masses.sum() + _SURPRISE / size if size > _FEW_SYMBOLS else masses)


def _untrained(masses: FloatArray, origin: int, scale: int, patience: int) -> Prior:
    """Return an untrained prior that codes tokens with the probabilities `masses`.

    Each decision in its tree splits the remaining mass about in half.
    """
    # A least mass bounds the depth of the tree, and keeps differences of the running sum positive.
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
    odds = np.append((below[high] - below[split]) / (below[split] - below[low]), _GATE_ODDS)
    busy = np.flatnonzero(below[high[:_WIDTH]] - below[low[:_WIDTH]] > 0.002)
    return Prior(
        settings=np.array([origin, scale, patience]),
        splits=split,
        biases=np.rint(np.log(odds) / context.UNIT).astype(np.int64),
        weights=np.zeros((context.ROWS, busy.max(initial=-1) + 1), dtype=np.int64),
        rates=np.full(4, _USUAL_RATE),
        lags=none,
        taps=none,
    )
