"""Körner's graph entropy, with a certified gap.

H(G, p) is the least -Σ p(v)·log₂ q(the independent sets that hold v) over distributions q.
"""

from dataclasses import dataclass, replace

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray, entropy, sum_by
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.exact.independent import (
    heaviest_independent_set,
    maximal_independent_sets,
)
from ewcg.solvers.coloring.graphs import (
    complement,
    components,
    distinct,
    equal_rows,
    induced,
    is_complete,
)
from ewcg.solvers.information.heavy import covering_sets, heavy_set
from ewcg.solvers.information.mixture import TINY, dual_bound, fit, needed, rate

GAP = 1e-8  # A gap this small counts as closed.
_LISTED = 1500  # The most independent sets that are listed instead of generated.
_DEPTH = 60  # The greatest depth to which a graph is split recursively.


@dataclass(frozen=True)
class GraphEntropy:
    """Bounds in bits on a graph's entropy, with a certificate for each.

    The `distribution` on the independent sets `classes` has the rate `upper`. The vertex `weights`
    give no independent set more than 1, and prove `lower` by `dual_bound`.
    """

    lower: float
    upper: float
    classes: BoolArray
    distribution: FloatArray
    weights: FloatArray


def graph_entropy(
    adjacency: BoolArray,
    masses: FloatArray,
    start: BoolArray | None = None,
    time_limit: float | None = None,
    effort: float = 1.0,
) -> GraphEntropy:
    """Return bounds on the entropy of a graph whose vertices have these masses, with certificates.

    The rows of `start` are independent sets to begin from, and `effort` scales the work allowed.
    """
    size = len(masses)
    if adjacency.shape != (size, size) or adjacency.diagonal().any():
        raise ValueError("the graph must have one vertex for each mass, and no self loop")
    if not (np.all(masses >= 0) and 0 < masses.sum() < np.inf):
        raise ValueError("masses must be non-negative, with a positive sum")
    if start is not None and any(adjacency[row].any(axis=0)[row].any() for row in start):
        raise ValueError("a starting class is not independent")
    return bounded_entropy(adjacency, masses, Budget.of(effort, time_limit), start)


def bounded_entropy(
    adjacency: BoolArray, masses: FloatArray, budget: Budget, start: BoolArray | None = None
) -> GraphEntropy:
    """Return lower and upper bounds on the graph entropy, as close as the work `budget` allows.

    The input is not checked. `start` may hold independent sets to begin with, one in each row.
    """
    if start is None:
        start = np.zeros((0, len(masses)), dtype=np.bool_)
    masses = np.maximum(masses / masses.sum(), TINY)
    result = _decompose(np.ascontiguousarray(adjacency), masses, start, budget, _DEPTH)
    upper = rate(result.classes, result.distribution, masses)
    return replace(result, lower=min(max(0.0, result.lower), upper), upper=upper)


def _decompose(
    adjacency: BoolArray, masses: FloatArray, start: BoolArray, budget: Budget, depth: int
) -> GraphEntropy:
    """Bound a graph's entropy by merging twins and splitting it, up to `depth` times.

    Twins are vertices with the same neighbors. A graph splits if it or its complement is
    disconnected.
    """
    size = len(masses)
    budget.spend(1e5 + 8 * adjacency.size)
    if is_complete(adjacency):
        value = entropy(masses)
        return GraphEntropy(value, value, np.eye(size, dtype=np.bool_), masses, np.ones(size))
    first, kinds = equal_rows(adjacency)
    if len(first) < size:
        merged = induced(adjacency, first), sum_by(kinds, masses), start[:, first]
        result = _decompose(*merged, budget, depth)
        weights = (result.weights / merged[1])[kinds] * masses
        return replace(result, classes=result.classes.take(kinds, axis=1), weights=weights)
    if depth and (size <= 256 or not budget.spent):
        for graph, combine in (adjacency, _union), (complement(adjacency), _join):
            _, parts = components(graph)
            if len(parts) > 1:
                shares = np.array([masses[part].sum() for part in parts])
                results, left = [], size
                for part, share in zip(parts, shares, strict=True):
                    piece = induced(adjacency, part), masses[part] / share, start[:, part]
                    results.append(_decompose(*piece, budget.part(len(part) / left), depth - 1))
                    left -= len(part)
                return combine(parts, shares, results)
    return _solve(adjacency, masses, distinct(start), budget)


