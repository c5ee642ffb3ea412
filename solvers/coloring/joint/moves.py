"""Local search over the labels of one source, with those of the others fixed.

A *context* is what the receiver sees besides this source. A *group* is a context with a position in
the block, and a *bucket* is a group with an outcome. In each class, the decoder is right on the
heaviest bucket of each group, so a table of masses by bucket and class gives the cost of any move.
"""

from typing import NamedTuple

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray, sum_by
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.entropy_term import phi
from ewcg.solvers.coloring.joint.cells import TIE, Cells
from ewcg.solvers.grouping import RowIndex, compact
from ewcg.solvers.jit import kernel

MAX_TABLE = 6_000_000  # Buckets times classes.
_MAX_WORK = 2e8  # The most work in one call of the kernel.
_SPARE = 3  # Empty classes that a search may fill.
_CHEAPEST, _DISSOLVE, _MERGE, _FORCE = range(4)  # Where the vertices of a batch go.


class SourceView(NamedTuple):
    """The cells of a problem, arranged by the vertices of one source.

    Vertex v has the entries `starts[v]` to `starts[v + 1]` of `buckets` and `masses`, sorted by
    bucket. `groups` has each bucket's group, and `group_starts` each group's first bucket.
    """

    starts: IntArray
    buckets: IntArray
    masses: FloatArray
    groups: IntArray
    group_starts: IntArray
    vertex_masses: FloatArray
    positions: int

    @classmethod
    def of(cls, cells: Cells, source: int, contexts: IntArray, outcomes: IntArray) -> "SourceView":
        """Arrange the cells for `source`, given each cell's context and its outcome at each
        position.

        The caller may pass constant contexts or outcomes where they do not affect the cost.
        """
        n = outcomes.shape[1]
        groups = (contexts.astype(np.int64)[:, None] * n + np.arange(n)).ravel()
        buckets = RowIndex([groups, outcomes.ravel()], outcomes.size)
        vertices = np.repeat(cells.columns[source], n)
        entries = RowIndex([vertices, buckets.ids], outcomes.size)
        first, groups = entries.representatives(), groups[buckets.representatives()]
        return cls(
            np.searchsorted(vertices[first], np.arange(cells.sizes[source] + 1)),
            buckets.ids[first].astype(np.int64),
            sum_by(entries.ids, np.repeat(cells.probabilities, n)),
            groups,
            np.searchsorted(groups, np.arange(groups[-1] + 2)),
            cells.masses(source),
            n,
        )


class _Prices(NamedTuple):
    """The cost's weights on the labels' entropy, the joint entropy, the error and each label."""

    separate: float
    joint: float
    error: float
    label: float


class _State(NamedTuple):
    """The labels of one source during a search, with the sums that give the cost of a move."""

    labels: IntArray
    table: FloatArray  # The mass of each bucket in each class.
    peaks: FloatArray  # The largest bucket of each group in each class.
    totals: FloatArray  # The mass of each group in each class.
    class_masses: FloatArray
    counts: IntArray
    clashes: IntArray  # How many neighbors of each vertex are in each class.
    costs: FloatArray
    scratch: FloatArray


def relabel(
    view: SourceView,
    labels: IntArray,
    joint: bool,
    rng: np.random.Generator,
    budget: Budget,
    *,
    slope: float = 0.0,
    label_price: float = 0.0,
    adjacency: BoolArray | None = None,
    kicks: int = 0,
    only: IntArray | None = None,
) -> IntArray:
    """Return labels for one source that lower rate + slope·error + label_price·(number of labels).

    `labels` is the start, numbered 0, 1, …. If it is a coloring of `adjacency`, so is the result.
    Each round tries `kicks` random changes. With `only`, just those vertices move, one at a time
    and to existing classes.
    """
    size, width = len(labels), int(labels.max()) + 1 + (_SPARE if only is None else 0)
    buckets, groups = len(view.groups), len(view.group_starts) - 1
    if buckets * width > MAX_TABLE:
        return labels
    if adjacency is None:
        adjacency = np.zeros((size, 0), dtype=np.bool_)
    state = _State(
        labels.astype(np.int64),
        np.zeros((buckets, width)),
        np.zeros((groups, width)),
        np.zeros((groups, width)),
        np.zeros(width),
        np.zeros(width, dtype=np.int64),
        np.zeros((width, adjacency.shape[1]), dtype=np.int32),
        np.zeros(width),
        np.zeros(width),
    )
    n = view.positions
    prices = _Prices(TIE if joint else 1.0, joint / n, float(slope) / n, float(label_price))
    order = rng.permutation(size if only is None else only).astype(np.int64)
    batches = -1 if only is not None else kicks
    allowance = min(max(budget.work, 0.0), _MAX_WORK)
    seed = int(rng.integers(1, 2**31 - 1))
    work = _search(view, state, prices, adjacency, order, batches, seed, allowance)
    budget.spend(1e5 + 3 * buckets * width + work)
    return compact(state.labels)


@kernel
def _shift(
    view: SourceView, state: _State, adjacency: BoolArray, v: int, c: int, sign: float
) -> None:
    """Put vertex v into class c (sign 1) or take it out (sign -1), and update the state's sums."""
    table, peaks, totals, clashes = state.table, state.peaks, state.totals, state.clashes
    state.labels[v] = c
    step = int(sign)
    state.counts[c] += step
    state.class_masses[c] += sign * view.vertex_masses[v]
    for u in range(adjacency.shape[1]):
        clashes[c, u] += step * adjacency[v, u]
    for i in range(view.starts[v], view.starts[v + 1]):
        bucket = view.buckets[i]
        group = view.groups[bucket]
        was_peak = table[bucket, c] >= peaks[group, c]
        table[bucket, c] += sign * view.masses[i]
        totals[group, c] += sign * view.masses[i]
        peak = max(table[bucket, c], 0.0 if was_peak else peaks[group, c])
        if was_peak and sign < 0:
            for other in range(view.group_starts[group], view.group_starts[group + 1]):
                peak = max(peak, table[other, c])
        peaks[group, c] = peak


