"""The picture of rate against error."""

from collections.abc import Sequence

import numpy as np

from ewcg.reports.chart import FORMS, Axis, Chart, Style, add_legend
from ewcg.reports.display import Data
from ewcg.reports.picture import BLUE, GRAY, GREEN, INK, PINK, RED, Picture, Point, tiled

_ERROR, _RATE = "probability that f is wrong", "entropy rate (bits per sample)"
_SIZE = (400, 340)
_BOUND = Style("lower bound, for independent samples", GRAY, "dashes")
_COLORS = (BLUE, RED, GREEN, PINK)


def tradeoff_picture(result: Data) -> Picture:
    """Draw the curve, its bound and the paper's splits, and beside them the splits close up."""
    curve = [(p["error_probability"], p["entropy_rate"]) for p in result["curve"]]
    splits = [_place(p) for p in result["splits"]]
    # Hollow and of several sizes, since the rules often give the same point.
    rules = {
        rule: Style(f"split: {rule}", _COLORS[k % 4], FORMS[(k + k // 4) % 4], True, 4 + k % 4)
        for k, rule in enumerate(dict.fromkeys(p["weights"] for p in result["splits"]))
    }
    found = Style(f"least rate found ({result['status']})", INK, "line")
    errors, rates = zip(*curve, *splits, strict=True)
    charts = [Chart(Axis.linear(_ERROR, errors), Axis.linear(_RATE, rates), _SIZE, top=52)]
    side = (
        f"the receiver holds {', '.join(result['side'])}" if result["side"] else "all sources send"
    )
    charts[0].picture.heading(f"{result['problem']}: rate against error", side)
    if splits:
        near = Axis.linear(_ERROR, [max(x for x, _ in splits) or max(errors) / 10])
        heights = [y for _, y in (*splits, *_clipped(curve, near.ticks[-1]))]
        charts.append(Chart(near, Axis.linear(_RATE, heights, from_zero=False), _SIZE, top=52))
        charts[1].picture.heading("The paper's splits, close up", "each is sent slot by slot")
    charts[0].line(result["bound_curve"], _BOUND)
    for chart in charts:
        right = chart.x.ticks[-1]
        chart.line(_clipped(curve, right), found)
        for point in (point for point in curve if point[0] <= right):
            chart.mark(point, Style("", INK, size=2))
        for p in result["splits"]:
            x, y = _place(p)
            tip = f"{p['weights']}, b = {p['b']}: error {x:.4g}, rate {y:.4f}"
            chart.mark(_place(p), rules[p["weights"]], tip)
    for place in dict.fromkeys(splits):
        folds = sorted({p["b"] for p in result["splits"] if _place(p) == place})
        charts[1].label(place, f"b = {', '.join(map(str, folds))}")
    whole = tiled([chart.picture for chart in charts], 2)
    return add_legend(whole, [found, _BOUND, *rules.values()])


def _place(split: Data) -> Point:
    return round(split["error_probability"], 9), round(split["entropy_rate"], 9)


def _clipped(curve: Sequence[Point], right: float) -> list[Point]:
    """Return the curve up to this error."""
    errors, rates = zip(*curve, strict=True)
    end = min(right, errors[-1])
    return [*(p for p in curve if p[0] < end), (end, float(np.interp(end, errors, rates)))]
