"""The receiver of the link `deadline`, for when it cannot send to the devices."""

import math
from collections.abc import Mapping, Sequence, Set
from itertools import islice

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.links.deadline.history import History, PlacedBody
from ewcg.solvers.links.deadline.plan import DevicePlan
from ewcg.solvers.links.deadline.wire import AllZones
from ewcg.solvers.links.ends import LinkReceiver


class DeadlineReceiver(LinkReceiver):
    """Keeps a history of each device, and reads the intervals of rows from it.

    Source k has `sizes[k]` indices, and `devices` lists each device's sources.
    """

    def __init__(
        self, sizes: Sequence[int], devices: Sequence[Sequence[int]], plans: Sequence[DevicePlan]
    ) -> None:
        self._tops = np.array(sizes, dtype=np.int32)[:, None] - 1
        self._devices, self._histories = devices, [History(plan) for plan in plans]
        self._clock: int | None = None
        self._newest = -1  # The last row of any report.

    def receive(self, device: int, packet: bytes, expect: range | None = None) -> range:
        history = self._histories[device]
        rows = history.receive(packet, expect, self._clock)
        if history.reports:
            self._newest = max(self._newest, history.reports[-1].end)
        return rows

    def tick(self, now: float) -> None:
        self._clock = math.floor(now) if self._clock is None else max(self._clock, math.floor(now))

    def intervals(self, rows: IntArray, provisional: bool = False) -> tuple[IntArray, IntArray]:
        low = np.full((len(self._tops), len(rows)), -1, dtype=np.int32)
        high = low * 0 + self._tops
        for device in range(len(self._devices)) if len(rows) else ():
            self._fill(device, rows, provisional, low, high)
        return low, high

    def absent(self) -> Set[int]:
        now, absent = max(self._newest, self._clock or 0), set[int]()
        for sources, history in zip(self._devices, self._histories, strict=True):
            last, plan = history.reports[-1] if history.reports else None, history.plan
            if last is None or now - last.end > plan.heartbeat + plan.deadline:
                absent.update(sources)
            else:
                absent.update(
                    k for k, x in zip(sources, last.body.symbols[-1], strict=True) if not x
                )
        return absent

    def counts(self, device: int) -> Mapping[str, int]:
        return self._histories[device].counts()

    def forget(self, before: int) -> None:
        for history in self._histories:
            history.forget(before)

    def _fill(
        self, device: int, rows: IntArray, provisional: bool, low: IntArray, high: IntArray
    ) -> None:
        """Write what is known of one device's sources on these rows into `low` and `high`."""
        history, sources = self._histories[device], self._devices[device]
        plan, first, last = history.plan, int(rows[0]), int(rows[-1])
        dense = last - first + 1 == len(rows)

        def among(start: int, stop: int) -> tuple[slice, IntArray]:
            """Return the places of the rows from `start` to before `stop`, and those rows."""
            if dense:
                at = slice(max(start - first, 0), max(stop - first, 0))
            else:
                at = slice(*rows.searchsorted([start, stop]))
            return at, rows[at]

        for report, after in history.around(first, last):
            if not (report.final or provisional):
                continue
            if report.end >= first and report.start <= last:
                at, own = among(report.start, report.end + 1)
                symbols = np.array(report.body.symbols)[own - report.start].T
                for k, source, column in zip(sources, plan.sources, symbols, strict=True):
                    low[k, at], high[k, at] = source.ends[0][column], source.ends[1][column]
            stop, zones = _silence(plan, report, after, provisional)
            if stop <= max(report.end + 1, first) or report.end >= last:
                continue
            at, own = among(report.end + 1, stop)
            each = zip(sources, plan.sources, report.body.forecasts, zones, strict=True)
            for k, source, forecast, zone in each if len(own) else ():
                intervals = source.silent_intervals(forecast, zone)
                if forecast.slope:
                    moving = np.array(list(islice(intervals, int(own[-1]) - report.end)))
                    ages = np.minimum(own - report.end, len(moving)) - 1
                    low[k, at], high[k, at] = moving[ages].T
                else:
                    low[k, at], high[k, at] = next(intervals)


def _silence(
    plan: DevicePlan, report: PlacedBody, after: PlacedBody | None, provisional: bool
) -> tuple[int, AllZones]:
    """Return the end of the rows after `report` on which the device is known to have been silent.

    The end is exclusive. The second result is the sizes of the silent intervals that held on those
    rows. `after` is the next report, if any. With `provisional`, no packet is assumed to be lost.
    """
    if after is None and provisional:
        stop = report.end + 1 + plan.heartbeat + plan.deadline
        return stop, report.ordered or report.body.zones
    if after is not None and after.follows(report) and (after.final or provisional):
        return after.start, after.body.zones
    return report.end + 1, report.body.zones
