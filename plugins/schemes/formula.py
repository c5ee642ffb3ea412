"""The scheme `formula`: each source sends the class of its reading, found from the expression."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ewcg import (
    Design,
    Enclosure,
    Plugin,
    Received,
    Scheme,
    SchemeTask,
    Setup,
    Stream,
    SymbolCode,
    hookimpl,
)
from ewcg.solvers.arrays import IntArray, entropy
from ewcg.solvers.budget import Budget
from ewcg.solvers.formula.classes import digits, trials
from ewcg.solvers.formula.classes.overlap import MOST_COST, Overlap
from ewcg.solvers.formula.classes.trials import Series
from ewcg.solvers.formula.classes.windows import Windows

_TIMED_OUT = "The time limit ended the search for classes. A longer one may find fewer."
Fitted = list[Mapping[str, Any]]
"""A coder for each digit of the symbols."""


class FormulaScheme(Scheme):
    """Finds classes from the formula alone, for many sources, fine readings or a tolerance."""

    name = "formula"
    reads = ("coder",)
    codes: dict[int, "_Code"]

    def design(self, task: SchemeTask) -> Design:
        """Find each source's classes, and fit coders to them. Similar sources share a coder."""
        classes = task.classes()
        readings = {k: task.rows[k][task.rows[k] >= 0] for k in task.senders}
        overlaps, fit = {}, partial(_trial, task)
        budget = Budget.of(1, task.seconds)
        if task.series and not task.settings["link"]:
            overlaps = trials.choose_overlaps(
                fit, readings, classes, task.findings().windows, budget
            )
        series = {
            k: Series(overlaps[k].path(rows), len(overlaps[k].windows.low))
            if k in overlaps
            else Series(classes[k].of(rows), classes[k].count)
            for k, rows in readings.items()
        }
        kinds: dict[object, list[int]] = {}
        for k in task.senders:
            # With few sources, those on different grids get different coders.
            grid = task.sizes[k] if len(series) <= trials.POOLS else 0
            kind = grid, (series[k].count - 1).bit_length(), k in overlaps
            kinds.setdefault(kind if task.series else k, []).append(k)
        pools = [
            [alike[i] for i in pool]
            for alike in kinds.values()
            for pool in trials.choose_pools(fit, [series[k] for k in alike], budget)
        ]
        coders = [
            _fit(task, [series[k].symbols for k in pool], max(series[k].count for k in pool))
            if task.series
            else [task.fit(task.stream(pool[0], classes[pool[0]]))]
            for pool in pools
        ]
        pool_of = {k: number for number, pool in enumerate(pools) for k in pool}
        shared = {overlap: i for i, overlap in enumerate(dict.fromkeys(overlaps.values()))}
        model = {
            "coders": coders,
            "coder_of": np.array([pool_of[k] for k in task.senders]),
            "overlaps": [
                {"low": o.windows.low, "high": o.windows.high, "costs": o.costs} for o in shared
            ],
            "overlap_of": np.array([shared[overlaps[k]] if k in overlaps else -1 for k in series]),
        }
        summary = {k: _figures(task, k, coders[pool_of[k]], k in overlaps) for k in task.senders}
        whole = [task.names[k] for k in task.senders if 2 < task.sizes[k] == classes[k].count]
        notes = _notes(whole, bool(task.gaps and task.function.tolerance))
        return Design(model, classes, summary, [_TIMED_OUT] if task.findings().timed_out else notes)

    def load(self, setup: Setup, model: Mapping[str, Any]) -> None:
        """Read the coders and the overlapping classes from a stored model, and check them."""
        codes = [_Code.of(setup, fitted) for fitted in model["coders"]]
        overlaps = [_overlap(entry) for entry in model["overlaps"]]
        self.function, self.classes = setup.function, setup.stored_classes
        self.codes = {k: codes[i] for k, i in zip(setup.senders, model["coder_of"], strict=True)}
        chosen = zip(setup.senders, model["overlap_of"], strict=True)
        self.overlaps = {k: overlaps[i] for k, i in chosen if i >= 0}
        for k in setup.senders:
            if k in self.overlaps and self.overlaps[k].windows.size != setup.sizes[k]:
                raise ValueError("the windows are not those of their source")
            if self.classes[k].labels.min() < 0:
                raise ValueError("a reading has no class")
        runs = {c: c.run(np.arange(c.count)) for c in set(self.classes.values())}
        self.ends = {k: runs[self.classes[k]] for k in setup.senders}
        self.ends |= {k: (o.windows.low, o.windows.high) for k, o in self.overlaps.items()}

    def encode(self, source: int, readings: IntArray) -> bytes:
        if source in self.overlaps:
            return self.codes[source].encode(self.overlaps[source].path(readings))
        return self.codes[source].encode(self.classes[source].of(readings))

    def decode(self, received: Received) -> Enclosure:
        """Decode each source's classes, and return f, or bounds on it, for each row."""
        parts, count = received.parts, received.count
        symbols = {k: self.codes[k].decode(part.data, part.count) for k, part in parts.items()}
        if received.side or sum(part.count for part in parts.values()) < len(self.codes) * count:
            known = {k: self._ends(k, each) for k, each in symbols.items()}
            return self.function.enclose(*received.box(known))
        # Bounding f is slower than decoding, so a run of equal rows is bounded once.
        new = np.zeros(count, dtype=np.bool_)
        new[0] = True
        for each in symbols.values():
            new[1:] |= each[1:] != each[:-1]
        rows = np.flatnonzero(new)
        few = 2 * len(rows) < count
        box = np.empty((2, len(symbols), len(rows) if few else count), dtype=np.int32)
        for k, each in symbols.items():
            box[0, k], box[1, k] = self._ends(k, each.take(rows) if few else each)
        found = self.function.enclose(*box)
        if not few:
            return found
        lengths = np.diff(rows, append=count)
        low, high = found.low.repeat(lengths), found.high.repeat(lengths)
        return Enclosure(found.value.repeat(lengths), found.settled.repeat(lengths), low, high)

    def _ends(self, source: int, symbols: IntArray) -> tuple[IntArray, IntArray]:
        """Return the first and the last value index that each of a source's symbols stands for."""
        first, last = self.ends[source]
        low = first.take(symbols)
        # With no tolerance, all readings of a class give the same f, so the first is enough.
        return low, last.take(symbols) if self.function.tolerance else low


