"""Whom the receiver asks, and what room it gives. This decides only the number of packets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.boxes import Enclosure
from ewcg.solvers.links.live.growth import Bounded, grow, halves
from ewcg.solvers.links.live.rule import IntervalRule
from ewcg.solvers.links.live.wire import ASK, NO_ROOM, OFFER, Interval, Order

STEP_UNIT = 16
_RATIO = 1.25  # Between the levels at which a room's walls may stand.
_PATIENCE = 2  # Waves of asks that may bring no news, before exact readings are asked for.


@dataclass(frozen=True, eq=False)
class Policy:
    """Each source's rule, and its usual step from row to row, in sixteenths of an index.

    A room is offered if it should cut a source's reports `gain` times. With 0, none is. The
    receiver holds the sources in `side`.
    """

    rules: Sequence[IntervalRule]
    steps: IntArray
    gain: int = 0
    side: tuple[int, ...] = ()


class Planner:
    """Holds `box`, in which the readings are known to be, and works to keep it settled."""

    def __init__(self, f: Bounded, policy: Policy) -> None:
        self._f, self._policy, self._count = f, policy, len(policy.rules)
        tops = np.array([rule.size - 1 for rule in policy.rules])
        self._whole = np.concatenate([np.zeros_like(tops), tops])
        self.box = self._whole.copy()
        self._plain = self.box.copy()  # The box, cut to the last readings' plain intervals.
        self._points = self.box.copy()  # The last readings.
        self._hoped = self.box.copy()  # The box, once those asked have answered.
        self._free = np.ones(self._count, dtype=np.bool_)  # Those that may be asked.
        self._free[list(policy.side)] = False
        self._order = np.zeros(self._count, dtype=np.int64)  # When each was heard, or 0.
        self._blind: set[int] = set(range(self._count))  # With no reading, or one out of range.
        self._fresh: set[int] = set()  # Heard, and not yet considered for an offer.
        self._heard = self._waves = 0
        self._known: Enclosure | None = None
        self._planned = False
        self._steps = policy.steps / STEP_UNIT
        count = math.log(4 * max(((tops + 1) / self._steps).max(), 1), _RATIO)
        self._ladder = np.append(0, _RATIO ** np.arange(int(count) + 2) / 4)[:, None]

    @property
    def known(self) -> Enclosure:
        if self._known is None:
            self._known = self._f.enclose(*halves(self.box))
        return self._known

    def learn(self, k: int, reading: int | None, kept: Interval | None = None) -> None:
        """Note a source's reading and its interval, which is the plain one by default."""
        rule, sides = self._policy.rules[k], slice(k, None, self._count)
        if reading is None:
            kept = plain = point = (0, rule.size - 1)
        else:
            plain, point = rule.plain(reading), (reading, reading)
            kept = kept or plain
            plain = max(plain[0], kept[0]), min(plain[1], kept[1])
        if point != tuple(self._points[sides].tolist()):
            self._waves = 0
        self.box[sides] = self._hoped[sides] = kept
        self._plain[sides], self._points[sides] = plain, point
        self._blind.discard(k)
        if reading is None or (rule.overflow and reading in (0, rule.size - 1)):
            self._blind.add(k)
        self._heard += 1
        self._order[k], self._known, self._planned = self._heard, None, False
        self._free[k] = reading is not None and k not in self._policy.side
        self._fresh.add(k)

    def doubt(self, k: int, interval: Interval) -> None:
        """Note that a source may keep this interval instead. It is left alone until it is heard."""
        sides = slice(k, None, self._count)
        low, high = self.box[sides].tolist()
        self.box[sides] = min(low, interval[0]), max(high, interval[1])
        self._free[k], self._known = False, None

    def plan(self) -> dict[int, Order]:
        """Return the orders that what was learned calls for."""
        if self._planned:
            return {}
        self._planned = True
        if self.known.settled[0]:
            self._waves = 0
            return self._offers()
        if not np.array_equal(self._hoped, self.box) and self._settles(self._hoped):
            return {}
        rooms = self._asks()
        self._waves += bool(rooms)
        for k, room in rooms.items():
            sides = slice(k, None, self._count)
            self._free[k], self._hoped[sides] = (
                False,
                self._plain[sides] if room == NO_ROOM else room,
            )
        return {k: Order(ASK, room) for k, room in rooms.items()}

    def _asks(self) -> dict[int, Interval]:
        """Narrow all who may be asked, and then spare as many as possible, latest heard first."""
        stuck = self._waves > _PATIENCE
        free = np.tile(self._free, 2)
        for target in (self._points,) if stuck else (self._plain, self._points):
            narrow = np.where(free, target, self._hoped)
            if not self._settles(narrow):
                continue
            sides = np.flatnonzero(narrow != self._hoped)
            sides = sides[np.argsort(-self._order[sides % self._count], kind="stable")]
            box = grow(self._f, narrow, sides, np.array([narrow[sides], self._hoped[sides]]))
            asked = np.flatnonzero(self._differ(box, self._hoped))
            sides = np.concatenate([asked, asked + self._count])
            box[sides] = narrow[sides]
            # Those just heard share the slack, as they may be made an offer next.
            rooms = box if stuck else self._rooms(box, {*asked.tolist(), *self._candidates()})
            return {k: self._interval(rooms, k) for k in asked.tolist()}
        return self._search()

    def _search(self) -> dict[int, Interval]:
        """The last readings would not settle f, but the present ones may."""
        useful = self._free & self._f.matters(*halves(self._hoped))[:, 0]
        wide = useful & (self._differ(self._hoped, self._plain) | (self._order == 0))
        if wide.any() or self._blind:
            return dict.fromkeys(np.flatnonzero(wide).tolist(), NO_ROOM)
        loose = np.flatnonzero(useful & self._differ(self._hoped, self._points))
        return {k: self._interval(self._points, k) for k in loose.tolist()}

    def _offers(self) -> dict[int, Order]:
        candidates, self._fresh = self._candidates(), set()
        if not candidates:
            return {}
        rooms, offers = self._rooms(self.box, candidates), {}
        for k in sorted(candidates):
            room = self._interval(rooms, k)
            wider = self._policy.rules[k].within(room, int(self._points[k]))
            now = self._interval(self.box, k)
            if self._policy.gain * self._exits(k, wider) < self._exits(k, now):
                offers[k] = Order(OFFER, room)
        return offers

    def _candidates(self) -> set[int]:
        return {k for k in self._fresh if self._free[k]} if self._policy.gain else set()

    def _rooms(self, box: IntArray, sources: set[int]) -> IntArray:
        """Share the slack by the sources' steps. Side information moves too, so it takes part."""
        chosen = np.array(sorted(sources.union(self._policy.side)), dtype=np.int64)
        tops = chosen + self._count
        reach = (self._ladder * self._steps[chosen]).astype(np.int64)
        lows = np.maximum(np.minimum(self._plain[chosen] - reach, box[chosen]), 0)
        highs = np.minimum(np.maximum(self._plain[tops] + reach, box[tops]), self._whole[tops])
        sides, levels = np.concatenate([chosen, tops]), np.concatenate([lows, highs], axis=1)
        moves = box[sides] != self._whole[sides]
        return grow(self._f, box, sides[moves], np.vstack([box[sides], levels])[:, moves])

    def _exits(self, k: int, interval: Interval) -> float:
        """Guess how often a source leaves an interval, up to a factor."""
        (low, high), reading, step = interval, int(self._points[k]), float(self._steps[k])
        below, above = low > 0, high < self._policy.rules[k].size - 1
        return below / (reading - low + step) + above / (high - reading + step)

    def _interval(self, box: IntArray, k: int) -> Interval:
        return int(box[k]), int(box[k + self._count])

    def _differ(self, box: IntArray, other: IntArray) -> BoolArray:
        differ: BoolArray = (box != other).reshape(2, -1).any(axis=0)
        return differ

    def _settles(self, box: IntArray) -> bool:
        return bool(self._f.enclose(*halves(box)).settled[0])
