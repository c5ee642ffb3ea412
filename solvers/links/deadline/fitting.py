"""Fitting the tables of the range coder to the numbers that the senders write."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.links.deadline.coder import (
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
    SOURCE_CONTEXTS,
    DevicePlan,
    SourcePlan,
)
from ewcg.solvers.links.deadline.replay import symbols_of
from ewcg.solvers.links.deadline.sender import DeadlineSender

_CELLS = 1 << 18  # The readings that the tables are fitted to.
_STRETCHES = 8
_SHARED_WEIGHT = 32  # A table starts from so many numbers of the like tables of all devices.
_FLOORS = (0.003, 0.03, 0.3, 1.0)  # Shares of each table that are spread over all its numbers.


class TokenCounts:
    """The `tokens` that one device wrote, by context."""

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
    """Return at most about `cells` of the readings, in stretches from all over the rows."""
    length = max(cells // len(rows) // _STRETCHES // multiple, 4) * multiple
    if length * _STRETCHES >= rows.shape[1]:
        return rows
    parts = np.array_split(rows, _STRETCHES, axis=1)
    return np.concatenate([part[:, :length] for part in parts], axis=1)


def with_statistics(source: SourcePlan, readings: IntArray) -> SourcePlan:
    """Return the plan with its usual symbol, and the line that predicts a step from a symbol."""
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
    """Return what each device writes for its `readings`, if it gets no orders."""
    counts, cells = [TokenCounts(plan) for plan in plans], _CELLS // max(len(plans), 1)
    for plan, rows, own in zip(plans, readings, counts, strict=True):
        sender = DeadlineSender(unfitted(plan), own.encoder)
        for row, column in enumerate(stretches(rows, cells).T.tolist()):
            sender.push(row, column)
        sender.flush()
    return counts


def unfitted(plan: DevicePlan) -> DevicePlan:
    """Return the plan with empty tables, which is enough for a sender that only counts."""
    return replace(plan, tables=[()] * len(plan.most_numbers()))


def fit_tables(plans: Sequence[DevicePlan], counts: Sequence[TokenCounts]) -> list[DevicePlan]:
    """Return the plans with tables. Where one row might not fit in a body, they are made flatter.

    The caller must check that the flattest tables did fit.
    """
    shared: dict[tuple[int, int], FloatArray] = defaultdict(lambda: np.zeros(1))
    for own in counts:
        for context, tokens in enumerate(own.tokens):
            shared[_kind(context, tokens)] = shared[_kind(context, tokens)] + tokens
    fitted = []
    for plan, own in zip(plans, counts, strict=True):
        for floor in _FLOORS:
            tables = [
                _table(c, tokens, shared.__getitem__, floor) for c, tokens in enumerate(own.tokens)
            ]
            plan = replace(plan, tables=tables)
            if plan.least_body_bytes <= plan.body_bytes:
                break
        fitted.append(plan)
    return fitted


def _kind(context: int, tokens: Sequence[int]) -> tuple[int, int]:
    """Return what tables that can learn from each other have in common."""
    own = context - DEVICE_CONTEXTS
    return own if own < 0 else own % SOURCE_CONTEXTS, len(tokens)


def _table(
    context: int,
    tokens: Sequence[int],
    shared: Callable[[tuple[int, int]], FloatArray],
    floor: float,
) -> Table:
    if not tokens:
        return ()
    kind = _kind(context, tokens)
    others = shared(kind) + 1 / len(tokens)
    weights = np.array(tokens) + _SHARED_WEIGHT * others / others.sum()
    if kind[0] == FIRST:  # Readings drift with the seasons, far more than their steps do.
        floor = max(floor, 0.1)
    flat = 2.0 ** np.array([extra_bits(token) * (floor > 0.1) for token in range(len(tokens))])
    return fitted_table((1 - floor) * weights / weights.sum() + floor * flat / flat.sum())
