"""Fit the model of a Slepian-Wolf code.

The fit uses floats, but the model holds only integers, and they alone decide what is sent.
"""

import bisect
import itertools

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray, phi, sum_by
from ewcg.solvers.codes.entropy_coding import ans
from ewcg.solvers.codes.syndrome import binning, evolution, smoothing
from ewcg.solvers.codes.syndrome.belief import BitTree
from ewcg.solvers.codes.syndrome.codec import BIT, METHODS
from ewcg.solvers.codes.syndrome.multilevel import NOISE_UNIT, blur
from ewcg.solvers.codes.syndrome.smoothing import Estimate

_USEFUL = 0.005  # A syndrome is used only if the context saves this many bits per symbol.
# A bit is sent if the decoder would guess it wrongly more often than this, in units of 2⁻¹⁶. At any
# frame length, the list decoder then fails on fewer than about one frame in a hundred.
CUTOFF = 750
_SURPRISES = 4  # By chance, a sample can lack this many rows of a kind that it never shows.
_BLOCK_RISK = 2**-7  # The chance with which a block of random binning may fail.
_LABEL_WORK = 30_000_000


def fit(
    joint: FloatArray,
    rows: tuple[IntArray, IntArray] | None = None,
    *,
    method: str,
    frame: int,
    block: int,
) -> dict[str, IntArray]:
    """Return the model for `joint`, a PMF of (symbol, context).

    If it was estimated from `rows` of symbols and contexts, those are smoothed and used instead.
    `method`, `frame` and `block` are the options of the coder `slepian-wolf`.
    """
    size, contexts = joint.shape
    marginal = joint.sum(axis=1, keepdims=True)
    if rows is not None and len(rows[0]) < 2:
        rows = None
    if rows is None:
        frequencies = ans.quantize(marginal[:, 0] / marginal.sum())
        plain = float(-marginal[:, 0] @ np.log2(frequencies / ans.TOTAL) / marginal.sum())
    else:
        alone = smoothing.from_rows(rows[0], rows[1] * 0, marginal >= 0, np.full(size, 1 / size))
        frequencies = ans.quantize(alone.table.columns(np.zeros(1, dtype=np.int64))[0])
        plain = alone.cross_entropy()
    model = {"frequencies": frequencies}
    if size == 1 or contexts == 1:
        return model
    fallback = frequencies / ans.TOTAL
    if rows is None:
        estimate = smoothing.from_pmf(joint, fallback)
    else:
        estimate = smoothing.from_rows(*rows, joint > 0, fallback)
    if estimate.cross_entropy() > plain - _USEFUL:
        return model
    table = estimate.table
    model |= {
        "method": np.array([METHODS.index(method)]),
        "gaps": np.diff(table.cells, prepend=-1),
        "weights": table.weights,
        "escapes": table.escapes,
    }
    if method != "polar":
        return model | _fit_bins(estimate, block)
    sizes = {"frame": np.array([frame]), "plain": np.array([round(plain * BIT)])}
    least_noise = 0.0 if rows is None else min(0.5, _SURPRISES / len(rows[0]))
    return model | sizes | _fit_levels(estimate, least_noise)


def _binary_entropy(chances: FloatArray) -> FloatArray:
    return phi(chances) + phi(1 - chances)


def _fit_levels(estimate: Estimate, least_noise: float) -> dict[str, IntArray]:
    """Return the arrays of a polar code: the labels, and each level's channel and noise."""
    labels = choose_labels(estimate)
    masses = [trial.masses for trial in estimate.trials]
    walks = [BitTree(t.table, labels).misses(t.symbols, t.contexts) for t in estimate.trials]
    channels, noises = [], []
    for misses in zip(*walks, strict=True):
        noise = round(_calibrate(misses, masses, least_noise) * NOISE_UNIT)
        noises.append(noise)
        chances = blur(np.concatenate(misses), noise / NOISE_UNIT)
        channels.append(channel_of(chances, np.concatenate(masses)))
    return {
        "labels": labels,
        "channels": np.array(channels),
        "noise": np.array(noises),
        "cutoff": np.array([CUTOFF]),
    }


def _calibrate(
    misses: tuple[FloatArray, ...], masses: list[FloatArray], least_noise: float
) -> float:
    """Return the least added noise under which a level's predictions are not overconfident.

    The entropy of the predictions must then reach their cross entropy on the held-out rows, plus
    twice its standard deviation between the held-out stretches.
    """

    def covers(crossover: float) -> bool:
        claimed, spent = [], []
        for missed, weights in zip(misses, masses, strict=True):
            chances = np.minimum(blur(missed, crossover), 1 - 1e-12)
            claimed.append(np.average(_binary_entropy(chances), weights=weights))
            spent.append(np.average(-np.log2(1 - chances), weights=weights))
        return bool(np.mean(claimed) + 1e-3 >= min(1, np.mean(spent) + 2 * np.std(spent)))

    if covers(least_noise):
        return least_noise
    crossovers: list[float] = np.geomspace(max(least_noise, 1e-5), 0.5, 128).tolist()
    return crossovers[bisect.bisect_left(crossovers, True, key=covers)]


