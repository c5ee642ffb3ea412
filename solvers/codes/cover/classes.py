"""The color classes that a cover code draws from. `classes[c, s]` says that class c holds s."""

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray, entropy
from ewcg.solvers.coloring.graphs import equal_rows


def memberships(classes: BoolArray) -> tuple[IntArray, IntArray]:
    """Return arrays such that the classes that hold symbol s are `holders[starts[s]:starts[s +
    1]]`.
    """
    holders, symbols = np.divmod(np.flatnonzero(classes), classes.shape[1])
    order = np.argsort(symbols, kind="stable")
    return np.searchsorted(symbols[order], np.arange(classes.shape[1] + 1)), holders[order]


def likeliest(shares: FloatArray | IntArray, starts: IntArray, holders: IntArray) -> IntArray:
    """Return each symbol's class of greatest share. In a tie, the first wins."""
    offered = shares[holders]
    top = offered == np.repeat(np.maximum.reduceat(offered, starts[:-1]), np.diff(starts))
    choice: IntArray = np.minimum.reduceat(np.where(top, holders, len(shares)), starts[:-1])
    return choice


def best_classes(
    adjacency: BoolArray, masses: FloatArray, colors: IntArray, time_limit: float | None
) -> BoolArray:
    """Return the classes of `colors` and, if they have a lower rate, those that attain the graph
    entropy.

    The result is a Boolean matrix of shape (classes, vertices). The coloring's classes come first,
    so that a code can fall back on them.
    """
    from ewcg.solvers.information.graph_entropy import graph_entropy
    from ewcg.solvers.information.mixture import needed

    if not len(masses):
        return np.zeros((0, 0), dtype=np.bool_)
    given: BoolArray = np.unique(colors)[:, None] == np.ravel(colors)
    optimum = graph_entropy(adjacency, masses, given, time_limit)
    if optimum.upper > entropy(np.einsum("cv,v->c", given, masses)) - 1e-6:
        return given
    both = np.vstack([given, optimum.classes[needed(optimum.classes, optimum.distribution, 1e-3)]])
    return both[equal_rows(both)[0]]


def useful_classes(classes: BoolArray, masses: FloatArray) -> tuple[IntArray, FloatArray]:
    """Return the indices of the `classes` that the distribution of least rate uses, and their
    shares.
    """
    from ewcg.solvers.information.mixture import class_distribution, needed

    rows = equal_rows(classes)[0]
    distribution, _ = class_distribution(classes[rows], masses)
    kept = needed(classes[rows], distribution, 1e-3)
    return rows[kept], distribution[kept] / distribution[kept].sum()
