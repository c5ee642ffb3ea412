"""Take colors away from a b-fold coloring, by evictions that grow dearer."""

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.heuristics.chance import draw, wide
from ewcg.solvers.coloring.heuristics.slots import COLOR, NEXT, VERTEX, make_slots, move, ranked
from ewcg.solvers.jit import kernel

_NEVER = 1 << 60


def evict(
    separation: IntArray, colors: IntArray, fewest: int, budget: Budget, rng: IntArray
) -> IntArray:
    """Return a valid coloring with no more colors. Stop at `fewest`, which is at least b."""
    prices = np.ones(len(colors), dtype=np.int64)
    colors = ranked(colors, prices)
    count = int(colors.max()) + 1
    slots = make_slots(separation, colors, count, budget)
    best = colors.ravel()
    waiting = np.empty(colors.size, dtype=np.int64)
    counts = np.array([count, 0, count])
    while not budget.spent and counts[2] > fewest:
        budget.spend(_settle(*slots, prices, waiting, counts, best, fewest, budget.slice(), rng))
    return best.reshape(colors.shape)


@kernel
def _settle(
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
    """Place waiting slots, and empty the last class whenever none waits. Return the work done.

    A slot takes the color where the members that object have the least total price. They wait in
    its stead, and its own price rises, so that the hard vertices end up staying. `counts` holds
    the colors in use, the slots that wait, and the colors of `best`.
    """
    palette, pending, work = counts[0], counts[1], 0
    while work < allowed and counts[2] > fewest:
        slot, v, chosen = -1, -1, palette - 1
        if pending:
            at = draw(rng, pending)
            pending -= 1
            slot, waiting[at] = waiting[at], waiting[pending]
            v = links[slot, VERTEX]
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
            if slot < 0 or slack[v, links[other, VERTEX]] <= 0:
                work += move(links, head, slack, wide(other), wide(-1))
                waiting[pending] = other
                pending += 1
            other = after
        if slot >= 0:
            work += 20 + move(links, head, slack, slot, chosen)
        if not pending:
            counts[2] = palette
            for other in range(len(links)):
                best[other] = links[other, COLOR]
            for v in range(len(prices)):
                prices[v] = 1
            work += len(links)
    counts[0], counts[1] = palette, pending
    return work
