"""What the gateway's loop needs of a receiver, whether its link has rows or not."""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from ewcg.formats.tables import CellReader
from ewcg.runtime.codec import Codec
from ewcg.solvers.boxes import Enclosure

Record = dict[str, Any]
"""An object of JSON."""


class Service(ABC):
    """A receiver, and what the gateway prints of it. Times are in seconds since 1970.

    Devices are known by their numbers in `codec`, the codebook whose outputs are published.
    `lines` holds the lines of JSON that wait to be printed.
    """

    def __init__(self, codec: Codec) -> None:
        self.codec = codec
        self.lines: list[str] = []
        alphabets = codec.rule.sources.alphabets
        self.side_readers = [
            CellReader(alphabets[held.reads[0]], codec.form, allow_missing=True, from_text=True)
            for held in codec.rule.held
        ]

    @abstractmethod
    def receive(self, device: int, packet: bytes, stamp: float | None, now: float) -> bool:
        """Decode a packet or raise `DecodeError`. Return whether it is verified as `device`'s.

        `stamp` is the time at which the network received it, if known.
        """

    @abstractmethod
    def hold(self, held: int, index: int | None, row: int | None, now: float) -> None:
        """Record a reading of the `held`-th source that the gateway reads itself.

        `index` is its position among the source's values, or None if it is missing. `row` is its
        row, if the user gave one.
        """

    @abstractmethod
    def advance(self, now: float, caught_up: bool) -> None:
        """Take the time, and add to `lines` what has become known.

        `caught_up` says that every packet which the network has had so far was passed on.
        """

    @abstractmethod
    def outbox(self) -> list[tuple[int, bytes]]:
        """Remove and return the packets queued for the devices, as (device, packet) pairs."""

    @abstractmethod
    def present(self, now: float) -> Mapping[str, Record]:
        """Return what to show of each output now. A value that is stale is None."""

    @abstractmethod
    def conditions(self, now: float) -> list[Record]:
        """Return a status record for each device, with flags such as `silent` and `conflict`."""

    @abstractmethod
    def kinds(self) -> Mapping[str, str]:
        """Return each output's NumPy `dtype.kind`, such as "b" for a Boolean."""

    def side_ended(self, now: float) -> None:
        """Note that no more side information will come."""

    def interrupted(self) -> None:
        """Note that the connection has come or gone, so that packets may have been missed."""

    def printed(self) -> None:
        """Note that all `lines` so far have been written."""


def values_of(found: Enclosure) -> list[Record]:
    """Return each row's `value`, `low` and `high`, with None for what is not known."""
    columns = (
        found.value.tolist(),
        found.settled.tolist(),
        found.low.tolist(),
        found.high.tolist(),
    )
    return [
        {
            "value": _plain(value) if settled else None,
            "low": low if math.isfinite(low) else None,
            "high": high if math.isfinite(high) else None,
        }
        for value, settled, low, high in zip(*columns, strict=True)
    ]


def as_json(record: Record) -> str:
    """Return one line of strict JSON, in ASCII."""
    return json.dumps(record, allow_nan=False)


def _plain(value: Any) -> Any:
    """Return a value that JSON can hold. It has no number for infinity, so that becomes text."""
    value = value.item() if hasattr(value, "item") else value
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
