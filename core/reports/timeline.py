"""What the picture of a run keeps of its rows: all of them in outline, and a few as they are."""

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
    """f and the decoded value, which are NaN on a row that has none. Text counts as its level.

    The rows are cut into spans at `edges`. `spread` has the least, mean and greatest of "f",
    "decoded" and "miss" in each span, and of "unsettled" and "wrong", which are 0 or 1 on a row.
    With text, `seen` has the spans and the levels that meet. `near` has the same five series on the
    rows from `start`. `times` has the time of those rows and of each span's first, if rows have
    times. Each of `panels` draws one more panel, on axes that count rows.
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
        levels, (f, given) = _numbers(truth, decoded)
        text, count = bool(levels) and truth.value.dtype != np.bool_, len(f)
        miss = (given - f) * (100 / np.abs(f) if tolerance.relative else 1)
        series = {"f": f, "decoded": given, "miss": np.where(np.isfinite(miss), miss, np.nan)}
        series |= {"unsettled": ~decoded.settled & ~wrong, "wrong": wrong}
        edges = np.append(np.arange(0, count, -(-count // _SPANS)), count)
        spread = {key: _spread(values, edges) for key, values in series.items()}
        seen = {key: _seen(series[key], edges) for key in ("f", "decoded") if text}
        start = _liveliest(f, wrong)
        near = {k: v[start : start + CLOSE_UP].astype(np.float64) for k, v in series.items()}
        rows, times = np.union1d(edges[:-1], start + np.arange(len(near["f"]))), {}
        if time is not None:
            texts = np.datetime_as_string(time[rows], "auto").tolist()
            times = dict(zip(rows.tolist(), texts, strict=True))
        return cls(tolerance, levels, edges, spread, seen, start, near, times, name=name)


def _numbers(*both: Enclosure) -> tuple[list[str], list[FloatArray]]:
    """Return the names of the levels, unless f is a number, and the height of each row."""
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
    known, starts = ~np.isnan(values), edges[:-1]
    sums, counts = (np.add.reduceat(v, starts, dtype=float) for v in (np.nan_to_num(values), known))
    mean = sums / np.where(counts, counts, np.nan)
    return np.array([np.fmin.reduceat(values, starts), mean, np.fmax.reduceat(values, starts)])


def _seen(levels: FloatArray, edges: IntArray) -> tuple[IntArray, IntArray]:
    table, known = np.zeros((len(edges), _LEVELS + 1), dtype=np.bool_), ~np.isnan(levels)
    spans = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
    table[spans[known], levels[known].astype(np.int32)] = True
    spans, found = np.nonzero(table)
    return spans, found


def _liveliest(f: FloatArray, wrong: BoolArray) -> int:
    """Return the first row of the stretch that has the most wrong rows, or where f moves most."""
    moves = wrong if wrong.any() else np.abs(np.nan_to_num(np.diff(f, append=f[-1])))
    best = np.add.reduceat(moves, np.arange(0, len(f), CLOSE_UP), dtype=float).argmax()
    return max(0, min(int(best) * CLOSE_UP, len(f) - CLOSE_UP))
