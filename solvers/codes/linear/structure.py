"""Find f to be a function of a sum in (Z_p)^d, and of what the receiver holds.

Each value of each sender gets an element of the group, its label, so that cells with the same sum
of labels and the same context have the same outcome. Among such labels, the least entropy wins.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray, entropy, sum_by
from ewcg.solvers.budget import Budget
from ewcg.solvers.codes.linear.labeling import Digits, labelings
from ewcg.solvers.grouping import RowIndex
from ewcg.solvers.information.distortion import conditional_entropy

PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31)
MAX_TABLE = 1 << 20  # Contexts times elements.
MAX_READINGS = 1 << 23  # Cells times senders.
QUICK_CELLS = 1 << 18
_POLISH = 1e8  # The work for better labels, once a group has some.
_GROUPS = sorted(
    (Digits(p, d) for p in PRIMES for d in range(1, 11) if p == 2 or p**d <= PRIMES[-1]),
    key=lambda group: group.order,
)


@dataclass(frozen=True, eq=False)
class Sum:
    """`labels[k][x]` is the element for value x of sender k, or -1 if that never occurs.

    By context and sum, `outcomes` has f, or -1 for none, and `joint` has the mass. `contexts` has
    each side source's value in each context.
    """

    group: Digits
    labels: list[IntArray]
    outcomes: IntArray
    joint: FloatArray
    contexts: Sequence[IntArray] = ()

    @property
    def entropy(self) -> float:
        """H(sum | context), which is the limit for each sender that has a label other than 0."""
        return max(0.0, entropy(self.joint) - entropy(self.joint.sum(axis=1)))

    @property
    def rate(self) -> float:
        return self.entropy * sum(int(labels.max() > 0) for labels in self.labels)


def find_sum(
    columns: Sequence[IntArray],
    outcomes: IntArray,
    masses: FloatArray,
    side: Sequence[int],
    budget: Budget,
    must_win: bool = False,
) -> Sum | None:
    """Return the best sum found for a table, given cell by cell with a column for each source.

    With `must_win`, its rate is below that of Slepian-Wolf coding of the senders' twin classes.
    """
    held, columns = [columns[k] for k in side], [c for k, c in enumerate(columns) if k not in side]
    if len(columns) * len(masses) > MAX_READINGS:
        return None
    known = RowIndex(held, len(masses))
    contexts = known.ids
    twins = [_twins(columns, k, contexts, outcomes) for k in range(len(columns))]
    merged = [classes[column] for classes, column in zip(twins, columns, strict=True)]
    index = RowIndex([*merged, contexts], len(masses))
    first, masses = index.representatives(), sum_by(index.ids, masses)
    cells, contexts, outcomes = (
        np.array([c[first] for c in merged]),
        contexts[first],
        outcomes[first],
    )
    counts = (cells.max(axis=1) + 1).tolist()
    full = len(masses) == math.prod(counts) * len(np.unique(contexts))
    # Where the table is full, two classes of one sender cannot share a label.
    least = max(counts) if full else 2
    pairs = RowIndex([contexts, outcomes], len(masses))
    least = max(least, int(np.bincount(contexts[pairs.representatives()]).max()))
    most = min(2 * math.prod(counts), MAX_TABLE // (int(contexts.max()) + 1))
    groups = [group for group in _GROUPS if least <= group.order <= most]
    floor = conditional_entropy(outcomes, contexts, masses) * sum(c > 1 for c in counts)
    rate = entropy(masses) - entropy(sum_by(contexts, masses)) if must_win else math.inf

    def guesses() -> Iterator[tuple[Digits, list[IntArray]]]:
        for group in groups:
            yield from ((group, labels) for labels in _in_order(group, counts))
        for group in itertools.takewhile(lambda g: not best or g.order <= best.group.order, groups):
            part = budget.part(0.4)
            for labels in labelings(group, cells, contexts, pairs.ids, masses, full, part):
                part.work = min(part.work, _POLISH)
                yield group, labels

    best: Sum | None = None
    for group, labels in guesses() if rate > floor + 1e-9 else ():
        found = _tried(group, labels, cells, contexts, outcomes, masses)
        if found and found.rate < rate - 1e-9:
            best, rate = found, found.rate
        budget.spend(20_000 + 10 * cells.size)
        if rate <= floor + 1e-9 or budget.spent:
            break
    if best is None:
        return None
    each = zip(best.labels, twins, strict=True)
    labels = [np.append(labels, -1)[classes] for labels, classes in each]
    return replace(best, labels=labels, contexts=[c[known.representatives()] for c in held])


def winning_sum(
    columns: Sequence[IntArray], outcomes: IntArray, masses: FloatArray, side: Sequence[int]
) -> Sum | None:
    """Search briefly, as for advice that nobody asked for, for a sum that beats Slepian-Wolf."""
    if len(columns) - len(side) < 2 or len(masses) > QUICK_CELLS:
        return None
    return find_sum(columns, outcomes, masses, side, Budget(1e8 + 500 * len(masses)), True)


def _twins(columns: Sequence[IntArray], k: int, contexts: IntArray, outcomes: IntArray) -> IntArray:
    """Number a sender's values so that those with equal slices of the table are equal."""
    rest = RowIndex([*columns[:k], *columns[k + 1 :], contexts, outcomes], len(outcomes)).ids
    order = np.lexsort((rest, columns[k]))
    counts = np.bincount(columns[k])
    kinds: dict[bytes, int] = {}
    slices = np.split(rest[order], np.cumsum(counts)[:-1])
    return np.array([kinds.setdefault(s.tobytes(), len(kinds)) if len(s) else -1 for s in slices])


def _in_order(group: Digits, counts: Sequence[int]) -> Iterator[list[IntArray]]:
    """Yield the labels that count each sender's classes in steps of some size."""
    steps = range(1, group.base) if len(counts) == 2 else {1, group.base - 1}
    choices = itertools.product(steps if group.digits == 1 else [1], repeat=len(counts) - 1)
    for choice in itertools.islice(choices, 32):
        yield [np.arange(n) * w % group.order for n, w in zip(counts, (1, *choice), strict=True)]


def _tried(
    group: Digits,
    labels: list[IntArray],
    cells: IntArray,
    contexts: IntArray,
    outcomes: IntArray,
    masses: FloatArray,
) -> Sum | None:
    """Return the sum if it gives f on every cell."""
    total: IntArray = np.zeros(len(masses), dtype=np.int64)
    for own, column in zip(labels, cells, strict=True):
        total = group.add(total, own[column])
    keys, shape = contexts * np.int64(group.order) + total, (int(contexts.max()) + 1, group.order)
    table = np.full(math.prod(shape), -1)
    table[keys] = outcomes
    if (table[keys] != outcomes).any():
        return None
    return Sum(group, labels, table.reshape(shape), sum_by(keys, masses, table.size).reshape(shape))
