"""Pictures as SVG, in which every label is text."""

import base64
import html
import struct
import zlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ewcg.reports.labels import printable
from ewcg.reports.picture import Area, Line, Picture, Point, Raster, Shape


def as_svg(picture: Picture) -> str:
    """Return an <svg> element, which is also a whole SVG file."""
    width, height = round(picture.width), round(picture.height)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" font-family="DejaVu Sans, Verdana, sans-serif">'
        f'<rect width="{width}" height="{height}" fill="#fff"/>{_contents(picture)}</svg>'
    )


def _contents(picture: Picture) -> str:
    return "".join(map(_element, picture.shapes)) + "".join(
        f'<g transform="translate({_points([corner])})">{_contents(part)}</g>'
        for corner, part in picture.parts
    )


def _element(shape: Shape) -> str:
    if isinstance(shape, Line):
        dashes = ' stroke-dasharray="5 3"' * shape.dashed
        return (
            f'<polyline points="{_points(shape.points)}" fill="none" stroke="{shape.color}" '
            f'stroke-width="{shape.width:.3g}"{dashes}/>'
        )
    if isinstance(shape, Area):
        tip = f"<title>{_text(shape.tip)}</title>" if shape.tip else ""
        return (
            f'<polygon points="{_points(shape.points)}" fill="{shape.fill}" '
            f'stroke="{shape.outline}">{tip}</polygon>'
        )
    x, y = shape.at
    if isinstance(shape, Raster):
        return (
            f'<image x="{x:.1f}" y="{y:.1f}" width="{shape.width}" height="{shape.height}" '
            'preserveAspectRatio="none" style="image-rendering:pixelated" '
            f'href="data:image/png;base64,{_png(shape.pixels)}"/>'
        )
    turn = f' transform="rotate(-90 {x:.1f} {y:.1f})"' * shape.upward
    return (
        f'<text x="{x:.1f}" y="{y:.1f}" dy=".35em" font-size="{shape.size:g}" '
        f'text-anchor="{shape.anchor}" fill="{shape.color}"{turn}>{_text(shape.text)}</text>'
    )


def _points(points: Sequence[Point]) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in points)


def _text(text: str) -> str:
    return html.escape(printable(text))


def _png(pixels: NDArray[np.uint8]) -> str:
    height, width, _ = pixels.shape
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0),
        b"IDAT" + zlib.compress(b"".join(b"\0" + row.tobytes() for row in pixels)),
        b"IEND",
    )
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    return base64.b64encode(b"\x89PNG\r\n\x1a\n" + b"".join(framed)).decode()
