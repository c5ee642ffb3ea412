"""The color classes that a cover code draws from. `classes[c, s]` says that class c holds s."""

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray, entropy, sum_by


def memberships(classes: BoolArray) -> tuple[IntArray, IntArray]:
    """Return `starts` and `holders`: symbol s is in `holders[starts[s]:starts[s + 1]]`."""
    holders, symbols = np.divmod(np.flatnonzero(classes), classes.shape[1])
    order = np.argsort(symbols, kind="stable")
    return np.searchsorted(symbols[order], np.arange(classes.shape[1] + 1)), holders[order]


def likeliest(shares: FloatArray | IntArray, starts: IntArray, holders: IntArray) -> IntArray:
    """Return each symbol's class of greatest share, the first of equals."""
    offered = shares[holders]
    top = offered == np.repeat(np.maximum.reduceat(offered, starts[:-1]), np.diff(starts))
    choice: IntArray = np.minimum.reduceat(np.where(top, holders, len(shares)), starts[:-1])
    return choice


def best_classes(
    adjacency: BoolArray, masses: FloatArray, colors: IntArray, time_limit: float | None
) -> BoolArray:
    """Return the classes of a coloring, and then those of Körner's optimum if it is better.

    The coloring comes first so that a code can fall back on it.
    """
    from ewcg.solvers.information.graph_entropy import graph_entropy

    if not len(masses):
        return np.zeros((0, 0), dtype=np.bool_)
    given: BoolArray = np.unique(colors)[:, None] == np.ravel(colors)
    optimum = graph_entropy(adjacency, masses, given, time_limit)
    if optimum.upper > entropy(np.einsum("cv,v->c", given, masses)) - 1e-6:
        return given
    both = np.vstack([given, optimum.classes[_matter(optimum.classes, optimum.distribution)]])
    return both[_distinct(both)]


def useful_classes(classes: BoolArray, masses: FloatArray) -> tuple[IntArray, FloatArray]:
    """Return the rows that the best distribution on `classes` needs, and that distribution."""
    from ewcg.solvers.information.graph_entropy import class_distribution

    rows = _distinct(classes)
    distribution, _ = class_distribution(classes[rows], masses)
    needed = _matter(classes[rows], distribution)
    return rows[needed], distribution[needed] / distribution[needed].sum()


def _distinct(classes: BoolArray) -> IntArray:
    """Return the first of each set of equal rows."""
    first: dict[bytes, int] = {}
    for row, packed in enumerate(np.packbits(classes, axis=1)):
        first.setdefault(packed.tobytes(), row)
    return np.array(list(first.values()))


def _matter(classes: BoolArray, distribution: FloatArray) -> IntArray:
    """Return the classes that have a thousandth of the mean share of some member's classes."""
    holders, symbols = np.divmod(np.flatnonzero(classes), classes.shape[1])
    shares = distribution[holders]
    enough = shares * np.bincount(symbols)[symbols] >= 1e-3 * sum_by(symbols, shares)[symbols]
    return np.flatnonzero(np.bincount(holders[enough]))
