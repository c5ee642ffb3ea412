"""Small graphs, drawn with their vertices on a circle."""

import math
from collections.abc import Sequence

import numpy as np

from ewcg.reports.picture import (
    BLUE,
    FAINT,
    GRAY,
    INK,
    PALETTE,
    RED,
    WHITE,
    Area,
    Line,
    Picture,
    Point,
    Text,
    around,
    box,
    hue,
    polygon,
    shortened,
    text_width,
)

MAX_VERTICES = 30  # A larger graph is drawn as a matrix.
MAX_NUMBERED = 6  # Narrower wedges have no room for their numbers.
MAX_NOTES = 15  # The edges that can carry a number each.
_DARK = (BLUE, RED, PALETTE[-1])

Edges = Sequence[Sequence[int]]


class Ring:
    """A picture with labeled places for the vertices, which are discs of this `radius`."""

    def __init__(self, labels: Sequence[str], edges: Edges, radius: float, *heading: str) -> None:
        count = max(len(labels), 1)
        reach = max(95, count * max(2.5 * radius, 34) / math.tau)
        names = [shortened(label, 110, 12) for label in labels]
        margin = radius + 14 + max(map(text_width, names), default=0)
        top = 18 * len(heading) + radius + 34
        width = max(2 * (reach + margin), *(text_width(line, 11) + 10 for line in heading), 0)
        self.picture = Picture(min(width, 2 * reach + 400), top + 2 * reach + radius + 28)
        self.picture.heading(*heading)
        self.edges = edges
        center = (self.picture.width / 2, top + reach)
        turns = {vertex: k / count for k, vertex in enumerate(_order(len(labels), edges))}
        self.places = [around(center, reach, turns[v]) for v in range(len(labels))]
        for vertex, name in enumerate(names):
            side = math.sin(math.tau * turns[vertex])
            anchor = "start" if side > 0.05 else "end" if side < -0.05 else "middle"
            self.picture.add(Text(around(center, reach + radius + 11, turns[vertex]), name, anchor))

    def note_edges(self, notes: Sequence[str]) -> None:
        if len(self.edges) <= MAX_NOTES:
            ends = [(self.places[u], self.places[v]) for u, v in self.edges]
            add_notes(self.picture, ends, notes)


def weighted_ring(
    labels: Sequence[str], edges: Edges, weights: Sequence[float], full: float, *heading: str
) -> Picture:
    """Draw edges as thick as their share of the `full` weight. Weight 0 is a faint dashed line."""
    ring = Ring(labels, edges, 7, *heading)
    thickest = 4.5 if len(edges) <= 40 else 1.5
    for (u, v), weight in sorted(zip(edges, weights, strict=True), key=lambda pair: pair[1]):
        ends = [ring.places[u], ring.places[v]]
        width = thickest * (0.15 + 0.85 * weight / full)
        ring.picture.add(Line(ends, BLUE, width) if weight else Line(ends, "#c8c8c8", dashed=True))
    ring.note_edges([f"{weight:.3g}" for weight in weights])
    ring.picture.add(*(Area(polygon(place, 7), FAINT, INK) for place in ring.places))
    return ring.picture


def colored_ring(
    labels: Sequence[str],
    edges: Edges,
    colors: Sequence[Sequence[int]],
    heading: Sequence[str] = (),
    notes: Sequence[str] = (),
) -> Picture:
    """Draw a wedge for each of a vertex's colors. An edge whose ends share a color is dashed."""
    b = len(colors[0]) if colors else 1
    radius = 14 if b == 1 else 20 if b <= 3 else 25
    ring = Ring(labels, edges, radius, *heading)
    add, width = ring.picture.add, 1.6 if len(edges) <= 40 else 0.6
    for u, v in edges:
        shared = not set(colors[u]).isdisjoint(colors[v])
        add(Line([ring.places[u], ring.places[v]], GRAY, width, dashed=shared))
    if notes:
        ring.note_edges(notes)
    steps = math.ceil(24 / b)
    for label, place, own in zip(labels, ring.places, colors, strict=True):
        tip = f"{label}: {' '.join(map(str, own))}" if b <= 16 else label
        for slot, color in enumerate(own):
            arc = [around(place, radius, (slot - 1 + k / steps) / b) for k in range(steps + 1)]
            add(Area([place] * (b > 1) + arc, hue(color), WHITE if b <= 16 else "none", tip))
        for slot, color in enumerate(own if b <= MAX_NUMBERED else ()):
            at = around(place, 0 if b == 1 else radius * 0.57, (slot - 0.5) / b)
            ink = WHITE if hue(color) in _DARK else "#000000"
            add(Text(at, str(color), size=12 if b <= 3 and color < 100 else 10, color=ink))
    return ring.picture


def add_notes(picture: Picture, ends: Sequence[tuple[Point, Point]], notes: Sequence[str]) -> None:
    """Write on each line, where the other lines and the earlier notes leave the most room."""
    starts, stops = np.array(ends).reshape(-1, 2, 2).transpose(1, 0, 2)[:, :, None]
    traces = starts + np.linspace(0, 1, 41)[:, None] * (stops - starts)
    steps = sorted(range(6, 35), key=lambda step: abs(step - 20))  # The middle wins a tie.
    written = np.empty((0, 2))
    for k, note in enumerate(notes):
        width, places = text_width(note, 11) + 4, traces[k, steps, None]
        lines = np.delete(traces, k, axis=0).reshape(-1, 2)
        from_lines = (np.abs(places - lines) / (width / 2, 7)).max(axis=2).min(axis=1, initial=1.5)
        from_notes = (np.abs(places - written) / (width, 14)).max(axis=2).min(axis=1, initial=1.1)
        x, y = places[np.argmax(from_lines + 4 * from_notes), 0].tolist()
        written = np.vstack([written, (x, y)])
        picture.add(Area(box(x - width / 2, y - 7, width, 14), WHITE), Text((x, y), note, size=11))


def _order(count: int, edges: Edges) -> list[int]:
    """Return the given order or a walk along the edges, whichever makes the edges shorter."""
    neighbors: list[set[int]] = [set() for _ in range(count)]
    for u, v in edges:
        neighbors[u].add(v)
        neighbors[v].add(u)
    walk: list[int] = []
    left = set(range(count))
    while left:
        near = (neighbors[walk[-1]] & left if walk else None) or left
        walk.append(min(near, key=lambda v: (len(neighbors[v] & left), v)))
        left.remove(walk[-1])

    def length(order: list[int]) -> int:
        place = {vertex: k for k, vertex in enumerate(order)}
        steps = (abs(place[u] - place[v]) for u, v in edges)
        return sum(min(step, count - step) for step in steps)

    return min(list(range(count)), walk, key=length)
