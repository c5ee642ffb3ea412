"""Draw a run: f and the decoded value row by row, and the bits of each source."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ewcg.reports.display import Data
from ewcg.reports.figures import BLUE, GRAY, INK, ORANGE, RED, SKY, tip, title
from ewcg.reports.labels import shortened
from ewcg.reports.timeline import Timeline
from ewcg.solvers.arrays import FloatArray

_NAMED = 40  # The most names that fit under the bars.
_BAND: Any = {"color": SKY, "alpha": 0.4, "lw": 0}


def run_figure(result: Data, timeline: Timeline | None, more: Sequence[Timeline] = ()) -> Figure:
    """Draw a run as a column of panels, leaving out those with nothing to show.

    `result` is the run's `to_dict()`. `timeline` is that of the first output, and `more` has the
    others.
    """
    draws: list[Any] = []
    if timeline:
        draws = [lambda axes: _outline(axes, timeline)] * int(
            timeline.edges[-1] > len(timeline.near["f"])
        )
        draws.append(lambda axes: _close_up(axes, timeline))
        if not timeline.levels and (timeline.tolerance or timeline.spread["wrong"].any()):
            draws.append(lambda axes: _misses(axes, timeline))
        draws += [partial(_outline, timeline=own, has_close_up=False) for own in more]
        draws += timeline.panels
    draws.append(lambda axes: _bits(axes, result))
    figure = Figure((10, 0.4 + 2.3 * len(draws)), layout="constrained")
    figure.suptitle(
        f"{shortened(result['problem'], 40)}, scheme {shortened(result['scheme'], 24)}: "
        + _headline(result)
    )
    for k, draw in enumerate(draws):
        draw(axes := figure.add_subplot(len(draws), 1, k + 1))
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _headline(result: Data) -> str:
    """Return the run's cost as text, beside that of the best alternative."""
    if hand := result.get("rivals"):
        sent, best = result["air_bytes"], hand[0]["air_bytes"]
        return f"{sent:.4g} bytes on the air a row (best hand rule: {best:.4g})"
    rivals = {"readings": result["baseline_rate"], "classes": result["class_baseline_rate"]}
    rate, on = min((rate, on) for on, rate in rivals.items() if rate is not None)
    return f"{result['measured_rate']:.4g} bits per sample (best compressor, on {on}: {rate:.4g})"


def _outline(axes: Axes, timeline: Timeline, has_close_up: bool = True) -> None:
    """Plot the ranges of f and of the decoded value over the whole run, in groups of consecutive
    rows.
    """
    edges, spread, pooled = timeline.edges, timeline.spread, int(timeline.edges[1] > 1)
    title(axes, f"All {edges[-1]:,} rows measured" + f", in groups of {edges[1]:,}" * pooled)
    if timeline.seen:
        for key, color, size in (("f", BLUE, 9), ("decoded", ORANGE, 3)):
            spans, levels = timeline.seen[key]
            axes.plot(edges[spans], levels, "|", c=color, ms=size, label=key)
    else:
        if pooled:
            axes.fill_between(*_steps(edges, *spread["f"][::2]), label="range of f", **_BAND)
        for key, color, width in (("f", BLUE, 1.6), ("decoded", ORANGE, 0.6)):
            label = "mean of " * pooled + key
            axes.plot(*_steps(edges, spread[key][1]), c=color, lw=width, label=label)
    end = timeline.start + len(timeline.near["f"])
    if has_close_up:
        axes.axvspan(timeline.start, end, fill=False, ec=INK, ls=":", label="close-up", zorder=3)
    _faults(axes, timeline, edges, spread["unsettled"][1], spread["wrong"][1])


def _close_up(axes: Axes, timeline: Timeline) -> None:
    """Draw f and the decoded value row by row, on the rows of the close-up."""
    near, f, tolerance = timeline.near, timeline.near["f"], timeline.tolerance
    edges = timeline.start + np.arange(len(f) + 1)
    title(axes, f"Rows {edges[1]:,} to {edges[-1]:,}")
    if tolerance and not timeline.levels:
        margin = tolerance.around(f)
        axes.fill_between(*_steps(edges, f - margin, f + margin), label=f"f ± {tolerance}", **_BAND)
    axes.plot(*_steps(edges, f), c=BLUE, lw=2.2, label="f")
    axes.plot(*_steps(edges, near["decoded"]), c=ORANGE, lw=1, label="decoded")
    _faults(axes, timeline, edges, near["unsettled"], near["wrong"])


