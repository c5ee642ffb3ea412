"""The sender and the receiver of the link `packets`."""

import operator
import warnings
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from ewcg import (
    Classes,
    Contradiction,
    EwcgWarning,
    InputError,
    LinkReceiver,
    LinkSender,
    LinkSetup,
    check_limit,
)
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.links.lookup import FirstRuns
from ewcg.solvers.links.packets.code import Packer
from ewcg.solvers.links.store import UNHEARD, RowTable

from .design import PacketPlan

_DECADE = 3650 * 86_400
_FIX = "Number the rows from a clock that a restart does not reset"
_LISTED = 1 << 16  # Up to so many indices, their classes are kept in a list, which is faster.
_MANY_REFUSED = 8  # If so many of a device's last 16 packets were refused, the rest are in doubt.


def _classifier(classes: Classes) -> Callable[[int], int]:
    """Return a function that gives the class of one reading, and -1 for no reading."""
    if classes.size <= _LISTED:
        return [*classes.of(np.arange(classes.size)).tolist(), -1].__getitem__
    return lambda reading: -1 if reading < 0 else int(classes.of(np.array(reading)))


class PacketSender(LinkSender):
    """Encodes a device's readings into packets, with the same bytes as the exported C."""

    def __init__(self, plan: PacketPlan, timed: bool) -> None:
        self._classifiers, self._packer = list(map(_classifier, plan.classes)), Packer(plan.code)
        least = plan.code.origin - 2**31
        self._span = range(least if timed else max(least, 0), least + 2**32)

    def push(self, row: int, readings: Sequence[int]) -> None:
        if row not in self._span:
            raise InputError(f"row {row:,} is not from {self._span[0]:,} to {self._span[-1]:,}")
        self._packer.push(row, list(map(operator.call, self._classifiers, readings)))

    def flush(self) -> None:
        self._packer.flush()

    def outbox(self) -> list[bytes]:
        packets, self._packer.packets = self._packer.packets, []
        return packets


class PacketReceiver(LinkReceiver):
    """Takes packets in any order and any number of times, and keeps each row's class."""

    def __init__(self, setup: LinkSetup, plans: Sequence[PacketPlan]) -> None:
        self._setup, self._plans = setup, plans
        classes = {
            k: own
            for sources, plan in zip(setup.devices, plans, strict=True)
            for k, own in zip(sources, plan.classes, strict=True)
        }
        self._runs = FirstRuns(classes, setup.sizes)
        self._heard = RowTable(len(setup.sizes), max(own.count for own in classes.values()))
        self._refusals = Counter[int]()  # For each device, a bit for each of its last packets.
        self._newest: dict[int, int] = {}
        self._kept_from: int | None = None
        self._doubted: set[int] = set()
        self._warned: set[int] = set()

    def receive(self, device: int, packet: bytes, expect: range | None = None) -> range:
        name, sources = self._setup.device_names[device], list(self._setup.devices[device])
        first, labels = self._unpack(device, packet)
        rows = range(first, first + labels.shape[1])
        if any(
            own.min() < 0
            for k, own in zip(sources, labels, strict=True)
            if not self._setup.may_lack[k]
        ):
            raise InputError(f"this is no packet of {name}, whose readings have no gaps")
        self._check_time(device, rows, expect)
        held = self._heard.get(numbers := np.arange(rows.start, rows.stop), sources)
        if len(others := np.flatnonzero(((held != UNHEARD) & (held != labels)).any(axis=0))):
            self._doubted.add(device)
            raise Contradiction(
                f"{name} has sent row {rows[others[0]]:,} before, with another reading. If it has "
                f"restarted its count, its rows since then are shifted. {_FIX}"
            )
        check_limit("rows", len(self._heard), "the number of rows held of a source")
        self._heard.put(numbers, sources, labels)
        self._newest[device] = max(self._newest.get(device, first), first)
        return rows

    def intervals(self, rows: IntArray, provisional: bool = False) -> tuple[IntArray, IntArray]:
        return self._runs.of(self._heard.get(rows))

    def forget(self, before: int) -> None:
        self._kept_from = before if self._kept_from is None else max(before, self._kept_from)
        self._heard.forget(before)

    def _unpack(self, device: int, packet: bytes) -> tuple[int, IntArray]:
        """Return a packet's first row, and its classes with the shape (sources, rows).

        A short check passes some bad packets, so warn of one that passes among many that fail.
        """
        code, refusals = self._plans[device].code, self._refusals[device]
        self._refusals[device] = refusals << 1 & 0xFFFF
        try:
            first, labels = code.unpack(packet)
        except ValueError as error:
            self._refusals[device] |= 1
            raise ValueError(
                f"{error}. It is damaged, or comes from another source or codebook"
            ) from None
        if refusals.bit_count() >= _MANY_REFUSED:
            self._refusals[device] = 0
            warnings.warn(
                f"many packets of {self._setup.device_names[device]} were refused, so do not trust "
                f"its rows from {first:,} to {first + len(labels) - 1:,}: up to 1 in "
                f"{256**code.check.size:,} bad packets passes its check. Has the device the "
                "firmware of this codebook?",
                EwcgWarning,
                stacklevel=5,
            )
        return first, np.array(labels).T

    def _check_time(self, device: int, rows: range, expect: range | None) -> None:
        """Refuse rows that cannot be right, and warn once of rows that suggest a wrong clock."""
        name, seconds = self._setup.device_names[device], self._setup.row_seconds
        origin, newest = self._plans[device].code.origin, self._newest.get(device, rows.start)
        fault = ""
        if expect is not None and rows[-1] not in expect:
            fault = f"not from {expect.start:,} to {expect.stop - 1:,}"
        elif self._kept_from is not None and rows[-1] < self._kept_from:
            fault = f"and the rows before {self._kept_from:,} are forgotten"
        elif rows.start < 0 and seconds is None:
            fault = "and rows count from 0"
        if fault:
            raise InputError(
                f"the packet of {name} ends at row {rows[-1]:,}, {fault}: it is very late, or a "
                "clock is wrong"
            )
        if expect is None and device in self._doubted:
            raise Contradiction(f"{name} has sent a row twice, so its rows may be shifted. {_FIX}")
        doubt = ""
        if seconds and abs(rows.start - origin) * seconds > _DECADE:
            when = np.datetime64(int(np.clip(rows.start * seconds, -(2**60), 2**60)), "s")
            doubt = f"{name} sends rows of {when}. Is its clock set?"
        elif rows.start < newest and 2 * rows.start < newest + origin:
            # Over halfway back to the origin.
            doubt = (
                f"row {rows.start:,} of {name} came after its row {newest:,}. If the packet is "
                f"only late, all is well. If {name} has restarted its count, its rows since then "
                f"are shifted. {_FIX}"
            )
        if doubt and expect is None and device not in self._warned:
            self._warned.add(device)
            warnings.warn(doubt, EwcgWarning, stacklevel=5)
