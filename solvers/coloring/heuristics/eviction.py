"""Remove colors from a b-fold coloring, by displacing vertices at a cost that rises each time."""

import numpy as np

from ewcg.solvers.arrays import IntArray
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

_NEVER = 1 << 60


def evict(
    separation: IntArray, colors: IntArray, fewest: int, budget: Budget, rng: IntArray
) -> IntArray:
    """Return a valid coloring that has at most as many colors as the valid coloring `colors`.

    The search ends when the budget is spent or only `fewest` colors are left, which must be at
    least b.
    """
    prices = np.ones(len(colors), dtype=np.int64)
    colors = ranked(colors, prices)
    count = int(colors.max()) + 1
    lists = make_lists(separation, colors, count, budget)
    best = colors.ravel()
    waiting = np.empty(colors.size, dtype=np.int64)
    counts = np.array([count, 0, count])
    while not budget.spent and counts[2] > fewest:
        budget.spend(
            _place_waiting(*lists, prices, waiting, counts, best, fewest, budget.slice(), rng)
        )
    return best.reshape(colors.shape)


@kernel
def _place_waiting(
    links: IntArray,
    head: IntArray,
    slack: IntArray,
    prices: IntArray,
    waiting: IntArray,
    counts: IntArray,
    best: IntArray,
    fewest: int,
    allowed: int,
    rng: IntArray,
) -> int:
    """Color the waiting entries, and empty the last class whenever none waits. Return the work
    done.

    An entry takes the color in which the members that conflict with it have the least total price.
    They then wait instead, and its own price rises, so that vertices that are hard to color are
    evicted less often. `counts` holds the numbers of colors in use, of waiting entries, and of
    colors in `best`.
    """
    palette, pending, work = counts[0], counts[1], 0
    while work < allowed and counts[2] > fewest:
        entry, v, chosen = -1, -1, palette - 1
        if pending:
            at = draw(rng, pending)
            pending -= 1
            entry, waiting[at] = waiting[at], waiting[pending]
            v = links[entry, VERTEX]
            least, color = _NEVER, draw(rng, palette)
            for _ in range(palette):
                color = color + 1 if color + 1 < palette else 0
                price, other = 0, head[color]
                while other >= 0 and price < least:
                    u = links[other, VERTEX]
                    price += _NEVER if u == v else prices[u] * (slack[v, u] <= 0)
                    other = links[other, NEXT]
                    work += 3
                work += 6
                if price < least:
                    least, chosen = price, color
            prices[v] += 1
        else:
            palette -= 1
        other = head[chosen]
        while other >= 0:
            after = links[other, NEXT]
            if entry < 0 or slack[v, links[other, VERTEX]] <= 0:
                work += move(links, head, slack, as_int64(other), as_int64(-1))
                waiting[pending] = other
                pending += 1
            other = after
        if entry >= 0:
            work += 20 + move(links, head, slack, entry, chosen)
        if not pending:
            counts[2] = palette
            for other in range(len(links)):
                best[other] = links[other, COLOR]
            for v in range(len(prices)):
                prices[v] = 1
            work += len(links)
    counts[0], counts[1] = palette, pending
    return work
