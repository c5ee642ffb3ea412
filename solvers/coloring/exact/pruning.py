"""Two lower bounds on the entropy of any completion of a partial coloring, for `branching`.

The vertices `left` are uncolored, and `allowed[i]` holds those that may take `tuples[i]`. Colors
below `used` have the masses `loads`; the next b are new, and stand for any number of new colors.
A vertex adds its *share*, p(v)/b, to each of its colors. Lower-numbered vertices are heavier.
`floats` and `words` are scratch space.
"""

import numpy as np

from ewcg.solvers.arrays import FloatArray
from ewcg.solvers.coloring.entropy_term import phi
from ewcg.solvers.coloring.exact.bitsets import Words, lowest, popcount
from ewcg.solvers.jit import kernel

_FILTER_ROUNDS = 2
_NO_CHOICE = 1e6

# The rows of `floats` and of `words`, and the columns of the chains' memo.
_JOINABLE, _SLOPE, _COST, _FIRST, _SECOND, _TERM = range(6)
_SETS, _CHOICE, _PENDING = range(3)
_STAMP, _GAIN, _SUM = range(3)


@kernel
def share_of(vertices: int, byte_shares: FloatArray) -> float:
    """Return the total share of the vertices in a bit mask, from a table for each of its bytes."""
    total, byte = 0.0, 0
    while vertices:
        total += byte_shares[byte, vertices & 255]
        vertices >>= 8
        byte += 1
    return total


@kernel
def chord_filter(
    allowed: Words,
    tuples: Words,
    left: int,
    loads: FloatArray,
    used: int,
    neighbors: Words,
    shares: FloatArray,
    byte_shares: FloatArray,
    target: float,
    floats: FloatArray,
    words: Words,
) -> bool:
    """Remove from `allowed` the choices that cannot lead below `target`. Say if any completion can.

    Between a color's load and the most it can reach, φ lies above its chord. That gives each tuple
    a linear cost. Each vertex is charged for its cheapest tuple, and in a clique whose members have
    the same cheapest tuple, all but one are charged for their second cheapest.
    """
    base = 0.0
    for c in range(used + 1):
        floats[_TERM, c] = phi(loads[c])
        base += floats[_TERM, c]
    for _ in range(_FILTER_ROUNDS):
        for c in range(used + 1):
            words[_SETS, c] = 0
        for i in range(len(allowed)):
            new = tuples[i] >> used
            colors = 0 if new & (new + 1) else tuples[i] & ((2 << used) - 1)
            while colors:
                words[_SETS, lowest(colors)] |= allowed[i]
                colors &= colors - 1
        for c in range(used + 1):
            joinable = floats[_JOINABLE, c] = share_of(words[_SETS, c], byte_shares)
            floats[_SLOPE, c] = (
                (phi(loads[c] + joinable) - floats[_TERM, c]) / joinable if joinable else 0.0
            )
        for v in range(len(shares)):
            floats[_FIRST, v] = floats[_SECOND, v] = _NO_CHOICE
        for i in range(len(allowed)):
            new, colors, cost = tuples[i] >> used, tuples[i], 0.0
            takers = 0 if new & (new + 1) else allowed[i]
            while takers and colors:
                cost += floats[_SLOPE, min(lowest(colors), used)]
                colors &= colors - 1
            floats[_COST, i] = cost
            words[_SETS, i] = 0
            while takers:
                v = lowest(takers)
                takers &= takers - 1
                first = floats[_FIRST, v]
                if cost < first:
                    floats[_FIRST, v], words[_CHOICE, v] = cost, i
                # No vertices compete for a tuple with a new color.
                floats[_SECOND, v] = min(floats[_SECOND, v], cost if new else max(cost, first))
        slack = target - base
        rest = left
        while rest:
            v = lowest(rest)
            rest &= rest - 1
            if floats[_FIRST, v] == _NO_CHOICE:
                return False
            slack -= shares[v] * floats[_FIRST, v]
            words[_SETS, words[_CHOICE, v]] |= 1 << v
        rest = left
        while rest:
            v = lowest(rest)
            common = rest & words[_SETS, words[_CHOICE, v]]
            if not common & neighbors[v]:
                floats[_SECOND, v] = floats[_FIRST, v]
            spared = 0.0
            while common:
                v = lowest(common)
                rest &= ~(1 << v)
                common &= neighbors[v]
                regret = shares[v] * (floats[_SECOND, v] - floats[_FIRST, v])
                slack -= min(regret, spared)
                spared = max(regret, spared)
        if slack <= 0.0:
            return False
        struck = False
        for i in range(len(allowed)):
            new = tuples[i] >> used
            takers = 0 if new & (new + 1) else allowed[i]
            while takers:
                v = lowest(takers)
                takers &= takers - 1
                if shares[v] * (floats[_COST, i] - floats[_SECOND, v]) >= slack:
                    allowed[i] &= ~(1 << v)
                    struck = True
        if not struck:
            break
    return True


