"""What all pictures share: their style, and drawing with Matplotlib without pyplot or a display."""

import html
import io
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ewcg.errors import EwcgWarning
from ewcg.reports.labels import printable, shortened

INK, GRAY, FAINT = "#222222", "#666666", "#e4e4e4"
# Okabe and Ito's colors, which stay apart under the common kinds of color blindness.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#444444")
BLUE, ORANGE, GREEN, PINK, SKY, RED = PALETTE[:6]

_STYLE: Any = {
    **{"text.parse_math": False, "svg.fonttype": "none", "pdf.fonttype": 42, "svg.hashsalt": ""},
    **{"font.size": 8.5, "font.sans-serif": ["DejaVu Sans", "Verdana"], "axes.titlesize": 9.5},
    **{"axes.grid": True, "axes.axisbelow": True, "grid.color": FAINT, "axes.edgecolor": GRAY},
    **{"axes.spines.top": False, "axes.spines.right": False, "axes.formatter.useoffset": False},
    **{"legend.frameon": False, "lines.scale_dashes": False, "savefig.bbox": "tight"},
}
_OMITTED_METADATA = {
    "pdf": ["CreationDate"],
    "svg": ["Creator", "Date", "Format", "Type"],
    "png": [],
}


def render(draw: Callable[[], Figure], form: str) -> bytes:
    """Call `draw` in our style, and return its figure as the bytes of a "png", "pdf" or "svg" file.

    An SVG can also be put directly inside a page.
    """
    file = io.BytesIO()
    with matplotlib.rc_context(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        matplotlib.rcdefaults()  # The user's settings could send labels through TeX.
        matplotlib.rcParams.update(_STYLE)
        draw().savefig(file, format=form, dpi=192, metadata=dict.fromkeys(_OMITTED_METADATA[form]))
    if form == "svg":
        svg = re.sub(rb'<g id="tip(\w+)">', _titled, file.getvalue())
        return re.sub(rb'(?<=<g) id="\w[\w.]*"|(?<=>)\n *', b"", svg[svg.index(b"<svg") :])
    if any("Glyph" in str(warning.message) for warning in caught):
        message = "the font lacks some characters of the labels. Plot to .svg to keep them"
        warnings.warn(message, EwcgWarning, stacklevel=3)
    return file.getvalue()


def tip(text: str) -> str:
    """Return a `gid` that gives a Matplotlib artist this text as its tooltip in an SVG."""
    return "tip" + html.escape(printable(text)).encode().hex()


def _titled(match: re.Match[bytes]) -> bytes:
    """Return the SVG tags that turn a `gid` from `tip` into a tooltip."""
    return b"<g><title>" + bytes.fromhex(match[1].decode()) + b"</title>"


def panels(width: float, height: float, count: int = 1) -> tuple[Figure, list[Axes]]:
    """Return a figure with `count` axes in rows, each about `width` by `height` inches."""
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    figure = Figure((width * columns, height * rows), layout="constrained" if count > 1 else None)
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def title(axes: Axes, *lines: str) -> None:
    """Set the title of the axes to these lines, each shortened to fit."""
    axes.set_title("\n".join(shortened(line, 56) for line in lines))


def legend(axes: Axes, columns: int = 3, drop: float = 3.6) -> None:
    """Put a legend `drop` lines below the axes, with each label once."""
    named = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    place: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": drop}
    axes.legend(named.values(), named, ncols=columns, columnspacing=1.2, **place)


def logarithmic(axes: Axes, xs: Sequence[float]) -> bool:
    """Make the x axis logarithmic if the values span a factor over 50. Return whether they do."""
    if wide := 0 < 50 * min(xs) < max(xs):
        axes.set_xscale("log")
        axes.xaxis.set(major_formatter="{x:g}", minor_formatter="")
    return wide


def label_points(axes: Axes, labels: Iterable[tuple[str, tuple[float, float]]]) -> None:
    """Write each label beside its point, but skip one that would overlap an earlier label."""
    axes.autoscale_view()
    taken = np.empty((0, 2))
    for text, point in labels:
        place = axes.transData.transform(point)
        if (np.abs(taken - place) > (10 + 7 * len(text), 12)).any(axis=1).all():
            taken = np.vstack([taken, place])
            axes.annotate(text, point, (5, 4), textcoords="offset points", size=7.5)


def hue(number: int) -> str:
    """Return the palette's color for a number. Colors repeat, so show the number too."""
    return PALETTE[number % len(PALETTE)]
