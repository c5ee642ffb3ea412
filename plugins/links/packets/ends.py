"""The two ends of the link `packets`."""

import warnings
from collections.abc import Sequence

import numpy as np

from ewcg import (
    Contradiction,
    EwcgWarning,
    InputError,
    LinkReceiver,
    LinkSender,
    LinkSetup,
    check_limit,
)
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.links.packets.code import Packer
from ewcg.solvers.links.store import UNHEARD, RowStore

from .design import PacketPlan

_DECADE = 3650 * 86_400
_FIX = "Number the rows from a clock that a restart does not reset"
_LISTED = 1 << 16  # Up to so many indices, their classes are kept in a list, which is faster.


class PacketSender(LinkSender):
    """Gives the same packets as the exported C."""

    def __init__(self, plan: PacketPlan, timed: bool) -> None:
        self._classes, self._packer = plan.classes, Packer(plan.code)
        least = plan.code.origin - 2**31
        self._span = range(least if timed else max(least, 0), least + 2**32)
        self._labels: list[int] = plan.classes.of(
            np.arange(min(plan.classes.size, _LISTED))
        ).tolist()

    def push(self, row: int, readings: Sequence[int]) -> None:
        if row not in self._span:
            raise InputError(f"row {row:,} is not from {self._span[0]:,} to {self._span[-1]:,}")
        label = reading = readings[0]
        if reading >= 0:
            listed = reading < len(self._labels)
            label = self._labels[reading] if listed else int(self._classes.of(np.array(reading)))
        self._packer.push(row, label)

    def flush(self) -> None:
        self._packer.flush()

    def outbox(self) -> list[bytes]:
        packets, self._packer.packets = self._packer.packets, []
        return packets


class PacketReceiver(LinkReceiver):
    """Takes packets in any order and any number of times, and keeps each row's class."""

    def __init__(self, setup: LinkSetup, plans: Sequence[PacketPlan]) -> None:
        self._setup, self._plans = setup, plans
        self._heard = [RowStore(plan.classes.count) for plan in plans]
        self._newest: dict[int, int] = {}
        self._kept_from: int | None = None
        self._doubted: set[int] = set()
        self._warned: set[int] = set()

    def receive(self, device: int, packet: bytes, expect: range | None = None) -> range:
        name, heard = self._setup.device_names[device], self._heard[device]
        try:
            first, listed = self._plans[device].code.unpack(packet)
        except ValueError as error:
            raise ValueError(
                f"{error}. It is damaged, or comes from another source or codebook"
            ) from None
        rows, labels = range(first, first + len(listed)), np.array(listed)
        if -1 in listed and not self._setup.may_lack[self._setup.devices[device][0]]:
            raise InputError(f"this is no packet of {name}, whose readings have no gaps")
        self._check_time(device, rows, expect)
        held = heard[numbers := np.arange(rows.start, rows.stop)]
        if len(others := np.flatnonzero((held != UNHEARD) & (held != labels))):
            self._doubted.add(device)
            raise Contradiction(
                f"{name} has sent row {rows[others[0]]:,} before, with another reading. If it has "
                f"restarted its count, its rows since then are shifted. {_FIX}"
            )
        check_limit("rows", len(heard), "the number of rows held of a source")
        heard[numbers] = labels
        self._newest[device] = max(self._newest.get(device, first), first)
        return rows

    def intervals(self, rows: IntArray, provisional: bool = False) -> tuple[IntArray, IntArray]:
        low = np.full((len(self._setup.sizes), len(rows)), -1, dtype=np.int32)
        high = low + np.array(self._setup.sizes, dtype=np.int32)[:, None]
        for (k,), plan, heard in zip(self._setup.devices, self._plans, self._heard, strict=True):
            labels = heard[rows]
            known = labels >= 0
            high[k, labels == -1] = -1
            low[k, known], high[k, known] = plan.classes.run(labels[known])
        return low, high

    def forget(self, before: int) -> None:
        self._kept_from = before if self._kept_from is None else max(before, self._kept_from)
        for heard in self._heard:
            heard.forget(before)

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
        elif rows.start < newest and 2 * rows.start < newest + origin:  # Over halfway back.
            doubt = (
                f"row {rows.start:,} of {name} came after its row {newest:,}. If the packet is "
                f"only late, all is well. If {name} has restarted its count, its rows since then "
                f"are shifted. {_FIX}"
            )
        if doubt and expect is None and device not in self._warned:
            self._warned.add(device)
            warnings.warn(doubt, EwcgWarning, stacklevel=5)
