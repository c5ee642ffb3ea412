"""Time slots. Moments and lengths of time are whole microseconds, and moments count from 1970."""

import re
from dataclasses import dataclass
from fractions import Fraction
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


@dataclass(frozen=True)
class Timing:
    """Slot k is the moment `offset` + k·`every`. A reading belongs to the nearest slot."""

    every: int
    offset: int = 0

    def __post_init__(self) -> None:
        if not 0 <= self.offset < self.every <= 366 * DAY:
            raise InputError("`every` must be above zero and at most a year, and `offset` shorter")

    def slots(self, moments: IntArray) -> IntArray:
        """Return each moment's slot. One that is halfway goes to the earlier."""
        return (moments + ((self.every - 1) // 2 - self.offset)) // self.every

    def start(self, slot: int) -> int:
        """Return the first moment that belongs to a slot."""
        return slot * self.every + self.offset - (self.every - 1) // 2

    def times(self, slots: IntArray) -> NDArray[Any]:
        """Return the slots as datetime64, in seconds if that is fine enough."""
        times = (slots.astype(np.int64) * self.every + self.offset).astype("datetime64[us]")
        grain = np.gcd(self.every, self.offset)
        unit = "s" if grain % SECOND == 0 else "ms" if grain % 1000 == 0 else "us"
        return times.astype(f"datetime64[{unit}]")


def duration(key: str, given: object) -> int:
    """Read a length of time such as "1h" or "2.5 s"."""
    if found := re.fullmatch(r"(\d{1,9}(?:\.\d{1,9})?) ?([A-Za-z]+)", str(given).strip(), re.ASCII):
        for names, length in _LENGTHS.items():
            fits = found[2] != "M" and re.fullmatch(f"(?:{names})(?:(?<=..)s)?", found[2].lower())
            if fits and (micros := Fraction(found[1]) * length).denominator == 1:
                return int(micros)
    raise InputError(
        f'`{key}` of `time` must be a number with ms, s, min, h, d or w, as in "1h", not {given!r}'
    )


def iso(moment: int) -> str:
    """Return a moment as a message shows it."""
    return str(np.datetime64(int(moment), "us")).removesuffix("000").removesuffix(".000")
