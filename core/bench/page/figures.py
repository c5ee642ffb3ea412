"""Draw the figures of a comparison's report: rates, times, errors, rate regions and colorings."""

import itertools
import json
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ewcg.bench.page.deadlines import deadline_figure, with_deadline
from ewcg.bench.page.runs import RATE, Run
from ewcg.bench.page.sweeps import sweeps
from ewcg.reports.figures import (
    BLUE,
    GRAY,
    GREEN,
    INK,
    RED,
    SKY,
    label_points,
    legend,
    logarithmic,
    panels,
    tip,
    title,
)
from ewcg.reports.graphs import coloring_figure
from ewcg.reports.labels import shortened

# The table has every run. The figures show what stays readable, from the top of the ranking.
_MAX_BARS = 30
_MAX_REGIONS = 6
_MAX_COLORINGS = 8

_MARKS: dict[str, dict[str, Any]] = {
    "lower_bound": {"label": "lower bound", "marker": "|", "c": INK, "ms": 13, "mew": 2},
    "baseline_rate": {"label": "general compressor", "marker": "s", "c": GREEN},
    "entropy_rate": {"label": "entropy", "marker": "D", "c": INK, "ms": 4},
    "nominal_rate": {"label": "nominal", "marker": "o", "c": INK, "ms": 9, "mfc": "none"},
}
_REGIONS = (
    ("outer_bound", "outer bound for f", "#e3f1fa"),
    ("slepian_wolf", "Slepian-Wolf region", "#b5d9f0"),
)

Figures = list[tuple[Callable[[], Figure], str]]


def figures(runs: list[Run]) -> list[tuple[str, str, Figures]]:
    """Return each group of figures as its heading, its note and its pictures.

    A picture is a function that draws it, with a caption.
    """
    colorings, left_out = _colorings(runs)
    alike: dict[object, list[Run]] = {}
    for run in runs:
        rates = (round(run.row[key] or 0, 9) for key in ("measured_rate", "lossy", *_MARKS))
        alike.setdefault((run.case, *rates), []).append(run)
    costs: Figures = []
    if len(runs) > 1:
        costs.append((partial(_against_time, runs), "A cached run keeps the time that it took."))
    if erring := any(run.row["measured_error"] or run.row["lossy"] for run in runs):
        costs.append((partial(_against_error, runs), "Each bound is for the error allowed."))
    timed = with_deadline([run.row for run in runs])
    groups: list[tuple[str, str, Figures]] = [
        (
            "Cost against deadline",
            "Bytes on the air count both ways, with the radio's overhead. A way back needs devices "
            "that can be reached. The hand rule has the same deadline and heartbeat.",
            [(partial(deadline_figure, timed), "")] * bool(timed),
        ),
        (
            "Rate against what was swept",
            "A line for each method, through the mean of its seeds. Point at a mark for its run.",
            sweeps(runs),
        ),
        (
            "Rates",
            "Runs with the same rates share a bar."
            + f" These are the first {_MAX_BARS} of {len(alike):,}." * (len(alike) > _MAX_BARS),
            [(partial(_bars, list(alike.values())[:_MAX_BARS]), "")],
        ),
        (
            "Rate against time" + " and error" * erring,
            "Numbers are ranks. Point at a mark to see its run.",
            costs,
        ),
        (
            "Rate region",
            "The Slepian-Wolf region holds the rates that recover every value. No one-way code "
            "computes f without errors outside the outer bound, though not all of it can be "
            "reached. Both assume independent samples. Lossy runs and real series can lie outside.",
            _regions(runs),
        ),
        (
            "Colorings sent",
            "A wedge for each color of a value, and a dashed edge where the ends share one. Edges "
            "are those of the source's own graph; decoding all sources together can take more "
            "colors. A cover coder with b = 1 starts from the coloring shown, and sends its own "
            "classes. A large graph shows as a row for each color and a column for each value."
            + f" {left_out:,} more colorings, of lower ranks, are left out."
            * (left_out > 0),
            colorings,
        ),
    ]
    return [group for group in groups if group[2]]


