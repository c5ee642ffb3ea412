"""`encode` and `decode` for a codebook with a link: files of `NAME HEX` lines."""

import itertools
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import IO

import numpy as np

from ewcg.caps import limit
from ewcg.errors import DecodeError, EwcgWarning, InputError
from ewcg.formats.packet_lines import PacketLines, StrayPacket, numbered_lines, packet_line
from ewcg.hooks.live import no_batches
from ewcg.model.rule import Outputs
from ewcg.runtime.batches import Batch, Batches, CountedBatches
from ewcg.runtime.checks import short_list
from ewcg.runtime.codec import Codec
from ewcg.runtime.decoding import Opened
from ewcg.runtime.ends import Sender
from ewcg.runtime.messages import MessageDecoding, absent_devices, open_messages
from ewcg.runtime.mixed import MixedReception
from ewcg.runtime.reception import Reception
from ewcg.runtime.screening import untrusted
from ewcg.runtime.streams import StreamDecoding
from ewcg.solvers.arrays import IntArray

# Where a line stands, and then its device and packet, or else what is wrong with it.
_Line = tuple[str, tuple[int, bytes] | str]


def has_lines(codec: Codec) -> bool:
    """Say whether `encode` writes packets for this codebook. It writes messages for any other."""
    return codec.link is not None and codec.link.has_rows


def write_lines(
    codec: Codec, device: int, batches: Iterable[Batch], file: IO[bytes], first_row: int = 0
) -> tuple[int, int, int]:
    """Encode a device's log, and write each packet to `file` at once as a `NAME HEX` line.

    Return the numbers of rows, of packets, and of bytes in the packets.
    """
    if codec.link_design.feedback:
        raise no_batches()
    name, sender = codec.rule.devices[device].name, Sender(codec, device, row=first_row)
    counted, count, size = CountedBatches(batches), 0, 0
    for packets in sender._packets_of(counted):
        file.write(b"".join(packet_line(name, packet) for packet in packets))
        file.flush()
        count, size = count + len(packets), size + sum(map(len, packets))
    return counted.rows, count, size


def open_decoding(
    codec: Codec,
    files: Sequence[Opened],
    absent: object,
    first_row: int | None = None,
    skip_bad: bool = False,
    older: Sequence[Codec] = (),
) -> "MessageDecoding | StreamDecoding | LineDecoding":
    """Return a decoder for `files` of packets or of messages, whichever the codebook uses.

    `absent` names the devices that sent nothing. Packets may also have been encoded with the
    `older` codebooks. With `skip_bad`, bad packets count as lost.
    """
    devices = absent_devices(codec, absent)
    if has_lines(codec):
        return LineDecoding(codec, files, devices, first_row, skip_bad, older)
    if older:
        raise InputError("only codebooks of packets with rows can be decoded together")
    return open_messages(codec, files, devices)


