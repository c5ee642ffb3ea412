"""The figures of one problem's runs."""

import itertools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ewcg.reports import rings
from ewcg.reports.chart import Axis, Chart, Style, add_legend
from ewcg.reports.matrices import Side, color_matrix
from ewcg.reports.picture import (
    BLUE,
    GRAY,
    GREEN,
    INK,
    RED,
    SKY,
    Area,
    Picture,
    Point,
    Text,
    box,
    shortened,
    text_width,
)

# The table has every run. The figures show what stays readable, from the top of the ranking.
_MAX_BARS = 30
_MAX_REGIONS = 6
_MAX_COLORINGS = 8

_RATE = "bits per sample"
_EXACT, _LOSSY = Style("lossless run", BLUE), Style("lossy run", RED, "triangle")
_MARKS = {
    "lower_bound": Style("lower bound", INK, "tick"),
    "baseline_rate": Style("general compressor", GREEN, "square"),
    "entropy_rate": Style("entropy", INK, "diamond", size=4),
    "nominal_rate": Style("nominal (not reachable when b > 1)", INK, hollow=True, size=6),
}
_OUTER = Style("outer bound for f", "#e3f1fa", "area")
_VALUES = Style("Slepian-Wolf region", "#b5d9f0", "area")

Figures = list[tuple[Picture, str]]


@dataclass(frozen=True)
class Run:
    """An ok row. `name` lists the settings in which it differs from the others."""

    row: Mapping[str, Any]
    extras: Mapping[str, Any]
    rank: int
    name: str

    @property
    def seconds(self) -> float:
        return float(sum(self.row["seconds"].values()))

    @property
    def rate(self) -> float:
        return float(self.row["measured_rate"])

    @property
    def title(self) -> str:
        return f"{self.rank}. {self.name or 'this run'}" + " (LOSSY)" * bool(self.row["lossy"])


