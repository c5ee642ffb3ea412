"""The support as a bipartite graph: one source's values against those of all the others."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ewcg.reports.chart import Style, add_legend
from ewcg.reports.labels import label_text
from ewcg.reports.matrices import Side, matrix, ramp_legend, rgb, shade
from ewcg.reports.picture import (
    FAINT,
    GRAY,
    INK,
    PALETTE,
    Area,
    Line,
    Picture,
    Text,
    hue,
    polygon,
    shortened,
    text_width,
)
from ewcg.reports.rings import MAX_NOTES, add_notes
from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.grouping import RowIndex

_MAX_SIDE = 12
_MAX_LINES = 30
_TITLE = "Bipartite graph of one sample"


@dataclass(frozen=True, eq=False)
class Bipartite:
    """The cells of a support, seen from source `axis`. An outcome past `values` is missing."""

    axis: int
    labels: Mapping[str, Sequence[Hashable]]
    columns: Sequence[IntArray]
    probabilities: FloatArray
    outcomes: IntArray
    values: Any


def bipartite_picture(instance: Bipartite) -> Picture:
    """Draw a line for each cell of a small support, and a matrix of f for a large one."""
    axis, names = instance.axis, list(instance.labels)
    rest = [k for k in range(len(names)) if k != axis]
    others = RowIndex([instance.columns[k] for k in rest], len(instance.outcomes))
    first, labels = others.representatives(), list(instance.labels.values())

    def other(number: int) -> str:
        return ", ".join(label_text(labels[k][instance.columns[k][first[number]]]) for k in rest)

    left = Side(names[axis], len(labels[axis]), lambda v: label_text(labels[axis][v]))
    right = Side(", ".join(names[k] for k in rest), others.count, other)
    small = max(left.count, right.count) <= _MAX_SIDE and len(instance.outcomes) <= _MAX_LINES
    return (_lines if small else _table)(instance, left, right, instance.columns[axis], others.ids)


def _lines(
    instance: Bipartite, left: Side, right: Side, own: IntArray, others: IntArray
) -> Picture:
    names = [[shortened(s.label(k), 110) for k in range(s.count)] for s in (left, right)]
    margin = 30 + max(text_width(name) for side in names for name in side)
    height = max(200, 44 * (max(left.count, right.count) - 1))
    picture = Picture(2 * margin + 280, height + 100)
    picture.heading(_TITLE, "a line for each cell: f, and its probability as thickness")
    places = [
        [(x, 76 + height * k / max(side.count - 1, 1)) for k in range(side.count)]
        for x, side in ((margin, left), (margin + 280, right))
    ]
    ends = [(places[0][u], places[1][v]) for u, v in zip(own, others, strict=True)]
    masses, outcomes = instance.probabilities, instance.outcomes.tolist()
    for pair, mass, outcome in zip(ends, masses, outcomes, strict=True):
        picture.add(Line(pair, hue(outcome), 0.8 + 3.5 * mass / masses.max()))
    notes = [shortened(_outcome(instance, outcome), 50, 11) for outcome in outcomes]
    if len(ends) <= MAX_NOTES:
        notes = [f"{note} ({mass:.2g})" for note, mass in zip(notes, masses, strict=True)]
    add_notes(picture, ends, notes)
    for side, column, texts, sign in zip((left, right), places, names, (-1, 1), strict=True):
        name = shortened(side.name, 2 * margin)
        picture.add(Text((column[0][0], 56), name, color=GRAY))
        for (x, y), text in zip(column, texts, strict=True):
            picture.add(Area(polygon((x, y), 7), FAINT, INK))
            picture.add(Text((x + 13 * sign, y), text, "start" if sign > 0 else "end"))
    return picture


def _table(
    instance: Bipartite, left: Side, right: Side, own: IntArray, others: IntArray
) -> Picture:
    table = np.full((left.pixels, right.pixels), -1, dtype=np.int32)
    table[left.pixel(own), right.pixel(others)] = instance.outcomes
    last = int(instance.outcomes.max())
    if last < len(PALETTE):
        pixels = rgb(PALETTE)[table]
        legend = [Style(f"f = {_outcome(instance, k)}", hue(k), "area") for k in range(last + 1)]
    else:
        pixels = shade(table / last)
        legend = ramp_legend(*(f"f = {_outcome(instance, k)}" for k in (0, last)))
    pixels[table < 0] = 255
    picture = matrix(left, right, pixels, _TITLE, "f on each cell, white off the support")
    return add_legend(picture, legend, left=60)


def _outcome(instance: Bipartite, number: int) -> str:
    value = instance.values[number : number + 1].tolist() or [None]
    return f"{value[0]:.4g}" if isinstance(value[0], float) else label_text(value[0])
