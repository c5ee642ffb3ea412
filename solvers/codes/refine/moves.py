"""Describe a source's nested partitions by a few parameters, and change those at random."""

from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from random import Random

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.codes.refine.dialog import FINEST, Hierarchy

_MOST_PARTS = 4096
_FEW_CUTS = 48  # A level with up to this many even cuts can have them moved one by one.
_MOVE_WEIGHTS = {
    "later": 1, "sooner": 1, "swap": 2, "few": 2, "step": 5,
    "tail": 3, "split": 3, "add": 3, "shift": 7, "drop": 3, "defer": 2,
}  # fmt: skip


@dataclass(frozen=True)
class LevelSpec:
    """How to refine one partition into the next: add `cuts`, and split at about every `step`.

    A step of 0 splits nothing, and a step of 1 gives the finest partition. `few` is the number of
    requested rows up to which a round is not worth its overhead, as `Hierarchy` describes.
    """

    cuts: frozenset[int] = frozenset()
    step: float = 0
    few: int = 0


Specs = tuple[LevelSpec, ...]
Move = Callable[[Specs], Specs]


@dataclass(frozen=True, eq=False)
class SourcePool:
    """Similar sources, which share the coder's weights and are mostly changed together.

    `members` are in the order of their mean readings, and have at most `size` one-way classes.
    `readings` holds the one-way classes of all their design readings, sorted.
    """

    members: tuple[int, ...]
    size: int
    readings: IntArray

    def quantile(self, share: float) -> int:
        """Return the one-way class below which this share of the readings lies."""
        return int(self.readings[int(share * (len(self.readings) - 1))])

    @cached_property
    def spread(self) -> int:
        """The number of one-way classes that the middle 99 % of the readings span."""
        return self.quantile(0.995) - self.quantile(0.005) + 1

    def levels(self, specs: Specs) -> tuple[IntArray, ...]:
        """Return the class boundaries of each of the nested partitions that `specs` describes.

        Even steps cover the middle 99 % of the readings, and as much again on each side.
        """
        first = max(0, self.quantile(0.005) - self.spread)
        stop = min(self.size, self.quantile(0.995) + 1 + self.spread)
        starts, levels = np.zeros(1, dtype=np.int64), []
        for spec in specs:
            if spec.step == 1:
                break
            starts = np.union1d(starts, np.array([c for c in spec.cuts if 0 < c < self.size], int))
            if spec.step:
                edges = np.clip(np.append(starts, self.size), first, stop)
                widths = np.diff(edges)
                parts = np.rint(widths / max(spec.step, (stop - first) / _MOST_PARTS))
                inner = np.maximum(parts.astype(np.int64) - 1, 0)
                parent = np.repeat(np.arange(len(starts)), inner)
                nth = np.arange(len(parent)) - (np.cumsum(inner) - inner)[parent] + 1
                cuts = edges[parent] + widths[parent] * nth // (inner[parent] + 1)
                starts = np.union1d(starts, cuts)
            levels.append(starts.astype(np.int32))
        return (*levels, *[FINEST] * (len(specs) - len(levels)))

    def hierarchy(self, specs: Specs, number: int) -> Hierarchy:
        """Return the hierarchy that `specs` describes, for the pool with this number."""
        return Hierarchy(self.levels(specs), (0, *(spec.few for spec in specs[1:])), number)

    def even(self, depth: int, parts: float, rounds: int) -> Specs:
        """Describe `depth` nested partitions, which start with `parts` equal classes and narrow
        geometrically.

        They reach the finest level after `rounds` more rounds.
        """
        first = max(self.spread / parts, 1)
        steps = [first ** (1 - r / rounds) for r in range(rounds)]
        return tuple(LevelSpec(step=step) for step in [*steps, *[1] * depth][:depth])

    def with_tail(self, specs: Specs, share: float, upper: bool) -> Specs:
        """Return `specs` with the highest or lowest `share` of the readings as one class of the
        first round.
        """
        edge = self.quantile(1 - share) if upper else self.quantile(share) + 1
        return (self._merge_tail(specs[0], self.levels(specs)[0].tolist(), edge, upper), *specs[1:])

    def _merge_tail(self, spec: LevelSpec, cuts: list[int], edge: int, upper: bool) -> LevelSpec:
        """Return a level with these cuts, but only one class above `edge`, or else below it."""
        kept = [cut for cut in cuts if (cut < edge) == upper]
        return LevelSpec(frozenset([edge, *kept]), 0, spec.few)

    def _somewhere(self, random: Random) -> int:
        """Draw a random class boundary: uniformly over the readings' range, or at a reading, often
        an extreme.
        """
        share = random.choice([random.random(), random.random() ** 4, 1 - random.random() ** 4])
        anywhere = random.randint(self.quantile(0), self.quantile(1) + 1)
        return random.choice([self.quantile(share) + random.randint(0, 1), anywhere])

    def subset(self, random: Random) -> tuple[int, ...]:
        """Draw the sources that a random change applies to: all, those with extreme means, or a
        single one.
        """
        count, draw = len(self.members), random.random()
        if draw < 0.55 + 0.2 * (count > 16):
            return self.members
        if draw < 0.8 or count > 16:
            split = max(1, count * random.randint(1, 7) // 8)
            return random.choice([self.members[:split], self.members[-split:]])
        return (random.choice(self.members),)

    def move(self, random: Random, model: Specs) -> Move:
        """Draw a random change to the partitions `model`, as a function that can apply it to any
        partitions.
        """
        r = random.randrange(len(model))
        levels = [[0], *(level.tolist() for level in self.levels(model))]
        own = sorted(set(levels[r + 1]) - set(levels[r]))
        kind = random.choices(list(_MOVE_WEIGHTS), list(_MOVE_WEIGHTS.values()))[0]

        def edit(change: Callable[[LevelSpec], LevelSpec], at: int = r) -> Move:
            return lambda specs: (*specs[:at], change(specs[at]), *specs[at + 1 :])

        if kind == "later":
            return lambda specs: (*specs[:r], LevelSpec(), *specs[r:-1])
        if kind == "sooner":
            return lambda specs: (*specs[:r], *specs[r + 1 :], specs[-1])
        if kind == "swap":
            spec = random.choice([LevelSpec(), LevelSpec(step=1)])
            return edit(lambda _: spec)
        if kind == "few":
            few = random.choice([-1, 1]) * random.choice([0, 4, 8, 16, 32, 64, 128, 256])
            return edit(lambda spec: replace(spec, few=few))
        if kind == "step":
            factor = random.choice([1.2, 1.5, 2, 3]) ** random.choice([-1, 1])
            widest = self.spread / max(len(levels[r]), 1) / random.choice([1.5, 2, 4])
            return edit(lambda spec: replace(spec, step=max(1, spec.step * factor or widest)))
        if kind == "tail" and 0 < len(own) <= _FEW_CUTS:
            edge = random.choice([random.choice(own), self._somewhere(random)])
            upper = random.random() < (0.85 if edge <= self.quantile(0.5) else 0.15)
            return edit(lambda spec: self._merge_tail(spec, own, edge, upper))
        gone, new = self._recut(random, kind, own, levels[r + 1 :])

        def recut(spec: LevelSpec) -> LevelSpec:
            if spec == model[r] and spec.step > 1 and len(own) <= _FEW_CUTS:
                spec = LevelSpec(frozenset(own), 0, spec.few)
            return replace(spec, cuts=spec.cuts - gone | new)

        if kind == "defer" and r + 1 < len(model):
            defer = edit(lambda spec: replace(spec, cuts=spec.cuts | gone), r + 1)
            return lambda specs: defer(edit(recut)(specs))
        return edit(recut)

    def _recut(
        self, random: Random, kind: str, own: list[int], levels: list[list[int]]
    ) -> tuple[set[int], set[int]]:
        """Draw the cuts to remove from the first of `levels`, and those to add to it.

        `own` are the cuts that this level adds to the one before. Only these can be removed.
        """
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
        gap = min(self.spread, *(abs(cut - c) for c in edges if c != cut))
        reach = max(1, round(gap * random.choice([0.05, 0.12, 0.25, 0.5])))
        return {cut}, {cut + random.choice([-1, 1]) * reach}
