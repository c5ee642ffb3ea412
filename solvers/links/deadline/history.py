"""What the receiver has heard from one device, and which of it is certain.

A long packet proves its own row and codebook. A short one gives its row only up to a multiple of
the plan's modulus, so it waits for a long packet. No packet is assumed to be more than a heartbeat
late, so the long packets and the clock on both sides of its arrival leave it at most one row.
"""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from ewcg.solvers.links.deadline.plan import DevicePlan
from ewcg.solvers.links.deadline.wire import FOREIGN, AllZones, Body, Packet, read_packet
from ewcg.solvers.links.ends import Contradiction

_NEAR = 3  # A short packet is taken provisionally up to so many heartbeats after the last news.


@dataclass(eq=False, slots=True)
class PlacedBody:
    """A decoded block of a device's readings, with the number `end` of its last row.

    `final` says that the row number is proven. `ordered` holds the sizes of the silent intervals
    that the receiver has set since, if it has set any.
    """

    end: int
    body: Body
    final: bool = False
    ordered: AllZones | None = None

    @property
    def start(self) -> int:
        """The first row for which the body has symbols."""
        return self.end - len(self.body.symbols) + 1

    @property
    def since(self) -> int:
        """The first row that the body covers, counting the silent rows before its symbols."""
        return self.start - (self.body.silent or 0)

    def follows(self, other: "PlacedBody") -> bool:
        """Say whether the device sent no body between the other one and this one."""
        return self.body.silent is not None and self.since == other.end + 1


@dataclass(eq=False, slots=True)
class _Waiting:
    """A packet whose header gives only a remainder of its row, which is not yet confirmed.

    The row is from `low` to `high`, where None is no bound. `shown` holds the packet's blocks of
    readings that are in use provisionally.
    """

    packet: Packet
    low: int | None
    high: int | None
    shown: list[PlacedBody] = field(default_factory=list)


