"""Opening what users give a codebook: a source's log, the side information, and messages."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from ewcg.errors import BadReading, EwcgWarning, InputError, unknown
from ewcg.formats.tables import Log, TableFormat, row_error
from ewcg.hooks.live import LiveScheme, no_batches
from ewcg.model.sources import source_names
from ewcg.problem.logs import table_format
from ewcg.runtime.batches import Batch, Batches
from ewcg.runtime.codec import Codec
from ewcg.runtime.decoding import Decoding, Opened
from ewcg.runtime.packets.lines import LineDecoding
from ewcg.runtime.version1 import Decoding1


def sender_axis(codec: Codec, source: str) -> int:
    if source not in codec.names:
        raise unknown("source", source, [codec.names[k] for k in codec.senders])
    axis = codec.book.sources.axis(source)
    if axis in codec.side:
        raise InputError(
            f"{source} is side information: the receiver holds it, and it sends nothing"
        )
    return axis


@contextmanager
def source_batches(
    codec: Codec, source: str, data: Any, table: Mapping[str, Any] | None
) -> Iterator[tuple[int, Batches]]:
    """Yield a source's axis and value indices, and give a reading refused in the block its row."""
    sources, form, axis = codec.book.sources, _form(codec, table), sender_axis(codec, source)
    _warn_if_lossy(codec)
    try:
        yield axis, _batches(codec, [axis], data, form)
    except BadReading as error:
        place = (data, form, [source], error.position, str(error))
        raise row_error(*place, any_missing=sources.any_missing, timed=codec.book.timed) from error


def side_batches(codec: Codec, data: Any, table: Mapping[str, Any] | None) -> Batches:
    """Return the value indices of the side information."""
    if codec.side and data is None:
        names = ", ".join(codec.book.sources.side)
        raise InputError(f"the receiver needs the readings of {names}: give --side-data (`side`)")
    if data is not None and not codec.side:
        warnings.warn("the codebook uses no side data", EwcgWarning, stacklevel=3)
    _warn_if_lossy(codec)
    return _batches(codec, codec.side, data, _form(codec, table)) if codec.side else Batches()


def open_decoding(
    codec: Codec, files: Sequence[Opened], absent: object, **for_packets: Any
) -> Decoding | Decoding1 | LineDecoding:
    """Check the files, in the format of the codebook."""
    if isinstance(codec.scheme, LiveScheme):
        raise no_batches()
    sources = codec.book.sources
    names = source_names(absent, [codec.names[k] for k in codec.senders], sources.groups, "absent")
    axes = {sources.axis(name) for name in names}
    if codec.book.packets:
        return LineDecoding(codec, files, axes, **for_packets)
    return (Decoding1 if codec.content.version == 1 else Decoding)(codec, files, axes)


def _batches(codec: Codec, axes: Sequence[int], data: Any, form: TableFormat) -> Batches:
    sources = codec.book.sources
    alphabets = [sources.alphabets[k] for k in axes]
    log = Log(data, alphabets, form, codec.book.timing, any_missing=sources.any_missing)
    return Batches((Batch(columns, slots) for slots, columns in log), log.stamp)


def _form(codec: Codec, table: Mapping[str, Any] | None) -> TableFormat:
    """Return the problem's `[table]` settings, overridden by those given."""
    table_format(table)
    return replace(codec.book.form, **{k: v for k, v in (table or {}).items() if v is not None})


def _warn_if_lossy(codec: Codec) -> None:
    if chance := codec.book.design.error_probability:
        message = f"this codebook is lossy: f is wrong with probability {chance:.4g}"
        warnings.warn(message, EwcgWarning, stacklevel=4)