def _mean_bounds(shares: FloatArray, results: list[GraphEntropy]) -> tuple[float, float]:
    """Return the means of the results' lower and upper bounds, weighted by `shares`."""
    lower, upper = shares @ np.array([(result.lower, result.upper) for result in results])
    return float(lower), float(upper)


def _join(parts: list[IntArray], shares: FloatArray, results: list[GraphEntropy]) -> GraphEntropy:
    """Combine the results for `parts`, of masses `shares`, that are joined by all possible edges.

    The entropy is that of the choice of a part, plus the mean of the parts' own.
    """
    distribution = np.concatenate(
        [share * result.distribution for share, result in zip(shares, results, strict=True)]
    )
    classes = np.zeros((len(distribution), sum(map(len, parts))), dtype=np.bool_)
    row = 0
    for part, result in zip(parts, results, strict=True):
        classes[row : row + len(result.classes), part] = result.classes
        row += len(result.classes)
    lower, upper = _mean_bounds(shares, results)
    weights = np.empty(classes.shape[1])
    weights[np.concatenate(parts)] = np.concatenate([result.weights for result in results])
    named = entropy(shares)
    return GraphEntropy(lower + named, upper + named, classes, distribution, weights)


def _union(parts: list[IntArray], shares: FloatArray, results: list[GraphEntropy]) -> GraphEntropy:
    """Combine the results for `parts`, of masses `shares`, that have no edge between them.

    One uniform random number selects a class in every part, so the entropy is the mean of theirs.
    """
    # Rare classes come first, where the running sums have the least rounding error.
    orders = [np.argsort(result.distribution, kind="stable") for result in results]
    sums = [np.cumsum(r.distribution[order]) for r, order in zip(results, orders, strict=True)]
    ends = [total / total[-1] for total in sums]
    cuts = np.unique(np.concatenate(ends))
    classes = np.zeros((len(cuts), sum(map(len, parts))), dtype=np.bool_)
    for part, result, order, end in zip(parts, results, orders, ends, strict=True):
        classes[:, part] = result.classes[order[np.searchsorted(end, cuts)]]
    weights = np.empty(classes.shape[1])
    for part, share, result in zip(parts, shares, results, strict=True):
        weights[part] = share * result.weights
    return GraphEntropy(*_mean_bounds(shares, results), classes, np.diff(cuts, prepend=0), weights)


def _solve(
    adjacency: BoolArray, masses: FloatArray, start: BoolArray, budget: Budget
) -> GraphEntropy:
    """Return bounds on the entropy of a graph that is connected and whose complement is too."""
    if len(masses) <= 128 and not budget.spent:
        classes = maximal_independent_sets(adjacency, _LISTED)
        if classes is not None:
            distribution, weights = fit(classes, masses, GAP / 10, budget)
            weights = weights / (classes @ weights).max()
            classes, distribution = _prune(classes, distribution, 1e-7)
            lower, upper = dual_bound(masses, weights, 1), rate(classes, distribution, masses)
            return GraphEntropy(lower, upper, classes, distribution, weights)
    result, weights = _generate(adjacency, masses, start, budget.part(0.7), certify=True)
    if result.upper - result.lower <= GAP:
        return result
    _, heaviest = _heaviest(adjacency, weights, budget.part(0.5))
    result = _raised(result, masses, weights / heaviest)
    if result.upper - result.lower > 1e-4 and not budget.late:
        # H(G) + H(complement of G) ≥ H(p), with equality for perfect graphs.
        cliques, _ = _generate(complement(adjacency), masses, start[:0], budget, certify=False)
        result = _raised(result, masses, cliques.distribution @ cliques.classes)
    return result


def _raised(result: GraphEntropy, masses: FloatArray, weights: FloatArray) -> GraphEntropy:
    """Return `result` with the lower bound that `weights` prove, if that is higher.

    The weights must give no independent set more than 1.
    """
    lower = dual_bound(masses, weights, 1)
    return replace(result, lower=lower, weights=weights) if lower > result.lower else result


