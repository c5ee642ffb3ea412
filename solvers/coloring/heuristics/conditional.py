"""Local search for b-fold colorings of least H(color | Y), where the receiver knows Y.

`joint` is always the matrix of P(vertex, Y = y). The search is simulated annealing. A move swaps
two colors along a *Kempe chain*: one vertex trades its color c for d, which forces each neighbor
that may not share one more color with it to trade d for c, and so on. Every coloring is valid.
"""

import math
from typing import NamedTuple

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.entropy_term import phi
from ewcg.solvers.coloring.graphs import equal_rows, score_given
from ewcg.solvers.coloring.heuristics.rng import draw, random_state
from ewcg.solvers.coloring.heuristics.search import search
from ewcg.solvers.grouping import compact
from ewcg.solvers.jit import kernel

_MOST_WORK = 2e9
_BOUND_PRODUCTS = 2e10  # The most multiplications that the lower bound may take.
_TIE = 1e-9  # The weight of the plain entropy, which only breaks ties.
_TOLERANCE = 1e-10
_SPARE = 3  # Unused colors that the search may take up.
# Each pass cools from this temperature, in bits per unit of a mean vertex's mass, and takes this
# share of the work that is left.
_PASSES = ((0.03, 0.15), (0.3, 0.5), (0.1, 1.0))
_COOLING = 0.03


def conditional_bound(separation: IntArray, joint: FloatArray, b: int) -> float:
    """Return a lower bound in bits on H(color | Y), for the pooled color of any valid coloring.

    Given y, the colors of u have a mean mass of at most m = Σᵥ p(v | y)·(b - s(u, v))/b², so by
    Jensen's inequality the entropy is at least the mean of -log₂ m. The bound is tight for b = 1 if
    the vertices that occur with each y induce a complete multipartite graph.
    """
    first, groups = equal_rows(separation)
    if len(first) ** 2 * joint.shape[1] > _BOUND_PRODUCTS:
        return math.log2(b)
    merged = np.zeros((len(first), joint.shape[1]))
    np.add.at(merged, groups, joint)
    reach = (1 - separation[np.ix_(first, first)] / b) @ merged
    u, y = np.nonzero(merged)
    logs = np.log2(merged.sum(axis=0)[y]) - np.log2(reach[u, y])
    return math.log2(b) + max(0.0, float(merged[u, y] @ logs))


def conditional_search(
    separation: IntArray,
    joint: FloatArray,
    b: int,
    seed: int,
    deadline: float | None = None,
    bound: float = 0.0,
    start: IntArray | None = None,
    effort: float = 1.0,
) -> IntArray:
    """Return a valid coloring of low H(color | Y), with shape (vertices, b).

    It is no worse than the valid coloring `start`, which by default is one of low plain entropy.
    The search stops when it meets `bound`, or at `deadline`, a `time.monotonic` value. Without a
    deadline, `seed` fixes the result. `effort` scales the work.
    """
    size = len(joint) * math.sqrt(b)
    work = min(2e5 * size**2, _MOST_WORK)
    budget = Budget(effort * (work if deadline is None else max(work, 2e4 * size**3)), deadline)
    if start is None:
        until = None if deadline is None else budget.part(0.2).deadline
        start = search(separation, joint.sum(axis=1), b, "entropy", seed, until, effort=effort / 8)
    best, value = start, score_given(start, joint)
    if value <= bound + _TOLERANCE or budget.spent:
        return best
    cells, rng = _Cells.of(joint, b), random_state(seed)
    allowed = np.ascontiguousarray(b - separation, dtype=np.int16)
    for heat, share in _PASSES:
        if value <= bound + _TOLERANCE or budget.spent:
            break
        state, part = _State.of(best, cells), budget.part(share)
        while not part.spent:
            # The last twentieth takes only the moves that gain.
            cooled = _COOLING**part.progress * (part.progress < 0.95)
            part.spend(
                _anneal(cells, state, allowed, heat * cooled / best.size, part.slice(0.02), rng)
            )
        if (found := score_given(state.best, joint)) < value - _TOLERANCE:
            best, value = compact(state.best).astype(np.int32), found
    return np.sort(best, axis=1)


class _Cells(NamedTuple):
    """The masses that each color of a vertex adds, as the sparse rows of a matrix.

    Vertex v has the entries `starts[v]` to `starts[v + 1]`. The last of the `width` columns has a
    tiny multiple of the vertex's whole mass, which adds that multiple of the plain entropy.
    """

    starts: IntArray
    columns: IntArray
    masses: FloatArray
    width: int

    @classmethod
    def of(cls, joint: FloatArray, b: int) -> "_Cells":
        matrix = np.column_stack([joint, _TIE * joint.sum(axis=1)]) / b
        rows, columns = np.divmod(np.flatnonzero(matrix), matrix.shape[1])
        starts = np.searchsorted(rows, np.arange(len(joint) + 1))
        return cls(starts, columns, matrix[rows, columns], matrix.shape[1])


