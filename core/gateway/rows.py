"""The gateway's work for a link with rows: it prints each row's outputs as they become known."""

import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from ewcg.gateway.fleet import Fleet
from ewcg.gateway.records import Display, records_of
from ewcg.gateway.service import Record, Service, as_json
from ewcg.gateway.state import StateStore
from ewcg.runtime.reception import Reception
from ewcg.solvers.arrays import IntArray

_FINAL = object()  # Stands in the place of a value that has been printed as final.
_REACH = 1 << 17  # The most rows beyond the history that a rule with memory goes through.
_CELLS = 1 << 14  # The most rows times sources in one round, so that packets never wait long.
_NEWEST = 4  # The newest rows that each round takes as well.
_REST = 3  # After working rows out, the gateway takes only packets for so many times as long.
_REST_IF_BEHIND = 0.5


class RowService(Service):
    """Prints a line when a row's output becomes known, changes, or becomes final.

    It keeps the last `history` rows, and up to `longest` rows while some of them are not final.
    An output that is older than `max_age` seconds is not shown.
    """

    def __init__(
        self, fleet: Fleet, store: StateStore, history: int, longest: int, max_age: float
    ) -> None:
        super().__init__(fleet.codec)
        self._fleet, self._store, self._history = fleet, store, history
        self._longest = max(history, longest)
        self._display = Display(fleet, max_age)
        # For each row, the last value that was printed of each output.
        self._printed: dict[int, dict[str, Any]] = {}
        for row, name in store.printed():
            self._printed.setdefault(row, {})[name] = _FINAL
        self._open: set[int] = set()  # The rows on which some output is not final.
        self._new_finals: list[tuple[int, str]] = []
        self._shown_at: tuple[int | None, bool] | None = None
        self._work_at = -math.inf

    def receive(self, device: int, packet: bytes, stamp: float | None, now: float) -> bool:
        return bool(self._fleet.receive(device, packet, stamp, now))

    def hold(self, held: int, index: int | None, row: int | None, now: float) -> None:
        self._fleet.hold(held, index, row, now)

    def advance(self, now: float, caught_up: bool) -> None:
        """Recompute a batch of changed rows, append their news to `lines`, and update the display.

        Calls soon after a batch do no recomputing, so that time is left for receiving packets.
        `caught_up` says that no received packet is waiting.
        """
        fleet = self._fleet
        if caught_up:
            fleet.tick(now)
        moment = fleet.clock.row(now), self._display.is_stale(now)
        if 0 < self._work_at - now < 60 or not (fleet.changed or moment != self._shown_at):
            return
        started = time.process_time()
        changed, fleet.changed = fleet.changed, set()
        if changed and self.codec.rule.remembers:
            changed = self._within_reach(changed)
        if changed:
            self._forget(first := min(changed))
            if self.codec.rule.remembers:  # The rule carries a change on to later rows.
                changed |= {row for row in self._open if row > first}
            rows, size = sorted(changed), max(_CELLS // len(self.codec.rule.sent.names), _NEWEST)
            # The oldest rows are the next to become final, and the newest are the ones on show.
            fleet.changed.update(rows[size:-_NEWEST])
            self._report(np.array(rows[:size] + rows[size:][-_NEWEST:]))
        present, is_stale = moment
        if present is not None and self.codec.rule.remembers:
            is_near = present - fleet.first_heard() <= 2 * (self._history + _REACH)
            present = present if is_near else None
        self._display.update(present, is_stale)
        self._shown_at = moment
        fleet.save()
        rest = _REST_IF_BEHIND if fleet.changed else _REST
        self._work_at = now + min(rest * (time.process_time() - started), 10)

    def printed(self) -> None:
        for row, name in self._new_finals:
            self._store.add_printed(row, name)
        self._new_finals = []

    def outbox(self) -> list[tuple[int, bytes]]:
        return self._fleet.outbox()

    def present(self, now: float) -> Mapping[str, Record]:
        return self._display.shown

    def conditions(self, now: float) -> list[Record]:
        return self._display.conditions(now)

    def kinds(self) -> Mapping[str, str]:
        _, blank = next(Reception(self.codec).outputs(range(1), None))
        return {name: found.value.dtype.kind for name, found in blank.items()}

    def _report(self, rows: IntArray) -> None:
        """Append a JSON line for each output on `rows` that has changed or has become final."""
        records = records_of(self._fleet, rows)
        for at, row in enumerate(rows.tolist()):
            printed = self._printed.setdefault(row, {})
            for name, each in records.items():
                record, before = each[at], printed.get(name)
                if before is not _FINAL and (record["final"] or record["value"] != before):
                    self.lines.append(as_json(record))
                    printed[name] = _FINAL if record["final"] else record["value"]
                    self._new_finals += [(row, name)] * record["final"]
            is_done = all(printed.get(name) is _FINAL for name in records)
            (self._open.discard if is_done else self._open.add)(row)
        self._display.note(rows, records)

    def _within_reach(self, changed: set[int]) -> set[int]:
        """Return the `changed` rows near the devices' current row, and discard far older state.

        Outputs that depend on earlier rows are computed row by row, so one distant row number would
        stall the gateway.
        """
        fleet = self._fleet
        present = fleet.majority() if fleet.clock.newest else min(changed)
        earliest = min(fleet.first_heard(), *changed)
        if present - earliest > self._history + _REACH:
            if fleet.clock.is_in_doubt:
                fleet.changed |= changed
                return set()
            fleet.forget(before := present - self._longest, remember=False)
            self._drop(before)
        first = min(changed) if fleet.kept_from is None else fleet.kept_from
        last = present + self._history + _REACH
        self._open = {row for row in self._open if row <= last}
        return {row for row in changed if first <= row <= last}

    def _forget(self, first_changed: int) -> None:
        """Drop the oldest rows, once those that can go are an eighth of the history."""
        if len(self._printed) <= self._history:
            return
        rows = sorted(self._printed)
        awaited = max(min(self._open, default=rows[-1]), rows[-min(self._longest, len(rows))])
        before = min(rows[-self._history], awaited, first_changed)
        if not self._fleet.clock.absolute and len(self._printed) < 4 * self._longest:
            before = min(before, self._fleet.majority())  # One device may count from far ahead.
        if before > rows[self._history // 8]:
            self._fleet.forget(before)
            self._drop(before)

    def _drop(self, before: int) -> None:
        self._printed = {row: own for row, own in self._printed.items() if row >= before}
        self._open = {row for row in self._open if row >= before}
