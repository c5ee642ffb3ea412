"""A b-fold coloring held as linked lists, which kernels change one entry at a time.

Entry v·b + i is the i-th color of vertex v.
"""

from typing import NamedTuple

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.jit import kernel

COLOR, VERTEX, NEXT, PREVIOUS = range(4)


class ClassLists(NamedTuple):
    """The color classes as doubly linked lists, which -1 ends.

    `links` has a row per entry, with the columns named above, and `head` has each color's first
    entry. A vertex v may join a class if `slack[v, u]` > 0 for each member u. That is how many more
    colors the two may share, 0 for u = v, and always b where there is no edge.
    """

    links: IntArray
    head: IntArray
    slack: IntArray


def make_lists(separation: IntArray, colors: IntArray, capacity: int, budget: Budget) -> ClassLists:
    """Return the linked lists of a valid coloring, whose colors must be below `capacity`."""
    b = colors.shape[1]
    links = np.empty((colors.size, 4), dtype=np.int32)
    links[:, COLOR] = colors.ravel()
    links[:, VERTEX] = np.arange(colors.size) // b
    lists = ClassLists(links, np.full(capacity, -1, dtype=np.int32), np.empty_like(separation))
    _fill(*lists, separation, b, np.full(capacity, -1, dtype=np.int32))
    budget.spend(100_000 + separation.size + b * (np.count_nonzero(separation) + 50 * len(colors)))
    return lists


def ranked(colors: IntArray, weights: IntArray) -> IntArray:
    """Return the colors renamed 0, 1, … by falling total of the positive vertex `weights`."""
    totals = np.bincount(colors.ravel(), np.repeat(weights, colors.shape[1]))
    return np.argsort(np.argsort(-totals, kind="stable")).astype(np.int32)[colors]


@kernel
def _fill(
    links: IntArray, head: IntArray, slack: IntArray, separation: IntArray, b: int, owner: IntArray
) -> None:
    """Link each entry into its color's list and compute `slack`. `owner` is scratch space."""
    for v in range(len(slack)):
        for entry in range(v * b, v * b + b):
            color = links[entry, COLOR]
            owner[color] = v
            links[entry, NEXT], links[entry, PREVIOUS] = head[color], -1
            if head[color] >= 0:
                links[head[color], PREVIOUS] = entry
            head[color] = entry
        for u in range(len(slack)):
            spare = b - separation[v, u]
            if 0 < spare < b:
                for entry in range(u * b, u * b + b):
                    spare -= owner[links[entry, COLOR]] == v
            slack[v, u] = spare
        slack[v, v] = 0


@kernel
def move(links: IntArray, head: IntArray, slack: IntArray, entry: int, color: int) -> int:
    """Give an entry another `color`, or -1 for none, and update `slack`. Return the work done."""
    old, v = links[entry, COLOR], links[entry, VERTEX]
    if old >= 0:
        after, before = links[entry, NEXT], links[entry, PREVIOUS]
        if after >= 0:
            links[after, PREVIOUS] = before
        if before >= 0:
            links[before, NEXT] = after
        else:
            head[old] = after
    work = 15
    if len(links) > len(slack):  # With b = 1, no edge ever has slack.
        b = len(links) // len(slack)
        for side in range(2):
            changed = color if side else old
            other = head[changed] if changed >= 0 else -1
            while other >= 0:
                u = links[other, VERTEX]
                if slack[v, u] < b:
                    slack[v, u] += 1 - 2 * side
                    slack[u, v] = slack[v, u]
                    work += 6
                other = links[other, NEXT]
                work += 5
    links[entry, COLOR] = color
    if color >= 0:
        links[entry, NEXT], links[entry, PREVIOUS] = head[color], -1
        if head[color] >= 0:
            links[head[color], PREVIOUS] = entry
        head[color] = entry
    return work
