"""The kernel of the search among overlapping classes."""

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.jit import kernel


@kernel
def cheapest(
    first: IntArray, counts: IntArray, costs: IntArray, trail: IntArray, state: IntArray
) -> None:
    """Add to `first[t]` the choice, of `counts[t]`, that makes the steps cheapest.

    `state` holds each path's length, for even and for odd t, and then whether it last went down.
    """
    reach = len(costs) // 2
    for t in range(1, len(first)):
        old, new = ~t & 1, t & 1
        for j in range(counts[t]):
            least = 1 << 62
            for i in range(counts[t - 1]):
                step, down = first[t] + j - first[t - 1] - i, state[2 + old, i]
                turned = max(-reach, min(-step if down else step, reach))
                length = state[old, i] + costs[turned + reach]
                if length < least:
                    least, trail[t, j] = length, i
                    state[2 + new, j] = down if step == 0 else (1 if step < 0 else 0)
            state[new, j] = least
    end, choice = (len(first) - 1) & 1, 0
    for j in range(counts[-1]):
        if state[end, j] < state[end, choice]:
            choice = j
    for t in range(len(first) - 1, 0, -1):
        first[t] += choice
        choice = trail[t, choice]
    first[0] += choice
