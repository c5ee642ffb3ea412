"""The data for the picture of a run: a summary of all rows, and a close-up of a few."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.reports.labels import shortened
from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray
from ewcg.solvers.boxes import Enclosure, Tolerance

CLOSE_UP = 150
_SPANS = 400
_LEVELS = 15


@dataclass(frozen=True, eq=False)
class Timeline:
    """f and the decoded value over the rows of a run, as numbers to draw.

    There are five series: "f" and "decoded", which are NaN on a row without a value; "miss", their
    difference; and "unsettled" and "wrong", which are 0 or 1. A text or a boolean is drawn as its
    position in `levels`.

    The rows are cut into spans at `edges`. `spread` has each series' least, mean and greatest value
    in each span. For text, `seen` has the (span, level) pairs that occur. `near` has each series on
    the rows of the close-up, which begins at row `start`. If rows have times, `times` has those of
    the close-up and of each span's first row. Each of `panels` draws one more panel, on axes that
    count rows.
    """

    tolerance: Tolerance
    levels: list[str]
    edges: IntArray
    spread: dict[str, FloatArray]
    seen: dict[str, tuple[IntArray, IntArray]]
    start: int
    near: dict[str, FloatArray]
    times: dict[int, str]
    panels: Sequence[Callable[[Any], None]] = ()
    name: str = "f"  # Of the output.

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls,
        truth: Enclosure,
        decoded: Enclosure,
        wrong: BoolArray,
        tolerance: Tolerance,
        time: NDArray[Any] | None = None,
        name: str = "f",
    ) -> "Timeline":
        """Return the timeline of a run, from the true f, the decoded one, and the `wrong` rows."""
        levels, (f, given) = _numbers(truth, decoded)
        text, count = bool(levels) and truth.value.dtype != np.bool_, len(f)
        miss = (given - f) * (100 / np.abs(f) if tolerance.relative else 1)
        series = {"f": f, "decoded": given, "miss": np.where(np.isfinite(miss), miss, np.nan)}
        series |= {"unsettled": ~decoded.settled & ~wrong, "wrong": wrong}
        edges = np.append(np.arange(0, count, -(-count // _SPANS)), count)
        spread = {key: _spread(values, edges) for key, values in series.items()}
        seen = {key: _seen(series[key], edges) for key in ("f", "decoded") if text}
        start = _close_up_start(f, wrong)
        near = {k: v[start : start + CLOSE_UP].astype(np.float64) for k, v in series.items()}
        rows, times = np.union1d(edges[:-1], start + np.arange(len(near["f"]))), {}
        if time is not None:
            texts = np.datetime_as_string(time[rows], "auto").tolist()
            times = dict(zip(rows.tolist(), texts, strict=True))
        return cls(tolerance, levels, edges, spread, seen, start, near, times, name=name)


def _numbers(*both: Enclosure) -> tuple[list[str], list[FloatArray]]:
    """Return the levels' names, if f is not a number, and each enclosure's height on each row."""
    values: list[NDArray[Any]] = [own.value[own.settled] for own in both]
    levels = ["false", "true"] if both[0].value.dtype == np.bool_ else []
    if values[0].dtype == object and any(isinstance(value, str) for value in values[0]):
        common = sorted((v for v, _ in Counter(values[0].tolist()).most_common(_LEVELS)), key=str)
        number = {value: k for k, value in enumerate(common)}
        values = [np.array([number.get(v, len(common)) for v in own.tolist()]) for own in values]
        levels = [*map(shortened, common), "(others)"][: max(v.max(initial=0) for v in values) + 1]
    heights = [np.full(len(own.settled), np.nan) for own in both]
    for height, own, known in zip(heights, both, values, strict=True):
        height[own.settled] = own.low[own.settled] if known.dtype == object else known
    return levels, heights


def _spread(values: NDArray[Any], edges: IntArray) -> FloatArray:
    """Return the least, the mean and the greatest value in each span, ignoring NaN."""
    known, starts = ~np.isnan(values), edges[:-1]
    sums, counts = (np.add.reduceat(v, starts, dtype=float) for v in (np.nan_to_num(values), known))
    mean = sums / np.where(counts, counts, np.nan)
    return np.array([np.fmin.reduceat(values, starts), mean, np.fmax.reduceat(values, starts)])


def _seen(levels: FloatArray, edges: IntArray) -> tuple[IntArray, IntArray]:
    """Return which `levels` (numbered values of f) occur in each group of rows between the `edges`.

    The result is two arrays, with the group and the level of each pair that occurs.
    """
    table, known = np.zeros((len(edges), _LEVELS + 1), dtype=np.bool_), ~np.isnan(levels)
    spans = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
    table[spans[known], levels[known].astype(np.int32)] = True
    spans, found = np.nonzero(table)
    return spans, found


def _close_up_start(f: FloatArray, wrong: BoolArray) -> int:
    """Return where the close-up starts: where most rows are wrong, or else where f changes most."""
    moves = wrong if wrong.any() else np.abs(np.nan_to_num(np.diff(f, append=f[-1])))
    best = np.add.reduceat(moves, np.arange(0, len(f), CLOSE_UP), dtype=float).argmax()
    return max(0, min(int(best) * CLOSE_UP, len(f) - CLOSE_UP))
