"""The model of the scheme `coloring`: what each source sends, and the table that gives f."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg import Setup, check_limit
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.codes.stored import indices, pack_values, require, unpack_values, whole
from ewcg.solvers.coloring.sending import Sending
from ewcg.solvers.formula.hulls import Hulls
from ewcg.solvers.grouping import RowIndex

# The rows in a chunk of format 1, whose schedule continues from one chunk to the next.
_SAMPLES = 1 << 20


@dataclass(frozen=True, eq=False)
class Channel:
    """How the source on one axis is coded. `fitted` describes its coder."""

    axis: int
    sending: Sending
    fitted: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Phase:
    """The sources' channels in decoding order, and the table that gives f from their labels.

    The table has one of `columns` for each source, and `outcomes` for f. `hulls` hold a lower and
    an upper bound on f for each row, if some row has no single value of f or there is a tolerance.
    """

    channels: tuple[Channel, ...]
    columns: tuple[IntArray, ...]
    outcomes: IntArray
    hulls: Hulls | None = None

    @cached_property
    def table(self) -> RowIndex:
        """The index that finds a row of the look-up table from its labels."""
        return RowIndex(self.columns, len(self.outcomes))

    def channel(self, axis: int) -> Channel:
        return next(channel for channel in self.channels if channel.axis == axis)


@dataclass(frozen=True, eq=False)
class Lookup:
    """The model of the scheme: sets of colorings (phases) that are used in turn, and f's `values`.

    Block t of `n` samples is sent by `phases[schedule[t mod period]]`.
    """

    n: int
    values: NDArray[Any]
    phases: tuple[Phase, ...]
    schedule: IntArray

    def turns(self, chunk: int, blocks: int) -> list[tuple[int, Phase, IntArray | slice]]:
        """Share out the `blocks` blocks of a chunk among the phases.

        For each phase that gets any, return the number of its piece of the message, the phase, and
        the indices of its blocks.
        """
        first = chunk * len(self.phases)
        if len(self.phases) == 1:
            return [(first, self.phases[0], slice(None))]
        owner = np.resize(np.roll(self.schedule, -chunk * (_SAMPLES // self.n)), blocks)
        groups = np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner))[:-1])
        return [(first + p, self.phases[p], at) for p, at in enumerate(groups) if len(at)]

    def to_model(self) -> dict[str, Any]:
        """Return the model as the nested arrays that a codebook stores."""

        def channel(c: Channel) -> dict[str, Any]:
            sending = {"source": c.axis, "symbols": c.sending.symbols, "classes": c.sending.classes}
            return {**sending, **c.fitted}

        phases = [
            {"channels": [*map(channel, p.channels)], "columns": p.columns, "outcomes": p.outcomes}
            | ({"hulls": [end.view(np.int64) for end in p.hulls]} if p.hulls else {})
            for p in self.phases
        ]
        values = pack_values(self.values)
        return {"n": self.n, "values": values, "phases": phases, "schedule": self.schedule}

    @classmethod
    def from_model(cls, model: Mapping[str, Any], setup: Setup) -> "Lookup":
        """Read a stored model, and check every count and index in it."""
        n = whole(model["n"], 1, _SAMPLES, "n")
        check_limit("n", n, "the codebook's n")
        values = unpack_values(model["values"])
        sizes = [size**n for size in setup.sizes]
        require(max((len(values) + 1) ** n, *sizes) < 2**31, "number of blocks")
        phases = tuple(_phase(p, setup, sizes, len(values) + 1, n) for p in model["phases"])
        return cls(n, values, phases, indices(model["schedule"], 0, len(phases), "schedule"))


def _phase(
    entry: Mapping[str, Any], setup: Setup, vertices: Sequence[int], base: int, n: int
) -> Phase:
    """Return one of the sets of colorings that are used in turn, from its stored `entry`.

    Raise `ValueError` if it is malformed. `base` is the number of values of f on one sample.
    """
    channels = tuple(_channel(channel, vertices) for channel in entry["channels"])
    require(tuple(sorted(channel.axis for channel in channels)) == setup.senders, "channels")
    sizes = dict(enumerate(vertices)) | {c.axis: c.sending.labels for c in channels}
    outcomes = indices(entry["outcomes"], 0, base**n, "table")
    check_limit("cells", len(outcomes), "the codebook's number of cells")
    if not (setup.gaps or setup.essential or any(setup.overflow)):
        digits = (outcomes // base**position % base for position in range(n))
        require(all(digit.max() < base - 1 for digit in digits), "missing result")
    columns = tuple(
        indices(column, 0, size, "table")
        for column, size in zip(entry["columns"], sizes.values(), strict=True)
    )
    require(all(len(column) == len(outcomes) for column in columns), "table")
    hulls = None
    if "hulls" in entry:
        low, high = (end.view(np.float64) for end in entry["hulls"])
        require(n == 1 and low.shape == high.shape == outcomes.shape, "hulls")
        hulls = low, high
    phase = Phase(channels, columns, outcomes, hulls)
    # This proves that f can be decoded: the rows are sorted, and no two have the same labels.
    require(phase.table.count == len(outcomes) and (np.diff(phase.table.ids) > 0).all(), "table")
    return phase


def _channel(entry: Mapping[str, Any], vertices: Sequence[int]) -> Channel:
    """Return one source's stored symbols and coder, or raise `ValueError` if they are malformed.

    Source k has `vertices[k]` vertices.
    """
    axis = whole(entry["source"], 0, len(vertices) - 1, "source")
    symbols = indices(entry["symbols"], -1, vertices[axis], "symbols")
    require(len(symbols) == vertices[axis] and symbols.max() >= 0, "symbols")
    classes = None if entry["classes"] is None else entry["classes"] != 0
    require(classes is None or classes.shape[1:] == (symbols.max() + 1,), "classes")
    require(type(entry["coder"]) is str, "coder")
    model = {key: array.astype(np.int64, copy=False) for key, array in entry["model"].items()}
    require(type(json.loads(entry["options"])) is dict, "options")
    fitted = {"coder": entry["coder"], "options": entry["options"], "model": model}
    return Channel(axis, Sending(symbols, classes), fitted)