@dataclass(frozen=True)
class _Code:
    """The code for a source's symbols, with one coder for each digit (see `digits`).

    The digits' bytes follow one another. Each but the last comes after its length, in four bytes.
    """

    codes: list[SymbolCode]
    sizes: list[int]

    @classmethod
    def of(cls, setup: Setup, fitted: Fitted) -> "_Code":
        """Return the code made of these stored coders."""
        return cls([setup.code(entry) for entry in fitted], [entry["symbols"] for entry in fitted])

    def encode(self, symbols: IntArray) -> bytes:
        each = zip(self.codes, digits.split(symbols, self.sizes), strict=True)
        *first, last = (code.encode(digit) for code, digit in each)
        return b"".join([*(len(data).to_bytes(4, "little") + data for data in first), last])

    def decode(self, data: bytes, count: int) -> IntArray:
        """Return the `count` symbols that `encode` turned into `data`."""
        found = []
        for code in self.codes[:-1]:
            end = 4 + int.from_bytes(data[:4], "little")
            found.append(code.decode(data[4:end], count))
            data = data[end:]
        return digits.join([*found, self.codes[-1].decode(data, count)], self.sizes)


def _fit(task: SchemeTask, series: Sequence[IntArray], count: int) -> Fitted:
    """Return a coder for each digit, fitted to several series of symbols below `count`."""
    sizes, kept, fitted = digits.sizes(count), trials.some(series), []
    for size, *each in zip(sizes, *(digits.split(symbols, sizes) for symbols in kept), strict=True):
        rows = np.concatenate(each)
        counts = np.bincount(rows, minlength=size) + 0.5  # Later rows may hold other symbols.
        stream = Stream(counts / counts.sum(), rows, seed=task.settings["seed"], series=len(kept))
        fitted.append(task.fit(stream))
    return fitted


def _trial(task: SchemeTask, series: Sequence[IntArray], count: int) -> Callable[[IntArray], int]:
    """Fit a code to these series, and return a function that gives its bytes for another series."""
    code = _Code.of(task, _fit(task, series, count))
    return lambda symbols: len(code.encode(symbols))


def _overlap(entry: Mapping[str, Any]) -> Overlap:
    """Return the overlapping classes in an entry of a stored model, or raise `ValueError`."""
    low, high, costs = entry["low"], entry["high"], entry["costs"]
    if not (
        low.ndim == costs.ndim == len(costs) % 2 == 1
        and low.shape == high.shape
        and low[0] == 0 <= costs.min() <= costs.max() <= MOST_COST
        and (np.diff([low, high]) > 0).all()
        and (low <= high).all()
        and (low[1:] <= high[:-1] + 1).all()
    ):
        raise ValueError("the windows must rise and leave no reading out")
    return Overlap(Windows(low, high), costs)


def _figures(task: SchemeTask, k: int, fitted: Fitted, overlapping: bool) -> dict[str, Any]:
    """Return what the design's summary shows for source k."""
    classes, rows = task.classes()[k], task.rows[k]
    if task.series:
        counts = np.unique(classes.of(rows[rows >= 0]), return_counts=True)[1]
        masses = counts / max(counts.sum(), 1)
    else:
        masses = task.stream(k, classes).probabilities
    status = "optimal" if task.findings().fewest else "feasible"
    return {
        "coder": fitted[0]["coder"],
        "status": "overlapping" if overlapping else status,
        "nominal_rate": entropy(masses),
        "entropy_rate": entropy(masses),
    }


def _notes(names: Sequence[str], reserved: bool) -> list[str]:
    """Return the advice for the named sources, whose values are all sent as they are.

    `reserved` says that some of the tolerance may have been set aside for missing readings.
    """
    if not names:
        return []
    who = ", ".join(names) if len(names) <= 4 else f"{names[0]} and {len(names) - 1:,} more"
    advice = "A wider tolerance, a coarser step or --rounds may save more."
    if reserved:
        advice += " With `gaps` or `time`, a sum may keep its tolerance for incomplete rows."
    return [f"Nothing was found to merge for {who}: the values themselves are sent. {advice}"]


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [FormulaScheme]
