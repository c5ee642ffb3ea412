"""Draw a graph with its replicas, and a graph with its coloring."""

from collections.abc import Hashable, Sequence

import numpy as np
from matplotlib.figure import Figure

from ewcg.reports import rings
from ewcg.reports.bipartite import Bipartite
from ewcg.reports.display import MAX_RING
from ewcg.reports.figures import legend, panels, title
from ewcg.reports.matrices import color_matrix, weight_matrix
from ewcg.solvers.arrays import FloatArray, IntArray


def split_figure(
    labels: Sequence[Hashable],
    edges: IntArray,
    weights: FloatArray,
    replicas: FloatArray,
    n: int,
    cells: Bipartite | None,
) -> Figure:
    """Draw the support if `cells` is given, the weighted graph, and up to six of its replicas.

    `replicas` has a row for each edge, with its weight in each replica. n is the block length.
    """
    b, large = replicas.shape[1], len(labels) > MAX_RING
    layers = [("Weighted graph" + f", n = {n}" * (n > 1), weights, weights.max(initial=0) or 1)]
    for k in np.linspace(0, b - 1, min(b, 6)).round().astype(int):
        layers.append((f"Replica {k + 1} of {b}", replicas[:, k], 1))
    size = 3.6 if large else rings.ring_inches(len(labels))
    figure, boxes = panels(size + 0.5, size, len(layers) + bool(cells))
    if cells:
        cells.draw(boxes.pop(0))
    for axes, (name, shown, full) in zip(boxes, layers, strict=True):
        title(axes, name, f"edges: {np.count_nonzero(shown):,}")
        if large:
            weight_matrix(axes, ("vertex", labels), edges, shown, full)
        else:
            rings.weighted_ring(axes, labels, edges, shown, full)
    return figure


def coloring_figure(
    labels: Sequence[Hashable],
    colors: IntArray,
    heading: Sequence[str],
    edges: IntArray | None = None,
    separations: IntArray | None = None,
) -> Figure:
    """Draw a coloring on its graph, or as a matrix if it would not be legible there.

    `colors` has a row of b colors for each vertex. `separations` says for each edge how many of its
    ends' colors must differ.
    """
    b, ring = colors.shape[1], edges is not None and len(labels) <= MAX_RING
    second = b > rings.MAX_NUMBERED and len(labels) > 0 if ring else separations is not None
    size = rings.ring_inches(len(labels), b) + 0.4 * second if ring else 3.6
    figure, boxes = panels(size + 0.4 * second, size, 1 + second)
    title(boxes[0], *heading)
    if second or not ring:
        color_matrix(boxes[ring], ("vertex", labels), colors)
    if edges is not None and ring:
        places = rings.colored_ring(boxes[0], labels, edges, colors)
        if separations is not None and b > 1 and len(edges):
            if len(edges) <= rings.MAX_NOTES:
                rings.note_lines(boxes[0], places[edges], list(map(str, separations)))
                boxes[0].plot([], [], " ", label="on edges: separations")
            legend(boxes[0], 2, 0)
    elif edges is not None and separations is not None:
        order = np.lexsort(np.sort(colors).T[::-1])
        side = "vertices in order of color", [labels[v] for v in order]
        weight_matrix(boxes[1], side, np.argsort(order).astype(np.int32)[edges], separations, b)
        title(boxes[1], "Edges, shaded by separation")
    return figure
