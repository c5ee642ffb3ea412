"""Small graphs, drawn with their vertices on a circle.

A position is a complex number, measured in points.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.patches import Wedge
from numpy.typing import NDArray

from ewcg.reports.figures import BLUE, FAINT, GRAY, INK, PALETTE, RED, hue, tip
from ewcg.reports.labels import label_text, shortened
from ewcg.solvers.arrays import FloatArray, IntArray

MAX_NUMBERED = 6  # With more colors on a vertex, their numbers do not fit in the wedges.
MAX_NOTES = 15  # With more edges, they are drawn without labels.

Places = NDArray[np.complex128]


def ring_inches(count: int, b: int = 1) -> float:
    """Return the side, in inches, of a panel for `count` vertices with b colors each."""
    return max(3.3, 1.2 + count * _radius(b) / 70)


def weighted_ring(
    axes: Axes, labels: Sequence[Hashable], edges: IntArray, weights: FloatArray, full: float
) -> None:
    """Draw a graph with each edge as thick as its share of the `full` weight.

    An edge of weight 0 is a faint dashed line.
    """
    places, thickest = _ring(axes, labels, edges, 6), 3.4 if len(edges) <= 40 else 1.1
    widths = thickest * (0.15 + 0.85 * weights / full)
    _lines(axes, places[edges[weights == 0]], color="#c8c8c8", ls="--", lw=0.7)
    _lines(axes, places[edges[weights > 0]], color=BLUE, lw=widths[weights > 0])
    if len(edges) <= MAX_NOTES:
        note_lines(axes, places[edges], [f"{weight:.3g}" for weight in weights])
    axes.plot(places.real, places.imag, "o", ms=10, mfc=FAINT, mec=INK)


def colored_ring(
    axes: Axes, labels: Sequence[Hashable], edges: IntArray, colors: IntArray
) -> Places:
    """Draw a graph with a wedge for each color of a vertex, and return the vertices' positions.

    An edge is dashed if its ends share a color.
    """
    b, radius = colors.shape[1], _radius(colors.shape[1])
    places, width = _ring(axes, labels, edges, radius), 1.2 if len(edges) <= 40 else 0.45
    shared = np.array([bool(set(u) & set(v)) for u, v in colors[edges]], dtype=bool)
    for own, form, name in ((~shared, "-", "no color shared"), (shared, "--", "some shared")):
        _lines(axes, places[edges[own]], color=GRAY, ls=form, lw=width, label=name)
    turns = 90 - 360 * (np.arange(b) - 0.5) / b
    for label, place, own in zip(labels, places, colors.tolist(), strict=True):
        wedges = [Wedge((place.real, place.imag), radius, t - 180 / b, t + 180 / b) for t in turns]
        gid = tip(f"{label_text(label)}: {' '.join(map(str, own[:16]))}" + " …" * (b > 16))
        look = {"fc": list(map(hue, own)), "ec": "white", "lw": 0.7 * (b <= 16), "gid": gid}
        axes.add_collection(PatchCollection(wedges, **look))
        centers = place + 0.57 * radius * (b > 1) * np.exp(1j * np.radians(turns))
        for at, color in zip(centers, own if b <= MAX_NUMBERED else (), strict=False):
            ink = "white" if hue(color) in (BLUE, RED, PALETTE[-1]) else "black"
            axes.text(at.real, at.imag, str(color), c=ink, ha="center", va="center_baseline")
    return places


def note_lines(axes: Axes, ends: Places, notes: Sequence[str]) -> None:
    """Write a note on each line, at the point that is furthest from other lines and notes."""
    traces = ends[:, :1] + np.linspace(0, 1, 41) * np.diff(ends)
    steps = sorted(range(6, 35), key=lambda step: abs(step - 20))  # The middle wins a tie.
    written: list[complex] = []
    for k, note in enumerate(notes):
        places, width = traces[k, steps, None], 5 + 5 * len(note)
        lines, others = 2 * (places - np.delete(traces, k, axis=0).ravel()), places - written
        clearance = [np.maximum(abs(d.real) / width, abs(d.imag) / 11) for d in (lines, others)]
        best = np.argmax(
            clearance[0].min(axis=1, initial=1.5) + 4 * clearance[1].min(axis=1, initial=1.1)
        )
        written.append(at := places[best, 0])
        box = {"fc": "white", "ec": "none", "pad": 2}
        axes.text(at.real, at.imag, note, ha="center", va="center", size=8, bbox=box)


def _lines(axes: Axes, ends: Places, **look: Any) -> None:
    """Draw a straight line between each pair of positions, behind all else."""
    axes.add_collection(LineCollection(list(np.dstack([ends.real, ends.imag])), zorder=0, **look))


def _radius(b: int) -> float:
    """Return the radius, in points, of a vertex with b colors."""
    return 10 if b == 1 else 15 if b <= 3 else 19


def _ring(axes: Axes, labels: Sequence[Hashable], edges: IntArray, radius: float) -> Places:
    """Place the vertices on a circle, write their labels, and return their positions.

    They go in the given order or in that of a depth-first search, whichever makes the edges
    shorter.
    """
    count, graph = len(labels), nx.empty_graph(len(labels))
    graph.add_edges_from(edges.tolist())
    orders = (np.arange(count), np.argsort(list(nx.dfs_preorder_nodes(graph))))
    circles = [1j * np.exp(-2j * np.pi * order / max(count, 1)) for order in orders]
    circle: Places = min(circles, key=lambda at: np.abs(np.diff(at[edges])).sum().round(6))
    reach = max(68, count * max(radius, 10) * 0.4)
    for label, way in zip(labels, circle, strict=True):
        at, side = way * (reach + radius + 8), int(np.sign(round(way.real, 1)))
        align = ("center", "left", "right")[side]
        axes.text(at.real, at.imag, shortened(label), ha=align, va="center")
    span = np.array([-1, 1]) * (reach + radius + 16)
    axes.set(xlim=span, ylim=span, aspect=1)
    axes.set_axis_off()
    return circle * reach
