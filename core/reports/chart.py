"""Axes, marks and legends."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ewcg.reports.picture import (
    FAINT,
    GRAY,
    INK,
    Area,
    Line,
    Picture,
    Point,
    Shape,
    Text,
    box,
    polygon,
    shortened,
    text_width,
)

FORMS = ("circle", "square", "triangle", "diamond")
_CORNERS = {"circle": 14, "triangle": 3, "diamond": 4}


@dataclass(frozen=True)
class Style:
    """How a series looks. `form` is one of `FORMS`, "tick", "line", "dashes" or "area"."""

    name: str
    color: str
    form: str = "circle"
    hollow: bool = False
    size: float = 4.5

    def mark(self, at: Point, tip: str = "") -> Shape:
        (x, y), size = at, self.size
        if self.form in ("line", "dashes"):
            return Line([(x - 9, y), (x + 9, y)], self.color, 2, self.form == "dashes")
        if self.form == "tick":
            return Area(box(x - 1.25, y - 9, 2.5, 18), self.color, tip=tip)
        if self.form == "area":
            return Area(box(x - 8, y - 6, 16, 12), self.color)
        if self.form == "square":
            points = box(x - size, y - size, 2 * size, 2 * size)
        else:
            points = polygon(at, size * (1 + 1 / _CORNERS[self.form]), _CORNERS[self.form])
        return Area(points, "none" if self.hollow else self.color, self.color, tip)


@dataclass(frozen=True)
class Axis:
    """A scale that runs from its first tick to its last."""

    name: str
    ticks: Sequence[float]
    logarithmic: bool = False

    @classmethod
    def linear(cls, name: str, values: Iterable[float], from_zero: bool = True) -> "Axis":
        """Return round steps that enclose the values, which are not negative."""
        given = list(values)
        low, high = 0 if from_zero else min(given), max(given)
        high = high if high > 1e-12 else 1
        room = 0.02 * max(high - low, high / 10)
        low, high = max(low - room, 0), high + room
        unit = 10 ** math.floor(math.log10((high - low) / 7))
        step = next(unit * k for k in (1, 2, 5, 10) if (high - low) / (unit * k) <= 7.001)
        steps = range(math.floor(low / step), math.ceil(high / step) + 1)
        return cls(name, [k * step for k in steps])

    @classmethod
    def decades(cls, name: str, values: Sequence[float]) -> "Axis":
        low, high = (math.floor(math.log10(end(values))) for end in (min, max))
        return cls(name, [10.0**k for k in range(low, high + 2)], logarithmic=True)

    def fraction(self, value: float) -> float:
        scale = math.log if self.logarithmic else float
        low, high = scale(self.ticks[0]), scale(self.ticks[-1])
        return (scale(value) - low) / (high - low)


class Chart:
    """A picture with a pair of axes. Its methods take points in the axes' units."""

    def __init__(
        self, x: Axis, y: Axis | None, size: Point = (470, 280), left: float = 62, top: float = 14
    ) -> None:
        self.x, self.y, self.left, self.top = x, y, left, top
        self.width, self.height = size
        self.picture = Picture(left + self.width + 24, top + self.height + 48)
        self._taken: list[tuple[float, float, float]] = []
        bottom, add = top + self.height, self.picture.add
        for tick in x.ticks:
            at = self.across(tick)
            add(
                Line([(at, top), (at, bottom)], FAINT),
                Text((at, bottom + 14), f"{tick:g}", size=11),
            )
        add(Text((left + self.width / 2, bottom + 34), shortened(x.name, self.width)))
        if y is not None:
            for tick in y.ticks:
                at = self.pixel((x.ticks[0], tick))[1]
                add(Line([(left, at), (left + self.width, at)], FAINT))
                add(Text((left - 10, at), f"{tick:g}", "end", 11))
            name = shortened(y.name, self.height)
            add(Text((left - 50, top + self.height / 2), name, upward=True))
        add(Line([(left, top), (left, bottom), (left + self.width, bottom)], GRAY))

    def across(self, value: float) -> float:
        return self.left + self.width * self.x.fraction(value)

    def pixel(self, point: Point) -> Point:
        """Without a y axis, heights run from 0 to 1."""
        height = point[1] if self.y is None else self.y.fraction(point[1])
        return self.across(point[0]), self.top + self.height * (1 - height)

    def line(self, points: Iterable[Point], style: Style) -> None:
        pixels = [self.pixel(point) for point in points]
        self.picture.add(Line(pixels, style.color, 2, style.form == "dashes"))

    def area(self, points: Iterable[Point], style: Style) -> None:
        self.picture.add(Area([self.pixel(point) for point in points], style.color, GRAY))

    def mark(self, point: Point, style: Style, tip: str = "") -> None:
        x, y = self.pixel(point)
        self.picture.add(style.mark((x, y), tip))
        self._taken.append((x - style.size, x + style.size, y))

    def label(self, point: Point, text: str, color: str = INK) -> None:
        """Write beside a point, where no mark or other label is. In a crowd, write nothing."""
        (x, y), width = self.pixel(point), text_width(text, 10)
        places = [(10, 0), (-10 - width, 0), (6, -11), (6, 11), (-width / 2, -13), (-width / 2, 13)]
        for dx, dy in places:
            start, end, height = x + dx, x + dx + width, y + dy
            inside = start > self.left and end < self.picture.width
            if inside and all(
                abs(height - level) >= 10 or end < low or start > high
                for low, high, level in self._taken
            ):
                self._taken.append((start, end, height))
                self.picture.add(Text((start, height), text, "start", 10, color))
                return


def add_legend(picture: Picture, styles: Iterable[Style], left: float = 16) -> Picture:
    """Lengthen the picture by a legend, and return it."""
    x = math.inf
    for style in styles:
        name = shortened(style.name, picture.width - left - 30, 11)
        width = 24 + text_width(name, 11)
        if x + width > picture.width:
            x, picture.height = left, picture.height + 21
        y = picture.height - 12
        picture.add(style.mark((x + 9, y)), Text((x + 24, y), name, "start", 11))
        x += width + 12
    return picture
