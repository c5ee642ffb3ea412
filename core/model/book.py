"""What a codebook holds."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.hooks.coders import Model
from ewcg.model.alphabet import Alphabet
from ewcg.model.sending import Sending
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.grouping import RowIndex

CHUNK = 1 << 20  # The samples that are coded together. Part of the message format.


@dataclass(frozen=True, eq=False)
class Channel:
    """How the source on one axis is coded."""

    axis: int
    sending: Sending
    coder: str
    options: Mapping[str, Any]
    model: Model


@dataclass(frozen=True, eq=False)
class Phase:
    """The channels in decoding order, and the look-up table: a column per source, and f."""

    channels: tuple[Channel, ...]
    columns: tuple[IntArray, ...]
    outcomes: IntArray

    @cached_property
    def table(self) -> RowIndex:
        return RowIndex(self.columns, len(self.outcomes))

    def channel(self, axis: int) -> Channel:
        return next(channel for channel in self.channels if channel.axis == axis)


@dataclass(frozen=True, eq=False)
class Book:
    """Block t is sent by `phases[schedule[t mod period]]`. `summary` only informs."""

    alphabets: tuple[Alphabet, ...]
    side_axes: tuple[int, ...]
    n: int
    values: NDArray[Any]
    phases: tuple[Phase, ...]
    schedule: IntArray
    lossy: bool
    error_probability: float
    summary: Mapping[str, Any]

    @property
    def encoded(self) -> tuple[int, ...]:
        return tuple(k for k in range(len(self.alphabets)) if k not in self.side_axes)

    @property
    def any_missing(self) -> bool:
        return any(alphabet.missing for alphabet in self.alphabets)

    @property
    def chunk_blocks(self) -> int:
        return CHUNK // self.n

    def turns(self, chunk: int, blocks: int) -> list[tuple[int, Phase, IntArray | slice]]:
        """Return each phase's piece number in a message, and its blocks within a chunk."""
        first = chunk * len(self.phases)
        if len(self.phases) == 1:
            return [(first, self.phases[0], slice(None))]
        owner = np.resize(np.roll(self.schedule, -chunk * self.chunk_blocks), blocks)
        groups = np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner))[:-1])
        return [(first + p, self.phases[p], at) for p, at in enumerate(groups) if len(at)]
