"""What each source sends at each time: one coloring, its b colors in turn, or two lossy ones."""

from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from ewcg.errors import Unsuitable
from ewcg.pipeline.joint import JointDesign
from ewcg.solvers.coloring.plans import Colors, Plan, take_turns
from ewcg.solvers.coloring.sending import Sending

if TYPE_CHECKING:
    from ewcg.solvers.coloring.joint.lossy import Point

_FOR_BUDGET = (
    "A colorer makes no errors, so the core itself chose the classes that use the error budget."
)


def make_plans(design: JointDesign, covers: bool) -> list[Plan]:
    """Return the candidate plans, each of which says what every source sends at each time.

    If there are several, the caller chooses by their bytes on the design rows. `covers` says that
    the coder picks one of a vertex's colors.
    """
    pipeline = design.stages.pipeline
    in_turn = pipeline.send == "slot" and pipeline.b > 1
    if pipeline.max_error > 0 and pipeline.b > 1:
        raise Unsuitable("a design for --max-error has one color per value, so it needs b = 1")
    if design.blocks.tolerance and in_turn:
        raise Unsuitable("with a tolerance, all b colors must be sent")
    colors = design.colors(one_color=pipeline.b > 1 and (in_turn or covers))
    if pipeline.max_error > 0:
        return [_within_budget(design, colors), *_for_series(design, colors)]
    if not in_turn:
        return [_constant_plan(design, colors)]
    masses = {k: design.blocks.masses(k) for k in colors}
    sendings = [
        {
            k: Sending.of_labels(design.with_gaps_apart(k, c.assignment[:, position]), masses[k])
            for k, c in colors.items()
        }
        for position in range(pipeline.b)
    ]
    return [
        Plan(design.blocks, sendings, [colors] * pipeline.b, np.arange(pipeline.b, dtype=np.int32))
    ]


def lossy_frontier(
    design: JointDesign, lossless: dict[int, Colors], budget: float | None = None
) -> tuple[list["Point"], bool]:
    """Return the designs of least rate at each error, by rising error, and whether they are
    optimal.

    The search starts from the `lossless` colorings, and works hardest near the error `budget`.
    """
    from ewcg.solvers.coloring.joint.cells import evaluate
    from ewcg.solvers.coloring.joint.hull import add_point
    from ewcg.solvers.coloring.joint.lossy import frontier

    if design.blocks.tolerance:
        raise Unsuitable("a design has a tolerance or makes errors, but not both")
    start = tuple(colors.assignment[:, 0] for colors in lossless.values())
    stages, cells = design.stages, design.cells()
    seed = stages.pipeline.seed
    points, exact = frontier(cells, start, design.joint, seed, stages.deadline, budget)
    if not any(design.instance.alphabets[k].missing for k in lossless):
        return points, exact
    apart = [tuple(map(design.with_gaps_apart, lossless, point.design)) for point in points]
    scored = [evaluate(cells, labels, design.joint) for labels in apart]
    if scored[-1].error == 0:
        return scored[-1:], False
    return reduce(add_point, scored[1:-1], [scored[0], scored[-1]]), False


def _constant_plan(design: JointDesign, colors: dict[int, Colors]) -> Plan:
    """Return the plan that uses these colorings for every block."""
    return Plan(design.blocks, [design.sendings(colors)], [colors], np.zeros(1, dtype=np.int32))


def _for_series(design: JointDesign, lossless: dict[int, Colors]) -> list[Plan]:
    """Return more plans for sample rows, which a coder with memory may send in fewer bytes.

    The first is lossless, so that one plan always keeps the budget on new rows. The second merges
    neighboring values, which keeps a smooth series smooth.
    """
    from ewcg.solvers.coloring.joint.series import merge_neighbors

    instance = design.instance
    if instance.rows is None:
        return []
    choices = [{k: replace(colors, optimal=False) for k, colors in lossless.items()}]
    if design.blocks.n == 1 and not design.joint:
        sendings = design.sendings(lossless)
        symbols = {k: np.maximum(sending.symbols, 0) for k, sending in sendings.items()}
        labels = merge_neighbors(
            replace(design, blocks=design.blocks.seen(sendings)).cells(),
            [symbols[k][instance.columns[k][instance.rows]] for k in symbols],
            design.stages.pipeline.max_error,
        )
        merged = zip(symbols, labels, strict=True)
        choices.append(
            {
                k: Colors(
                    design.with_gaps_apart(k, label[symbols[k]])[:, None],
                    False,
                    improved=True,
                    changes=(_FOR_BUDGET,),
                )
                for k, label in merged
            }
        )
    return [_constant_plan(design, colors) for colors in choices]


def _within_budget(design: JointDesign, lossless: dict[int, Colors]) -> Plan:
    """Return a plan that meets the error budget by time sharing between the two nearest designs."""
    budget = design.stages.pipeline.max_error
    points, exact = lossy_frontier(design, lossless, budget)
    last = max(i for i, point in enumerate(points) if point.error <= budget * (1 + 1e-12))
    pair = points[last : last + 2]
    share = (budget - pair[0].error) / (pair[1].error - pair[0].error) if pair[1:] else 0.0
    schedule = take_turns([1 - share, max(share, 0.0)], design.instance.rows is not None)
    colors = [
        {
            k: Colors(label[:, None], exact, improved=True, changes=(_FOR_BUDGET,))
            for k, label in zip(lossless, point.design, strict=True)
        }
        for point in pair[: schedule.max() + 1]
    ]
    return Plan(design.blocks, [design.sendings(chosen) for chosen in colors], colors, schedule)