def figures(runs: list[Run]) -> list[tuple[str, str, Figures]]:
    """Return each group of figures: its heading, its note, and the pictures with captions."""
    colorings, left_out = _colorings(runs)
    alike: dict[tuple[float, ...], list[Run]] = {}
    for run in runs:
        rates = (round(run.row[key], 9) for key in ("measured_rate", "lossy", *_MARKS))
        alike.setdefault(tuple(rates), []).append(run)
    groups = [
        (
            "Rates",
            "Runs with the same rates share a bar."
            + f" These are the first {_MAX_BARS} of {len(alike):,}." * (len(alike) > _MAX_BARS),
            [(_bars(list(alike.values())[:_MAX_BARS]), "")],
        ),
        (
            "Rate against time and error",
            "Numbers are ranks. Point at a mark to see its run.",
            [
                (_against_time(runs), "A cached run keeps the time that it took."),
                (_against_error(runs), "Each run's lower bound is for the error that it allows."),
            ],
        ),
        (
            "Rate region",
            "The Slepian-Wolf region holds the rates that recover every value. No code computes f "
            "without errors outside the outer bound, though not all of it can be reached. Both "
            "assume independent samples. Lossy runs and real series can lie outside.",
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


def _bars(groups: list[list[Run]]) -> Picture:
    runs = [group[0] for group in groups]
    bars = [Style("measured", SKY, "area"), Style("measured, lossy", "#f0b27a", "area")]
    names = [
        shortened(first.title, 560, 11) + f" and {len(rest)} more" * bool(rest)
        for first, *rest in groups
    ]
    left = 16 + max(text_width(name, 11) for name in names)
    axis = Axis.linear(_RATE, (run.row[key] for run in runs for key in ("measured_rate", *_MARKS)))
    chart = Chart(axis, None, (540, 22 * len(runs) + 4), left, top=4)
    for k, (run, name) in enumerate(zip(runs, names, strict=True)):
        y, tip = chart.top + 13 + 22 * k, f"{run.title}: measured {run.rate:.4f}"
        bar = box(left, y - 7, chart.across(run.rate) - left, 14)
        chart.picture.add(
            Text((4, y), name, "start", 11), Area(bar, bars[run.row["lossy"]].color, tip=tip)
        )
        for key, style in _MARKS.items():
            value = run.row[key]
            chart.picture.add(style.mark((chart.across(value), y), f"{style.name} {value:.4f}"))
    lossy = any(run.row["lossy"] for run in runs)
    return add_legend(chart.picture, [*bars[: 1 + lossy], *_MARKS.values()])


def _against_time(runs: list[Run]) -> Picture:
    seconds = [max(run.seconds, 1e-4) for run in runs]
    chart = Chart(
        Axis.decades("seconds to design, encode and decode", seconds),
        Axis.linear(f"measured {_RATE}", (run.rate for run in runs), from_zero=False),
    )
    return _scatter(chart, runs, [(s, run.rate) for s, run in zip(seconds, runs, strict=True)])


def _against_error(runs: list[Run]) -> Picture:
    points = [(run.row["measured_error"], run.rate) for run in runs]
    floors = {
        (max(row["pipeline"]["max_error"], row["error_probability"]), row["lower_bound"])
        for row in (run.row for run in runs)
    }
    errors = Axis.linear("share of samples with a wrong f", (x for x, _ in (*points, *floors)))
    rates = Axis.linear(f"measured {_RATE}", (y for _, y in (*points, *floors)), from_zero=False)
    chart, style = Chart(errors, rates), Style("lower bound", GRAY, "square", True, 3.5)
    for floor in sorted(floors):
        chart.mark(floor, style, f"lower bound {floor[1]:.4f}")
    return _scatter(chart, runs, points, [style])


def _scatter(
    chart: Chart, runs: list[Run], points: list[Point], styles: Sequence[Style] = ()
) -> Picture:
    used = [_LOSSY if run.row["lossy"] else _EXACT for run in runs]
    for run, point, style in reversed(list(zip(runs, points, used, strict=True))):
        chart.mark(point, style, f"{run.title}: {run.rate:.4f} {_RATE}")
    labeled: dict[int, Point] = {}
    for run, point in zip(runs, points, strict=True):
        labeled[run.rank] = min(point, labeled.get(run.rank, point))  # Of a tie, the leftmost.
    for rank, point in itertools.islice(labeled.items(), _MAX_BARS):
        chart.label(point, str(rank))
    return add_legend(chart.picture, [*dict.fromkeys(used), *styles])


def _regions(runs: list[Run]) -> Figures:
    """Draw each region that the runs have. That of three or more sources is shown by pairs."""
    groups: dict[str, list[Run]] = {}
    for run in runs:
        if "region" in run.extras:
            groups.setdefault(json.dumps(run.extras["region"]), []).append(run)
    views = (
        (group, names)
        for group in groups.values()
        for sources in [group[0].row["sources"]]
        for names in itertools.combinations(sources, min(len(sources), 2))
    )
    return [_region(*view) for view in itertools.islice(views, _MAX_REGIONS)]


def _region(runs: list[Run], names: tuple[str, ...]) -> tuple[Picture, str]:
    cuts = {frozenset(cut["sources"]): cut for cut in runs[0].extras["region"]}
    alone = [cuts[frozenset([name])] for name in names]
    both = cuts.get(frozenset(names))
    rates = [[run.row["sources"][name]["measured_rate"] for run in runs] for name in names]
    # Each axis reaches the region's corner, where the other source sends its least.
    excess = both["slepian_wolf"] - sum(cut["slepian_wolf"] for cut in alone) if both else 0
    axes = [
        Axis.linear(f"{name}: {_RATE}", [*own, 1.15 * (cut["slepian_wolf"] + max(excess, 0))])
        for name, own, cut in zip(names, rates, alone, strict=True)
    ]
    if len(names) == 1:  # The region is a half line, and the runs are spread out above it.
        chart = Chart(axes[0], None, (470, min(40 + 14 * len(runs), 280)), left=24)
        rates.append([1 - (k + 1) / (len(runs) + 1) for k in range(len(runs))])
    else:
        chart = Chart(axes[0], axes[1], (290, 290))
    right, top = axes[0].ticks[-1], axes[1].ticks[-1] if axes[1:] else 1
    for key, style in (("outer_bound", _OUTER), ("slepian_wolf", _VALUES)):
        x, y = alone[0][key], alone[1][key] if alone[1:] else 0
        total = max(both[key] if both else 0, x + y)
        chart.area([(x, top), (x, total - x), (total - y, y), (right, y), (right, top)], style)
    count = len(runs[0].row["sources"])
    caption = f"Two of {count} sources; the others may send at any rate." * (count > 2)
    return _scatter(chart, runs, list(zip(*rates, strict=True)), [_VALUES, _OUTER]), caption


def _colorings(runs: list[Run]) -> tuple[Figures, int]:
    """Draw the distinct colorings of the best runs, and count the rest."""
    users: dict[str, tuple[Mapping[str, Any], list[int]]] = {}
    for run in runs:
        for graph in run.extras.get("graphs", ()):
            users.setdefault(json.dumps(graph), (graph, []))[1].append(run.rank)
    pictures = []
    for graph, tied in itertools.islice(users.values(), _MAX_COLORINGS):
        ranks = sorted(set(tied))
        listed = ", ".join(map(str, ranks[:8])) + f" and {len(ranks) - 8} more" * (len(ranks) > 8)
        share = f", for {graph['share']:.1%} of the samples" * (graph["share"] < 1)
        pictures.append((_coloring(graph), f"Rank {listed}{share}."))
    return pictures, len(users) - len(pictures)


def _coloring(graph: Mapping[str, Any]) -> Picture:
    heading = (graph["source"], f"vertices: {graph['vertices']:,}, colors: {graph['used']:,}")
    if "colors" not in graph:
        picture = Picture(300, 70)
        picture.heading(*heading, "too large to draw")
        return picture
    labels, colors = graph["labels"], graph["colors"]
    if "edges" in graph and len(colors[0]) <= rings.MAX_NUMBERED:
        return rings.colored_ring(labels, graph["edges"], colors, heading)
    return color_matrix(Side("value", len(labels), labels.__getitem__), np.array(colors), *heading)
