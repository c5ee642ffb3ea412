"""The receiver's end of a live link: which reports to believe, and for how long.

It relies on nothing but the interval in each source's latest report. A source's numbers only rise,
until it restarts. So a report that is not after the last one is late or from a new life, and the
receiver cannot tell which. It allows for both intervals, and has the source jump to a new number.
"""

from collections.abc import Sequence

import numpy as np

from ewcg.solvers.boxes import Enclosure
from ewcg.solvers.links.live.growth import Bounded
from ewcg.solvers.links.live.planner import Planner, Policy
from ewcg.solvers.links.live.source import Stopwatch
from ewcg.solvers.links.live.wire import NUMBERS, OFFER, RENUMBER, Order, Report, Wire, is_after

OVERDUE = 2.5  # Heartbeats of silence, so that one may be lost.
_RETRY = 0.25  # Heartbeats that an answer may take.
_JUMP = 64  # Past the numbers of any reports that are still on their way.
_REMIND = 4  # With no clock, a lost RENUMBER is repeated after this many reports.


class Station:
    """Takes reports and gives orders, for sources that are known by their positions."""

    def __init__(
        self, f: Bounded, policy: Policy, wires: Sequence[Wire], heartbeat: float | None = None
    ) -> None:
        self._planner = Planner(f, policy)
        self.absent = set(range(len(wires)))  # Those with no reading, as far as is known.
        self._rules, self._wires, self._heartbeat = policy.rules, wires, heartbeat
        self._watch = Stopwatch()
        self._last: dict[int, Report] = {}
        self._heard = np.full(len(wires), np.inf)
        self._doubts: dict[int, int] = {}
        self._unanswered: dict[int, tuple[Order, float]] = {}
        self._due: dict[int, Order] = {}
        self._lost = [0] * len(wires)
        self._assigned: dict[int, tuple[int, Report | None]] = {}  # A new number, and its report.
        self._conflicts: dict[int, tuple[float, float]] = {}  # When last seen, and last probed.

    @property
    def known(self) -> Enclosure:
        return self._planner.known

    def push(self, k: int, reading: int | None) -> None:
        """Take a reading of side information."""
        self._learn(k, Report(0, reading, None if reading is None else (reading, reading)))

    def receive(self, k: int, packet: bytes) -> bool:
        """Take a report, and say whether it was one."""
        report, last = self._wires[k].read_report(packet), self._last.get(k)
        if report is None:
            return False
        is_new = last is None or is_after(report.number, last.number)
        if self._in_conflict(k, report):
            self._unanswered.pop(k, None)
            if is_new:
                self._last[k] = report
        elif is_new:
            if last is not None and k not in self._doubts:
                self._lost[k] += (report.number - last.number - 1) % NUMBERS
            self._last[k], self._heard[k] = report, self._watch.now
            self._learn(k, report)
        elif report != last or report.number == 0 or k in self._doubts:
            self._doubt(k, report)  # Two lives may well begin with the same report.
        return True

    def tick(self, now: float) -> None:
        self._watch.tick(now)
        if self._heartbeat is None:
            return
        now = self._watch.now
        for k in np.flatnonzero(self._heard < now - OVERDUE * self._heartbeat).tolist():
            self._heard[k] = np.inf
            self._learn(k, Report(0, None))
        for k, (seen, probed) in list(self._conflicts.items()):
            if now - seen > OVERDUE * self._heartbeat:
                del self._conflicts[k]
            elif now - probed >= self._heartbeat:
                self._conflicts[k] = seen, now
                self._renumber(k, self._last[k].number + _JUMP)
        for k, (order, sent) in self._unanswered.items():
            if now - sent >= _RETRY * self._heartbeat:
                self._due[k] = order

    def outbox(self) -> list[tuple[int, bytes]]:
        orders, self._due = self._due | self._planner.plan(), {}
        for k, order in orders.items():
            # One that was never heard may be dead. If it is not, its heartbeat will come.
            if order.kind != OFFER and k in self._last:
                self._unanswered[k] = order, self._watch.now
        return [(k, self._wires[k].write_order(order)) for k, order in orders.items()]

    def counts(self, k: int) -> dict[str, int]:
        """Return a source's "lost" reports, and whether it is in "conflict" or "out_of_range"."""
        rule, last = self._rules[k], self._last.get(k)
        at_an_end = last is not None and last.reading in (0, rule.size - 1)
        beyond = rule.overflow and at_an_end and not rule.twins
        return {"lost": self._lost[k], "conflict": k in self._conflicts, "out_of_range": beyond}

    def _in_conflict(self, k: int, report: Report) -> bool:
        """Say whether two sensors send as this source, so that neither can be believed.

        One sensor uses a new number once. So two reports with that number come from two sensors.
        """
        number, first = self._assigned.get(k, (None, None))
        if number is not None and self._heartbeat is not None:
            now = self._watch.now
            if report.number == number and first is None:
                self._assigned[k] = number, report
            elif report.number == number and (report != first or k in self._conflicts):
                self._conflicts[k] = now, self._conflicts.get(k, (now, now))[1]
                self._learn(k, Report(0, None))
            elif report.number == (number + _JUMP) % NUMBERS:  # The numbers will wrap around.
                del self._assigned[k]
        return k in self._conflicts

    def _renumber(self, k: int, number: int) -> None:
        """Order a source to go on from this number."""
        number %= NUMBERS
        self._due[k] = Order(RENUMBER, number=number)
        if self._assigned.get(k, (None,))[0] != number:
            self._assigned[k] = number, None

    def _learn(self, k: int, report: Report) -> None:
        for waiting in (self._doubts, self._unanswered, self._due):
            waiting.pop(k, None)
        (self.absent.add if report.reading is None else self.absent.discard)(k)
        self._planner.learn(k, report.reading, report.kept)

    def _doubt(self, k: int, report: Report) -> None:
        rule, count = self._rules[k], self._doubts.get(k, 0)
        if report.reading is None:
            self.absent.add(k)
            self._planner.doubt(k, (0, rule.size - 1))
        else:
            self._planner.doubt(k, report.kept or rule.plain(report.reading))
        if not count:
            self._last[k] = Report((self._last[k].number + _JUMP) % NUMBERS, None)
            self._heard[k] = min(self._heard[k], self._watch.now)
        if count % _REMIND == 0:
            self._renumber(k, self._last[k].number + 1)
        self._doubts[k] = count + 1