class _State(NamedTuple):
    """A coloring during the search, the sums that give the cost of a move, and the best so far."""

    colors: IntArray
    best: IntArray
    excess: FloatArray  # One number: the cost of `colors` less that of `best`.
    table: FloatArray  # The mass of each color with each y.
    members: IntArray  # Row c starts with the vertices that hold color c.
    counts: IntArray
    places: IntArray  # Where each vertex is in each row of `members`, or -1.

    @classmethod
    def of(cls, colors: IntArray, cells: _Cells) -> "_State":
        """Return the state of a search that starts from `colors`, with spare colors added."""
        own = compact(colors).astype(np.int64)
        size, count = len(own), int(own.max()) + 1 + _SPARE * own.shape[1]
        state = cls(
            own,
            own.copy(),
            np.zeros(1),
            np.zeros((count, cells.width)),
            np.zeros((count, size), dtype=np.int32),
            np.zeros(count, dtype=np.int64),
            np.full((count, size), -1, dtype=np.int32),
        )
        _fill(cells, state)
        return state


@kernel
def _fill(cells: _Cells, state: _State) -> None:
    """Add every vertex to the classes of its colors."""
    for v in range(len(state.colors)):
        for color in state.colors[v]:
            _join(cells, state, v, color)


@kernel
def _join(cells: _Cells, state: _State, v: int, color: int) -> None:
    """Add vertex v to the class of a color."""
    state.members[color, state.counts[color]], state.places[color, v] = v, state.counts[color]
    state.counts[color] += 1
    for i in range(cells.starts[v], cells.starts[v + 1]):
        state.table[color, cells.columns[i]] += cells.masses[i]


@kernel
def _trade(cells: _Cells, state: _State, v: int, old: int, new: int) -> None:
    """Give vertex v the color `new` in place of `old`."""
    state.counts[old] -= 1
    last, place = state.members[old, state.counts[old]], state.places[old, v]
    state.members[old, place], state.places[old, last] = last, place
    state.places[old, v] = -1
    for i in range(cells.starts[v], cells.starts[v + 1]):
        state.table[old, cells.columns[i]] -= cells.masses[i]
    for k in range(state.colors.shape[1]):
        if state.colors[v, k] == old:
            state.colors[v, k] = new
    _join(cells, state, v, new)


@kernel
def _anneal(
    cells: _Cells, state: _State, allowed: IntArray, temperature: float, work: int, rng: IntArray
) -> float:
    """Try moves at one temperature until `work` is done, and return the work that was done.

    `allowed[u, v]` is the number of colors that u and v may share.
    """
    colors, places, table = state.colors, state.places, state.table
    size, b = colors.shape
    chain, in_chain = np.empty(size, np.int64), np.zeros(size, np.bool_)
    moved, touched = np.zeros(cells.width), np.empty(cells.width, np.int64)
    is_touched = np.zeros(cells.width, np.bool_)
    done = float(size + cells.width)
    while done < work:
        done += 40
        first = draw(rng, size)
        c, d = colors[first, draw(rng, b)], draw(rng, len(table))
        if places[d, first] >= 0:
            continue
        chain[0], in_chain[first], length, at, count = first, True, 1, 0, 0
        while at < length:
            u, at = chain[at], at + 1
            old, new = (c, d) if places[c, u] >= 0 else (d, c)
            for w in state.members[new, : state.counts[new]]:
                if allowed[u, w] < b and not in_chain[w] and places[old, w] < 0:
                    shared = 0
                    for k in range(b if allowed[u, w] else 0):
                        shared += places[colors[u, k], w] >= 0
                    if shared >= allowed[u, w]:
                        chain[length], in_chain[w], length = w, True, length + 1
            for i in range(cells.starts[u], cells.starts[u + 1]):
                y = cells.columns[i]
                if not is_touched[y]:
                    touched[count], is_touched[y], count = y, True, count + 1
                moved[y] += cells.masses[i] if old == c else -cells.masses[i]
            done += 20 + (2 + b) * state.counts[new] + 2 * (cells.starts[u + 1] - cells.starts[u])
        change = 0.0
        for y in touched[:count]:
            change += phi(table[c, y] - moved[y]) - phi(table[c, y])
            change += phi(table[d, y] + moved[y]) - phi(table[d, y])
            moved[y], is_touched[y] = 0.0, False
        done += 30 * count
        accepted = change < -temperature * math.log((draw(rng, 1 << 30) + 1) / (1 << 30))
        for u in chain[:length]:
            in_chain[u] = False
            if accepted:
                old, new = (c, d) if places[c, u] >= 0 else (d, c)
                _trade(cells, state, u, old, new)
                done += 100
        if accepted:
            state.excess[0] += change
            if state.excess[0] < -1e-14:
                state.excess[0] = 0.0
                for v in range(size):
                    for k in range(b):
                        state.best[v, k] = colors[v, k]
                done += size * b
    return done
