"""Design the frequency tables of a cover code.

Let q be the best distribution on the classes, and a(s) the total of q over those that hold s. If
the tables average to q, the sequences of classes that hold the symbols s₁ … sₙ have an expected
total probability of a(s₁)·…·a(sₙ), which is 2^(-n·R) for the target rate R.
One sequence can have most of that total only if each table favors a few classes, with about a(s)
each, and gives the others almost nothing.
"""

from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray, entropy, sum_by
from ewcg.solvers.codes.cover.beam import choose
from ewcg.solvers.codes.cover.classes import likeliest, memberships, useful_classes
from ewcg.solvers.codes.cover.code import TOTAL, tables_used

_TABLES = 64
_LEAST_SHARE = 0.02  # A class has this part of its mean share in the tables that do not favor it.
_SAMPLES = 16_384  # The symbols in each round of training, and in the final trial.
_TRAINING_BEAM = 128
# How much the old tables count in each round. The last rounds change less, to average out noise.
_INERTIA = (1, 1, 1, 1, 1, 1, 2, 3, 4)


class Frequencies(NamedTuple):
    """The rows of the classes in use, and their frequencies in the two codes of a model."""

    rows: IntArray
    tables: IntArray
    plain: IntArray


def design(classes: BoolArray, masses: FloatArray, beam: int, seed: int) -> Frequencies:
    """Return the frequency tables of a cover code, for positive `masses` that sum to one.

    The result's `plain` is an ordinary entropy code for a fixed choice of classes. Its `tables` is
    just that one table, unless several tables take fewer bits in a trial with this `beam`.
    """
    shares = _fixed_choice(classes, masses)
    fixed = np.flatnonzero(shares)
    plain = _rounded(shares[None, fixed])
    simplest = Frequencies(fixed, plain, plain[0])
    if np.count_nonzero(classes) == len(masses) or beam == 1:
        return simplest
    useful, distribution = useful_classes(classes, masses)
    cover = np.einsum("c,cs->s", distribution, classes[useful])
    if entropy(shares) + masses @ np.log2(cover) < 1e-3:
        return simplest

    rng = np.random.default_rng(seed % 2**64)
    trial = rng.choice(len(masses), _SAMPLES, p=masses).astype(np.int32)
    tables, bits = _train(classes[useful], masses, distribution, cover, trial, beam, rng)
    if bits >= choose(plain, *memberships(classes[fixed]), trial, 1)[1]:
        return simplest
    rows = np.union1d(useful, fixed)
    widened = np.zeros((_TABLES, len(rows)))
    widened[:, np.searchsorted(rows, useful)] = tables
    return Frequencies(rows, _rounded(widened), _rounded(shares[None, rows])[0])


def _train(
    classes: BoolArray,
    masses: FloatArray,
    distribution: FloatArray,
    cover: FloatArray,
    trial: IntArray,
    beam: int,
    rng: np.random.Generator,
) -> tuple[IntArray, float]:
    """Build random tables, refit them on fresh draws, and return the best with its bits on `trial`.

    `distribution` is q, and `cover` is a(s) for each symbol.
    """
    holding = memberships(classes)

    def tried(tables: IntArray) -> tuple[IntArray, float]:
        return tables, choose(tables, *holding, trial, beam)[1]

    # With few classes, random tables differ much in quality, so several are tried.
    starts = range(4 if len(classes) <= 32 else 1)
    results = [
        tried(_rounded(_initial_tables(classes, masses, distribution, cover, rng))) for _ in starts
    ]
    common = distribution * _SAMPLES >= 32
    if distribution[common].sum() > 0.1:
        tables, bits = min(results, key=itemgetter(1))
        weight = max(200, 40 * 2 ** (bits / len(trial)))
        for inertia in _INERTIA:
            symbols = rng.choice(len(masses), _SAMPLES, p=masses).astype(np.int32)
            labels, _ = choose(tables, *holding, symbols, min(beam, _TRAINING_BEAM))
            tables = _refit(tables, labels, common, inertia * weight)
        results.append(tried(tables))
    return min(results, key=itemgetter(1))


def _refit(tables: IntArray, labels: IntArray, common: BoolArray, weight: float) -> IntArray:
    """Move the `common` classes toward how often the encoder chose them in each table.

    Each old table counts as `weight` samples. The other classes keep their shares.
    """
    shares = tables / TOTAL
    counts = shares * weight
    np.add.at(counts, (tables_used(labels, len(tables)), labels), 1)
    return _rounded(np.where(common, counts / counts.sum(axis=1, keepdims=True), shares))


def _fixed_choice(classes: BoolArray, masses: FloatArray) -> FloatArray:
    """Give each symbol one class, and return the mass that each class gets.

    Each symbol starts in its first class, or in a second try in its heaviest. It then moves
    repeatedly to the likeliest class that holds it.
    """
    starts, holders = memberships(classes)
    held = sum_by(holders, np.repeat(masses, np.diff(starts)), len(classes))
    candidates = []
    for shares in np.arange(len(classes), 0, -1.0), held:
        for _ in range(6):
            shares = sum_by(likeliest(shares, starts, holders), masses, len(classes))
        candidates.append(shares)
    return min(candidates, key=entropy)


def _initial_tables(
    classes: BoolArray,
    masses: FloatArray,
    distribution: FloatArray,
    cover: FloatArray,
    rng: np.random.Generator,
) -> FloatArray:
    """Return the frequency tables that training starts from.

    Each class gets a share near its members' a(s) in some tables, and in so many that its mean
    share is q(c). Those are the tables that are emptiest, and that so far give its members the
    least.
    """
    members = [np.flatnonzero(row) for row in classes]
    given_class = [masses[row] / cover[row] / (masses[row] / cover[row]).sum() for row in members]
    shares = np.exp(
        [sent @ np.log(cover[row]) for sent, row in zip(given_class, members, strict=True)]
    )
    copies = np.rint(_TABLES * distribution / shares).clip(1, _TABLES).astype(np.int64)
    shares = _TABLES * distribution / copies
    tables = np.tile(_LEAST_SHARE * distribution, (_TABLES, 1))
    served, loads = np.zeros((len(masses), _TABLES)), np.zeros(_TABLES)
    for c in np.argsort(-shares * rng.uniform(1, 1.05, len(shares))):
        row = members[c]
        crowding = loads + (given_class[c] / cover[row]) @ served[row] + 1e-6 * rng.random(_TABLES)
        chosen = np.argsort(crowding)[: copies[c]]
        tables[chosen, c] += shares[c]
        loads[chosen] += shares[c]
        served[np.ix_(row, chosen)] += shares[c]
    for _ in range(50):  # Sinkhorn's scaling: each table sums to one, and their mean is q.
        tables *= distribution / tables.mean(axis=0)
        tables /= tables.sum(axis=1, keepdims=True)
    return tables


def _rounded(tables: FloatArray) -> IntArray:
    """Round each row to positive integers that sum to `TOTAL`."""
    shares = tables / tables.sum(axis=1, keepdims=True)
    whole: IntArray = (shares * (TOTAL - tables.shape[1])).astype(np.int64) + 1
    whole[np.arange(len(whole)), whole.argmax(axis=1)] += TOTAL - whole.sum(axis=1)
    return whole
