"""Design a feedback code: each source's nested partitions, and the coder's starting weights."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.budget import Budget, OutOfTime
from ewcg.solvers.codes.refine.binary import new_table
from ewcg.solvers.codes.refine.moves import SourcePool
from ewcg.solvers.codes.refine.protocol import Protocol
from ewcg.solvers.codes.refine.receiver import Matters, SourceClasses
from ewcg.solvers.codes.refine.search import HierarchySearch
from ewcg.solvers.codes.refine.simulation import RoundSimulator

_DEEPEST = 7  # More levels would leave the search too little effort for each.
_SEARCHED = 1 << 16  # The readings that the search tries its hierarchies on.
_DRAWS_A_CLASS = 512  # Independent draws need fewer rows than a time series does.
_FEWEST_ROWS = 1024
_TRAINING = 1 << 21  # The most readings that the coder is trained on.
_BLOCK = 128
_TIMED_BOXES = 2048  # Under a time limit, the clock is read after this many boxes.
_CHECK_BITS = 32  # The bits that feedback adds to each first message.
_WORTH = 0.98  # Feedback must take less than this share of the one-way bits.
_WORK, _MOST_WORK = 5e5, 16e9  # The search's work for each reading, and in all.


def fit(
    matters: Matters,
    sources: SourceClasses,
    senders: tuple[int, ...],
    rows: IntArray,
    *,
    series: bool,
    rounds: int,
    effort: float,
    seconds: float | None,
    seed: int,
    advance: Callable[[int], None] = lambda tries: None,
) -> tuple[Protocol, float] | None:
    """Return the best protocol found for batches like `rows`, or None if feedback does not pay.

    `rows` has shape (sources, rows), with -1 for no reading. With the protocol come the seconds
    that it took to run on a row. If `seconds` is given, the search takes half of that time, and
    training the coder takes about a quarter.
    """
    budget = Budget.of(1, seconds and seconds / 2)
    draws = _DRAWS_A_CLASS * sum(map(sources.count, senders))
    sample = _blocks(rows, _SEARCHED if series else min(draws, _SEARCHED))
    scale = rows.shape[1] / sample.shape[1]
    simulator = RoundSimulator(_until(budget, matters), sources, senders, sample, scale)
    work = effort * min(_WORK * sample.size, _MOST_WORK)
    pools, depth = _pools(sources, simulator.sent), min(rounds - 1, _DEEPEST)
    search = HierarchySearch(simulator, pools, depth, seed, advance)
    try:
        plan, one_way = search.run(Budget(work, budget.deadline))
    except OutOfTime:
        return None
    if plan.bits + _CHECK_BITS * len(senders) >= _WORTH * one_way.bits:
        return None
    scaled = {
        hierarchy: replace(hierarchy, few=tuple(round(few * scale) for few in hierarchy.few))
        for hierarchy in set(plan.hierarchies.values())
    }
    hierarchies = {k: scaled[plan.hierarchies[k]] for k in senders}

    def trained(readings: IntArray) -> tuple[Protocol, float]:
        """Return the protocol with its coder trained on these rows, and the seconds that took per
        row.
        """
        started, simulator = time.monotonic(), RoundSimulator(matters, sources, senders, readings)
        state, table = simulator.start, new_table((1 << 16) + 128 * len(senders))
        for level in range(len(plan.states) - 1):
            state = simulator.step(state, hierarchies, level, table, Budget())
        return Protocol(sources, hierarchies, table), (time.monotonic() - started) / readings.shape[
            1
        ]

    if seconds is None:
        return trained(_blocks(rows, _TRAINING))
    first = trained(sample)
    affordable = int(seconds / 4 / max(first[1], 1e-9)) * len(rows)
    more = _blocks(rows, min(affordable, _TRAINING))
    return trained(more) if more.size > sample.size else first


def _until(budget: Budget, matters: Matters) -> Matters:
    """Wrap the function `matters` so that it raises `OutOfTime` once the budget's deadline has
    passed.
    """

    def in_blocks(low: IntArray, high: IntArray) -> BoolArray:
        """Call `matters` on blocks of boxes, and check the deadline before each."""
        found = np.empty(low.shape, dtype=np.bool_)
        for start in range(0, low.shape[1], _TIMED_BOXES):
            if budget.late:
                raise OutOfTime
            at = slice(start, start + _TIMED_BOXES)
            found[:, at] = matters(low[:, at], high[:, at])
        return found

    return matters if budget.deadline == math.inf else in_blocks


def _blocks(rows: IntArray, readings: int) -> IntArray:
    """Return a sample of `rows`, which has shape (sources, rows), with about `readings` entries.

    The sample is made of blocks of consecutive rows, spread evenly over the whole.
    """
    count = max(readings // len(rows), _FEWEST_ROWS) // _BLOCK
    if (count + 1) * _BLOCK >= rows.shape[1]:
        return rows
    starts = np.linspace(0, rows.shape[1] - _BLOCK, count).astype(np.int64)
    return rows[:, (starts[:, None] + np.arange(_BLOCK)).ravel()]


def _pools(sources: SourceClasses, sent: Mapping[int, IntArray]) -> list[SourcePool]:
    """Group the sources that have equally many values, and numbers of classes that differ by at
    most 1.
    """
    groups: dict[tuple[int, int], list[int]] = {}
    for k in sorted(sent, key=lambda k: sent[k].sum() / max(len(sent[k]), 1)):
        size, count = sources.sizes[k], sources.count(k)
        near = (key for c in (count - 1, count + 1) if (key := (size, c)) in groups)
        groups.setdefault(next(near, (size, count)), []).append(k)
    pools = []
    for members in groups.values():
        readings = np.sort(np.concatenate([sent[k] for k in members]))
        size = max(map(sources.count, members))
        pools.append(SourcePool(tuple(members), size, readings if len(readings) else np.array([0])))
    return pools