def _bars(groups: list[list[Run]]) -> Figure:
    """Draw a bar for the measured rate of each group of runs, with marks for the other rates."""
    figure, [axes] = panels(7, 0.3 * len(groups))
    longest = max(run.rate for run, *_ in groups)
    far = any(run.row["baseline_rate"] > 4 * longest for run, *_ in groups)
    end = 1.25 * longest if far else math.inf  # Else the bars would shrink to nothing.
    for y, (run, *_) in enumerate(groups):
        color, name = ("#f0b27a", "measured, lossy") if run.row["lossy"] else (SKY, "measured")
        axes.barh(y, run.rate, 0.64, color=color, label=name, gid=run.tip)
        if requests := run.row["downlink_rate"]:
            left = run.rate - requests
            axes.barh(y, requests, 0.64, left, color=BLUE, label="of it, requests", gid=run.tip)
        for key, look in _MARKS.items():
            if (x := run.row[key]) is not None and x <= end:
                axes.plot(x, y, ls="", gid=tip(f"{look['label']} {x:.4f}"), **look)
            elif x is not None and key == "baseline_rate":
                axes.plot(end, y, ">", c=GREEN, label="general compressor, off the scale")
                axes.text(end, y, f"{x:,.1f}   ", c=GREEN, ha="right", va="center_baseline")
    names = [shortened(a.title, 80) + f" and {len(rest)} more" * bool(rest) for a, *rest in groups]
    axes.set(xlabel=RATE, ylim=(len(names) - 0.5, -0.5), yticks=range(len(names)))
    axes.set_yticklabels(names)
    axes.yaxis.grid(False)
    legend(axes, 4)
    return figure


def _against_time(runs: list[Run]) -> Figure:
    """Plot each run's measured rate against the seconds that it took."""
    figure, [axes] = panels(6, 3.7)
    axes.set(xlabel="seconds to design, encode and decode", ylabel=f"measured {RATE}")
    seconds = [max(run.seconds, 1e-4) for run in runs]
    logarithmic(axes, seconds)
    _scatter(axes, runs, [(x, run.rate) for x, run in zip(seconds, runs, strict=True)])
    return figure


def _against_error(runs: list[Run]) -> Figure:
    """Plot each run's measured rate, and its lower bound, against its share of errors."""
    figure, [axes] = panels(6, 3.7)
    axes.set(xlabel="share of samples with a wrong f", ylabel=f"measured {RATE}")
    for row in (run.row for run in runs):
        x, y = max(row["pipeline"]["max_error"], row["error_probability"]), row["lower_bound"]
        if y is not None:
            axes.plot(x, y, "s", c=GRAY, mfc="none", label="lower bound", gid=tip(f"bound {y:.4f}"))
    _scatter(axes, runs, [(run.row["measured_error"], run.rate) for run in runs])
    return figure


def _scatter(axes: Axes, runs: list[Run], points: list[tuple[float, float]]) -> None:
    """Plot one point for each run, labeled with its rank."""
    pairs = list(zip(runs, points, strict=True))
    for run, point in reversed(pairs):
        form, color, name = ("^", RED, "lossy run") if run.row["lossy"] else ("o", BLUE, "run")
        axes.plot(*point, form, c=color, label=name, gid=run.tip, clip_on=False)
    label_points(axes, ((str(run.rank), point) for run, point in pairs[:_MAX_BARS]))
    legend(axes, 3 if axes.bbox.width > 400 else 2)


