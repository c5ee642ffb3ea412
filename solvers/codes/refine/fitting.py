"""From the design rows to ladders and a primed coder."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.budget import Budget, OutOfTime
from ewcg.solvers.codes.refine.binary import new_table
from ewcg.solvers.codes.refine.inquiry import Matters, Shape
from ewcg.solvers.codes.refine.moves import Team
from ewcg.solvers.codes.refine.protocol import Protocol
from ewcg.solvers.codes.refine.rehearsal import Rehearsal
from ewcg.solvers.codes.refine.search import LadderSearch

_DEEPEST = 7  # Each further level would thin out the search.
_SEARCHED = 1 << 16  # The readings that the search tries its ladders on.
_DRAWS_A_CLASS = 512  # Independent draws have no seasons or rare spells, so fewer may do.
_FEWEST_ROWS = 1024
_PRIMING = 1 << 21
_BLOCK = 128
_TIMED_BOXES = 2048  # Under a time limit, the clock is read after this many boxes.
_DIGEST = 32  # The bits that a way back adds to each first message.
_WORTH = 0.98  # A smaller gain may be the search's luck, and is not worth a round.
_WORK, _MOST_WORK = 5e5, 16e9  # For each reading, and in all.


def fit(
    matters: Matters,
    shape: Shape,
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
    draws = _DRAWS_A_CLASS * sum(map(shape.count, senders))
    sample = _blocks(rows, _SEARCHED if series else min(draws, _SEARCHED))
    scale = rows.shape[1] / sample.shape[1]
    rehearsal = Rehearsal(_until(budget, matters), shape, senders, sample, scale)
    work = effort * min(_WORK * sample.size, _MOST_WORK)
    teams, depth = _teams(shape, rehearsal.sent), min(rounds - 1, _DEEPEST)
    search = LadderSearch(rehearsal, teams, depth, seed, advance)
    try:
        plan, one_way = search.run(Budget(work, budget.deadline))
    except OutOfTime:
        return None
    if plan.bits + _DIGEST * len(senders) >= _WORTH * one_way.bits:
        return None
    scaled = {
        ladder: replace(ladder, few=tuple(round(few * scale) for few in ladder.few))
        for ladder in set(plan.ladders.values())
    }
    ladders = {k: scaled[plan.ladders[k]] for k in senders}

    def trained(readings: IntArray) -> tuple[Protocol, float]:
        started, rehearsal = time.monotonic(), Rehearsal(matters, shape, senders, readings)
        stage, table = rehearsal.start, new_table((1 << 16) + 128 * len(senders))
        for level in range(len(plan.stages) - 1):
            stage = rehearsal.step(stage, ladders, level, table, Budget())
        return Protocol(shape, ladders, table), (time.monotonic() - started) / readings.shape[1]

    if seconds is None:
        return trained(_blocks(rows, _PRIMING))
    first = trained(sample)
    affordable = int(seconds / 4 / max(first[1], 1e-9)) * len(rows)
    more = _blocks(rows, min(affordable, _PRIMING))
    return trained(more) if more.size > sample.size else first


def _until(budget: Budget, matters: Matters) -> Matters:
    """Return `matters`, made to raise `OutOfTime` between blocks once the budget is late."""

    def in_blocks(low: IntArray, high: IntArray) -> BoolArray:
        found = np.empty(low.shape, dtype=np.bool_)
        for start in range(0, low.shape[1], _TIMED_BOXES):
            if budget.late:
                raise OutOfTime
            at = slice(start, start + _TIMED_BOXES)
            found[:, at] = matters(low[:, at], high[:, at])
        return found

    return matters if budget.deadline == math.inf else in_blocks


def _blocks(rows: IntArray, readings: int) -> IntArray:
    """Return about this many readings, in stretches from all over the rows."""
    count = max(readings // len(rows), _FEWEST_ROWS) // _BLOCK
    if (count + 1) * _BLOCK >= rows.shape[1]:
        return rows
    starts = np.linspace(0, rows.shape[1] - _BLOCK, count).astype(np.int64)
    return rows[:, (starts[:, None] + np.arange(_BLOCK)).ravel()]


def _teams(shape: Shape, sent: Mapping[int, IntArray]) -> list[Team]:
    """Join sources with as many values and, but for their offsets, as many classes."""
    groups: dict[tuple[int, int], list[int]] = {}
    for k in sorted(sent, key=lambda k: sent[k].sum() / max(len(sent[k]), 1)):
        size, count = shape.sizes[k], shape.count(k)
        near = (key for c in (count - 1, count + 1) if (key := (size, c)) in groups)
        groups.setdefault(next(near, (size, count)), []).append(k)
    teams = []
    for members in groups.values():
        readings = np.sort(np.concatenate([sent[k] for k in members]))
        size = max(map(shape.count, members))
        teams.append(Team(tuple(members), size, readings if len(readings) else np.array([0])))
    return teams
