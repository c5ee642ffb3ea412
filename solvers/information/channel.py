"""The channel from vertices to given independent sets that minimizes I(W; X | Y).

With r(w | y) = Σ_x p(x | y)·k(w | x), the gradient is p(x)·g(w, x), where
g = ln k(w | x) - Σ_y p(y | x)·ln r(w | y). The objective is convex and equals Σ p·k·g, so at any
channel Σ_x p(x)·min_w g(w, x) bounds its minimum from below. If sending x as w causes errors with
probability d(w, x), and these may average at most D, then for any slope s ≥ 0 the bound is
Σ_x p(x)·min_w (g + s·d) - s·D.
"""

import math
from dataclasses import dataclass

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray, sum_by
from ewcg.solvers.budget import Budget
from ewcg.solvers.grouping import RowIndex
from ewcg.solvers.jit import kernel

_GAP = 2e-8
_GAP_WITH_ERRORS = 2e-7
# Limits on ln k. An unused set keeps the ratios that the bound needs, and can be used again.
_LEAST_SET_LOG = -50.0
_LEAST_LOG = -300.0
_SLOPE_STEPS = 100


@dataclass(frozen=True)
class Joint:
    """The joint PMF of a vertex X and side information Y, as distinct cells sorted by vertex.

    `vertices`, `others` and `masses` hold each cell's x, y and probability. The cells of vertex x
    run from `starts[x]` to `starts[x + 1]`. The last two arrays are the marginals of X and Y.
    """

    vertices: IntArray
    others: IntArray
    masses: FloatArray
    starts: IntArray
    vertex_masses: FloatArray
    other_masses: FloatArray

    @classmethod
    def of(
        cls, vertices: IntArray, others: IntArray, masses: FloatArray
    ) -> tuple[IntArray, "Joint"]:
        """Return the vertices that occur in these cells, and the PMF with both sides renumbered.

        The cells must be distinct and sorted by vertex.
        """
        rows, columns = RowIndex([vertices], len(masses)), RowIndex([others], len(masses))
        starts = np.searchsorted(rows.ids, np.arange(rows.count + 1))
        marginals = sum_by(rows.ids, masses), sum_by(columns.ids, masses)
        return vertices[starts[:-1]], cls(rows.ids, columns.ids, masses, starts, *marginals)


@dataclass(frozen=True)
class Assignment:
    """A channel from vertices x to independent sets w, with bounds in bits on the least I(W; X |
    Y).

    Entry i of each channel is k(w | x) for w = `rows[i]` and x = `members[i]`. `probabilities` is
    the last channel of the iteration, `best` has a rate of at most `upper`, and the tangent plane
    at the channel `tangent` gives `lower`.
    """

    lower: float
    upper: float
    joint: Joint
    rows: IntArray
    members: IntArray
    probabilities: FloatArray
    multipliers: FloatArray
    best: FloatArray
    tangent: FloatArray

    def needed(self) -> IntArray:
        """Return the rows of the sets to which some vertex gives more than a tiny probability."""
        mean = 1 / np.bincount(self.members)[self.members]
        return np.unique(self.rows[self.probabilities >= 0.01 * mean])

    def by_use(self) -> IntArray:
        """Return the indices of the sets, the most probable first."""
        use = sum_by(self.rows, self.probabilities * self.joint.vertex_masses[self.members])
        return np.argsort(-use, kind="stable")

    def weights(self, row: int) -> FloatArray:
        """Return each vertex's weight in the search for a new set that is used at the same Y as set
        `row`.
        """
        joint = self.joint
        span = slice(*np.searchsorted(self.rows, [row, row + 1]))
        k = sum_by(self.members[span], self.probabilities[span], len(joint.vertex_masses))
        r = sum_by(joint.others, k[joint.vertices] * joint.masses) / joint.other_masses
        # The constant gives some weight to the values of Y at which the set is not yet used.
        logs = np.log(r / r.max() + 0.02)[joint.others]
        scores = sum_by(joint.vertices, joint.masses * logs) / joint.vertex_masses
        weights: FloatArray = joint.vertex_masses * np.exp(scores + self.multipliers)
        return weights


@dataclass(frozen=True)
class ErrorLimit:
    """The probability of error of each pair of w and x, and the most that these may average.

    Each x must have a pair with no error, and `allowed` must be positive.
    """

    errors: FloatArray
    allowed: float

    def slope(
        self, scores: FloatArray, members: IntArray, masses: FloatArray, start: float
    ) -> tuple[float, int]:
        """Return the least s at which k ∝ exp(scores - s·errors) meets the error limit, and the
        steps taken.

        It takes Newton steps on the logarithm of the mean error from `start`, and bisects when a
        step would leave the interval that is known to hold s.
        """
        low, high, slope = -1.0, math.inf, start
        for step in range(1, _SLOPE_STEPS + 1):  # noqa: B007
            k = np.exp(scores - slope * self.errors)
            totals, weighted = sum_by(members, k), k * self.errors
            means = sum_by(members, weighted) / totals
            error = float(masses @ means)
            excess = math.log(max(error, 1e-300) / self.allowed)
            if abs(excess) < 1e-10 or (slope == 0 and excess < 0):
                break
            low, high = (slope, high) if excess > 0 else (low, slope)
            variance = float(masses @ (sum_by(members, weighted * self.errors) / totals - means**2))
            newton = slope + excess * error / max(variance, 1e-300)
            slope = min(max(newton, 0.0), 4 * slope + 8)
            if not low < slope < high:
                slope = (max(low, 0.0) + high) / 2 if high < math.inf else 2 * low + 1
        return slope, step


