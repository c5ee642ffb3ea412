"""Opening the logs that users give a codebook: a device's readings, and the side information."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ewcg.errors import BadReading, EwcgWarning, InputError
from ewcg.formats.tables import Log, TableFormat, row_error
from ewcg.model.rule import Device
from ewcg.problem.logs import table_format
from ewcg.runtime.batches import Batch, Batches
from ewcg.runtime.codec import Codec


@contextmanager
def device_batches(
    codec: Codec, device: int, data: Any, table: Mapping[str, Any] | None
) -> Iterator[Batches]:
    """Open a device's log as a context manager that gives batches of value indices.

    A `BadReading` raised inside the `with` block becomes an error that names the row in the log.
    """
    sources, form, reads = (
        codec.rule.sources,
        table_form(codec, table),
        codec.rule.devices[device].reads,
    )
    _warn_if_lossy(codec)
    try:
        yield _batches(codec, reads, data, form)
    except BadReading as error:
        place = (data, form, [sources.names[k] for k in reads], error.position, str(error))
        raise row_error(*place, any_missing=sources.any_missing, timed=codec.timed) from error


def side_batches(codec: Codec, data: Any, table: Mapping[str, Any] | None) -> Batches:
    """Open the side information `data`, and return its value indices in batches.

    Raise `InputError` if the codebook needs side information and `data` is None.
    """
    sources = codec.rule.sources
    if sources.side and data is None:
        names = ", ".join(sources.side)
        raise InputError(f"the receiver needs the readings of {names}: give --side-data (`side`)")
    if data is not None and not sources.side:
        warnings.warn("the codebook uses no side data", EwcgWarning, stacklevel=3)
    _warn_if_lossy(codec)
    if not sources.side:
        return Batches()
    return _batches(codec, sources.side_axes, data, table_form(codec, table))


def derived(
    codec: Codec, devices: Sequence[Device], batches: Iterable[Batch], from_start: bool = True
) -> Iterator[Batch]:
    """Yield batches of the values that `devices` send, computed from their readings."""
    derivers = [codec.rule.deriver(device, from_start) for device in devices]
    first_row = 0
    for batch in batches:
        rows = first_row + np.arange(len(batch)) if batch.slots is None else batch.slots
        columns, first_row = iter(batch.columns), first_row + len(batch)
        each = (
            deriver.derive(rows, [next(columns) for _ in device.reads])
            for deriver, device in zip(derivers, devices, strict=True)
        )
        if sent := [column for own in each for column in own]:
            yield Batch(sent, batch.slots)


def table_form(codec: Codec, table: Mapping[str, Any] | None) -> TableFormat:
    """Return the codebook's settings for reading logs, overridden by those in `table`."""
    table_format(table)
    return replace(codec.form, **{k: v for k, v in (table or {}).items() if v is not None})


def _batches(codec: Codec, axes: Sequence[int], data: Any, form: TableFormat) -> Batches:
    sources = codec.rule.sources
    alphabets = [sources.alphabets[k] for k in axes]
    log = Log(data, alphabets, form, codec.timing, any_missing=sources.any_missing)
    return Batches((Batch(columns, slots) for slots, columns in log), log.stamp)


def _warn_if_lossy(codec: Codec) -> None:
    if chance := codec.error_probability:
        message = f"this codebook is lossy: f is wrong with probability {chance:.4g}"
        warnings.warn(message, EwcgWarning, stacklevel=4)
