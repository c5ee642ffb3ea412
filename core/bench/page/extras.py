"""What the report draws of a run, beyond its row: the rate region and the colorings sent."""

import functools
import itertools
from typing import Any

import numpy as np

from ewcg.analysis.region import Cut, cut_bounds
from ewcg.analysis.run import Measurement
from ewcg.model.instance import Instance
from ewcg.pipeline.blocks import make_blocks
from ewcg.reports.display import MAX_RING
from ewcg.reports.labels import label_text
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.coloring.plans import shares_of
from ewcg.solvers.grouping import renumber

_MAX_ENTRIES = 1_024  # Vertices times b. A larger coloring is only counted.
# With more cells than this, the graph's edges are not computed again for the picture.
_MAX_CELLS = 200_000


def run_extras(run: Measurement) -> dict[str, Any]:
    """Return, as JSON data, the lossless rate region and each coloring that the run sent."""
    result, plan, least_rates = run.result, run.design.colorings, run.least_rates
    if not least_rates:
        return {}
    instance = run.statement.instance
    blocks = make_blocks(instance, 1, ())
    if result.lossy or result.pipeline["max_error"]:
        least_rates = cut_bounds(blocks, instance.encoded, 0.0)
    region = [
        {
            "sources": [instance.names[k] for k in axes],
            "slepian_wolf": Cut(blocks, axes).entropy(),
            "outer_bound": float(least),
        }
        for axes, least in least_rates.items()
        if result.pipeline["rounds"] == 1  # The region is that of one-way codes.
    ]
    if plan is None:
        return {"region": region}
    # A b-fold coloring is one picture, and two time-shared designs are two.
    shares = [1.0] if result.pipeline["b"] > 1 else shares_of(plan.schedule).tolist()
    graphs = [
        {"share": share, **_graph(instance, result.pipeline["n"], axis, colors[axis].assignment)}
        for axis in instance.encoded
        for colors, share in zip(plan.colors, shares, strict=False)
    ]
    return {"region": region, "graphs": graphs}


def _graph(instance: Instance, n: int, axis: int, assignment: IntArray) -> dict[str, Any]:
    """Describe the coloring `assignment` of source `axis` on blocks of `n`, as JSON data.

    It always has the numbers of vertices and colors. Labels, colors and edges are added if they are
    few.
    """
    occurs = np.zeros(instance.alphabets[axis].size, dtype=np.bool_)
    occurs[instance.columns[axis]] = True
    occurs = functools.reduce(np.kron, [occurs] * n)
    colors = renumber(assignment[occurs])
    graph = {"source": instance.names[axis], "vertices": len(colors), "used": int(colors.max()) + 1}
    if colors.size > _MAX_ENTRIES:
        return graph
    values = instance.alphabets[axis].labels
    labels = values if n == 1 else itertools.product(values, repeat=n)
    graph["labels"] = [label_text(label) for label in itertools.compress(labels, occurs)]
    graph["colors"] = colors.tolist()
    if len(colors) <= MAX_RING and len(instance.outcomes) ** n <= _MAX_CELLS:
        edges = make_blocks(instance, n, ()).projection(axis).edges
        graph["edges"] = (np.cumsum(occurs) - 1)[edges].tolist()
    return graph