def fit_channel(sets: BoolArray, joint: Joint, budget: Budget) -> Assignment:
    """Return the channel to `sets` that minimizes I(W; X | Y), with bounds on that minimum.

    `sets` is a Boolean matrix of shape (sets, vertices).
    """
    rows, members = np.divmod(np.flatnonzero(sets), sets.shape[1])
    return fit_pairs(rows, members, joint, budget)


def fit_pairs(
    rows: IntArray, members: IntArray, joint: Joint, budget: Budget, limit: ErrorLimit | None = None
) -> Assignment:
    """Return the channel that minimizes I(W; X | Y), if vertex `members[i]` may be sent as set
    `rows[i]`.

    `rows` is sorted and skips no number. The method alternates between k and r as Blahut and
    Arimoto do, with momentum on ln k. With a `limit`, each new k is made to keep it.
    """
    starts = np.searchsorted(rows, np.arange(rows[-1] + 2))
    masses = joint.vertex_masses
    given_other = joint.masses / joint.other_masses[joint.others]
    given_vertex = joint.masses / masses[joint.vertices]
    cells = joint.starts, joint.others, given_other, given_vertex
    scores, scratch = np.empty(len(members)), np.zeros(len(joint.other_masses))
    visits = sum_by(rows, np.diff(joint.starts)[members].astype(np.float64))
    work = 6e4 + 70 * len(members) + 4 * visits.sum() + 10 * visits.clip(0, len(scratch)).sum()

    def normalized(logs: FloatArray) -> FloatArray:
        logs = logs + np.maximum(0, _LEAST_SET_LOG - np.maximum.reduceat(logs, starts[:-1]))[rows]
        logs = logs.clip(_LEAST_LOG, -_LEAST_LOG)
        return logs - np.log(sum_by(members, np.exp(logs)))[members]

    logs = settled = best = normalized(np.zeros(len(members)))
    tangent = np.exp(logs)
    lower, upper, last, streak = -math.inf, math.inf, math.inf, 0
    slope, refund, gap = 0.0, 0.0, _GAP if limit is None else _GAP_WITH_ERRORS
    while True:
        budget.spend(work)
        k = np.exp(logs)
        _score(starts, members, k, *cells, scratch, scores)
        if limit is not None:
            slope, steps = limit.slope(scores, members, masses, slope)
            budget.spend(steps * (3e4 + 25 * len(members)))
            scores -= slope * limit.errors
            refund = slope * limit.allowed
        multipliers = -np.log(sum_by(members, np.exp(scores)))
        least = np.full(len(masses), np.inf)
        np.minimum.at(least, members, logs - scores)
        value = float(masses @ multipliers - refund) / math.log(2)
        if (bound := float(masses @ least - refund) / math.log(2)) > lower:
            lower, tangent = bound, k
        if value < upper:
            upper, best = value, scores + multipliers[members]
        if upper - max(0.0, lower) <= gap or budget.spent:
            bounds = max(0.0, lower), max(0.0, upper)
            return Assignment(*bounds, joint, rows, members, k, multipliers, np.exp(best), tangent)
        if value > last and streak > 1:
            logs, streak = settled, 0
            continue
        previous, settled, last = settled, normalized(scores + multipliers[members]), value
        logs = normalized(settled + streak / (streak + 3) * (settled - previous))
        streak += 1


@kernel
def _score(
    set_starts: IntArray,
    members: IntArray,
    k: FloatArray,
    starts: IntArray,
    others: IntArray,
    given_other: FloatArray,
    given_vertex: FloatArray,
    r: FloatArray,
    scores: FloatArray,
) -> None:
    """Set `scores` to Σ_y p(y | x)·ln r(w | y) for each member x of each set w.

    `r` is scratch space, which is all zeros before and after.
    """
    for w in range(len(set_starts) - 1):
        for i in range(set_starts[w], set_starts[w + 1]):
            for c in range(starts[members[i]], starts[members[i] + 1]):
                r[others[c]] += k[i] * given_other[c]
        for i in range(set_starts[w], set_starts[w + 1]):
            total = 0.0
            for c in range(starts[members[i]], starts[members[i] + 1]):
                y = others[c]
                if r[y] > 0:  # Replace r by its logarithm once. A logarithm here is never positive.
                    r[y] = min(0.0, math.log(r[y]))
                total += given_vertex[c] * r[y]
            scores[i] = total
        for i in range(set_starts[w], set_starts[w + 1]):
            for c in range(starts[members[i]], starts[members[i] + 1]):
                r[others[c]] = 0.0
