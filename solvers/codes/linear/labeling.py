"""Branch and bound for labels whose sum determines a table and has little entropy.

Each value of each sender gets a *label*, which is an element of a group. The values are labeled in
a fixed order. A cell of the table is *complete* once all its values have labels, and its sum must
then differ from that of each complete cell with the same context and another outcome.
"""

import math
from typing import NamedTuple

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.jit import kernel


class Schedule(NamedTuple):
    """An order in which to label the values of all senders, and the cells that each completes.

    Step d labels `values[d]`, a value of the sender `senders[d]`, and completes the cells from
    `starts[d]` to `starts[d + 1]`. For each cell, `steps` has the steps that label its values, in
    increasing order. Cells of different contexts have different `outcomes`.
    """

    values: IntArray
    senders: IntArray
    starts: IntArray
    steps: IntArray
    contexts: IntArray
    outcomes: IntArray
    masses: FloatArray


def make_schedule(
    cells: IntArray, contexts: IntArray, outcomes: IntArray, masses: FloatArray, by_mass: bool
) -> Schedule:
    """Return the order in which the search assigns group elements to the senders' values.

    `cells` has a row for each sender and a column for each entry of the table of f. An entry is
    complete once all its values are assigned. The order starts with the values of the likeliest
    entry. With `by_mass`, the next value is the one that completes the most probability. Otherwise
    it is the one that completes the most entries whose outcomes have occurred already, since those
    restrict the choice.
    """
    counts = cells.max(axis=1) + 1
    values = np.ascontiguousarray((cells + (np.cumsum(counts) - counts)[:, None]).T, np.int64)
    outcomes, masses = outcomes.astype(np.int64), masses + 1e-6 / len(masses)
    order = _order(values, int(counts.sum()), outcomes, masses, 1e3 if by_mass else 1e-3)
    steps = np.sort(np.argsort(order)[values], axis=1)
    by_step = np.argsort(steps[:, -1], kind="stable")
    starts = np.searchsorted(steps[by_step, -1], np.arange(len(order) + 1))
    senders = np.repeat(np.arange(len(cells)), counts)[order]
    sorted_cells = steps[by_step], contexts[by_step].astype(np.int64), outcomes[by_step]
    return Schedule(order, senders, starts, *sorted_cells, masses[by_step])


@kernel
def _order(
    values: IntArray, count: int, outcomes: IntArray, masses: FloatArray, weight: float
) -> IntArray:
    order, done = np.zeros(count, dtype=np.int64), np.zeros(count, dtype=np.bool_)
    seen, scores = np.zeros(outcomes.max() + 1, dtype=np.bool_), np.zeros(count)
    heaviest, senders = masses.argmax(), values.shape[1]
    for step in range(count):
        for value in range(count):
            scores[value] = -1.0 if done[value] else 0.0
        for cell in range(len(masses)):
            left = last = 0
            for value in values[cell]:
                if not done[value]:
                    left, last = left + 1, value
            if left == 1:
                scores[last] += weight * masses[cell] + seen[outcomes[cell]] / len(masses)
            seen[outcomes[cell]] |= left == 0
        order[step] = values[heaviest, step] if step < senders else scores.argmax()
        done[order[step]] = True
    return order


@kernel
def _nats(mass: float) -> float:
    return -mass * math.log(mass) if mass > 1e-18 else 0.0


