"""From a problem to a codebook."""

import io
import math
from collections import defaultdict
from typing import Any

import numpy as np

from ewcg.atomic import StrPath
from ewcg.errors import PluginError
from ewcg.formats.codebook import pack
from ewcg.hooks.coders import Coder, CoverCoder, JointCoder
from ewcg.hooks.plugin import blame, title
from ewcg.hooks.registry import Registry
from ewcg.model.book import Book, Phase
from ewcg.model.instance import Instance
from ewcg.pipeline.blocks import Blocks, join_digits, make_blocks
from ewcg.pipeline.codebook import Codebook
from ewcg.pipeline.fitting import PhaseFit, candidate_coders
from ewcg.pipeline.joint import JointDesign
from ewcg.pipeline.plan import Plan, make_plans, shares_of, take_turns
from ewcg.pipeline.stages import Stages
from ewcg.problem.problem import Problem, as_problem
from ewcg.solvers.arrays import BoolArray, IntArray, entropy, pooled_pmf

_TRIAL_ROWS = 1 << 17


def design(
    problem: Problem | StrPath, *, registry: Registry | None = None, **settings: Any
) -> Codebook:
    """Design a codebook. `settings` override the problem's `side` and `pipeline`."""
    return design_instance(*prepare(problem, registry, settings))[0]


def prepare(
    problem: Problem | StrPath, registry: Registry | None, settings: dict[str, Any]
) -> tuple[Instance, Stages]:
    """Apply the settings that every entry point takes."""
    loaded = as_problem(problem)
    rest = {key: value for key, value in settings.items() if key != "side"}
    stages = Stages.start(registry, loaded._pipeline, rest)
    return loaded._instance.with_side(settings.get("side")), stages


def design_instance(instance: Instance, stages: Stages) -> tuple[Codebook, Plan]:
    """Return the codebook, and the plan that it follows."""
    coders = candidate_coders(stages)
    blocks = make_blocks(instance, stages.pipeline.n, instance.encoded)
    search = JointDesign(instance, blocks, stages, isinstance(coders[0], JointCoder))
    plans = make_plans(search, covers=all(isinstance(coder, CoverCoder) for coder in coders))
    designs = [(_codebook(search, coders, plan), plan) for plan in plans]
    return min(designs, key=lambda d: _size(d[0], instance)) if designs[1:] else designs[0]


def _size(book: Codebook, instance: Instance) -> int:
    """Return the bytes that the last design rows take."""
    assert instance.rows is not None
    files = {k: io.BytesIO() for k in instance.encoded}
    for k, file in files.items():
        book._codec.encode(k, [[instance.columns[k][instance.rows[-_TRIAL_ROWS:]]]], file)
    return sum(file.tell() for file in files.values())


def _codebook(search: JointDesign, coders: list[Coder], plan: Plan) -> Codebook:
    instance, blocks, stages = search.instance, search.blocks, search.stages
    pipeline = stages.pipeline
    orders, turns = _orders(instance, coders[0])
    pairs, schedule = _combined(plan.schedule, turns, len(orders))
    phases: list[Phase] = []
    error, rates = 0.0, defaultdict[int, float](float)
    for number, (pair, share) in enumerate(zip(pairs, shares_of(schedule).tolist(), strict=True)):
        scheme, order = divmod(int(pair), len(orders))
        rows = _design_rows(instance, pipeline.n, schedule == number)
        fit = PhaseFit(
            stages, coders, blocks, plan.colors[scheme], dict(plan.schemes[scheme]), rows
        )
        phase, its_error, its_rates = fit.run(orders[order])
        phases.append(phase)
        error += share * its_error
        for axis, rate in its_rates.items():
            rates[axis] += share * rate / pipeline.n
    if error > 0 and not (pipeline.max_error > 0 or pipeline.send == "slot"):
        raise AssertionError("the repaired colorings do not determine f")
    sources = {
        instance.names[axis]: {
            **coloring_summary(blocks, plan, axis),
            "entropy_rate": rates[axis],
            "coder": "+".join(dict.fromkeys(phase.channel(axis).coder for phase in phases)),
        }
        for axis in instance.encoded
    }
    summary = {"pipeline": pipeline.to_dict(), "sources": sources}
    book = Book(
        alphabets=instance.alphabets,
        side_axes=instance.side_axes,
        n=pipeline.n,
        values=instance.values,
        phases=tuple(phases),
        schedule=schedule,
        lossy=error > 0,
        error_probability=error,
        summary=summary,
    )
    # Read back from its bytes, so that what is measured is what would be stored.
    return Codebook(pack(book), stages.registry)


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


def _combined(schemes: IntArray, turns: IntArray, orders: int) -> tuple[IntArray, IntArray]:
    """Let each scheme take the orders in turn. Return the pairs in use, and their schedule."""
    repeats = len(turns) if len(schemes) * len(turns) <= 1 << 16 else -(-(1 << 16) // len(schemes))
    tiled = np.tile(schemes, repeats)
    pairs = tiled * orders
    for scheme in np.unique(schemes):
        at = np.flatnonzero(tiled == scheme)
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
