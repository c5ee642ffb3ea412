"""The outputs on a fleet's rows as JSON objects, and the one to show of each output at present."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from ewcg.gateway.fleet import Fleet
from ewcg.gateway.service import Record, values_of
from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.boxes import Enclosure, joined

_NEVER = -(2**62)  # A row before all others.
_EMPTY = {"value": None, "low": None, "high": None, "final": False}

Records = Mapping[str, list[Record]]
"""For each output, its record on each of some rows."""


def records_of(fleet: Fleet, rows: IntArray) -> Records:
    """Return, for each output, one JSON record for each of the ascending `rows`.

    A record is marked `final` if received packets prove its value. Otherwise its value, if any,
    assumes that silent devices had nothing to report.
    """
    final = _enclosed(fleet, rows, provisional=False)
    is_open = fleet.is_silence_news and not all(own.settled.all() for own in final.values())
    guesses = _enclosed(fleet, rows, provisional=True) if is_open else final
    places, records = _places(fleet, rows), {}
    for name, found in final.items():
        values = zip(values_of(found), values_of(guesses[name]), strict=True)
        each = zip(places, found.settled.tolist(), values, strict=True)
        records[name] = [
            {**place, "output": name, **(sure if is_final else guess), "final": is_final}
            for place, is_final, (sure, guess) in each
        ]
    if (is_open or fleet.reception.absent) and fleet.codec.rule.sent.defaults:
        _name_left_out(fleet, rows, records)
    return records


class Display:
    """Chooses what to show of each output, and knows each device's last reading.

    `shown` has a record for each output. One that is older than `max_age` seconds has no value.
    """

    def __init__(self, fleet: Fleet, max_age: float) -> None:
        self._fleet, self._max_age, rule = fleet, max_age, fleet.codec.rule
        self._needs = {name: np.array(rule.needs(name), dtype=np.int64) for name in rule.outputs}
        self._latest: dict[str, int] = {}  # Each output's last row that waits for no device.
        # For each source: the last row on which it is known, and its interval there.
        self._last = np.full((3, len(rule.sent.names)), _NEVER, dtype=np.int64)
        # The ends of a source that a device has worked out have other meanings.
        read = {name for k, name in enumerate(rule.sent.names) if k not in rule.sent.defaults}
        read &= set(rule.sources.names)
        self._overflows = np.array([a.overflow and a.name in read for a in rule.sent.alphabets])
        self._tops = np.array(rule.sent.sizes) - 1
        self.shown: dict[str, Record] = {}
        self.update(None, is_stale=True)

    def note(self, rows: IntArray, records: Records) -> None:
        """Update the latest known row of each output and source, from the `records` of `rows`."""
        low, high = self._fleet.intervals(rows)
        front = self._fleet.front()
        # A row that is far beyond every device's last one comes from junk, and must not be shown.
        self._latest = {name: row for name, row in self._latest.items() if row <= front}
        self._last[0, self._last[0] > front] = _NEVER
        known = ((low >= 0) | (high < 0)) & (rows <= front)
        for name, each in records.items():
            settled = np.array([record["value"] is not None for record in each]) & (rows <= front)
            for row in rows[known[self._needs[name]].all(axis=0) | settled][-1:].tolist():
                self._latest[name] = max(row, self._latest.get(name, row))
        at = len(rows) - 1 - known[:, ::-1].argmax(axis=1)
        newer = np.flatnonzero(known.any(axis=1) & (rows[at] >= self._last[0]))
        self._last[:, newer] = rows[at[newer]], low[newer, at[newer]], high[newer, at[newer]]

    def is_stale(self, now: float) -> bool:
        """Say whether no device at all has been heard for too long."""
        return now - max(self._fleet.heard_at.values(), default=-math.inf) > self._max_age

    def update(self, present: int | None, is_stale: bool) -> None:
        """Set `shown` to each output's latest known record, or if too old, that of row `present`.

        If `is_stale`, or `present` is None, all values are None. A record with no value lists the
        devices that are the cause.
        """
        fleet = self._fleet
        if present is None:
            for name, needed in self._needs.items():
                waiting = self._names(needed.tolist())
                self.shown[name] = {"row": None, "output": name, **_EMPTY, "waiting": waiting}
            return
        first = _NEVER if fleet.kept_from is None else fleet.kept_from
        oldest, present = max(present - fleet.patience(self._max_age), first), max(present, first)
        latest = {name: self._latest.get(name, present) for name in self._needs}
        chosen = {name: row if row >= oldest else present for name, row in latest.items()}
        rows = np.unique(list(chosen.values()))
        records = records_of(fleet, rows)
        for name, row in chosen.items():
            at = int(rows.searchsorted(row))
            record = self.shown[name] = records[name][at] | (_EMPTY if is_stale else {})
            if record["value"] is None:
                low, high = (ends[:, at] for ends in fleet.intervals(rows))
                causes = {
                    "waiting": ((low < 0) & (high >= 0)) | is_stale,
                    "no_reading": high < 0,
                    "out_of_range": self._is_beyond(low, high),
                }
                needed = self._needs[name]
                record |= {key: self._names(needed[own[needed]]) for key, own in causes.items()}

    def conditions(self, now: float) -> list[Record]:
        """Return each device's status record, with flags for missing or out-of-range readings."""
        rows, low, high = self._last
        lacking = ((rows > _NEVER) & (high < 0)).tolist()
        beyond = self._is_beyond(low, high).tolist()
        conditions = self._fleet.conditions(now, self._max_age)
        for device, condition in zip(self._fleet.codec.rule.devices, conditions, strict=True):
            condition["no_reading"] = any(lacking[k] for k in device.sends)
            condition["out_of_range"] = any(beyond[k] for k in device.sends)
        return conditions

    def _names(self, sources: Iterable[int]) -> list[str]:
        """Return the names of the devices, and of the side information, that have these sources."""
        rule, wanted = self._fleet.codec.rule, set(sources)
        return [d.name for d in (*rule.devices, *rule.held) if not wanted.isdisjoint(d.sends)]

    def _is_beyond(self, low: IntArray, high: IntArray) -> BoolArray:
        """Say for each source whether its interval holds only readings outside its range."""
        beyond: BoolArray = (low == high) & ((low == 0) | (low == self._tops)) & self._overflows
        return beyond


