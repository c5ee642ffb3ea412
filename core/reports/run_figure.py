"""The picture of a run: f and the decoded value row by row, and the bits of each source."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ewcg.reports.course import Course
from ewcg.reports.display import Data
from ewcg.reports.figures import BLUE, GRAY, INK, ORANGE, RED, SKY, tip, title
from ewcg.reports.labels import shortened
from ewcg.solvers.arrays import FloatArray

_NAMED = 40  # The sources whose names fit under their bars.
_BAND: Any = {"color": SKY, "alpha": 0.4, "lw": 0, "step": "post"}
_STEPS: Any = {"drawstyle": "steps-post", "lw": 1}


def run_figure(result: Data, course: Course | None) -> Figure:
    """Stack the panels that have something to show."""
    draws: list[Any] = []
    if course:
        draws = [lambda axes: _outline(axes, course)] * (course.edges[-1] > len(course.near["f"]))
        draws.append(lambda axes: _close_up(axes, course))
        if not course.levels and (course.tolerance or course.spread["wrong"].any()):
            draws.append(lambda axes: _misses(axes, course))
        draws += course.panels
    draws.append(lambda axes: _bits(axes, result))
    figure = Figure((10, 0.4 + 2.3 * len(draws)), layout="constrained")
    figure.suptitle(
        f"{shortened(result['problem'], 40)}, scheme {shortened(result['scheme'], 24)}: "
        f"{result['measured_rate']:.4g} bits per sample (general compressor: "
        f"{result['baseline_rate']:.4g})"
    )
    for k, draw in enumerate(draws):
        draw(axes := figure.add_subplot(len(draws), 1, k + 1))
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _outline(axes: Axes, course: Course) -> None:
    edges, spread = course.edges, course.spread
    pooled = edges[-1] >= len(edges)
    title(
        axes,
        f"All {edges[-1]:,} rows"
        + f", about {edges[-1] / (len(edges) - 1):,.0f} to a step" * pooled,
    )
    if course.seen:
        for key, color, size in (("f", BLUE, 9), ("decoded", ORANGE, 3)):
            spans, levels = course.seen[key]
            axes.plot(edges[spans], levels, "|", c=color, ms=size, label=key)
    else:
        if pooled:
            axes.fill_between(edges, *_held(spread["f"][::2]), label="range of f", **_BAND)
        for key, color, width in (("f", BLUE, 1.6), ("decoded", ORANGE, 0.7)):
            look = _STEPS | {"c": color, "lw": width, "label": "mean of " * pooled + key}
            axes.plot(edges, _held(spread[key][1]), **look)
    end = course.start + len(course.near["f"])
    axes.axvspan(course.start, end, fill=False, ec=INK, ls=":", label="close-up", zorder=3)
    _faults(axes, course, edges, spread["unsettled"][1], spread["wrong"][1])


def _close_up(axes: Axes, course: Course) -> None:
    near, f = course.near, _held(course.near["f"])
    edges = course.start + np.arange(len(f))
    title(axes, f"Rows {edges[0] + 1:,} to {edges[-1]:,}")
    if course.tolerance and not course.levels:
        room = course.tolerance.around(f)
        axes.fill_between(edges, f - room, f + room, label=f"f ± {course.tolerance}", **_BAND)
    axes.plot(edges, f, **_STEPS | {"c": BLUE, "lw": 2.2, "label": "f"})
    axes.plot(edges, _held(near["decoded"]), c=ORANGE, label="decoded", **_STEPS)
    _faults(axes, course, edges, near["unsettled"], near["wrong"])


def _misses(axes: Axes, course: Course) -> None:
    tolerance, edges = course.tolerance, course.edges
    title(axes, "Decoded value minus f: the least and the greatest")
    if room := float(tolerance.amount) * (100 if tolerance.relative else 1):
        axes.axhspan(-room, room, color=SKY, alpha=0.4, lw=0, label=f"± {tolerance}")
    low, high = _held(course.spread["miss"][::2])
    axes.fill_between(edges, low, high, color=ORANGE, lw=0.7, step="post", label="miss")
    axes.set(xlim=(0, edges[-1]), xlabel="row", ylabel="% of f" * tolerance.relative)
    axes.xaxis.set_major_formatter("{x:,.0f}")


def _faults(
    axes: Axes, course: Course, edges: Any, unsettled: FloatArray, wrong: FloatArray
) -> None:
    """Shade each span as high as its share of unsettled rows, mark wrong ones, and set the axes."""
    over: Any = {"transform": axes.get_xaxis_transform()}
    if unsettled.any():
        heights = _held(np.where(unsettled > 0, np.maximum(unsettled, 0.04), 0))
        look = _BAND | over | {"color": GRAY, "alpha": 0.3, "label": "unsettled (share)"}
        axes.fill_between(edges, heights, **look)
    if len(at := ((edges[1:] + edges[:-1]) / 2)[wrong > 0]):
        axes.plot(at, np.full(len(at), 0.97), "x", c=RED, ms=4, label="wrong", **over)
    if course.levels:
        axes.set_yticks(range(len(course.levels)), course.levels)
        axes.set_ylim(-0.3, len(course.levels) - 0.7)
    axes.set(xlim=(edges[0], edges[-1]), xlabel="row", ylabel="f")
    axes.locator_params("x", integer=True)
    axes.xaxis.set_major_formatter("{x:,.0f}")


def _bits(axes: Axes, result: Data) -> None:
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
    turn = 90 * (len(names) > 6)
    axes.set_xticks(shown, [shortened(names[k]) for k in shown], rotation=turn)
    room = max(0.6, (7 - len(names)) / 2)
    axes.set(ylabel="bits per sample", ymargin=0.15, xlim=(-room, len(names) - 1 + room))
    axes.xaxis.grid(False)


def _held(values: FloatArray) -> FloatArray:
    """Repeat the last value, so that the last step has a width."""
    return np.concatenate([values, values[..., -1:]], axis=-1)
