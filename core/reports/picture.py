"""A picture as a list of shapes, so that it is laid out once for every format.

Coordinates are pixels from the top left corner.
"""

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ewcg.reports.labels import printable

Point = tuple[float, float]

INK, GRAY, FAINT, WHITE = "#222222", "#666666", "#e4e4e4", "#ffffff"
# Okabe and Ito's colors, which stay apart under the common kinds of color blindness.
BLUE, ORANGE, GREEN, PINK = "#0072b2", "#e69f00", "#009e73", "#cc79a7"
SKY, RED, YELLOW = "#56b4e9", "#d55e00", "#f0e442"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW, "#444444")


@dataclass(frozen=True)
class Line:
    points: Sequence[Point]
    color: str = INK
    width: float = 1
    dashed: bool = False


@dataclass(frozen=True)
class Area:
    """A filled polygon. `tip` shows when the pointer rests on it, in the formats that can."""

    points: Sequence[Point]
    fill: str
    outline: str = "none"
    tip: str = ""


@dataclass(frozen=True)
class Text:
    """One line, centered on `at` in height. `anchor` is "start", "middle" or "end"."""

    at: Point
    text: str
    anchor: str = "middle"
    size: float = 12
    color: str = INK
    upward: bool = False


@dataclass(frozen=True, eq=False)
class Raster:
    """RGB pixels, of shape (rows, columns, 3), stretched over a rectangle."""

    at: Point
    width: float
    height: float
    pixels: NDArray[np.uint8]


Shape = Line | Area | Text | Raster


@dataclass
class Picture:
    """Shapes in drawing order. `parts` are pictures inside this one, each with its corner."""

    width: float
    height: float
    shapes: list[Shape] = field(default_factory=list)
    parts: list[tuple[Point, "Picture"]] = field(default_factory=list)

    def add(self, *shapes: Shape) -> None:
        self.shapes.extend(shapes)

    def heading(self, *lines: str) -> None:
        """Write a title at the top, and smaller lines below it."""
        for k, line in enumerate(lines):
            size, color = (11, GRAY) if k else (14, INK)
            text = shortened(line, self.width - 8, size)
            self.add(Text((self.width / 2, 16 + 18 * k), text, size=size, color=color))


def tiled(pictures: Sequence[Picture], columns: int) -> Picture:
    """Return the pictures side by side, in rows."""
    whole = Picture(0, 0)
    for start in range(0, len(pictures), columns):
        left, top = 0.0, whole.height
        for picture in pictures[start : start + columns]:
            whole.parts.append(((left, top), picture))
            left += picture.width
            whole.width = max(whole.width, left)
            whole.height = max(whole.height, top + picture.height)
    return whole


def hue(number: int) -> str:
    """Return a color for a number. They repeat, so a picture must also show the number."""
    return PALETTE[number % len(PALETTE)]


def box(left: float, top: float, width: float, height: float) -> list[Point]:
    return [(left, top), (left + width, top), (left + width, top + height), (left, top + height)]


def around(center: Point, radius: float, turn: float) -> Point:
    """Return the point a fraction `turn` of the way around a circle, clockwise from the top."""
    angle = math.tau * turn
    return center[0] + radius * math.sin(angle), center[1] - radius * math.cos(angle)


def polygon(center: Point, radius: float, corners: int = 32) -> list[Point]:
    return [around(center, radius, k / corners) for k in range(corners)]


def text_width(text: str, size: float = 12) -> float:
    """Estimate the width from above, since the font is the viewer's."""
    return size * sum(map(_advance, text))


def shortened(text: str, width: float, size: float = 12) -> str:
    """Return printable text that fits the width. The middle goes, as names differ at their ends."""
    text = printable(text)
    keep, short = min(len(text) // 2, int(width / size * 2)), text
    while keep > 0 and text_width(short, size) > width:
        short = f"{text[:keep]}…{text[-keep:]}"
        keep -= 1 + keep // 16
    return short


def _advance(character: str) -> float:
    if character in "MWmw@%…<>=+&#" or unicodedata.east_asian_width(character) in "WF":
        return 1.0
    return 0.38 if character in " .,:;'()-fijlrt" else 0.74 if character.isupper() else 0.64
