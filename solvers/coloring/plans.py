"""What each source sends at each time, as the weight rule, splitter and colorer decided it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray, entropy, pooled_pmf
from ewcg.solvers.coloring.blocks import Blocks
from ewcg.solvers.coloring.sending import Sending

_PERIOD = 1 << 16
# On a real series, each coloring is used for this many rows in a row, so that a coder can predict
# from earlier rows.
_RUN = 64


@dataclass(frozen=True, eq=False)
class Colors:
    """A source's colors, shape (vertices, b). If `disjoint`, no edge's ends share a color.

    If they are not the colorer's own answer for the source's graph, `changes` says in whole
    sentences what the core did and why. If `improved`, they come from a search of the core's.
    """

    assignment: IntArray
    optimal: bool
    disjoint: bool = True
    improved: bool = False
    changes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Plan:
    """Colorings of all the senders, which take turns by a repeating `schedule`.

    For block t, let i be `schedule[t mod period]`. Source k then sends `sendings[i][k]`, which
    comes from its colors `colors[i][k]`. `blocks` is the table that was colored.
    """

    blocks: Blocks
    sendings: list[dict[int, Sending]]
    colors: list[dict[int, Colors]]
    schedule: IntArray

    @property
    def improved(self) -> bool:
        """Whether a search of the core's replaced any of the colorer's colorings."""
        return any(c.improved for colors in self.colors for c in colors.values())

    @property
    def changes(self) -> list[str]:
        """What the core did to the colorer's colorings and why, as sentences."""
        each = (text for colors in self.colors for c in colors.values() for text in c.changes)
        return list(dict.fromkeys(each))

    def summary(self, axis: int) -> dict[str, Any]:
        """Return a source's number of colors, nominal rate and status."""
        masses, n = self.blocks.masses(axis), self.blocks.n
        used = [colors[axis].assignment[masses > 0] for colors in self.colors]
        nominal = [entropy(pooled_pmf(a, masses[masses > 0])) / (n * a.shape[1]) for a in used]
        return {
            "colors": max(len(np.unique(assignment)) for assignment in used),
            "nominal_rate": float(shares_of(self.schedule) @ nominal),
            "status": "optimal" if self.colors[0][axis].optimal else "feasible",
        }


def take_turns(shares: Sequence[float], series: bool) -> IntArray:
    """Return one period of a schedule in which the number i has the share `shares[i]` of the turns.

    The turns are evenly spread, and the last number never has more than its share of the turns so
    far. For a real `series`, each turn lasts for a run of rows.
    """
    period = _PERIOD // _RUN if series else _PERIOD
    turns = np.zeros(period, dtype=np.int32)
    free: IntArray = np.arange(period)
    for number in range(len(shares) - 1, 0, -1):
        count = min(math.floor(shares[number] * period + 1e-9), len(free))
        taken = np.diff(np.arange(len(free) + 1) * count // max(len(free), 1)) > 0
        turns[free[taken]], free = number, free[~taken]
    while len(turns) > 1 and np.array_equal(turns, np.roll(turns, len(turns) // 2)):
        turns = turns[: len(turns) // 2]
    return np.repeat(turns, _RUN) if series and len(turns) > 1 else turns


def shares_of(schedule: IntArray) -> FloatArray:
    """Return the share of the turns that each number has in a schedule."""
    return np.bincount(schedule) / len(schedule)