@kernel
def find_chain(
    allowed: Words,
    tuples: Words,
    left: int,
    loads: FloatArray,
    used: int,
    neighbors: Words,
    shares: FloatArray,
    byte_shares: FloatArray,
    target: float,
    floats: FloatArray,
    words: Words,
    memo: FloatArray,
    stamp: int,
) -> int:
    """Look for a chain with a sum below `target`. Return the sets tried, negated if there is none.

    Let F(A) bound the final mass of a set A of colors, and grow with A: it is A's load plus the
    most that it can *gain*. If A₁ ⊂ A₂ ⊂ … are the heaviest one, two, … colors of a completion,
    summation by parts and Gibbs' inequality give H ≥ Σ φ(F(Aₖ) − F(Aₖ₋₁)), the chain's sum.

    Call this after `chord_filter`, which leaves each color's joinable and φ(load) in `floats`.
    `memo[A]` is current when it bears `stamp`.
    """
    b = popcount(tuples[0])
    palette = used + b
    for i in range(len(allowed)):  # Only an independent set can take one tuple: cover by cliques.
        rest, floats[_COST, i] = allowed[i], 0.0
        while rest:
            floats[_COST, i] += shares[lowest(rest)]
            common = rest
            while common:
                rest &= ~(common & -common)
                common &= neighbors[lowest(common)]
    for c in range(palette):  # Rank the colors by rising load, so that the heaviest is tried first.
        at = c
        while at and loads[words[_CHOICE, at - 1]] > loads[c]:
            words[_CHOICE, at] = words[_CHOICE, at - 1]
            at -= 1
        words[_CHOICE, at] = c
    uncolored = b * share_of(left, byte_shares)
    memo[0, _GAIN] = memo[0, _SUM] = 0.0
    words[_PENDING, 0] = 0
    top, tried = 1, 0
    while top:
        top -= 1
        chain = words[_PENDING, top]
        gain, total = memo[chain, _GAIN], memo[chain, _SUM]
        inside, heaviest, last, others = gain, 0.0, 0.0, 0.0
        for at in range(palette):
            c = words[_CHOICE, at]
            if chain >> c & 1:
                inside += loads[c]
            else:
                others += last
                heaviest, last = loads[c], floats[_TERM, min(c, used)]
        heaviest_least = heaviest * (1.0 - 1e-12)
        if inside < popcount(chain) * heaviest_least:
            continue
        # At best, all that is still to come joins the heaviest color outside the chain.
        if total + others + phi(heaviest + uncolored - gain) >= target:
            continue
        if gain >= uncolored:
            return tried + 1
        for at in range(palette):
            c = words[_CHOICE, at]
            if chain >> c & 1 or (c > used and not chain >> (c - 1) & 1):
                continue
            if loads[c] + floats[_JOINABLE, min(c, used)] < heaviest_least:
                continue
            longer = chain | 1 << c
            tried += 1
            if memo[longer, _STAMP] != stamp:
                memo[longer, _STAMP], memo[longer, _SUM] = stamp, np.inf
                memo[longer, _GAIN] = uncolored
                if not longer >> (palette - 1):
                    memo[longer, _GAIN] = _gain(longer, allowed, tuples, byte_shares, floats, words)
            step = total + phi(loads[c] + memo[longer, _GAIN] - gain)
            if step < memo[longer, _SUM]:
                memo[longer, _SUM] = step
                words[_PENDING, top] = longer
                top += 1
    return -tried


@kernel
def _gain(
    colors: int,
    allowed: Words,
    tuples: Words,
    byte_shares: FloatArray,
    floats: FloatArray,
    words: Words,
) -> float:
    """Return an upper bound on the mass that the uncolored vertices can add to these `colors`."""
    b = popcount(tuples[0])
    for j in range(b + 1):
        words[_SETS, j] = 0
    capacity = 0.0
    for i in range(len(allowed)):
        inside = popcount(tuples[i] & colors)
        words[_SETS, inside] |= allowed[i]
        capacity += floats[_COST, i] * (inside == b)
    takers = words[_SETS, b]
    gain = min(capacity, share_of(takers, byte_shares))
    for j in range(b - 1, 0, -1):
        takers |= words[_SETS, j]
        gain += share_of(takers, byte_shares)
    return gain
