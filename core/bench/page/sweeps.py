"""Plot the rate against each numeric setting of a comparison, with a line for each method."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from statistics import fmean
from typing import Any

from matplotlib.figure import Figure

from ewcg.bench.page.runs import RATE, Run
from ewcg.bench.ranking import listed
from ewcg.reports.figures import GRAY, PALETTE, legend, logarithmic, panels, tip
from ewcg.reports.labels import shortened

_COLORS = PALETTE[:6] + PALETTE[7:]  # Yellow is too faint for a line.

Line = dict[float, list[Run]]


def sweeps(runs: list[Run]) -> list[tuple[Callable[[], Figure], str]]:
    """Return a picture of the rate against each numeric setting that was swept, with a caption."""
    pictures: list[tuple[Callable[[], Figure], str]] = []
    for key in (key for key in runs[0].settings if key not in ("seed", "deadline")):
        lines: dict[str, Line] = {}
        percent = any(str(run.settings[key]).endswith("%") for run in runs)
        for run in runs:
            if (x := _number(run.settings[key], percent)) is not None:
                others = (k for k in run.settings if k not in (key, "seed"))
                lines.setdefault(listed(run.settings, others), {}).setdefault(x, []).append(run)
        if any(len(line) > 1 for line in lines.values()):
            shown = dict(list(lines.items())[: len(_COLORS)])
            caption = f"The first {len(shown)} of {len(lines):,} lines." * (shown != lines)
            pictures.append((partial(_draw, key + " (%)" * percent, shown), caption))
    return pictures


def _number(value: Any, percent: bool) -> float | None:
    """Return a setting's value as a number on the axis, or None if it cannot be placed there.

    `percent` says that the axis is in percent, which leaves out an absolute tolerance.
    """
    with suppress(ValueError):
        number = float(str(value).removesuffix("%"))
        if not number or str(value).endswith("%") == percent:
            return number
    return None


def _draw(name: str, lines: dict[str, Line]) -> Figure:
    """Plot the rate against the setting `name`, with a line for each method and its lower bound."""
    figure, [axes] = panels(6, 3.7)
    bounds = [_lower_bounds(line) for line in lines.values()]
    shared = {x: y for bound in bounds for x, y in bound.items()}
    alike = all(abs(shared[x] - y) < 1e-4 for bound in bounds for x, y in bound.items())
    for k, (method, line) in enumerate(lines.items()):
        xs, look = sorted(line), dict[str, Any](c=_COLORS[k], marker="os^DvPX"[k], mfc="none")
        means = [fmean(run.rate for run in line[x]) for x in xs]
        axes.plot(xs, means, label=shortened(method or "measured", 70), markevery=[], **look)
        for x, runs in line.items():
            for run in runs:
                axes.plot(x, run.rate, gid=run.tip, **look)
                if run.row["lossy"]:
                    axes.plot(x, run.rate, "k+", label="lossy run", gid=run.tip)
    for bound, color in [(shared, GRAY)] if alike else zip(bounds, _COLORS, strict=False):
        if points := sorted(bound.items()):
            axes.plot(*zip(*points, strict=True), "--", c=color, lw=1, zorder=1)
            axes.plot([], [], "_--", c=GRAY, lw=1, label="lower bound")
        for x, y in points:
            axes.plot(x, y, "_", c=color, gid=tip(f"lower bound {y:.4f}"))
    xs = [x for line in lines.values() for x in line]
    if not logarithmic(axes, xs):
        axes.locator_params("x", integer=all(x % 1 == 0 for x in xs))
    top = 1.06 * axes.dataLim.y1 or 1
    axes.set(xlabel=shortened(name, 40), ylabel=f"measured {RATE}", ylim=(0, top))
    legend(axes, 1 if max(map(len, lines)) > 36 else 2)
    return figure


def _lower_bounds(line: Line) -> dict[float, float]:
    """Return the least lower bound at each point of a line at which every run has one."""
    bounds = {x: [run.row["lower_bound"] for run in runs] for x, runs in line.items()}
    return {x: min(own) for x, own in bounds.items() if None not in own}
