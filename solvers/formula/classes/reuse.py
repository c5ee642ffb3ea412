"""Find which old classes still determine a function, if the other sources' classes are narrowed."""

import math
from collections.abc import Mapping, Sequence, Set
from functools import cache
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.boxes import Classes, Enclosure

_CELLS = 1 << 21  # The most readings in a trial: rows times sources.
_SAMPLED = 1 << 15
_MOST_PIECES = 1 << 12


class Band(NamedTuple):
    """A deadband: a reading from `first` to `last` is known to within `width` indices, any other
    exactly.
    """

    first: int
    last: int
    width: int


Shape = Classes | Band
"""The intervals that a receiver can hold of a source."""
Shapes = Mapping[int, Shape]
S = TypeVar("S", Classes, Shape)


class Enclosing(Protocol):
    """A function that can be bounded on boxes of value indices."""

    def enclose(self, low: IntArray, high: IntArray) -> Enclosure: ...


class ClassTrial:
    """Tests whether some classes settle the functions wherever the `fresh` classes do.

    It tries every combination of readings if there are few, and says so in `is_exhaustive`.
    Otherwise it tries `count` of them: design `rows`, random readings, the ends of the ranges,
    and readings that are all alike. A combination that it misses is left unsettled by a receiver,
    and never gets a wrong value.
    """

    def __init__(
        self,
        functions: Sequence[Enclosing],
        sizes: Sequence[int],
        fresh: Shapes,
        rows: IntArray,
    ) -> None:
        self._functions, most = functions, max(_CELLS // len(sizes), 256)
        self.is_exhaustive = math.prod(sizes) <= most
        if self.is_exhaustive:
            self._points: IntArray = np.indices(sizes).reshape(len(sizes), -1)
        else:
            self._points = _sample(sizes, rows, min(most, _SAMPLED))
        self.count = self._points.shape[1]
        self._wanted = self._settled(fresh)

    def passes(self, classes: Shapes) -> bool:
        """Say whether these classes determine f on all tested readings where the new ones do."""
        return bool((self._settled(classes) | ~self._wanted).all())

    def _settled(self, classes: Shapes) -> BoolArray:
        """Say for each function and each tested combination whether these classes settle it."""
        low, high = self._points.astype(np.int32), self._points.astype(np.int32)
        for k, own in classes.items():
            points = self._points[k]
            if isinstance(own, Band):
                at = (points >= own.first) & (points <= own.last)
                low[k, at] = np.clip(
                    points[at] - own.width // 2, own.first, own.last - own.width + 1
                )
                high[k, at] = low[k, at] + own.width - 1
            else:
                labels = own.of(points)
                low[k, labels >= 0], high[k, labels >= 0] = own.run(labels[labels >= 0])
        return np.array([function.enclose(low, high).settled for function in self._functions])


def reusable(
    trial: ClassTrial,
    classes: Mapping[int, S],
    old: Mapping[int, Mapping[int, S]],
    free: Set[int],
    may_scatter: bool = False,
) -> tuple[list[int], dict[int, S]]:
    """Return the devices whose `old` classes can be kept, and then every source's classes.

    The sources in `free` may be given narrower classes than they have in `classes`. They get the
    widest that pass the trial. A class of several runs cannot be kept, since a link reports only
    one of them, unless `may_scatter` says that any run stands for the others.
    """
    split: Any = cache(_split)

    def with_old(devices: Sequence[int], pieces: int) -> dict[int, S]:
        narrowed = {k: split(classes[k], pieces) for k in free if pieces > 1}
        return {**classes, **narrowed, **{k: own for d in devices for k, own in old[d].items()}}

    def extended(kept: list[int], more: list[int]) -> list[int]:
        if not more or trial.passes(with_old(kept + more, _MOST_PIECES)):
            return kept + more
        half = len(more) // 2
        return extended(extended(kept, more[:half]), more[half:]) if half else kept

    whole = [d for d in old if may_scatter or not any(map(is_scattered, old[d].values()))]
    kept, pieces = extended([], whole), 1
    while kept and pieces < _MOST_PIECES and not trial.passes(with_old(kept, pieces)):
        pieces = pieces + 1 if pieces < 4 else 2 * pieces
    return kept, with_old(kept, pieces)


def is_scattered(shape: Shape) -> bool:
    """Say whether a partition has a class made of several intervals, or readings with no class."""
    return isinstance(shape, Classes) and len(shape.starts) > shape.count


def _split(classes: Shape, pieces: int) -> Shape:
    """Return classes in which each run is cut into so many nearly equal runs, or into readings.

    Classes that have several runs are returned as they are.
    """
    if isinstance(classes, Band):
        return classes._replace(width=max(classes.width // pieces, 1))
    lengths = np.diff(classes.starts, append=classes.size).astype(np.int64)
    counts = np.where(classes.labels < 0, 1, np.minimum(lengths, pieces))
    if is_scattered(classes) or counts.sum() == len(counts):
        return classes
    run = np.repeat(np.arange(len(counts)), counts)
    piece = np.arange(len(run)) - (np.cumsum(counts) - counts)[run]
    starts = classes.starts[run] + piece * lengths[run] // counts[run]
    return Classes(starts, np.arange(len(starts), dtype=np.int32), classes.size)


def _sample(sizes: Sequence[int], rows: IntArray, count: int) -> IntArray:
    """Return `count` random combinations of readings to test, of shape (sources, count)."""
    rng, tops = np.random.default_rng(0), np.array(sizes)[:, None] - 1
    own, together, kind = rng.random((len(sizes), count)), rng.random(count), np.arange(count) % 4
    # In a maximum or a minimum, one source decides while the others are far from it.
    alone = np.where(
        rng.integers(len(sizes), size=count) == np.arange(len(sizes))[:, None], own, together > 0.5
    )
    places = np.choose(np.arange(count) // 4 % 2, [np.rint(own), alone])
    points = np.rint(np.choose(kind, [own, own, places, together]) * tops).astype(np.int64)
    seen = rows[:, rng.integers(rows.shape[1], size=count)] if rows.shape[1] else points
    return np.where((kind == 0) & (seen >= 0), seen, points)