def _enclosed(fleet: Fleet, rows: IntArray, provisional: bool) -> Mapping[str, Enclosure]:
    chunks = [found for _, found in fleet.reception.outputs(rows, None, provisional)]
    if not chunks[1:]:
        return chunks[0]
    return {name: joined([chunk[name] for chunk in chunks]) for name in chunks[0]}


def _places(fleet: Fleet, rows: IntArray) -> list[Record]:
    """Return each row's `row`, and its `time` if rows have times."""
    timing = fleet.codec.timing or (fleet.clock.timing if fleet.clock.absolute else None)
    if timing is None:
        return [{"row": row} for row in rows.tolist()]
    times = np.datetime_as_string(timing.times(rows), timezone="UTC").tolist()
    return [{"row": row, "time": time} for row, time in zip(rows.tolist(), times, strict=True)]


def _name_left_out(fleet: Fleet, rows: IntArray, records: Records) -> None:
    """Add to each record the names of the absent or overdue devices that its value omits."""
    rule, (low, high) = fleet.codec.rule, fleet.intervals(rows)
    absent = {k for device in fleet.reception.absent for k in rule.devices[device].sends}
    for key, sources in (("absent", absent), ("overdue", fleet.reception.end.absent() - absent)):
        for name, each in records.items():
            needed = sources & rule.sent.defaults.keys() & set(rule.needs(name))
            devices = [(d.name, k) for d in rule.devices for k in d.sends if k in needed]
            for at, record in enumerate(each):
                names = [own for own, k in devices if low[k, at] < 0 <= high[k, at]]
                is_left_out = key == "absent" or not record["final"]
                if names and record["value"] is not None and is_left_out:
                    record[key] = list(dict.fromkeys(names))