class History:
    """The blocks of readings received from one device, as `reports`, in the order of their rows.

    No two of them cover the same row.
    """

    def __init__(self, plan: DevicePlan) -> None:
        self.plan = plan
        self.reports: list[PlacedBody] = []
        self._ends: list[int] = []
        self._waiting = deque[_Waiting](maxlen=_NEAR * plan.heartbeat + 64)
        self._longs: range | None = None  # From the first long packet's row to the last one's.
        self._starts: set[int] = set()
        self._kept_from = 0
        self._forgotten_holes = self._late = 0
        self._contradicted = False

    def receive(self, data: bytes, expect: range | None, clock: int | None) -> range:
        """Take a packet as `LinkReceiver.receive` does. `clock` is the row of the last tick."""
        packet = read_packet(self.plan, data)
        if self._contradicted and expect is None:
            raise Contradiction(
                "this device has contradicted itself, so its row numbers cannot be trusted"
            )
        rows = self._long(packet, expect) if packet.long else self._short(packet, expect, clock)
        return range(max(rows.start, self._kept_from), max(rows.stop, self._kept_from))

    def around(self, first: int, last: int) -> Iterator[tuple[PlacedBody, PlacedBody | None]]:
        """Yield each report that may bear on these rows, with the report after it."""
        reports = self.reports
        stop = min(bisect_left(self._ends, last) + 1, len(reports))
        for at in range(max(bisect_left(self._ends, first) - 1, 0), stop):
            yield reports[at], reports[at + 1] if at + 1 < len(reports) else None

    def counts(self) -> dict[str, int]:
        """Return the restarts that were announced, and a lower bound on the lost packets.

        "late" counts the short packets, if any, that fit no row near the time of their arrival.
        """
        first = self._longs.start if self._longs else 0
        restarts = sum(row > first for row in self._starts)
        counts = {"lost": self._forgotten_holes + self._holes(self.reports), "restarts": restarts}
        return counts | ({"late": self._late} if self._late else {})

    def forget(self, before: int) -> None:
        """Drop the reports that are not needed for any row from `before` on."""
        self._kept_from = max(self._kept_from, before)
        at = max(bisect_left(self._ends, before) - 1, 0)
        while at and not self.reports[at].final:  # A later report can be confirmed through it.
            at -= 1
        self._forgotten_holes += self._holes(self.reports[: at + 1])
        del self.reports[:at], self._ends[:at]

    def _holes(self, reports: Sequence[PlacedBody]) -> int:
        pairs = pairwise(reports)
        return sum(b.body.silent is not None and not b.follows(a) for a, b in pairs)

    def _long(self, packet: Packet, expect: range | None) -> range:
        row, reports = packet.row, _reports(packet, packet.row)
        # After skipped rows, a device closes its last run of rows, however long ago that was.
        joins = self._ends[-1:] == [reports[0].since - 1 if reports else row]
        if expect is not None and row not in expect and not (joins and row < expect.stop):
            raise ValueError(
                f"it ends on row {row:,}, but the clock allows only rows {expect.start:,} to "
                f"{expect.stop - 1:,}. Check the device's clock"
            )
        if clash := self._clash(reports):
            self._contradicted = True
            raise Contradiction(
                f"two packets of one device disagree about row {clash.end:,}. It may have "
                "restarted with its row count reset, or two devices may share a name"
            )
        changed = [row, *self._insert(reports, final=True)]
        longs = self._longs or range(row, row + 1)
        self._longs = range(min(longs.start, row), max(longs.stop, row + 1))
        if packet.started:
            self._starts.add(row)
        changed += self._confirm(packet)
        return range(min(changed), max(changed) + 1)

    def _short(self, packet: Packet, expect: range | None, clock: int | None) -> range:
        beat, modulus = self.plan.heartbeat, self.plan.modulus
        newest = self._longs[-1] if self._longs else None
        low, high = None if newest is None else newest - beat, None
        if expect is not None:
            low, high = max(expect.start, low or 0), expect.stop - 1
        elif clock is not None and (newest is None or newest <= clock + beat):
            high = clock + modulus // 4  # The ticks may lag behind the devices.
        if clock is not None and high is not None and (low is None or high - low >= modulus // 2):
            low = max(low or 0, min(clock, high) - beat)
        waiting = _Waiting(packet, low, high)
        if low is None:
            self._waiting.append(waiting)
            return range(0)
        row = low + (packet.row - low) % modulus
        if expect is not None and row >= expect.stop:
            raise ValueError(f"it is more than a heartbeat late, or {FOREIGN.removeprefix('it ')}")
        reports = _reports(packet, row)
        if self._clash(reports):
            raise Contradiction(
                f"a short packet disagrees with what its device has said of row {row:,}. It may "
                "be damaged, or come from another device or codebook"
            )
        if newest is not None and high is not None and high - low < modulus and self._named(row):
            changed = self._insert(reports, final=True)
        else:
            self._waiting.append(waiting)
            latest = max(self._ends[-1] if self._ends else 0, newest or 0, clock or 0)
            if newest is None or (expect is None and row > latest + _NEAR * beat):
                return range(0)
            changed = self._insert(reports, final=False)
            waiting.shown = reports
        return range(min(changed, default=0), max(changed, default=-1) + 1)

    def _confirm(self, long: Packet) -> list[int]:
        """Accept or reject the waiting short packets, using the full row number in `long`.

        A short packet gives only a remainder of its row. Return row numbers whose least and
        greatest enclose all the rows that changed.
        """
        beat, modulus, changed = self.plan.heartbeat, self.plan.modulus, list[int]()
        placed: list[tuple[int, _Waiting]] = []
        for waiting in self._waiting:
            if waiting.high is None or waiting.high > long.row + beat:
                waiting.high = long.row + beat
            if waiting.low is None and long.started:
                waiting.low = long.row - beat
            low = waiting.high - modulus if waiting.low is None else waiting.low
            row = low + (waiting.packet.row - low) % modulus
            if waiting.high - low < modulus and row <= waiting.high:
                placed.append((row, waiting))
            else:
                self._late += waiting.high - low < modulus
                changed += self._withdraw(waiting.shown)
        self._waiting.clear()
        assert self._longs is not None
        placed.sort(key=lambda pair: -pair[0])
        due = [(row, w, _reports(w.packet, row)) for row, w in placed if row < self._longs.stop]
        self._waiting.extend(w for row, w in reversed(placed) if row > self._longs[-1])
        for at, (row, waiting, reports) in enumerate(due):
            # Of two short packets that disagree, at most one is this device's.
            others = [r for _, _, own in due[max(at - 1, 0) : at + 2] for r in own]
            rivals = [r for r in others if _disagree(r, reports[0])]
            if self._named(row):
                believed = not any(r.end == row for r in rivals)
            else:
                believed = row >= self._longs.start and not rivals
            if believed and not self._clash(reports):
                changed += self._insert(reports, final=True)
            else:
                changed += self._withdraw(waiting.shown)
        return changed

    def _named(self, row: int) -> bool:
        """Say whether a packet is proven to have ended on this row.

        It is, if the newest packet with a full row number has this row, or if a final report says
        that the one before it ended here.
        """
        at = bisect_right(self._ends, row)
        if self._longs and row == self._longs[-1]:
            return True
        if at == len(self.reports):
            return False
        after = self.reports[at]
        return after.final and after.body.silent is not None and after.since == row + 1

    def _overlap(self, report: PlacedBody) -> slice:
        start = stop = bisect_left(self._ends, report.since)
        while stop < len(self.reports) and self.reports[stop].since <= report.end:
            stop += 1
        return slice(start, stop)

    def _clash(self, reports: Sequence[PlacedBody]) -> PlacedBody | None:
        """Return one of the reports that disagrees with a final one, if any does."""
        for report in reports:
            if any(r.final and _disagree(r, report) for r in self.reports[self._overlap(report)]):
                return report
        return None

    def _insert(self, reports: Sequence[PlacedBody], final: bool) -> list[int]:
        """Store the reports, replacing any stored ones that disagree with them.

        Return row numbers whose least and greatest enclose all the rows that changed.
        """
        changed = []
        for report in reports:
            place = self._overlap(report)
            old = self.reports[place]
            if len(old) == 1 and not _disagree(old[0], report):
                if old[0].final or not final:
                    continue
                old[0].final = True
            else:
                report.final = final
                self.reports[place], self._ends[place] = [report], [report.end]
            changed += [report.since, report.end, *(r.since for r in old), *(r.end for r in old)]
            changed += self._neighbors(place.start - 1, place.start + 1)
        return changed

    def _withdraw(self, reports: Sequence[PlacedBody]) -> list[int]:
        """Remove those of the reports that are still provisional."""
        changed = []
        for report in reports:
            at = bisect_left(self._ends, report.end)
            if self.reports[at : at + 1] == [report] and not report.final:
                changed += [report.since, report.end, *self._neighbors(at - 1, at + 1)]
                del self.reports[at], self._ends[at]
        return changed

    def _neighbors(self, before: int, after: int) -> list[int]:
        """Return the outer rows of the silent stretches on both sides of one report.

        `before` and `after` are the positions in `reports` of that report's neighbors.
        """
        report, rows = self.reports[before + 1], []
        if before >= 0 and report.since - self._ends[before] <= 2 * self.plan.heartbeat:
            rows.append(self._ends[before] + 1)
        if after < len(self.reports) and self.reports[after].follows(report):
            rows.append(self.reports[after].start - 1)
        return rows


def _reports(packet: Packet, row: int) -> list[PlacedBody]:
    """Return a packet's blocks of readings with their row numbers. The newest ends on `row`."""
    reports = []
    for body in packet.bodies:
        reports.append(PlacedBody(row, body))
        row = reports[-1].since - 1
    return reports


def _disagree(one: PlacedBody, other: PlacedBody) -> bool:
    overlap = one.since <= other.end and other.since <= one.end
    return overlap and (one.end, one.body) != (other.end, other.body)
