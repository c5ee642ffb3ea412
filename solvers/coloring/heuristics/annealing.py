"""Simulated annealing on the pooled entropy, through valid colorings only."""

import math

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.heuristics.class_lists import (
    COLOR,
    NEXT,
    VERTEX,
    make_lists,
    move,
    ranked,
)
from ewcg.solvers.coloring.heuristics.rng import as_int64, draw
from ewcg.solvers.jit import kernel

_TOTAL = 2.0**50  # Masses become integers with this sum, so that class masses do not drift.
_MOST_EVICTED = 8
_COOLING = 0.1


def anneal(
    separation: IntArray,
    masses: FloatArray,
    colors: IntArray,
    heat: float,
    bound: float,
    budget: Budget,
    rng: IntArray,
) -> IntArray:
    """Lower the pooled entropy of the valid coloring `colors`, and return the best coloring found.

    The temperature starts at `heat` bits times the mass that a typical vertex gives one color. It
    falls as the `budget` is spent, and is zero for the last tenth. The search ends early if it
    reaches `bound`, in bits.
    """
    b = colors.shape[1]
    weights = (masses * (_TOTAL / b)).astype(np.int64) + 1
    colors = ranked(colors, weights)
    capacity = int(colors.max()) * 9 // 8 + 4
    lists = make_lists(separation, colors, capacity, budget)
    loads = np.bincount(colors.ravel(), np.repeat(weights, b), capacity).astype(np.int64)
    best = colors.ravel()
    shares = loads[loads > 0] / _TOTAL
    # The current entropy, the best, and the one that ends the search, in nats times _TOTAL.
    levels = np.array([-shares @ np.log(shares)] * 2 + [(bound + 1e-10) * math.log(2)]) * _TOTAL
    undo = np.empty((_MOST_EVICTED + 1, 2), dtype=np.int64)
    hottest = heat * math.log(2) * float(masses @ weights)
    while (progress := budget.progress) < 1 and levels[1] > levels[2]:
        temperature = hottest * _COOLING**progress * (progress < 0.9)
        work = budget.slice(0.05)
        budget.spend(_try_moves(*lists, weights, loads, best, levels, undo, temperature, work, rng))
    return best.reshape(colors.shape)


@kernel
def _growth(load: int, weight: int) -> float:
    """Return by how much x·ln x grows from `load` to `load + weight`, without cancellation."""
    rest = load * math.log1p(weight / load) if load else 0.0
    return weight * math.log(load + weight) + rest


@kernel
def _try_moves(
    links: IntArray,
    head: IntArray,
    slack: IntArray,
    weights: IntArray,
    loads: IntArray,
    best: IntArray,
    levels: FloatArray,
    undo: IntArray,
    temperature: float,
    allowed: int,
    rng: IntArray,
) -> int:
    """Try random moves at one temperature for `allowed` work, and return the work done.

    A move puts an entry into another class and evicts the members that conflict with it. Each of
    those goes to the heaviest class that admits it, which is its best choice because entropy is
    concave. `loads` holds the classes' masses, `best` the best coloring, and `levels` the current,
    best and target entropy.
    """
    work = 0
    unsaved = False
    while work < allowed and levels[1] > levels[2]:
        work += 30
        entry = draw(rng, len(links))
        v, origin = links[entry, VERTEX], links[entry, COLOR]
        target = links[draw(rng, len(links)), COLOR]
        if target == origin:
            target = draw(rng, len(head))
        # Most moves that evict many vertices are bad, and their cost is slow to compute.
        most = 2 if draw(rng, as_int64(8)) else _MOST_EVICTED
        undo[0, 0], undo[0, 1] = entry, origin
        count, other = 1, head[target]
        while other >= 0:
            u = links[other, VERTEX]
            work += 4
            if slack[v, u] <= 0:
                if u == v or count > most:
                    break
                undo[count, 0], undo[count, 1] = other, target
                count += 1
            other = links[other, NEXT]
        if other >= 0:
            continue

        change = 0.0
        for i in range(count):
            weight = weights[links[undo[i, 0], VERTEX]]
            work += 60 + move(links, head, slack, undo[i, 0], as_int64(-1))
            loads[undo[i, 1]] -= weight
            change += _growth(loads[undo[i, 1]], weight)
        for i in range(count):
            u = links[undo[i, 0], VERTEX]
            chosen = as_int64(target)
            if i:
                chosen, heaviest = -1, -1
                work += len(head)
                for color in range(len(head)):
                    if loads[color] > heaviest:
                        other = head[color]
                        while other >= 0 and slack[u, links[other, VERTEX]] > 0:
                            other = links[other, NEXT]
                            work += 3
                        work += 6
                        if other < 0:
                            chosen, heaviest = color, loads[color]
            if chosen < 0:
                change = math.inf
                break
            work += move(links, head, slack, undo[i, 0], chosen)
            change -= _growth(loads[chosen], weights[u])
            loads[chosen] += weights[u]

        allowed_rise = -math.log((draw(rng, as_int64(1 << 30)) + 1) / (1 << 30))
        if change <= temperature * allowed_rise:
            if unsaved and change > 0:  # Copy the best coloring only on leaving it.
                for other in range(len(links)):
                    best[other] = links[other, COLOR]
                for i in range(count):
                    best[undo[i, 0]] = undo[i, 1]
                work += len(links)
                unsaved = False
            levels[0] += change
            if levels[0] < levels[1]:
                levels[1], unsaved = levels[0], True
        else:
            for i in range(count):
                entry = undo[i, 0]
                weight = weights[links[entry, VERTEX]]
                if links[entry, COLOR] >= 0:
                    loads[links[entry, COLOR]] -= weight
                loads[undo[i, 1]] += weight
                work += move(links, head, slack, entry, undo[i, 1])
    if unsaved:
        for entry in range(len(links)):
            best[entry] = links[entry, COLOR]
    return work
