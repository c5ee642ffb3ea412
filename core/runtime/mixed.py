"""A receiver for a fleet whose devices hold the firmware of several codebooks."""

import itertools
import math
import warnings
from collections.abc import Collection, Mapping, Sequence, Set
from functools import cache, cached_property
from typing import Any

import numpy as np

from ewcg.errors import EwcgWarning, InputError
from ewcg.hooks.plugin import blame
from ewcg.runtime.attribution import Attribution
from ewcg.runtime.checks import short_list
from ewcg.runtime.codec import Codec
from ewcg.runtime.loaded import LoadedScheme
from ewcg.runtime.reception import Reception, enclose_part
from ewcg.runtime.translation import ClassRuns, Translation, firmware_digest, translation
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Enclosure, joined
from ewcg.solvers.links.ends import LinkReceiver

_COMBINATIONS = 4096  # The most combinations of classes that are looked up for one row.


class MixedReceiver(LinkReceiver):
    """Decodes packets of several codebooks, and reports readings as the last codebook's indices.

    Devices are matched by name. `current` maps each device to the position of the codebook that it
    holds. `distrusted` maps a device to the last row on which its readings are ignored.
    """

    def __init__(self, codecs: Sequence[Codec]) -> None:
        self._codecs, self._last, new = codecs, len(codecs) - 1, codecs[-1]
        for codec in codecs:
            _check(codec, new)
        # For each device, its number in each codebook with other firmware, the newest first.
        self._numbers = [{self._last: number} for number in range(len(new.rule.devices))]
        self._translations: dict[tuple[int, int], list[Translation]] = {}
        for book in reversed(range(self._last)):
            self._match(book)
        with blame(new.linked()):
            self._attribution = Attribution(codecs, self._numbers)
        self._ends, self.current = self._attribution.ends, self._attribution.current
        self.distrusted: dict[int, int] = {}
        # The last rows that were asked for, and the receivers' intervals until they next hear.
        self._asked: IntArray = np.zeros(0, dtype=np.int64)
        self._answers: dict[tuple[int, bool], tuple[IntArray, IntArray]] = {}

    def receive(self, device: int, packet: bytes, expect: range | None = None) -> range:
        self._answers.clear()
        return self._attribution.receive(device, packet, expect)

    @property
    def last_book(self) -> int | None:
        """The codebook that the last packet came from, or None if that was not clear."""
        return self._attribution.last_book

    def firmware(self, device: int) -> dict[int, bytes]:
        """Return the digest of each firmware that a device may hold, by the codebook's place."""
        return {b: firmware_digest(self._codecs[b], n) for b, n in self._numbers[device].items()}

    def intervals(self, rows: IntArray, provisional: bool = False) -> tuple[IntArray, IntArray]:
        """Return the lowest and highest possible value index of each source on each of `rows`.

        The indices are those of the newest codebook. With `provisional`, a silent device is assumed
        to have had nothing to report.
        """
        if not np.array_equal(rows, self._asked):
            self._asked, self._answers = rows.copy(), {}

        def of(book: int, provisional: bool) -> tuple[IntArray, IntArray]:
            if (book, provisional) not in self._answers:
                self._answers[book, provisional] = self._ends[book].intervals(rows, provisional)
            return self._answers[book, provisional]

        rule = self._codecs[-1].rule
        low, high = (np.array(ends, dtype=np.int32) for ends in of(self._last, provisional))
        for device in (d for d in self.current if len(self._numbers[d]) > 1):
            # What is final in any codebook goes before the silence of the present firmware.
            tries = [(book, False) for book in self._numbers[device]]
            tries += [(self.current[device], True)] * provisional
            for place, k in enumerate(rule.devices[device].sends):
                low[k], high[k] = -1, rule.sent.sizes[k] - 1
                for book, kind in tries:
                    if book == self._last:
                        least, most = (ends[k] for ends in of(book, kind))
                    elif (book, device) not in self._translations:
                        continue
                    else:
                        translate = self._translations[book, device][place]
                        least, most = translate(*(e[translate.k_old] for e in of(book, kind)))
                    unknown = (low[k] < 0) & (high[k] >= 0)
                    low[k, unknown], high[k, unknown] = least[unknown], most[unknown]
        for device, until in self.distrusted.items():
            for k in rule.devices[device].sends:
                low[k, rows <= until], high[k, rows <= until] = -1, rule.sent.sizes[k] - 1
        return low, high

    def absent(self) -> Set[int]:
        return self._ends[-1].absent()

    def counts(self, device: int) -> Mapping[str, int]:
        book = self.current.get(device, self._last)
        return self._ends[book].counts(self._numbers[device][book])

    def push(self, row: int, source: int, reading: int) -> None:
        self._answers.clear()
        self._ends[-1].push(row, source, reading)

    def tick(self, now: float) -> None:
        self._answers.clear()
        for end in self._ends:
            end.tick(now)

    def outbox(self) -> list[tuple[int, bytes]]:
        """Return each codebook's packets for the devices that now hold its firmware."""
        packets = []
        self._answers.clear()
        for book, (codec, end) in enumerate(zip(self._codecs, self._ends, strict=True)):
            for number, packet in end.outbox():
                device = self._by_name.get(codec.rule.devices[number].name)
                if device is not None and self.current.get(device, self._last) == book:
                    packets.append((device, packet))
        return packets

    def forget(self, before: int) -> None:
        self._answers.clear()
        self._attribution.forget(before)
        self.distrusted = {d: until for d, until in self.distrusted.items() if until >= before}

    @cached_property
    def _by_name(self) -> dict[str, int]:
        return {device.name: n for n, device in enumerate(self._codecs[-1].rule.devices)}

    def _match(self, book: int) -> None:
        """Set up translations from the older codebook `book`, and warn of devices with none."""
        old, new, unserved = self._codecs[book], self._codecs[-1], []
        for number, before in enumerate(old.rule.devices):
            if (device := self._by_name.get(before.name)) is None:
                continue
            if firmware_digest(old, number) in self.firmware(device).values():
                continue
            self._numbers[device][book] = number  # Its packets must be told apart in any case.
            try:
                self._translations[book, device] = [
                    translation(old, before.sends, new, k) for k in new.rule.devices[device].sends
                ]
            except ValueError as error:
                unserved.append(f"{before.name} ({error})")
        if unserved:
            message = f"the firmware of codebook {book + 1} cannot serve the last codebook on"
            warnings.warn(f"{message} {short_list(unserved)}", EwcgWarning, stacklevel=2)


