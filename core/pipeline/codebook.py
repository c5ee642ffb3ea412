"""The codebook as users hold it."""

import io
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.atomic import StrPath
from ewcg.errors import DecodeError, EwcgWarning, InputError, unknown
from ewcg.formats import codebook as files
from ewcg.formats.message import Message
from ewcg.formats.tables import TableFormat, read_indices, row_error
from ewcg.hooks.registry import Registry, default_registry
from ewcg.model.alphabet import BadReading
from ewcg.pipeline.codec import Batches, Codec
from ewcg.pipeline.decoding import Decoding
from ewcg.problem.problem import table_format
from ewcg.reports.display import Displayed, Section
from ewcg.reports.run_views import codebook_view


class Codebook(Displayed):
    """All that the encoders and the receiver need. Get one from `ewcg.design` or `load`."""

    def __init__(self, content: bytes, registry: Registry) -> None:
        self._content = content
        self._codec = Codec(files.unpack(content), files.fingerprint(content), registry)

    @classmethod
    def load(cls, path: StrPath, *, registry: Registry | None = None) -> "Codebook":
        """Read a codebook file."""
        return cls(files.read_content(path), registry or default_registry())

    def save(self, path: StrPath) -> None:
        """Write the codebook file."""
        files.write_content(path, self._content)

    @property
    def sources(self) -> tuple[str, ...]:
        """The sources that send messages."""
        return tuple(self._codec.names[k] for k in self._codec.book.encoded)

    @property
    def side(self) -> tuple[str, ...]:
        """The sources that the receiver holds."""
        return tuple(self._codec.names[k] for k in self._codec.book.side_axes)

    @property
    def lossy(self) -> bool:
        """Whether f can come out wrong on the support."""
        return self._codec.book.lossy

    @property
    def error_probability(self) -> float:
        """The probability that a sample's f is wrong, under the design's PMF."""
        return self._codec.book.error_probability

    def encode(
        self,
        source: str,
        data: Any,
        *,
        request: bytes | None = None,
        table: Mapping[str, Any] | None = None,
    ) -> bytes:
        """Return a source's message, or with `request` the top-up that answers it.

        `data` is the readings, a data frame or mapping that has them, or the path of a table.
        """
        file, codec = io.BytesIO(), self._codec
        asked = None if request is None else _message(request, "the request")
        with source_batches(codec, source, data, table_format(table)) as (axis, batches):
            codec.encode(axis, batches, file, asked)
        return file.getvalue()

    def decode(
        self,
        messages: Iterable[bytes] | Mapping[str, bytes],
        side: Any = None,
        *,
        table: Mapping[str, Any] | None = None,
    ) -> NDArray[Any]:
        """Return f for each sample, from one message per source and any top-ups, in any order.

        `side` holds the side information's readings. If a source may be missing, the result is an
        array of objects with None on those rows. `NeedMore` carries a request for `encode`.
        """
        codec = self._codec
        if isinstance(messages, Mapping):
            opened = [_message(data, f"the message of {name}") for name, data in messages.items()]
        else:
            listed = [messages] if isinstance(messages, bytes) else messages
            opened = [_message(data, f"message {i + 1}") for i, data in enumerate(listed)]
        decoding = Decoding(codec, opened)
        for name, message in zip(
            messages if isinstance(messages, Mapping) else (), opened, strict=False
        ):
            if (sender := codec.names[message.header.axis]) != name:
                raise DecodeError(f"{message.name} is from source {sender}: they are swapped")
        parts = list(decoding.outcomes(side_batches(codec, side, table_format(table))))
        values = codec.book.values
        if codec.book.any_missing:
            values = np.array([*values.tolist(), None], dtype=object)
        return values[np.concatenate(parts)] if parts else values[:0]

    def to_dict(self) -> dict[str, Any]:
        return {
            **self._codec.book.summary,
            "side": list(self.side),
            "lossy": self.lossy,
            "error_probability": self.error_probability,
            "fingerprint": self._codec.fingerprint.hex(),
        }

    def _sections(self) -> list[Section]:
        return codebook_view(self.to_dict())


@contextmanager
def source_batches(
    codec: Codec, source: str, data: Any, form: TableFormat
) -> Iterator[tuple[int, Batches]]:
    """Yield a source's axis and value indices, and give a reading refused in the block its row."""
    if source not in codec.names:
        raise unknown("source", source, [codec.names[k] for k in codec.book.encoded])
    axis = codec.names.index(source)
    if axis in codec.book.side_axes:
        raise InputError(
            f"{source} is side information: the receiver holds it, and it sends nothing"
        )
    _warn_if_lossy(codec)
    gaps = codec.book.any_missing
    try:
        yield axis, read_indices(data, [codec.book.alphabets[axis]], form, any_missing=gaps)
    except BadReading as error:
        raise row_error(
            data, form, [source], error.position, str(error), any_missing=gaps
        ) from error


def side_batches(codec: Codec, data: Any, form: TableFormat) -> Batches:
    """Return the value indices of the side information."""
    alphabets = [codec.book.alphabets[k] for k in codec.book.side_axes]
    if alphabets and data is None:
        names = ", ".join(alphabet.name for alphabet in alphabets)
        raise InputError(f"the receiver needs the readings of {names}: give --side-data (`side`)")
    if data is not None and not alphabets:
        warnings.warn("the codebook uses no side data", EwcgWarning, stacklevel=3)
    _warn_if_lossy(codec)
    return (
        read_indices(data, alphabets, form, any_missing=codec.book.any_missing) if alphabets else []
    )


def _warn_if_lossy(codec: Codec) -> None:
    if codec.book.lossy:
        chance = codec.book.error_probability
        message = f"this codebook is lossy: f is wrong with probability {chance:.4g}"
        warnings.warn(message, EwcgWarning, stacklevel=4)


def _message(data: object, name: str) -> Message:
    if not isinstance(data, bytes | bytearray | memoryview):
        raise InputError(f"{name} must be bytes, not {type(data).__name__}")
    return Message(io.BytesIO(data), name)
