"""The public class `Codebook`, and the function `design` that makes one."""

import io
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.atomic import StrPath
from ewcg.errors import DecodeError, InputError, NeedMore
from ewcg.formats.codebook import read_content, write_content
from ewcg.hooks.registry import Registry, default_registry
from ewcg.pipeline.design import design_codec
from ewcg.pipeline.keeping import flash_note, inherited_settings, to_flash
from ewcg.pipeline.prepare import apply_settings
from ewcg.problem.problem import Problem, as_problem
from ewcg.reports.display import Displayed, Section
from ewcg.reports.rule_views import rule_in_words, tolerance_text
from ewcg.reports.run_views import caption, codebook_view
from ewcg.reports.solutions import solutions
from ewcg.reports.thresholds import thresholds
from ewcg.runtime.codec import Codec
from ewcg.runtime.encoding import Named
from ewcg.runtime.ends import ONE_WAY, Receiver, Sender
from ewcg.runtime.lines import has_lines, open_decoding, write_lines
from ewcg.runtime.logs import device_batches, side_batches
from ewcg.runtime.messages import encode_message
from ewcg.solvers.boxes import Enclosure, as_objects, joined

Messages = Iterable[bytes] | Mapping[str, bytes]


class Codebook(Displayed):
    """All that the devices and the receiver must share: the result of a design.

    Get one from `ewcg.design` or `Codebook.load`. Use `encode` and `decode` for whole logs, or
    `sender` and `receiver` to send packets reading by reading.
    """

    def __init__(self, codec: Codec) -> None:
        self._codec = codec
        self._flashing: dict[str, Any] = {}  # What `keep` adds to `to_dict`.

    @classmethod
    def load(cls, path: StrPath, *, registry: Registry | None = None) -> "Codebook":
        """Return the codebook in the file at `path`.

        `registry` supplies the plugins that it names.
        """
        data, version = read_content(path)
        return cls(Codec(data, registry or default_registry(), version))

    def save(self, path: StrPath) -> None:
        """Write the codebook to the file at `path`, atomically."""
        write_content(path, self._codec.data, self._codec.version)

    @property
    def sources(self) -> tuple[str, ...]:
        """The devices that send. A source that is in no device is a device of its own."""
        return tuple(device.name for device in self._codec.rule.devices)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the outputs. A lone function is called "f"."""
        return self._codec.rule.outputs

    @property
    def side(self) -> tuple[str, ...]:
        """The names of the sources that the receiver reads itself, which need not be sent."""
        return self._codec.rule.sources.side

    @property
    def lossy(self) -> bool:
        """Whether the design allows a wrong f on readings that can occur."""
        return self.error_probability > 0

    @property
    def error_probability(self) -> float:
        """The probability that a sample's f is wrong, under the design's PMF."""
        return self._codec.error_probability

    def encode(
        self,
        source: str,
        data: Any,
        *,
        request: bytes | Iterable[bytes] | None = None,
        table: Mapping[str, Any] | None = None,
    ) -> bytes:
        """Return the message that the device `source` sends for its readings `data`.

        `data` is the readings, a data frame or mapping that has them, or the path of a table. With
        `request`, which is one request or the list of all so far, it returns the device's answer
        instead. That is empty if nothing was asked of the device. If the codebook has a link, the
        result is its packets, as lines of the form `NAME HEX`.
        """
        file, requests = io.BytesIO(), [] if request is None else _named(request, "request")
        device = self._codec.rule.device(source)
        with device_batches(self._codec, device, data, table) as batches:
            if not has_lines(self._codec):
                encode_message(self._codec, device, batches, file, requests, batches.stamp)
            elif requests:
                raise InputError(ONE_WAY)
            else:
                write_lines(self._codec, device, batches, file)
        return file.getvalue()

    def decode(
        self,
        messages: Messages,
        side: Any = None,
        *,
        table: Mapping[str, Any] | None = None,
        absent: Iterable[str] = (),
        output: str | None = None,
    ) -> NDArray[Any]:
        """Return f for each sample, from one message per source and any answers, in any order.

        `side` holds the side information's readings, and `absent` names sources whose messages
        or answers never came. If a row may lack f, the result is an array of objects with None on
        those rows. `NeedMore` carries a request for `encode`. `output` names the output to give.
        """
        absent = [absent] if isinstance(absent, str) else list(absent)
        found = self.enclose(messages, side, table=table, absent=absent, output=output)
        codec = self._codec
        may_lack = absent or codec.timed or codec.link or codec.rule.remembers
        if codec.rule.sent.always_settled and not may_lack and found.settled.all():
            return found.value
        return as_objects(found)

    def enclose(
        self,
        messages: Messages,
        side: Any = None,
        *,
        table: Mapping[str, Any] | None = None,
        absent: Iterable[str] = (),
        partial: bool = False,
        output: str | None = None,
    ) -> Enclosure:
        """Decode the messages as `decode` does, and return an `Enclosure` of f.

        It also has bounds on f for the rows that have no value, and each row's `time`. With
        `partial`, it returns what is known so far in place of raising `NeedMore`.
        """
        codec, files = self._codec, _named(messages, "message")
        output = codec.rule.output(output)
        decoding = open_decoding(codec, [(name, io.BytesIO(data)) for name, data in files], absent)
        for name, (called, _), sender in zip(
            messages if isinstance(messages, Mapping) else (), files, decoding.senders, strict=False
        ):
            if sender not in (None, name):
                raise DecodeError(f"{called} is from source {sender}: they are swapped")
        parts = []
        times: list[NDArray[Any]] = [np.zeros(0, dtype=np.int64)]
        with suppress(*[NeedMore] * partial):
            for slots, found in decoding.outputs(side_batches(codec, side, table), partial):
                parts.append(found[output])
                times += [] if slots is None else [slots]
        timing = codec.timing
        return replace(joined(parts), time=timing.times(np.concatenate(times)) if timing else None)

    def sender(self, source: str, *, heartbeat: float | None = None) -> Sender:
        """Return the sender that turns the readings of the device `source` into packets, one at a
        time.

        With the link `live`, it sends at least once in each `heartbeat`.
        """
        return Sender(self._codec, self._codec.rule.device(source), heartbeat)

    def receiver(self, *, heartbeat: float | None = None) -> Receiver:
        """Return the receiver that turns packets into outputs.

        With the link `live`, give it the same `heartbeat` as the senders.
        """
        return Receiver(self._codec, heartbeat)

    def solutions(self) -> list[dict[str, Any]]:
        """Return each source's classes and the table that gives f from them.

        The list has several entries if the codebook has several parts, or alternates between
        colorings.
        """
        return [design for part in self._codec.parts for design in solutions(part)]

    def to_dict(self) -> dict[str, Any]:
        """Return what `ewcg design --json` prints."""
        codec, part = self._codec, self._codec.parts[0]
        return {
            "scheme": codec.scheme_name,
            "pipeline": dict(codec.settings),
            "sources": {name: codec.figures(number) for number, name in enumerate(self.sources)},
            "groups": {name: list(members) for name, members in codec.rule.sources.groups.items()},
            "side": list(self.side),
            "tolerance": tolerance_text(codec.tolerances),
            "outputs": list(self.outputs),
            "rule": rule_in_words(codec),
            "lossy": self.lossy,
            "error_probability": self.error_probability,
            "validated_error": part.design.validated_error,
            "notes": codec.notes,
            "fingerprint": codec.fingerprint.hex(),
        } | self._flashing

    def _thresholds(self) -> str:
        return thresholds([(part.sources, part.stored_classes) for part in self._codec.parts])

    def _sections(self) -> list[Section]:
        return codebook_view(self.to_dict(), caption(self._codec))


def design(
    problem: Problem | StrPath,
    *,
    registry: Registry | None = None,
    keep: Codebook | StrPath | None = None,
    **settings: Any,
) -> Codebook:
    """Design and return a codebook for a problem, or for the problem file at a path.

    `settings` override the problem's `side`, `tolerance` and `pipeline`.

    Devices keep their firmware from the older codebook `keep` wherever it still serves. Its link
    and that link's settings are then the defaults, and the notes name the devices to flash.
    """
    if keep is None:
        return Codebook(design_codec(*apply_settings(problem, registry, settings))[0])
    old = (keep if isinstance(keep, Codebook) else Codebook.load(keep, registry=registry))._codec
    problem = as_problem(problem, settings.get("parameters"))
    link = apply_settings(problem, registry, settings)[1].pipeline.link
    settings |= inherited_settings(old, {**problem._pipeline, **settings}, link)
    book = Codebook(design_codec(*apply_settings(problem, registry, settings), old)[0])
    flash = to_flash(book._codec, old)
    book._flashing = {
        "flash": flash,
        "notes": [*book._codec.notes, flash_note(book._codec, old, flash)],
    }
    return book


def _named(files: Any, noun: str) -> list[Named]:
    """Return one or several byte strings as (name, bytes) pairs, named for error messages."""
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
