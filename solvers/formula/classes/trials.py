"""Coding the last design rows to choose which sources overlap their classes and share a coder."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Classes
from ewcg.solvers.budget import Budget
from ewcg.solvers.formula.classes.digits import BASE
from ewcg.solvers.formula.classes.overlap import Overlap
from ewcg.solvers.formula.classes.rates import symbol_rate
from ewcg.solvers.formula.classes.windows import Windows

Fit = Callable[[Sequence[IntArray], int], Callable[[IntArray], int]]
"""Fits a coder to series of symbols below a count, and returns a function that counts its bytes."""

_LAYERS = 2, 4, 8
_MOST_RATE = 3.0  # Above this many bits a row, overlapping classes save nothing.
_MARGIN = 0.99  # A slower or larger design must take less than this share of the bytes.
_ROWS = 1 << 14
_FEWEST_ROWS = 48
POOLS = 16
_TRAINING = 1 << 17


@dataclass(frozen=True, eq=False)
class Series:
    """A source's symbols on the design rows. Each is below `count`."""

    symbols: IntArray
    count: int


def some(series: Sequence[IntArray]) -> list[IntArray]:
    """Return the last symbols of an even selection of these series, enough to train a coder."""
    length = max(_TRAINING // len(series), _ROWS // 4)
    tails = [symbols[-length:] for symbols in series]
    return tails[:: -(-sum(map(len, tails)) // _TRAINING) or 1]


def choose_overlaps(
    fit: Fit,
    readings: Mapping[int, IntArray],
    classes: Mapping[int, Classes],
    windows: Mapping[int, Windows],
    budget: Budget,
) -> dict[int, Overlap]:
    """Return overlapping classes for each source that takes fewer bytes with them.

    Once the budget is late, no more are tried.
    """
    users: dict[Windows, dict[int, IntArray]] = {}
    for k, allowed in windows.items():
        rows = readings[k][-_ROWS:]
        can = len(rows) >= _FEWEST_ROWS and classes[k].count < min(len(allowed.low), BASE)
        if can and symbol_rate(classes[k].of(rows), series=True) < _MOST_RATE:
            users.setdefault(allowed, {})[k] = rows
    chosen: dict[int, Overlap] = {}
    for allowed, rows_of in users.items():
        if budget.late:
            break
        plain = [Series(classes[k].of(rows), classes[k].count) for k, rows in rows_of.items()]
        least, every = _MARGIN * _sizes(fit, plain), list(rows_of.values())
        middle = int(np.median([np.median(rows) for rows in every]))
        for layers in _LAYERS:
            thin = allowed.thinned(middle, layers)
            if len(thin.low) > BASE or budget.late:
                break
            overlap = Overlap.trained(thin, some(every))
            sizes = _sizes(fit, [Series(overlap.path(rows), len(thin.low)) for rows in every])
            chosen |= {k: overlap for k, wins in zip(rows_of, sizes < least, strict=True) if wins}
            if (sizes > 1.05 * least).all() or len(thin.low) == len(allowed.low):
                break
            least = np.minimum(least, _MARGIN * sizes)
    return chosen


def choose_pools(fit: Fit, series: Sequence[Series], budget: Budget) -> list[list[int]]:
    """Return the positions of the series, in groups that each share a coder.

    All are in one group, unless groups of similar rates take fewer bytes and there is time to find
    that out.
    """
    everyone = list(range(len(series)))
    if budget.late or len(series) < 2 or min(map(len, (s.symbols for s in series))) < _FEWEST_ROWS:
        return [everyone]
    order = np.argsort([symbol_rate(s.symbols[-_ROWS:], series=True) for s in series])
    pools = [part.tolist() for part in np.array_split(order, min(len(series), POOLS))]
    apart = 0
    for pool in pools:
        if budget.late:
            return [everyone]
        apart += _sizes(fit, [series[i] for i in pool]).sum()
    return pools if apart < (1 + _MARGIN) / 2 * _sizes(fit, series).sum() else [everyone]


def _sizes(fit: Fit, series: Sequence[Series]) -> IntArray:
    """Return the bytes that the last third of each series takes, with one coder fitted to the
    rest.
    """
    tails = [s.symbols[-_ROWS:] for s in series]
    size = fit([tail[: 2 * len(tail) // 3] for tail in tails], max(s.count for s in series))
    return np.array([size(tail[2 * len(tail) // 3 :]) for tail in tails])
