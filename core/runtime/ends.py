"""The public `Sender` and `Receiver` of a link, which take the problem's own names and values."""

import math
import operator
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.errors import BadReading, DecodeError, InputError, unknown
from ewcg.formats.tables import CellReader
from ewcg.hooks.plugin import blame
from ewcg.runtime.batches import Batch, with_short_holes
from ewcg.runtime.codec import Codec
from ewcg.runtime.logs import derived, side_batches
from ewcg.runtime.reception import Reception
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Enclosure, as_objects, joined

ONE_WAY = "this codebook's packets go one way: a source receives nothing"


class Sender:
    """Encodes one device's readings into packets. It does no I/O and reads no clock.

    Give readings to `push`, and collect packets from `outbox`. `row` is the number of the next row,
    `taken` counts the rows so far, and `refused` counts the packets from the receiver that were
    damaged or meant for another device.
    """

    def __init__(
        self, codec: Codec, device: int, heartbeat: float | None = None, row: int = 0
    ) -> None:
        heartbeat = _heartbeat(codec, heartbeat)
        self._codec, self._link, self._device = codec, codec.linked(), codec.rule.devices[device]
        self._new_end = partial(self._link.sender, device, heartbeat)
        with blame(self._link):
            self._end = self._new_end()
        self._last: tuple[int, list[int]] | None = None
        self._deriver = codec.rule.deriver(self._device)
        self._readers = [_reader(codec, k) for k in self._device.reads]
        self.row = None if codec.timed and self._link.has_rows else row
        self.taken = self.refused = 0

    def push(self, reading: Any, row: int | None = None) -> None:
        """Take the reading of a `row`, by default the next. None stands for no reading.

        A device with several sensors takes a dict by column. Take `row` from a clock that a
        restart does not reset; with `time`, it is the time slot. A reading that is refused raises
        `InputError`. It uses up its row, and the receiver does not go on relying on the last one.
        """
        row = self._checked(row)
        try:
            cells = zip(self._readers, self._cells(reading), strict=True)
            readings = self._derived(row, [reader.index(cell) for reader, cell in cells])
        except InputError:
            if not self._link.has_rows:
                self._end.push(row, [-1] * len(self._device.sends))
            self.row, self.taken = row + 1, self.taken + 1
            raise
        self._take(row, readings)

    def flush(self) -> None:
        """Put all buffered readings into packets, which `outbox` then returns."""
        self._end.flush()

    def tick(self, now: float) -> None:
        """Tell a sender in live mode that the time is `now`, in the same unit as its heartbeat."""
        self._end.tick(_time(now))

    def receive(self, packet: bytes) -> None:
        """Take a packet from the receiver. A bad one only adds to `refused`."""
        if not self._codec.link_design.feedback:
            raise InputError(ONE_WAY)
        packet = _bytes(packet)
        try:
            self._end.receive(packet)
        except ValueError:
            self.refused += 1

    def outbox(self) -> list[bytes]:
        """Remove and return the packets that are queued for sending."""
        return self._end.outbox()

    def _packets_of(self, batches: Iterable[Batch]) -> Iterator[list[bytes]]:
        """Encode a whole log, yielding the new packets after each batch and at the end."""
        sizes = [self._codec.rule.sources.sizes[k] for k in self._device.reads]
        for batch in derived(self._codec, [self._device], with_short_holes(batches, sizes)):
            rows = [None] * len(batch) if batch.slots is None else batch.slots.tolist()
            readings = self._sendable(batch.columns, self.taken)
            for row, own in zip(rows, readings, strict=True):
                self._take(self._checked(row), own)
            yield self.outbox()
        self.flush()
        yield self.outbox()

    def _push_indices(self, indices: list[int | None], row: int | None = None) -> None:
        """Send one row of readings that are given as value indices, with None for a missing one."""
        row = self._checked(row)
        try:
            self._take(row, self._derived(row, indices))
        finally:
            self.row = row + 1

    def _start_again(self, now: float) -> None:
        """Restart the link's sender, and give it the last readings again.

        Windows and latches are kept.
        """
        self._end = self._new_end()
        self._end.tick(now)
        if self._last is not None:
            self._end.push(*self._last)

    def _take(self, row: int, readings: list[int]) -> None:
        self._end.push(row, readings)
        self._last = row, readings
        self.row, self.taken = row + 1, self.taken + 1

    def _cells(self, reading: Any) -> list[Any]:
        """Return the reading of each of the device's sensors."""
        names = [reader.alphabet.name for reader in self._readers]
        if not isinstance(reading, Mapping):
            if names[1:] and reading is not None:
                raise InputError(
                    f"{self._device.name} takes a dict with the keys {', '.join(names)}"
                )
            return [reading] * len(names)
        for name in names:
            if name not in reading:
                raise InputError(f"the reading lacks {name}. If there is none, give it as None")
        return [reading[name] for name in names]

    def _derived(self, row: int, indices: list[int | None]) -> list[int]:
        sizes = [len(reader.alphabet.values) for reader in self._readers]
        columns = [np.array([s if i is None else i]) for i, s in zip(indices, sizes, strict=True)]
        return self._sendable(self._deriver.derive(np.array([row]), columns))[0]

    def _sendable(self, columns: Iterable[IntArray], done: int = 0) -> list[list[int]]:
        """Return the value indices to send on each row, with -1 for a missing reading.

        Raise an error for a reading that has no class in the codebook.
        """
        sent, classes, each = self._codec.rule.sent, self._codec.link_setup.classes, []
        for k, column in zip(self._device.sends, columns, strict=True):
            present = column < sent.sizes[k]
            if self._link.has_rows and k in classes:
                for at in np.flatnonzero(present & (classes[k].of(column * present) < 0))[:1]:
                    raise BadReading(
                        f"{sent.names[k]} = {sent.alphabets[k].label(column[at])!r} is outside the "
                        "codebook's support. Design with a support that includes it",
                        done + int(at),
                    )
            each.append(np.where(present, column, -1))
        rows: list[list[int]] = np.array(each).T.tolist()
        return rows

    def _checked(self, given: int | None) -> int:
        """Return the number of the row that is about to be taken."""
        try:
            row = operator.index(self.row if given is None else given)  # type: ignore[arg-type]
        except TypeError:
            raise InputError(
                "`row` must be a whole number. With `time`, it is the slot, counted from 1970, "
                "and the first reading needs it"
            ) from None
        if self.taken and self.row is not None and row < self.row:
            raise InputError(f"row {row:,} is not after the last row, {self.row - 1:,}")
        return row


