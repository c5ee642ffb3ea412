"""Draw the result of `tradeoff`, which is a curve of rate against error."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ewcg.reports.display import Data, held
from ewcg.reports.figures import GRAY, INK, hue, label_points, legend, panels, tip, title
from ewcg.reports.labels import shortened


def tradeoff_figure(result: Data) -> Figure:
    """Draw the curve of rate against error with its lower bound, and the paper's splits.

    A second panel enlarges the region of the splits.
    """
    errors, rates = np.transpose(list(map(_place, result["curve"])))
    splits = [(p["weights"], p["b"], _place(p)) for p in result["splits"]]
    rules = list(dict.fromkeys(rule for rule, _, _ in splits))
    figure, boxes = panels(4.8, 4.8, 1 + bool(splits))
    title(boxes[0], f"{result['problem']}: rate against error", held(result["side"]).strip())
    bound = np.transpose(result["bound_curve"])
    label = "bound (one way, independent samples)"
    if not result["lower_bound_applies"]:
        label = "limit if the rows were independent"
    boxes[0].plot(*bound, "--", c=GRAY, label=label)
    for axes in boxes:
        axes.set(xlabel="probability that f is wrong", ylabel="entropy rate (bits per sample)")
        axes.plot(errors, rates, ".-", c=INK, label=f"best coloring ({result['status']})")
        for rule, b, (x, y) in splits:
            k = rules.index(rule)  # Markers are hollow and differ in size, as they often coincide.
            look: Any = {"c": hue(k), "mfc": "none", "ms": 6 + 2 * (k % 4)}
            look["gid"] = tip(f"{rule}, b = {b}: error {x:.4g}, rate {y:.4f}")
            axes.plot(x, y, "os^D"[(k + k // 4) % 4], label=f"split: {shortened(rule)}", **look)
    legend(boxes[0], 2)
    if splits:
        folds = {at: sorted({b for _, b, other in splits if other == at}) for _, _, at in splits}
        right = 1.15 * (max(x for x, _ in folds) or errors[-1] / 10 or 1)
        heights = [rates[0], np.interp(right, errors, rates), *(y for _, y in folds)]
        margin = 0.05 * (np.ptp(heights) or 1)
        boxes[1].set(xlim=(-right / 25, right), ylim=(min(heights) - margin, max(heights) + margin))
        title(boxes[1], "The paper's splits, close up", "each is sent one color at a time")
        label_points(boxes[1], ((f"b = {str(bs)[1:-1]}", at) for at, bs in folds.items()))
    return figure


def _place(point: Data) -> tuple[float, float]:
    """Return a point's error and rate, rounded so that equal points compare equal."""
    return round(point["error_probability"], 9), round(point["entropy_rate"], 9)
