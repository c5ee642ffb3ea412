"""Designing the scheme `coloring`: choose the colorings, fit the coders and build the table.

A *plan* holds one or more sets of colorings that take turns. A *phase* is one such set together
with one order in which the sources are decoded, and has its own coders and look-up table.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ewcg import (
    Classes,
    Coder,
    CoverCoder,
    Design,
    JointCoder,
    PluginError,
    SchemeTask,
    Unsuitable,
    blame,
)
from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray
from ewcg.solvers.coloring.blocks import join_digits, split_digits
from ewcg.solvers.coloring.plans import Plan, shares_of, take_turns
from ewcg.solvers.grouping import RowIndex
from ewcg.solvers.information.density import FEWEST_ROWS, smoothed_pmf, thirds

from .fitting import PhaseFit
from .lookup import Lookup, Phase
from .timing import check_time_limit

_RETRIES = 3
_NOT_PAID = (
    "The colorings minimize a conditional entropy, but this coder does not use what the receiver "
    "knows. --coder slepian-wolf does."
)


def design_colorings(task: SchemeTask) -> Design:
    """Return the smallest design that keeps the error budget, also on rows that it did not see."""
    check_time_limit(task)
    budget, table = task.settings["max_error"], task.table()
    if not budget or not task.series:
        return task.best(_candidates(task, budget))
    if task.rows.shape[1] < FEWEST_ROWS:  # Too few rows to estimate an error from.
        return task.best(_candidates(task, 0.0))
    cells = RowIndex(table.columns, len(table.outcomes)).find(list(task.rows), task.rows.shape[1])
    first, second, unseen = thirds(cells)
    pmf, aim = smoothed_pmf(table.columns, task.sizes, (first, second)), budget
    kept: list[Design] = []
    for _ in range(_RETRIES):
        designs = [*kept, *_candidates(task, aim, pmf, unseen)]
        best = task.best(designs)
        if not best.validated_error or best.validated_error <= budget:
            return best
        kept = [design for design in designs if (design.validated_error or 0) <= budget]
        aim *= 0.9 * budget / best.validated_error
    return task.best(kept)


def _candidates(
    task: SchemeTask,
    max_error: float,
    pmf: FloatArray | None = None,
    unseen: IntArray | None = None,
) -> list[Design]:
    """Return a design for each plan that the core offers for this probability of error.

    `pmf` replaces the table's probabilities. `unseen` holds the table's cells of the sample rows
    that were kept from the search, on which each design's error is measured.
    """
    coders = task.coders()
    plans = task.colorings(
        joint=isinstance(coders[0], JointCoder),
        any_color=all(isinstance(coder, CoverCoder) for coder in coders),
        max_error=max_error,
        probabilities=pmf,
    )
    if task.timed:
        alike = task.settings["n"] > 1 or _orders(task, coders[0])[0][1:]
        if alike or not (plans := [plan for plan in plans if not plan.sendings[1:]]):
            raise Unsuitable(
                "blocks and time-sharing need the same rows from every source, which `time` does "
                "not promise. Use n = 1, one corner, all colors in each row, and no --max-error"
            )
    return [_fitted(task, coders, plan, unseen) for plan in plans]


def _fitted(
    task: SchemeTask, coders: Sequence[Coder], plan: Plan, unseen: IntArray | None
) -> Design:
    """Fit the coders and build the look-up tables for the colorings in `plan`, and return the
    design.
    """
    n, settings = plan.blocks.n, task.settings
    orders, turns = _orders(task, coders[0])
    pairs, schedule = _combined(plan.schedule, turns, len(orders))
    phases: list[Phase] = []
    error, rates = 0.0, defaultdict[int, float](float)
    for number, (pair, share) in enumerate(zip(pairs, shares_of(schedule).tolist(), strict=True)):
        step, order = divmod(int(pair), len(orders))
        rows = _design_rows(task, n, schedule == number)
        fit = PhaseFit(
            task, coders, plan.blocks, plan.colors[step], dict(plan.sendings[step]), rows
        )
        phase, its_error, its_rates = fit.run(orders[order])
        phases.append(phase)
        error += share * its_error
        for axis, rate in its_rates.items():
            rates[axis] += share * rate / n
    if error > 0 and not (settings["max_error"] > 0 or settings["send"] == "slot"):
        raise AssertionError("the repaired colorings do not determine f")
    summary = {
        axis: {
            **plan.summary(axis),
            "entropy_rate": rates[axis],
            "coder": "+".join(dict.fromkeys(p.channel(axis).fitted["coder"] for p in phases)),
        }
        for axis in task.senders
    }
    plain = plan.sendings[0] if len(plan.sendings) == n == 1 else {}
    conditional = settings["objective"] == "conditional-entropy"
    joint = isinstance(coders[0], JointCoder)
    lookup = Lookup(n, task.table().values, tuple(phases), schedule)
    return Design(
        lookup.to_model(),
        {axis: Classes.of_labels(sending.symbols) for axis, sending in plain.items()},
        summary,
        [*plan.changes, *[_NOT_PAID] * (conditional and not joint)],
        feedback=joint,
        needs_function=False,
        error_probability=error,
        validated_error=None if unseen is None else _error_on(task, lookup, unseen),
        colorings=plan,
    )


def _orders(task: SchemeTask, coder: Coder) -> tuple[list[tuple[int, ...]], IntArray]:
    """Return the orders in which the sources are decoded, and the schedule of those orders."""
    names = tuple(task.names[k] for k in task.senders)
    with blame(coder):
        given = list(coder.orders(names)) if isinstance(coder, JointCoder) else [(names, 1.0)]
        shares = [float(share) for _, share in given]
        whole = all(sorted(order) == sorted(names) for order, _ in given)
    if not (whole and math.isclose(sum(shares), 1, abs_tol=1e-6) and min(shares) >= 0):
        raise PluginError(
            f"the coder plugin {coder.name!r} returned orders that lack a source or do not sum to 1"
        )
    orders = [tuple(map(task.names.index, order)) for order, _ in given]
    return orders, take_turns(shares, series=False)


def _combined(steps: IntArray, turns: IntArray, orders: int) -> tuple[IntArray, IntArray]:
    """Combine the colorings' schedule `steps` with the decoding orders' schedule `turns`.

    Each pair of the two is numbered step × `orders` + order. Return the pairs that occur, and the
    schedule of their indices. Every step uses the orders in the same proportions.
    """
    repeats = len(turns) if len(steps) * len(turns) <= 1 << 16 else -(-(1 << 16) // len(steps))
    tiled = np.tile(steps, repeats)
    pairs = tiled * orders
    for step in np.unique(steps):
        at = np.flatnonzero(tiled == step)
        pairs[at] += np.resize(turns, len(at))
    return np.unique(pairs, return_inverse=True)


def _design_rows(task: SchemeTask, n: int, turn: BoolArray) -> list[IntArray] | None:
    """Return each source's vertices on the design rows that one set of colorings sends, or None for
    a PMF.

    `turn` marks that phase's places in the schedule. If it gets no row, all rows are returned.
    """
    if not task.series:
        return None
    rows = [join_digits(row, size, n) for row, size in zip(task.rows, task.sizes, strict=True)]
    mine = np.resize(turn, len(rows[0]))
    return [column[mine] for column in rows] if mine.any() else rows


def _error_on(task: SchemeTask, lookup: Lookup, rows: IntArray) -> float:
    """Return the share of sample rows on which `lookup` gives a wrong f.

    Each of `rows` is the index of a cell in the problem's table.
    """
    table, n, error = task.table(), lookup.n, 0.0
    for phase, share in zip(lookup.phases, shares_of(lookup.schedule).tolist(), strict=True):
        pairs = zip(table.columns, task.sizes, strict=True)
        labels = [join_digits(column[rows], size, n) for column, size in pairs]
        for channel in phase.channels:
            symbols, classes = (
                channel.sending.symbols[labels[channel.axis]],
                channel.sending.classes,
            )
            labels[channel.axis] = symbols if classes is None else classes.argmax(axis=0)[symbols]
        outcomes = phase.outcomes[phase.table.find(labels, len(labels[0]))]
        given = split_digits(outcomes, len(lookup.values) + 1, n).ravel()[: len(rows)]
        error += share * float(np.mean(given != table.outcomes[rows]))
    return error
