"""Ladders as the search describes them, and the random changes that it makes to them."""

from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from random import Random

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.codes.refine.dialog import FINEST, SourceLadder

_MOST_PARTS = 4096
_LOOSE = 48  # The cuts of a step can be moved one by one if there are no more than this.
_ODDS = {
    "later": 1, "sooner": 1, "swap": 2, "few": 2, "step": 5,
    "lump": 3, "split": 3, "add": 3, "shift": 7, "drop": 3, "defer": 2,
}  # fmt: skip


@dataclass(frozen=True)
class Rung:
    """A level: the one before with these `cuts`, and then divided into widths of about `step`.

    A step of 0 divides nothing, and one of 1 gives the finest level. For `few`, see `SourceLadder`.
    """

    cuts: frozenset[int] = frozenset()
    step: float = 0
    few: int = 0


Rungs = tuple[Rung, ...]
Move = Callable[[Rungs], Rungs]


@dataclass(frozen=True, eq=False)
class Team:
    """Like sources, by rising mean, with up to `size` one-way classes. `readings` are sorted."""

    members: tuple[int, ...]
    size: int
    readings: IntArray

    def quantile(self, share: float) -> int:
        return int(self.readings[int(share * (len(self.readings) - 1))])

    @cached_property
    def spread(self) -> int:
        return self.quantile(0.995) - self.quantile(0.005) + 1

    def levels(self, rungs: Rungs) -> tuple[IntArray, ...]:
        """Build the levels. Steps divide the usual readings, and as much again on either side."""
        first = max(0, self.quantile(0.005) - self.spread)
        stop = min(self.size, self.quantile(0.995) + 1 + self.spread)
        starts, levels = np.zeros(1, dtype=np.int64), []
        for rung in rungs:
            if rung.step == 1:
                break
            starts = np.union1d(starts, np.array([c for c in rung.cuts if 0 < c < self.size], int))
            if rung.step:
                edges = np.clip(np.append(starts, self.size), first, stop)
                widths = np.diff(edges)
                parts = np.rint(widths / max(rung.step, (stop - first) / _MOST_PARTS))
                inner = np.maximum(parts.astype(np.int64) - 1, 0)
                parent = np.repeat(np.arange(len(starts)), inner)
                nth = np.arange(len(parent)) - (np.cumsum(inner) - inner)[parent] + 1
                cuts = edges[parent] + widths[parent] * nth // (inner[parent] + 1)
                starts = np.union1d(starts, cuts)
            levels.append(starts.astype(np.int32))
        return (*levels, *[FINEST] * (len(rungs) - len(levels)))

    def ladder(self, rungs: Rungs, number: int) -> SourceLadder:
        return SourceLadder(self.levels(rungs), (0, *(rung.few for rung in rungs[1:])), number)

    def even(self, depth: int, parts: float, rounds: int) -> Rungs:
        """Divide into `parts`, and reach the finest level in `rounds` more."""
        first = max(self.spread / parts, 1)
        steps = [first ** (1 - r / rounds) for r in range(rounds)]
        return tuple(Rung(step=step) for step in [*steps, *[1] * depth][:depth])

    def lumped(self, rungs: Rungs, share: float, upper: bool) -> Rungs:
        """Make one first class of this share of the readings: the upper ones, or the lower."""
        edge = self.quantile(1 - share) if upper else self.quantile(share) + 1
        return (self._lump(rungs[0], self.levels(rungs)[0].tolist(), edge, upper), *rungs[1:])

    def _lump(self, rung: Rung, cuts: list[int], edge: int, upper: bool) -> Rung:
        kept = [cut for cut in cuts if (cut < edge) == upper]
        return Rung(frozenset([edge, *kept]), 0, rung.few)

    def _somewhere(self, random: Random) -> int:
        """Draw a cut: anywhere in the readings' range, among them, or in one of their tails."""
        share = random.choice([random.random(), random.random() ** 4, 1 - random.random() ** 4])
        anywhere = random.randint(self.quantile(0), self.quantile(1) + 1)
        return random.choice([self.quantile(share) + random.randint(0, 1), anywhere])

    def subset(self, random: Random) -> tuple[int, ...]:
        """Draw the members that a move applies to: all, those with extreme means, or one."""
        count, draw = len(self.members), random.random()
        if draw < 0.55 + 0.2 * (count > 16):
            return self.members
        if draw < 0.8 or count > 16:
            split = max(1, count * random.randint(1, 7) // 8)
            return random.choice([self.members[:split], self.members[-split:]])
        return (random.choice(self.members),)

    def move(self, random: Random, model: Rungs) -> Move:
        """Draw a change that suits the rungs `model`. It can be made to any others, too."""
        r = random.randrange(len(model))
        levels = [[0], *(level.tolist() for level in self.levels(model))]
        own = sorted(set(levels[r + 1]) - set(levels[r]))
        kind = random.choices(list(_ODDS), list(_ODDS.values()))[0]

        def edit(change: Callable[[Rung], Rung], at: int = r) -> Move:
            return lambda rungs: (*rungs[:at], change(rungs[at]), *rungs[at + 1 :])

        if kind == "later":
            return lambda rungs: (*rungs[:r], Rung(), *rungs[r:-1])
        if kind == "sooner":
            return lambda rungs: (*rungs[:r], *rungs[r + 1 :], rungs[-1])
        if kind == "swap":
            rung = random.choice([Rung(), Rung(step=1)])
            return edit(lambda _: rung)
        if kind == "few":
            few = random.choice([-1, 1]) * random.choice([0, 4, 8, 16, 32, 64, 128, 256])
            return edit(lambda rung: replace(rung, few=few))
        if kind == "step":
            factor = random.choice([1.2, 1.5, 2, 3]) ** random.choice([-1, 1])
            widest = self.spread / max(len(levels[r]), 1) / random.choice([1.5, 2, 4])
            return edit(lambda rung: replace(rung, step=max(1, rung.step * factor or widest)))
        if kind == "lump" and 0 < len(own) <= _LOOSE:
            edge = random.choice([random.choice(own), self._somewhere(random)])
            upper = random.random() < (0.85 if edge <= self.quantile(0.5) else 0.15)
            return edit(lambda rung: self._lump(rung, own, edge, upper))
        gone, new = self._recut(random, kind, own, levels[r + 1 :])

        def recut(rung: Rung) -> Rung:
            if rung == model[r] and rung.step > 1 and len(own) <= _LOOSE:
                rung = Rung(frozenset(own), 0, rung.few)
            return replace(rung, cuts=rung.cuts - gone | new)

        if kind == "defer" and r + 1 < len(model):
            defer = edit(lambda rung: replace(rung, cuts=rung.cuts | gone), r + 1)
            return lambda rungs: defer(edit(recut)(rungs))
        return edit(recut)

    def _recut(
        self, random: Random, kind: str, own: list[int], levels: list[list[int]]
    ) -> tuple[set[int], set[int]]:
        """Draw the cuts to take from the first of `levels`, among its `own`, and those to add."""
        edges, least, most = [*levels[0], self.size], self.quantile(0), self.quantile(1)
        if kind == "split":
            i = bisect(edges, self.quantile(random.random())) - random.choice([0, 1, 1, 2])
            i, parts = max(0, min(i, len(edges) - 2)), random.choice([2, 2, 3, 4, 8])
            first, stop = max(edges[i], least), min(edges[min(i + 1, len(edges) - 1)], most + 1)
            return set(), {first + (stop - first) * j // parts for j in range(1, parts)}
        if kind == "add" or not own:
            finer = levels[1][1:] if levels[1:] and random.random() < 0.3 else []
            return set(), {random.choice(finer) if finer else self._somewhere(random)}
        cut = random.choice([c for c in own if least < c <= most] or own)
        if kind != "shift":
            return {cut}, set()
        room = min(self.spread, *(abs(cut - c) for c in edges if c != cut))
        reach = max(1, round(room * random.choice([0.05, 0.12, 0.25, 0.5])))
        return {cut}, {cut + random.choice([-1, 1]) * reach}
