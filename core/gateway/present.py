"""The gateway's work for a link without rows, which knows only the present readings."""

import json
import math
import time
from collections.abc import Mapping

from ewcg.formats.tables import Timing
from ewcg.gateway.clock import iso_time, row_at
from ewcg.gateway.network import Notices
from ewcg.gateway.service import Record, Service, values_of
from ewcg.hooks.plugin import blame
from ewcg.runtime.codec import Codec
from ewcg.runtime.reception import Reception
from ewcg.solvers.boxes import as_objects

UNKNOWN = "null"
_GRACE = 0.5  # The seconds for answers to come, before the gateway says that f is unknown.
_ROWS_AT_ONCE = 10_000  # The most rows that end in one step, as when the clock is set.
_OVERDUE = 2.5  # The heartbeats after which a device is called silent.


class PresentService(Service):
    """Prints the outputs as a JSON line whenever they change, from the current readings only.

    `text` is the last such line. A reading taken at the gateway expires after `max_age` seconds.
    Outputs that depend on earlier readings need a `timing`: the readings are then sampled once in
    each of its time slots.
    """

    def __init__(
        self,
        codec: Codec,
        heartbeat: float,
        max_age: float,
        timing: Timing | None,
        notices: Notices,
    ) -> None:
        super().__init__(codec)
        self._timing, self._reception = timing, Reception(codec, heartbeat)
        self._row: int | None = None
        self.heartbeat, self._max_age, self._notices = heartbeat, max_age, notices
        self.text, self._known_at = UNKNOWN, -math.inf
        self._changed_at = time.time()
        self._side: dict[int, tuple[int, float]] = {}  # Each reading, and when it came.
        self.interrupted()

    def interrupted(self) -> None:
        """Discard the devices' readings, since packets may have been missed.

        The outputs' memory of earlier rows and the readings taken at the gateway are kept.
        """
        memory, self._reception = self._reception.state(), Reception(self.codec, self.heartbeat)
        self._reception.restore(memory)
        self._heard: dict[int, float] = {}
        self._tick()
        for held, (index, _) in self._side.items():
            self._reception.push(held, 0, index)
        self._shown = self._reception.now()

    def receive(self, device: int, packet: bytes, stamp: float | None, now: float) -> bool:
        """Decode a packet and return True, or raise `DecodeError`. Warn if two sensors conflict."""
        self._tick()
        self._reception.receive(device, packet)
        self._heard[device] = time.monotonic()
        name = self.codec.rule.devices[device].name
        if self._reception.end.counts(device).get("conflict"):
            message = f"two sensors send as {name}. No value rests on it until one of them stops"
            self._notices.warn(message, ("conflict", device))
        else:
            self._notices.clear(("conflict", device))
        return True

    def hold(self, held: int, index: int | None, row: int | None, now: float) -> None:
        """Set the value index of the `held`-th source read at the gateway. None means missing."""
        self._side.pop(held, None)
        if index is not None:
            self._side[held] = index, time.monotonic()
        missing = len(self.side_readers[held].alphabet.values)
        self._reception.push(held, 0, missing if index is None else index)

    def side_ended(self, now: float) -> None:
        for held in list(self._side):
            self.hold(held, None, None, now)

    def advance(self, now: float, caught_up: bool) -> None:
        """Expire old readings, recompute the outputs, and append to `lines` if they changed.

        An output is reported as unknown only after a short delay, in which devices may still reply.
        """
        steady = self._tick()
        for held in [h for h, (_, came) in self._side.items() if steady - came > self._max_age]:
            name = self.codec.rule.held[held].name
            self._notices.warn(f"no reading of {name} has come for {self._max_age:g} s (--max-age)")
            self.hold(held, None, None, now)
        if self._timing:
            row = row_at(self._timing, now)
            for _ in range(min(row - (row if self._row is None else self._row), _ROWS_AT_ONCE)):
                self._reception.next_row()
            self._row = max(row, self._row or row)
        found = self._reception.now()
        values = {name: as_objects(own).tolist()[0] for name, own in found.items()}
        if None not in values.values():
            self._known_at = steady
        elif steady - self._known_at < _GRACE:
            return
        self._shown = found
        text = json.dumps(values if len(values) > 1 else next(iter(values.values())))
        if text != self.text:
            self.text, self._changed_at = text, now
            self.lines.append(text)

    def outbox(self) -> list[tuple[int, bytes]]:
        with blame(self.codec.linked()):
            return self._reception.end.outbox()

    def present(self, now: float) -> Mapping[str, Record]:
        """Return each output's current record. An unknown one names the devices it waits for."""
        rule, absent = self.codec.rule, self._reception.end.absent()
        waiting = [d.name for d in (*rule.devices, *rule.held) if not absent.isdisjoint(d.sends)]
        each = zip(rule.devices, self.conditions(now), strict=True)
        beyond = [device.name for device, own in each if own["out_of_range"]]
        shown = {}
        for name, found in self._shown.items():
            shown[name] = {
                "time": iso_time(self._changed_at),
                "output": name,
                **values_of(found)[0],
            }
            shown[name]["final"] = False
            if shown[name]["value"] is None:
                shown[name] |= {"waiting": waiting, "out_of_range": beyond}
        return shown

    def conditions(self, now: float) -> list[Record]:
        """Return a status record for each device: silence, conflicts, bad readings and losses."""
        end, found = self._reception.end, []
        absent, overdue = end.absent(), time.monotonic() - _OVERDUE * self.heartbeat
        for number, device in enumerate(self.codec.rule.devices):
            counts, silent = end.counts(number), self._heard.get(number, -math.inf) < overdue
            found.append(
                {
                    "silent": silent,
                    "conflict": bool(counts.get("conflict")),
                    "no_reading": not (silent or absent.isdisjoint(device.sends)),
                    "out_of_range": not silent and bool(counts.get("out_of_range")),
                    "lost": counts.get("lost", 0),
                    "codebook": self.codec.fingerprint.hex() if number in self._heard else None,
                }
            )
        return found

    def kinds(self) -> Mapping[str, str]:
        return {name: found.value.dtype.kind for name, found in self._shown.items()}

    def _tick(self) -> float:
        """Pass the monotonic clock's time to the receiver, and return that time."""
        self._reception.end.tick(now := time.monotonic())
        return now
