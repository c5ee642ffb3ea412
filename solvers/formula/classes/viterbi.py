"""The Viterbi algorithm that chooses among overlapping classes. Importing it loads Numba."""

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.jit import kernel


@kernel
def cheapest(
    first: IntArray, counts: IntArray, costs: IntArray, back: IntArray, state: IntArray
) -> None:
    """Choose one of `counts[t]` windows from `first[t]` on for each row t, and store it in `first`.

    The choice makes the sum of the steps' `costs` small. `back` and `state` are work space: each
    path's predecessor, and its length and last direction for even and for odd t.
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
                    least, back[t, j] = length, i
                    state[2 + new, j] = down if step == 0 else (1 if step < 0 else 0)
            state[new, j] = least
    end, choice = (len(first) - 1) & 1, 0
    for j in range(counts[-1]):
        if state[end, j] < state[end, choice]:
            choice = j
    for t in range(len(first) - 1, 0, -1):
        first[t] += choice
        choice = back[t, choice]
    first[0] += choice
