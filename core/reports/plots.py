"""The picture of each kind of result, and writing it to a file."""

from collections.abc import Hashable, Sequence
from functools import singledispatch
from pathlib import Path

import numpy as np

from ewcg.analysis.tradeoff import Tradeoff
from ewcg.atomic import StrPath, write_bytes
from ewcg.errors import InputError
from ewcg.model.coloring import Coloring, Split, label_text
from ewcg.model.graph import Graph
from ewcg.reports import rings
from ewcg.reports.bipartite import bipartite_picture
from ewcg.reports.chart import Style, add_legend
from ewcg.reports.curves import tradeoff_picture
from ewcg.reports.matrices import Side, color_matrix, weight_matrix
from ewcg.reports.picture import GRAY, Picture, tiled
from ewcg.reports.svg import as_svg
from ewcg.solvers.arrays import FloatArray

_MAX_REPLICAS = 6


def plot_format(path: StrPath) -> str:
    """Return the format that the name of a picture file asks for."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".png", ".svg", ".pdf"):
        raise InputError(f"cannot plot to {str(path)!r}: end the name with .png, .svg or .pdf")
    return suffix[1:]


def save_plot(result: object, path: StrPath) -> None:
    form = plot_format(path)
    if form == "svg":
        write_bytes(path, as_svg(draw(result)).encode())
    else:
        from ewcg.reports.render import render

        write_bytes(path, render(draw(result), form))


@singledispatch
def draw(result: object) -> Picture:
    """Return a result's picture."""
    raise TypeError(f"there is no picture of {type(result).__name__}")


@draw.register
def _split(split: Split) -> Picture:
    graph = split.graph
    title = "Weighted graph" + f", n = {split.n}" * (split.n > 1)
    shown = np.linspace(0, split.b - 1, min(split.b, _MAX_REPLICAS)).round().astype(int).tolist()
    pictures = [
        _weighted(graph, graph.weights, graph.weights.max(initial=0), title),
        *(
            _weighted(graph, split.replicas[:, k], 1, f"Replica {k + 1} of {split.b}")
            for k in shown
        ),
    ]
    if split._source is not None:
        pictures.insert(0, bipartite_picture(*split._source))
    return tiled(pictures, 2 if len(pictures) == 4 else 3)


@draw.register
def _coloring(coloring: Coloring) -> Picture:
    split, colors = coloring.split, coloring.assignment
    graph, b = split.graph, split.b
    title = f"{coloring.colors:,} color{'s' * (coloring.colors != 1)}, b = {b} ({coloring.status})"
    rates = f"entropy {coloring.entropy:.4f} bits, nominal rate {coloring.nominal_rate:.4f}"
    heading = [title, rates] + ["no code reaches the nominal rate when b > 1"] * (b > 1)
    if len(graph.labels) > rings.MAX_VERTICES:
        order = np.lexsort(np.sort(colors).T[::-1])
        side = _vertices("vertices in order of color", [graph.labels[v] for v in order])
        edges = np.argsort(order).astype(np.int32)[graph.edges]
        joined = weight_matrix(side, edges, split.separations, b, "Edges", "weight: separation")
        return tiled([color_matrix(_vertices("vertex", graph.labels), colors, *heading), joined], 2)
    labels, edges = list(map(label_text, graph.labels)), graph.edges.tolist()
    notes = list(map(str, split.separations.tolist())) if b > 1 else []
    ring = rings.colored_ring(labels, edges, colors.tolist(), heading, notes)
    if b > 1 and edges:
        kinds = [Style("no color shared", GRAY, "line"), Style("some shared", GRAY, "dashes")]
        numbers = [Style("numbers on edges: separations", "none", "area")]
        add_legend(ring, kinds + numbers * (len(edges) <= rings.MAX_NOTES))
    if b > rings.MAX_NUMBERED and labels:
        return tiled([ring, color_matrix(_vertices("vertex", labels), colors, "Colors")], 2)
    return ring


draw.register(Tradeoff, tradeoff_picture)


def _weighted(graph: Graph, weights: FloatArray, full: float, title: str) -> Picture:
    count = f"edges: {np.count_nonzero(weights):,}"
    if len(graph.labels) > rings.MAX_VERTICES:
        side = _vertices("vertex", graph.labels)
        return weight_matrix(side, graph.edges, weights, full or 1, title, count)
    labels = list(map(label_text, graph.labels))
    return rings.weighted_ring(labels, graph.edges.tolist(), weights.tolist(), full, title, count)


def _vertices(name: str, labels: Sequence[Hashable]) -> Side:
    return Side(name, len(labels), lambda v: label_text(labels[v]))
