"""Find f to be a function of a sum in a finite abelian group, and of what the receiver holds.

Each value of each sender gets an element of the group, its *label*. Cells of the table that have
the same context and the same sum of labels must have the same outcome. Among all groups and labels
that do this, the search looks for those whose code has the least rate.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray, entropy, sum_by
from ewcg.solvers.budget import Budget
from ewcg.solvers.codes.linear.groups import MAX_ORDER, AbelianGroup, small_groups
from ewcg.solvers.grouping import RowIndex
from ewcg.solvers.information.distortion import conditional_entropy

MAX_TABLE = 1 << 20  # The most contexts times elements.
MAX_READINGS = 1 << 23  # The most cells times senders.
QUICK_CELLS = 1 << 18  # The largest table in which `winning_sum` searches.
_BIT_PRICE = 0.002  # A group of twice the order must save each sender this many bits.
_ODD_EXCESS = 0.08  # Codes for odd digits send about this share more than codes for bits.
_PATIENCE = 3e8  # After each improvement, the search goes on for at least this much work.
_LONGEST_CALL = 2e8  # The most work for one call of the kernel, which cannot be interrupted.


@dataclass(frozen=True, eq=False)
class Sum:
    """A way to compute f from side information and a sum of group elements, one from each sender.

    `labels[k][x]` is the element for value x of sender k, or -1 if that value never occurs. A
    context is a combination of side information, and `contexts` has each side source's value in
    each. Indexed by context and sum, `outcomes` has f, or -1 for none, and `joint` has the
    probability.
    """

    group: AbelianGroup
    labels: Sequence[IntArray]
    outcomes: IntArray
    joint: FloatArray
    contexts: Sequence[IntArray] = ()

    @cached_property
    def sender_rate(self) -> float:
        """The asymptotic rate in bits of each sender that has anything to send.

        It is H(sum | context) if the orders of the group's factors are primes. In other factors, a
        digit costs as much as any higher digit, because it is needed for the carries.
        """
        ordered, levels = self.joint[:, self.group.by_digits], self.group.levels
        nodes = len(ordered) * np.cumprod([1, *(level.base for level in levels)])
        costs = np.diff([entropy(ordered.reshape(count, -1).sum(axis=1)) for count in nodes])
        for k in reversed(range(1, len(levels))):
            if levels[k].unit > 1:
                costs[k - 1] = max(costs[k - 1], costs[k])
        return max(0.0, float(costs.sum()))

    @property
    def senders(self) -> int:
        """The number of sources that have something to send."""
        return sum(int(labels.max() > 0) for labels in self.labels)

    @property
    def rate(self) -> float:
        """The asymptotic rate of all the senders together, in bits for each row."""
        return self.sender_rate * self.senders

    @property
    def cost(self) -> float:
        """What the search minimizes: the rate, raised a little for a large or an odd group."""
        factor, price = _penalties(self.group)
        return (factor * self.sender_rate + price) * self.senders


@dataclass(frozen=True, eq=False)
class _Table:
    """Distinct cells. `cells` has a row for each sender, which holds the class of its value."""

    cells: IntArray
    contexts: IntArray
    outcomes: IntArray
    masses: FloatArray

    @cached_property
    def counts(self) -> list[int]:
        """The number of classes of each sender."""
        return [int(row.max()) + 1 for row in self.cells]

    @cached_property
    def is_full(self) -> bool:
        """Whether every combination occurs. Two classes of one sender then need two labels."""
        return len(self.masses) == math.prod(self.counts) * len(np.unique(self.contexts))

    @cached_property
    def results(self) -> RowIndex:
        """The distinct pairs of a context and an outcome."""
        return RowIndex([self.contexts, self.outcomes], len(self.masses))

    def least_entropy(self) -> float:
        """Return a lower bound on H(sum | context), for any group and labels."""
        least = conditional_entropy(self.outcomes, self.contexts, self.masses)
        for k, own in enumerate(self.cells) if self.is_full else ():
            others = RowIndex([*np.delete(self.cells, k, 0), self.contexts], len(own)).ids
            least = max(least, conditional_entropy(own, others, self.masses))
        return least

    def groups(self) -> list[AbelianGroup]:
        """Return the abelian groups whose sizes could suit this table, the smallest first."""
        least = int(np.bincount(self.contexts[self.results.representatives()]).max())
        least = max(least, max(self.counts) if self.is_full else 2)
        most = min(2 * math.prod(self.counts), MAX_TABLE // (int(self.contexts.max()) + 1))
        # Readings that wrap around, or whose sum stays below a power of two, suggest larger groups.
        orders = max(self.counts), 1 << (sum(self.counts) - len(self.counts)).bit_length()
        cyclic = [AbelianGroup.cyclic(order) for order in orders if 64 < order <= MAX_ORDER]
        groups = dict.fromkeys([*small_groups(), *filter(None, cyclic)])
        return sorted((g for g in groups if least <= g.order <= most), key=lambda g: g.order)

    def summed(self, group: AbelianGroup, labels: Sequence[IntArray]) -> Sum | None:
        """Return the sum of these labels, or None if it does not give f on every cell."""
        total = labels[0][self.cells[0]]
        for own, column in zip(labels[1:], self.cells[1:], strict=True):
            total = group.add(total, own[column])
        keys = self.contexts * np.int64(group.order) + total
        table = np.full((int(self.contexts.max()) + 1) * group.order, -1)
        table[keys] = self.outcomes
        if (table[keys] != self.outcomes).any():
            return None
        joint = sum_by(keys, self.masses, table.size)
        return Sum(group, labels, table.reshape(-1, group.order), joint.reshape(-1, group.order))


def find_sum(
    columns: Sequence[IntArray],
    outcomes: IntArray,
    masses: FloatArray,
    side: Sequence[int],
    budget: Budget,
    must_win: bool = False,
) -> Sum | None:
    """Search for a way to compute f from a sum in a finite abelian group, at a low rate.

    Return the best one found within the `budget`, or None. `columns`, `outcomes` and `masses` give
    each source's value, f and the probability, for each combination that can occur. The receiver
    holds the sources numbered in `side`. With `must_win`, the sum must beat Slepian-Wolf coding of
    the senders' classes of equivalent values.
    """
    held, columns = [columns[k] for k in side], [c for k, c in enumerate(columns) if k not in side]
    if len(columns) * len(masses) > MAX_READINGS:
        return None
    known = RowIndex(held, len(masses))
    classes = [_equivalent(columns, k, known.ids, outcomes) for k in range(len(columns))]
    merged = [own[column] for own, column in zip(classes, columns, strict=True)]
    index = RowIndex([*merged, known.ids], len(masses))
    first, masses = index.representatives(), sum_by(index.ids, masses)
    table = _Table(np.array([c[first] for c in merged]), known.ids[first], outcomes[first], masses)
    separate = entropy(masses) - entropy(sum_by(table.contexts, masses))
    best = _Search(table, separate if must_win else math.inf, budget).run()
    if best is None:
        return None
    labels = [np.append(own, -1)[ids] for own, ids in zip(best.labels, classes, strict=True)]
    return replace(best, labels=labels, contexts=[c[known.representatives()] for c in held])


def winning_sum(
    columns: Sequence[IntArray],
    outcomes: IntArray,
    masses: FloatArray,
    side: Sequence[int],
    work: float = 1e8,
) -> Sum | None:
    """Search briefly for a group sum that gives f at a lower rate than Slepian-Wolf coding.

    Return None if this much `work` finds none. `columns`, `outcomes` and `masses` give each
    source's value, f and the probability, for each combination that can occur. The receiver holds
    the sources numbered in `side`.
    """
    if len(columns) - len(side) < 2 or len(masses) > QUICK_CELLS:
        return None
    return find_sum(columns, outcomes, masses, side, Budget(work + 500 * len(masses)), True)


class _Search:
    """Searches for a group, and an element for each sender's class, whose sum determines f.

    It first numbers the classes in order, and then runs branch and bound in each group in turn.
    """

    def __init__(self, table: _Table, rate_to_beat: float, budget: Budget) -> None:
        self._table, self._budget = table, budget
        self._rate, self._cost = rate_to_beat - 1e-9, math.inf
        self._best: Sum | None = None
        self._senders = max(1, sum(count > 1 for count in table.counts))
        self._least, self._whole, self._stop = table.least_entropy(), budget.work, 0.0

    def run(self) -> Sum | None:
        table, groups = self._table, self._table.groups()
        for group in groups:
            for labels in _counting_labels(group, table.counts):
                if not self._may_improve(group) or self._budget.work < self._whole / 2:
                    break
                self._budget.spend(30_000 + 10 * table.cells.size * len(group.factors))
                self._offer(table.summed(group, labels))
        ordering = 6 * sum(table.counts) * table.cells.size
        if any(map(self._may_improve, groups)) and ordering < self._budget.work:
            self._budget.spend(ordering)
            self._by_turns(groups)
        return self._best

    def _by_turns(self, groups: list[AbelianGroup]) -> None:
        """Search in each group again and again, each time with more work and other tie breaks."""
        from ewcg.solvers.codes.linear.labeling import make_schedule, search

        table, counts = self._table, self._table.counts
        cells = table.cells, table.contexts, table.results.ids, table.masses
        schedules = [make_schedule(*cells, by_mass) for by_mass in (True, False)]
        known = entropy(sum_by(table.contexts, table.masses))
        found = np.zeros(sum(counts), dtype=np.int64)
        groups = sorted(groups, key=lambda group: not group.is_vector_space)
        for turn in itertools.count():
            if not (groups := list(filter(self._may_improve, groups))):
                return
            schedule = schedules[turn % 2]
            for group in filter(self._may_improve, list(groups)):
                prime = group.factors[0] * group.is_vector_space
                work = (2e4 + 40 * len(table.masses) * group.order) * 1.3 ** min(turn, 99)
                work *= 4 if prime == 2 else 1
                work = int(min(work, _LONGEST_CALL, self._budget.work, self._budget.seconds * 1e9))
                bound = (self._entropy_to_beat(group) + known) * math.log(2)
                limits = table.is_full, bound, work, turn // 2
                better, left = search(schedule, _addition(group), prime, *limits, found)
                self._budget.spend(work - left + 20_000)
                if left > 0:
                    groups.remove(group)
                if better:
                    labels = np.split(found[np.argsort(schedule.values)], np.cumsum(counts)[:-1])
                    self._offer(table.summed(_subspace(group, int(found.max())), labels))

    def _entropy_to_beat(self, group: AbelianGroup) -> float:
        factor, price = _penalties(group)
        return min(self._rate / self._senders, (self._cost / self._senders - price) / factor) - 1e-4

    def _may_improve(self, group: AbelianGroup) -> bool:
        working = not self._budget.spent and self._budget.work > self._stop
        return working and self._least < self._entropy_to_beat(group)

    def _offer(self, found: Sum | None) -> None:
        if found and found.rate < self._rate and found.cost < self._cost - 1e-9:
            self._best, self._cost = found, found.cost
            self._stop = self._budget.work - max(_PATIENCE, self._whole - self._budget.work)


def _penalties(group: AbelianGroup) -> tuple[float, float]:
    """Return the factor on a sender's rate, and the bits to add to it, when groups are compared."""
    odd = group.order.bit_count() > 1
    return 1 + _ODD_EXCESS * odd, _BIT_PRICE * math.log2(group.order)


