"""The search for labels under which a table depends only on their sum."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray, sum_by
from ewcg.solvers.budget import Budget


@dataclass(frozen=True)
class Digits:
    """Numbers of `digits` digits in a prime base, added digit by digit without carries."""

    base: int
    digits: int

    @property
    def order(self) -> int:
        return int(self.base**self.digits)

    def add(self, a: IntArray, b: IntArray) -> IntArray:
        if self.base == 2:
            return a ^ b
        places = [self.base**k for k in range(self.digits)]
        total: IntArray = np.add.reduce([(a // k + b // k) % self.base * k for k in places])
        return total

    def __str__(self) -> str:
        if self.base == 2:
            return "an exclusive or" + f" of {self.digits} bits" * (self.digits > 1)
        return f"a sum modulo {self.base}" + f" of {self.digits} digits" * (self.digits > 1)


def labelings(
    group: Digits,
    cells: IntArray,
    contexts: IntArray,
    outcomes: IntArray,
    masses: FloatArray,
    distinct: bool,
    budget: Budget,
) -> Iterator[list[IntArray]]:
    """Yield labels for each row of `cells`, by backtracking. `outcomes` differ between contexts.

    The next value to label is the one of which the table so far says most, and its first label is
    the one that puts most mass on sums that have some. With `distinct`, a sender's labels differ.
    """
    starts = np.append(0, np.cumsum(cells.max(axis=1) + 1))
    values = cells + starts[:-1, None]  # Those of all senders, in one numbering.
    labels = np.full(starts[-1], -1)
    # For each cell: how many of its values have no label, their total, and the others' sum.
    left, rest, sums = np.full(len(masses), len(cells)), values.sum(axis=0), np.zeros_like(cells[0])
    rows = contexts * np.int64(group.order)
    table, held = np.full(rows.max() + group.order, -1), np.zeros(rows.max() + group.order)
    masses = masses + 1e-6 / len(masses)
    anchors = set(values[:, masses.argmax()].tolist())  # A shift makes their labels 0.

    def choose() -> int:
        if unset := [value for value in anchors if labels[value] < 0]:
            return int(min(unset))
        ready = np.flatnonzero(left == 1)
        if not len(ready):
            return int(labels.argmin())
        sums_with = np.bincount(table[table >= 0], minlength=outcomes.max() + 1)[outcomes[ready]]
        clues = (sums_with > 0) / np.maximum(sums_with, 1) ** 2 + 1e-3 * masses[ready]
        return int(sum_by(rest[ready], clues).argmax())

    def place(value: int) -> Iterator[bool]:
        """Give the value each label that fits in turn, and leave all as it was."""
        sender = int(np.searchsorted(starts, value, "right")) - 1
        own = np.flatnonzero(values[sender] == value)
        ready, before = own[left[own] == 1], sums[own]
        # Up to a change of basis, a label outside the span of the others is the next unit.
        span = next(group.base**k for k in range(group.digits + 1) if group.base**k > labels.max())
        options = np.arange(1 if value in anchors else min(span + 1, group.order))
        if distinct:
            options = np.setdiff1d(options, labels[starts[sender] : starts[sender + 1]])
        keys = rows[ready] + group.add(options[:, None], sums[ready])
        fits = np.flatnonzero(((table[keys] < 0) | (table[keys] == outcomes[ready])).all(axis=1))
        budget.spend(200_000 + 8 * (len(masses) + len(table) + keys.size))
        left[own] -= 1
        rest[own] -= value
        for k in fits[np.argsort(-held[keys[fits]] @ masses[ready], kind="stable")]:
            had = table[keys[k]], held[keys[k]]
            table[keys[k]] = outcomes[ready]
            if (table[keys[k]] == outcomes[ready]).all():
                np.add.at(held, keys[k], masses[ready])
                labels[value], sums[own] = options[k], group.add(before, options[k])
                yield True
            table[keys[k]], held[keys[k]] = had
        left[own] += 1
        rest[own] += value
        labels[value], sums[own] = -1, before

    stack = [place(choose())]
    while stack and not budget.spent:
        if not next(stack[-1], False):
            stack.pop()
        elif len(stack) < len(labels):
            stack.append(place(choose()))
        else:
            yield np.split(labels.copy(), starts[1:-1])