class MixedReception(Reception):
    """A receiver for the newest codebook, which also accepts packets made with the earlier ones."""

    end: MixedReceiver

    def __init__(self, codecs: Sequence[Codec], absent: Collection[int] = ()) -> None:
        super().__init__(codecs[-1], absent=absent)
        self.end, self._is_mixed = MixedReceiver(codecs), len(codecs) > 1
        self._runs_of = cache(ClassRuns)

    def enclose_part(self, part: int, low: IntArray, high: IntArray) -> Enclosure:
        """Return f, or bounds on it, for one part, where an interval may span several classes."""
        codec = self._codec
        if not self._is_mixed or codec.link_design.needs_function:
            return super().enclose_part(part, low, high)
        # The scheme looks f up by class, but an old interval may reach over several classes.
        loaded, classes = codec.parts[part], codec.link_setup.classes
        axes = enumerate(codec.rule.parts[part])
        runs = {own: self._runs_of(classes[k]) for own, k in axes if k in classes}
        wide = np.logical_or.reduce([runs[k].straddles(low[k], high[k]) for k in runs])
        if not wide.any():
            return super().enclose_part(part, low, high)
        least, most = low[:, wide], high[:, wide]
        for k, own in runs.items():
            ends: Any = own.widened(least[k], most[k])
            if loaded.stored_function is None:  # Only the straddling sources need enumerating.
                ends = np.where(own.straddles(least[k], most[k]), ends, (least[k], most[k]))
            least[k], most[k] = ends
        if loaded.stored_function is None:
            found = joined(
                [_looked_up(loaded, runs, *box) for box in zip(least.T, most.T, strict=True)]
            )
        else:
            found = enclose_part(loaded, least, most, by_class=False)
        if wide.all():
            return found
        both = joined([super().enclose_part(part, low[:, ~wide], high[:, ~wide]), found])
        return both[np.argsort(np.argsort(wide, kind="stable"))]


def _looked_up(
    part: LoadedScheme, runs: Mapping[int, ClassRuns], low: IntArray, high: IntArray
) -> Enclosure:
    """Return bounds on f for one row, by looking it up for all classes between `low` and `high`."""
    choices = [[index] for index in low.tolist()]
    for k, own in runs.items():
        if low[k] >= 0:
            starts = own.classes.starts
            inside = np.append(low[k], starts[(starts > low[k]) & (starts <= high[k])])
            labels, first = np.unique(own.classes.of(inside), return_index=True)
            choices[k] = inside[first[labels >= 0]].tolist() or choices[k]
    nothing = Enclosure.exact(np.zeros(1, np.bool_), np.zeros(1, np.bool_))
    if math.prod(map(len, choices)) > _COMBINATIONS:
        return nothing
    points = np.array(list(itertools.product(*choices)), dtype=np.int32).T
    each = enclose_part(part, points.copy(), points.copy(), by_class=True)
    agree = each.settled.all() and (each.value == each.value[0]).all()
    bounds = each.low.min(keepdims=True), each.high.max(keepdims=True)
    return Enclosure(each.value[:1], np.array([agree]), *bounds)


def _check(codec: Codec, new: Codec) -> None:
    if not codec.linked().has_rows:
        raise InputError("a live codebook cannot be used together with another codebook")
    if repr(codec.timing) != repr(new.timing):
        raise InputError("these codebooks have different `time`, so their rows cannot be joined")
