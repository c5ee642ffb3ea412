"""Wyner and Ziv's rate-distortion function, for computing f with a probability of error.

The encoder sees X, and the receiver holds Y and guesses f(X, Y). The least rate is the minimum of
I(W; X | Y) over *test channels* k(w | x) under which the guess from W and Y is wrong at most as
often as allowed. Nothing is lost by letting W be a *decoder*: a table that gives a guess for each
y. The error is then linear in k, so the problem is convex and its tangent planes bound it.
"""

from typing import NamedTuple

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray, entropy, phi
from ewcg.solvers.budget import Budget
from ewcg.solvers.information.channel import Assignment, ErrorLimit, Joint, fit_pairs
from ewcg.solvers.information.distortion import conditional_rate_distortion

_ITERATIONS = 200  # The decoders are listed only if the budget pays for this many iterations.
_PAIR_WORK = 150  # The work of one iteration for each pair of a decoder and a vertex.
_ROUNDS = 12
_UNUSED = 1e-6
_LEAST_ERROR = 1e-12


class WynerZivChannel(NamedTuple):
    """A test channel, with its `rate` I(W; X | Y) in bits and its probability of `error`.

    `channel[w, x]` is the probability that vertex x is sent as w, and `decoders[w, y]` is the
    outcome that the receiver then gives. Their columns have the numbers that the caller gave to X
    and Y. No test channel within the allowed error has a rate below `lower`.
    """

    lower: float
    rate: float
    error: float
    channel: FloatArray
    decoders: IntArray


def wyner_ziv_bound(
    vertices: IntArray,
    others: IntArray,
    outcomes: IntArray,
    probabilities: FloatArray,
    error: float,
    time_limit: float | None = None,
    effort: float = 1.0,
) -> float:
    """Return a lower bound in bits on the rate of any one-way code whose error is at most `error`.

    Cell i has X = `vertices[i]`, Y = `others[i]`, f = `outcomes[i]` and mass `probabilities[i]`,
    and no two cells have the same X and Y. The bound is tight if all decoders can be listed.
    Otherwise the values of Y are put into groups, and the encoder is told the group, which can only
    lower the rate. The bound is valid however early the search ends.
    """
    informed = conditional_rate_distortion(outcomes, others, probabilities, error)
    budget = Budget.of(effort, time_limit)
    if not informed or others.min() == others.max() or 2 * len(vertices) > _most_pairs(budget):
        return informed
    table = _Table.of(vertices, others, outcomes, probabilities)
    groups = table.groups(_most_pairs(budget))
    if len(groups) == len(table.choices):  # The encoder would be told Y itself.
        return informed
    return max(informed, table.fit(groups, list(map(table.decoders, groups)), error, budget).lower)


def wyner_ziv_channel(
    vertices: IntArray,
    others: IntArray,
    outcomes: IntArray,
    probabilities: FloatArray,
    error: float,
    time_limit: float | None = None,
    effort: float = 1.0,
) -> WynerZivChannel:
    """Return the test channel of least rate found whose error is at most `error`.

    The arguments are those of `wyner_ziv_bound`. The channel is optimal if all decoders can be
    listed. Otherwise it comes from a local search, which alternates between fitting the channel and
    adding the best decoder for each of its outputs. It holds tables of |X|·|Y| and |X|² entries.
    """
    cells, budget = (vertices, others, outcomes, probabilities), Budget.of(effort, time_limit)
    table = _Table.of(*cells)
    groups, everything = table.groups(_most_pairs(budget)), np.arange(len(table.choices))
    listed = len(groups) == 1
    if listed:
        lower, decoders = 0.0, table.decoders(everything)
    else:
        lower = wyner_ziv_bound(
            *cells, error, None if time_limit is None else time_limit / 3, effort
        )
        decoders = table.simple_decoders()
    for rounds_left in range(1 if listed else _ROUNDS, 0, -1):
        found = table.fit([everything], [decoders], error, budget.part(1 / rounds_left))
        channel = found.best.reshape(len(decoders), -1)
        used = channel.max(axis=1) > _UNUSED
        channel, decoders = channel[used] / channel[used].sum(axis=0), decoders[used]
        if rounds_left > 1:
            candidates = [decoders, table.best_decoders(channel), table.simple_decoders()]
            decoders = np.unique(np.vstack(candidates), axis=0)
    channel, decoders = table.within(channel, decoders, error)
    full_channel = np.zeros((len(channel), vertices.max() + 1))
    full_channel[0] = 1.0  # For the vertices that never occur.
    full_channel[:, table.vertices] = channel
    full_decoders = np.zeros((len(channel), others.max() + 1), dtype=np.int32)
    full_decoders[:, table.others] = decoders
    rate = table.rate(channel)
    lower = min(rate, found.lower if listed else lower)
    return WynerZivChannel(lower, rate, table.error(channel, decoders), full_channel, full_decoders)


def _most_pairs(budget: Budget) -> float:
    """Return how many pairs of a decoder and a vertex the budget can fit a channel to."""
    return budget.work / _ITERATIONS / _PAIR_WORK