@kernel
def _price(view: SourceView, state: _State, prices: _Prices, v: int, low: int, high: int) -> None:
    """Set `state.costs[c]` to the cost of putting the unlabeled vertex v in class c, for low ≤ c <
    high.
    """
    table, peaks, totals = state.table, state.peaks, state.totals
    costs, scratch = state.costs, state.scratch
    own, class_masses, counts = view.vertex_masses[v], state.class_masses, state.counts
    for c in range(low, high):
        costs[c] = prices.separate * (phi(class_masses[c] + own) - phi(class_masses[c]))
        if counts[c] == 0:
            costs[c] += prices.label
    i, end = view.starts[v], view.starts[v + 1]
    while i < end:
        group, mass = view.groups[view.buckets[i]], 0.0
        for c in range(low, high):
            scratch[c] = 0.0
        while i < end and view.groups[view.buckets[i]] == group:
            bucket, added = view.buckets[i], view.masses[i]
            for c in range(low, high):
                scratch[c] = max(scratch[c], added + (table[bucket, c] - peaks[group, c]))
            mass += added
            i += 1
        for c in range(low, high):
            costs[c] += prices.error * (mass - scratch[c])
        if prices.joint:
            alone = phi(mass)
            for c in range(low, high):
                total = totals[group, c]
                costs[c] += prices.joint * (phi(total + mass) - phi(total) if total else alone)


@kernel
def _try_batch(
    view: SourceView,
    state: _State,
    prices: _Prices,
    adjacency: BoolArray,
    batch: IntArray,
    origins: IntArray,
    rule: int,
    target: int,
) -> bool:
    """Take the vertices `batch` out of their classes, and put them back one by one as `rule` says.

    Return whether the cost fell. If it did not, the change is undone.
    """
    change, placed = 0.0, 0
    for k in range(len(batch)):
        v = batch[k]
        origin = origins[k] = state.labels[v]
        _shift(view, state, adjacency, v, origin, -1.0)
        _price(view, state, prices, v, origin, origin + 1)
        change -= state.costs[origin]
    for v in batch:
        follow = rule == (_MERGE if placed else _FORCE)
        low, high = (target, target + 1) if follow else (0, len(state.counts))
        _price(view, state, prices, v, low, high)
        pick, least = -1, np.inf
        for c in range(low, high):
            barred = _DISSOLVE <= rule <= _MERGE and state.counts[c] == 0
            if adjacency.shape[1] and state.clashes[c, v]:
                barred = True
            if state.costs[c] < least and not barred:
                pick, least = c, state.costs[c]
        if pick < 0:
            break
        _shift(view, state, adjacency, v, pick, 1.0)
        change, placed, target = change + least, placed + 1, pick
    if placed == len(batch) and change < -1e-14 * (1 + prices.error + prices.label):
        return True
    for k in range(len(batch)):
        v = batch[k]
        if k >= placed or state.labels[v] != origins[k]:
            if k < placed:
                _shift(view, state, adjacency, v, state.labels[v], -1.0)
            _shift(view, state, adjacency, v, origins[k], 1.0)
    return False


@kernel
def _search(
    view: SourceView,
    state: _State,
    prices: _Prices,
    adjacency: BoolArray,
    order: IntArray,
    kicks: int,
    seed: int,
    allowance: float,
) -> float:
    """Improve the labels in rounds until a round gains nothing, and return the work done.

    A round moves each vertex of `order`. Unless `kicks` is negative, it also tries to dissolve and
    to merge each class, and `kicks` times it forces a vertex into a class and moves parts of both
    classes.
    """
    labels, width, size = state.labels, len(state.counts), len(order)
    for v in range(len(labels)):
        _shift(view, state, adjacency, v, labels[v], 1.0)
    batch, origins = np.empty(size, np.int64), np.empty(size, np.int64)
    per_entry = 50 + width * (14 if prices.joint else 2)
    work = float(adjacency.size + 10 * len(view.buckets))
    trials = size if kicks < 0 else size + 2 * width + kicks
    trial = idle = 0
    while idle < trials and work < allowance:
        seed = seed * 48271 % 2147483647
        count, rule, target = 0, _CHEAPEST, seed // size % width
        if trial < size:
            batch[0], count = order[trial], 1
        elif trial < size + 2 * width:
            rule = _DISSOLVE if trial < size + width else _MERGE
            for k in range(size):
                v = order[(k + seed) % size]
                if labels[v] == (trial - size) % width:
                    batch[count] = v
                    count += 1
        elif labels[order[seed % size]] != target:
            first, odds = order[seed % size], seed // size // width % 4
            batch[0], count, rule = first, 1, _FORCE
            for v in order:
                if v != first and (labels[v] == target or labels[v] == labels[first]):
                    seed = seed * 48271 % 2147483647
                    if seed % 3 < odds or (adjacency.shape[1] and adjacency[first, v]):
                        other = 1 + seed // 3 % count
                        batch[count] = batch[other]
                        batch[other] = v
                        count += 1
        work += 100 if trial < size else 100 + 3 * size
        for v in batch[:count]:
            entries = view.starts[v + 1] - view.starts[v]
            work += 600 + 35 * width + per_entry * entries + adjacency.shape[1]
        gained = _try_batch(view, state, prices, adjacency, batch[:count], origins, rule, target)
        trial, idle = (trial + 1) % trials, 0 if gained else idle + 1
    return work
