"""`bounds`, which computes the information-theoretic limits on a problem's rates."""

import math
from dataclasses import dataclass
from typing import Any

from ewcg.analysis.certificates import (
    conditional_solution,
    entropy_solution,
    fractional_solution,
    wyner_ziv_solution,
)
from ewcg.analysis.class_table import ClassTable
from ewcg.analysis.region import Cut, cut_bounds, cuts, least_sum
from ewcg.atomic import StrPath
from ewcg.caps import limit
from ewcg.errors import Unsuitable
from ewcg.hooks.registry import Registry
from ewcg.model.instance import Instance
from ewcg.model.sources import Sources
from ewcg.pipeline.blocks import make_blocks
from ewcg.pipeline.prepare import apply_settings
from ewcg.pipeline.stages import Stages, adjacency
from ewcg.pipeline.unused import warn_of_unread_in_call
from ewcg.problem.problem import Problem
from ewcg.reports.display import Record, Section
from ewcg.reports.views import bounds_view
from ewcg.solvers.arrays import entropy
from ewcg.solvers.codes.linear.structure import winning_sum
from ewcg.solvers.coloring.blocks import Blocks

ASSUMPTION = "independent samples"
_READ = {"b", "n", "power", "max_error", "colorer", "tolerance", "time_limit", "seed", "side"}
_QUICK = 1 << 20  # With more cells, the table of the classes is used if there is one.


@dataclass(frozen=True)
class SourceBounds:
    """The entropies and chromatic numbers of one source.

    Each true value lies between the figure and the figure plus its gap.

    Entropies are per sample and for no errors. The chromatic numbers, χ_f and χ_b, are those of
    the unweighted graph on blocks of n samples.
    """

    entropy: float
    conditional_entropy: float
    graph_entropy: float
    graph_entropy_gap: float
    conditional_graph_entropy: float
    conditional_graph_entropy_gap: float
    fractional_chromatic_number: float
    fractional_chromatic_number_gap: float
    fractional_chromatic_fraction: str | None
    chromatic_number: int
    chromatic_number_gap: int


@dataclass(frozen=True)
class Constraint:
    """Lower bounds on the total rate of some `sources`, when the receiver knows all the others.

    `slepian_wolf` is the rate needed to recover their values, and `outer_bound` that to compute f.
    """

    sources: tuple[str, ...]
    slepian_wolf: float
    outer_bound: float


@dataclass(frozen=True, repr=False)
class Bounds(Record):
    """The limits of one-way codes, in bits per sample.

    `lower_bound` and the outer bounds allow for `max_error`. If f follows from a `linear_sum`
    whose code beats Slepian-Wolf, `linear_rate` is that code's limit.
    `lower_bound_applies` is false if the problem's samples are a real series.
    """

    sources: dict[str, SourceBounds]
    region: list[Constraint]
    lower_bound: float
    side: tuple[str, ...]
    b: int
    n: int
    max_error: float
    assumes: str = ASSUMPTION
    solutions: dict[str, dict[str, Any]] | None = None
    linear_sum: str | None = None
    linear_rate: float | None = None
    lower_bound_applies: bool = True

    def _sections(self) -> list[Section]:
        return bounds_view(self.to_dict())


def bounds(
    problem: Problem | StrPath,
    *,
    solutions: bool = False,
    registry: Registry | None = None,
    **settings: Any,
) -> Bounds:
    """Return the limits on a problem's rates: each source's entropies and chromatic numbers, and
    the rate regions.

    With `solutions`, also the sets, weights, channels and certificates behind them.
    """
    statement, stages = apply_settings(problem, registry, settings)
    large = statement.listed is None and statement.cells > _QUICK and not stages.pipeline.max_error
    if large and not solutions and (table := ClassTable.of(statement)):
        warn_of_unread_in_call(stages, settings, _READ - {"colorer"}, "bounds on so large a table")
        return _of_classes(table, statement.sources, stages.pipeline.b, stages.pipeline.n)
    try:
        instance = statement.instance
    except Unsuitable as error:
        raise Unsuitable(
            "bounds need a table of the values, or of a few million exact classes (with no "
            f"tolerance, gaps or overflow), and {error}"
        ) from error
    given, stages = stages, stages.but(weights="unit", splitter="full", objective="colors")
    axes, pipeline = tuple(range(len(instance.names))), stages.pipeline
    blocks = make_blocks(instance, pipeline.n, axes)
    single = make_blocks(instance, 1, axes)
    found = {
        name: _source(instance, stages, single, blocks, k, solutions)
        for k, name in enumerate(instance.names)
    }
    sources = {name: figures for name, (figures, _) in found.items()}
    every = cuts(single, instance.encoded)
    if pipeline.max_error > 0:
        seconds = stages.seconds(1 + solutions)
        least_rates = cut_bounds(single, instance.encoded, pipeline.max_error, seconds=seconds)
        for cut in every[: len(instance.encoded)] if solutions else ():
            data = found[instance.names[cut.axes[0]]][1]
            data["wyner_ziv"] = wyner_ziv_solution(
                instance, cut, pipeline.max_error, stages.seconds(2)
            )
    else:
        least_rates = {
            cut.axes: cut.interval(stages.seconds(2))[0]
            if cut.axes[1:]
            else sources[instance.names[cut.axes[0]]].conditional_graph_entropy
            for cut in every
        }
    region = [
        Constraint(tuple(instance.names[k] for k in cut.axes), cut.entropy(), least_rates[cut.axes])
        for cut in every
    ]
    side = [instance.axis(name) for name in instance.side]
    linear = None
    if not any(alphabet.missing or alphabet.overflow for alphabet in instance.alphabets):
        linear = winning_sum(instance.columns, instance.outcomes, instance.probabilities, side)
    warn_of_unread_in_call(given, settings, _READ, "bounds")
    return Bounds(
        sources,
        region,
        least_sum(least_rates),
        instance.side,
        pipeline.b,
        pipeline.n,
        pipeline.max_error,
        solutions={name: data for name, (_, data) in found.items()} if solutions else None,
        linear_sum=str(linear.group) if linear else None,
        linear_rate=linear.rate if linear else None,
        lower_bound_applies=statement.readings is None,
    )


