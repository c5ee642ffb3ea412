"""Reductions that keep the optimum, for any b, any separations and both objectives.

Twins may take the same colors. Parts joined by hard edges throughout share no color, so their
colors add, and the entropy is that of the parts' masses plus the mean of their own entropies.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray, entropy, sum_by
from ewcg.solvers.coloring.exact.demands import Demands
from ewcg.solvers.coloring.graphs import components, induced, merge_twins

# Vertices with this much mass in all move the entropy by less than 1e-8 bit.
_NEGLIGIBLE = 1e-10

# Takes an irreducible part with masses that sum to one, and its share of the vertices that are
# still to be colored. Returns a coloring and a lower bound.
PartSolver = Callable[[Demands, float], tuple[IntArray, float]]


@dataclass(frozen=True)
class Parts:
    """Demands with twins merged, and the components of the hard edges' complement.

    `groups` gives each original vertex's merged one, and `labels` each merged vertex's part.
    """

    merged: Demands
    groups: IntArray
    labels: IntArray
    sizes: IntArray
    masses: FloatArray

    def larger(self) -> Iterator[tuple[int, Demands, float]]:
        """Yield the parts of two or more vertices, smallest first, with masses normalized.

        Each comes after its label, and before its share of the vertices not yet yielded.
        """
        merged, sizes = self.merged, self.sizes
        waiting = int(sizes[sizes > 1].sum())
        for label in np.argsort(sizes, kind="stable")[np.count_nonzero(sizes == 1) :].tolist():
            part = _among(merged, np.flatnonzero(self.labels == label))
            yield label, part, part.size / waiting
            waiting -= part.size


def split(demands: Demands) -> Parts:
    """Merge the twins and find the parts."""
    separation, masses, groups = merge_twins(demands.separation, demands.masses)
    merged = replace(demands, separation=separation, masses=masses)
    labels, _ = components(merged.separation < merged.b)
    return Parts(merged, groups, labels, np.bincount(labels), sum_by(labels, merged.masses))


def solve_by_parts(
    demands: Demands, solve: PartSolver, share: float = 1.0, peel: bool = True
) -> tuple[IntArray, float]:
    """Return a coloring and a lower bound, calling `solve` on each part that cannot be reduced.

    With `peel`, the lightest vertices are set aside first. Once is enough: each time copies a part.
    """
    b = demands.b
    parts = split(demands)
    bounds = np.full(len(parts.sizes), float(b) if demands.counts_colors else np.log2(b))
    counts = np.full(len(parts.sizes), b)
    colors = np.tile(np.arange(b), (parts.merged.size, 1))
    for label, part, fraction in parts.larger():
        part_share = share * fraction
        own, bounds[label] = _peeled(part, solve, part_share) if peel else solve(part, part_share)
        names, numbers = np.unique(own, return_inverse=True)
        colors[parts.labels == label], counts[label] = numbers.reshape(own.shape), len(names)
    colors += (np.cumsum(counts) - counts)[parts.labels, None]
    bound = bounds.sum() if demands.counts_colors else entropy(parts.masses) + parts.masses @ bounds
    return colors[parts.groups], float(bound)


def _among(demands: Demands, members: IntArray) -> Demands:
    """Return the demands on these vertices, given in order, with their masses normalized."""
    separation, masses = demands.separation, demands.masses[members]
    if len(members) < demands.size:
        separation = induced(separation, members)
    return replace(demands, separation=separation, masses=masses / (masses.sum() or 1.0))


def _peeled(part: Demands, solve: PartSolver, share: float) -> tuple[IntArray, float]:
    """Set aside vertices of negligible mass, which would only fill the search with ties."""
    order = np.argsort(part.masses, kind="stable")
    light = order[np.cumsum(part.masses[order]) <= _NEGLIGIBLE]
    if part.counts_colors or not len(light):
        return solve(part, share)
    kept = np.sort(order[len(light) :])
    colors = np.full((part.size, part.b), -1)
    colors[kept], bound = solve_by_parts(_among(part, kept), solve, share, peel=False)
    count = int(colors.max()) + 1
    for v in light[::-1]:
        free = np.ones(count + part.b + 1, dtype=np.bool_)  # The last entry takes the -1s.
        free[colors[part.separation[v] > 0]] = False
        colors[v] = np.flatnonzero(free)[: part.b]
        count = max(count, int(colors[v, -1]) + 1)
    return colors, (1 - _NEGLIGIBLE) * bound  # By concavity, the light vertices take off no more.
