"""The colorings of least rate for each probability of error."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.joint.cells import (
    Cells,
    Labeling,
    Point,
    checked,
    compose,
    evaluate,
    keeping,
)
from ewcg.solvers.coloring.joint.descent import Descent, unseen_values
from ewcg.solvers.coloring.joint.exact import Enumeration, cheapest
from ewcg.solvers.coloring.joint.hull import add_point, lies_below, slope
from ewcg.solvers.coloring.joint.lossless import Lossless, conflicts
from ewcg.solvers.grouping import compact

__all__ = ["Point", "frontier"]

_WORK = 2.5e9
_EXACT_WORK = 5e9
_EXACT_ENTRIES = 3_000_000  # The most choices times subsets, in each of two tables.
_SMALL = 20_000  # A problem of up to this many cells is searched without being made coarser.
_COARSE = 150_000  # A larger problem is binned until it has at most this many cells.
_COARSE_SIZE = 256
_POLISHED = 2_000_000  # Up to this many cells, a short last search runs on the original values.


def frontier(
    cells: Cells,
    start: Labeling,
    joint: bool,
    seed: int,
    deadline: float | None = None,
    budget: float | None = None,
) -> tuple[list[Point], bool]:
    """Return the designs on the lower convex hull of rate against error, and whether it is exact.

    They run from error 0 to rate 0. The labels `start` must determine f. If `budget` is given, the
    search spends most of its work near that probability of error.
    """
    lossless = evaluate(cells, checked(cells, start), joint)
    if lossless.error:
        raise ValueError("the starting design is not decodable")
    constant = replace(evaluate(cells, cells.constant(), joint), rate=0.0)
    if not constant.error:
        return [constant], True

    # Leave out the vertices that occur in no cell.
    kept = [cells.used(source) for source in range(len(start))]
    inner = keeping(cells, kept)
    cells = replace(cells, columns=cells.labeled(inner), sizes=tuple(map(len, kept)))
    hull = [
        replace(p, design=tuple(compact(x[v]) for x, v in zip(p.design, kept, strict=True)))
        for p in (lossless, constant)
    ]
    hull, exact = _enumerate(cells, hull, joint, Budget(_EXACT_WORK, deadline).part(0.8))
    if not exact:
        rng = np.random.default_rng(seed)
        hull = _search(cells, hull, joint, budget, rng, Budget(_WORK, deadline))
    return [replace(point, design=compose(inner, point.design)) for point in hull], exact


def _enumerate(
    cells: Cells, hull: list[Point], joint: bool, work: Budget
) -> tuple[list[Point], bool]:
    """Improve the hull by enumeration if the problem is tiny. Also return whether it is now exact.

    It minimizes rate + slope·error at the slope of each edge, until no design lies below an edge.
    """
    listing = None
    if max(cells.sizes) <= 16:
        edgeless = [np.zeros((size, size), dtype=np.bool_) for size in cells.sizes]
        listing = Enumeration.of(cells, joint, edgeless)
    if listing is None or listing.count * listing.subsets > _EXACT_ENTRIES:
        return hull, False
    table_work, solve_work = listing.table_work, listing.count * listing.solve_work
    if listing.count * table_work + 60 * solve_work > work.work:
        return hull, False
    rates, errors = np.empty((2, listing.count, listing.subsets))
    step = max(1, int(5e7 / table_work))
    for at in range(0, listing.count, step):
        if work.late:
            return hull, False
        chunk = np.arange(at, min(at + step, listing.count))
        rates[chunk], errors[chunk] = listing.tables(chunk)

    def optimum(costs: FloatArray) -> Point:
        work.spend(solve_work)
        choice = int(cheapest(costs).argmin())
        return evaluate(cells, listing.design(choice, costs[choice]), joint)

    hull = add_point(hull, optimum(np.where(errors > 0, np.inf, rates)))
    edges = [(hull[0], hull[-1])]
    while edges and not work.spent:
        left, right = edges.pop(0)
        point = optimum(rates + slope(left, right) * errors)
        if lies_below(point, left, right):
            hull = add_point(hull, point)
            edges += [(left, point), (point, right)]
    return hull, not edges


def _search(
    cells: Cells,
    hull: list[Point],
    joint: bool,
    target: float | None,
    rng: np.random.Generator,
    work: Budget,
) -> list[Point]:
    """Improve the designs on the rate-error `hull` by local search, and return the new hull.

    A large problem is searched first with its values merged into coarser groups.
    """
    unseen = unseen_values(cells) if len(cells) <= _POLISHED else None
    if len(cells) <= _SMALL:
        hull = _improve_lossless(cells, hull, joint, rng, work.part(0.15))
        if max(cells.sizes) <= _COARSE_SIZE:
            return Descent(cells, joint, unseen, rng).explore(hull, target, work)
    for coarse, inner in _levels(cells, hull[0].design, work):
        finest = evaluate(coarse, coarse.finest(), joint)
        hull = add_point(hull, replace(finest, design=inner))
    if len(coarse) <= _POLISHED:
        descent = Descent(coarse, joint, _whole_classes(inner, unseen), rng)
        ends = [finest, replace(hull[-1], design=coarse.constant())]
        for point in descent.explore(ends, target, work.part(1.0 if unseen is None else 0.7)):
            hull = add_point(hull, replace(point, design=compose(inner, point.design)))
    if unseen is None:
        return hull
    return Descent(cells, joint, unseen, rng).tighten(hull, target, work)


def _levels(cells: Cells, design: Labeling, work: Budget) -> Iterator[tuple[Cells, Labeling]]:
    """Yield ever coarser versions of the problem, each with the design that maps the vertices to
    it.

    The first is that of the given `design`, and each later one bins neighboring values.
    """
    if any(labels.max() + 1 < len(labels) for labels in design):
        cells = cells.collapse(design)
    else:
        design = cells.finest()
    yield cells, design
    handled = 0
    while not work.late and max(cells.sizes) > (1 if len(cells) > _COARSE else _COARSE_SIZE):
        bins = tuple(_bins(cells, source) for source in range(len(design)))
        before, cells, design = len(cells), cells.collapse(bins), compose(design, bins)
        yield cells, design
        handled += before
        # Binning no longer shrinks the problem.
        if handled > 4 * _POLISHED and len(cells) > 0.8 * before:
            return


def _improve_lossless(
    cells: Cells, hull: list[Point], joint: bool, rng: np.random.Generator, work: Budget
) -> list[Point]:
    """Search for a cheaper design with no errors, and return the rate-error `hull` with it
    added.
    """
    graphs = [conflicts(cells, source, work) for source in range(len(cells.sizes))]
    built = [graph for graph in graphs if graph is not None]
    if len(built) < len(graphs):
        return hull
    design, _ = Lossless(cells, built, joint, colors=False).improve(hull[0].design, rng, work)
    return add_point(hull, evaluate(cells, design, joint))


def _bins(cells: Cells, source: int) -> IntArray:
    """Return labels that halve a large source's alphabet by joining neighboring values.

    Rare values get wider bins. A source at most half the size of the largest is left as it is.
    """
    size = cells.sizes[source]
    if 2 * size <= max(cells.sizes):
        return np.arange(size)
    widths = np.sqrt(cells.masses(source))
    centers = (np.cumsum(widths) - widths / 2) / widths.sum()
    return compact(np.minimum((centers * (size // 2)).astype(np.int64), max(0, size // 2 - 1)))


def _whole_classes(design: Labeling, vertices: list[IntArray] | None) -> list[IntArray] | None:
    """Return, for each source, the labels of the classes that consist only of the given
    `vertices`.
    """
    if vertices is None:
        return None
    pairs = zip(design, vertices, strict=True)
    return [np.setdiff1d(labels, np.delete(labels, some)) for labels, some in pairs]
