"""The picture of each kind of result, and writing it to a file."""

from collections.abc import Hashable, Sequence

import numpy as np

from ewcg.reports import rings
from ewcg.reports.bipartite import Bipartite, bipartite_picture
from ewcg.reports.chart import Style, add_legend
from ewcg.reports.labels import label_text
from ewcg.reports.matrices import Side, color_matrix, weight_matrix
from ewcg.reports.picture import GRAY, Picture, tiled
from ewcg.solvers.arrays import FloatArray, IntArray

_MAX_REPLICAS = 6


def split_picture(
    labels: Sequence[Hashable],
    edges: IntArray,
    weights: FloatArray,
    replicas: FloatArray,
    n: int,
    cells: Bipartite | None,
) -> Picture:
    b = replicas.shape[1]
    title = "Weighted graph" + f", n = {n}" * (n > 1)
    shown = np.linspace(0, b - 1, min(b, _MAX_REPLICAS)).round().astype(int).tolist()
    pictures = [
        _weighted(labels, edges, weights, weights.max(initial=0), title),
        *(_weighted(labels, edges, replicas[:, k], 1, f"Replica {k + 1} of {b}") for k in shown),
    ]
    if cells is not None:
        pictures.insert(0, bipartite_picture(cells))
    return tiled(pictures, 2 if len(pictures) == 4 else 3)


def coloring_picture(
    labels: Sequence[Hashable],
    edges: IntArray,
    separations: IntArray,
    colors: IntArray,
    heading: Sequence[str],
) -> Picture:
    b = colors.shape[1]

    if len(labels) > rings.MAX_VERTICES:
        order = np.lexsort(np.sort(colors).T[::-1])
        side = _vertices("vertices in order of color", [labels[v] for v in order])
        edges = np.argsort(order).astype(np.int32)[edges]
        joined = weight_matrix(side, edges, separations, b, "Edges", "weight: separation")
        return tiled([color_matrix(_vertices("vertex", labels), colors, *heading), joined], 2)
    names = list(map(label_text, labels))
    notes = list(map(str, separations.tolist())) if b > 1 else []
    ring = rings.colored_ring(names, edges.tolist(), colors.tolist(), heading, notes)
    if b > 1 and len(edges):
        kinds = [Style("no color shared", GRAY, "line"), Style("some shared", GRAY, "dashes")]
        numbers = [Style("numbers on edges: separations", "none", "area")]
        add_legend(ring, kinds + numbers * (len(edges) <= rings.MAX_NOTES))
    if b > rings.MAX_NUMBERED and labels:
        return tiled([ring, color_matrix(_vertices("vertex", labels), colors, "Colors")], 2)
    return ring


def _weighted(
    labels: Sequence[Hashable], edges: IntArray, weights: FloatArray, full: float, title: str
) -> Picture:
    count = f"edges: {np.count_nonzero(weights):,}"
    if len(labels) > rings.MAX_VERTICES:
        side = _vertices("vertex", labels)
        return weight_matrix(side, edges, weights, full or 1, title, count)
    names = list(map(label_text, labels))
    return rings.weighted_ring(names, edges.tolist(), weights.tolist(), full, title, count)


def _vertices(name: str, labels: Sequence[Hashable]) -> Side:
    return Side(name, len(labels), lambda v: label_text(labels[v]))
