"""The receiver's end of the link `live`, which decides which reports to believe, and for how long.

It relies only on the intervals in each device's latest report. A device numbers its reports in
ascending order, and starts again from 0 after a restart. So a report whose number is not after the
last one is either late or from a device that has restarted, and the receiver cannot tell which. It
then allows for the intervals of both reports, and orders the device to jump to a new number.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ewcg.solvers.boxes import Enclosure
from ewcg.solvers.links.live.adapters import ReceiverAdapter
from ewcg.solvers.links.live.growth import Bounded
from ewcg.solvers.links.live.planner import Planner, Policy
from ewcg.solvers.links.live.source import Stopwatch
from ewcg.solvers.links.live.wire import (
    NUMBERS,
    OFFER,
    RENUMBER,
    Order,
    Report,
    Status,
    Wire,
    is_after,
)

OVERDUE = 2.5  # Heartbeats of silence after which a device is absent. One may be lost.
_RETRY = 0.25  # Heartbeats after which an unanswered order is sent again.
_JUMP = 64  # How far a new number lies past those of any reports that are still on their way.
_REMIND = 4  # With no clock, a lost RENUMBER is repeated after this many reports.


class Station:
    """The receiver of the link `live`, which asks for reports until `functions` are determined.

    It is a `ReceiverEnd`. A device is known by the number k of its first source, and `wires[k]`
    reads its packets. `absent` holds the sources that have no reading, as far as is known.
    """

    def __init__(
        self,
        functions: Sequence[Bounded],
        policy: Policy,
        wires: Mapping[int, Wire],
        heartbeat: float | None = None,
    ) -> None:
        self.planner, count = Planner(functions, policy), len(policy.rules)
        self.absent = set(range(count))
        self._rules, self._wires, self._heartbeat = policy.rules, wires, heartbeat
        self._sources = {sources[0]: sources for sources in policy.devices}
        self._device = {k: sources[0] for sources in policy.devices for k in sources}
        self._watch = Stopwatch()
        self._last: dict[int, Report] = {}
        self._heard = np.full(count, np.inf)
        # A device that is never heard is left out of `present` only once it is overdue.
        self._heard[[self._device[k] for k in policy.left_out if k in self._device]] = 0
        self._doubts: dict[int, int] = {}  # How many doubtful reports a device has sent in a row.
        self._unanswered: dict[int, tuple[Order, float]] = {}
        self._due: dict[int, Order] = {}
        self._lost = [0] * count
        self._assigned: dict[int, tuple[int, Report | None]] = {}  # A new number, and its report.
        self._conflicts: dict[int, tuple[float, float]] = {}  # When last seen, and last probed.

    @property
    def known(self) -> Enclosure:
        """What is known of the first function at present, as one row."""
        return self.planner.known[0]

    def push(self, k: int, reading: int | None) -> None:
        """Take a reading of the source k, which the receiver holds as side information."""
        self._learn_source(k, Status(reading, None if reading is None else (reading, reading)))

    def receive(self, k: int, packet: bytes) -> bool:
        """Process a packet from the device whose first source is k.

        Return False if it is invalid.
        """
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
            self._doubt(k, report)  # A device that has restarted may repeat its first report.
        return True

    def tick(self, now: float) -> None:
        """Take the time, mark overdue devices as absent, and queue unanswered requests again."""
        self._watch.tick(now)
        if self._heartbeat is None:
            return
        now = self._watch.now
        for k in np.flatnonzero(self._heard < now - OVERDUE * self._heartbeat).tolist():
            self._heard[k] = np.inf
            self._learn(k, None)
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
        """Return the packets to send now, at most one a device, each with its first source."""
        orders, self._due = self._due, {}
        kind, safe = self.planner.plan()
        for k in dict.fromkeys(map(self._device.__getitem__, safe)):
            orders[k] = Order(kind, tuple(map(safe.get, self._sources[k])))
        for k, order in orders.items():
            # A device that was never heard may be dead. If it is not, its heartbeat will come.
            if order.kind != OFFER and k in self._last:
                self._unanswered[k] = order, self._watch.now
        return [(k, self._wires[k].write_order(order)) for k, order in orders.items()]

    def counts(self, k: int) -> dict[str, int]:
        """Return a device's "lost" reports, and whether it is in "conflict" or "out_of_range"."""
        statuses = self._last[k].sources if k in self._last else ()
        rules = (self._rules[source] for source in self._sources[k])
        beyond = any(
            rule.overflow and not rule.first_runs and status.reading in (0, rule.size - 1)
            for rule, status in zip(rules, statuses, strict=False)
        )
        return {"lost": self._lost[k], "conflict": k in self._conflicts, "out_of_range": beyond}

    def _in_conflict(self, k: int, report: Report) -> bool:
        """Say whether two sensors send as this device, so that neither can be believed.

        One sensor uses a new number once. So two reports with that number come from two sensors.
        """
        number, first = self._assigned.get(k, (None, None))
        if number is not None and self._heartbeat is not None:
            now = self._watch.now
            if report.number == number and first is None:
                self._assigned[k] = number, report
            elif report.number == number and (report != first or k in self._conflicts):
                self._conflicts[k] = now, self._conflicts.get(k, (now, now))[1]
                self._learn(k, None)
            elif report.number == (number + _JUMP) % NUMBERS:  # The numbers will wrap around.
                del self._assigned[k]
        return k in self._conflicts

    def _renumber(self, k: int, number: int) -> None:
        """Queue a request that device k continue its sequence numbers from `number`."""
        number %= NUMBERS
        self._due[k] = Order(RENUMBER, number=number)
        if self._assigned.get(k, (None,))[0] != number:
            self._assigned[k] = number, None

    def _learn(self, k: int, report: Report | None) -> None:
        """Believe a device's report. With None, take it to have no readings."""
        for waiting in (self._doubts, self._unanswered, self._due):
            waiting.pop(k, None)
        for place, source in enumerate(self._sources[k]):
            self._learn_source(source, report.sources[place] if report else Status(None))

    def _learn_source(self, source: int, status: Status) -> None:
        (self.absent.add if status.reading is None else self.absent.discard)(source)
        self.planner.learn(source, *status)

    def _doubt(self, k: int, report: Report) -> None:
        """Handle a report that is either late or from a device that has restarted.

        Widen the sources' bounds to cover its intervals too, and request a new sequence number.
        """
        for source, (reading, kept) in zip(self._sources[k], report.sources, strict=True):
            rule = self._rules[source]
            if reading is None:
                self.absent.add(source)
                self.planner.doubt(source, (0, rule.size - 1))
            else:
                self.planner.doubt(source, kept or rule.default(reading))
        if not (count := self._doubts.get(k, 0)):
            self._last[k] = Report((self._last[k].number + _JUMP) % NUMBERS)
            self._heard[k] = min(self._heard[k], self._watch.now)
        if count % _REMIND == 0:
            self._renumber(k, self._last[k].number + 1)
        self._doubts[k] = count + 1


class StationLink(ReceiverAdapter):
    """A `Station` as a link's receiver, which knows all the functions and has counts."""

    def __init__(self, station: Station, sources: Sequence[int]) -> None:
        super().__init__(station, sources)
        self._station = station

    def known(self) -> Sequence[Enclosure]:
        return self._station.planner.known

    def counts(self, device: int) -> Mapping[str, int]:
        return self._station.counts(self._sources[device])
