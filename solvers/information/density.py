"""Estimate a PMF from few sample rows, and split the rows so that an estimate can be tested."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray

_DENSE = 25_000_000  # The most combinations that are blurred as one array.
_STEPS = 200
_RUN = 64  # Neighboring rows are correlated, so runs of this many stay in the same part.
FEWEST_ROWS = 6  # Fewer rows cannot be split into thirds.


def smoothed_pmf(
    columns: Sequence[IntArray], sizes: Sequence[int], halves: tuple[IntArray, IntArray]
) -> FloatArray:
    """Return an estimate of each cell's probability, from sample rows that are split into `halves`.

    `columns` has each source's value in each cell, and a row is given as the number of its cell.
    The estimate is a mixture of the rows' frequencies, those frequencies blurred over neighboring
    values, the product of their marginals, and the uniform PMF. The mixture has the weights with
    which each half best predicts the other.
    """
    likelihoods = np.hstack(
        [
            [guess[other] for guess in _guesses(columns, sizes, half)]
            for half, other in (halves, halves[::-1])
        ]
    )
    weights = np.full(len(likelihoods), 1 / len(likelihoods))
    for _ in range(_STEPS):  # Fit the mixture's weights by expectation-maximization.
        weights *= (likelihoods / (weights @ likelihoods)).mean(axis=1)
    weights[-1] = max(weights[-1], 1 / likelihoods.shape[1])  # No cell may get the probability 0.
    pmf = np.zeros(len(columns[0]))
    for weight, guess in zip(weights, _guesses(columns, sizes, np.append(*halves)), strict=True):
        pmf += weight * guess
    return pmf / float(pmf.sum())


def _guesses(
    columns: Sequence[IntArray], sizes: Sequence[int], rows: IntArray
) -> Iterator[FloatArray]:
    """Yield candidate PMFs fitted to these rows: raw and smoothed counts, independent sources,
    uniform.
    """
    from scipy.ndimage import uniform_filter

    cells = len(columns[0])
    yield np.bincount(rows, minlength=cells) / len(rows)
    if math.prod(sizes) <= _DENSE and len(sizes) <= 32:
        grid = np.zeros(sizes, dtype=np.float32)
        np.add.at(grid, tuple(column[rows] for column in columns), 1)
        for width in (3**k for k in range(1, 6) if 3**k < max(sizes)):
            grid = uniform_filter(grid, [min(width, size) for size in sizes], mode="reflect")
            blurred = np.maximum(grid[tuple(columns)], 0).astype(np.float64)
            yield blurred / blurred.sum()
    logs = np.zeros(cells)
    for column, size in zip(columns, sizes, strict=True):
        logs += np.log(np.bincount(column[rows], minlength=size) + 0.5)[column]
    product = np.exp(logs - logs.max())
    yield product / product.sum()
    yield np.full(cells, 1 / cells)


def thirds(rows: IntArray) -> list[IntArray]:
    """Split the rows into three parts, in runs, so that each part spans the whole log."""
    part = np.arange(len(rows)) // max(1, min(_RUN, len(rows) // 30)) % 3
    return [rows[part == number] for number in range(3)]
