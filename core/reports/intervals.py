"""The panels of a live run: some sources' intervals close up, and the packets over time."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ewcg.reports.timeline import Timeline
from ewcg.solvers.arrays import FloatArray, IntArray

Values = Callable[[int, IntArray], FloatArray]
_SHOWN = 3


def live_panels(
    timeline: Timeline,
    names: Sequence[str],
    values: Values,
    readings: IntArray,
    reports: IntArray,
    orders: IntArray,
) -> list[Callable[[Any], None]]:
    """Return a panel for each of the busiest sources in the close-up, and one for all packets.

    `reports` has the rows (row, source, least index, greatest index), and `orders` (row, source).
    """
    near = timeline.start + np.arange(len(timeline.near["f"]))
    busy = np.bincount(reports[np.isin(reports[:, 0], near), 1], minlength=len(names))
    panels: list[Callable[[Any], None]] = []
    for k in sorted(np.unique(reports[:, 1]).tolist(), key=lambda k: -busy[k])[:_SHOWN]:
        own = reports[reports[:, 1] == k]
        _, _, low, high = own[np.searchsorted(own[:, 0], near, "right") - 1].T
        series = [values(k, indices) for indices in (readings[k, near], low, high)]
        up, down = (np.isin(near, sent[sent[:, 1] == k, 0]) for sent in (reports, orders))
        panels.append(partial(_interval, names[k], near, series, up, down))
    rates = [np.histogram(sent[:, 0], timeline.edges)[0] for sent in (reports, orders)]
    return [*panels, partial(_packets, timeline.edges, *(rates / np.diff(timeline.edges)))]


def _interval(
    name: str, near: IntArray, series: list[FloatArray], up: Any, down: Any, axes: Any
) -> None:
    from ewcg.reports.figures import BLUE, INK, ORANGE, SKY, title

    reading, edges = series[0], np.append(near, near[-1] + 1)
    seen = reading[np.isfinite(reading)]
    least, most = (seen.min(), seen.max()) if len(seen) else (0.0, 1.0)
    room = (most - least or 1.0) / 2  # An interval often runs to the end of the range.
    low, high = (np.clip(end, least - 2 * room, most + 2 * room) for end in series[1:])
    x = np.repeat(edges, 2)[1:-1]
    title(axes, f"{name}: silent inside its interval")
    axes.fill_between(x, low.repeat(2), high.repeat(2), color=SKY, alpha=0.4, label="interval")
    axes.plot(x, reading.repeat(2), c=INK, lw=0.9, label="reading")
    marks = np.clip(
        np.where(np.isnan(reading), -np.inf, reading), least - room / 2, most + room / 2
    )
    axes.plot(near[up] + 0.5, marks[up], "o", c=BLUE, ms=3, label="report")
    top = np.full(down.sum(), most + 0.85 * room)
    axes.plot(near[down] + 0.5, top, "v", c=ORANGE, ms=4, label="order")
    axes.set(xlim=(edges[0], edges[-1]), ylim=(least - room, most + room), xlabel="row")
    axes.xaxis.set_major_formatter("{x:,.0f}")


def _packets(edges: IntArray, up: FloatArray, down: FloatArray, axes: Any) -> None:
    from ewcg.reports.figures import BLUE, ORANGE, title

    title(axes, "Packets of all sources")
    axes.stairs(up, edges, fill=True, color=BLUE, label="up")
    axes.stairs(up + down, edges, baseline=up, fill=True, color=ORANGE, label="down")
    axes.set(xlim=(0, edges[-1]), xlabel="row", ylabel="packets a row")
    axes.xaxis.set_major_formatter("{x:,.0f}")
