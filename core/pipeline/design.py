"""From a listed problem, through the four stages, to the design of the scheme `coloring`."""

import math
from collections import defaultdict
from typing import Any, cast

import numpy as np

from ewcg.errors import PluginError, Unsuitable
from ewcg.hooks.coders import Coder, CoverCoder, JointCoder
from ewcg.hooks.plugin import blame, title
from ewcg.hooks.schemes import Design, SchemeTask
from ewcg.model.instance import Instance
from ewcg.pipeline.blocks import Blocks, join_digits, make_blocks
from ewcg.pipeline.fitting import PhaseFit, candidate_coders
from ewcg.pipeline.joint import JointDesign
from ewcg.pipeline.lookup import Lookup, Phase
from ewcg.pipeline.plan import Plan, make_plans, shares_of, take_turns
from ewcg.pipeline.stages import Stages
from ewcg.pipeline.timing import check_time_limit
from ewcg.pipeline.validation import FEWEST_ROWS, error_on, smoothed, thirds
from ewcg.solvers.arrays import BoolArray, IntArray, entropy, pooled_pmf
from ewcg.solvers.boxes import Classes

_RETRIES = 3


def design_colorings(task: SchemeTask) -> Design:
    check_time_limit(task)
    instance, stages = cast(Instance, task.table()), task._stages
    budget = stages.pipeline.max_error
    if not budget or instance.rows is None:
        return task.best(_candidates(task, instance, stages, None))
    if len(instance.rows) < FEWEST_ROWS:  # No error can be vouched for.
        return task.best(_candidates(task, instance, stages.but(max_error=0.0), None))
    first, second, unseen = thirds(instance.rows)
    instance, aim = smoothed(instance, first, second), budget
    kept: list[Design] = []
    for _ in range(_RETRIES):
        designs = [*kept, *_candidates(task, instance, stages.but(max_error=aim), unseen)]
        best = task.best(designs)
        if not best.validated_error or best.validated_error <= budget:
            return best
        kept = [design for design in designs if (design.validated_error or 0) <= budget]
        aim *= 0.9 * budget / best.validated_error
    return task.best(kept)


def _candidates(
    task: SchemeTask, instance: Instance, stages: Stages, unseen: IntArray | None
) -> list[Design]:
    coders = candidate_coders(stages)
    blocks = make_blocks(instance, stages.pipeline.n, instance.encoded)
    search = JointDesign(instance, blocks, stages, isinstance(coders[0], JointCoder))
    plans = make_plans(search, covers=all(isinstance(coder, CoverCoder) for coder in coders))
    if task._timed:
        alike = stages.pipeline.n > 1 or _orders(instance, coders[0])[0][1:]
        if alike or not (plans := [plan for plan in plans if not plan.sendings[1:]]):
            raise Unsuitable(
                "blocks and time-sharing need the same rows from every source, which `time` does "
                "not promise. Use n = 1, one corner, all colors in each row, and no --max-error"
            )
    return [_fitted(search, coders, plan, unseen) for plan in plans]


def _fitted(
    search: JointDesign, coders: list[Coder], plan: Plan, unseen: IntArray | None
) -> Design:
    instance, blocks, stages = search.instance, search.blocks, search.stages
    pipeline = stages.pipeline
    orders, turns = _orders(instance, coders[0])
    pairs, schedule = _combined(plan.schedule, turns, len(orders))
    phases: list[Phase] = []
    error, rates = 0.0, defaultdict[int, float](float)
    for number, (pair, share) in enumerate(zip(pairs, shares_of(schedule).tolist(), strict=True)):
        step, order = divmod(int(pair), len(orders))
        rows = _design_rows(instance, pipeline.n, schedule == number)
        fit = PhaseFit(stages, coders, blocks, plan.colors[step], dict(plan.sendings[step]), rows)
        phase, its_error, its_rates = fit.run(orders[order])
        phases.append(phase)
        error += share * its_error
        for axis, rate in its_rates.items():
            rates[axis] += share * rate / pipeline.n
    if error > 0 and not (pipeline.max_error > 0 or pipeline.send == "slot"):
        raise AssertionError("the repaired colorings do not determine f")
    summary = {
        axis: {
            **coloring_summary(blocks, plan, axis),
            "entropy_rate": rates[axis],
            "coder": "+".join(dict.fromkeys(phase.channel(axis).coder for phase in phases)),
        }
        for axis in instance.encoded
    }
    plain = plan.sendings[0] if len(plan.sendings) == pipeline.n == 1 else {}
    lookup = Lookup(pipeline.n, instance.values, tuple(phases), schedule)
    return Design(
        lookup.to_model(),
        {axis: Classes.of_labels(sending.symbols) for axis, sending in plain.items()},
        summary,
        feedback=search.joint,
        needs_function=False,
        error_probability=error,
        validated_error=None if unseen is None else error_on(lookup, instance, unseen),
        _plan=plan,
    )


def _orders(instance: Instance, coder: Coder) -> tuple[list[tuple[int, ...]], IntArray]:
    """Return the orders in which the sources are decoded, and their turns."""
    names = tuple(instance.names[k] for k in instance.encoded)
    with blame(coder):
        given = list(coder.orders(names)) if isinstance(coder, JointCoder) else [(names, 1.0)]
        shares = [float(share) for _, share in given]
        whole = all(sorted(order) == sorted(names) for order, _ in given)
    if not (whole and math.isclose(sum(shares), 1, abs_tol=1e-6) and min(shares) >= 0):
        raise PluginError(f"{title(coder)} returned orders that lack a source or do not sum to 1")
    orders = [tuple(map(instance.axis, order)) for order, _ in given]
    return orders, take_turns(shares, series=False)


def _combined(steps: IntArray, turns: IntArray, orders: int) -> tuple[IntArray, IntArray]:
    """Let each step take the orders in turn. Return the pairs in use, and their schedule."""
    repeats = len(turns) if len(steps) * len(turns) <= 1 << 16 else -(-(1 << 16) // len(steps))
    tiled = np.tile(steps, repeats)
    pairs = tiled * orders
    for step in np.unique(steps):
        at = np.flatnonzero(tiled == step)
        pairs[at] += np.resize(turns, len(at))
    return np.unique(pairs, return_inverse=True)


def _design_rows(instance: Instance, n: int, turn: BoolArray) -> list[IntArray] | None:
    if instance.rows is None:
        return None
    rows = [
        join_digits(column[instance.rows], alphabet.size, n)
        for column, alphabet in zip(instance.columns, instance.alphabets, strict=True)
    ]
    mine = np.resize(turn, len(rows[0]))
    return [column[mine] for column in rows] if mine.any() else rows


def coloring_summary(blocks: Blocks, plan: Plan, axis: int) -> dict[str, Any]:
    """Return a source's number of colors, nominal rate and status."""
    masses = blocks.masses(axis)
    used = [colors[axis].assignment[masses > 0] for colors in plan.colors]
    nominal = [entropy(pooled_pmf(a, masses[masses > 0])) / (blocks.n * a.shape[1]) for a in used]
    return {
        "colors": max(len(np.unique(assignment)) for assignment in used),
        "nominal_rate": float(shares_of(plan.schedule) @ nominal),
        "status": "optimal" if plan.colors[0][axis].optimal else "feasible",
    }
