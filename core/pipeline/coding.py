"""Calls to a coder, with every answer checked."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ewcg.errors import DecodeError, InputError, NeedMore, PluginError
from ewcg.hooks.coders import Coder, CoverCoder, JointCoder, Model, Payload, Stream
from ewcg.hooks.plugin import blame, title
from ewcg.hooks.registry import Registry
from ewcg.model.book import Channel
from ewcg.model.sending import Sending
from ewcg.pipeline.settings import create
from ewcg.solvers.arrays import IntArray

MAX_ROUNDS = 64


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
    def load(cls, channel: Channel, registry: Registry) -> "Fitted":
        if channel.coder not in registry.names("coder"):
            raise InputError(
                f"the codebook needs the coder {channel.coder!r}. Install its package, or load "
                "it with --plugin"
            )
        coder = create(registry.get("coder", channel.coder), channel.options)
        covers = channel.sending.classes is not None
        if not isinstance(coder, Coder) or isinstance(coder, CoverCoder) != covers:
            raise InputError(f"{title(coder)} is not the kind of coder that the codebook needs")
        return cls(coder, channel.model, channel.sending)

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
