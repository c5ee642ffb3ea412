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
        if last is None or is_after(report.number, last.number):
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
            self._due[k] = Order(RENUMBER, number=(self._last[k].number + 1) % NUMBERS)
        self._doubts[k] = count + 1
