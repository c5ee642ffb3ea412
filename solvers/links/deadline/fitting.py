"""Fitting the tables of the range coder to the numbers that the senders write."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.links.deadline.coder import (
    TOTAL,
    NumberEncoder,
    Table,
    extra_bits,
    fitted_table,
    token_of,
)
from ewcg.solvers.links.deadline.plan import (
    DEVICE_CONTEXTS,
    FIRST,
    MOST_ACTIVITY,
    SILENT,
    SOURCE_CONTEXTS,
    DevicePlan,
    SourcePlan,
)
from ewcg.solvers.links.deadline.replay import symbols_of
from ewcg.solvers.links.deadline.sender import DeadlineSender

_CELLS = 1 << 18  # The readings that the tables are fitted to.
_STRETCHES = 8
_SHARED_WEIGHT = 32  # A table starts from so many numbers of the like tables of all devices.
_FEW_DEVICES, _WORTH_BITS = 32, 3  # So few get tables of their own, if that saves so much a body.
_FLOORS = (0.003, 0.03, 0.3, 1.0)  # Shares of each table that are spread over all its numbers.


class TokenCounts:
    """Counts what one device encodes: `tokens[context][token]` is how often a token occurred."""

    def __init__(self, plan: DevicePlan) -> None:
        self.tokens = [[0] * (token_of(most) + 1) for most in plan.most_numbers()]

    def encoder(self, tables: Sequence[Table]) -> NumberEncoder:
        """Return an encoder that counts its numbers here, and then writes them if it has tables."""
        return _CountingEncoder(tables, self.tokens)


class _CountingEncoder(NumberEncoder):
    def __init__(self, tables: Sequence[Table], tokens: list[list[int]]) -> None:
        super().__init__(tables)
        self._tokens, self._written = tokens, list[tuple[int, int]]()
        self._writes = bool(tables[0])

    def put(self, context: int, number: int) -> None:
        self._written.append((context, number))
        if self._writes:
            super().put(context, number)

    def finish(self) -> bytes:
        for context, number in self._written:
            self._tokens[context][token_of(number)] += 1
        return super().finish()


def stretches(rows: IntArray, cells: int, multiple: int = 1) -> IntArray:
    """Return a sample of about `cells` readings at most, from an array of shape (sources, rows).

    The sample is made of evenly spaced blocks of consecutive rows, whose length is a multiple of
    `multiple`. An array that is small enough is returned whole.
    """
    length = max(cells // len(rows) // _STRETCHES // multiple, 4) * multiple
    if length * _STRETCHES >= rows.shape[1]:
        return rows
    parts = np.array_split(rows, _STRETCHES, axis=1)
    return np.concatenate([part[:, :length] for part in parts], axis=1)


def with_statistics(source: SourcePlan, readings: IntArray) -> SourcePlan:
    """Return a source's settings with `usual`, `activity` and `gain` fitted to its readings.

    `usual` is the median symbol. The other two are the intercept and the slope of a line that
    predicts, from a symbol, the size of the change to the next.
    """
    symbols = symbols_of(source, readings)
    there = (symbols[1:] > 0) & (symbols[:-1] > 0)
    level = np.minimum(symbols[:-1][there], MOST_ACTIVITY).astype(np.float64)
    step = np.minimum(16.0 * np.abs(np.diff(symbols))[there], MOST_ACTIVITY)
    gain = activity = 0.0
    if len(step):
        gain = float(((level - level.mean()) * step).mean() / (level.var() + 1))
        gain = min(max(gain, 0), float(step.mean() / level.mean()), 255)
        activity = float(step.mean() - gain * level.mean())
    usual = int(np.median(symbols))
    return replace(source, usual=usual, activity=round(activity), gain=round(256 * gain))


def count_one_way(plans: Sequence[DevicePlan], readings: Sequence[IntArray]) -> list[TokenCounts]:
    """Run each device's sender on a sample of its `readings`, and count the tokens it encodes.

    The senders get no packets from the receiver.
    """
    counts, cells = [TokenCounts(plan) for plan in plans], _CELLS // max(len(plans), 1)
    for plan, rows, own in zip(plans, readings, counts, strict=True):
        sender = DeadlineSender(unfitted(plan), own.encoder)
        for row, column in enumerate(stretches(rows, cells).T.tolist()):
            sender.push(row, column)
        sender.flush()
    return counts


def unfitted(plan: DevicePlan) -> DevicePlan:
    """Return a device's settings with empty frequency tables, for a sender that only counts."""
    return replace(plan, tables=[()] * len(plan.most_numbers()))


def fit_tables(plans: Sequence[DevicePlan], counts: Sequence[TokenCounts]) -> list[DevicePlan]:
    """Return each device's settings with frequency tables that are fitted to its token `counts`.

    Where one row might not fit in a packet, the tables are made more uniform. The caller must check
    that it then fits. Similar devices share tables, which keeps a group's firmware small, unless
    there are few devices and separate tables are clearly better.
    """
    totals: dict[tuple[int, int], FloatArray] = defaultdict(lambda: np.zeros(1))
    for own in counts:
        for context, tokens in enumerate(own.tokens):
            totals[context, len(tokens)] = totals[context, len(tokens)] + tokens

    @cache
    def common(context: int, size: int, floor: float) -> Table:
        return _table(context, totals[context, size] + 1 / size, floor) if size else ()

    def separate(context: int, tokens: Sequence[int], floor: float) -> Table:
        if not tokens:
            return ()
        prior = totals[context, len(tokens)] + 1 / len(tokens)
        return _table(context, np.array(tokens) + _SHARED_WEIGHT * prior / prior.sum(), floor)

    def fitted(plan: DevicePlan, own: TokenCounts, shared: bool) -> DevicePlan:
        for floor in _FLOORS:
            tables = [
                common(context, len(tokens), floor) if shared else separate(context, tokens, floor)
                for context, tokens in enumerate(own.tokens)
            ]
            plan = replace(plan, tables=tables)
            if plan.every_row_fits:
                break
        return plan

    pairs = list(zip(plans, counts, strict=True))
    alike = [fitted(plan, own, True) for plan, own in pairs]
    if len(plans) > _FEW_DEVICES:
        return alike
    apart = [fitted(plan, own, False) for plan, own in pairs]
    saved = sum(map(_bits, alike, counts)) - sum(map(_bits, apart, counts))
    bodies = sum(sum(own.tokens[SILENT]) for own in counts)
    return apart if saved > _WORTH_BITS * bodies else alike


def _bits(plan: DevicePlan, counts: TokenCounts) -> float:
    """Return the bits that the counted tokens take with the device's frequency tables."""
    pairs = zip(plan.tables, counts.tokens, strict=True)
    return sum(float(np.log2(TOTAL / np.diff(table)) @ tokens) for table, tokens in pairs if tokens)


def _table(context: int, weights: FloatArray, floor: float) -> Table:
    """Return cumulative frequencies for `weights`, mixed with a share `floor` of a flat prior."""
    if (context - DEVICE_CONTEXTS) % SOURCE_CONTEXTS == FIRST:
        floor = max(floor, 0.1)  # Readings drift with the seasons, far more than their steps do.
    flat = 2.0 ** np.array([extra_bits(token) * (floor > 0.1) for token in range(len(weights))])
    return fitted_table((1 - floor) * weights / weights.sum() + floor * flat / flat.sum())