def _generate(
    adjacency: BoolArray, masses: FloatArray, start: BoolArray, budget: Budget, certify: bool
) -> tuple[GraphEntropy, FloatArray]:
    """Bound the entropy by column generation, and also return the last vertex weights.

    It adds independent sets of weight above 1 while it finds any. With `certify`, branch and bound
    then looks for one that was missed, which gives a lower bound.
    """
    rng = np.random.default_rng(0)
    classes = distinct(np.vstack([start, covering_sets(adjacency, masses, budget.part(0.3))]))
    guess = np.einsum("cv,v->c", classes, masses / classes.sum(axis=0))
    best = GraphEntropy(0.0, np.inf, classes, guess, masses)
    tolerance, allowance = 1e-2, budget.work
    while True:
        share = min(1.0, allowance / 25 / max(budget.work, 1.0))
        distribution, weights = fit(classes, masses, tolerance, budget.part(share), guess)
        classes, distribution = _prune(classes, distribution, min(1e-2, 100 * tolerance))
        upper = rate(classes, distribution, masses)
        budget.spend(2e5 + 6 * classes.size)
        if upper < best.upper:
            best = replace(best, upper=upper, classes=classes, distribution=distribution)
        if budget.spent:
            break
        found = _price(adjacency, weights, classes, rng, budget.part(min(1.0, 2 * share)))
        if not len(found) and tolerance <= GAP / 10:
            if not certify:
                break
            members, heaviest = _heaviest(adjacency, weights, budget.part(0.5))
            best = _raised(best, masses, weights / heaviest)
            found = np.zeros((1, len(masses)), dtype=np.bool_)
            found[0, members] = True
            if best.upper - best.lower <= GAP or weights[members].sum() <= 1 + GAP / 10:
                break
        excess = float(np.einsum("cv,v->c", found, weights).max(initial=1.0)) - 1
        tolerance = max(GAP / 10, min(tolerance, excess / 50))
        classes = np.vstack([classes, found])
        guess = np.concatenate([distribution, np.full(len(found), 0.2 / len(classes))])
    return best, weights


def _price(
    adjacency: BoolArray,
    weights: FloatArray,
    classes: BoolArray,
    rng: np.random.Generator,
    budget: Budget,
) -> BoolArray:
    """Return new independent sets of weight above 1, from tabu searches with random starts."""
    size = len(weights)
    weights = weights.copy()
    found = [classes]
    for turn, vertex in enumerate(rng.permutation(size)):
        start = classes[rng.integers(len(classes))] if turn % 2 else np.arange(size) == vertex
        members = heavy_set(adjacency, weights, start, 30, budget)
        total = weights[members].sum()
        if total > 1 + GAP / 10:
            found.append(members[None])
            weights[members] /= np.sqrt(total)  # Steer the next searches elsewhere.
        if budget.spent:
            break
    return distinct(np.vstack(found))[len(classes) :]


def _heaviest(adjacency: BoolArray, weights: FloatArray, budget: Budget) -> tuple[BoolArray, float]:
    """Return the heaviest independent set found in the budget, and a bound on the weight of any.

    Branch and bound is repeated with ever more nodes, so that only the nodes needed are charged.
    """
    node_work, nodes = 10 * len(weights) + adjacency.size / 50, 8
    while True:
        members, bound = heaviest_independent_set(adjacency, weights, nodes)
        budget.spend(nodes * node_work + 5 * adjacency.size)
        more = min(4 * nodes, int(budget.work / node_work))
        if bound <= weights[members].sum() * (1 + GAP / 10) or more <= nodes or budget.late:
            return members, bound
        nodes = more


def _prune(classes: BoolArray, shares: FloatArray, least: float) -> tuple[BoolArray, FloatArray]:
    """Drop the classes whose share is below `least` and that no vertex needs, and rescale the
    shares.
    """
    keep = needed(classes, shares, least)
    return classes[keep], shares[keep] / shares[keep].sum()
