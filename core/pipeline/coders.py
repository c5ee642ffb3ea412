"""Calls to a coder, with every answer checked."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ewcg.errors import DecodeError, InputError, NeedMore, PluginError
from ewcg.hooks.coders import Coder, CoverCoder, JointCoder, Model, Payload, Stream
from ewcg.hooks.plugin import blame, title
from ewcg.hooks.registry import Registry
from ewcg.hooks.schemes import SymbolCode
from ewcg.model.sending import Sending
from ewcg.pipeline.settings import create, installed
from ewcg.solvers.arrays import IntArray

MAX_ROUNDS = 64
MAX_SYMBOLS = 2**31 - 1


@dataclass(frozen=True, eq=False)
class Fitted:
    """A coder with its model, for what one source sends."""

    coder: Coder
    model: Model
    sending: Sending

    @classmethod
    def fit(cls, coder: Coder, stream: Stream, sending: Sending) -> "Fitted":
        with blame(coder):
            model = coder.fit(stream)
            named = isinstance(model, Mapping) and all(isinstance(key, str) for key in model)
            arrays = {key: np.asarray(array) for key, array in model.items()} if named else {}
        if not named or any(
            array.size and (array.dtype.kind not in "biu" or int(array.max()) >= 2**63)
            for array in arrays.values()
        ):
            raise PluginError(f"{title(coder)} returned a model that is not named integer arrays")
        return cls(coder, {key: array.astype(np.int64) for key, array in arrays.items()}, sending)

    @classmethod
    def load(
        cls,
        name: str,
        options: Mapping[str, Any],
        model: Model,
        sending: Sending,
        registry: Registry,
    ) -> "Fitted":
        coder = create(installed(registry, "coder", name), options)
        covers = sending.classes is not None
        if not isinstance(coder, Coder) or isinstance(coder, CoverCoder) != covers:
            raise InputError(f"{title(coder)} is not the kind of coder that the codebook needs")
        return cls(coder, model, sending)

    def encode(self, symbols: IntArray) -> tuple[bytes, IntArray]:
        """Return the bytes, and the labels that the receiver should get from them."""
        with blame(self.coder):
            data = self._bytes(self.coder.encode(self.model, symbols.copy()))
        if self.sending.classes is None:
            return data, symbols
        labels = self._read_back(Payload(data, len(symbols)), symbols)
        if not self.sending.classes[labels, symbols].all():
            raise PluginError(f"{title(self.coder)} sent a class that does not hold the value")
        return data, labels

    def top_up(self, symbols: IntArray, request: bytes) -> bytes:
        if not isinstance(self.coder, JointCoder):
            raise InputError(f"{title(self.coder)} takes no requests")
        with blame(self.coder):
            return self._bytes(self.coder.top_up(self.model, symbols.copy(), request))

    def frames(self, count: int) -> int:
        with blame(self.coder):
            return (
                int(self.coder.frames(self.model, count))
                if isinstance(self.coder, JointCoder)
                else 0
            )

    def decode(self, payload: Payload) -> IntArray:
        try:
            labels = np.asarray(self.coder.decode(self.model, payload))
        except NeedMore as need:
            if isinstance(need.request, bytes) and isinstance(need.frames, int | np.integer):
                raise
            raise PluginError(f"{title(self.coder)} made a request that is not bytes") from need
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            raise DecodeError(f"{title(self.coder)} cannot decode it: {error}") from error
        if (
            labels.shape != (payload.count,)
            or labels.dtype.kind not in "iu"
            or not 0 <= labels.min() <= labels.max() < self.sending.labels
        ):
            raise DecodeError(f"{title(self.coder)} did not return {payload.count} valid symbols")
        return labels.astype(np.int32, copy=False)

    def seal(self, crc: int) -> bytes:
        """Return what is sent of the labels' CRC. Only a joint coder can fail by chance."""
        return crc.to_bytes(4, "little")[: 4 if isinstance(self.coder, JointCoder) else 2]

    def check(self, symbols: IntArray, known: IntArray | None) -> None:
        """Raise `PluginError` unless these symbols come back as they were sent."""
        data, labels = self.encode(symbols)
        if not np.array_equal(self._read_back(Payload(data, len(symbols), known), symbols), labels):
            raise PluginError(f"{title(self.coder)} decoded other symbols than it encoded")

    def _read_back(self, payload: Payload, symbols: IntArray) -> IntArray:
        for _ in range(MAX_ROUNDS):
            try:
                return self.decode(payload)
            except NeedMore as need:
                top_ups = (*payload.top_ups, self.top_up(symbols, need.request))
                payload = Payload(payload.data, payload.count, payload.known, top_ups)
            except DecodeError as error:
                raise PluginError(f"on its own bytes, {error}") from error
        raise PluginError(f"{title(self.coder)} still needs more after {MAX_ROUNDS} rounds")

    def _bytes(self, data: object) -> bytes:
        if not isinstance(data, bytes | bytearray):
            raise PluginError(f"{title(self.coder)} returned {type(data).__name__}, not bytes")
        return bytes(data)


@dataclass(frozen=True, eq=False)
class CheckedCode(SymbolCode):
    fitted: Fitted

    @classmethod
    def from_model(cls, entry: Mapping[str, Any], registry: Registry) -> "CheckedCode":
        size, options = entry["symbols"], json.loads(entry["options"])
        if not 0 < size <= MAX_SYMBOLS:
            raise ValueError("bad number of symbols")
        sending = Sending(np.array([size - 1]))  # Only its number of symbols is used.
        return cls(Fitted.load(entry["coder"], options, dict(entry["model"]), sending, registry))

    def encode(self, symbols: IntArray) -> bytes:
        if not len(symbols):
            return b""
        data, labels = self.fitted.encode(symbols.astype(np.int32, copy=False))
        return data + self.fitted.seal(digest(labels, 0))

    def decode(self, data: bytes, count: int) -> IntArray:
        if not count:
            return np.zeros(0, dtype=np.int32)
        labels = self.fitted.decode(Payload(data[:-2], count))
        if self.fitted.seal(digest(labels, 0)) != data[-2:]:
            raise DecodeError(f"{title(self.fitted.coder)} decoded other symbols than were sent")
        return labels


def digest(labels: IntArray, crc: int) -> int:
    """Extend the checksum of what the receiver should decode."""
    return zlib.crc32(np.ascontiguousarray(labels, dtype="<i4").data, crc)
