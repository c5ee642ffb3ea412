"""Branch and bound on the vertices' colors, for small graphs.

Where most edges are soft, the relaxation over classes is far from the optimum, and too many classes
remain after filtering by reduced cost. Here each vertex in turn takes a *tuple*, which is a set of
b colors. Sets of vertices and of colors are bit masks.
"""

import functools
import math

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.exact.bitsets import Words, lowest, pack, popcount
from ewcg.solvers.coloring.exact.problem import TOLERANCE, Incumbent
from ewcg.solvers.coloring.exact.pruning import chord_filter, find_chain, share_of
from ewcg.solvers.jit import kernel

_MAX_VERTICES = 62
_MAX_B = 4
_PALETTE = 18
_SLICE = 20_000_000
_LEAST_STEP = 0.02  # The least rise of the target between two passes, in bits.
# `find_chain` is slower than `chord_filter`, and prunes more only while at least this much mass is
# uncolored.
_CHAIN_MASS = 0.25

# The columns of the search stack, and the entries of the state that outlives a kernel call.
_VERTEX, _TUPLE, _USED, _LEFT = range(4)
_DEPTH, _STAMP, _OVERFLOWED = range(3)


def can_branch(best: Incumbent) -> bool:
    """Say whether the graph is small enough for `branch`."""
    size, b = best.problem.size, best.problem.b
    return size <= _MAX_VERTICES and b <= _MAX_B and len(np.unique(best.colors)) + b < _PALETTE


def branch(best: Incumbent, budget: Budget) -> None:
    """Improve the best coloring and the lower bound in `best` by branch and bound.

    Each pass looks for colorings whose value is below a target, which rises from pass to pass. The
    work grows steeply with the target, so the early passes cost little. Each finished pass proves a
    lower bound, and its work does not depend on how good the starting coloring is.
    """
    tree = _Tree(best)
    stride, before = math.inf, 0  # The rise in the target that should take five times the work.
    while not best.proven:
        gap = best.value - best.bound
        last = best.problem.counts_colors or gap < _LEAST_STEP or gap < 1.5 * stride < math.inf
        step = stride if stride < math.inf else gap / 3
        target = best.value if last else best.bound + step
        work = tree.search(target, budget)
        if work is None:
            return
        best.raise_bound(min(target, best.value))
        if work > _SLICE and work > before > 0:
            stride = max(step * math.log(5) / math.log(work / before), _LEAST_STEP / 4)
        before = work


@functools.cache
def _tuples(b: int) -> tuple[Words, IntArray, IntArray]:
    """Return all sets of b colors as sorted bit masks, each mask's index among them, and counts.

    Entry k of the counts is the number of sets that use only colors below k.
    """
    tuples = np.flatnonzero(np.bitwise_count(np.arange(1 << _PALETTE)) == b)
    number = np.zeros(1 << _PALETTE, dtype=np.int64)
    number[tuples] = np.arange(len(tuples))
    return tuples, number, np.searchsorted(tuples, 1 << np.arange(_PALETTE + 1))


class _Tree:
    """The tables of the branch and bound for one incumbent.

    Vertices are numbered by falling mass.
    """

    def __init__(self, best: Incumbent) -> None:
        self._best = best
        problem = best.problem
        size, b = problem.size, problem.b
        self._order = np.argsort(-problem.masses, kind="stable")
        separation = problem.separation[np.ix_(self._order, self._order)]
        shares = problem.masses[self._order] / b
        # refusing[k, v] holds the vertices that may not share k colors with v.
        refusing = np.array([pack(separation > b - k)[:, 0] for k in range(b + 1)])
        bits = np.arange(256)[:, None] >> np.arange(8) & 1
        byte_shares = np.pad(shares, (0, 64 - size)).reshape(8, 8) @ bits.T
        self._tuples, number, within = _tuples(b)
        self._tables = refusing, shares, byte_shares, self._tuples, number, within
        self._state = np.zeros(3, dtype=np.int64)
        self._memo = np.zeros((1 << _PALETTE, 3))

    def search(self, target: float, budget: Budget) -> int | None:
        """Search for colorings with a value below `target`, and offer them to the incumbent.

        Return the work done, or None if the search was not exhaustive.
        """
        best = self._best
        size, b = best.colors.shape
        allowed = np.full((size + 1, len(self._tuples)), (1 << size) - 1, dtype=np.int64)
        loads = np.zeros((size + 1, _PALETTE))
        stack = np.zeros((size + 1, 4), dtype=np.int64)
        stack[0, _TUPLE], stack[0, _LEFT] = -1, (1 << size) - 1
        state, memo = self._state, self._memo
        state[_DEPTH] = 0
        total = 0
        while state[_DEPTH] >= 0 and not budget.spent and not best.proven:
            below = min(target, best.value) - TOLERANCE / 4
            work = _search(
                *self._tables,
                allowed,
                loads,
                stack,
                state,
                memo,
                best.problem.counts_colors,
                below,
            )
            budget.spend(work)
            total += work
            if state[_DEPTH] == size:
                held = self._tuples[stack[:size, _TUPLE], None] >> np.arange(_PALETTE) & 1
                colors = np.empty((size, b), dtype=np.int64)
                colors[self._order[stack[:size, _VERTEX]]] = np.nonzero(held)[1].reshape(size, b)
                best.offer(colors)
                state[_DEPTH] -= 1
        return total if state[_DEPTH] < 0 and not state[_OVERFLOWED] else None


