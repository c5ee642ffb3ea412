"""Panels for a link whose devices send only when a reading leaves its interval."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ewcg.model.alphabet import Alphabet, Grid
from ewcg.model.rule import Rule
from ewcg.reports.timeline import Timeline
from ewcg.runtime.trial import Trial
from ewcg.solvers.arrays import FloatArray, IntArray

_SHOWN = 3


def interval_panels(
    timeline: Timeline, rule: Rule, trial: Trial, rows: IntArray, readings: IntArray
) -> list[Callable[[Any], None]]:
    """Return a panel for each of the busiest devices in the close-up, and one for all packets.

    `readings` holds the sent sources on the `rows`. A device is drawn by its first source.
    """
    places = np.minimum(rows.searchsorted([sent.row for sent in trial.log]), len(rows) - 1)
    log = np.column_stack([places, [sent.device for sent in trial.log]])
    is_up = np.array([sent.up for sent in trial.log])
    reports = np.column_stack([log[is_up], [kept or (-1, -1) for kept in trial.kept]])
    orders, names = log[~is_up], [device.name for device in rule.devices]
    near = timeline.start + np.arange(len(timeline.near["f"]))
    busy = np.bincount(reports[np.isin(reports[:, 0], near), 1], minlength=len(names))
    panels: list[Callable[[Any], None]] = []
    for k in sorted(np.unique(reports[:, 1]).tolist(), key=lambda k: -busy[k])[:_SHOWN]:
        own = reports[reports[:, 1] == k]
        _, _, low, high = own[np.searchsorted(own[:, 0], near, "right") - 1].T
        axis = rule.devices[k].sends[0]
        series = [
            _heights(rule.sent.alphabets[axis], at) for at in (readings[axis, near], low, high)
        ]
        up, down = (np.isin(near, sent[sent[:, 1] == k, 0]) for sent in (reports, orders))
        panels.append(partial(_interval, names[k], near, series, up, down))
    rates = [np.histogram(sent[:, 0], timeline.edges)[0] for sent in (reports, orders)]
    return [*panels, partial(_packets, timeline.edges, *(rates / np.diff(timeline.edges)))]


def _heights(alphabet: Alphabet, indices: IntArray) -> FloatArray:
    """Return the height at which to draw each of a source's indices, or NaN for a missing one.

    It is the index's value if the values are ordered numbers, and else the index itself.
    """
    given, values = (indices >= 0) & (indices < len(alphabet.values)), alphabet.values
    ordered = isinstance(values, Grid) or list(values) == sorted(values)
    numbers = alphabet.at(indices * given) if ordered and alphabet.kind != "text" else indices
    return np.where(given, numbers, np.nan)


def _interval(
    name: str, near: IntArray, series: list[FloatArray], up: Any, down: Any, axes: Any
) -> None:
    """Draw a device's reading and interval on the rows `near`, and mark its packets.

    `series` has the reading and the interval's two ends. `up` and `down` say on which rows the
    device sent a packet, and got one.
    """
    from ewcg.reports.figures import BLUE, INK, ORANGE, SKY, title

    reading, edges = series[0], np.append(near, near[-1] + 1)
    seen = reading[np.isfinite(reading)]
    least, most = (seen.min(), seen.max()) if len(seen) else (0.0, 1.0)
    margin = (most - least or 1.0) / 2  # An interval often runs to the end of the range.
    low, high = (np.clip(end, least - 2 * margin, most + 2 * margin) for end in series[1:])
    x = np.repeat(edges, 2)[1:-1]
    title(axes, f"{name}: silent inside its interval")
    axes.fill_between(x, low.repeat(2), high.repeat(2), color=SKY, alpha=0.4, label="interval")
    axes.plot(x, reading.repeat(2), c=INK, lw=0.9, label="reading")
    marks = np.clip(
        np.where(np.isnan(reading), -np.inf, reading), least - margin / 2, most + margin / 2
    )
    axes.plot(near[up] + 0.5, marks[up], "o", c=BLUE, ms=3, label="report")
    top = np.full(down.sum(), most + 0.85 * margin)
    axes.plot(near[down] + 0.5, top, "v", c=ORANGE, ms=4, label="order")
    axes.set(xlim=(edges[0], edges[-1]), ylim=(least - margin, most + margin), xlabel="row")
    axes.xaxis.set_major_formatter("{x:,.0f}")


def _packets(edges: IntArray, up: FloatArray, down: FloatArray, axes: Any) -> None:
    """Plot the packets per row that go `up` from and `down` to all devices, between the row
    `edges`.
    """
    from ewcg.reports.figures import BLUE, ORANGE, title

    title(axes, "Packets of all sources")
    axes.stairs(up, edges, fill=True, color=BLUE, label="up")
    axes.stairs(up + down, edges, baseline=up, fill=True, color=ORANGE, label="down")
    axes.set(xlim=(0, edges[-1]), xlabel="row", ylabel="packets a row")
    axes.xaxis.set_major_formatter("{x:,.0f}")
