"""Time slots. A moment is a whole number of microseconds since 1970 in UTC."""

import re
from dataclasses import dataclass, field, replace
from datetime import datetime, tzinfo
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.errors import InputError
from ewcg.solvers.arrays import IntArray

SECOND = 10**6
HOUR = 3600 * SECOND
DAY = 24 * HOUR
EARLIEST, LATEST = -62135424000 * SECOND, 253402128000 * SECOND  # Within the years 1 to 9999.

_LENGTHS = {
    "ms|msec|millisecond": 1000,
    "s|sec|second": SECOND,
    "m|min|minute": 60 * SECOND,
    "h|hr|hour": HOUR,
    "d|day": DAY,
    "w|week": 7 * DAY,
}
_WEEK_SECONDS = 7 * 86400
_YEAR_2025 = 1735689600  # In seconds. Short slots keep the zone's offset of this moment.


@dataclass(frozen=True)
class Timing:
    """The time slots of a problem. All lengths are in microseconds.

    A reading at the moment t belongs to the slot

        floor((t + shift(t) - offset + (every - 1) // 2) / every).

    That is the nearest slot, or the earlier one if t is exactly halfway between two.

    `changes` holds pairs of a moment and a shift, in order of time. shift(t) is that of the last
    pair whose moment is at most t, and 0 before the first. The shifts keep long slots on a zone's
    clock when it changes for daylight saving time. The slot never decreases as t grows.

    If `hold` is above zero, a log's reading also stands for later slots, for at most that long.
    """

    every: int
    offset: int = 0
    changes: tuple[tuple[int, int], ...] = ()
    hold: int = field(default=0, repr=False)

    def __post_init__(self) -> None:
        if not 0 <= self.offset < self.every <= 366 * DAY:
            raise InputError("`every` must be above zero and at most a year, and `offset` shorter")

    @cached_property
    def _table(self) -> tuple[IntArray, IntArray]:
        """Return the moments of the changes, and the shifts before, between and after them."""
        moments, shifts = np.array([(0, 0), *self.changes], dtype=np.int64).T
        return moments[1:], shifts

    def slots(self, moments: IntArray) -> IntArray:
        """Return the number of the nearest time slot for each time, in microseconds since 1970."""
        if self.changes:
            changes, shifts = self._table
            moments = moments + shifts[np.searchsorted(changes, moments, "right")]
        return (moments + ((self.every - 1) // 2 - self.offset)) // self.every

    def moments(self, slots: IntArray) -> IntArray:
        """Return the nominal time of each slot number, in microseconds since 1970 UTC."""
        moments = slots.astype(np.int64) * self.every + self.offset
        if self.changes:
            changes, shifts = self._table
            # A time that the clock skips or repeats takes the shift from before the change.
            firsts = changes // SECOND * SECOND + np.maximum(shifts[:-1], shifts[1:])
            moments -= shifts[np.searchsorted(firsts, moments, "right")]
        return moments

    def times(self, slots: IntArray) -> NDArray[Any]:
        """Return the slots' moments as datetime64, in the coarsest of s, ms and us that fits."""
        grain = int(np.gcd(self.every, self.offset))
        unit = "s" if grain % SECOND == 0 else "ms" if grain % 1000 == 0 else "us"
        micros = {"s": SECOND, "ms": 1000, "us": 1}[unit]
        return (self.moments(slots) // micros).view(f"datetime64[{unit}]")

    def in_zone(self, zone: tzinfo) -> "Timing":
        """Return slots of the same length whose `offset` counts from midnight in the zone."""
        every = self.every
        if every < HOUR or (DAY % every and every % DAY):
            return replace(self, offset=(self.offset - _utc_offset(zone, _YEAR_2025)) % every)
        offset = (self.offset - _utc_offset(zone, 0)) % every
        changes, shift = [], 0
        for moment, change in _clock_changes(zone):
            # A change by whole slots moves no slot. The repeated hour then has slots of its own.
            if step := change - round(Fraction(change, every)) * every:
                into_slot = (moment - 1 + shift - offset + (every - 1) // 2) % every + 1
                # Delay a change that would put the clock back into the slot before.
                changes.append((moment + max(-step - into_slot, 0), shift := shift + step))
        return replace(self, offset=offset, changes=tuple(changes))


def _utc_offset(zone: tzinfo, seconds: int) -> int:
    """Return how many microseconds the zone is ahead of UTC at a time in seconds since 1970."""
    offset = datetime.fromtimestamp(seconds, zone).utcoffset()
    return round(offset.total_seconds()) * SECOND if offset else 0


@lru_cache(8)
def _clock_changes(zone: tzinfo) -> list[tuple[int, int]]:
    """Return each moment from 1970 to 2106 at which the zone's clocks change, and by how much."""
    weeks = [(time, _utc_offset(zone, time)) for time in range(0, 2**32, _WEEK_SECONDS)]
    changes = []
    for (low, before), (high, after) in pairwise(weeks):
        if before != after:
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if _utc_offset(zone, middle) == before else (low, middle)
            changes.append((high * SECOND, after - before))
    return changes


def duration(key: str, given: object) -> int:
    """Return a length of time such as "1h" or "2.5 s" in microseconds. `key` is its name."""
    if found := re.fullmatch(r"(\d{1,9}(?:\.\d{1,9})?) ?([A-Za-z]+)", str(given).strip(), re.ASCII):
        for names, length in _LENGTHS.items():
            fits = found[2] != "M" and re.fullmatch(f"(?:{names})(?:(?<=..)s)?", found[2].lower())
            if fits and (micros := Fraction(found[1]) * length).denominator == 1:
                return int(micros)
    raise InputError(
        f'`{key}` of `time` must be a number with ms, s, min, h, d or w, as in "1h", not {given!r}'
    )


def iso(moment: int) -> str:
    """Return a moment in ISO 8601 for a message, without a fraction of zeros."""
    return str(np.datetime64(int(moment), "us")).removesuffix("000").removesuffix(".000")