class LineDecoding:
    """Decodes files of packets as `NAME HEX` lines, with the same methods as `MessageDecoding`.

    With `skip_bad`, lines that are bad or far from all other rows count as lost packets.
    """

    local = False

    def __init__(
        self,
        codec: Codec,
        files: Sequence[Opened],
        absent: Collection[int],
        first_row: int | None = None,
        skip_bad: bool = False,
        older: Sequence[Codec] = (),
    ) -> None:
        def new_reception() -> Reception:
            if older:
                return MixedReception([*older, codec], absent)
            return Reception(codec, absent=absent)

        self._codec, self._reception = codec, new_reception()
        self.senders: list[str | None] = [None] * len(files)
        lines: Iterable[_Line] = self._lines(files)
        doubts: dict[int, str] = {}
        if skip_bad:
            lines = list(lines)
            packets = [None if isinstance(own, str) else own for _, own in lines]
            doubts = untrusted(packets, new_reception)
        faults = self._take(lines, doubts, skip_bad)
        if first := next(faults, None):
            _warn(f"skipped {1 + sum(1 for _ in faults):,} bad lines. The first is {first}")
        for reason in dict.fromkeys(doubts.values()):
            place = min(place for place, own in doubts.items() if own == reason)
            _warn(f"skipped {list(lines)[place][0]}: {reason}")
        if not self._reception.heard:
            raise DecodeError("there is no packet at all")
        excused = {*self._reception.heard, *absent}
        if unheard := [d.name for k, d in enumerate(codec.rule.devices) if k not in excused]:
            _warn(f"there is no packet from {short_list(unheard)}")
        if late := sum(self._reception.end.counts(d).get("late", 0) for d in self._reception.heard):
            _warn(
                f"{late:,} packets count as lost, because they come far from the other packets of "
                "their rows, or from another codebook. Give packets in the order of their arrival"
            )
        runs = self._reception.runs()
        if first_row is not None and runs and first_row <= runs[0].start:
            self._reception.first_row = first_row
        self._rows: IntArray | range
        if codec.timed:
            each = [np.arange(run.start, run.stop) for run in runs]
            self._rows = np.concatenate([np.zeros(0, dtype=np.int64), *each])
        else:
            self._rows = self._reception.span(
                _without_strays(runs) if skip_bad else runs, first_row
            )
        self.rows = None if codec.timed else len(self._rows)

    def outputs(
        self, side: Batches, partial: bool = False
    ) -> Iterator[tuple[IntArray | None, Outputs]]:
        """Yield each chunk's time slots (or None) and the values and bounds of each output.

        `side` has the receiver's own readings.
        """
        rows, timed, batches = self._rows, self._codec.timed, list(side)
        if timed and len(rows):  # The side information may settle a slot whose packets were lost.
            slots = np.concatenate([rows, *(b.slots for b in batches if b.slots is not None)])
            rows = np.unique(slots[(slots >= rows[0]) & (slots <= rows[-1])])
        elif side.stamp and not timed:
            _warn(
                "the side data have a time column, but these packets carry no times, so rows meet "
                "by position and that cannot be checked. Give the problem `time`"
            )
        for own, found in self._reception.outputs(rows, batches):
            yield own if timed else None, found

    def _lines(self, files: Sequence[Opened]) -> Iterator[_Line]:
        """Yield each line's location, with its (device, packet) pair or an error message."""
        rule = self._codec.rule
        parser = PacketLines(device.name for device in rule.devices)
        for name, file in files:
            for number, line in numbered_lines(file):
                try:
                    sender, packet = parser.parse(line)
                except StrayPacket as error:
                    yield f"{name}, line {number}", str(error)
                else:
                    yield f"{name}, line {number}", (rule.device(sender), packet)

    def _take(
        self, lines: Iterable[_Line], doubts: Mapping[int, str], skip_bad: bool
    ) -> Iterator[str]:
        """Give the packets in `lines` to the receiver. Those at positions in `doubts` are bad.

        A bad line raises `DecodeError`. With `skip_bad`, it is skipped and the reason is yielded.
        """
        for number, (place, content) in enumerate(lines):
            try:
                if isinstance(content, str) or number in doubts:
                    raise StrayPacket(doubts.get(number, content))
                self._reception.receive(*content)
            except StrayPacket as error:
                if not skip_bad:
                    raise DecodeError(
                        f"{place}: {error}. To count it as lost, use --skip-bad"
                    ) from None
                yield f"{place}: {error}"
            except DecodeError as error:
                raise DecodeError(f"{place}: {error}") from None


def _without_strays(runs: Sequence[range]) -> Sequence[range]:
    """Return the largest group of row ranges that has no long gap, and warn of the others."""
    groups = [list(runs[:1])]
    for before, run in itertools.pairwise(runs):
        if run.start - before.stop > limit("silence"):
            groups.append([])
        groups[-1].append(run)
    kept = max(groups, key=lambda group: sum(map(len, group)))
    if groups[1:]:
        _warn(f"skipped the packets that are far from rows {kept[0][0]:,} to {kept[-1][-1]:,}")
    return kept


def _warn(message: str) -> None:
    warnings.warn(message, EwcgWarning, stacklevel=5)
