"""The picture of bytes on the air against the deadline."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ewcg.bench.ranking import by_problem, listed, settings_of, varied
from ewcg.reports.display import Data
from ewcg.reports.figures import GRAY, hue, legend, panels, tip, title
from ewcg.reports.labels import shortened


def with_deadline(rows: Sequence[Data]) -> list[Data]:
    """Return the rows of the runs that finished, and had a deadline."""
    return [row for row in rows if row["state"] == "ok" and row["pipeline"].get("deadline")]


def deadline_figure(rows: Sequence[Data]) -> Figure:
    """Draw a panel for each problem, with a line for each method and for the best hand rule."""
    problems = by_problem(with_deadline(rows))
    figure, boxes = panels(6, 4, len(problems))
    for axes, (name, own) in zip(boxes, problems.items(), strict=True):
        title(axes, f"{name}: cost against deadline")
        _draw(axes, own)
    return figure


def _draw(axes: Axes, rows: Sequence[Data]) -> None:
    """Plot bytes on the air against the deadline for one problem's runs and its best hand rule."""
    others = [key for key in varied(rows) if key not in ("deadline", "live", "seed")]
    lines: dict[tuple[str, bool], dict[int, list[Data]]] = {}
    ticks = {row["air"]["deadline"]: str(row["pipeline"]["deadline"]) for row in rows}
    for row in rows:
        line = lines.setdefault((listed(settings_of(row), others), row["pipeline"]["live"]), {})
        line.setdefault(row["air"]["deadline"], []).append(row)
    for k, ((settings, live), line) in enumerate(lines.items()):
        xs, after = sorted(line), shortened(f", {settings}", 50) * bool(settings)
        label = ("with a way back" if live else "one way") + after
        costs = [fmean(row["air_bytes"] for row in line[x]) for x in xs]
        look: dict[str, Any] = {
            "c": hue(k),
            "marker": "os"[live],
            "mfc": "none",
            "ms": 6 + 3 * live,
        }
        axes.plot(xs, costs, label=label, markevery=[], **look)
        for x, cost in zip(xs, costs, strict=True):
            axes.plot(x, cost, gid=tip(f"{label}, deadline {ticks[x]}: {cost:.4g}"), **look)
        if not live or (settings, False) not in lines:
            hand = [fmean(row["rivals"][0]["air_bytes"] for row in line[x]) for x in xs]
            color = hue(k) if others else GRAY
            axes.plot(xs, hand, ".--", c=color, lw=1, label="best hand rule" + after)
    axes.set_xscale("log")
    axes.minorticks_off()
    axes.set_xticks(list(ticks), list(ticks.values()))
    unit = " (rows)" * all(map(str.isdigit, ticks.values()))
    top = 1.06 * axes.dataLim.y1 or 1
    axes.set(xlabel="deadline" + unit, ylabel="bytes on the air a row", ylim=(0, top))
    legend(axes, 1 if others else 3)
