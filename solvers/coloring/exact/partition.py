"""A depth-first search for the partition of least entropy into candidate classes, for b = 1.

It uses a rule that the integer program cannot: in an optimal coloring, no vertex fits into a class
at least as heavy as its own, because moving it there would lower the entropy. The rule does not
hold for a conditional entropy, and is not used there.
"""

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.exact.bitsets import Words, lowest, pack
from ewcg.solvers.coloring.exact.problem import TOLERANCE, Incumbent
from ewcg.solvers.coloring.exact.program import Duals, Program, totals
from ewcg.solvers.jit import kernel

_SLICE = 20_000_000

# The columns of the search stack.
_START, _END, _NEXT, _VERTEX = range(4)


def search_partitions(
    best: Incumbent,
    program: Program,
    duals: Duals,
    classes: BoolArray,
    target: float,
    budget: Budget,
) -> bool:
    """Offer `best` the optimal partition into `classes`, if its entropy is below `target`.

    Return whether the search was complete. The program has no cuts, so a partition's entropy is the
    dual value plus its classes' reduced costs.
    """
    size = program.problem.size
    reduced = program.reduced_costs(classes, duals)
    order = np.argsort(reduced, kind="stable")
    classes, reduced = classes[order], reduced[order]
    base = program.dual_value(duals) + size * float(reduced.min(initial=0.0))
    members = pack(classes)
    fitting = pack(~classes & (program.problem.joint is None))
    for holders, neighbors in zip(classes.T, pack(program.problem.hard), strict=True):
        fitting[holders] &= ~neighbors
    tables = (
        members,
        fitting,
        totals(classes, program.shares),
        reduced,
        reduced / classes.sum(axis=1),
    )
    lists = np.empty((size + 2) * len(classes), dtype=np.int32)
    lists[: len(classes)] = np.arange(len(classes))
    stack = np.zeros((size + 1, 4), dtype=np.int64)
    stack[0, _END], stack[0, _VERTEX] = len(classes), classes.sum(axis=0).argmin()
    left = pack(np.ones((size + 1, size), dtype=np.bool_))
    paid = np.zeros(size + 1)
    depth = 0
    while depth >= 0 and not budget.spent:
        gap = min(target, best.value) - TOLERANCE / 4 - base
        depth, work = _search(*tables, lists, stack, left, paid, depth, gap)
        budget.spend(work)
        if depth > 0 and not left[depth].any():
            best.offer_classes(classes[lists[stack[:depth, _NEXT] - 1]], np.ones(depth))
            depth -= 1
    return depth < 0


@kernel
def _search(
    members: Words,
    fitting: Words,
    masses: FloatArray,
    reduced: FloatArray,
    per_vertex: FloatArray,
    lists: IntArray,
    stack: IntArray,
    left: Words,
    paid: FloatArray,
    depth: int,
    gap: float,
) -> tuple[int, int]:
    """Continue until a partition is found or `_SLICE` work is done. Return the depth and the work.

    Each depth has a range of `lists` with the classes that are still possible, by rising reduced
    cost. It picks the vertex that the fewest of them hold, and tries each class that holds it.
    """
    size, words = len(paid) - 1, members.shape[1]
    counts, least = np.empty(size, dtype=np.int64), np.empty(size)
    work = 0
    while depth >= 0 and work < _SLICE:
        start, end, at = stack[depth, _START], stack[depth, _END], stack[depth, _NEXT]
        v = stack[depth, _VERTEX]
        while at < end and not members[lists[at], v >> 6] >> (v & 63) & 1:
            at += 1
        if at == end or paid[depth] + reduced[lists[at]] >= gap:
            depth -= 1
            continue
        stack[depth, _NEXT] = at + 1
        s = lists[at]
        paid[depth + 1] = paid[depth] + reduced[s]
        gap_left, top, anyone = gap - paid[depth + 1], end, 0
        for k in range(words):
            left[depth + 1, k] = left[depth, k] & ~members[s, k]
            anyone |= left[depth + 1, k]
        if not anyone:
            return depth + 1, work
        for u in range(size):
            counts[u], least[u] = 0, np.inf
        for i in range(start, end):
            t = lists[i]
            if reduced[t] >= gap_left:
                break
            clash = 0
            for k in range(words):
                moved = fitting[s, k] & members[t, k]
                if masses[t] > masses[s]:
                    moved = fitting[t, k] & members[s, k]
                clash |= members[s, k] & members[t, k] | moved
            lists[top] = t
            top += clash == 0
            work += 5 * words
        for i in range(end, top):
            t = lists[i]
            for k in range(words):
                word = members[t, k]
                while word:
                    u = 64 * k + lowest(word)
                    word &= word - 1
                    counts[u] += 1
                    least[u] = min(least[u], per_vertex[t])
        work += 25 * (top - end) + 4 * size
        fewest = len(reduced) + 1
        for u in range(size):
            if left[depth + 1, u >> 6] >> (u & 63) & 1:
                gap_left -= least[u]
                if counts[u] < fewest:
                    v, fewest = u, counts[u]
        if gap_left > 0.0:
            depth += 1
            stack[depth, _START], stack[depth, _END] = end, top
            stack[depth, _NEXT], stack[depth, _VERTEX] = end, v
    return depth, work