@kernel
def _search(
    refusing: Words,
    shares: FloatArray,
    byte_shares: FloatArray,
    tuples: Words,
    number: IntArray,
    within: IntArray,
    allowed: Words,
    loads: FloatArray,
    stack: IntArray,
    state: IntArray,
    memo: FloatArray,
    counts_colors: bool,
    target: float,
) -> int:
    """Continue the search until a coloring beats `target` or `_SLICE` work is done. Return the
    work.

    `allowed[depth, t]` holds the uncolored vertices that may take `tuples[t]`, and `loads[depth]`
    the colors' masses. The first `within[k]` tuples have only colors below k. Unused colors are
    interchangeable, so a vertex takes the lowest of them.
    """
    b, size = len(refusing) - 1, len(shares)
    length = max(len(tuples), _PALETTE**2, 64)
    floats, words = np.empty((6, length)), np.empty((3, length), dtype=np.int64)
    depth, work = state[_DEPTH], 0
    while 0 <= depth < size and work < _SLICE:
        v, used = stack[depth, _VERTEX], stack[depth, _USED]
        stack[depth, _TUPLE] += 1
        t = stack[depth, _TUPLE]
        if t >= within[used + b]:
            depth -= 1
            continue
        work += 4
        taken = tuples[t]
        new = taken >> used
        now = used + popcount(new)
        if new & (new + 1) or not allowed[depth, t] >> v & 1 or (counts_colors and now > target):
            continue
        if now + b > _PALETTE:
            state[_OVERFLOWED] = 1
            continue
        left = stack[depth, _LEFT] & ~(1 << v)
        here, load = allowed[depth + 1, : within[now + b]], loads[depth + 1]
        for i in range(len(here)):
            lowered = (
                tuples[i] & ((1 << used) - 1) | ((1 << popcount(tuples[i] >> used)) - 1) << used
            )
            here[i] = allowed[depth, number[lowered]] & left
            here[i] &= ~refusing[popcount(tuples[i] & taken), v]
        for c in range(_PALETTE):
            load[c] = loads[depth, c] + shares[v] * (taken >> c & 1)
        work += 200 + len(here) * (10 + 3 * popcount(left))
        if counts_colors:
            following = _most_constrained(here[: within[min(now + b, int(target))]], left)
            if following < 0:
                continue
        else:
            neighbors = refusing[b]
            if not chord_filter(
                here, tuples, left, load, now, neighbors, shares, byte_shares, target, floats, words
            ):
                continue
            if b * share_of(left, byte_shares) > _CHAIN_MASS:
                state[_STAMP] += 1
                tried = find_chain(
                    here, tuples, left, load, now, neighbors, shares, byte_shares, target,
                    floats, words, memo, state[_STAMP],
                )  # fmt: skip
                work += (abs(tried) + 8) * (2 * len(here) + 40)
                if tried <= 0:
                    continue
            following = depth + 1
        depth += 1
        stack[depth, _VERTEX], stack[depth, _TUPLE] = following, -1
        stack[depth, _USED], stack[depth, _LEFT] = now, left
    state[_DEPTH] = depth
    return work


@kernel
def _most_constrained(allowed: Words, left: int) -> int:
    """Return the vertex of `left` that may take the fewest tuples, or -1 if one has none."""
    chosen, fewest = 0, len(allowed) + 1
    while left:
        v = lowest(left)
        left &= left - 1
        choices = 0
        for i in range(len(allowed)):
            choices += allowed[i] >> v & 1
        if choices < fewest:
            chosen, fewest = v, choices
    return chosen if fewest else -1
