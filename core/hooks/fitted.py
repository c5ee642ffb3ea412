"""Wrappers around a fitted coder, which check everything that the plugin returns."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ewcg.errors import DecodeError, InputError, NeedMore, PluginError, Unsuitable
from ewcg.hooks.coders import Coder, JointCoder, Model, Payload, Stream
from ewcg.hooks.plugin import blame, declared_options, title
from ewcg.solvers.arrays import BoolArray, IntArray, draw
from ewcg.solvers.codes.records import digest

MAX_ROUNDS = 64
_VERIFIED = 1 << 11  # The symbols on which a fitted coder must make a round trip.


@dataclass(frozen=True, eq=False)
class FittedCoder:
    """A coder with its model, for `size` symbols. Every answer of the coder is checked.

    With a `CoverCoder`, `classes[c, s]` says that symbol s may be sent as class c. A *label* is
    what the receiver decodes: the class if there are classes, and else the symbol.
    """

    coder: Coder
    model: Model
    size: int
    classes: BoolArray | None = None

    @classmethod
    def fit(cls, coder: Coder, stream: Stream) -> "FittedCoder":
        """Fit the coder to a stream, or raise `Unsuitable` if the stream has too many symbols."""
        size, classes = len(stream.probabilities), stream.classes
        if coder.max_symbols is not None and size > coder.max_symbols:
            raise Unsuitable(
                f"{title(coder)} handles up to {coder.max_symbols} symbols, not {size}"
            )
        classes = None if classes is None else classes.copy()  # The coder may change the stream's.
        with blame(coder):
            model = coder.fit(stream)
            named = isinstance(model, Mapping) and all(isinstance(key, str) for key in model)
            arrays = {key: np.asarray(array) for key, array in model.items()} if named else {}
        if not named or any(
            array.size and (array.dtype.kind not in "biu" or int(array.max()) >= 2**63)
            for array in arrays.values()
        ):
            raise PluginError(f"{title(coder)} returned a model that is not named integer arrays")
        return cls(coder, {k: a.astype(np.int64) for k, a in arrays.items()}, size, classes)

    def describe(self) -> dict[str, Any]:
        """Return the coder's name, options and model, to be stored for `Setup.load_coder`."""
        options = {key: getattr(self.coder, key) for key in declared_options(type(self.coder))}
        return {"coder": self.coder.name, "options": json.dumps(options), "model": self.model}

    def encode(self, symbols: IntArray) -> tuple[bytes, IntArray]:
        """Return the bytes for these symbols, and the labels that the receiver should decode from
        them.
        """
        with blame(self.coder):
            data = self._bytes(self.coder.encode(self.model, symbols.copy()))
        if self.classes is None:
            return data, symbols
        labels = self._read_back(Payload(data, len(symbols)), symbols)
        if not self.classes[labels, symbols].all():
            raise PluginError(f"{title(self.coder)} sent a class that does not hold the value")
        return data, labels

    def top_up(self, symbols: IntArray, request: bytes) -> bytes:
        """Return a `JointCoder`'s answer to a request about these symbols."""
        if not isinstance(self.coder, JointCoder):
            raise InputError(f"{title(self.coder)} takes no requests")
        with blame(self.coder):
            return self._bytes(self.coder.top_up(self.model, symbols.copy(), request))

    def frames(self, count: int) -> int:
        """Return the number of frames, or blocks that can fail to decode, for `count` symbols."""
        with blame(self.coder):
            return (
                int(self.coder.frames(self.model, count))
                if isinstance(self.coder, JointCoder)
                else 0
            )

    def decode(self, payload: Payload) -> IntArray:
        """Return the labels, or raise `NeedMore` or `DecodeError`."""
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
            or not 0
            <= labels.min()
            <= labels.max()
            < (self.size if self.classes is None else len(self.classes))
        ):
            raise DecodeError(f"{title(self.coder)} did not return {payload.count} valid symbols")
        return labels.astype(np.int32, copy=False)

    def seal(self, crc: int) -> bytes:
        """Return the checksum to send for labels with this CRC-32.

        It has four bytes for a `JointCoder`, whose decoding can fail by chance, and otherwise two.
        """
        return crc.to_bytes(4, "little")[: 4 if isinstance(self.coder, JointCoder) else 2]

    def verify(self, stream: Stream) -> None:
        """Raise `PluginError` unless symbols drawn from the stream come back as they were sent."""
        pmf = stream.probabilities if stream.joint is None else stream.joint
        symbols, columns = np.divmod(draw(pmf, _VERIFIED, stream.seed), pmf.size // len(pmf))
        known = None if stream.joint is None else columns
        data, labels = self.encode(symbols)
        if not np.array_equal(self._read_back(Payload(data, len(symbols), known), symbols), labels):
            raise PluginError(f"{title(self.coder)} decoded other symbols than it encoded")

    def _read_back(self, payload: Payload, symbols: IntArray) -> IntArray:
        """Decode the coder's own bytes, answering its requests from `symbols`, and return the
        labels.
        """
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


class SymbolCode(ABC):
    """A coder with its model, ready to use. Its bytes include a checksum of the symbols."""

    @abstractmethod
    def encode(self, symbols: IntArray) -> bytes:
        """Return the bytes for up to 2²⁰ symbols."""

    @abstractmethod
    def decode(self, data: bytes, count: int) -> IntArray:
        """Return the `count` symbols that `encode` turned into `data`, or raise `DecodeError`."""


@dataclass(frozen=True, eq=False)
class CheckedCode(SymbolCode):
    """A fitted coder whose bytes end with a check of the symbols."""

    fitted: FittedCoder

    def encode(self, symbols: IntArray) -> bytes:
        if not len(symbols):
            return b""
        data, labels = self.fitted.encode(symbols.astype(np.int32, copy=False))
        return data + self.fitted.seal(digest(labels, 0))

    def decode(self, data: bytes, count: int) -> IntArray:
        """Return the `count` symbols in `data`.

        Raise `DecodeError` if their checksum is wrong.
        """
        if not count:
            return np.zeros(0, dtype=np.int32)
        labels = self.fitted.decode(Payload(data[:-2], count))
        if self.fitted.seal(digest(labels, 0)) != data[-2:]:
            raise DecodeError(f"{title(self.fitted.coder)} decoded other symbols than were sent")
        return labels
