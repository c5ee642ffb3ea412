"""Encode and decode whole messages, in whichever format the codebook has."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import IO

from ewcg.hooks.live import no_batches
from ewcg.model.rule import Outputs
from ewcg.model.sources import source_names
from ewcg.model.split_rule import SplitRule
from ewcg.runtime import encoding, version1
from ewcg.runtime.batches import Batch
from ewcg.runtime.codec import Codec
from ewcg.runtime.decoding import Decoding, Opened
from ewcg.runtime.encoding import Named
from ewcg.runtime.received import Tally
from ewcg.runtime.streams import StreamDecoding, encode_streams
from ewcg.solvers.arrays import IntArray


def encode_message(
    codec: Codec,
    device: int,
    batches: Iterable[Batch],
    file: IO[bytes],
    requests: Sequence[Named] = (),
    stamp: Sequence[int] = (),
) -> int:
    """Encode a device's `batches` of readings to `file`, and return the number of rows.

    If there are `requests`, the answer to the last of them is written in place of the first
    message.
    """
    if codec.link:
        raise no_batches()
    if isinstance(codec.rule, SplitRule):
        return encode_streams(codec, device, batches, file, requests, stamp)
    (axis,) = codec.rule.devices[device].sends
    if codec.version == 1:
        return version1.encode(codec.parts[0], axis, batches, file, requests)
    return encoding.encode(codec.parts[0], axis, batches, file, requests, stamp)


class MessageDecoding:
    """One pass over the messages and answers in `files`. The devices in `absent` sent none.

    `senders` holds the name of each file's device, if it has one. `rows` is None if rows are
    matched by time, and `local` then says that no log's times had a known zone.
    """

    def __init__(self, codec: Codec, files: Sequence[Opened], absent: Collection[int]) -> None:
        part, axes = codec.parts[0], {codec.rule.devices[d].sends[0] for d in absent}
        self._decoding = (version1.Decoding1 if codec.version == 1 else Decoding)(part, files, axes)
        self.senders = [None if k is None else part.names[k] for k in self._decoding.senders]
        self.rows, self.local = self._decoding.rows, getattr(self._decoding, "local", False)

    @property
    def tally(self) -> Tally:
        """The counts of the frames that could have failed to decode, and of those that did."""
        return getattr(self._decoding, "tally", {})

    def outputs(
        self, side: Iterable[Batch], partial: bool = False
    ) -> Iterator[tuple[IntArray | None, Outputs]]:
        """Yield each chunk's time slots (or None) and the values and bounds of each output.

        `side` has the receiver's own readings. If more data is needed from a device, `NeedMore` is
        raised at the end, and incomplete chunks are yielded only with `partial`.
        """
        for slots, found in self._decoding.enclosures(side, partial):
            yield slots, {"f": found}


def open_messages(
    codec: Codec, files: Sequence[Opened], absent: Collection[int]
) -> MessageDecoding | StreamDecoding:
    """Check the files of messages and answers, and return their decoding."""
    if codec.link:
        raise no_batches()
    return (StreamDecoding if isinstance(codec.rule, SplitRule) else MessageDecoding)(
        codec, files, absent
    )


def absent_devices(codec: Codec, given: object) -> set[int]:
    """Return the numbers of the devices that a list of names, of devices or groups, stands for."""
    rule = codec.rule
    names = [device.name for device in rule.devices]
    owner = {rule.sources.names[k]: d.name for d in rule.devices for k in d.reads}
    groups = {g: tuple(owner.get(m, m) for m in ms) for g, ms in rule.sources.groups.items()}
    return {rule.device(name) for name in source_names(given, names, groups, "absent")}
