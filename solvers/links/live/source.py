"""A device's end of the link `live`. The exported C does the same.

A source's interval changes only together with a report that states it. So an order that is lost,
repeated, late or from before a restart cannot make a source keep an interval that the receiver has
not been sent.
"""

from collections.abc import Sequence

from ewcg.solvers.links.live.rule import IntervalRule
from ewcg.solvers.links.live.wire import (
    EMPTY,
    NUMBERS,
    OFFER,
    RENUMBER,
    Interval,
    Report,
    Status,
    Wire,
    is_after,
)


class Stopwatch:
    """Measures the time since the first `tick`. It stands still if the caller's clock goes back."""

    def __init__(self) -> None:
        self.now = 0.0
        self._told: float | None = None

    def tick(self, told: float) -> None:
        """Take the time on the caller's clock."""
        if self._told is not None:
            self.now += max(told - self._told, 0)
        self._told = told


class Source:
    """A device with one rule for each of its sources. It is a `SourceEnd`.

    It reports all its readings when one of them leaves its interval, when the receiver asks, and
    when it has been silent for a `heartbeat`.
    """

    def __init__(
        self, rules: Sequence[IntervalRule], wire: Wire, heartbeat: float | None = None
    ) -> None:
        self._rules, self._wire, self._heartbeat = rules, wire, heartbeat
        self.kept: Interval = EMPTY  # The interval of the first source.
        self._kept, self._safe = [EMPTY] * len(rules), [EMPTY] * len(rules)
        self._readings: list[int | None] = [None] * len(rules)
        self._number = 0
        self._watch = Stopwatch()
        self._reported: float | None = None
        self._waiting: list[bytes] = []

    def push(self, *readings: int | None) -> None:
        """Take the value index of each source, or None where it has no reading."""
        silent = self._reported is not None
        for k, reading in enumerate(readings):
            if reading is None:
                silent &= self._readings[k] is None
            else:
                reading, (low, high) = self._rules[k].representative(reading), self._kept[k]
                silent &= low <= reading <= high
            self._readings[k] = reading
        if not silent:
            self._report()

    def tick(self, now: float) -> None:
        """Take the time, and report if a heartbeat is due."""
        self._watch.tick(now)
        if self._heartbeat is None or self._reported is None:
            return
        if self._watch.now - self._reported >= self._heartbeat:
            self._report()

    def receive(self, packet: bytes) -> bool:
        """Carry out the order in a packet from the receiver.

        Return False if the packet is invalid.
        """
        order = self._wire.read_order(packet)
        if order is None:
            return False
        if order.kind != RENUMBER:
            self._safe = [new or old for new, old in zip(order.safe, self._safe, strict=True)]
        elif not is_after(self._number, order.number):
            self._number = order.number
        if order.kind != OFFER and self._reported is not None:
            self._report()
        return True

    def outbox(self) -> list[bytes]:
        """Return the reports that wait to be sent, and forget them."""
        waiting, self._waiting = self._waiting, []
        return waiting

    def _report(self) -> None:
        statuses = tuple(map(self._choose_interval, range(len(self._rules))))
        self._waiting.append(self._wire.write_report(Report(self._number, statuses)))
        self._number, self._reported = (self._number + 1) % NUMBERS, self._watch.now
        self.kept = self._kept[0]

    def _choose_interval(self, k: int) -> Status:
        """Set the interval of source k around its reading, and return what to report of it."""
        rule, reading, safe = self._rules[k], self._readings[k], self._safe[k]
        if reading is None:
            self._kept[k] = EMPTY
            return Status(None)
        self._kept[k] = default = rule.default(reading)
        if safe[0] <= reading <= safe[1]:
            self._kept[k] = rule.within(safe, reading)
        else:
            self._safe[k] = EMPTY
        return Status(reading, None if self._kept[k] == default else self._kept[k])