@lru_cache(maxsize=256)
def _addition(group: AbelianGroup) -> IntArray:
    """Return the table of the sums of all pairs of elements."""
    elements = np.arange(group.order, dtype=np.int16)
    return group.add(elements[:, None], elements)


def _subspace(group: AbelianGroup, largest: int) -> AbelianGroup:
    """Return a vector space without the leading digits that no label up to `largest` uses."""
    while group.is_vector_space and largest < group.order // group.factors[0] > 1:
        group = AbelianGroup(group.factors[1:])
    return group


def _equivalent(
    columns: Sequence[IntArray], k: int, contexts: IntArray, outcomes: IntArray
) -> IntArray:
    """Return a class for each value of sender k, or -1 for a value that does not occur.

    Values share a class if they occur with the same other values, and give the same outcomes there.
    """
    rest = RowIndex([*columns[:k], *columns[k + 1 :], contexts, outcomes], len(outcomes)).ids
    order = np.lexsort((rest, columns[k]))
    counts = np.bincount(columns[k])
    kinds: dict[bytes, int] = {}
    slices = np.split(rest[order], np.cumsum(counts)[:-1])
    return np.array([kinds.setdefault(s.tobytes(), len(kinds)) if len(s) else -1 for s in slices])


def _counting_labels(group: AbelianGroup, counts: Sequence[int]) -> Iterator[list[IntArray]]:
    """Yield assignments of group elements in which each sender's classes get 0, s, 2s, …

    Sender k has `counts[k]` classes, and several steps s are tried.
    """
    order = group.order
    if math.lcm(*group.factors) < order:
        if group.is_vector_space:
            yield [np.arange(count) % order for count in counts]
        return
    steps = dict.fromkeys([1, order - 1, *(range(2, order) if len(counts) == 2 else ())])
    choices = itertools.product(steps, repeat=len(counts) - 1)
    for choice in itertools.islice(choices, 32 if group.is_vector_space or counts[2:] else 2):
        pairs = zip(counts, (1, *choice), strict=True)
        yield [group.join([np.arange(n) * step] * len(group.factors)) for n, step in pairs]