class _Table(NamedTuple):
    """The PMF and f as matrices, with a row for each x and a column for each y that occurs.

    `vertices` and `others` have the caller's numbers of those, and `choices[y]` has the outcomes
    that are possible at y. No other guess is worth making.
    """

    vertices: IntArray
    others: IntArray
    masses: FloatArray
    outcomes: IntArray
    choices: list[IntArray]

    @classmethod
    def of(
        cls, vertices: IntArray, others: IntArray, outcomes: IntArray, probabilities: FloatArray
    ) -> "_Table":
        """Return the table of the cells of positive probability.

        The arrays have one entry per cell.
        """
        occurs = probabilities > 0
        (xs, rows), (ys, columns) = (
            np.unique(numbers[occurs], return_inverse=True) for numbers in (vertices, others)
        )
        masses, values = np.zeros((len(xs), len(ys))), np.full((len(xs), len(ys)), -1)
        masses[rows, columns], values[rows, columns] = probabilities[occurs], outcomes[occurs]
        return cls(xs, ys, masses, values, [np.unique(f[f >= 0]) for f in values.T])

    def groups(self, most_pairs: float) -> list[IntArray]:
        """Split the values of Y into few ranges, with at most `most_pairs` pairs of a decoder and a
        vertex.
        """
        most = most_pairs / len(self.vertices)
        while True:
            starts, counts = [0], [1]
            for y, choices in enumerate(self.choices):
                if y and counts[-1] * len(choices) > most:
                    starts.append(y)
                    counts.append(1)
                counts[-1] *= len(choices)
            if sum(counts) * len(self.vertices) <= most_pairs or most < 1:
                return np.split(np.arange(len(self.choices)), starts[1:])
            most /= 2

    def decoders(self, group: IntArray) -> IntArray:
        """Return every decoder for these values of Y, as a row of guesses."""
        rows = np.zeros((1, 0), dtype=np.int32)
        for choices in (self.choices[y] for y in group):
            rows = np.column_stack([rows.repeat(len(choices), axis=0), np.tile(choices, len(rows))])
        return rows

    def best_decoders(self, channel: FloatArray) -> IntArray:
        """Return, for each row w of a channel, the likeliest outcome given w and each y."""
        columns = []
        for y, choices in enumerate(self.choices):
            chances = (channel * self.masses[:, y]) @ (self.outcomes[:, y, None] == choices)
            columns.append(choices[chances.argmax(axis=1)])
        return np.column_stack(columns)

    def simple_decoders(self) -> IntArray:
        """Return the best guess from Y alone, and then for each x a decoder that is right on x."""
        guess = self.best_decoders(np.ones((1, len(self.vertices))))
        return np.vstack([guess, np.where(self.masses > 0, self.outcomes, guess)])

    def errors(self, group: IntArray, decoders: IntArray) -> FloatArray:
        """Return P(X = x, Y in the group, the guess is wrong) for each decoder and each x."""
        total = np.zeros((len(decoders), len(self.vertices)))
        for y, guesses in zip(group, decoders.T, strict=True):
            total += (guesses[:, None] != self.outcomes[:, y]) * self.masses[:, y]
        return total

    def error(self, channel: FloatArray, decoders: IntArray) -> float:
        """Return the probability that the receiver is wrong."""
        return float((channel * self.errors(np.arange(len(self.choices)), decoders)).sum())

    def rate(self, channel: FloatArray) -> float:
        """Return I(W; X | Y) = H(W | Y) - H(W | X) in bits."""
        given_other = entropy(channel @ self.masses) - entropy(self.masses.sum(axis=0))
        return max(0.0, given_other - float(phi(channel).sum(axis=0) @ self.masses.sum(axis=1)))

    def within(
        self, channel: FloatArray, decoders: IntArray, error: float
    ) -> tuple[FloatArray, IntArray]:
        """Return the channel and decoders, with any excess over the allowed error removed.

        A little of each vertex's probability is moved to a decoder that is never wrong on it.
        """
        if (actual := self.error(channel, decoders)) <= error:
            return channel, decoders
        columns = np.arange(len(self.vertices))
        errors = self.errors(np.arange(len(self.choices)), decoders)
        decoders = np.vstack([decoders, self.simple_decoders()[1:][errors.min(axis=0) > 0]])
        right = self.errors(np.arange(len(self.choices)), decoders).argmin(axis=0)
        kept = error / actual * (1 - 1e-12)
        channel = np.pad(channel * kept, ((0, len(decoders) - len(channel)), (0, 0)))
        channel[right, columns] += 1 - kept
        return channel, decoders

    def fit(
        self, groups: list[IntArray], decoders: list[IntArray], error: float, budget: Budget
    ) -> Assignment:
        """Optimize the channel that picks one of a group's `decoders`, given x and that group of
        values of Y.
        """
        group_of = np.repeat(np.arange(len(groups)), list(map(len, groups)))
        x, y = np.nonzero(self.masses)
        order = np.argsort(group_of[y], kind="stable")
        x, y = x[order], y[order]
        pairs, joint = Joint.of(group_of[y] * len(self.vertices) + x, y, self.masses[x, y])
        members, sizes, costs = [], [], []
        for number, (group, rows) in enumerate(zip(groups, decoders, strict=True)):
            own = np.flatnonzero(pairs // len(self.vertices) == number)
            errors = self.errors(group, rows)[:, pairs[own] % len(self.vertices)]
            members.append(np.tile(own, len(rows)))
            sizes += [len(own)] * len(rows)
            costs.append((errors / joint.vertex_masses[own]).ravel())
        limit = ErrorLimit(np.concatenate(costs), max(error, _LEAST_ERROR))
        sets = np.repeat(np.arange(len(sizes)), sizes)
        return fit_pairs(sets, np.concatenate(members), joint, budget, limit)
