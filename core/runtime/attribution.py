"""Deciding which of several codebooks a device's packet comes from.

A packet's check may be short, so a packet of one codebook now and then passes in another. A packet
that fits several is therefore held back until the device's other packets show whose it is.
"""

import warnings
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from ewcg.errors import InputError
from ewcg.runtime.codec import Codec
from ewcg.solvers.links.ends import Contradiction, LinkReceiver

_HELD = 64  # The most packets of one device that are held back.


@dataclass(frozen=True)
class _Held:
    """A packet that is valid under several codebooks, with the rows it covers under each."""

    packet: bytes
    expect: range | None
    rows: Mapping[int, range]


class Attribution:
    """Passes each packet to the receiver of the codebook that it was encoded with.

    Codebooks are identified by their positions in `codecs`, oldest first. `numbers[device]` maps
    each codebook that the device may hold to its number in that codebook. `current` maps each
    device to the codebook of its latest unambiguous packet. Devices are assumed to be upgraded only
    from older codebooks to newer ones.
    """

    def __init__(self, codecs: Sequence[Codec], numbers: Sequence[Mapping[int, int]]) -> None:
        self._codecs, self._numbers = codecs, numbers
        self.ends = [codec.linked().receiver(None) for codec in codecs]
        self.current: dict[int, int] = {}
        self.last_book: int | None = None  # That of the last packet, if it fitted only one.
        self._probes: dict[
            int, LinkReceiver
        ] = {}  # They try packets, and are never asked for rows.
        self._spans: dict[tuple[int, int], range] = {}  # The rows on which a device had a codebook.
        self._held: dict[int, deque[_Held]] = {}

    def receive(self, device: int, packet: bytes, expect: range | None) -> range:
        """Decode a packet with the codebook that it fits, and return the rows that changed.

        A packet that fits several codebooks may be held back until later packets decide. `expect`
        holds its possible last rows, if known. An invalid packet raises `ValueError`.
        """
        numbers, self.last_book = self._numbers[device], None
        if len(numbers) == 1:
            ((book, number),) = numbers.items()
            self.last_book = book
            rows = self.ends[book].receive(number, packet, expect)
            self.current[device] = book
            return rows
        taken: dict[int, range] = {}
        fitting, refusals = [], []
        for book, number in numbers.items():
            try:
                if self._codecs[book].linked().proves_codebook:
                    taken[book] = self.ends[book].receive(number, packet, expect)
                else:
                    self._probe(book, number, packet, expect)
                    fitting.append(book)
            except ValueError as error:
                refusals.append(error)
        if not (taken or fitting):  # The first two kinds mean that the packet itself was sound.
            raise max(
                refusals, key=lambda e: (isinstance(e, Contradiction), isinstance(e, InputError))
            )
        if len(taken) + len(fitting) == 1:
            for book in fitting:
                taken[book] = self.ends[book].receive(numbers[book], packet, expect)
            ((self.last_book, rows),) = taken.items()
            self._note(device, self.last_book, rows)
        elif fitting:
            each = {book: self._rows_in(book, numbers[book], packet) for book in fitting}
            self._held.setdefault(device, deque(maxlen=_HELD)).append(_Held(packet, expect, each))
        changed = [rows for rows in (*taken.values(), *self._released(device)) if rows]
        return range(
            min((r.start for r in changed), default=0), max((r.stop for r in changed), default=0)
        )

    def forget(self, before: int) -> None:
        """Free the memory of all earlier rows."""
        self._probes.clear()
        for end in self.ends:
            end.forget(before)

    def _probe(self, book: int, number: int, packet: bytes, expect: range | None) -> None:
        """Try a packet on a trial receiver of codebook `book`. Raise `ValueError` if refused."""
        if book not in self._probes:
            self._probes[book] = self._codecs[book].linked().receiver(None)
        with warnings.catch_warnings(action="ignore"):
            try:
                self._probes[book].receive(number, packet, expect)
            except Contradiction:
                del self._probes[book]  # It may have taken another codebook's packet before.

    def _rows_in(self, book: int, number: int, packet: bytes) -> range:
        with warnings.catch_warnings(action="ignore"):
            return self._codecs[book].linked().receiver(None).receive(number, packet)

    def _note(self, device: int, book: int, rows: range) -> None:
        """Record that the device held this codebook on these rows."""
        if rows:
            span = self._spans.get((device, book), rows)
            self._spans[device, book] = range(
                min(span.start, rows.start), max(span.stop, rows.stop)
            )
            spans = [(self._spans.get((device, own)), own) for own in self._numbers[device]]
            self.current[device] = max((span.stop, own) for span, own in spans if span)[1]

    def _released(self, device: int) -> list[range]:
        """Decode the held packets that now fit only one codebook, and return their rows."""
        released, numbers = [], self._numbers[device]

        def fits(book: int, rows: range) -> bool:
            span = self._spans.get((device, book))
            if not (span and rows):
                return False
            is_late_enough = book == min(numbers) or rows.start >= span.start
            return is_late_enough and (book == max(numbers) or rows.stop <= span.stop)

        for held in list(self._held.get(device, ())):
            books = [book for book, rows in held.rows.items() if fits(book, rows)]
            if len(books) == 1:
                self._held[device].remove(held)
                with suppress(ValueError):
                    end = self.ends[books[0]]
                    released.append(end.receive(numbers[books[0]], held.packet, held.expect))
        return released
