"""`tradeoff`, which finds the least rate at each probability of error."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ewcg.analysis.bounds import ASSUMPTION
from ewcg.analysis.region import cut_bounds, least_sum
from ewcg.atomic import StrPath
from ewcg.errors import InputError
from ewcg.hooks.coders import JointCoder
from ewcg.hooks.registry import Registry
from ewcg.hooks.settings import STAGE_SETTINGS
from ewcg.pipeline.blocks import make_blocks
from ewcg.pipeline.joint import JointDesign
from ewcg.pipeline.prepare import prepare
from ewcg.pipeline.schedules import lossy_frontier, make_plans
from ewcg.pipeline.stages import Stages
from ewcg.pipeline.unused import warn_of_unread_in_call
from ewcg.problem.problem import Problem, as_problem
from ewcg.reports.display import Plotted, Record, Section
from ewcg.reports.views import tradeoff_view
from ewcg.solvers.information.density import FEWEST_ROWS, smoothed_pmf, thirds

_READ = {*STAGE_SETTINGS, "coder", "tolerance", "time_limit", "seed", "side"}
_BOUND_EFFORT = 4.0  # For all points of the lower bound together: a few seconds at most.


@dataclass(frozen=True)
class CurvePoint:
    """One design's probability of error and rate, and the lower bound at that error.

    Alternating between two designs reaches any point on the line between theirs.
    """

    error_probability: float
    entropy_rate: float
    lower_bound: float


@dataclass(frozen=True)
class SplitPoint:
    """The error and rates of the paper's b-fold coloring, if a value's b colors are sent in
    turn.
    """

    weights: str
    b: int
    error_probability: float
    entropy_rate: float
    nominal_rate: float


@dataclass(frozen=True, repr=False)
class Tradeoff(Record, Plotted):
    """The least rates found, by rising error.

    `status` is "optimal" if they are proven least `among` the designs searched, not all codes.
    `bound_curve` holds pairs (error, lower bound), at the curve's errors and between them.
    `lower_bound_applies` is false if the problem's samples are a real series.
    """

    problem: str
    side: tuple[str, ...]
    curve: list[CurvePoint]
    status: str
    splits: list[SplitPoint]
    bound_curve: list[tuple[float, float]]
    lower_bound_assumes: str = ASSUMPTION
    among: str = "colorings"
    lower_bound_applies: bool = True

    def _sections(self) -> list[Section]:
        return tradeoff_view(self.to_dict())

    def _figure(self) -> Any:
        from ewcg.reports.curves import tradeoff_figure

        return tradeoff_figure(self.to_dict())


def tradeoff(
    problem: Problem | StrPath,
    *,
    weights: str | Iterable[str] | None = None,
    b: int | Iterable[int] | None = None,
    registry: Registry | None = None,
    **settings: Any,
) -> Tradeoff:
    """Return the least rate found at each probability of error, and the paper's splits.

    There is a split for each weight rule in `weights` (all by default) and each `b` (1 to 4).
    """
    for name in ("max_error", "send"):
        if settings.get(name) is not None:
            raise InputError(f"tradeoff covers every error, so it takes no {name}")
    loaded = as_problem(problem, settings.get("parameters"))
    instance, stages = prepare(loaded, registry, {**settings, "b": 1})
    if instance.rows is not None and len(instance.rows) >= FEWEST_ROWS:
        first, *rest = thirds(instance.rows)
        sizes = [alphabet.size for alphabet in instance.alphabets]
        pmf = smoothed_pmf(instance.columns, sizes, (first, np.concatenate(rest)))
        instance = replace(instance, probabilities=pmf)
    rules = _listed(weights, stages.registry.names("weights"))
    choices = [
        Stages.start(stages.registry, stages.pipeline.to_dict(), {"weights": rule, "b": folds})
        for rule in rules
        for folds in _listed(b, [1, 2, 3, 4])
    ]
    n, joint = (
        stages.pipeline.n,
        issubclass(stages.registry.get("coder", stages.pipeline.coder), JointCoder),
    )
    blocks, single = make_blocks(instance, n, instance.encoded), make_blocks(instance, 1, ())

    def design(chosen: Stages, parts: int) -> JointDesign:
        """Return a search with the `chosen` settings, in one of `parts` shares of the time left."""
        seconds = stages.seconds(parts)
        deadline = time.monotonic() + seconds if seconds else stages.deadline
        return JointDesign(
            instance, blocks, replace(chosen, deadline=deadline, used=stages.used), joint
        )

    search = design(stages.but(max_error=1.0), 2)
    points, exact = lossy_frontier(search, search.colors(one_color=False))
    splits = [
        _split_point(design(chosen.but(send="slot", max_error=0.0), len(choices) - i + 1))
        for i, chosen in enumerate(choices)
    ]
    # The bound is convex, so a straight line between distant points would overstate it.
    steps = min(32, 1_000_000 // len(single.outcomes))
    between = [points[-1].error * (k / steps) ** 2 for k in range(1, steps)]
    errors = sorted({*between, *(point.error for point in points)})
    least_rates, effort = {}, min(1.0, _BOUND_EFFORT / len(errors))
    for i, error in enumerate(errors):
        seconds = stages.seconds(len(errors) - i)
        each_cut = cut_bounds(single, instance.encoded, error, seconds=seconds, effort=effort)
        least_rates[error] = least_sum(each_cut)
    curve = [CurvePoint(p.error, p.rate / n, least_rates[p.error]) for p in points]
    status = "optimal" if exact else "feasible"
    among = f"colorings of {'single values' if n == 1 else f'blocks of {n} values'}, "
    among += "coded jointly" if joint else "each coded at its own entropy"
    bound = sorted(least_rates.items())
    warn_of_unread_in_call(stages, settings, _READ, "tradeoff")
    drawn = instance.rows is None
    return Tradeoff(
        loaded.name, instance.side, curve, status, splits, bound, ASSUMPTION, among, drawn
    )


def _split_point(search: JointDesign) -> SplitPoint:
    """Return the error and the rates of the design in which each source sends its b colors in
    turn.
    """
    plan, pipeline = make_plans(search, covers=False)[0], search.stages.pipeline
    seen = [search.blocks.seen(sendings) for sendings in plan.sendings]
    axes = search.instance.encoded
    return SplitPoint(
        pipeline.weights,
        pipeline.b,
        sum(turn.decided()[1] for turn in seen) / len(seen),
        sum(map(search.rate, seen)) / len(seen) / pipeline.n,
        sum(plan.summary(k)["nominal_rate"] for k in axes),
    )


def _listed(given: Any, default: list[Any]) -> list[Any]:
    """Return one value or several as a list, or `default` for None."""
    if given is None:
        return default
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
