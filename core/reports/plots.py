"""The picture of each kind of result, and writing it to a file."""

from collections.abc import Hashable, Sequence
from functools import singledispatch
from pathlib import Path

import numpy as np

from ewcg.analysis.tradeoff import Tradeoff
from ewcg.errors import InputError
from ewcg.formats.atomic import StrPath, write_bytes
from ewcg.model.coloring import Coloring, Split, label_text
from ewcg.reports import rings
from ewcg.reports.bipartite import bipartite_picture
from ewcg.reports.chart import FORMS, Axis, Chart, Style, add_legend
from ewcg.reports.matrices import Side, color_matrix, weight_matrix
from ewcg.reports.picture import BLUE, GRAY, GREEN, INK, PINK, RED, Picture, Point, tiled
from ewcg.reports.svg import as_svg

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
    small = len(graph.labels) <= rings.MAX_VERTICES
    first = (graph.weights, "weights") if small else (graph.normalized, "normalized weights")
    shown = np.linspace(0, split.b - 1, min(split.b, _MAX_REPLICAS)).round().astype(int).tolist()
    panels = [
        (first[0], "Weighted graph" + f", n = {split.n}" * (split.n > 1), first[1]),
        *(
            (
                split.replicas[:, k],
                f"Replica {k + 1} of {split.b}",
                f"{np.count_nonzero(split.replicas[:, k]):,} of {len(graph.edges):,} edges",
            )
            for k in shown
        ),
    ]
    if small:
        labels, edges = list(map(label_text, graph.labels)), graph.edges.tolist()
        pictures = [rings.weighted_ring(labels, edges, w.tolist(), *head) for w, *head in panels]
    else:
        side = _vertices("vertex", graph.labels)
        pictures = [weight_matrix(side, graph.edges, w, *head) for w, *head in panels]
    if split._source is not None:
        pictures.insert(0, bipartite_picture(*split._source))
    return tiled(pictures, 2 if len(pictures) == 4 else 3)


@draw.register
def _coloring(coloring: Coloring) -> Picture:
    split, colors = coloring.split, coloring.assignment
    graph, b = split.graph, split.b
    title = f"{coloring.colors:,} colors, b = {b} ({coloring.status})"
    rates = f"entropy {coloring.entropy:.4f} bits, nominal rate {coloring.nominal_rate:.4f}"
    heading = [title, rates] + ["no code reaches the nominal rate when b > 1"] * (b > 1)
    if len(graph.labels) > rings.MAX_VERTICES:
        order = np.lexsort(np.sort(colors).T[::-1])
        side = _vertices("vertices in order of color", [graph.labels[v] for v in order])
        edges = np.argsort(order).astype(np.int32)[graph.edges]
        return tiled(
            [
                color_matrix(_vertices("vertex", graph.labels), colors, *heading),
                weight_matrix(
                    side, edges, split.separations / b, "Edges", "weight: separation ÷ b"
                ),
            ],
            2,
        )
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


@draw.register
def _tradeoff(result: Tradeoff) -> Picture:
    points = [(p.error_probability, p.entropy_rate) for p in result.curve]
    floor = [(p.error_probability, p.lower_bound) for p in result.curve]
    splits: dict[str, dict[Point, list[int]]] = {}
    for p in result.splits:
        at = (round(p.error_probability, 9), round(p.entropy_rate, 9))
        splits.setdefault(p.weights, {}).setdefault(at, []).append(p.b)
    errors, rates = zip(*points, *(at for rule in splits.values() for at in rule), strict=True)
    chart = Chart(
        Axis.linear("probability that f is wrong", errors),
        Axis.linear("entropy rate (bits per sample)", rates),
        size=(620, 380),
        top=52,
    )
    side = f", with {', '.join(result.side)} at the receiver" if result.side else ""
    chart.picture.heading(
        f"{result.problem}: rate against error{side}",
        "The lower bound is computed at its marks, and assumes independent samples.",
    )
    styles = [
        Style(f"least rate found ({result.status})", INK, "line"),
        Style("lower bound", GRAY, "dashes"),
    ]
    for series, style in zip((points, floor), styles, strict=True):
        chart.line(series, style)
        for point in series:
            chart.mark(point, Style("", style.color, size=2))
    colors = (BLUE, RED, GREEN, PINK)
    for k, (rule, places) in enumerate(splits.items()):
        form = FORMS[(k + k // len(colors)) % len(FORMS)]
        # Hollow and of several sizes, since the rules often give the same point.
        styles.append(Style(f"split of {rule} weights", colors[k % 4], form, True, 4 + k % 4))
        for at, folds in places.items():
            chart.mark(at, styles[-1], f"{rule}, b = {folds}: error {at[0]:.4g}, rate {at[1]:.4f}")
    for places, style in zip(splits.values(), styles[2:], strict=True):
        for at, folds in places.items():
            chart.label(at, f"b = {', '.join(map(str, folds))}", style.color)
    return add_legend(chart.picture, styles, chart.left)


def _vertices(name: str, labels: Sequence[Hashable]) -> Side:
    return Side(name, len(labels), lambda v: label_text(labels[v]))
