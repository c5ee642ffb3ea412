"""Checking each device's packets against a radio's limits on size, airtime and downlinks."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.links.radios import DAY_SECONDS, FAIR_AIRTIME, FAIR_DOWNLINKS, Radio
from ewcg.solvers.links.simulator import Sent

_HOUR_SECONDS = 3600
_Limit = tuple[Sequence[float], float, str]  # What each device uses, what it may, and the words.


class Frames(NamedTuple):
    """The ascending `rows` and the `sizes` of one device's packets, and its count of downlinks."""

    rows: IntArray
    sizes: IntArray
    downlinks: int = 0

    def air_bytes(self, overhead: int) -> int:
        """Return the bytes of all the packets, with the radio's `overhead` in each."""
        return int((self.sizes + overhead).sum())

    def airtimes(self, radio: Radio, overhead: int) -> FloatArray:
        """Return the seconds that each packet takes to send."""
        sizes, which = np.unique(self.sizes, return_inverse=True)
        return np.array([radio.airtime(overhead + size) for size in sizes.tolist()])[which]


def frames_of(log: Iterable[Sent], devices: int) -> list[Frames]:
    """Return the rows and sizes of each device's packets, from a simulator's log."""
    ups, downs = [list[tuple[int, int]]() for _ in range(devices)], [0] * devices
    for sent in log:
        if sent.up:
            ups[sent.device].append((sent.row, len(sent.packet)))
        else:
            downs[sent.device] += 1
    arrays = (np.array(own, dtype=np.int64).reshape(-1, 2).T for own in ups)
    return [Frames(own[0], own[1], down) for own, down in zip(arrays, downs, strict=True)]


def breaches(
    frames: Sequence[Frames],
    names: Sequence[str],
    radio: Radio,
    overhead: int,
    rows: int,
    row_seconds: float | None,
) -> list[str]:
    """Describe each limit of the radio that the packets exceed, and name the worst device.

    The packets were sent over so many `rows`, and each has `overhead` more bytes on the air.

    Without `row_seconds`, only the size of the packets can be checked.
    """
    largest = [int(own.sizes.max(initial=0)) + overhead for own in frames]
    most = radio.payload + radio.overhead
    limits: list[_Limit] = [
        (largest, most, "sends a frame of {:,} bytes, where the radio carries {:g}")
    ]
    if row_seconds:
        limits += _time_limits(frames, radio, overhead, rows, row_seconds)
    return [
        f"{names[int(np.argmax(used))]} {text.format(max(used), limit)}"
        for used, limit, text in limits
        if max(used, default=0) > limit
    ]


def _time_limits(
    frames: Sequence[Frames], radio: Radio, overhead: int, rows: int, row_seconds: float
) -> list[_Limit]:
    days, hour_rows = rows * row_seconds / DAY_SECONDS, _HOUR_SECONDS / row_seconds
    hours, each_day = [], []
    for own in frames:
        total = np.cumsum(np.append(0, own.airtimes(radio, overhead)))
        busiest = (total[own.rows.searchsorted(own.rows + hour_rows)] - total[:-1]).max(initial=0)
        hours.append(busiest * max(hour_rows / rows, 1))  # The rows may span less than an hour.
        each_day.append(total[-1] / days)
    legal = _HOUR_SECONDS * (radio.duty_cycle or np.inf)
    downlinks = [own.downlinks / days for own in frames]
    return [
        (hours, legal, "sends for {:,.1f} s in its busiest hour, where the law allows {:g} s"),
        (each_day, FAIR_AIRTIME, "sends for {:,.1f} s a day, where fair use allows {:g} s"),
        (downlinks, FAIR_DOWNLINKS, "gets {:,.1f} downlinks a day, where fair use allows {:g}"),
    ]
