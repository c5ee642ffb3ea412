"""Pictures as PNG or PDF, through matplotlib but without pyplot or a display."""

import io
import warnings

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.transforms import Affine2D

from ewcg.errors import EwcgWarning
from ewcg.reports.labels import printable
from ewcg.reports.picture import Area, Line, Picture, Point, Raster

_ALIGNMENTS = {"start": "left", "middle": "center", "end": "right"}
_POINTS = 72  # To the inch, so that a picture's pixel is one typographic point.


def render(picture: Picture, form: str) -> bytes:
    """Return the bytes of a "png" or "pdf" file."""
    file = io.BytesIO()
    with matplotlib.rc_context(), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        matplotlib.rcdefaults()  # The user's settings could send labels through TeX.
        matplotlib.rcParams.update({"text.parse_math": False, "pdf.fonttype": 42})
        figure = Figure(figsize=(picture.width / _POINTS, picture.height / _POINTS))
        axes = figure.add_axes((0, 0, 1, 1))
        _draw(axes, picture, (0, 0))
        axes.set(xlim=(0, picture.width), ylim=(picture.height, 0))
        axes.set_axis_off()
        undated = {"CreationDate": None} if form == "pdf" else None
        figure.savefig(file, format=form, dpi=2 * _POINTS, metadata=undated)
    if any("Glyph" in str(warning.message) for warning in caught):
        message = "the font lacks some characters of the labels. Plot to .svg to keep them"
        warnings.warn(message, EwcgWarning, stacklevel=4)
    return file.getvalue()


def _draw(axes: Axes, picture: Picture, corner: Point) -> None:
    moved = Affine2D().translate(*corner) + axes.transData
    for shape in picture.shapes:
        if isinstance(shape, Line):
            dashes = (0, [5 / shape.width, 3 / shape.width] * shape.dashed)
            xs, ys = zip(*shape.points, strict=True)
            line = Line2D(xs, ys, linewidth=shape.width, linestyle=dashes, color=shape.color)
            axes.add_artist(line).set(transform=moved, zorder=1, solid_capstyle="butt")
        elif isinstance(shape, Area):
            area = Polygon(shape.points, facecolor=shape.fill, edgecolor=shape.outline)
            axes.add_artist(area).set(transform=moved, zorder=1)
        elif isinstance(shape, Raster):
            x, y = corner[0] + shape.at[0], corner[1] + shape.at[1]
            extent = (x, x + shape.width, y + shape.height, y)
            axes.imshow(shape.pixels, extent=extent, aspect="auto", interpolation="none")
        else:
            axes.text(
                *shape.at,
                printable(shape.text),
                size=shape.size,
                color=shape.color,
                horizontalalignment=_ALIGNMENTS[shape.anchor],
                verticalalignment="center_baseline",
                rotation=90 * shape.upward,
                rotation_mode="anchor",
                transform=moved,
                zorder=1,
            )
    for (x, y), part in picture.parts:
        _draw(axes, part, (corner[0] + x, corner[1] + y))
