"""The codebook as users hold it."""

import io
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.atomic import StrPath
from ewcg.errors import DecodeError, InputError, NeedMore
from ewcg.formats.codebook import Content
from ewcg.hooks.live import LiveScheme
from ewcg.hooks.registry import Registry, default_registry
from ewcg.pipeline.prepare import apply_settings
from ewcg.pipeline.task import design_codec
from ewcg.problem.problem import Problem
from ewcg.reports.display import Displayed, Section
from ewcg.reports.run_views import codebook_view
from ewcg.reports.solutions import solutions
from ewcg.reports.thresholds import thresholds
from ewcg.runtime.codec import Codec
from ewcg.runtime.encoding import Named, encode
from ewcg.runtime.live import LiveReceiver, LiveSender
from ewcg.runtime.logs import open_decoding, sender_axis, side_batches, source_batches
from ewcg.runtime.packets.lines import write_lines
from ewcg.runtime.packets.receiver import PacketReceiver
from ewcg.runtime.packets.sender import ONE_WAY, PacketSender
from ewcg.solvers.boxes import Enclosure, joined

Messages = Iterable[bytes] | Mapping[str, bytes]


class Codebook(Displayed):
    """All that the encoders and the receiver need. Get one from `ewcg.design` or `load`."""

    def __init__(self, codec: Codec) -> None:
        self._codec = codec

    @classmethod
    def load(cls, path: StrPath, *, registry: Registry | None = None) -> "Codebook":
        """Read a codebook file."""
        return cls(Codec(Content.read(path), registry or default_registry()))

    def save(self, path: StrPath) -> None:
        """Write the codebook file."""
        self._codec.content.write(path)

    @property
    def sources(self) -> tuple[str, ...]:
        """The sources that send messages."""
        return tuple(self._codec.names[k] for k in self._codec.senders)

    @property
    def side(self) -> tuple[str, ...]:
        """The sources that the receiver holds."""
        return self._codec.book.sources.side

    @property
    def lossy(self) -> bool:
        """Whether f can come out wrong on the support."""
        return self.error_probability > 0

    @property
    def error_probability(self) -> float:
        """The probability that a sample's f is wrong, under the design's PMF."""
        return self._codec.book.design.error_probability

    def encode(
        self,
        source: str,
        data: Any,
        *,
        request: bytes | Iterable[bytes] | None = None,
        table: Mapping[str, Any] | None = None,
    ) -> bytes:
        """Return a source's message or, with `request`, its answer, which is empty if none is due.

        `data` is the readings, a data frame or mapping that has them, or the path of a table.
        `request` is one request, or the list of all so far. Packets come as `NAME HEX` lines.
        """
        file, requests = io.BytesIO(), [] if request is None else _named(request, "request")
        with source_batches(self._codec, source, data, table) as (axis, batches):
            if not self._codec.book.packets:
                encode(self._codec, axis, batches, file, requests, batches.stamp)
            elif requests:
                raise InputError(ONE_WAY)
            else:
                write_lines(self._codec, axis, batches, file)
        return file.getvalue()

    def decode(
        self,
        messages: Messages,
        side: Any = None,
        *,
        table: Mapping[str, Any] | None = None,
        absent: Iterable[str] = (),
    ) -> NDArray[Any]:
        """Return f for each sample, from one message per source and any answers, in any order.

        `side` holds the side information's readings, and `absent` names sources whose messages
        or answers never came. If a row may lack f, the result is an array of objects with None on
        those rows. `NeedMore` carries a request for `encode`.
        """
        absent = [absent] if isinstance(absent, str) else list(absent)
        found = self.enclose(messages, side, table=table, absent=absent)
        book = self._codec.book
        if book.sources.always_settled and not (absent or book.timed or book.packets):
            return found.value
        return np.where(found.settled, found.value.astype(object), np.array(None))

    def enclose(
        self,
        messages: Messages,
        side: Any = None,
        *,
        table: Mapping[str, Any] | None = None,
        absent: Iterable[str] = (),
        partial: bool = False,
    ) -> Enclosure:
        """Like `decode`, with bounds on the rows that are not settled, and each row's `time`.

        With `partial`, it returns what is known so far in place of raising `NeedMore`.
        """
        codec, files = self._codec, _named(messages, "message")
        decoding = open_decoding(codec, [(name, io.BytesIO(data)) for name, data in files], absent)
        for name, (called, _), axis in zip(
            messages if isinstance(messages, Mapping) else (), files, decoding.senders, strict=False
        ):
            if axis is not None and (sender := codec.names[axis]) != name:
                raise DecodeError(f"{called} is from source {sender}: they are swapped")
        parts = []
        times: list[NDArray[Any]] = [np.zeros(0, dtype=np.int64)]
        with suppress(*[NeedMore] * partial):
            for slots, found in decoding.enclosures(side_batches(codec, side, table), partial):
                parts.append(found)
                times += [] if slots is None else [slots]
        timing = codec.book.timing
        return replace(joined(parts), time=timing.times(np.concatenate(times)) if timing else None)

    def sender(self, source: str, *, heartbeat: float | None = None) -> PacketSender | LiveSender:
        """Return a source's end of a link of packets. A live one reports at each `heartbeat`."""
        if heartbeat is not None or isinstance(self._codec.scheme, LiveScheme):
            return LiveSender(self._codec, source, heartbeat)
        return PacketSender(self._with_packets(), sender_axis(self._codec, source))

    def receiver(self, *, heartbeat: float | None = None) -> PacketReceiver | LiveReceiver:
        """Return the receiver's end of a link of packets. Give it the sources' `heartbeat`."""
        if heartbeat is not None or isinstance(self._codec.scheme, LiveScheme):
            return LiveReceiver(self._codec, heartbeat)
        return PacketReceiver(self._with_packets())

    def _with_packets(self) -> Codec:
        if not self._codec.book.packets:
            raise InputError("this codebook sends whole messages. Design one with `packet_bytes`")
        return self._codec

    def solutions(self) -> list[dict[str, Any]]:
        """Return the classes and the decoding table: once, or for each design that takes turns."""
        return solutions(self._codec)

    def to_dict(self) -> dict[str, Any]:
        book, names = self._codec.book, self._codec.names
        return {
            "scheme": book.scheme,
            "pipeline": dict(book.settings),
            "sources": {names[k]: book.figures(k) for k in self._codec.senders},
            "groups": {name: list(members) for name, members in book.sources.groups.items()},
            "side": list(self.side),
            "tolerance": str(book.tolerance) if book.tolerance else None,
            "lossy": self.lossy,
            "error_probability": self.error_probability,
            "validated_error": book.design.validated_error,
            "notes": list(book.design.notes),
            "fingerprint": self._codec.fingerprint.hex(),
        }

    def _thresholds(self) -> str:
        return thresholds(self._codec.book.sources, self._codec.book.design.classes)

    def _sections(self) -> list[Section]:
        return codebook_view(self.to_dict())


def design(
    problem: Problem | StrPath, *, registry: Registry | None = None, **settings: Any
) -> Codebook:
    """Design a codebook. `settings` override the problem's `side`, `tolerance` and `pipeline`."""
    return Codebook(design_codec(*apply_settings(problem, registry, settings))[0])


def _named(files: Any, noun: str) -> list[Named]:
    if isinstance(files, Mapping):
        named = [(f"the {noun} of {name}", data) for name, data in files.items()]
    elif isinstance(files, bytes | bytearray | memoryview | str) or not isinstance(files, Iterable):
        named = [(f"the {noun}", files)]
    else:
        named = [(f"{noun} {number}", data) for number, data in enumerate(files, 1)]
    for name, data in named:
        if not isinstance(data, bytes | bytearray | memoryview):
            raise InputError(f"{name} must be bytes, not {type(data).__name__}")
    return [(name, bytes(data)) for name, data in named]