def _regions(runs: list[Run]) -> Figures:
    """Return a picture of each distinct rate region. Three or more sources are shown by pairs."""
    groups: dict[str, list[Run]] = {}
    for run in runs:
        if run.extras.get("region"):
            groups.setdefault(json.dumps(run.extras["region"]), []).append(run)
    pictures: Figures = []
    for group in groups.values():
        sources = group[0].row["sources"]
        cases = "; ".join(dict.fromkeys(run.case for run in group))
        caption = f"Two of {len(sources)} sources; the others may send at any rate. "
        caption = caption * (len(sources) > 2) + cases
        pairs = itertools.combinations(sources, min(len(sources), 2))
        pictures += [(partial(_region, group, names), caption) for names in pairs]
    return pictures[:_MAX_REGIONS]


def _region(runs: list[Run], names: tuple[str, ...]) -> Figure:
    """Draw the rate region of the one or two sources in `names`, with a point for each run."""
    cuts = {frozenset(cut["sources"]): cut for cut in runs[0].extras["region"]}
    alone = [cuts[frozenset([name])] for name in names]
    both = cuts.get(frozenset(names))
    rates = [[run.row["sources"][name]["measured_rate"] for run in runs] for name in names]
    # Each axis reaches the region's corner, where the other source sends its least.
    excess = both["slepian_wolf"] - sum(cut["slepian_wolf"] for cut in alone) if both else 0
    ends = [
        1.15 * max(*own, cut["slepian_wolf"] + max(excess, 0)) or 1
        for own, cut in zip(rates, alone, strict=True)
    ]
    figure, [axes] = panels(4, 4 if names[1:] else 2)
    for axis, name in zip((axes.xaxis, axes.yaxis), names, strict=False):
        axis.set_label_text(f"{shortened(name, 24)}: {RATE}")
    if len(names) == 1:  # The region is a half line, and the runs are spread out above it.
        rates.append([1 - (k + 1) / (len(runs) + 1) for k in range(len(runs))])
        axes.set_yticks([])
        axes.set_ylabel("runs, in order of rank")
    right, top, *_ = *ends, 1
    axes.set(xlim=(0, right), ylim=(0, top))
    for key, name, color in _REGIONS:
        x, y = alone[0][key], alone[1][key] if alone[1:] else 0
        total = max(both[key] if both else 0, x + y)
        corners = [x, x, total - y, right, right], [top, total - x, y, y, top]
        axes.fill(*corners, fc=color, ec=GRAY, lw=0.7, label=name)
    _scatter(axes, runs, list(zip(*rates, strict=True)))
    return figure


def _colorings(runs: list[Run]) -> tuple[Figures, int]:
    """Return pictures of the best runs' distinct colorings, and how many more were left out."""
    users: dict[str, tuple[Mapping[str, Any], list[str]]] = {}
    for run in runs:
        for graph in run.extras.get("graphs", ()):
            place = f"{run.rank} at {run.case}" if run.case else str(run.rank)
            users.setdefault(json.dumps(graph), (graph, []))[1].append(place)
    pictures: Figures = []
    for graph, tied in itertools.islice(users.values(), _MAX_COLORINGS):
        ranks = list(dict.fromkeys(tied))
        listed = ", ".join(ranks[:8]) + f" and {len(ranks) - 8} more" * (len(ranks) > 8)
        share = f", for {graph['share']:.1%} of the samples" * (graph["share"] < 1)
        pictures.append((partial(_coloring, graph), f"Rank {listed}{share}."))
    return pictures, len(users) - len(pictures)


def _coloring(graph: Mapping[str, Any]) -> Figure:
    """Draw one coloring from `run_extras`, or only a caption if it is too large."""
    heading = (graph["source"], f"vertices: {graph['vertices']:,}, colors: {graph['used']:,}")
    if "colors" not in graph:
        figure, [axes] = panels(3, 0.1)
        title(axes, *heading, "too large to draw")
        axes.set_axis_off()
        return figure
    edges = np.array(graph["edges"], dtype=int).reshape(-1, 2) if "edges" in graph else None
    return coloring_figure(graph["labels"], np.array(graph["colors"]), heading, edges)
