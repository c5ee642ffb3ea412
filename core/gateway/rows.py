"""The gateway's work for a link with rows: it prints each row's outputs as they become known."""

import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from ewcg.gateway.fleet import Fleet
from ewcg.gateway.service import Record, Service, as_json, values_of
from ewcg.gateway.state import StateStore
from ewcg.model.rule import Outputs
from ewcg.runtime.reception import Reception
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Enclosure, joined

_FINAL = object()  # Stands in the place of a value that has been printed as final.
_NEVER = -(2**62)  # A row before all others.
_REACH = 1 << 17  # In rows.
_CELLS = 1 << 20  # The most rows times sources that are worked out together.
_REST = 3  # After working rows out, the gateway takes only packets for so many times as long.


class RowService(Service):
    """Prints a line when a row's output becomes known, changes, or becomes final.

    It keeps the last `history` rows. An output that is older than `max_age` seconds is not shown.
    """

    def __init__(
        self, fleet: Fleet, store: StateStore, history: int, max_age: float = math.inf
    ) -> None:
        super().__init__(fleet.codec)
        self._fleet, self._store, self._history, self._max_age = fleet, store, history, max_age
        rule = self.codec.rule
        self._printed: dict[
            int, dict[str, Any]
        ] = {}  # For each row, the last value of each output.
        for row, name in store.printed():
            self._printed.setdefault(row, {})[name] = _FINAL
        self._open: set[int] = set()  # The rows on which some output is not final.
        self._new_finals: list[tuple[int, str]] = []
        self._needs = {name: np.array(rule.needs(name), dtype=np.int64) for name in rule.outputs}
        self._latest: dict[str, int] = {}  # Each output's last row that waits for no device.
        self._shown: dict[str, Record] = {}
        self._shown_at: tuple[int | None, bool] | None = None
        # For each source: the last row on which it is known, and its interval there.
        self._last_known = np.full((3, len(rule.sent.names)), _NEVER, dtype=np.int64)
        self._work_at = -math.inf
        # The ends of a source that a device has worked out have other meanings.
        self._overflows = np.array(
            [
                own.overflow and own.name in read and k not in rule.sent.defaults
                for read in [set(rule.sources.names)]
                for k, own in enumerate(rule.sent.alphabets)
            ]
        )

    def receive(self, device: int, packet: bytes, stamp: float | None, now: float) -> bool:
        return bool(self._fleet.receive(device, packet, stamp, now))

    def hold(self, held: int, index: int | None, row: int | None, now: float) -> None:
        self._fleet.hold(held, index, row, now)

    def advance(self, now: float, caught_up: bool) -> None:
        fleet = self._fleet
        if caught_up:
            fleet.tick(now)
        moment = fleet.clock.row(now), self._is_stale(now)
        if 0 < self._work_at - now < 60 or not (fleet.changed or moment != self._shown_at):
            return
        started = time.process_time()
        changed, fleet.changed = fleet.changed, set()
        if changed and self.codec.rule.remembers:
            changed = self._within_reach(changed)
        if changed:
            first = min(changed)
            self._forget(first)
            # A rule with memory carries a change on to later rows.
            rows = np.array(sorted(changed | {row for row in self._open if row > first}))
            size = max(_CELLS // len(self.codec.rule.sent.names), 1)
            for at in range(0, len(rows), size):
                self._report(rows[at : at + size])
        self._show(*moment)
        self._shown_at = moment
        fleet.save()
        self._work_at = now + min(_REST * (time.process_time() - started), 10)

    def printed(self) -> None:
        for row, name in self._new_finals:
            self._store.add_printed(row, name)
        self._new_finals = []

    def outbox(self) -> list[tuple[int, bytes]]:
        return self._fleet.outbox()

    def present(self, now: float) -> Mapping[str, Record]:
        if not self._shown:
            self._show(None, True)
        return self._shown

    def conditions(self, now: float) -> list[Record]:
        rule, (rows, low, high) = self.codec.rule, self._last_known
        is_heard = rows > _NEVER
        lacking, beyond = (is_heard & (high < 0)).tolist(), self._beyond(low, high).tolist()
        return [
            condition
            | {
                "no_reading": any(lacking[k] for k in device.sends),
                "out_of_range": any(beyond[k] for k in device.sends),
            }
            for device, condition in zip(
                rule.devices, self._fleet.conditions(now, self._max_age), strict=True
            )
        ]

    def kinds(self) -> Mapping[str, str]:
        found = self._blank()
        return {name: own.value.dtype.kind for name, own in found.items()}

    def _blank(self) -> Outputs:
        """Return the outputs on a row of which nothing is known."""
        return next(Reception(self.codec).outputs(range(1), None))[1]

    def _enclose(self, rows: IntArray, provisional: bool) -> dict[str, Enclosure]:
        chunks = [found for _, found in self._fleet.reception.outputs(rows, None, provisional)]
        if not chunks[1:]:
            return dict(chunks[0])
        return {name: joined([chunk[name] for chunk in chunks]) for name in chunks[0]}

    def _records(self, rows: IntArray) -> dict[str, list[Record]]:
        """Return each output on these rows: final where it can be, and else provisional."""
        final = self._enclose(rows, False)
        settled = all(found.settled.all() for found in final.values())
        guess = self._enclose(rows, True) if self._fleet.is_silence_news and not settled else None
        places = self._fleet.places(rows)
        records = {}
        for name, found in final.items():
            sure = values_of(found)
            each = zip(places, sure, sure if guess is None else values_of(guess[name]), strict=True)
            records[name] = [
                {**place, "output": name, **(own if is_final else other), "final": is_final}
                for place, own, other in each
                for is_final in [own["value"] is not None]
            ]
        if guess is not None and self.codec.rule.sent.defaults:
            self._name_overdue(rows, records)
        return records

    def _name_overdue(self, rows: IntArray, records: Mapping[str, list[Record]]) -> None:
        """Add to each provisional value the devices that `present` has left out of it."""
        rule, (low, high) = self.codec.rule, self._fleet.intervals(rows)
        overdue = self._fleet.reception.end.absent() & rule.sent.defaults.keys()
        for name, each in records.items():
            axes = overdue & set(self._needs[name].tolist())
            devices = [(d.name, k) for d in rule.devices for k in d.sends if k in axes]
            for at, record in enumerate(each):
                names = [own for own, k in devices if low[k, at] < 0 <= high[k, at]]
                if names and record["value"] is not None and not record["final"]:
                    record["overdue"] = list(dict.fromkeys(names))

    def _report(self, rows: IntArray) -> None:
        """Add the lines for these rows, and note how far each output and each source have come."""
        records, numbers = self._records(rows), rows.tolist()
        for at, row in enumerate(numbers):
            printed = self._printed.setdefault(row, {})
            for name, each in records.items():
                record, before = each[at], printed.get(name)
                if before is not _FINAL and (record["final"] or record["value"] != before):
                    self.lines.append(as_json(record))
                    printed[name] = _FINAL if record["final"] else record["value"]
                    self._new_finals += [(row, name)] * record["final"]
            is_done = all(printed.get(name) is _FINAL for name in records)
            (self._open.discard if is_done else self._open.add)(row)
        low, high = self._fleet.intervals(rows)
        front = self._fleet.front()
        # A row that is far beyond every device's last one comes from junk, and must not be shown.
        self._latest = {name: row for name, row in self._latest.items() if row <= front}
        self._last_known[0, self._last_known[0] > front] = _NEVER
        known = ((low >= 0) | (high < 0)) & (rows <= front)
        for name, each in records.items():
            settled = np.array([record["value"] is not None for record in each])
            complete = known[self._needs[name]].all(axis=0) | settled
            for row in rows[complete & (rows <= front)][-1:].tolist():
                self._latest[name] = max(row, self._latest.get(name, row))
        at = len(rows) - 1 - known[:, ::-1].argmax(axis=1)
        newer = np.flatnonzero(known.any(axis=1) & (rows[at] >= self._last_known[0]))
        at = at[newer]
        self._last_known[:, newer] = rows[at], low[newer, at], high[newer, at]

    def _show(self, now_row: int | None, is_stale: bool) -> None:
        """Choose the row to show of each output: its latest, or if that is too old, the present."""
        rule, fleet = self.codec.rule, self._fleet
        senders = (*rule.devices, *rule.held)
        if now_row is None:
            for name, needed in self._needs.items():
                waiting = [d.name for d in senders if np.isin(d.sends, needed).any()]
                empty = dict.fromkeys(("row", "value", "low", "high"))
                self._shown[name] = empty | {"output": name, "final": False, "waiting": waiting}
            return
        now_row = max(now_row, fleet.kept_from or now_row)
        oldest = max(now_row - fleet.patience(self._max_age), fleet.kept_from or _NEVER)
        chosen = {n: self._latest.get(n, now_row) for n in rule.outputs}
        chosen = {name: row if row >= oldest else now_row for name, row in chosen.items()}
        if rule.remembers and now_row - fleet.first_heard() > 2 * (self._history + _REACH):
            return self._show(None, True)  # The rule would have to go through too many rows.
        rows = np.unique(list(chosen.values()))
        records = self._records(rows)
        for name, row in chosen.items():
            at = int(rows.searchsorted(row))
            record = self._shown[name] = records[name][at]
            if is_stale:
                record |= {"value": None, "low": None, "high": None, "final": False}
            if record["value"] is None:
                low, high = (ends[:, at] for ends in fleet.intervals(rows))
                causes = {
                    "waiting": ((low < 0) & (high >= 0)) | is_stale,
                    "no_reading": high < 0,
                    "out_of_range": self._beyond(low, high),
                }
                for cause, applies in causes.items():
                    axes = set(self._needs[name][applies[self._needs[name]]].tolist())
                    record[cause] = [d.name for d in senders if not axes.isdisjoint(d.sends)]

    def _beyond(self, low: IntArray, high: IntArray) -> Any:
        """Say for each source whether its interval holds only readings outside its range."""
        setup = self.codec.link_setup
        at_an_end = (low == high) & ((low == 0) | (low == np.array(setup.sizes) - 1))
        return at_an_end & self._overflows

    def _is_stale(self, now: float) -> bool:
        """Say whether no device at all has been heard for too long."""
        return now - max(self._fleet.heard_at.values(), default=-math.inf) > self._max_age

    def _within_reach(self, changed: set[int]) -> set[int]:
        """Return those rows that are near the fleet's, and forget any that are far before them.

        A rule with memory goes through every row in between, so a stray row would stall it.
        """
        fleet = self._fleet
        present = fleet.majority() if fleet.clock.newest else min(changed)
        earliest = min(fleet.first_heard(), *changed)
        if present - earliest > self._history + _REACH:
            if fleet.clock.is_in_doubt:
                fleet.changed |= changed
                return set()
            fleet.forget(before := present - self._history, remember=False)
            self._drop(before)
        first = _NEVER if fleet.kept_from is None else fleet.kept_from
        last = present + self._history + _REACH
        self._open = {row for row in self._open if row <= last}
        return {row for row in changed if first <= row <= last}

    def _forget(self, first_changed: int) -> None:
        """Drop the oldest rows, once there are a quarter more than the history."""
        if len(self._printed) <= self._history * 1.25:
            return
        before = min(sorted(self._printed)[-self._history], first_changed, self._fleet.majority())
        if before > min(self._printed):
            self._fleet.forget(before)
            self._drop(before)

    def _drop(self, before: int) -> None:
        self._printed = {row: own for row, own in self._printed.items() if row >= before}
        self._open = {row for row in self._open if row >= before}
