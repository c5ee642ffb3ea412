"""All that a device and the receiver must agree on. Integers only.

A reading is sent as a symbol: 0 for no reading, and otherwise 1 plus the number of its class.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Classes
from ewcg.solvers.links.deadline.coder import Table, most_bits

# The contexts of a device, and then those of each of its sources.
SILENT, MORE_AFTER_FIRST, MORE, DEVICE_CONTEXTS = range(4)
FIRST, OFFSET, SLOPE, BELOW, ABOVE, STEP = range(6)
STEP_CONTEXTS = 10
SOURCE_CONTEXTS = STEP + STEP_CONTEXTS

SLOPE_SCALE = 16  # Slopes are in sixteenths of an index a row.
MOST_SLOPE = 63
MOST_ACTIVITY = 16_000
MOST_HEARTBEAT = 1 << 20
MOST_PACKET = 242  # No radio of ours carries more, and a byte then holds every size.
LONGEST_HEADER = 9  # Of a long packet whose row is below 2**32, with its check.

Interval = tuple[int, int]


class Zones(NamedTuple):
    """The sizes, in classes, of the two intervals of a source in which its device sends nothing.

    One holds the `below` lowest classes and the other the `above` highest, not counting special
    classes such as "above the range". A reading must stay in the same interval to go unsent.
    """

    below: int
    above: int


class Forecast(NamedTuple):
    """What a packet predicts of a source on the rows after it.

    `symbol` is the last one sent. `offset` places the deadband relative to that symbol's bin, and
    `slope` says how fast the deadband moves.
    """

    symbol: int
    offset: int = 0
    slope: int = 0


@dataclass(frozen=True, eq=False)
class SourcePlan:
    """How a device sends one source.

    The indices from `first` to `last` are the inner ones. Each of the others is a class of its
    own, such as "above the range". With a `width`, the inner classes are bins of that width, and
    a silent device's reading is in a band of that width. The band is placed in units of
    `offset_unit`, and moves by a multiple of `slope_unit` a row. Either is 0 if it is not used.

    `lead` and `smoothing` tell the sender how to place the band. `usual` is the symbol from which
    a packet's first is counted. `activity` and `gain` predict the size of the first step after it.
    `zones` are those with which the device starts, or None if it takes no orders for this source.
    """

    classes: Classes
    first: int
    last: int
    width: int = 0
    offset_unit: int = 0
    slope_unit: int = 0
    lead: int = 0
    smoothing: int = 0
    usual: int = 0
    activity: int = 0
    gain: int = 0
    zones: Zones | None = None

    @cached_property
    def count(self) -> int:
        """The greatest symbol."""
        return self.classes.count

    @cached_property
    def inner(self) -> range:
        """The symbols of the ordinary classes, which hold the indices from `first` to `last`."""
        return range(1 + self.first, self.count + 1 - (self.classes.size - 1 - self.last))

    @cached_property
    def ends(self) -> tuple[IntArray, IntArray]:
        """Two arrays by symbol: the first and the last index of its class's lowest interval.

        Both are -1 for the symbol 0, which means no reading.
        """
        low, high = self.classes.run(np.arange(self.count))
        return np.append(-1, low), np.append(-1, high)

    def symbol_of(self, reading: int) -> int:
        """Return the symbol of an index, or of -1 for no reading."""
        starts, symbols = self._runs
        return symbols[bisect_right(starts, reading)]

    def interval(self, symbol: int) -> Interval:
        """Return the indices that the receiver takes a symbol to stand for."""
        return int(self.ends[0][symbol]), int(self.ends[1][symbol])

    def zone_of(self, symbol: int, zones: Zones | None) -> Interval | None:
        """Return the first and the last symbol of the silent interval that holds `symbol`.

        `zones` gives the sizes of the intervals at the two ends of the range. Return None if
        neither holds the symbol.
        """
        inner = self.inner
        if zones is None or symbol not in inner:
            return None
        if symbol < inner.start + zones.below:
            return inner.start, inner.start + zones.below - 1
        if symbol >= inner.stop - zones.above:
            return inner.stop - zones.above, inner.stop - 1
        return None

    def has_band(self, symbol: int, zones: Zones | None) -> bool:
        """Say whether a packet that ends with this symbol gives the band's offset and slope."""
        return bool(self.offset_unit) and symbol in self.inner and not self.zone_of(symbol, zones)

    def silent_intervals(self, forecast: Forecast, zones: Zones | None) -> Iterator[Interval]:
        """Yield, for each row after a packet, the interval of readings that need not be sent.

        The last interval that it yields holds for all later rows.
        """
        symbol, offset, slope = forecast
        if zone := self.zone_of(symbol, zones):
            yield self.interval(zone[0])[0], self.interval(zone[1])[1]
        elif not self.width or symbol not in self.inner:
            yield self.interval(symbol)
        else:
            start = self.interval(symbol)[0] + offset * self.offset_unit
            speed, distance, top = abs(slope) * self.slope_unit, 0, self.last - self.width + 1
            while True:
                distance += speed
                shift = distance // SLOPE_SCALE
                low = max(self.first, min(start + (shift if slope > 0 else -shift), top))
                yield low, low + self.width - 1
                if not (speed := speed - (speed + 19) // 20):
                    return

    def first_activity(self, symbol: int) -> int:
        """Return 16 times the expected size of the change after a packet's first symbol."""
        return min(self.activity + min(symbol, MOST_ACTIVITY) * self.gain // 256, MOST_ACTIVITY)

    def most_numbers(self, deadline: int) -> list[int]:
        """Return the greatest number that each of the source's frequency tables must code.

        An unused table gets -1.
        """
        offset = 2 * (self.width // self.offset_unit + 1) if self.offset_unit else -1
        slope = 2 * MOST_SLOPE if self.slope_unit else -1
        zone = -1 if self.zones is None else 2 * len(self.inner)
        step = 2 * self.count if deadline > 1 else -1
        return [2 * self.count, offset, slope, zone, zone, *[step] * STEP_CONTEXTS]

    @cached_property
    def _runs(self) -> tuple[list[int], list[int]]:
        return self.classes.starts.tolist(), [0, *(self.classes.labels + 1).tolist()]


def rounded(number: int, unit: int) -> int:
    """Return the nearest multiple of `unit`, in that unit. A tie goes away from zero."""
    size = (abs(number) + unit // 2) // unit
    return size if number >= 0 else -size


def step_context(activity: int) -> int:
    """Return which of a source's frequency tables codes the next change of symbol.

    `activity` is a running mean of 16 times the sizes of the recent changes.
    """
    return STEP + min(activity.bit_length(), STEP_CONTEXTS - 1)


def next_activity(activity: int, step: int) -> int:
    """Return `activity`, a running mean of 16 times the changes' sizes, updated with `step`."""
    return (3 * activity + 16 * min(abs(step), MOST_ACTIVITY // 16)) // 4


def bins(size: int, first: int, last: int, width: int) -> Classes:
    """Return bins of this width from `first` to `last`, and a class for each other index."""
    parts = np.arange(first), np.arange(first, last + 1, width), np.arange(last + 1, size)
    starts = np.concatenate(parts)
    return Classes(starts, np.arange(len(starts)), size)


@dataclass(frozen=True, eq=False)
class DevicePlan:
    """The settings that one device and the receiver share.

    `deadline` and `heartbeat` are in rows. Each block of readings is sent in up to `copies`
    successive packets. `tables` has the range coder's cumulative frequencies for each context, and
    `key` seeds the packets' checksums.
    """

    sources: Sequence[SourcePlan]
    deadline: int
    heartbeat: int
    copies: int
    packet_bytes: int
    tables: Sequence[Table] = ()
    key: int = 0

    @cached_property
    def listens(self) -> bool:
        """Whether the device takes packets from the receiver.

        If so, it sends at multiples of `deadline` rows, at the same time as all other such devices.
        """
        return any(source.zones is not None for source in self.sources)

    @property
    def tag_bytes(self) -> int:
        """The size of a short packet's header."""
        return 2 if self.heartbeat <= 4096 else 3

    @property
    def modulus(self) -> int:
        """A short packet gives the remainder of its row after division by this."""
        return 1 << (8 * self.tag_bytes - 1)

    @cached_property
    def body_bytes(self) -> int:
        """The most bytes of coded readings that fit in a packet beside its header."""
        return self.packet_bytes - self.tag_bytes - (self.copies > 1)

    @property
    def every_row_fits(self) -> bool:
        """Whether a packet is large enough for any single row of the device's readings."""
        return self.least_body_bytes <= self.body_bytes

    @cached_property
    def closing_bytes(self) -> int:
        """The most bytes that the end mark and the forecasts add to a packet's readings."""
        return 1 + math.ceil(self._most_bits((MORE_AFTER_FIRST, MORE), (OFFSET, SLOPE)) / 8)

    @property
    def least_body_bytes(self) -> int:
        """The bytes that the coded readings of a single row need in the worst case."""
        own = FIRST, OFFSET, SLOPE, BELOW, ABOVE
        bits = most_bits(self.tables[SILENT]) + self._most_bits((MORE_AFTER_FIRST,), own)
        return 1 + int(bits // 8)

    def most_numbers(self) -> list[int]:
        """Return the greatest number that each frequency table must code, or -1 if unused."""
        own = [self.heartbeat, 1 if self.deadline > 1 else -1, 1 if self.deadline > 2 else -1]
        return own + [n for source in self.sources for n in source.most_numbers(self.deadline)]

    def _most_bits(self, one_of: Sequence[int], of_each_source: Sequence[int]) -> float:
        starts = range(DEVICE_CONTEXTS, len(self.tables), SOURCE_CONTEXTS)
        each = sum(most_bits(self.tables[at + own]) for at in starts for own in of_each_source)
        return each + max(most_bits(self.tables[context]) for context in one_of)