def channel_of(chances: FloatArray, masses: FloatArray) -> IntArray:
    """Return a mixture of binary symmetric channels, as integer masses on `evolution.GRID`.

    The channel with the crossover probability `chances[i]` has the weight `masses[i]`.
    """
    points = np.arange(evolution.POINTS)
    bhattacharyya = 2 * np.sqrt(chances * (1 - chances)) * evolution.ONE
    place = np.interp(-bhattacharyya, -evolution.GRID, points)
    below = np.minimum(place.astype(np.int64), len(points) - 2)
    upper = masses * (place - below)
    shares = np.bincount(below, masses - upper, len(points))
    shares[1:] += np.bincount(below, upper, len(points) - 1)
    channel: IntArray = (shares / shares.sum() * evolution.ONE).astype(np.int64)
    channel[channel.argmax()] += evolution.ONE - channel.sum()
    return channel


def choose_labels(estimate: Estimate) -> IntArray:
    """Return a label for each symbol, such that each level's entropy is near 0 or 1 if possible.

    A polar code's excess rate is greatest at an entropy of one half. Sending the lowest bit of the
    symbol's number first suits ordered values. Swaps of two labels improve on that, if the alphabet
    is small enough to try them.
    """
    size = len(estimate.table.fallback)
    depth = (size - 1).bit_length()
    labels = np.array([int(f"{x:0{depth}b}"[::-1], 2) for x in range(1 << depth)])
    _, symbols, contexts, masses = zip(*estimate.trials, strict=True)
    used, groups = np.unique(np.concatenate(contexts), return_inverse=True)
    work = (len(used) + 200 << depth) * len(labels) ** 2 // 2
    if work > _LABEL_WORK:
        return labels[:size]
    cells = np.concatenate(symbols) * len(used) + groups
    joint = sum_by(cells, np.concatenate(masses), len(used) << depth).reshape(1 << depth, -1)
    joint /= joint.sum()

    def excess(tried: IntArray) -> float:
        tree = joint[np.argsort(tried)]
        totals = [phi(tree.reshape(1 << k, -1, len(used)).sum(1)).sum() for k in range(depth + 1)]
        entropies = np.diff(totals).clip(0, 1)
        return float(((entropies * (1 - entropies)) ** 0.7).sum())

    best = excess(labels)
    for _ in range(min(4, _LABEL_WORK // work)):
        before = best
        for pair in itertools.combinations(range(len(labels)), 2):
            swapped = labels.copy()
            swapped[list(pair)] = labels[list(pair[::-1])]
            if pair[0] < size and (cost := excess(swapped)) < best - 1e-3:
                labels, best = swapped, cost
        if best == before:
            break
    return labels[:size]


def _fit_bins(estimate: Estimate, longest: int) -> dict[str, IntArray]:
    """Return the longest block whose bins are small enough to search, and the bits of a bin.

    A block of information content i has about Σ P(j)·2ʲ competitors, over j ≤ i, that are at
    least as likely. Maximum likelihood may err if one shares its r-bit bin, and each does with
    probability 2⁻ʳ. Minimum entropy gets the same bins, so that the two can be compared.
    """
    size = len(estimate.table.fallback)
    steps = 16  # Information content is counted in sixteenths of a bit.
    bits = [-np.log2(t.table.probabilities(t.symbols, t.contexts)) for t in estimate.trials]
    masses = np.concatenate([trial.masses for trial in estimate.trials])
    one = sum_by(np.rint(np.concatenate(bits) * steps).astype(np.int64), masses / masses.sum())
    content: FloatArray = np.ones(1)
    model = {}
    for block in range(1, longest + 1):
        width = binning.width(size, block)
        content = np.convolve(content, one)
        competitors = np.cumsum(content * 2 ** np.minimum(np.arange(len(content)) / steps, 500))
        risks = np.minimum(1, np.outer(0.5 ** np.arange(width), competitors)) @ content
        needed = int(np.count_nonzero(risks > _BLOCK_RISK))
        if block > 1 and (width > binning.MAX_WIDTH or width - needed > binning.MAX_SEARCH):
            break
        known = max(needed, width - binning.MAX_SEARCH)
        model = {"block": np.array([block]), "bin_bits": np.array([known])}
    return model
