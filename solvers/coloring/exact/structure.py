"""Reductions that keep the optimum, for any b, any separations and both objectives.

Twins, which are vertices with the same separations from all vertices, may take the same colors.
Parts that are joined by hard edges throughout share no color, so their numbers of colors add, and
the entropy is that of the parts' masses plus the mean of their own entropies.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray, entropy, sum_by
from ewcg.solvers.coloring.exact.problem import ColoringProblem
from ewcg.solvers.coloring.graphs import components, induced, merge_twins

# Vertices with this much mass in all move the entropy by less than 1e-8 bit.
_NEGLIGIBLE = 1e-10

# Takes an irreducible part with masses that sum to one, and its share of the vertices that are
# still to be colored. Returns a coloring and a lower bound.
PartSolver = Callable[[ColoringProblem, float], tuple[IntArray, float]]


@dataclass(frozen=True)
class Parts:
    """A problem with its twins merged, split into the components of the hard edges' complement.

    `groups` gives each original vertex's merged one, and `labels` each merged vertex's part.
    `sizes` and `masses` have an entry for each part.
    """

    merged: ColoringProblem
    groups: IntArray
    labels: IntArray
    sizes: IntArray
    masses: FloatArray

    def larger(self) -> Iterator[tuple[int, ColoringProblem, float]]:
        """Yield (label, problem, share) for each part of two or more vertices, smallest first.

        The problem's masses are normalized, and `share` is its share of the vertices not yet
        yielded.
        """
        merged, sizes = self.merged, self.sizes
        waiting = int(sizes[sizes > 1].sum())
        for label in np.argsort(sizes, kind="stable")[np.count_nonzero(sizes == 1) :].tolist():
            part = _among(merged, np.flatnonzero(self.labels == label))
            yield label, part, part.size / waiting
            waiting -= part.size


def split(problem: ColoringProblem) -> Parts:
    """Merge the twins, and split the vertices into parts that can share no color."""
    separation, masses, groups = merge_twins(problem.separation, problem.masses)
    merged = replace(problem, separation=separation, masses=masses)
    labels, _ = components(merged.separation < merged.b)
    return Parts(merged, groups, labels, np.bincount(labels), sum_by(labels, merged.masses))


def solve_by_parts(
    problem: ColoringProblem, solve: PartSolver, share: float = 1.0, peel: bool = True
) -> tuple[IntArray, float]:
    """Return a coloring and a lower bound, calling `solve` on each part that cannot be reduced.

    With `peel`, the vertices of negligible mass are removed first and colored last. That is done
    only once, because it copies the part.
    """
    b = problem.b
    parts = split(problem)
    bounds = np.full(len(parts.sizes), float(b) if problem.counts_colors else np.log2(b))
    counts = np.full(len(parts.sizes), b)
    colors = np.tile(np.arange(b), (parts.merged.size, 1))
    for label, part, fraction in parts.larger():
        part_share = share * fraction
        own, bounds[label] = _peeled(part, solve, part_share) if peel else solve(part, part_share)
        names, numbers = np.unique(own, return_inverse=True)
        colors[parts.labels == label], counts[label] = numbers.reshape(own.shape), len(names)
    colors += (np.cumsum(counts) - counts)[parts.labels, None]
    bound = bounds.sum() if problem.counts_colors else entropy(parts.masses) + parts.masses @ bounds
    return colors[parts.groups], float(bound)


def _among(problem: ColoringProblem, members: IntArray) -> ColoringProblem:
    """Return the problem restricted to the sorted vertices `members`, with masses normalized."""
    separation, masses = problem.separation, problem.masses[members]
    if len(members) < problem.size:
        separation = induced(separation, members)
    return replace(problem, separation=separation, masses=masses / (masses.sum() or 1.0))


def _peeled(part: ColoringProblem, solve: PartSolver, share: float) -> tuple[IntArray, float]:
    """Solve a part without its vertices of negligible mass, and then color those first-fit.

    They would only fill the search with ties. Return the coloring and a lower bound.
    """
    order = np.argsort(part.masses, kind="stable")
    light = order[np.cumsum(part.masses[order]) <= _NEGLIGIBLE]
    if part.counts_colors or not len(light):
        return solve(part, share)
    kept = np.sort(order[len(light) :])
    colors = np.full((part.size, part.b), -1)
    colors[kept], bound = solve_by_parts(_among(part, kept), solve, share, peel=False)
    count = int(colors.max()) + 1
    for v in light[::-1]:
        # The last entry absorbs the index -1 of the uncolored neighbors.
        free = np.ones(count + part.b + 1, dtype=np.bool_)
        free[colors[part.separation[v] > 0]] = False
        colors[v] = np.flatnonzero(free)[: part.b]
        count = max(count, int(colors[v, -1]) + 1)
    # By concavity, the light vertices lower the entropy by no more than this.
    return colors, (1 - _NEGLIGIBLE) * bound