def _misses(axes: Axes, timeline: Timeline) -> None:
    """Plot the tolerance, and the range of the decoded value's error in each group of rows."""
    tolerance, edges = timeline.tolerance, timeline.edges
    title(axes, "Decoded value minus f")
    band = _steps(edges, *timeline.spread["miss"][::2])
    axes.fill_between(*band, color="#f3cf80", lw=0.7, label="range of the miss")
    if margin := float(tolerance.amount) * (100 if tolerance.relative else 1):
        axes.hlines([-margin, margin], 0, edges[-1], BLUE, "--", label=f"± {tolerance}", lw=1)
    axes.set(ymargin=0.15, ylabel="% of f" * tolerance.relative)
    _along(axes, timeline, edges)


def _faults(
    axes: Axes, timeline: Timeline, edges: Any, unsettled: FloatArray, wrong: FloatArray
) -> None:
    """Shade each span by its share of unsettled rows, mark wrong rows, and label the axes."""
    over: Any = {"transform": axes.get_xaxis_transform()}
    if unsettled.any():
        heights = np.where(unsettled > 0, np.maximum(unsettled, 0.03), 0)
        look = _BAND | over | {"color": GRAY, "alpha": 0.3, "label": "share of empty rows"}
        axes.fill_between(*_steps(edges, heights), **look)
    if len(at := ((edges[1:] + edges[:-1]) / 2)[wrong > 0]):
        axes.plot(at, np.full(len(at), 0.97), "x", c=RED, ms=4, label="wrong", **over)
    if timeline.levels:
        axes.set_yticks(range(len(timeline.levels)), timeline.levels)
        axes.set_ylim(-0.3, len(timeline.levels) - 0.7)
    axes.set_ylabel(shortened(timeline.name, 24))
    _along(axes, timeline, edges)


def _along(axes: Axes, timeline: Timeline, edges: Any) -> None:
    """Set the x axis to the rows between `edges`, labeled by their numbers or their times."""
    axes.set(xlim=(edges[0], edges[-1]), xlabel="" if timeline.times else "row")
    axes.locator_params("x", integer=True)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    if timeline.times:
        rows = edges[: -1 : -(-len(edges) // 7)].tolist()
        axes.set_xticks(rows, [timeline.times[row].replace("T", "\n") for row in rows])


def _bits(axes: Axes, result: Data) -> None:
    """Draw a bar for the bits per sample of each source."""
    rates = {name: source["measured_rate"] for name, source in result["sources"].items()}
    many = len(rates) > _NAMED
    names = sorted(rates, key=lambda name: -rates[name]) if many else list(rates)
    title(axes, "What each source spent, both ways" + f" (all {len(names):,}, most first)" * many)
    bars = axes.bar(range(len(names)), [rates[name] for name in names], 1 if many else 0.7, fc=SKY)
    for name, bar in zip(names, bars, strict=True):
        bar.set_gid(tip(f"{name}: {rates[name]:.4g} bits per sample"))
    if len(names) <= 16:
        axes.bar_label(bars, fmt="%.3g")
    shown = range(0, len(names), -(-len(names) // _NAMED))
    turn: Any = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if names[6:] else {}
    axes.set_xticks(shown, [shortened(names[k]) for k in shown], **turn)
    margin = max(0.6, (7 - len(names)) / 2)
    axes.set(ylabel="bits per sample", ymargin=0.15, xlim=(-margin, len(names) - 1 + margin))
    axes.xaxis.grid(False)


def _steps(edges: Any, *heights: FloatArray) -> list[Any]:
    """Return the x and y coordinates of step lines, which have these `heights` between the
    `edges`.
    """
    return [np.repeat(edges, 2)[1:-1], *(np.repeat(own, 2) for own in heights)]