@kernel
def search(
    schedule: Schedule,
    addition: IntArray,
    prime: int,
    distinct: bool,
    bound: float,
    work: int,
    seed: int,
    best: IntArray,
) -> tuple[bool, int]:
    """Search by branch and bound for a group element, or label, for each value of each sender.

    The sum of the labels and the context must determine the outcome, and the entropy of (context,
    sum) must be below `bound`, in nats.

    `addition` is the group's table. `prime` is its characteristic if it is a vector space, and 0
    otherwise. With `distinct`, the labels of one sender must differ. Each `seed` breaks ties in
    another way. The best labels found are written to `best`, step by step.

    Return whether there were any, and how much of the `work` is left. If some is left, no better
    labels exist.
    """
    _, senders, starts, steps, contexts, outcomes, masses = schedule
    count, order, terms = len(senders), len(addition), steps.shape[1]
    labels, spans = np.full(count, -1), np.ones(count + 1, dtype=np.int64)
    taken = np.zeros((terms, order), dtype=np.bool_)
    # By context and sum: the outcome or -1, the mass, and the number of cells.
    table = np.full((contexts.max() + 1) * order, -1)
    held, users = np.zeros(len(table)), np.zeros(len(table), dtype=np.int64)
    occupied, filled = np.zeros(len(masses), dtype=np.int64), 0
    # For each cell: the sum of all its labels but the last, and its entry in the table.
    partial, keys = np.zeros((2, len(masses)), dtype=np.int64)
    unplaced, largest = np.zeros((2, outcomes.max() + 1))
    for cell in range(len(masses)):
        unplaced[outcomes[cell]] += masses[cell]
    scores = np.zeros((count, order))  # Of each step's labels, or -inf if not to be tried.
    state, step, entering, found = np.uint64(seed), 0, True, False
    work -= 4 * len(table) + scores.size
    while step >= 0 and work > 0:
        first, end = starts[step], starts[step + 1]
        if entering:
            for cell in range(first, end):
                partial[cell] = 0
                for k in range(terms - 1):
                    partial[cell] = addition[partial[cell], labels[steps[cell, k]]]
            # A shift of each sender's labels makes its first one 0. In a vector space, a change of
            # basis makes a label outside the span of the earlier ones the next unit vector.
            options = 1 if step < terms else min(spans[step] + 1, order) if prime else order
            for label in range(order):
                allowed = label < options and not (distinct and taken[senders[step], label])
                score = 0.0 if allowed else -math.inf
                for cell in range(first, end if allowed else first):
                    key = contexts[cell] * order + addition[partial[cell], label]
                    work -= 4
                    if table[key] >= 0:
                        if table[key] != outcomes[cell]:
                            score = -math.inf
                            break
                        score += masses[cell] * math.log(1 + held[key] / masses[cell])
                        work -= 10
                if seed and allowed:
                    state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                    score = (score + 1e-9) * (1 + (state >> np.uint64(40)) / (1 << 24))
                scores[step, label] = score + 1e-12 * (label == spans[step])
        else:
            taken[senders[step], labels[step]] = False
            for cell in range(end - 1, first - 1, -1):
                key = keys[cell]
                held[key] -= masses[cell]
                unplaced[outcomes[cell]] += masses[cell]
                users[key] -= 1
                if not users[key]:
                    table[key], held[key], filled = -1, 0.0, filled - 1
        label = int(scores[step].argmax())
        work -= 40 + 2 * order + 12 * (end - first)
        if scores[step, label] == -math.inf:
            step, entering = step - 1, False
            continue

        scores[step, label], labels[step], entering = -math.inf, label, False
        taken[senders[step], label], fits = True, True
        for cell in range(first, end):
            keys[cell] = key = contexts[cell] * order + addition[partial[cell], label]
            if not users[key]:
                table[key], occupied[filled], filled = outcomes[cell], key, filled + 1
            fits &= table[key] == outcomes[cell]
            held[key] += masses[cell]
            unplaced[outcomes[cell]] -= masses[cell]
            users[key] += 1
        if not fits:
            continue
        # At best, the remaining cells of each outcome all join its likeliest sum.
        entropy = 0.0
        for key in occupied[:filled]:
            entropy += _nats(held[key])
            largest[table[key]] = max(largest[table[key]], held[key])
        for outcome in range(len(largest)):
            entropy += _nats(largest[outcome] + unplaced[outcome]) - _nats(largest[outcome])
            largest[outcome] = 0.0
        work -= 12 * filled + 24 * len(largest)
        if entropy < bound and step + 1 < count:
            spans[step + 1] = spans[step] * (prime if prime and label == spans[step] else 1)
            step, entering = step + 1, True
        elif entropy < bound:
            bound, found = entropy - 1e-5, True
            for k in range(count):
                best[k] = labels[k]
    return found, work
