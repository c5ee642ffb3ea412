"""A fast model of a one-way sender, which finds the rows of its packets and makes no bytes."""

from collections.abc import Sequence

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.jit import kernel
from ewcg.solvers.links.deadline.plan import MOST_SLOPE, SLOPE_SCALE, SourcePlan, rounded


def symbols_of(source: SourcePlan, readings: IntArray) -> IntArray:
    """Return the symbol of each reading, where -1 is no reading."""
    return np.where(readings < 0, 0, source.classes.of(np.maximum(readings, 0)) + 1)


def packet_rows(
    sources: Sequence[SourcePlan], readings: IntArray, deadline: int, heartbeat: int
) -> IntArray:
    """Return the first and the last row of each packet that a device would send.

    The result has the shape (2, packets), and `readings` the shape (sources, rows). The device gets
    no requests, and its packets have no size limit. A packet that is unfinished at the end of the
    readings is counted.
    """
    symbols = np.array([symbols_of(*pair) for pair in zip(sources, readings, strict=True)])
    numbers = [
        (s.first, s.last, s.width, s.offset_unit, s.slope_unit, s.lead, 1 << s.smoothing)
        for s in sources
    ]
    wide = [np.ascontiguousarray(a, dtype=np.int64) for a in (readings, symbols, numbers)]
    return _packet_rows(wide[0], wide[1], wide[2], deadline, heartbeat)


_rounded = kernel(rounded)


@kernel
def _packet_rows(
    readings: IntArray, symbols: IntArray, numbers: IntArray, deadline: int, heartbeat: int
) -> IntArray:
    count, rows = readings.shape
    found = np.empty((2, rows), np.int64)
    state = np.zeros((8, count), np.int64)
    kept, banded, start, speed = state[0], state[1], state[2], state[3]
    sign, distance, trend, side = state[4], state[5], state[6], state[7]
    packets, opened, sent = 0, -1, -1
    for row in range(rows):
        news = sent < 0
        for i in range(count):
            first, last, width, _, slope_unit, _, smoothing = numbers[i]
            reading, before = readings[i, row], readings[i, row - 1] if row else -1
            if banded[i]:
                distance[i] += speed[i]
                speed[i] -= (speed[i] + 19) // 20
                low = start[i] + sign[i] * (distance[i] // SLOPE_SCALE)
                low = max(first, min(low, last - width + 1))
                side[i] = int(reading >= low + width) - int(reading < low)
            else:
                side[i] = np.sign(symbols[i, row] - kept[i])
            news |= side[i] != 0
            if slope_unit and first <= reading <= last and first <= before <= last:
                trend[i] += _rounded(SLOPE_SCALE * (reading - before) - trend[i], smoothing)
            else:
                trend[i] = 0
        due = row - sent >= heartbeat
        if opened < 0 and (news or due):
            opened = row
        if opened < 0 or not (due or row - opened + 1 == deadline or row == rows - 1):
            continue
        found[0, packets], found[1, packets] = opened, row
        packets, opened, sent = packets + 1, -1, row
        for i in range(count):
            first, last, width, offset_unit, slope_unit, lead, _ = numbers[i]
            reading, kept[i] = readings[i, row], symbols[i, row]
            banded[i], speed[i], distance[i] = width > 0 and first <= reading <= last, 0, 0
            if banded[i]:
                start[i] = reading - (reading - first) % width
            if banded[i] and offset_unit:
                ahead = reading + side[i] * lead - start[i] - (width - 1) // 2
                start[i] += offset_unit * _rounded(ahead, offset_unit)
                slope = _rounded(trend[i], slope_unit) if slope_unit else 0
                speed[i], sign[i] = min(abs(slope), MOST_SLOPE) * slope_unit, np.sign(slope)
    return found[:, :packets]
