"""Which sources the receiver asks for a report, and which safe intervals it gives them.

These choices decide only the number of packets. No value depends on them for being right.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.boxes import Enclosure
from ewcg.solvers.links.live.growth import Bounded, all_of, grow, halves
from ewcg.solvers.links.live.rule import IntervalRule
from ewcg.solvers.links.live.wire import ASK, EMPTY, OFFER, Interval

STEP_UNIT = 16
_RATIO = 1.25  # Between successive distances at which the end of a safe interval is tried.
_PATIENCE = 2  # Rounds of asking that may bring no news, before exact readings are asked for.


@dataclass(frozen=True, eq=False)
class Policy:
    """The settings of the link `live`: when each source reports, and when its interval is widened.

    `rules` gives each source's silent interval, and `steps` its mean change from row to row in
    sixteenths of an index. `devices` lists each device's sources, and the receiver reads all
    others. The receiver offers a wider interval if that should make a source report `gain` times
    less often, and never if `gain` is 0. A source in `left_out` counts as having that index while
    it has no reading.
    """

    rules: Sequence[IntervalRule]
    steps: IntArray
    devices: Sequence[Sequence[int]]
    gain: int = 0
    left_out: Mapping[int, int] = field(default_factory=dict)

    @property
    def side(self) -> list[int]:
        """The side information: the sources that belong to no device, which the receiver holds."""
        return sorted(set(range(len(self.rules))).difference(*self.devices))


class Planner:
    """Tracks bounds on the readings in `box`, and chooses requests that determine the functions."""

    def __init__(self, functions: Sequence[Bounded], policy: Policy) -> None:
        self._functions, self._all = functions, all_of(functions)
        self._policy, self._count, self._side = policy, len(policy.rules), set(policy.side)
        tops = np.array([rule.size - 1 for rule in policy.rules])
        self._whole = np.concatenate([np.zeros_like(tops), tops])
        self.box = self._whole.copy()
        self._defaults = self.box.copy()  # The box, cut to the last readings' default intervals.
        self._points = self.box.copy()  # The last reading of each source, as a box.
        self._expected = self.box.copy()  # The box, once the sources that were asked have answered.
        self._askable = np.ones(self._count, dtype=np.bool_)
        self._askable[policy.side] = False
        self._order = np.zeros(self._count, dtype=np.int64)  # When each was last heard, or 0.
        self._unbounded = set(range(self._count))  # With no reading, or one beyond the range.
        self._fresh: set[int] = set()  # Heard, but not yet offered an interval.
        self._heard = self._rounds = 0
        self._known: list[Enclosure] | None = None
        self._planned = False
        self._steps = policy.steps / STEP_UNIT
        count = math.log(4 * max(((tops + 1) / self._steps).max(), 1), _RATIO)
        self._distances = np.append(0, _RATIO ** np.arange(int(count) + 2) / 4)[:, None]  # In steps

    @property
    def known(self) -> list[Enclosure]:
        """What is known of each function on the box."""
        if self._known is None:
            self._known = [f.enclose(*halves(self.box)) for f in self._functions]
        return self._known

    def learn(self, k: int, reading: int | None, kept: Interval | None = None) -> None:
        """Record source k's reading, and its silent interval `kept` if that is not the default."""
        rule, sides = self._policy.rules[k], slice(k, None, self._count)
        if reading is None:
            index = self._policy.left_out.get(k)
            kept = default = point = (0, rule.size - 1) if index is None else (index, index)
        else:
            default, point = rule.default(reading), (reading, reading)
            kept = kept or default
            default = max(default[0], kept[0]), min(default[1], kept[1])
        if point != tuple(self._points[sides].tolist()):
            self._rounds = 0
        self.box[sides] = self._expected[sides] = kept
        self._defaults[sides], self._points[sides] = default, point
        self._unbounded.discard(k)
        if reading is None or (rule.overflow and reading in (0, rule.size - 1)):
            self._unbounded.add(k)
        self._heard += 1
        self._order[k], self._known, self._planned = self._heard, None, False
        self._askable[k] = reading is not None and k not in self._side
        self._fresh.add(k)

    def doubt(self, k: int, interval: Interval) -> None:
        """Widen source k's bounds to cover `interval`, and send it no request until it reports."""
        sides = slice(k, None, self._count)
        low, high = self.box[sides].tolist()
        self.box[sides] = min(low, interval[0]), max(high, interval[1])
        self._askable[k], self._known = False, None

    def plan(self) -> tuple[int, dict[int, Interval]]:
        """Return the kind of request to send now, and the interval to send to each chosen source.

        ASK demands a report, because a function is undetermined. OFFER only lets sources stay
        silent in wider intervals. The mapping is empty if there is nothing to send.
        """
        if self._planned:
            return ASK, {}
        self._planned = True
        if all(known.settled[0] for known in self.known):
            self._rounds = 0
            return OFFER, self._offers()
        if not np.array_equal(self._expected, self.box) and _settles(self._all, self._expected):
            return ASK, {}
        asks = self._asks(self._all)
        if asks is None:
            asks = self._asks_for_some() or self._search()
        self._rounds += bool(asks)
        for k, safe in asks.items():
            sides = slice(k, None, self._count)
            self._askable[k] = False
            self._expected[sides] = self._defaults[sides] if safe == EMPTY else safe
        return ASK, asks

    def _asks(self, f: Bounded) -> dict[int, Interval] | None:
        """Return the sources to ask for a report, each with a narrower interval, to determine f.

        It assumes that no reading has changed, and returns None if no requests would do.

        It narrows the intervals of all sources that may be asked, and then restores as many as it
        can, starting with the one heard last.
        """
        stuck = self._rounds > _PATIENCE
        for target in (self._points,) if stuck else (self._defaults, self._points):
            narrow = self._narrowed(target)
            if not _settles(f, narrow):
                continue
            sides = np.flatnonzero(narrow != self._expected)
            sides = sides[np.argsort(-self._order[sides % self._count], kind="stable")]
            box = grow(f, narrow, sides, np.array([narrow[sides], self._expected[sides]]))
            asked = np.flatnonzero(self._differ(box, self._expected))
            sides = np.concatenate([asked, asked + self._count])
            box[sides] = narrow[sides]
            if not stuck:  # Sources just heard share the slack, as they may get an offer next.
                box = self._widened(f, box, {*asked.tolist(), *self._candidates()})
            return {k: self._interval(box, k) for k in asked.tolist()}
        return None

    def _asks_for_some(self) -> dict[int, Interval] | None:
        """Return requests for only those functions that the last readings would determine.

        Return None if there is only one function, or if no such request is needed.
        """
        if not self._functions[1:]:
            return None
        some = [f for f in self._functions if _settles(f, self._narrowed(self._points))]
        if all(_settles(f, self._expected) for f in some):
            return None
        return self._asks(all_of(some))

    def _search(self) -> dict[int, Interval]:
        """Return requests to the sources that affect f, if the last readings leave it open."""
        useful = self._askable & self._all.matters(*halves(self._expected))[:, 0]
        wide = useful & (self._differ(self._expected, self._defaults) | (self._order == 0))
        if wide.any() or self._unbounded:
            return dict.fromkeys(np.flatnonzero(wide).tolist(), EMPTY)
        loose = np.flatnonzero(useful & self._differ(self._expected, self._points))
        return {k: self._interval(self._points, k) for k in loose.tolist()}

    def _offers(self) -> dict[int, Interval]:
        """Return a wider interval for each source that has just reported, if it saves packets."""
        candidates, self._fresh = self._candidates(), set()
        if not candidates:
            return {}
        widened, offers = self._widened(self._all, self.box, candidates), {}
        for k in sorted(candidates):
            safe = self._interval(widened, k)
            wider = self._policy.rules[k].within(safe, int(self._points[k]))
            now = self._interval(self.box, k)
            if self._policy.gain * self._exits(k, wider) < self._exits(k, now):
                offers[k] = safe
        return offers

    def _candidates(self) -> set[int]:
        return {k for k in self._fresh if self._askable[k]} if self._policy.gain else set()

    def _narrowed(self, target: IntArray) -> IntArray:
        """Return the expected bounds, with those of `target` for sources that may be asked."""
        return np.where(np.tile(self._askable, 2), target, self._expected)

    def _widened(self, f: Bounded, box: IntArray, sources: set[int]) -> IntArray:
        """Return the box with these sources' intervals as wide as keeps f settled.

        Each grows in proportion to its usual step. Side information moves too, so it takes part.
        """
        chosen = np.array(sorted(sources | self._side), dtype=np.int64)
        tops = chosen + self._count
        reach = (self._distances * self._steps[chosen]).astype(np.int64)
        lows = np.maximum(np.minimum(self._defaults[chosen] - reach, box[chosen]), 0)
        highs = np.minimum(np.maximum(self._defaults[tops] + reach, box[tops]), self._whole[tops])
        sides, levels = np.concatenate([chosen, tops]), np.concatenate([lows, highs], axis=1)
        moves = box[sides] != self._whole[sides]
        return grow(f, box, sides[moves], np.vstack([box[sides], levels])[:, moves])

    def _exits(self, k: int, interval: Interval) -> float:
        """Estimate how often a source leaves an interval, up to a constant factor."""
        (low, high), reading, step = interval, int(self._points[k]), float(self._steps[k])
        below, above = low > 0, high < self._policy.rules[k].size - 1
        return below / (reading - low + step) + above / (high - reading + step)

    def _interval(self, box: IntArray, k: int) -> Interval:
        return int(box[k]), int(box[k + self._count])

    def _differ(self, box: IntArray, other: IntArray) -> BoolArray:
        differ: BoolArray = (box != other).reshape(2, -1).any(axis=0)
        return differ


def _settles(f: Bounded, box: IntArray) -> bool:
    return bool(f.enclose(*halves(box)).settled[0])
