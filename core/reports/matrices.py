"""Large graphs and colorings, drawn as matrices. Past some size, neighbors share a pixel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.reports.chart import Style, add_legend
from ewcg.reports.picture import (
    GRAY,
    PALETTE,
    Area,
    Picture,
    Raster,
    Text,
    box,
    shortened,
    text_width,
)
from ewcg.solvers.arrays import FloatArray, IntArray

_PIXELS = 280
_RAMP = ("#f3e35a", "#a59c74", "#56627a", "#00224e")  # Ever darker, so it reads without hue.


@dataclass(frozen=True)
class Side:
    """The rows or the columns of a matrix. `label` names one of the `count`."""

    name: str
    count: int
    label: Callable[[int], str]

    @property
    def pixels(self) -> int:
        return min(self.count, _PIXELS)

    def pixel(self, numbers: IntArray) -> IntArray:
        pixels: IntArray = (np.arange(self.count) * self.pixels // self.count).astype(np.int32)
        return pixels[numbers]

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """Return some labels, each with its place from 0 to 1."""
        step = -(-self.count // most)
        return [((k + 0.5) / self.count, self.label(k)) for k in range(0, self.count, step)]


def shade(fractions: FloatArray) -> NDArray[np.uint8]:
    """Return the ramp's color for each number from 0 to 1."""
    stops = np.linspace(0, 1, len(_RAMP))
    channels = [np.interp(fractions, stops, channel) for channel in rgb(_RAMP).T]
    return np.stack(channels, axis=-1).astype(np.uint8)


def rgb(colors: Sequence[str]) -> NDArray[np.uint8]:
    return np.array([list(bytes.fromhex(color[1:])) for color in colors], dtype=np.uint8)


def ramp_legend(low: str, high: str) -> list[Style]:
    return [Style(low, _RAMP[0], "area"), Style(high, _RAMP[-1], "area")]


def weight_matrix(
    side: Side, edges: IntArray, weights: NDArray[Any], full: float, *heading: str
) -> Picture:
    """Draw the adjacency matrix. A pixel is as dark as the mean weight of its pairs."""
    size = side.pixels
    cells = side.pixel(edges[:, 0]) * size + side.pixel(edges[:, 1])
    sums = np.bincount(cells, weights, size * size).reshape(size, size)
    members = np.bincount(side.pixel(np.arange(side.count)))
    means = (sums + sums.T) / np.outer(members, members)
    pixels = shade(means / full)
    pixels[means == 0] = 255
    legend = ramp_legend("weight near 0", f"{full:.3g}")
    return add_legend(matrix(side, side, pixels, *heading), legend, left=60)


def color_matrix(vertices: Side, colors: IntArray, *heading: str) -> Picture:
    """Mark each vertex's colors, so that a color is told by its row as well as its hue."""
    rows = Side("color", int(colors.max()) + 1, str)
    pixels = np.full((rows.pixels, vertices.pixels, 3), 255, dtype=np.uint8)
    columns = vertices.pixel(np.arange(len(colors)))[:, None]
    pixels[rows.pixel(colors), columns] = rgb(PALETTE)[colors % len(PALETTE)]
    return matrix(rows, vertices, pixels, *heading, height=min(_PIXELS, max(60, 18 * rows.count)))


def matrix(
    rows: Side, columns: Side, pixels: NDArray[np.uint8], *heading: str, height: int = _PIXELS
) -> Picture:
    """Frame and label the pixels."""
    across = [(at, shortened(label, 84, 10)) for at, label in columns.ticks(14)]
    down = [(at, shortened(label, 84, 10)) for at, label in rows.ticks(height // 16)]
    left = 34 + max(text_width(label, 10) for _, label in down)
    below = 22 + max(text_width(label, 10) for _, label in across)
    top = 18 * len(heading) + 14
    picture = Picture(left + _PIXELS + 40, top + height + below + 14)
    picture.heading(*heading)
    picture.add(
        Raster((left, top), _PIXELS, height, pixels),
        Area(box(left, top, _PIXELS, height), "none", GRAY),
        Text((14, top + height / 2), shortened(rows.name, height), upward=True),
        Text((left + _PIXELS / 2, top + height + below), shortened(columns.name, _PIXELS)),
        *(Text((left - 5, top + at * height), label, "end", 10) for at, label in down),
        *(
            Text((left + at * _PIXELS, top + height + 5), label, "end", 10, upward=True)
            for at, label in across
        ),
    )
    return picture
