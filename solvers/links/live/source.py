"""A source's end of a live link. sender.c.tmpl is the same in C.

The interval changes only with a report that states it. So no order, be it lost, repeated, late or
meant for an earlier life, can make the source keep an interval other than the one it last stated.
"""

from ewcg.solvers.links.live.rule import IntervalRule
from ewcg.solvers.links.live.wire import (
    NO_ROOM,
    NUMBERS,
    OFFER,
    RENUMBER,
    Interval,
    Report,
    Wire,
    is_after,
)


class Stopwatch:
    """The time since the first `tick`, which stands still if the caller's clock steps back."""

    def __init__(self) -> None:
        self.now = 0.0
        self._told: float | None = None

    def tick(self, told: float) -> None:
        if self._told is not None:
            self.now += max(told - self._told, 0)
        self._told = told


class Source:
    """Takes value indices, and reports when one leaves `kept`, or a `heartbeat` has passed."""

    def __init__(self, rule: IntervalRule, wire: Wire, heartbeat: float | None = None) -> None:
        self._rule, self._wire, self._heartbeat = rule, wire, heartbeat
        self.kept: Interval = NO_ROOM
        self._room = NO_ROOM
        self._reading: int | None = None
        self._number = 0
        self._watch = Stopwatch()
        self._reported: float | None = None
        self._waiting: list[bytes] = []

    def push(self, reading: int | None) -> None:
        if reading is None:
            silent = self._reading is None and self._reported is not None
        else:
            reading = self._rule.fold(reading)
            silent = self.kept[0] <= reading <= self.kept[1]
        self._reading = reading
        if not silent:
            self._report()

    def flush(self) -> None:
        """Nothing is ever held back."""

    def tick(self, now: float) -> None:
        self._watch.tick(now)
        if self._heartbeat is None or self._reported is None:
            return
        if self._watch.now - self._reported >= self._heartbeat:
            self._report()

    def receive(self, packet: bytes) -> bool:
        """Take an order, and say whether it was one."""
        order = self._wire.read_order(packet)
        if order is None:
            return False
        if order.kind != RENUMBER:
            self._room = order.room
        elif not is_after(self._number, order.number):
            self._number = order.number
        if order.kind != OFFER and self._reported is not None:
            self._report()
        return True

    def outbox(self) -> list[bytes]:
        waiting, self._waiting = self._waiting, []
        return waiting

    def _report(self) -> None:
        reading, stated = self._reading, None
        if reading is None:
            self.kept = NO_ROOM
        elif self._room[0] <= reading <= self._room[1]:
            self.kept = self._rule.within(self._room, reading)
            stated = None if self.kept == self._rule.plain(reading) else self.kept
        else:
            self.kept, self._room = self._rule.plain(reading), NO_ROOM
        self._waiting.append(self._wire.write_report(Report(self._number, reading, stated)))
        self._number, self._reported = (self._number + 1) % NUMBERS, self._watch.now