def _of_classes(table: ClassTable, sources: Sources, b: int, n: int) -> Bounds:
    """Return the limits of a problem with full support, from the table of its classes.

    Each graph is then complete multipartite, and its parts are the values that give the same f.
    """
    each = {}
    for k, name in enumerate(sources.names):
        rest, colors = table.rest([k]), (int(table.parts([k]).max()) + 1) ** n
        each[name] = SourceBounds(
            entropy=table.entropy([k]),
            conditional_entropy=table.entropy([k], rest),
            graph_entropy=table.graph_entropy([k]),
            graph_entropy_gap=0.0,
            conditional_graph_entropy=table.graph_entropy([k], rest),
            conditional_graph_entropy_gap=0.0,
            fractional_chromatic_number=float(colors),
            fractional_chromatic_number_gap=0.0,
            fractional_chromatic_fraction=str(colors),
            chromatic_number=b * colors,
            chromatic_number_gap=0,
        )
    least_rates = table.least_rates(sources.senders, feedback=False)
    region = [
        Constraint(
            tuple(sources.names[k] for k in axes), table.entropy(axes, table.rest(axes)), low
        )
        for axes, low in least_rates.items()
    ]
    return Bounds(
        each, region, least_sum(least_rates), sources.side, b, n, 0.0, lower_bound_applies=False
    )


def _source(
    instance: Instance, stages: Stages, single: Blocks, blocks: Blocks, axis: int, solutions: bool
) -> tuple[SourceBounds, dict[str, Any]]:
    """Return one source's limits, and the solutions behind them if those are asked for.

    `single` is the problem on single samples, and `blocks` on blocks of n.
    """
    from ewcg.solvers.coloring.exact.fractional import fractional_chromatic_number
    from ewcg.solvers.information.graph_entropy import graph_entropy
    from ewcg.solvers.information.witness import conditional_witness

    parts = 4 * (len(instance.names) - axis) + 1
    graph, cut = stages.graph(instance, single, axis), Cut(single, (axis,))
    matrix = adjacency(len(graph.labels), graph.edges)
    low, high = cut.interval(stages.seconds(parts), limit("vertices"))
    korner = graph_entropy(matrix, graph.masses, time_limit=stages.seconds(parts - 1))
    korner_low = max(korner.lower, low)  # Side information cannot raise the entropy.
    source_entropy = entropy(graph.masses)
    data = {}
    if solutions:
        cells = single.columns[axis], single.index(cut.rest).ids, single.probabilities
        witness = conditional_witness(matrix, *cells, stages.seconds(parts))
        data["graph_entropy"] = entropy_solution(graph, korner)
        data["conditional_graph_entropy"] = conditional_solution(graph, witness)
    if blocks.n > 1:
        graph = stages.graph(instance, blocks, axis)
        matrix = adjacency(len(graph.labels), graph.edges)
    fractional = fractional_chromatic_number(matrix, stages.seconds(parts - 2))
    if solutions:
        data["fractional_chromatic_number"] = fractional_solution(graph, fractional)
    coloring = stages.color(stages.split(graph, blocks.n), parts - 3)
    chromatic = max(round(coloring.bound), math.ceil(fractional.lower * coloring.split.b - 1e-6))
    figures = SourceBounds(
        entropy=source_entropy,
        conditional_entropy=cut.entropy(),
        graph_entropy=korner_low,
        graph_entropy_gap=max(0.0, korner.upper - korner_low),
        conditional_graph_entropy=low,
        conditional_graph_entropy_gap=max(0.0, min(high, korner.upper) - low),
        fractional_chromatic_number=fractional.lower,
        fractional_chromatic_number_gap=max(0.0, fractional.upper - fractional.lower),
        fractional_chromatic_fraction=str(fractional.fraction) if fractional.fraction else None,
        chromatic_number=chromatic,
        chromatic_number_gap=coloring.colors - chromatic,
    )
    return figures, data
