"""Large graphs and colorings, drawn as matrices. In a very large one, neighbors share a pixel."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, NoNorm
from numpy.typing import NDArray

from ewcg.reports.figures import PALETTE
from ewcg.reports.labels import shortened
from ewcg.solvers.arrays import IntArray

_PIXELS = 280
HUES: Any = {"cmap": ListedColormap(PALETTE), "norm": NoNorm()}
RAMP: Any = {"cmap": "cividis_r", "vmin": 0}  # It darkens steadily, so it can be read in gray.

Side = tuple[str, Sequence[Hashable]]  # What the rows or the columns are, and their labels.


def weight_matrix(
    axes: Axes, side: Side, edges: IntArray, weights: NDArray[Any], full: float
) -> None:
    """Draw a graph's weighted adjacency matrix. Each pixel is as dark as the mean weight in it."""
    pixel = _pixels(side)
    size, members = pixel[-1] + 1, np.bincount(pixel)
    sums = np.bincount(pixel[edges[:, 0]] * size + pixel[edges[:, 1]], weights, size * size)
    sums = sums.reshape(size, size)
    means = np.ma.masked_equal((sums + sums.T) / np.outer(members, members), 0)
    axes.figure.colorbar(_show(axes, side, side, means, vmax=full, **RAMP), shrink=0.6)


def color_matrix(axes: Axes, vertices: Side, colors: IntArray) -> None:
    """Draw a matrix with a row for each color and a column for each vertex, and mark its colors."""
    rows, at = ("color", range(colors.max() + 1)), (colors, np.arange(len(colors))[:, None])
    cell_matrix(axes, rows, vertices, at, colors % len(PALETTE), **HUES)


def cell_matrix(
    axes: Axes, rows: Side, columns: Side, at: Sequence[IntArray], values: IntArray, **look: Any
) -> Any:
    """Draw a matrix with `values` at the rows and columns in `at`, and return the image."""
    down, across = _pixels(rows), _pixels(columns)
    table = np.full((down[-1] + 1, across[-1] + 1), -1)
    table[down[at[0]], across[at[1]]] = values
    return _show(axes, rows, columns, np.ma.masked_less(table, 0), **look)


def _pixels(side: Side) -> IntArray:
    """Return the pixel in which each row, or each column, of a matrix is drawn."""
    count = len(side[1])
    return (np.arange(count) * min(count, _PIXELS) // count).astype(np.int32)


def _show(axes: Axes, rows: Side, columns: Side, table: NDArray[Any], **look: Any) -> Any:
    """Draw a table of pixels as an image with labeled axes, and return the image."""
    for axis, (name, labels) in ((axes.yaxis, rows), (axes.xaxis, columns)):
        shown = range(0, len(labels), -(-len(labels) // 15))
        axis.set_ticks(np.add(shown, 0.5), [shortened(labels[k]) for k in shown], size=7.5)
        axis.set_label_text(shortened(name, 36))
    axes.tick_params("x", rotation=90)
    axes.grid(False)
    axes.spines[:].set_visible(True)
    extent = (0, len(columns[1]), len(rows[1]), 0)
    return axes.imshow(table, extent=extent, aspect="auto", interpolation="none", **look)