class Receiver:
    """Decodes the devices' packets into values of f. It does no I/O and reads no clock.

    Packets may come in any order and any number of times. `refused` counts those that were damaged,
    or came from another device or codebook. `values` gives f row by row. A codebook designed with
    `live` has no rows, and gives only the current `value`.
    """

    def __init__(self, codec: Codec, heartbeat: float | None = None) -> None:
        self._codec, self._reception = codec, Reception(codec, _heartbeat(codec, heartbeat))
        self._end, self._has_rows = self._reception.end, codec.linked().has_rows
        self._readers = [_reader(codec, held.reads[0]) for held in codec.rule.held]
        self._side_rows: dict[int, int] = {}  # The next row of each source of side information.
        self.refused = 0

    def receive(self, name: str, packet: bytes, expect: range | None = None) -> range | None:
        """Take a packet from a device, and return the rows of which more may now be known.

        A bad packet raises `DecodeError` and changes nothing; a live receiver only counts it, and
        always returns None. `expect` holds the rows that a packet can end on now, by the receiver's
        own clock. Without it, a device that has once contradicted itself is not believed again.
        """
        device, packet = self._codec.rule.device(name), _bytes(packet)
        try:
            rows = self._reception.receive(device, packet, expect)
        except DecodeError:
            self.refused += 1
            if self._has_rows:
                raise
        return rows if self._has_rows else None

    def push(self, name: str, reading: Any, row: int | None = None) -> None:
        """Take a reading of the side information `name` on a `row`, by default the next one."""
        side = self._codec.rule.sources.side
        if name not in side:
            raise unknown("side information", name, side)
        held, index = side.index(name), None
        if row is None and self._has_rows and self._codec.timed and held not in self._side_rows:
            raise InputError("with `time`, the first reading needs its `row`, which is its slot")
        row = self._side_rows.get(held, 0) if row is None else operator.index(row)
        if row < self._side_rows.get(held, row):
            raise InputError(
                f"row {row:,} is not after the last row, {self._side_rows[held] - 1:,}"
            )
        reader, self._side_rows[held] = self._readers[held], row + 1
        try:
            index = reader.index(reading)
        finally:
            self._reception.push(held, row, len(reader.alphabet.values) if index is None else index)

    def tick(self, now: float) -> None:
        """Tell the receiver that all that was sent up to this row has had time to arrive.

        A live receiver is told the time instead, in the heartbeat's unit. Its packets count as
        received at the last tick.
        """
        self._end.tick(math.floor(_time(now)) if self._has_rows else _time(now))

    def outbox(self) -> list[tuple[str, bytes]]:
        """Return the packets that wait to be sent, each with the name of its device."""
        return [(self._codec.rule.devices[d].name, packet) for d, packet in self._end.outbox()]

    @property
    def rows(self) -> range:
        """The range of rows that the receiver knows about, which ends at the last one heard.

        It starts at the first row that is not forgotten or, with `time`, at the first one heard.
        """
        return self._reception.span(self._reception.runs())

    @property
    def value(self) -> Any:
        """The value of f now, or on the last row received.

        It is None while the packets do not determine it.
        """
        last = self.rows[-1:] if self._has_rows else None
        return next(iter(self.values(last).tolist()), None)

    @property
    def absent(self) -> tuple[str, ...]:
        """The devices and side information that have no reading, are overdue, or were not heard."""
        rule, absent = self._codec.rule, self._end.absent()
        each = sorted((*rule.devices, *rule.held), key=lambda device: device.reads)
        return tuple(device.name for device in each if not absent.isdisjoint(device.sends))

    def values(
        self,
        rows: range | None = None,
        side: Any = None,
        *,
        provisional: bool = False,
        output: str | None = None,
    ) -> NDArray[Any]:
        """Return f on `rows` (by default all) as an object array, with None where undetermined.

        `side` holds the receiver's own readings on the same rows, unless they were given to `push`.
        With `provisional`, a silent device is assumed to have had nothing to report, which is wrong
        if a packet was lost. `output` names one of several outputs.
        """
        return as_objects(self.enclose(rows, side, provisional=provisional, output=output))

    def enclose(
        self,
        rows: range | None = None,
        side: Any = None,
        *,
        provisional: bool = False,
        output: str | None = None,
    ) -> Enclosure:
        """Return an `Enclosure` with the value, bounds and time of f on each of `rows`.

        The arguments are those of `values`. A live receiver takes no `rows` or `side`, and returns
        one row for the present.
        """
        codec, name = self._codec, self._codec.rule.output(output)
        if not self._has_rows:
            if rows is not None or side is not None:
                raise InputError("a live receiver knows only the present: give no `rows` or `side`")
            return self._reception.now()[name]
        rows = self.rows if rows is None else rows
        if not isinstance(rows, range) or rows.step != 1:
            raise InputError(f"`rows` must be a range with a step of 1, not {rows!r}")
        batches = None if side is None and self._side_rows else side_batches(codec, side, None)
        found = joined(
            [own[name] for _, own in self._reception.outputs(rows, batches, provisional)]
        )
        times = codec.timing.times(np.arange(rows.start, rows.stop)) if codec.timing else None
        return replace(found, time=times)

    def next_row(self) -> None:
        """In live mode, record the current readings as a row, for outputs that use past rows.

        Call it once for each row, after that row's packets. In other modes packets carry row
        numbers, and this raises `InputError`.
        """
        if self._has_rows:
            raise InputError("this link numbers its own rows, so its receiver needs no `next_row`")
        self._reception.next_row()

    def forget(self, before: int) -> None:
        """Discard the rows before `before`, and refuse their packets from now on."""
        self._reception.forget(before)


def _reader(codec: Codec, axis: int) -> CellReader:
    """Return the parser of a source's readings.

    In live mode, it allows any reading to be missing.
    """
    alphabet = codec.rule.sources.alphabets[axis]
    return CellReader(alphabet, codec.form, allow_missing=not codec.linked().has_rows)


def _heartbeat(codec: Codec, heartbeat: Any) -> float | None:
    """Return `heartbeat` as a float or None. Raise `InputError` if invalid or not in live mode."""
    if heartbeat is None:
        return None
    if codec.link is None or codec.link.has_rows:
        raise InputError("this is not a live codebook. Design one with --live")
    if not (isinstance(heartbeat, Real) and 0 < float(heartbeat) < 1e300):
        raise InputError(f"the heartbeat must be a positive number, not {heartbeat!r}")
    return float(heartbeat)


def _time(now: Any) -> float:
    if not (isinstance(now, Real) and math.isfinite(now)):
        raise InputError(f"the time must be a number, not {now!r}")
    return float(now)


def _bytes(packet: object) -> bytes:
    if not isinstance(packet, bytes | bytearray | memoryview):
        raise InputError(f"a packet must be bytes, not {type(packet).__name__}")
    return bytes(packet)
