"""Trying packets on a spare receiver, so that doubtful ones never reach the real one."""

import warnings
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from ewcg.runtime.codec import Codec
from ewcg.runtime.mixed import MixedReceiver
from ewcg.solvers.links.ends import Contradiction

_SUSPECT = 16  # The refusals in a row after which one good packet of a device proves nothing.
_TRIALS = 1000  # The spare receiver is made anew after it has taken so many packets.

Arrival = tuple[bytes, range | None]
"""A packet, and the rows on which it could end when it came."""


class Screen:
    """Holds back the packets of a device that sends junk, or that has the wrong firmware.

    With a check of one byte, one in 256 of those would pass and give a wrong value. So after many
    refusals, a device is believed again only when two packets in a row pass.
    """

    def __init__(self, codecs: Sequence[Codec]) -> None:
        self._codecs = codecs
        self._is_needed = not all(codec.linked().proves_codebook for codec in codecs)
        self._spare: MixedReceiver | None = None
        self._tried = 0
        self._refusals: Counter[int] = Counter()
        self._held: dict[int, Arrival] = {}

    def admitted(self, device: int, packet: bytes, expect: range | None) -> list[Arrival]:
        """Return the packets to pass to the receiver, each with its possible last rows.

        Normally that is just `(packet, expect)`. After many refusals, a device's valid packet is
        held back, and is returned together with the next one if that is valid too.
        """
        if self._refusals[device] < _SUSPECT or not self._is_needed:
            return [(packet, expect)]
        held = self._held.pop(device, None)
        if self.rows_of(device, packet, expect) is None:
            return [(packet, expect)]  # The receiver refuses it too, and says why.
        if held is None or held[0] == packet:
            self._held[device] = packet, expect
            return []
        return [held, (packet, expect)]

    def note(self, device: int, was_taken: bool) -> None:
        """Count a device's consecutive refused packets. An accepted packet resets the count."""
        self._refusals[device] = 0 if was_taken else self._refusals[device] + 1

    def rows_of(self, device: int, packet: bytes, expect: range | None = None) -> range | None:
        """Decode a packet on a separate trial receiver, and return its rows, or None if refused.

        The range is empty if the packet contradicts an earlier one.
        """
        with warnings.catch_warnings(action="ignore"), suppress(ValueError):
            if self._spare is None or self._tried >= _TRIALS:
                self._spare, self._tried = MixedReceiver(self._codecs), 0
            try:
                rows = self._spare.receive(device, packet, expect)
            except Contradiction:
                self._spare = None  # What it held may have been junk.
                return range(0)
            self._tried += 1
            return rows
        return None
